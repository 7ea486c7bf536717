"""What each region's forecast believes of the weeks ahead: its fit's own trend, or a baseline.

The data choose. No planned change enters the choice, so forecasts with and without one differ by it alone.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.baseline import WeeklyBaseline, drawn, season_of
from seirjax.forecasting.growth_model import GrowthModel
from seirjax.forecasting.growth_terms import WITH_SEASONS, WITHOUT_SEASONS, YEAR_WEEKS, Terms
from seirjax.forecasting.history import SeriesHistory, whole_weeks
from seirjax.forecasting.panel import Panel
from seirjax.forecasting.trajectories import Trajectories
from seirjax.forecasting.trend import PooledSteps
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.posterior import imports
from seirjax.posterior.specification import Specification

YEAR = 52  # weeks: the first one ahead has then been seen before
_MOST_WEEKS = 260  # older years were reported otherwise, and the cost is cubic
# The least Bayes factors for a season: against waves that do not repeat, and against no waves. A season that comes some
# weeks early or late still helps a weekly forecast, so only strong evidence tells against one.
# Daily rows lose what their last days say in a baseline, so there the evidence must be for it.
_WEEKLY_ODDS, _DAILY_ODDS = (1 / 20, 1 / 2), (3, 3)
_UNLIKE_ANY = 3  # times the highest earlier week: influenza's worst season on record was about twice the one before
_THIS_SEASON_WEEKS = 26
_PLAIN = "plain smooth transmission of new counts"
_NOT_PLAIN = "transmission that is not smooth, walks, imported cases, strata, other likelihoods or on_totals"


class ForecastBasis(NamedTuple):
    """With neither a baseline nor a sum, the fit's own trend goes on."""

    baseline: WeeklyBaseline | None = None
    findings: tuple[Finding, ...] = ()
    sharing: PooledSteps = PooledSteps()
    summed: Trajectories | None = None  # of the regions whose total this is


class ForecastRequest(NamedTuple):
    days: int
    seed: int
    seasons: str = "auto"
    whole_season: bool = True  # whether a season is drawn to its end too, for its peak


def can_have_baseline(spec: Specification) -> bool:
    density, first = spec.density, spec.given[0]
    is_other = first.on_totals or first.series.strata is not None or not isinstance(first.noise, NegativeBinomial)
    is_free = spec.is_smooth and density.setup.model.scales_with_beta and not density.walks
    return bool(is_free and first.is_curve and not is_other and imports.FLOW not in density.setup.model.counters)


def _ends(record: SeriesHistory, most: int = _MOST_WEEKS) -> Int[np.ndarray, " weeks"]:
    return whole_weeks(record.series.start[0], record.last_day)[-most:]


def known_weeks(record: SeriesHistory, most: int = _MOST_WEEKS) -> int:
    return int(np.isfinite(record.weekly(_ends(record, most))[0]).sum())


def check_seasons(spec: Specification) -> None:
    """Refuse `--seasons on` where there can be none."""
    if spec.request.options.seasons != "on":
        return
    if not can_have_baseline(spec):
        raise InputError(f"Seasons are learned for {_PLAIN}. Leave out --seasons on, or else any {_NOT_PLAIN}.")
    if (weeks := known_weeks(SeriesHistory.of(spec))) < YEAR:
        raise InputError(
            f"Seasons are learned from {YEAR} weeks or more of daily or weekly counts, and "
            f"{spec.given[0].series.name} has {weeks}. Give a longer series, or leave out --seasons on."
        )


def bases_of(specs: Mapping[str, Specification], wanted: ForecastRequest) -> dict[str, ForecastBasis]:
    """For regions that inform each other, or for one alone."""
    records = {name: SeriesHistory.of(spec) for name, spec in specs.items() if can_have_baseline(spec)}
    text = f"The forecast continues the fitted model. It can learn from earlier years only with {_PLAIN}."
    unused = {
        name: ForecastBasis(
            findings=(note(Code.SEASONS_UNUSED, text),) * (wanted.seasons != "off" and _spans_a_year(spec))
        )
        for name, spec in specs.items()
    }
    return unused | from_records(records, wanted)


def _spans_a_year(spec: Specification) -> bool:
    return bool(spec.last_day - spec.given[0].series.start[0] >= 7 * YEAR)


def from_records(
    records: Mapping[str, SeriesHistory], wanted: ForecastRequest, *, always: bool = False
) -> dict[str, ForecastBasis]:
    """Those that end on the usual day inform each other. With `always`, even one short record gets a baseline."""
    found = dict.fromkeys(records, ForecastBasis())
    if records := {name: record for name, record in records.items() if known_weeks(record, YEAR) > 1}:
        last_day = Counter(record.last_day for record in records.values()).most_common(1)[0][0]
        together = {name: record for name, record in records.items() if record.last_day == last_day}
        for group in (together, *({name: record} for name, record in records.items() if name not in together)):
            found |= _together(group, wanted, always)
    return found


def _together(records: Mapping[str, SeriesHistory], wanted: ForecastRequest, always: bool) -> dict[str, ForecastBasis]:
    """With no season, a baseline is for what weekly regions tell each other. Daily ones share it in their fits."""
    is_weekly = np.median([np.median(record.series.days) for record in records.values()]) >= 7
    panel, findings = None, tuple[Finding, ...]()
    if wanted.seasons != "off" and np.median([known_weeks(record) for record in records.values()]) >= YEAR:
        panel = _panel(records, WITH_SEASONS, _MOST_WEEKS)
        if wanted.seasons != "on" and (why := _against_seasons(panel.summed(), is_weekly=is_weekly)):
            text = f"{why}, so the forecast does not learn from earlier years. --seasons on overrides this."
            panel, findings = None, (note(Code.SEASONS_UNUSED, text),)
        else:
            others = f", with {len(records) - 1} other region(s)" * (len(records) > 1)
            text = (
                f"The forecast learns when counts tend to rise and fall from the last "
                f"{len(panel.ends) / YEAR_WEEKS:.1f} years{others}. --seasons off leaves them out."
            )
            findings = (note(Code.SEASONS, text),)
    if panel is None and (always or (is_weekly and len(records) > 1)):
        panel = _panel(records, WITHOUT_SEASONS, YEAR)
    if panel is None:
        return dict.fromkeys(records, ForecastBasis(findings=findings))
    to_season_end = season_of(panel)[1] - panel.ends[-1] if panel.terms.has_seasons and wanted.whole_season else 0
    model = GrowthModel(panel, math.ceil(max(wanted.days, to_season_end) / 7))
    baselines = drawn(model, np.random.default_rng([wanted.seed, 3]))
    return {name: ForecastBasis(baseline, findings) for name, baseline in zip(records, baselines, strict=True)}


def _against_seasons(whole: Panel, *, is_weekly: bool) -> str | None:
    (counts,) = whole.counts
    earlier = counts[: max(len(counts) - _THIS_SEASON_WEEKS, YEAR)]
    if counts[-2:].min() > _UNLIKE_ANY * (earlier.max() + 1):  # the last row alone must not decide
        return "Counts are far above any in earlier years"
    if np.any(GrowthModel(whole, 0).log_odds_of_seasons() < np.log(_WEEKLY_ODDS if is_weekly else _DAILY_ODDS)):
        return "The data do not show that one year's pattern predicts the next"
    return None


def _panel(records: Mapping[str, SeriesHistory], terms: Terms, most_weeks: int) -> Panel:
    return Panel.of(list(records.values()), max((_ends(own, most_weeks) for own in records.values()), key=len), terms)

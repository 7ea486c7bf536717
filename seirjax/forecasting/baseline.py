"""Forecasts that learn from earlier years: when they are made, and their draws to the end of the season."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.growth_model import SLOPES, YEAR_WEEKS, GrowthModel
from seirjax.forecasting.panel import OFFSET, Panel
from seirjax.forecasting.record import Record, whole_weeks
from seirjax.literature import preset
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.posterior import imports
from seirjax.posterior.specification import Specification

DRAWS = 2000  # 20 of them lie beyond the outermost quantile

_LEAST_WEEKS = 56  # a year, and the month after it that is to be forecast
_LEAST_WEEKS_UNSURE = 104  # a season that is not known of must have had the chance to come back
_MOST_WEEKS = 260  # older years were reported otherwise, and the cost is cubic
_TAILS = 8  # degrees of freedom of a whole future: some seasons are unlike any before
_CEILING = 5  # times the highest week so far, this season's included: room for one far worse than any on record
_RECENT_WEEKS, _MOST_RATIO = 3, 1.5  # a steeper ratio is mostly the noise of small counts
_RATIO_WEEKS = 4  # for which that ratio holds; it is forgotten over as many more
_TROUGH_WEEKS = 13  # a season opens in the middle of the quietest quarter
_LEAST_EXPECTED = 0.1  # a week


class Seasons(NamedTuple):
    """The two constants that are chosen by backtests: see docs/validation.md."""

    memory_weeks: float = 2.0  # the half-life of the recent counts that slow growth
    widening: float = 1.2  # on every sd, for what the model leaves out


SEASONS = Seasons()


class SeasonAhead(NamedTuple):
    """One region's draws, by weeks from its last."""

    expected: Float[np.ndarray, "draws weeks+1"]
    counts: Float[np.ndarray, "draws weeks"]  # totals, or for prevalence means
    season: tuple[int, int]  # its first and last day
    finding: Finding


def _ends(record: Record) -> Int[np.ndarray, " weeks"]:
    return whole_weeks(record.series.start[0], record.last_day)[-_MOST_WEEKS:]


def _known_weeks(record: Record, ends: Int[np.ndarray, " weeks"]) -> int:
    return int(np.isfinite(record.weekly(ends)[0]).sum())


def is_seasonal(spec: Specification) -> bool:
    """Whether this plan's forecast is to learn from earlier years."""
    choice, disease, density = spec.request.options.seasons, spec.request.epidemic.disease, spec.density
    if choice == "off":
        return False
    as_written = density.setup.factors or density.setup.triggers or not spec.is_smooth
    first = spec.given[0]
    is_other = first.on_totals or first.series.strata is not None or not isinstance(first.noise, NegativeBinomial)
    if as_written or imports.FLOW in density.setup.model.counters or is_other or density.walks:
        if choice == "on":
            raise InputError(
                "Seasons are learned for plain smooth transmission of new counts. Leave out --seasons on, or else "
                "the other forms of transmission, walks, imported cases, strata, other likelihoods and on_totals."
            )
        return False
    record = Record.of(spec)
    weeks = _known_weeks(record, _ends(record))
    if choice == "on" and weeks < _LEAST_WEEKS:
        raise InputError(
            f"Seasons are learned from {_LEAST_WEEKS} weeks or more of daily or weekly counts, and "
            f"{record.series.name} has {weeks}. Give a longer series, or leave out --seasons on."
        )
    known = choice == "on" or (preset(disease).seasonal if disease else None)
    return known is not False and weeks >= (_LEAST_WEEKS if known else _LEAST_WEEKS_UNSURE)


def seasons_ahead(
    records: Mapping[str, Record],
    days: int,
    seed: int,
    *,
    whole_season: bool = True,
    constants: Seasons = SEASONS,
) -> dict[str, SeasonAhead]:
    """Regions' futures, for so many days, and for a `whole_season` to its end as well.

    Those that end on the usual day inform each other.
    """
    last_day = Counter(record.last_day for record in records.values()).most_common(1)[0][0]
    together = {name: record for name, record in records.items() if record.last_day == last_day}
    groups = [together, *({name: record} for name, record in records.items() if name not in together)]
    found = (_together(group, days, seed, whole_season, constants) for group in groups)
    return {name: ahead for group in found for name, ahead in group.items()}


def _together(
    records: Mapping[str, Record], days: int, seed: int, whole_season: bool, constants: Seasons
) -> dict[str, SeasonAhead]:
    panel = Panel(list(records.values()), max(map(_ends, records.values()), key=len), constants.memory_weeks)
    season = _season(panel)
    weeks = math.ceil(max(days, whole_season * (season[1] - panel.ends[-1])) / 7)
    model = GrowthModel(panel, weeks)
    expected, counts = _drawn(model, weeks, np.random.default_rng([seed, 3]), constants.widening)
    others = f", with {len(records) - 1} other region(s)" * (len(records) > 1)
    finding = note(
        Code.SEASONS,
        f"The forecast learns when counts tend to rise and fall from the last {len(panel.ends) / YEAR_WEEKS:.1f} "
        f"years{others}. --seasons off carries the fitted trend on instead.",
    )
    return {name: SeasonAhead(expected[:, i].T, counts[:, i].T, season, finding) for i, name in enumerate(records)}


def _season(panel: Panel) -> tuple[int, int]:
    """The present one runs from the quietest time of year to the next."""
    weeks_ago = np.round((panel.ends[-1] - panel.ends) / 7 % YEAR_WEEKS).astype(int) % 52
    usual = np.bincount(weeks_ago, panel.logs.mean(0), 52) / np.maximum(np.bincount(weeks_ago, minlength=52), 1)
    by_quarter = np.convolve(np.pad(usual, _TROUGH_WEEKS // 2, "wrap"), np.ones(_TROUGH_WEEKS), "valid")
    opened = int(panel.ends[-1] - 7 * (by_quarter.argmin() + 1))
    return opened + 1, opened + 7 * 52


def _drawn(
    model: GrowthModel, weeks: int, generator: np.random.Generator, widening: float
) -> tuple[Float[np.ndarray, "weeks+1 regions draws"], Float[np.ndarray, "weeks regions draws"]]:
    """Expected and reported counts. Each week's counts steer the next week's growth."""
    panel = model.panel
    # Growth is hardest to foresee in a rise and easiest in a fall, so every sd goes as the recent weekly ratio.
    ratio = np.clip(np.exp(panel.growth[:, -_RECENT_WEEKS:].mean()), 1 / _MOST_RATIO, _MOST_RATIO)
    spread = widening * ratio * np.sqrt((_TAILS - 2) / generator.chisquare(_TAILS, DRAWS))

    def deviations(covariance: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size draws"]:
        return np.linalg.cholesky(covariance) @ generator.standard_normal((len(covariance), DRAWS)) * spread

    shared = model.mean[:, None] + deviations(model.covariance)
    given_shared = (model.own_future(region, shared) for region in range(len(panel.logs)))
    last_noise, *own = np.stack([means + deviations(covariance) for means, covariance in given_shared], 1)
    slopes = np.minimum(shared[:SLOPES].T, 0)  # neither may ever speed growth up, or a future would run away
    ceiling = np.log(_CEILING * (panel.smoothed.max(1, keepdims=True) + OFFSET))
    level, recent, counts = panel.logs[:, -1:] - last_noise, panel.recent[:, -1:], [panel.counts[:, -1:]]
    expected = [np.maximum(np.exp(level) - OFFSET, _LEAST_EXPECTED)]
    for week, (shared_growth, own_growth) in enumerate(zip(shared[-weeks:], own, strict=True)):
        growth, forgotten = shared_growth + own_growth, np.clip(week / _RATIO_WEEKS - 1, 0, 1)
        usual = growth.mean(1, keepdims=True)
        growth = usual + (growth - usual) / ratio**forgotten
        steered = np.sum(panel.causes_of(recent, counts[-1]) * slopes, -1)
        level = np.minimum(level + growth + steered, ceiling)
        expected.append(np.maximum(np.exp(level) - OFFSET, _LEAST_EXPECTED))
        noise = np.sqrt(model.noise_variance(expected[-1])) * generator.standard_normal(level.shape)
        counts.append(np.maximum(np.exp(level + noise) - OFFSET, 0))
        recent = panel.remembered(recent, counts[-1])
    return np.array(expected), np.array(counts[1:])

"""A fit's forecast: its draws joined to the days before them, and cut into the blocks that were asked for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from seirjax.findings import Code, Finding, note, warning
from seirjax.forecasting import each_series, prospects
from seirjax.forecasting.baseline import SeasonAhead
from seirjax.forecasting.from_baseline import futures_of
from seirjax.forecasting.hubverse import Target
from seirjax.forecasting.nowcast import simulated_finals, unfinished
from seirjax.forecasting.options import ForecastOptions
from seirjax.forecasting.outlook import Outlook
from seirjax.forecasting.projection import Futures, projected
from seirjax.forecasting.record import LONGEST_ROW_DAYS, rows_of
from seirjax.forecasting.schedule import Schedule
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.report.records.fits import ALL_STRATA, Peak, WeekAhead
from seirjax.surveillance.series import label

_PAST_WEEKS = 52  # in which a peak may have been
_USUAL_GAP_DAYS = 14  # from a hub's newest data to its reference date


class Forecast(NamedTuple):
    tables: dict[str, pd.DataFrame]  # by series; the first is forecast.csv
    outlook: list[WeekAhead]
    peak: Peak | None
    findings: list[Finding]


class _Past(NamedTuple):
    """The last days of the first series, as they will be once all is reported."""

    reports: Float[np.ndarray, "draws days"]
    curve: Float[np.ndarray, " days"]


def forecast_of(
    spec: Specification,
    draws: Draws,
    ahead: SeasonAhead | None,
    options: ForecastOptions,
    seed: int,
) -> Forecast:
    """Of every series, by carrying the fitted model on; but of the first, from any season `ahead`."""
    schedule, first = Schedule.of(spec, options), spec.observations[0]
    rt_days, tables = schedule.week_ends - spec.last_day, {}
    if not ahead or len(spec.observations) > 1:
        futures = projected(spec, draws, schedule.days, rt_days.tolist(), seed, Outlook())
        tables = {
            own.name: each_series.table_of(spec, position, futures.series[position], schedule, options, seed)
            for position, own in enumerate(spec.observations)
            if position or own.series.strata is not None or not own.is_curve
        }
    if not first.is_curve:
        return Forecast(tables, [], None, list(_about_weeks(spec, schedule)))
    if ahead:
        futures = futures_of(ahead, spec, draws, schedule.days, rt_days, seed)
    found = _of_first_curve(spec, draws, futures, ahead, schedule, options, seed)
    if first.name in tables:
        whole, strata = found.tables[first.name].assign(stratum=ALL_STRATA), tables.pop(first.name)
        found.tables[first.name] = pd.concat([whole, strata[strata["stratum"] != ALL_STRATA]], ignore_index=True)
    text = (
        f"Only {first.name} is forecast from earlier years. The other series follow the fitted model, and may disagree."
    )
    return found._replace(
        tables=found.tables | tables, findings=found.findings + [note(Code.SEASONS, text)] * bool(ahead and tables)
    )


def _of_first_curve(
    spec: Specification,
    draws: Draws,
    futures: Futures,
    ahead: SeasonAhead | None,
    schedule: Schedule,
    options: ForecastOptions,
    seed: int,
) -> Forecast:
    """Over all its strata, with its outlook and its peak."""
    dated, last_day = spec.calendar.dated, spec.last_day
    prevalence = spec.density.observations[0].kind == "prevalence"
    past = _past(spec, draws, futures.rows, seed)
    people = spec.density.setup.resolved_on_host("population", np.inf)
    daily = np.hstack([past.reports, futures.reports])
    first_day = last_day + 1 - past.reports.shape[1]

    def weeks(ends: Int[np.ndarray, " weeks"]) -> prospects.Weeks:
        totals = daily[:, ends[:, None] - first_day - np.arange(7)].sum(-1)
        return totals / 7 if prevalence else totals

    target = Target(spec.observations[0].name, schedule.block_days, prevalence, options.target)
    blocks = daily[:, schedule.ends[0] + 1 - target.days - first_day : schedule.ends[-1] + 1 - first_day]
    quantiles = np.minimum(target.quantiles(blocks), people)
    if options.reference_date is not None:  # hubs take whole numbers of people
        quantiles = quantiles.round()
    table = {
        target.name: target.table(quantiles, schedule.reference_day, dated, options.location, schedule.horizons[0])
    }

    ends = np.arange(first_day + 6, last_day + 1, 7)
    last_week = np.round(weeks(ends[-1:])[:, 0])
    outlook = prospects.weeks_ahead(last_week, weeks(schedule.week_ends), futures.rt, schedule.week_ends, dated)
    findings = [*([ahead.finding] if ahead else []), *_about_weeks(spec, schedule)]
    if spec.observations[0].series.days[-1] > LONGEST_ROW_DAYS:  # no past week is known, to compare those ahead with
        return Forecast(table, outlook, None, findings)
    if ahead:
        ends, later = ends[ends >= ahead.season[0]], ahead.counts[:, : (ahead.season[1] - last_day) // 7]
    else:
        ends = ends[prospects.wave_start(past.curve.reshape(-1, 7).sum(1)) :]
        later = weeks(np.arange(last_day + 7, last_day + schedule.days + 1, 7))
    all_ends = np.append(ends, last_day + 7 * np.arange(1, later.shape[1] + 1))
    peak = prospects.peak(
        np.minimum(np.hstack([weeks(ends), later]), people), all_ends, last_day, dated, of_season=ahead is not None
    )
    return Forecast(table, outlook, peak, findings)


def _past(spec: Specification, draws: Draws, chosen: Int[np.ndarray, " draws"], seed: int) -> _Past:
    """Whole weeks. A day that no row tells of is on the fitted curve, and days before the first row are zero."""
    series, observed = spec.observations[0].series, spec.density.observations[0]
    share = own.share if (own := spec.completeness[0] or spec.ending(0)) else 1.0
    curve = np.exp(draws.components[0].mode.linear.values.predictors[0] - observed.log_truncation)[: len(series)]
    counts = np.where(observed.used[: len(series)] > 0, series.count / share, curve)
    curve, counts = (replace(series, count=own).over_all_strata().count for own in (curve, counts))
    series = series.over_all_strata()
    days = spec.last_day - np.arange(7 * min(_PAST_WEEKS, (spec.last_day - series.start[0]) // 7 + 1))[::-1]
    rows, daily_curve = rows_of(series, days), np.interp(days, (series.start + series.end) / 2, curve / series.days)
    daily_curve[days < series.start[0]] = 0
    reports = np.tile(np.where(rows < 0, daily_curve, (counts / series.days)[rows]), (len(chosen), 1))
    if (is_open := unfinished(spec)).any():
        first = int(is_open.argmax())
        finals = simulated_finals(spec, draws, seed)[chosen] / series.days[first:]
        reports[:, rows >= first] = finals[:, rows[rows >= first] - first]
    return _Past(reports, daily_curve)


def _about_weeks(spec: Specification, schedule: Schedule) -> Iterator[Finding]:
    series, gap = spec.observations[0].series, schedule.reference_day - schedule.last_day
    if gap > _USUAL_GAP_DAYS:
        yield warning(
            Code.HUB_WEEKS,
            f"The data end on {label(schedule.last_day, series.dated)}, {gap} days before the reference date, so "
            "every horizon is that much further ahead. Check --reference-date, and that the file is up to date.",
        )
    if gap % schedule.block_days:
        known = f", and horizon 0 includes the last {7 - gap} day(s) of the data" * (gap < 7)
        spread = " A row's count is shared evenly among its days." * (gap < 7 and int(series.days[-1]) > 1)
        yield note(Code.HUB_WEEKS, f"The forecast's weeks end on the reference date's weekday{known}.{spread}")

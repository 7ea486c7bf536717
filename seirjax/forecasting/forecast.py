"""A fit's forecast: its draws joined to the days before them, and cut into the blocks that were asked for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from seirjax.findings import Code, Finding, note, warning
from seirjax.forecasting import each_series, weekly_outlook
from seirjax.forecasting.from_baseline import futures_of, model_acts
from seirjax.forecasting.from_trend import projected
from seirjax.forecasting.history import LONGEST_ROW_DAYS
from seirjax.forecasting.hubverse import LEVELS, Target
from seirjax.forecasting.method_choice import ForecastBasis
from seirjax.forecasting.options import ForecastOptions
from seirjax.forecasting.past import Past
from seirjax.forecasting.projection import Projections
from seirjax.forecasting.schedule import Schedule
from seirjax.forecasting.trajectories import ForecastDriver, Trajectories
from seirjax.forecasting.trend import TrendDynamics
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.records.fits import ALL_STRATA, ForecastMethod, PeakForecast, WeekAhead
from seirjax.surveillance.series import label

_USUAL_GAP_DAYS = 14  # from a hub's newest data to its reference date


class Forecast(NamedTuple):
    tables: dict[str, pd.DataFrame]  # by series; the first is forecast.csv
    method: ForecastMethod
    findings: list[Finding]
    trajectories: Trajectories | None = None  # these three if the first series is one curve
    outlook: list[WeekAhead] | None = None
    peak: PeakForecast | None = None


def futures_under(
    basis: ForecastBasis, spec: Specification, draws: Draws, days: int, rt_days: Int[np.ndarray, " weeks"], seed: int
) -> Projections:
    if basis.baseline:
        return futures_of(basis.baseline, spec, draws, days, rt_days, seed, basis.sharing)
    return projected(spec, draws, days, rt_days.tolist(), seed, TrendDynamics(), basis.sharing)


def forecast_of(
    spec: Specification, draws: Draws, basis: ForecastBasis, options: ForecastOptions, seed: int
) -> Forecast:
    schedule, first, method = Schedule.of(spec, options), spec.observations[0], _method(spec, basis)
    season = basis.baseline.season if basis.baseline else None
    days = max(schedule.days, 7 * (basis.baseline.expected.shape[1] - 1) if basis.baseline and season else 0)
    futures = futures_under(basis, spec, draws, days, schedule.week_ends - spec.last_day, seed)
    tables = {
        own.name: each_series.table_of(spec, position, futures.series[position], schedule, options, seed)
        for position, own in enumerate(spec.observations)
        if position or own.series.strata is not None or not own.is_curve
    }
    findings = [*basis.findings, *_about_weeks(spec, schedule)]
    if not first.is_curve:
        return Forecast(tables, method, findings)
    past = Past.of(spec, draws, futures.rows, seed)
    drawn = basis.summed or _joined(spec, past, futures, schedule, season, method)
    table = _table(spec, drawn, schedule, options)
    if (strata := tables.pop(first.name, None)) is not None:
        table = pd.concat(
            [table.assign(stratum=ALL_STRATA), strata[strata["stratum"] != ALL_STRATA]], ignore_index=True
        )
    ends, dated = schedule.week_ends, spec.calendar.dated
    outlook = weekly_outlook.weeks_ahead(np.round(drawn.last_week), drawn.at(ends), drawn.rt, ends, dated)
    peak = _peak(spec, drawn, past)
    return Forecast({first.name: table} | tables, drawn.method, findings, drawn, outlook, peak)


def _method(spec: Specification, basis: ForecastBasis) -> ForecastMethod:
    if not (baseline := basis.baseline):
        if spec.is_smooth:
            return {"name": "trend", "text": "the fitted model, with a trend that fades", "rests_on_fit": True}
        return {"name": "as_written", "text": "the fitted model, continued as it is written", "rests_on_fit": True}
    if not baseline.season:
        text = f"the weekly trend of {baseline.regions} regions together, which fades"
        text += ", with the model's depletion of susceptibles and any planned change"
        return {"name": "shared_trend", "text": text, "rests_on_fit": True}
    acts = model_acts(spec, baseline)
    text = f"a baseline from {baseline.years:.1f} years of weekly counts"
    text += (
        ", with the model's planned changes and its limit on susceptibles"
        if acts
        else "; the model has no planned change"
    )
    return {"name": "seasons", "text": text, "rests_on_fit": acts}


def _joined(
    spec: Specification,
    past: Past,
    futures: Projections,
    schedule: Schedule,
    season: tuple[int, int] | None,
    method: ForecastMethod,
) -> Trajectories:
    is_level = spec.density.observations[0].kind == "prevalence"
    people = spec.density.setup.resolved_on_host("population", np.inf)
    daily, first_day = np.hstack([past.reports, futures.reports]), spec.last_day + 1 - past.reports.shape[1]

    def totals(ends: Int[np.ndarray, " blocks"], days: int) -> Float[np.ndarray, "draws blocks"]:
        found = daily[:, ends[:, None] - first_day - np.arange(days)].sum(-1)
        return np.minimum(found / days if is_level else found, np.sum(people))

    ends = np.arange(first_day + 6, first_day + daily.shape[1])
    ends, last_week = ends[(ends - schedule.week_ends[0]) % 7 == 0], totals(np.array([spec.last_day]), 7)[:, 0]
    off_curve = np.log((past.curve[-7:].sum() / (7 if is_level else 1) + 1) / (np.median(last_week) + 1))
    return Trajectories(
        blocks=totals(schedule.ends, 1 if is_level else schedule.block_days),
        ends=ends,
        weeks=totals(ends, 7),
        last_week=last_week,
        rt=futures.rt,
        reasons={ForecastDriver.LAST_WEEK: np.full(len(schedule.week_ends), off_curve)} | futures.reasons,
        season=season,
        method=method,
        effects=futures.effects,
    )


def _table(spec: Specification, drawn: Trajectories, schedule: Schedule, options: ForecastOptions) -> pd.DataFrame:
    is_level, quantiles = spec.density.observations[0].kind == "prevalence", np.quantile(drawn.blocks, LEVELS, axis=0).T
    if options.reference_date is not None:  # hubs take whole numbers of people
        quantiles = quantiles.round()
    target = Target(spec.observations[0].name, schedule.block_days, is_level, options.target)
    return target.table(quantiles, schedule.reference_day, spec.calendar.dated, options.location, schedule.horizons[0])


def _peak(spec: Specification, drawn: Trajectories, past: Past) -> PeakForecast | None:
    """Of the season, or else of the present wave up to the forecast's end."""
    if spec.observations[0].series.days[-1] > LONGEST_ROW_DAYS:  # no past week is known, to compare those ahead with
        return None
    weeks = past.curve.reshape(-1, 7).sum(1)
    opens = spec.last_day + 1 - 7 * (len(weeks) - weekly_outlook.wave_start(weeks))
    ends = drawn.ends_between(*(drawn.season or (opens, drawn.ends[-1])))
    return weekly_outlook.peak(
        drawn.at(ends), ends, spec.last_day, spec.calendar.dated, of_season=drawn.season is not None
    )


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
        spread = " A row's count is divided evenly among its days." * (gap < 7 and int(series.days[-1]) > 1)
        yield note(Code.HUB_WEEKS, f"The forecast's weeks end on the reference date's weekday{known}.{spread}")

"""From a baseline's weeks to daily reports and Rt, by what a fit knows: its model, weekdays, noise and generations."""

import jax
import numpy as np
from jaxtyping import Float, Int

from seirjax.defaults import priors as defaults
from seirjax.forecasting import projection
from seirjax.forecasting.baseline import WeeklyBaseline
from seirjax.forecasting.model_effect import LearnedChanges, adjusted_by_model
from seirjax.forecasting.panel import OFFSET
from seirjax.forecasting.projection import DrawState, Projections, SeriesProjection
from seirjax.forecasting.trend import PooledSteps, TrendDynamics
from seirjax.observe.likelihoods import mean_of_one
from seirjax.posterior import growth
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import weekday_of

_MIDWEEK = 3  # days before a week's end
_LEAST_WEIGHT = 1e-9  # so that a week in which no day drew a case can still be shared out
_LEAST_EFFECT = 1e-6  # that has a logarithm

ByDay = Float[np.ndarray, "draws days"]


def days_to_show(spec: Specification) -> int:
    """From an infection to its place in the counts, on average."""
    observation, typical = spec.observations[0], defaults.typical_values(spec.density.setup, spec.density.priors)
    latent_days = 0 if observation.flow == "infection" else defaults.rough_period(typical, "sigma")
    return round(observation.mean_delay + latent_days)


def model_acts(spec: Specification, baseline: WeeklyBaseline) -> bool:
    """Earlier years have shown how susceptibles run short better than the default model's assumptions could."""
    is_default = spec.request.epidemic.model == "seir" and not projection.has_changes(spec.density.setup)
    return not (baseline.season and is_default)


def _between(
    values: Float[np.ndarray, "draws known"], places: Float[np.ndarray, " places"]
) -> Float[np.ndarray, "draws places"]:
    """Straight lines through columns 0, 1, 2 and so on, and level beyond them."""
    columns = np.arange(values.shape[1])
    return values @ np.maximum(0, 1 - np.abs(np.clip(places, 0, columns[-1]) - columns[:, None]))


def _curve(baseline: WeeklyBaseline, days: int) -> ByDay:
    """The weekly rate on each day."""
    return np.exp(_between(np.log(baseline.expected), (np.arange(1, days + 1) + _MIDWEEK) / 7))


def _rt(baseline: WeeklyBaseline, spec: Specification, draws: Draws, days: Int[np.ndarray, " days"]) -> ByDay:
    """The growth from one week to the next is that on the day between them."""
    rates = _between(np.diff(np.log(baseline.expected + OFFSET)), (days + days_to_show(spec)) / 7) / 7
    mean_days, shape = draws.of_scalars["generation"][draws.evenly(len(rates))].T[..., None]
    return np.exp(growth.log_number(rates, mean_days, shape))


def _by_model(
    baseline: WeeklyBaseline,
    spec: Specification,
    draws: Draws,
    days: int,
    rt_days: Int[np.ndarray, " weeks"],
    generator: np.random.Generator,
) -> tuple[ByDay, Float[np.ndarray, "draws weeks"], list[SeriesProjection]]:
    """The model's effect on each day of the baseline, its Rt, and each series by the model alone."""
    density, rows, lag = spec.density, draws.evenly(len(baseline.expected)), days_to_show(spec)
    (all_days, weeks), start = projection.padded(days, rt_days.tolist()), DrawState.of(draws, rows)
    seen = LearnedChanges(
        np.asarray(density.clock.end - lag - _MIDWEEK), max(int(baseline.years), 1) * bool(baseline.season)
    )
    wanted, weekday = _rt(baseline, spec, draws, np.arange(1, all_days + 1)), weekday_of(np.array(spec.last_day))
    run = jax.device_get(adjusted_by_model(density, start, wanted, seen, np.asarray(weekday), weeks))
    kept = projection.solved([*run.due, run.unchanged[:, None, None]], days)
    is_going = np.logical_or(bool(seen.years), ~projection.is_over(np.asarray(start.state), density))
    due = [own[kept, ..., :days] for own in run.due]
    changed, unchanged = due[0][:, 0].sum(1) * is_going[kept, None], run.unchanged[kept, :days]
    # Once the model has too few susceptibles for the baseline, the counts fall away as the model's do.
    ratios = np.maximum(unchanged, np.finfo(float).tiny ** 0.5) / _curve(baseline, days)[kept]
    is_short = np.pad(np.maximum.accumulate(run.is_short[kept], 1), ((0, 0), (lag, 0)))[:, :days]
    at_first = np.take_along_axis(ratios, is_short.argmax(1)[:, None], 1)
    effects = np.divide(changed, unchanged, np.ones_like(changed), where=unchanged > 0)
    effects = np.maximum(effects, 0) * np.where(is_short, np.minimum(ratios / at_first, 1), 1)
    each = projection.reported(spec, draws, due, rows[kept], generator, TrendDynamics()) if len(due) > 1 else []
    return effects, run.rt[kept, : len(rt_days)], each


def futures_of(
    baseline: WeeklyBaseline,
    spec: Specification,
    draws: Draws,
    days: int,
    rt_days: Int[np.ndarray, " weeks"],
    seed: int,
    sharing: PooledSteps,
) -> Projections:
    """As `from_trend.projected` gives them. `days` are whole weeks."""
    generator, rows, weeks = sharing.generator(seed, 4), draws.evenly(len(baseline.expected)), days // 7
    curve, rt, each = _curve(baseline, days), _rt(baseline, spec, draws, rt_days), list[SeriesProjection]()
    effects = np.ones_like(curve)
    if model_acts(spec, baseline) or len(spec.observations) > 1:
        found, model_rt, each = _by_model(baseline, spec, draws, days, rt_days, sharing.generator(seed, 1))
        effects, rt = (found, model_rt) if model_acts(spec, baseline) else (effects, rt)
    by_week = (curve * effects).reshape(-1, weeks, 7).sum(-1) / curve.reshape(-1, weeks, 7).sum(-1)
    counts, curve = baseline.counts(by_week), curve * effects
    of_model = np.log(np.median(by_week, 0) + _LEAST_EFFECT)
    reasons = {
        reason: np.interp(rt_days / 7, np.arange(len(own)) + 1, own)
        for reason, own in (baseline.reasons | {projection.model_reason(spec.density.setup): of_model}).items()
    }
    if spec.observations[0].series.prevalence:
        reports = np.round(
            curve * np.repeat(counts / (baseline.expected[:, 1 : 1 + weeks] * by_week + _LEAST_WEIGHT), 7, 1)
        )
        return Projections(reports, rt, rows, reasons, each, by_week)
    means = curve * np.exp(draws.coordinates("weekdays")[rows][:, weekday_of(spec.last_day + 1 + np.arange(days))])
    weights = mean_of_one(generator, means.shape, draws.noise(0)[rows]) * means + _LEAST_WEIGHT
    weights = weights.reshape(-1, weeks, 7)
    reports = generator.multinomial(_whole(counts), weights / weights.sum(-1, keepdims=True))
    return Projections(reports.reshape(-1, days), rt, rows, reasons, each, by_week)


def _whole(counts: Float[np.ndarray, "draws weeks"]) -> Int[np.ndarray, "draws weeks"]:
    return np.round(np.minimum(counts, np.iinfo(np.int32).max)).astype(int)


def weekly_reports(baseline: WeeklyBaseline, weeks: int, *, prevalence: bool) -> Float[np.ndarray, "draws weeks"]:
    """Where the model does not act: each week's total, or the number present on its last day."""
    to_last_day = _curve(baseline, 7 * weeks)[:, 6::7] / baseline.expected[:, 1 : weeks + 1]
    return np.round(baseline.counts(np.ones((1, weeks))) * (to_last_day if prevalence else 1))

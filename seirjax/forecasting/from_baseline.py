"""From a season's weekly draws to daily reports and Rt, by what a fit knows of weekdays, noise and generations."""

import numpy as np
from jaxtyping import Float, Int

from seirjax.defaults import priors as defaults
from seirjax.forecasting.baseline import SeasonAhead
from seirjax.forecasting.panel import OFFSET
from seirjax.forecasting.projection import Futures
from seirjax.observe.likelihoods import mean_of_one
from seirjax.posterior import growth
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import weekday_of

_MIDWEEK = 3  # days before a week's end
_LEAST_WEIGHT = 1e-9  # so that a week in which no day drew a case can still be shared out


def days_to_show(spec: Specification) -> int:
    """From an infection to its place in the counts, on average."""
    observation, typical = spec.observations[0], defaults.typical_values(spec.density.setup, spec.density.priors)
    latent_days = 0 if observation.flow == "infection" else defaults.rough_period(typical, "sigma")
    return round(observation.mean_delay + latent_days)


def _between(
    values: Float[np.ndarray, "draws known"], places: Float[np.ndarray, " places"]
) -> Float[np.ndarray, "draws places"]:
    """Straight lines through columns 0, 1, 2 and so on, and level beyond them."""
    columns = np.arange(values.shape[1])
    return values @ np.maximum(0, 1 - np.abs(np.clip(places, 0, columns[-1]) - columns[:, None]))


def futures_of(
    ahead: SeasonAhead,
    spec: Specification,
    draws: Draws,
    days: int,
    rt_days: Int[np.ndarray, " weeks"],
    seed: int,
) -> Futures:
    """As `projection.projected` gives them. `days` are whole weeks."""
    generator, series = np.random.default_rng([seed, 4]), spec.observations[0].series
    logs, day = np.log(ahead.expected + OFFSET), np.arange(1, days + 1)
    rows = draws.evenly(len(logs))

    # The growth from one week to the next is that on the day between them.
    rates = _between(np.diff(logs), (rt_days + days_to_show(spec)) / 7) / 7
    rt = np.exp(growth.log_number(rates, *draws.of_scalars["generation"][rows].T[..., None]))

    curve = np.exp(_between(np.log(ahead.expected), (day + _MIDWEEK) / 7))
    weeks = ahead.counts[:, : days // 7]
    if series.prevalence:
        return Futures(np.round(curve * np.repeat(weeks / ahead.expected[:, 1 : 1 + days // 7], 7, 1)), rt, rows)
    means = curve / 7 * np.exp(draws.coordinates("weekdays")[rows][:, weekday_of(spec.last_day + day)])
    weights = mean_of_one(generator, means.shape, draws.noise(0)[rows]) * means + _LEAST_WEIGHT
    weights = weights.reshape(len(weeks), -1, 7)
    reports = generator.multinomial(np.round(weeks).astype(int), weights / weights.sum(-1, keepdims=True))
    return Futures(reports.reshape(len(weeks), days), rt, rows)


def weekly_reports(ahead: SeasonAhead, weeks: int, *, prevalence: bool) -> Float[np.ndarray, "draws weeks"]:
    """Each week's total, or the number present on its last day. One week more must have been drawn."""
    to_last_day = (ahead.expected[:, 2 : weeks + 2] / ahead.expected[:, 1 : weeks + 1]) ** (_MIDWEEK / 7)
    return np.round(ahead.counts[:, :weeks] * (to_last_day if prevalence else 1))

"""How transmission goes on after the data end.

The growth rate g follows a damped trend (Gardner and McKenzie 1985), with a brake on fast growth, and wanders:

    g <- persistence g / (1 + brake max(g, 0)) + a Student-t shock, each day.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from seirjax.infer.density import DEGREES_OF_FREEDOM
from seirjax.posterior import growth, imports
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import MixtureComponent, Specification

_FAST_GENERATION_DAYS = 21  # the constants are for generations up to this long; a slower disease runs on a slower clock
MOST_LOG_RISE = 3  # 20 times today's transmission: past any record, and the solver's step would not follow more


class TrendDynamics(NamedTuple):
    """The defaults come from backtests: see docs/validation.md."""

    persistence: float = 0.93  # the share of the growth rate that is left after a day
    brake: float = 0.5  # fast growth fades sooner, as people and governments react to it
    steady: float = 0.15  # the share of futures in which neither happens, and the trend goes on
    drift: float = 0.004  # the least sd of its change in a day
    inherited: float = 0.8  # and how much of the fitted walk's own sd is added
    tails: float = 6.0  # degrees of freedom: calm weeks and sudden turns both occur
    week_noise: float = 0.08  # the log sd of reporting that a whole week shares, as at holidays


class PooledSteps(NamedTuple):
    """How one of several pooled regions' futures go with the others'."""

    stream: int = 0  # of its own random numbers; 0 for a series alone
    shared: float = 1.0  # of the variance of the changes in its transmission

    def generator(self, seed: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([seed, purpose, *[self.stream] * bool(self.stream)])


class TrendPath(NamedTuple):
    log_factors: Float[np.ndarray, "draws days+1"]  # on the transmission of the last day of the data, from that day on
    log_level: Float[np.ndarray, " draws"]  # on the people infected then


def course_ahead(
    spec: Specification,
    draws: Draws,
    rows: Int[np.ndarray, " draws"],
    rt: Float[np.ndarray, " draws"],
    days: int,
    seed: int,
    sharing: PooledSteps,
    outlook: TrendDynamics,
) -> TrendPath:
    """Of those draws, as their `rt` fades.

    A fit carries its trend unfaded through last rows that tell nothing, so that is taken back.
    """
    mean_days, shape = draws.of_scalars["generation"][rows].T
    now = growth.rate_of(rt, mean_days, shape)
    pace = min(_FAST_GENERATION_DAYS / float(np.median(mean_days)), 1)
    common, own = np.random.default_rng([seed, 5]), sharing.generator(seed, 6)
    # A form that the user chose goes on as written. One chi-square for a whole future: a turbulent one stays so.
    is_fading = (common.random(len(now)) >= outlook.steady) & spec.is_smooth
    calm = common.chisquare(outlook.tails, len(now)) / outlook.tails
    scores = np.sqrt(sharing.shared) * common.standard_normal((days, len(now)))
    scores += np.sqrt(1 - sharing.shared) * own.standard_normal(scores.shape)
    shocks = (outlook.drift * pace**1.5 + outlook.inherited * _past_roughness(draws)) * scores / np.sqrt(calm)
    # Imports keep cases level while R stays below 1, so there a decline has no reason to fade.
    sustained = imports.FLOW in spec.density.setup.model.counters

    def faded(rate: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
        later = outlook.persistence**pace * rate / (1 + outlook.brake * np.maximum(rate, 0))
        return np.where(is_fading, np.minimum(later, rate) if sustained else later, rate)

    # Only each component's middle fades in those days, as the uncertainty in them is the fit's.
    components, log_level = draws.component[rows], np.zeros(len(now))
    middle = rate = pd.Series(now).groupby(components).transform("median").to_numpy()
    blind = _blind_days(spec)[components]
    for day in range(math.ceil(blind.max())):
        part = np.clip(blind - day, 0, 1)
        rate = rate + part * (faded(rate) - rate)
        log_level += part * (rate - middle)
    rates = [now + rate - middle]
    for shock in shocks:
        rates.append(faded(rates[-1]) + shock)
    numbers = growth.log_number(np.stack([now, *rates], 1), mean_days[:, None], shape[:, None])
    return TrendPath(np.minimum(numbers[:, 1:] - numbers[:, :1], MOST_LOG_RISE), np.minimum(log_level, MOST_LOG_RISE))


def _blind_days(spec: Specification) -> Float[np.ndarray, " readings"]:
    """How many days at the end no series tells of. A row that a component rescales counts by how far it does."""

    def of_series(component: MixtureComponent, position: int) -> float:
        series, truncation = spec.observations[position].series, component.truncations[position]
        is_used = component.density.observations[position].used[: len(series)] > 0
        rescaled = -np.expm1(-np.abs(truncation.log_share)) @ (series.days * is_used) if truncation else 0
        return spec.last_day - series.end[is_used].max(initial=series.start[0]) + rescaled

    positions = range(len(spec.observations))
    days = np.array([min(of_series(component, position) for position in positions) for component in spec.components])
    # A row that is probably no true count sets no trend, even in the component that takes it for one.
    return np.maximum(days, np.average(days, weights=[component.probability for component in spec.components]))


def _past_roughness(draws: Draws) -> float:
    """The rms scale of the walk's steps, each stretched as far as it was seen to be sudden; 0 if there is no walk."""
    density = draws.density
    if not len(steps := density.free_steps):
        return 0.0
    prior = density.prior.select(steps)
    squares = np.mean((draws.output("terms", steps) - prior.mean) ** 2, 0)
    variances = (DEGREES_OF_FREEDOM * prior.scale**2 + squares) / (DEGREES_OF_FREEDOM - 1)
    return float(np.sqrt(np.mean(variances + prior.mean**2)))

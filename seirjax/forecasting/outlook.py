"""How transmission goes on after the data end.

The growth rate g follows a damped trend (Gardner and McKenzie 1985), with a brake on fast growth, and wanders:

    g <- persistence g / (1 + brake max(g, 0)) + a Student-t shock, each day.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.infer.density import DEGREES_OF_FREEDOM
from seirjax.posterior import growth, imports
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification

_FAST_GENERATION_DAYS = 21  # the constants are for generations up to this long; a slower disease runs on a slower clock
MOST_LOG_RISE = 3  # 20 times today's transmission: past any record, and the solver's step would not follow more


class Outlook(NamedTuple):
    """The defaults come from backtests: see docs/validation.md."""

    persistence: float = 0.93  # the share of the growth rate that is left after a day
    brake: float = 0.5  # fast growth fades sooner, as people and governments react to it
    steady: float = 0.15  # the share of futures in which neither happens, and the trend goes on
    drift: float = 0.004  # the least sd of its change in a day
    inherited: float = 0.8  # and how much of the fitted walk's own sd is added
    tails: float = 6.0  # degrees of freedom: calm weeks and sudden turns both occur
    week_noise: float = 0.08  # the log sd of reporting that a whole week shares, as at holidays


class Sharing(NamedTuple):
    """How one of several pooled regions' futures go with the others'."""

    stream: int = 0  # of its own random numbers; 0 for a series alone
    shared: float = 1.0  # of the variance of the changes in its transmission

    def generator(self, seed: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([seed, purpose, *[self.stream] * bool(self.stream)])


def future_log_factors(
    spec: Specification,
    draws: Draws,
    rows: Int[np.ndarray, " draws"],
    days: int,
    seed: int,
    sharing: Sharing,
    outlook: Outlook,
) -> Float[np.ndarray, "draws days+1"]:
    """Of those draws: log factors on the transmission of the last day of the data, from that day on."""
    mean_days, shape = draws.of_scalars["generation"][rows].T
    now = growth.rate_of(draws.rt(-1)[rows], mean_days, shape)
    common, own = np.random.default_rng([seed, 5]), sharing.generator(seed, 6)
    # One chi-square for a whole future: a turbulent one stays so. Days come first, so more of them change no others.
    is_fading, calm = common.random(len(now)) >= outlook.steady, common.chisquare(outlook.tails, len(now))
    shocks = np.sqrt(sharing.shared) * common.standard_normal((days, len(now)))
    shocks += np.sqrt(1 - sharing.shared) * own.standard_normal(shocks.shape)
    shocks /= np.sqrt(calm / outlook.tails)
    rates = _future_growth(spec, now, _past_roughness(draws), float(np.median(mean_days)), is_fading, shocks, outlook)
    numbers = growth.log_number(rates, mean_days[:, None], shape[:, None])
    return np.minimum(numbers - numbers[:, :1], MOST_LOG_RISE)


def _past_roughness(draws: Draws) -> float:
    """The rms scale of the walk's steps, each stretched as far as it was seen to be sudden; 0 if there is no walk."""
    density = draws.density
    if not len(steps := density.free_steps):
        return 0.0
    prior = density.prior.select(steps)
    squares = np.mean((draws.output("terms", steps) - prior.mean) ** 2, 0)
    variances = (DEGREES_OF_FREEDOM * prior.scale**2 + squares) / (DEGREES_OF_FREEDOM - 1)
    return float(np.sqrt(np.mean(variances + prior.mean**2)))


def _future_growth(
    spec: Specification,
    now: Float[np.ndarray, " draws"],
    roughness: float,
    generation_days: float,
    is_fading: Bool[np.ndarray, " draws"],
    shocks: Float[np.ndarray, "days draws"],
    outlook: Outlook,
) -> Float[np.ndarray, "draws days+1"]:
    pace = min(_FAST_GENERATION_DAYS / generation_days, 1)
    scale = outlook.drift * pace**1.5 + outlook.inherited * roughness
    fading = is_fading & spec.is_smooth  # a form that the user chose goes on as written
    persistence, brake = np.where(fading, outlook.persistence**pace, 1), outlook.brake * fading
    # Imports keep cases level while R stays below 1, so there a decline has no reason to fade.
    sustained = imports.FLOW in spec.density.setup.model.counters
    rates = [now]
    for shock in scale * shocks:
        faded = persistence * rates[-1] / (1 + brake * np.maximum(rates[-1], 0))
        rates.append((np.minimum(faded, rates[-1]) if sustained else faded) + shock)
    return np.stack(rates, 1)

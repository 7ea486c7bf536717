"""How transmission goes on after the data end.

The growth rate g follows a damped trend (Gardner and McKenzie 1985), with a brake on fast growth, and wanders:

    g <- persistence g / (1 + brake max(g, 0)) + a Student-t shock, each day.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.quantities import log_factors
from seirjax.infer.uncertainty import Draws
from seirjax.posterior import growth, imports
from seirjax.posterior.density import JointDensity

_MOST_LOG_RISE = 3  # 20 times today's transmission: past any record, and the solver's step would not follow more


class Outlook(NamedTuple):
    """The defaults come from backtests: see docs/validation.md."""

    persistence: float = 0.93  # the share of the growth rate that is left after a day
    brake: float = 0.5  # fast growth fades sooner, as people and governments react to it
    steady: float = 0.15  # the share of futures in which neither happens, and the trend goes on
    drift: float = 0.004  # the least sd of its change in a day
    inherited: float = 0.8  # and how much of the fitted walk's own sd is added
    tails: float = 6.0  # degrees of freedom: calm weeks and sudden turns both occur
    week_noise: float = 0.08  # the log sd of reporting that a whole week shares, as at holidays


def future_log_factors(
    density: JointDensity, draws: Draws, days: int, generator: np.random.Generator, outlook: Outlook
) -> Float[np.ndarray, "draws days+1"]:
    """Log factors on beta, from the last day of the data on."""
    rates = _future_growth(density, draws("realised_growth")[:, 1], days, generator, outlook)
    mean_days, shape = draws("generation").T[..., None]
    change = growth.log_number(rates, mean_days, shape) - growth.log_number(rates[:, :1], mean_days, shape)
    return _last_log_factor(density, draws)[:, None] + np.minimum(change, _MOST_LOG_RISE)


def _last_log_factor(density: JointDensity, draws: Draws) -> Float[np.ndarray, " draws"]:
    """The walk on the last day of the data, between the two knots around it."""
    clock, at_knots = density.clock, log_factors(draws)
    knots = np.arange(at_knots.shape[1])
    position = min(float(clock.knot_at(clock.end)), knots[-1])
    return at_knots @ np.maximum(0, 1 - np.abs(position - knots))


def _past_roughness(density: JointDensity) -> float:
    """The rms scale of the walk's steps, sudden and shared ones among them; 0 if there is no walk."""
    if not density.knots:
        return 0.0
    hyper, free = density.hyper, density.free_steps
    squares = np.asarray(hyper.step_scales**2 + hyper.step_means**2)[free]
    return float(np.sqrt(np.mean(squares)) if len(free) else hyper.walk_scale)


def _future_growth(
    density: JointDensity, now: Float[np.ndarray, " draws"], days: int, generator: np.random.Generator, outlook: Outlook
) -> Float[np.ndarray, "draws days+1"]:
    count, smooth = len(now), bool(density.knots)
    scale = outlook.drift + outlook.inherited * _past_roughness(density)
    # One chi-square for a whole future: a turbulent one stays so.
    scales = scale / np.sqrt(generator.chisquare(outlook.tails, (count, 1)) / outlook.tails)
    fading = (generator.random(count) >= outlook.steady) & smooth  # a form that the user chose goes on as written
    persistence, brake = np.where(fading, outlook.persistence, 1), outlook.brake * fading
    # Imports keep cases level while R stays below 1, so there a decline has no reason to fade.
    sustained = imports.FLOW in density.setup.model.counters
    rates = [now]
    for shock in (scales * generator.standard_normal((count, days))).T:
        faded = persistence * rates[-1] / (1 + brake * np.maximum(rates[-1], 0))
        rates.append((np.minimum(faded, rates[-1]) if sustained else faded) + shock)
    return np.stack(rates, 1)

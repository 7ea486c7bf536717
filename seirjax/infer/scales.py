"""The scales that the marginal likelihood prefers."""

import numpy as np

from seirjax.infer import evidence
from seirjax.infer.local import Local
from seirjax.posterior.defaults import PERIOD_NAMES
from seirjax.posterior.prepare import NO_WEEKDAYS, WALK_SCALE, WEEKDAY_SCALE, Plan
from seirjax.posterior.problem import Tuning

_LONG_WALK = 20  # knots


def tuned(plan: Plan, local: Local, rounds: int) -> tuple[Tuning, bool]:
    """The scales that the marginal likelihood prefers here, and whether they are the present ones."""
    now, values, jacobians = local.problem.tuning, local.values, local.jacobians
    walk, weekdays = float(now.walk_scale), now.weekday_scales.copy()
    if local.problem.knots and plan.request.options.smoothness is None:
        walk = evidence.choose_scale(
            local.root, local.gradient, values["steps"], jacobians["steps"], walk, WALK_SCALE
        ).scale
    for i in np.flatnonzero(weekdays > NO_WEEKDAYS):
        choice = evidence.choose_scale(
            local.root,
            local.gradient,
            values["weekdays"][i],
            jacobians["weekdays"][i],
            weekdays[i],
            WEEKDAY_SCALE,
        )
        weekdays[i] = choice.scale if choice.log_odds > 2 else NO_WEEKDAYS
    # Fitted effects absorb some noise. As in REML, the dispersion must allow for that.
    tilts = 0.5 * np.sum(local.weights**2 * local.spreads * local.errors**2, 1)
    ratios = np.append(walk / now.walk_scale, weekdays / now.weekday_scales)
    slack = 1 + rounds / 5
    settled = (
        np.abs(np.log(ratios)).max() < 0.03 * slack and (np.abs(tilts - now.tilts) < slack * (0.1 + 0.03 * tilts)).all()
    )
    pins = _pins(local)
    return Tuning(np.array(walk), weekdays, tilts, pins), bool(settled and (pins == now.pins).all())


def _pins(local: Local) -> np.ndarray:
    """Hold the periods at their priors if a long walk starts to drag them.

    Free transmission can match one case curve under any periods, so what pulls on them is the walk's own
    prior, once for each knot. On years of data that can stretch a generation to months.
    """
    problem = local.problem
    periods = np.array([name in PERIOD_NAMES for name in problem.names], bool)
    free = problem.knots and len(problem.channels) == 1 and {"r0", "beta"} & problem.priors.keys()
    long = problem.clock.end - problem.clock.first_knot > _LONG_WALK * problem.clock.knot_days
    dragged = free and long and (np.abs(local.values["normals"][periods]) > 1).any()
    return 1e6 * periods if dragged else problem.tuning.pins

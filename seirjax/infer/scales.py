"""The hyperparameters that the marginal likelihood prefers at one point."""

import numpy as np
from jaxtyping import Float

from seirjax.arrays import AnyArray
from seirjax.infer import evidence
from seirjax.infer.local import Local
from seirjax.machine.programs import replaced
from seirjax.posterior.hyperparameters import (
    HOLDING_PRECISION,
    NO_WEEKDAYS,
    WALK_SCALE,
    WEEKDAY_SCALE,
    Hyperparameters,
)
from seirjax.report.records.fits import PERIOD_NAMES

_WEEKDAY_EVIDENCE = 2  # a log Bayes factor, 7 to 1: under 5% of series with no pattern pass it
_DEGREES_OF_FREEDOM = 4  # of the walk's steps: sudden changes happen, and the variance is still finite
_STRETCHING_ROUNDS = 6
_LONG_WALK = 20  # knots; with fewer, the walk's prior is too weak to drag a period
_DRAGGED = 1  # prior sds

_SCALE_TOLERANCE = 0.03  # relative; a scale is itself known to 20% at best
_ADJUSTMENT_TOLERANCE = 0.1  # and this much in absolute terms for an adjustment, a tenth of a fitted parameter's worth


def preferred(local: Local, *, choose_smoothness: bool) -> Hyperparameters:
    now, values, jacobians = local.density.hyper, local.values, local.jacobians
    weekdays = np.array(now.weekday_scales)
    for i in np.flatnonzero(now.has_weekdays):
        choice = evidence.choose_scale(
            *_posterior_of(local, values.weekday_effects[i], jacobians.weekday_effects[i]), weekdays[i], WEEKDAY_SCALE
        )
        weekdays[i] = choice.scale if choice.log_bayes_factor > _WEEKDAY_EVIDENCE else NO_WEEKDAYS
    return replaced(
        _with_walk_chosen(local) if local.density.knots and choose_smoothness else now,
        weekday_scales=weekdays,
        dispersion_adjustments=_dispersion_adjustments(local),
        extra_precisions=_extra_precisions(local),
    )


def _posterior_of(
    local: Local, effects: Float[np.ndarray, " effects"], jacobian: Float[np.ndarray, "effects size"]
) -> evidence.Normal:
    """The point need not be the optimum: the means lie one Newton step from it."""
    root = jacobian @ local.root
    return evidence.Normal(effects - root @ (local.gradient @ local.root), root @ root.T)


def free_steps(local: Local) -> evidence.Normal:
    """The posterior of the walk's steps that share its scale."""
    free = local.density.free_steps
    return _posterior_of(local, local.values.increments[free], local.jacobians.increments[free])


def stretches_of(second_moments: Float[np.ndarray, "*steps"]) -> Float[np.ndarray, "*steps"]:
    """Student's t is a normal whose variance is itself random, so each step has a stretch of its own.

    A step of posterior mean m and variance v, in units of the scale, has stretch^2 = (df + m^2 + v) / (df + 1)
    (variational EM; Tipping and Lawrence 2005). None is below 1, so that a calm past does not narrow the future.
    """
    return np.sqrt(np.maximum((_DEGREES_OF_FREEDOM + second_moments) / (_DEGREES_OF_FREEDOM + 1), 1))


def _with_walk_chosen(local: Local) -> Hyperparameters:
    now, free = local.density.hyper, local.density.free_steps
    if not len(free):
        return now
    steps = free_steps(local)
    scale, stretches = float(now.walk_scale), np.asarray(now.stretches)[free]
    for _ in range(_STRETCHING_ROUNDS):
        before = scale * stretches
        stretches = stretches_of((steps.mean**2 + np.diag(steps.covariance)) / scale**2)
        steps = steps.reweighted((scale * stretches) ** -2.0 - before**-2.0)
        chosen = evidence.choose_scale(
            steps.mean / stretches, steps.covariance / np.outer(stretches, stretches), scale, WALK_SCALE
        ).scale
        steps = steps.reweighted((chosen**-2.0 - scale**-2.0) / stretches**2)
        scale = chosen
        if np.abs(np.log(scale * stretches / before)).max() < _SCALE_TOLERANCE:
            break
    everywhere = np.ones(len(now.own_scales))
    everywhere[free] = stretches
    return replaced(now, walk_scale=np.array(scale), stretches=everywhere)


def agree(new: Hyperparameters, old: Hyperparameters, loosening: float) -> bool:
    """Whether the change is too small to matter, by tolerances `loosening` times the usual."""
    ratios = np.append(new.step_scales / old.step_scales, new.weekday_scales / old.weekday_scales)
    same_scales = np.abs(np.log(ratios)).max() < _SCALE_TOLERANCE * loosening
    allowed = loosening * (_ADJUSTMENT_TOLERANCE + _SCALE_TOLERANCE * new.dispersion_adjustments)
    same_adjustments = (np.abs(new.dispersion_adjustments - old.dispersion_adjustments) < allowed).all()
    return bool(same_scales and same_adjustments and (new.held == old.held).all())


def _dispersion_adjustments(local: Local) -> Float[np.ndarray, " series"]:
    """Fitted effects absorb some noise, so the joint mode overrates k, as a variance without n - p does.

    Cox and Reid (1987) add half the log determinant of the precision to the loss. Its slope in log k is
    sum(w^2 / k * var(log mean)) / 2, which the loss takes as a constant.
    """
    return 0.5 * np.sum(local.weights**2 * local.overdispersions * local.log_mean_errors**2, 1)


def _extra_precisions(local: Local) -> Float[AnyArray, " named"]:
    """Hold the periods at their priors if a long walk starts to drag them.

    Free transmission can match one case curve under any periods, so what pulls on them is the walk's own
    prior, once for each knot. On years of data that can stretch a generation to months.
    """
    density, clock = local.density, local.density.clock
    periods = np.array([name in PERIOD_NAMES for name in density.names], bool)
    free = density.knots and len(density.observations) == 1 and {"r0", "beta"} & density.priors.keys()
    long = clock.end - clock.first_knot > _LONG_WALK * clock.knot_days
    dragged = free and long and (np.abs(local.values.z_scores[periods]) > _DRAGGED).any()
    return np.maximum(density.hyper.extra_precisions, HOLDING_PRECISION * periods * bool(dragged))

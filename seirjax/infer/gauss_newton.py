"""Bringing any start near the data: Levenberg-Marquardt (Marquardt 1963).

Far from the data a likelihood is flat on one side and a cliff on the other. So this minimises the squares of the
density's rough residuals r, with the prior's, by steps

    -(J'J + damping diag(J'J))^-1 J'r.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.laplace import sparse_square
from seirjax.infer.local import AnyDensity, LocalNormal

_MOST_STEPS = 80  # years of data take about 30
_STEP_SHARES = (1, 0.3)  # a shorter step is tried before damping, which turns the step away from the valley
_WORTHWHILE_GAIN = 0.1  # of the sum of squares; less than that is left to the descent on the true loss

# Damping starts at none. It rises fast after a failure, and falls back after each success.
_FIRST_DAMPING, _DAMPING_RISE, _DAMPING_FALL = 1e-7, 30, 10
_NEGLIGIBLE_DAMPING, _HOPELESS_DAMPING = 1e-9, 1e4
_DAMPED_PATIENCE = 1e6  # a damped step promises little even far from the end, so it is held to less
_RIDGE, _LEAST_DIAGONAL = 1e-13, 1e-9  # keep the equations solvable where a parameter has no effect


class _Squares(NamedTuple):
    total: float  # r'r
    slope: Float[np.ndarray, " size"]  # J'r
    curvature: Float[np.ndarray, "size size"]  # J'J


def _squares_at(local: LocalNormal[AnyDensity]) -> _Squares:
    linear, (prior, prior_rows) = local.linear, local.prior_residuals
    residuals, slopes = local.density.rough_residuals(linear.values.predictors)
    used, slope = slopes != 0, prior @ prior_rows
    slope[linear.reach] += (residuals * slopes)[used] @ linear.jacobians.predictors[used]
    total = residuals[used] @ residuals[used] + prior @ prior
    return _Squares(total, slope, linear.curvature(slopes**2) + sparse_square(prior_rows))


def approach(local: LocalNormal[AnyDensity]) -> LocalNormal[AnyDensity]:
    """The point reached. It is not finite only if the start was not."""
    if not local.finite:
        return local
    (total, slope, curvature), damping = _squares_at(local), 0.0
    for _ in range(_MOST_STEPS):
        damped = curvature + (damping + _RIDGE) * np.diag(np.diag(curvature) + _LEAST_DIAGONAL)
        step = -np.linalg.solve(damped, slope)
        promised_gain = -step @ slope
        if promised_gain < _WORTHWHILE_GAIN * total / (1 + _DAMPED_PATIENCE * damping) or damping > _HOPELESS_DAMPING:
            break
        for share in _STEP_SHARES:
            trial = local.at(local.vector + share * step)
            if trial.finite and (squares := _squares_at(trial)).total < total:
                local, (total, slope, curvature) = trial, squares
                damping = damping / _DAMPING_FALL if damping > _NEGLIGIBLE_DAMPING else 0.0
                break
        else:
            damping = max(_DAMPING_RISE * damping, _FIRST_DAMPING)
    return local

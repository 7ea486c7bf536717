"""Bringing any start near the data: Levenberg-Marquardt (Marquardt 1963) on log counts.

Far from the data the likelihood is flat on one side and a cliff on the other, while log counts are nearly linear in
growth rates. So this minimises the squares of r = sqrt(w) log(mean / count), with the prior's, by steps

    -(J'J + damping diag(J'J))^-1 J'r.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.local import Local
from seirjax.posterior.density import JointDensity

_HALF_COUNT = 0.5  # added where a count is zero, so that it has a logarithm
_ROUGH_OVERDISPERSION = 0.1  # no row is trusted to better than about 30% before the noise is fitted
_MOST_STEPS = 80  # years of data take about 30
_STEP_SHARES = (1, 0.3)  # a shorter step is tried before damping, which turns the step away from the valley
_WORTHWHILE_GAIN = 0.1  # of the sum of squares; less than that is left to the descent on the true loss

# Damping starts at none. It rises fast after a failure, and falls back after each success.
_FIRST_DAMPING, _DAMPING_RISE, _DAMPING_FALL = 1e-7, 30, 10
_NEGLIGIBLE_DAMPING, _HOPELESS_DAMPING = 1e-9, 1e4
_DAMPED_PATIENCE = 1e6  # a damped step promises little even far from the end, so it is held to less
_RIDGE, _LEAST_DIAGONAL = 1e-13, 1e-9  # keep the equations solvable where a parameter has no effect


class _Squares(NamedTuple):
    residuals: Float[np.ndarray, " terms"]
    jacobian: Float[np.ndarray, "terms size"]


def approach(density: JointDensity, vector: Float[np.ndarray, " size"]) -> Local:
    """The point reached from `vector`. It is not finite only if the start was not."""
    counts = np.stack([observed.count for observed in density.observations])
    used = np.stack([observed.used for observed in density.observations])
    root_weights = np.sqrt(used / (1 / (counts + _HALF_COUNT) + _ROUGH_OVERDISPERSION))
    offset = np.where(counts > 0, 0, _HALF_COUNT)

    def squares_at(local: Local) -> _Squares:
        means, (prior, prior_rows) = np.exp(local.values.log_means), local.prior_residuals()
        residuals = root_weights * np.log((means + offset) / (counts + offset))
        rows = (root_weights * means / (means + offset))[..., None] * local.jacobians.log_means
        return _Squares(np.append(residuals, prior), np.concatenate([rows.reshape(-1, len(vector)), prior_rows]))

    local, damping = Local.at(density, vector), 0.0
    if not local.finite:
        return local
    residuals, jacobian = squares_at(local)
    for _ in range(_MOST_STEPS):
        curvature, slope, total = jacobian.T @ jacobian, residuals @ jacobian, residuals @ residuals
        damped = curvature + (damping + _RIDGE) * np.diag(np.diag(curvature) + _LEAST_DIAGONAL)
        step = -np.linalg.solve(damped, slope)
        promised_gain = -step @ slope
        if promised_gain < _WORTHWHILE_GAIN * total / (1 + _DAMPED_PATIENCE * damping) or damping > _HOPELESS_DAMPING:
            break
        for share in _STEP_SHARES:
            trial = Local.at(density, local.vector + share * step)
            if trial.finite and np.sum((squares := squares_at(trial)).residuals ** 2) < total:
                local, (residuals, jacobian) = trial, squares
                damping = damping / _DAMPING_FALL if damping > _NEGLIGIBLE_DAMPING else 0.0
                break
        else:
            damping = max(_DAMPING_RISE * damping, _FIRST_DAMPING)
    return local

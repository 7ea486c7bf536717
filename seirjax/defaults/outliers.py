"""Isolated rows far from the fitted curve, as backlogs and corrections make. A run of them is the model's fault."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from seirjax.infer.local import Local
from seirjax.machine.programs import replaced
from seirjax.observe import noise
from seirjax.posterior.density import JointDensity

_FAR = 4.3  # a quantile residual; one row in 60,000 is so far out by chance
_NEIGHBOUR_AGREES = 2.5  # a residual of the same sign next door makes it a run
_LEAST_LOG_RATIO = 0.6  # under a factor of 1.8 a row does no harm, however tight the noise
_LEAST_COUNT = 20  # below it a real cluster of cases looks the same
_MOST_SHARE = 0.05  # of the rows; more than that are the series' habit, not its accidents


def without_outliers(local: Local, lengths: Sequence[int]) -> JointDensity | None:
    """The problem with such rows unused, or None if it has none. `lengths` are the rows of each series."""
    observations, changed = list(local.density.observations), False
    for i, (observed, rows) in enumerate(zip(local.density.observations, lengths, strict=True)):
        if observed.kind != "flow" or observed.poisson:  # under Poisson noise, ordinary rows look far out
            continue
        count, mean = np.asarray(observed.count[:rows]), np.exp(local.values.log_means[i, :rows])
        residuals = noise.residuals(count, mean, local.overdispersions[i]) * local.used[i, :rows]
        outliers = _outliers(count, mean, residuals)
        if 0 < outliers.sum() <= _MOST_SHARE * rows:
            kept = np.pad(~outliers, (0, len(observed.used) - rows))
            observations[i], changed = replaced(observed, used=observed.used * kept), True
    return replaced(local.density, observations=tuple(observations)) if changed else None


def _outliers(
    count: Float[np.ndarray, " rows"], mean: Float[np.ndarray, " rows"], residuals: Float[np.ndarray, " rows"]
) -> Bool[np.ndarray, " rows"]:
    sign, padded = np.sign(residuals), np.pad(residuals, 1)
    isolated = np.maximum(sign * padded[:-2], sign * padded[2:]) < _NEIGHBOUR_AGREES
    large = (np.abs(np.log((count + 1) / (mean + 1))) > _LEAST_LOG_RATIO) & (np.maximum(count, mean) > _LEAST_COUNT)
    return (np.abs(residuals) > _FAR) & isolated & large

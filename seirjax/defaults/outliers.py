"""Isolated rows far from the fitted curve, as backlogs and corrections make. A run of them is the model's fault."""

import numpy as np
from jaxtyping import Bool

from seirjax.machine.programs import replaced
from seirjax.observe.likelihood import Rows
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.observe.observation import Observation
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.specification import Specification

_FAR = 4.3  # a quantile residual; one row in 60,000 is so far out by chance
_LEAST_SPREAD = 0.5  # of the other rows' residuals; with less, as on a smoothed curve, ordinary rows would stand out
_NEIGHBOUR_AGREES = 2.5  # a residual of the same sign next door makes it a run
_LEAST_LOG_RATIO = 0.6  # under a factor of 1.8 a row does no harm, however tight the noise
_LEAST_COUNT = 20  # below it a real cluster of cases looks the same
_MOST_SHARE = 0.05  # of the rows; more than that are the series' habit, not its accidents


def has_plain_noise(observation: Observation) -> bool:
    """Whether it is one negative binomial curve of new counts. Under Poisson noise, ordinary rows look far out."""
    series = observation.series
    is_new = not series.prevalence and not observation.on_totals
    return str(observation.likelihood) == "negbin" and is_new and series.strata is None and observation.is_curve


def without_outliers(draft: Specification, mode: Mode) -> JointDensity | None:
    """The density with such rows unused, or None if it has none."""
    observations, changed, values = list(mode.density.observations), False, mode.linear.values
    for i, observed in enumerate(mode.density.observations):
        if not has_plain_noise(draft.observations[i]):
            continue
        rows = slice(len(draft.observations[i].series))
        count, mean, used = observed.count[rows], np.exp(values.predictors[i, rows]), observed.used[rows] > 0
        overdispersion = np.exp(values.noise[mode.linear.noise_of[i, 0]]) + observed.row_overdispersion[rows]
        residuals = NegativeBinomial().residuals(count, mean, overdispersion) * used
        # Only a walk has its truncation weighed by that noise. A fixed form keeps such rows, as its authors' fits do.
        outliers = _outliers(count, mean, residuals, _spread_of_others(mean, residuals) if draft.is_smooth else 1.0)
        if 0 < outliers.sum() <= _MOST_SHARE * len(count):
            observations[i], changed = observed.using(used & ~outliers), True
    return replaced(mode.density, observations=tuple(observations)) if changed else None


def _spread_of_others(mean: Rows, residuals: Rows) -> Rows:
    """A dump raises the fitted noise and would hide in it, so each row is judged by the spread of the others."""
    is_busy = (residuals != 0) & (mean >= 1)
    squares = (residuals[is_busy] @ residuals[is_busy] - is_busy * residuals**2) / max(is_busy.sum() - 1, 1)
    return np.clip(np.sqrt(np.maximum(squares, 0)), _LEAST_SPREAD, 1)


def _outliers(count: Rows, mean: Rows, residuals: Rows, spread: Rows | float) -> Bool[np.ndarray, " rows"]:
    sign, padded = np.sign(residuals), np.pad(residuals, 1)
    isolated = np.maximum(sign * padded[:-2], sign * padded[2:]) < _NEIGHBOUR_AGREES
    large = (np.abs(np.log((count + 1) / (mean + 1))) > _LEAST_LOG_RATIO) & (np.maximum(count, mean) > _LEAST_COUNT)
    return (np.abs(residuals) > _FAR * spread) & isolated & large

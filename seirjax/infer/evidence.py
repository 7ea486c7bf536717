"""Choosing the scale of a block of normal effects by its marginal likelihood, or evidence (MacKay 1992).

Maximising over a scale together with its effects would collapse it to zero. Here the effects, and all else, are
integrated out of the loss's quadratic approximation. Say that at the present scale s0 the n effects have, along the
axes of their posterior covariance, means m and variances v. Another scale s adds d = 1/s^2 - 1/s0^2 to each precision:

    log evidence(s) = -n log s - sum(log(1 + d v) + d m^2 / (1 + d v)) / 2 + a constant.

So one eigendecomposition serves for every scale.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_GRID = np.geomspace(1e-3, 30, 140)  # times the prior's mean: from no effect to the prior's far tail, in steps of 8%


class Choice(NamedTuple):
    scale: float  # the posterior mean
    log_bayes_factor: float  # for having the effects at all


def choose_scale(
    root: Float[np.ndarray, "size size"],
    gradient: Float[np.ndarray, " size"],
    effects: Float[np.ndarray, " effects"],
    jacobian: Float[np.ndarray, "effects size"],
    scale: float,
    prior_mean: float,
) -> Choice:
    """`root` and `gradient` are of a loss with the term |effects / scale|^2 / 2. The scale's prior is exponential."""
    grid = prior_mean * _GRID
    effects_root = jacobian @ root
    variances, axes = np.linalg.eigh(effects_root @ effects_root.T)
    # The point need not be the optimum: the means lie one Newton step from it.
    means = axes.T @ effects - axes.T @ (effects_root @ (gradient @ root))
    added_precision = grid[:, None] ** -2.0 - scale**-2.0
    least = (scale / grid[:, None]) ** 2 * 1e-9 + 1e-300  # rounding could make the next line negative
    precision_ratio = np.maximum(1 + added_precision * variances, least)
    misfit = np.log(precision_ratio) + added_precision * means**2 / precision_ratio
    log_evidence = -len(effects) * np.log(grid) - 0.5 * np.sum(misfit, 1)

    # The grid is even in log s, so each point's weight has a factor s.
    posterior = np.exp(log_evidence - log_evidence.max() - grid / prior_mean) * grid
    prior = np.exp(-grid / prior_mean) * grid
    log_bayes_factor = np.log(posterior.sum() / prior.sum()) + log_evidence.max() - log_evidence[0]
    return Choice(float(posterior @ grid / posterior.sum()), float(log_bayes_factor))

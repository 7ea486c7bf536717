"""Choosing the scale of a block of normal effects by its marginal likelihood.

Maximising over a scale together with its effects would collapse it to zero. Here the effects, and all else,
are integrated out of the loss's quadratic approximation, which one eigendecomposition does for every scale.
"""

from typing import NamedTuple

import numpy as np


class Choice(NamedTuple):
    scale: float  # the posterior mean
    log_odds: float  # for having the effects at all


def choose_scale(
    root: np.ndarray,
    gradient: np.ndarray,
    effects: np.ndarray,
    jacobian: np.ndarray,
    scale: float,
    prior_mean: float,
) -> Choice:
    """`root` and `gradient` are of a loss with the term |effects / scale|^2 / 2. The scale's prior is exponential."""
    grid = prior_mean * np.geomspace(1e-3, 30, 140)
    seen = jacobian @ root
    sizes, axes = np.linalg.eigh(seen @ seen.T)
    effects, pull = axes.T @ effects, axes.T @ (seen @ (gradient @ root))
    # The effects' mean and variance at this scale; every other scale reweights that normal.
    centre, change = effects - pull, grid[:, None] ** -2.0 - scale**-2.0
    shrink = np.maximum(1 + change * sizes, (scale / grid[:, None]) ** 2 * 1e-9 + 1e-300)
    log_evidence = -len(effects) * np.log(grid) - 0.5 * np.sum(np.log(shrink) + change * centre**2 / shrink, 1)
    weights = np.exp(log_evidence - log_evidence.max() - grid / prior_mean) * grid
    prior = np.exp(-grid / prior_mean) * grid
    log_odds = np.log(weights.sum() / prior.sum()) + log_evidence.max() - log_evidence[0]
    return Choice(float(weights @ grid / weights.sum()), float(log_odds))

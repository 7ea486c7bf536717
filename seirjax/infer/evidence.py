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

from seirjax.infer.density import DEGREES_OF_FREEDOM

_GRID = np.geomspace(1e-3, 30, 140)  # times the prior's mean: from no effect to the prior's far tail, in steps of 8%


class EffectsPosterior(NamedTuple):
    """The posterior of some effects."""

    mean: Float[np.ndarray, " effects"]
    covariance: Float[np.ndarray, "effects effects"]


class ScaleChoice(NamedTuple):
    scale: float  # the posterior mean
    log_bayes_factor: float  # for having the effects at all


def choose_scale(
    mean: Float[np.ndarray, " effects"],
    covariance: Float[np.ndarray, "effects effects"],
    scale: float,
    prior_mean: float,
) -> ScaleChoice:
    """From the effects' posterior under the present `scale`. The scale's own prior is exponential."""
    grid = prior_mean * _GRID
    variances, axes = np.linalg.eigh(covariance)
    means = axes.T @ mean
    added_precision = grid[:, None] ** -2.0 - scale**-2.0
    least = (scale / grid[:, None]) ** 2 * 1e-9 + 1e-300  # rounding could make the next line negative
    precision_ratio = np.maximum(1 + added_precision * variances, least)
    misfit = np.log(precision_ratio) + added_precision * means**2 / precision_ratio
    log_evidence = -len(mean) * np.log(grid) - 0.5 * np.sum(misfit, 1)

    # The grid is even in log s, so each point's weight has a factor s.
    posterior = np.exp(log_evidence - log_evidence.max() - grid / prior_mean) * grid
    prior = np.exp(-grid / prior_mean) * grid
    log_bayes_factor = np.log(posterior.sum() / prior.sum()) + log_evidence.max() - log_evidence[0]
    return ScaleChoice(float(posterior @ grid / posterior.sum()), float(log_bayes_factor))


def updated_variance(squares: float, determined: float, prior: float, prior_weight: float) -> float:
    """MacKay's fixed point, for when there are too many scales for a grid.

    `squares` sums the squared posterior means of the effects, and `determined` is how many of them the data determine.
    The prior counts as so many more effects, of the variance `prior`.
    """
    return (squares + prior_weight * prior) / (determined + prior_weight)


def stretches_of(second_moments: Float[np.ndarray, "*steps"]) -> Float[np.ndarray, "*steps"]:
    """For when there are too many heavy-tailed terms for `heavy_tails`: each is a normal, stretched by its own factor.

    One of posterior mean m and variance v, in units of the scale, has stretch^2 = (df + m^2 + v) / (df + 1)
    (variational EM; Tipping and Lawrence 2005). None is below 1, so that a calm past does not narrow the future.
    """
    return np.sqrt(np.maximum((DEGREES_OF_FREEDOM + second_moments) / (DEGREES_OF_FREEDOM + 1), 1))


def inverted(matrix: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """The inverse of a positive definite matrix."""
    from scipy.linalg import lapack  # three times numpy's speed

    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T

"""A normal stand-in for each Student-t term, by expectation propagation (Minka 2001).

Take one term's stand-in out of its marginal posterior. What is left, the cavity, is all that the data and the other
terms say of it: exp(pull x - precision x^2 / 2). The new stand-in is the normal that, times the cavity, has the mean
and variance of Student's t times the cavity. A term that the data do not reach then keeps the t's whole variance, and
one that they show to be large is hardly shrunk. The curvature at the mode would get both wrong.

Student's t is a normal whose variance is itself random, so each moment is a sum over a grid of variances.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.density import DEGREES_OF_FREEDOM, STUDENT_SD, Prior
from seirjax.infer.evidence import EffectsPosterior
from seirjax.infer.laplace import covariance_root

Each = Float[np.ndarray, " terms"]

_VARIANCES = np.geomspace(0.08, 1e7, 34)  # over the scale squared, in steps of 1.8: sums are then right to 1e-4
_LOG_CHANCES = -DEGREES_OF_FREEDOM / 2 * (np.log(_VARIANCES) + 1 / _VARIANCES)  # inverse gamma, on a log grid
_LOG_CHANCES -= np.log(np.exp(_LOG_CHANCES).sum())

_MOST_SWEEPS, _SETTLED = 12, 0.01  # of a marginal's sd
_DAMPING = 0.7  # all terms are renewed at once, and neighbours that share one jump would overshoot in turn


class Matched(NamedTuple):
    stand_in: Prior
    scale: Each
    change: float  # the most that a marginal's mean or sd has moved, over its sd


class _Marginals(NamedTuple):
    """Of terms centred on their prior means."""

    mean: Each
    variance: Each

    def change_from(self, other: "_Marginals") -> float:
        """The most that any mean or sd differs, over its sd."""
        sd, other_sd = np.sqrt(self.variance), np.sqrt(other.variance)
        return float(np.max(np.maximum(np.abs(self.mean - other.mean), np.abs(sd - other_sd)) / sd))

    def cavities(self, pull: Each, precision: Each) -> tuple[Each, Each]:
        return self.mean / self.variance - pull, np.maximum(1 / self.variance - precision, 0)


class _Tilted(NamedTuple):
    """The cavity times the prior, for terms centred on their prior means."""

    log_mass: Each
    mean: Each
    variance: Each
    # The slope of `log_mass` in the log scale is the first of these less the second.
    misfit: Each
    determined: Each


def _tilted(pull: Each, precision: Each, scale: Each) -> _Tilted:
    prior = scale[:, None] ** 2 * _VARIANCES
    shrunk = prior / (1 + prior * precision[:, None])
    means = pull[:, None] * shrunk
    logs = _LOG_CHANCES + (np.log(shrunk / prior) + pull[:, None] * means) / 2
    weights = np.exp(logs - (highest := logs.max(1, keepdims=True)))
    mass = weights.sum(1)

    def average(values: Float[np.ndarray, "terms grid"]) -> Each:
        return np.sum(weights * values, 1) / mass

    mean = average(means)
    variance = average(shrunk + (means - mean[:, None]) ** 2)
    return _Tilted(np.log(mass) + highest[:, 0], mean, variance, average(means**2 / prior), 1 - average(shrunk / prior))


def matched(posterior: EffectsPosterior, stand_in: Prior, prior: Prior, scale_prior_mean: float | None) -> Matched:
    """From the terms' `posterior` under the present `stand_in`.

    With a `scale_prior_mean`, their one scale has that exponential prior, and is chosen too: by MacKay's (1992) fixed
    point for the mode of its logarithm, with the terms integrated out. That is near its posterior mean, and never 0.
    """
    now = first = _Marginals(posterior.mean - prior.mean, np.diag(posterior.covariance))
    precision, scale = stand_in.scale**-2.0, prior.scale
    pull = (stand_in.mean - prior.mean) * precision
    inverse = covariance_root(posterior.covariance)
    joint_precision = inverse @ inverse.T
    joint_pull = joint_precision @ now.mean
    for _ in range(_MOST_SWEEPS):
        before, (outer_pull, outer_precision) = now, now.cavities(pull, precision)
        found = _tilted(outer_pull, outer_precision, scale)
        if scale_prior_mean:
            scale = scale * np.sqrt((found.misfit.sum() + 1) / (found.determined.sum() + scale / scale_prior_mean))
            found = _tilted(outer_pull, outer_precision, scale)
        # In its tails the t curves the wrong way, and the stand-in must still be a distribution. The bound takes the
        # prior's variance and not the term's, or neighbours that share one jump would widen each other without end.
        least = 1 / ((DEGREES_OF_FREEDOM + STUDENT_SD**2) * scale**2 + found.mean**2)
        wanted = np.maximum(1 / found.variance - outer_precision, least)
        added_precision = _DAMPING * (wanted - precision)
        added_pull = _DAMPING * (found.mean * (outer_precision + wanted) - outer_pull - pull)
        joint_pull, joint_precision = joint_pull + added_pull, joint_precision + np.diag(added_precision)
        root = covariance_root(joint_precision)
        now = _Marginals(root @ (joint_pull @ root), np.sum(root**2, 1))
        pull, precision = pull + added_pull, precision + added_precision
        if now.change_from(before) < _SETTLED:
            break
    return Matched(
        Prior(prior.mean + pull / precision, precision**-0.5, stand_in.is_heavy), scale, now.change_from(first)
    )


def log_mass_ratio(posterior: EffectsPosterior, stand_in: Prior, prior: Prior) -> float:
    """The log evidence under the t's, less that under their stand-ins."""
    precision, shift = stand_in.scale**-2.0, stand_in.mean - prior.mean
    centred = _Marginals(posterior.mean - prior.mean, np.diag(posterior.covariance))
    pull, outer = centred.cavities(shift * precision, precision)
    normal = (pull + shift * precision) ** 2 / (outer + precision) - shift**2 * precision - np.log1p(outer / precision)
    return float(np.sum(_tilted(pull, outer, prior.scale).log_mass - normal / 2))

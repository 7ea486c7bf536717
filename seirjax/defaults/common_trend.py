"""A course of transmission that regions share, and each one's departure from it.

Region r's walk takes the steps

    loading_r * (the shared steps over the same days) + its own steps,

and both kinds are Student's t. A fit of each region alone gives a normal likelihood of its steps, so the shared ones
have a normal posterior whose precision is a sum over regions: the cost is linear in them. Every scale is chosen by its
evidence. Where regions are unrelated the shared scale falls to nothing, and each is left as it was.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from seirjax.infer.density import STUDENT_SD
from seirjax.infer.evidence import inverted, stretches_of, updated_variance
from seirjax.posterior.density import Mode

Steps = Float[np.ndarray, " steps"]

_LEAST_INFORMATION = 1e-3  # beside the prior's: a direction that the data tell less of is dropped
_LOADING_SD = 0.3  # about 1: one measure or one winter is not felt alike everywhere
_LIKE_OTHERS = 4  # steps' worth: a small region's own scale is that of the others, and a large one's is its own
_SMALLEST_SCALE = 0.15  # of those found alone. It is the scales' prior, worth one step: no two regions are quite alike
_APART = 0.2  # the chance that a region follows no shared course, which a small one has too few cases to show fully
_MOST_ROUNDS, _TOLERANCE = 15, 0.03  # relative; a scale is itself known to 20% at best


class StepLikelihood(NamedTuple):
    """What one region's data say of its walk's free steps: `seen` is `rows @ steps` plus standard normal noise."""

    rows: Float[np.ndarray, "axes steps"]
    seen: Float[np.ndarray, " axes"]
    first_days: Steps  # of each step, on the calendar
    knot_days: float
    scale: float  # that it chose alone

    @classmethod
    def of(cls, local: Mode, zero: int) -> "StepLikelihood":
        """The posterior with its prior divided out. `zero` is the calendar's day at the model's day 0."""
        density, steps = local.density, local.marginal(local.density.free_steps)
        stand_in, clock = local.stand_in.select(density.free_steps), density.clock
        prior_sd, from_knots = stand_in.scale, density.free_steps - density.blocks.place("walk").start
        variances, axes = np.linalg.eigh(steps.covariance / np.outer(prior_sd, prior_sd))
        kept = (variances < 1 / (1 + _LEAST_INFORMATION)) & (variances > 0)
        variances, axes = variances[kept], axes[:, kept]
        root_information = np.sqrt(1 / variances - 1)
        return cls(
            rows=root_information[:, None] * axes.T / prior_sd,
            seen=(steps.mean / prior_sd @ axes / variances - stand_in.mean / prior_sd @ axes) / root_information,
            first_days=zero + float(clock.first_knot) + float(clock.knot_days) * from_knots,
            knot_days=float(density.clock.knot_days),
            scale=STUDENT_SD * float(density.prior.scale[density.free_steps[0]]),
        )


class WalkPrior(NamedTuple):
    """What pooling makes of the prior on one region's free steps."""

    means: Steps
    doubt: Float[np.ndarray, "steps axes"]  # a root of the covariance of those means
    scale: float  # of the Student's t around those means
    shared: float  # the share of the steps' variance that is the common trend's


@dataclass
class _Region:
    evidence: StepLikelihood
    overlaps: Float[np.ndarray, "steps shared"]
    scale: float
    stretches: Steps
    loading: float = 1.0
    loading_sd: float = _LOADING_SD

    def condition(self) -> None:
        """Its information on, and pull at, the means of its steps, once its own steps are integrated out."""
        rows, seen = self.evidence.rows, self.evidence.seen
        weighted = rows.T @ inverted(np.eye(len(rows)) + (rows * (self.scale * self.stretches) ** 2) @ rows.T)
        self._information, self._pull = weighted @ rows, weighted @ seen
        self._across = self._information @ self.overlaps
        self.information, self.pull = self.overlaps.T @ self._across, self._pull @ self.overlaps

    def own_steps(
        self, mean: Float[np.ndarray, " shared"], covariance: Float[np.ndarray, "shared shared"]
    ) -> "_Moments":
        variances, across = (self.scale * self.stretches) ** 2, self.loading * self._across
        determined = variances * (np.diag(self._information) - np.sum(across @ covariance * across, 1))
        return _Moments(variances * (self._pull - across @ mean), determined, variances)

    def choose_loading(
        self, mean: Float[np.ndarray, " shared"], covariance: Float[np.ndarray, "shared shared"]
    ) -> None:
        precision = _LOADING_SD**-2 + mean @ self.information @ mean + np.sum(self.information * covariance)
        self.loading, self.loading_sd = float((_LOADING_SD**-2 + self.pull @ mean) / precision), precision**-0.5


class _Moments(NamedTuple):
    """Of some steps' posterior."""

    means: Steps
    determined: Steps  # the share of each one's prior variance that the data have removed
    prior_variances: Steps

    def squares(self, stretches: Steps) -> float:
        return float(np.sum((self.means / stretches) ** 2))

    def stretches(self, scale: float) -> Steps:
        return stretches_of((self.means**2 + self.prior_variances * (1 - self.determined)) / scale**2)


def walk_priors(evidence: Sequence[StepLikelihood], own_scale: float | None) -> list[WalkPrior]:
    """`own_scale` fixes the smoothness of every region's departure."""
    edges = _shared_knots(evidence)
    # Both begin at half of the variance that the regions found alone.
    scale, stretches = float(np.median([one.scale for one in evidence])) / math.sqrt(2), np.ones(len(edges) - 1)
    least = (_SMALLEST_SCALE * scale) ** 2
    regions = [
        _Region(one, _overlaps(one, edges), own_scale or scale, np.ones(len(one.first_days))) for one in evidence
    ]
    for _ in range(_MOST_ROUNDS):
        before, variances = [scale, *(region.scale for region in regions)], (scale * stretches) ** 2
        mean, covariance = _shared_steps(regions, variances)
        _choose_own_scales(regions, [region.own_steps(mean, covariance) for region in regions], own_scale, least)
        for region in regions:
            region.choose_loading(mean, covariance)
        shared = _Moments(mean, 1 - np.diag(covariance) / variances, variances)
        scale = math.sqrt(updated_variance(shared.squares(stretches), shared.determined.sum(), least, 1))
        stretches = shared.stretches(scale)
        if np.allclose([scale, *(region.scale for region in regions)], before, _TOLERANCE, 0):
            break
    mean, covariance = _shared_steps(regions, (scale * stretches) ** 2)
    root, shared_variance = np.linalg.cholesky(covariance), float(np.mean((scale * stretches) ** 2))
    return [_prior(region, mean, root, shared_variance, own_scale) for region in regions]


def _shared_knots(evidence: Sequence[StepLikelihood]) -> Float[np.ndarray, " knots"]:
    spacing = min(one.knot_days for one in evidence)
    first = min(one.first_days[0] for one in evidence)
    last = max(one.first_days[-1] + one.knot_days for one in evidence)
    return first + spacing * np.arange(math.ceil((last - first) / spacing) + 1)


def _overlaps(one: StepLikelihood, edges: Float[np.ndarray, " knots"]) -> Float[np.ndarray, "steps shared"]:
    """From the shared steps to those of a region, whose knots fall on other days. Each step is per root day."""
    starts = one.first_days[:, None]
    days = np.minimum(starts + one.knot_days, edges[1:]) - np.maximum(starts, edges[:-1])
    return np.maximum(days, 0) / np.sqrt(one.knot_days * np.diff(edges))


def _shared_steps(
    regions: Sequence[_Region], variances: Float[np.ndarray, " shared"]
) -> tuple[Float[np.ndarray, " shared"], Float[np.ndarray, "shared shared"]]:
    """Their posterior mean and covariance."""
    precision, pull = np.diag(1 / variances), np.zeros(len(variances))
    for region in regions:
        region.condition()
        precision += region.loading**2 * region.information
        pull += region.loading * region.pull
    covariance = inverted(precision)
    return covariance @ pull, covariance


def _choose_own_scales(
    regions: Sequence[_Region], steps: Sequence[_Moments], fixed: float | None, least: float
) -> None:
    squares = [own.squares(region.stretches) for region, own in zip(regions, steps, strict=True)]
    usual = updated_variance(sum(squares), sum(own.determined.sum() for own in steps), least, 1)
    for region, own, square in zip(regions, steps, squares, strict=True):
        region.scale = fixed or math.sqrt(updated_variance(square, own.determined.sum(), usual, _LIKE_OTHERS))
        region.stretches = own.stretches(region.scale)


def _log_evidence(evidence: StepLikelihood, means: Steps, root: Float[np.ndarray, "steps axes"]) -> float:
    """Of a region's data, if its steps are normal with those means and that root of their covariance."""
    spread, residual = evidence.rows @ root, evidence.seen - evidence.rows @ means
    covariance = np.eye(len(residual)) + spread @ spread.T
    return -0.5 * float(np.linalg.slogdet(covariance)[1] + residual @ np.linalg.solve(covariance, residual))


def _prior(
    region: _Region,
    mean: Float[np.ndarray, " shared"],
    root: Float[np.ndarray, "shared shared"],
    variance: float,
    fixed: float | None,
) -> WalkPrior:
    """A region may also go its own way, as roughly as the others go theirs. This has the moments of that mixture."""
    shared, own = region.loading**2 * variance, float(np.mean((region.scale * region.stretches) ** 2))
    means = region.loading * region.overlaps @ mean
    doubt = region.overlaps @ np.column_stack([region.loading * root, region.loading_sd * mean])
    following = _log_evidence(region.evidence, means, np.hstack([doubt, np.diag(region.scale * region.stretches)]))
    apart = _log_evidence(region.evidence, 0 * means, math.sqrt(variance + own) * np.eye(len(means)))
    chance = 0.0 if fixed else float(special.expit(special.logit(_APART) + apart - following))
    added = chance * variance + chance * (1 - chance) * float(np.mean(means**2))
    return WalkPrior(
        means=(1 - chance) * means,
        doubt=(1 - chance) * doubt,
        scale=fixed or math.sqrt(region.scale**2 + added) / STUDENT_SD,
        shared=(1 - chance) * shared / (shared + own),
    )

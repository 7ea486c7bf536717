"""Several optima of one density: which ends of a search are distinct, and how much of the posterior each holds."""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from seirjax.infer.approximation import log_evidence
from seirjax.infer.local import AnyDensity, LocalNormal

_APART = 2.5  # standard errors: well outside an optimum's own intervals
_LEAST_SHARE = 0.025  # with less of the posterior, a rival could lie in the tail beyond a 95% interval
_ROUGHNESS = 3  # a factor by which Laplace's odds on two modes may be out, as bridge sampling shows on a curved ridge


class WeightedMode(NamedTuple, Generic[AnyDensity]):
    mode: LocalNormal[AnyDensity]
    share: float  # of the posterior, by the Laplace approximation at each optimum


def distances(
    local: LocalNormal[AnyDensity], vectors: Float[np.ndarray, "points size"]
) -> Float[np.ndarray, " points"]:
    """In its standard errors, with each hierarchy's spread as free as it really is."""
    return np.linalg.norm(np.linalg.solve(local.released().root, (vectors - local.vector).T), axis=0)


def distinct(ends: Sequence[LocalNormal[AnyDensity]]) -> list[LocalNormal[AnyDensity]]:
    """Each that is far from all that were kept before it."""
    kept, left = [], list(ends)
    while len(left) > 1:
        kept.append(first := left.pop(0))
        apart = distances(first, np.array([own.vector for own in left]))
        left = [own for own, far in zip(left, apart > _APART, strict=True) if far]
    return kept + left


def peaks_beside(
    first: LocalNormal[AnyDensity], others: Sequence[LocalNormal[AnyDensity]]
) -> tuple[WeightedMode[AnyDensity], ...]:
    """That one, and then its rivals, the likeliest first. Nothing if it has none."""
    if len(optima := distinct([first, *others])) < 2:
        return ()
    own, *rest = map(WeightedMode, optima, special.softmax(list(map(log_evidence, optima))).tolist())
    rivals = sorted((peak for peak in rest if peak.share >= _LEAST_SHARE), key=lambda peak: -peak.share)
    return (own, *rivals) if rivals else ()


def preferred(peaks: Sequence[WeightedMode[AnyDensity]], scalars: int) -> int:
    """The place of the one with most of the posterior; or of those too close to rank, the one that the priors favour.

    The first so many terms are scores under the parameters' priors. A vague prior often allows a mode in its far tail
    that nobody believes, such as an infection that lasts a year.
    """
    most = max(peak.share for peak in peaks)
    close = [place for place, peak in enumerate(peaks) if peak.share * _ROUGHNESS > most]
    return min(close, key=lambda place: np.linalg.norm(peaks[place].mode.prior_residuals[0][:scalars]))

"""Several optima of one density: which ends of a search are distinct, and how much of the posterior each holds."""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np
from scipy import special

from seirjax.infer.approximation import log_evidence
from seirjax.infer.local import AnyDensity, Local

_APART = 2.5  # standard errors: well outside an optimum's own intervals
_LEAST_SHARE = 0.025  # with less of the posterior, a rival could lie in the tail beyond a 95% interval
_MOST_RIVALS = 4


class Rival(NamedTuple, Generic[AnyDensity]):
    mode: Local[AnyDensity]
    share: float  # of the posterior, by the Laplace approximation at each optimum


def distinct(ends: Sequence[Local[AnyDensity]]) -> list[Local[AnyDensity]]:
    """Each that is far from all that were kept before it, as their own curvature measures."""
    kept: list[Local[AnyDensity]] = []
    for end in ends:
        if all(np.linalg.norm(np.linalg.solve(own.root, end.vector - own.vector)) > _APART for own in kept):
            kept.append(end)
    return kept


def rivals_to(best: Local[AnyDensity], others: Sequence[Local[AnyDensity]]) -> tuple[Rival[AnyDensity], ...]:
    """The likeliest first."""
    if len(optima := distinct([best, *others])) < 2:
        return ()
    shares = special.softmax(list(map(log_evidence, optima)))
    rivals = [Rival(own, float(share)) for own, share in zip(optima[1:], shares[1:], strict=True)]
    return tuple(sorted((own for own in rivals if own.share >= _LEAST_SHARE), key=lambda own: -own.share))[
        :_MOST_RIVALS
    ]

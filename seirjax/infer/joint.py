"""Several densities that share some coordinates, optimised as one.

Each is optimised with the shared coordinates held. Its slope and curvature in them, with its own coordinates
eliminated, then add up to a Newton step for all: a Schur complement, so the work is linear in the densities. The
effects of a shared spread stay in that small system, since their spread is judged by all of them together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.infer import hierarchy, laplace
from seirjax.infer.density import HierarchyScale
from seirjax.infer.evidence import EffectsPosterior
from seirjax.infer.hierarchy import PINNED, Coupled, Marginal
from seirjax.infer.local import AnyDensity, LocalNormal

_NO_PRIOR = 1e6  # an sd


class Contribution(NamedTuple):
    """What one density says of its shared coordinates and then of some effects, without the prior of the first."""

    places: Int[np.ndarray, " shared"]  # of its shared coordinates, among all that are
    coordinates: Int[np.ndarray, " coupled"]  # in its own vector
    values: Float[np.ndarray, " coupled"]
    gradient: Float[np.ndarray, " coupled"]
    precision: Float[np.ndarray, "coupled coupled"]
    spreads: list[HierarchyScale]  # those that are shared, in its own coordinates

    @classmethod
    def of(
        cls,
        local: LocalNormal[AnyDensity],
        places: Int[np.ndarray, " shared"],
        shared: Int[np.ndarray, " shared"],
        spreads: list[HierarchyScale],
    ) -> "Contribution":
        free = local.under(local.density.prior, local.stand_in.rescaled(shared, _NO_PRIOR))
        coupled = np.concatenate([shared, *(np.setdiff1d(spread.effects, shared) for spread in spreads)])
        own, precision = np.setdiff1d(np.arange(len(local.vector)), coupled), free.precision
        through = precision[np.ix_(coupled, own)] @ (root := laplace.covariance_root(precision[np.ix_(own, own)]))
        gradient = free.gradient[coupled] - through @ (free.gradient[own] @ root)
        remaining = precision[np.ix_(coupled, coupled)] - through @ through.T
        return cls(places, coupled, local.vector[coupled], gradient, remaining, spreads)

    def silent_on(self, coordinates: Int[np.ndarray, " some"]) -> "Contribution":
        """Saying nothing of those."""
        heeded = ~np.isin(self.coordinates, coordinates)
        return self._replace(gradient=self.gradient * heeded, precision=self.precision * np.outer(heeded, heeded))


class JointNormal(NamedTuple):
    """A normal of the shared coordinates, each with a standard normal prior, and then of each part's effects."""

    parts: Sequence[Contribution]
    indices: list[Int[np.ndarray, " coupled"]]  # of each part's coordinates here
    values: Float[np.ndarray, " all"]
    step: Float[np.ndarray, " all"]  # Newton's, with each spread held
    root: Float[np.ndarray, "all all"]
    spreads: list[HierarchyScale]

    @classmethod
    def of(cls, parts: Sequence[Contribution], scores: Float[np.ndarray, " shared"]) -> "JointNormal":
        ends = len(scores) + np.cumsum([0, *(len(part.coordinates) - len(part.places) for part in parts)])
        indices = [np.r_[part.places, ends[i] : ends[i + 1]] for i, part in enumerate(parts)]
        values, diagonal = np.pad(scores, (0, ends[-1] - len(scores))), np.arange(ends[-1]) < len(scores)
        gradient, precision, spreads = values.copy(), np.diag(diagonal.astype(float)), dict[int, HierarchyScale]()
        for part, index in zip(parts, indices, strict=True):
            values[index], here = part.values, dict(zip(part.coordinates.tolist(), index.tolist(), strict=True))
            gradient[index] += part.gradient
            precision[np.ix_(index, index)] += part.precision
            for spread in part.spreads:
                place, effects = here[int(spread.coordinate)], [here[own] for own in spread.effects.tolist()]
                earlier = spreads[place].effects.tolist() if place in spreads else []
                spreads[place] = HierarchyScale(np.array(place), np.unique(earlier + effects), spread.log_values)
        held = list(spreads)
        precision[held, :], precision[:, held], gradient[held] = 0, 0, 0
        precision[held, held] = PINNED**-2
        root = laplace.covariance_root(precision)
        return cls(parts, indices, values, -root @ (gradient @ root), root, list(spreads.values()))

    def next_scores(self, count: int) -> tuple[Float[np.ndarray, " shared"], float]:
        """Of the first so many coordinates; and how far they are from the present ones, in standard errors."""
        centre = self.values + self.step
        scores = centre.copy()
        distances = [float(np.linalg.norm(np.linalg.lstsq(self.root[:count], self.step[:count])[0]))]
        for spread in self.spreads:
            own, present = spread.effects, self.values[spread.coordinate]
            marginal = Marginal.of(spread, present, EffectsPosterior(centre[own], self.root[own] @ self.root[own].T))
            scores[spread.coordinate], distance = marginal.next_score()
            scores[own] /= np.exp(spread.log_ratio(scores[spread.coordinate], present))
            distances.append(distance)
        return scores[:count], max(distances)

    def drawn(self, normal: Float[np.ndarray, "all draws"], generator: np.random.Generator) -> list[Coupled]:
        """For each part, from those standard normal scores."""
        steps = hierarchy.with_spreads_drawn(self.spreads, self.values, self.root, self.root @ normal, generator)
        acting, true = (self.values[:, None] + own for own in steps)
        each = zip(self.parts, self.indices, strict=True)
        return [Coupled(part.coordinates, acting[own], true[own], stream) for stream, (part, own) in enumerate(each, 1)]

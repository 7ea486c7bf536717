"""The spread of a hierarchy, integrated over and not optimised.

Its effects are terms of unit scale, which the spread multiplies. The joint mode of the two says little of either:
small effects and a vast spread would always win. So the normal holds each spread still, at the mean of its own
marginal posterior, which `evidence` gives for every value at once. Draws then take a spread from that marginal, and
effects to suit it. This is a nested Laplace approximation (Rue, Martino and Chopin 2009), about one point.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.infer.density import SCORES, HierarchyScale
from seirjax.infer.evidence import EffectsPosterior

PINNED = 1e-4
"""The sd of a normal score that is held still."""

_MOST_LOG_MOVE = 1.5  # of a spread at a time: its evidence is worked out from the likelihood's present curvature
_LEAST_LEARNED = 1e-9  # of an effect's variance


class Marginal(NamedTuple):
    """Of a spread. The effects are given along the axes of their covariance."""

    spread: HierarchyScale
    present: float
    chances: Float[np.ndarray, " grid"]
    axes: Float[np.ndarray, "effects effects"]
    means: Float[np.ndarray, " effects"]
    variances: Float[np.ndarray, " effects"]

    @classmethod
    def of(cls, spread: HierarchyScale, present: float, effects: EffectsPosterior) -> "Marginal":
        """From the effects' posterior while the spread is held at its `present` score."""
        variances, axes = np.linalg.eigh(effects.covariance)
        found = cls(spread, present, SCORES, axes, axes.T @ effects.mean, np.clip(variances, 0, 1 - _LEAST_LEARNED))
        log_ratios = spread.log_ratio(SCORES, present)
        added, gain = found._precisions(log_ratios)
        logs = -len(axes) * log_ratios - 0.5 * np.sum(np.log(gain) + added * found.means**2 / gain, 1) - SCORES**2 / 2
        chances = np.exp(logs - logs.max())
        return found._replace(chances=chances / chances.sum())

    def _precisions(self, log_ratios: Float[np.ndarray, " values"]) -> tuple[Float[np.ndarray, "values effects"], ...]:
        """What another spread adds to each effect's precision, and that precision over the present one."""
        added = np.expm1(-2 * log_ratios)[:, None]
        return added, 1 + added * self.variances

    def next_score(self) -> tuple[float, float]:
        """Where to hold the spread, and how far that is from the present score in its own sds."""
        mean = self.chances @ SCORES
        sd = max(np.sqrt(self.chances @ (SCORES - mean) ** 2), SCORES[1] - SCORES[0])
        near = SCORES[np.abs(self.spread.log_ratio(SCORES, self.present)) <= _MOST_LOG_MOVE]
        score = float(np.clip(mean, near.min(initial=self.present), near.max(initial=self.present)))
        return score, abs(mean - self.present) / sd

    def drawn(
        self, held: Float[np.ndarray, "effects draws"], generator: np.random.Generator
    ) -> tuple[Float[np.ndarray, " draws"], Float[np.ndarray, "effects draws"]]:
        """A score for each draw of the effects, and those draws under it, still in units of the present spread.

        The first draw is the centre, and stays.
        """
        count = held.shape[1]
        levels = generator.permutation((np.arange(count - 1) + 0.5) / (count - 1))
        scores = np.append(self.present, np.interp(levels, self.chances.cumsum() - self.chances / 2, SCORES))
        gain = self._precisions(self.spread.log_ratio(scores, self.present))[1].T
        means = self.means[:, None]
        return scores, self.axes @ (means / gain + (self.axes.T @ held - means) / np.sqrt(gain))


class Coupled(NamedTuple):
    """Draws of some coordinates that no one normal gives. All else follows them."""

    coordinates: Int[np.ndarray, " coupled"]
    acting: Float[np.ndarray, "coupled draws"]  # as they act on the data, with every spread held
    values: Float[np.ndarray, "coupled draws"]  # as they are
    stream: int  # of random numbers for all else, so that it is independent of that in other densities


def following(
    root: Float[np.ndarray, "size axes"], chosen: Int[np.ndarray, " chosen"], moves: Float[np.ndarray, "chosen draws"]
) -> Float[np.ndarray, "size draws"]:
    """How all coordinates of a normal move with some of them: their regression on those."""
    return root @ (root[chosen].T @ np.linalg.solve(root[chosen] @ root[chosen].T, moves))


def with_spreads_drawn(
    spreads: list[HierarchyScale],
    centre: Float[np.ndarray, " size"],
    root: Float[np.ndarray, "size size"],
    steps: Float[np.ndarray, "size draws"],
    generator: np.random.Generator,
) -> tuple[Float[np.ndarray, "size draws"], Float[np.ndarray, "size draws"]]:
    """From `steps` of the normal that holds the spreads: the steps as they act on the data, and as they are."""
    scores: list[Float[np.ndarray, " draws"]] = []
    for spread in spreads:
        own = spread.effects
        marginal = Marginal.of(
            spread, centre[spread.coordinate], EffectsPosterior(centre[own], root[own] @ root[own].T)
        )
        drawn, effects = marginal.drawn(held := centre[own, None] + steps[own], generator)
        steps, scores = steps + following(root, own, effects - held), [*scores, drawn]
    true = steps.copy() if spreads else steps
    for spread, drawn in zip(spreads, scores, strict=True):
        own, present = spread.effects, centre[spread.coordinate]
        true[own] = (centre[own, None] + steps[own]) / np.exp(spread.log_ratio(drawn, present)) - centre[own, None]
        true[spread.coordinate] = drawn - present
    return steps, true


class Centring(NamedTuple):
    """A sampler's coordinates, in which an effect that the data fix does not move with its spread.

    Each effect is divided by the spread to the power of the share of its variance that the data remove
    (Papaspiliopoulos, Roberts and Skold 2007). That straightens both the funnel of weak data and the ridge of strong.
    """

    spreads: Int[np.ndarray, " spreads"]
    rates: Float[np.ndarray, "size spreads"]  # of each coordinate's log factor, in each spread's score

    @classmethod
    def of(
        cls, spreads: list[HierarchyScale], centre: Float[np.ndarray, " size"], root: Float[np.ndarray, "size size"]
    ) -> "Centring":
        """`root` is that of the normal which holds the spreads."""
        rates, step = np.zeros((len(centre), len(spreads))), SCORES[1] - SCORES[0]
        for column, spread in enumerate(spreads):
            present = centre[spread.coordinate]
            slope = spread.log_ratio(present + step, present - step) / (2 * step)
            rates[spread.effects, column] = slope * np.clip(1 - np.sum(root[spread.effects] ** 2, 1), 0, 1)
        return cls(np.array([spread.coordinate for spread in spreads], int), rates)

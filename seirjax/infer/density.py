"""What inference asks of a posterior.

A vector maps to as many `terms`, which are independent under the prior, and to a `misfit`:

    log density = the sum of the terms' log priors - misfit.

The data are rows of some series. The likelihood of each row has a linear predictor, as in a generalised linear model,
and one more for its noise, which it shares with its series or with its stratum of that.
"""

import math
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray
from seirjax.machine.programs import exportable

SCORES = np.linspace(-6, 6, 241)
"""A grid for the normal score of a spread under its prior."""


DEGREES_OF_FREEDOM = 4  # of a heavy-tailed term: sudden changes happen, and the variance is still finite
STUDENT_SD = (DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)) ** 0.5  # at a scale of 1

_NORMAL_CONSTANT = -0.5 * math.log(2 * math.pi)
_STUDENT_CONSTANT = (
    math.lgamma((DEGREES_OF_FREEDOM + 1) / 2)
    - math.lgamma(DEGREES_OF_FREEDOM / 2)
    - 0.5 * math.log(DEGREES_OF_FREEDOM * math.pi)
)

Vector = Float[AnyArray, " size"]
Terms = Int[np.ndarray, " chosen"] | slice


class Prior(NamedTuple):
    """Independent terms, each normal or Student's t."""

    mean: Float[np.ndarray, " terms"]
    scale: Float[np.ndarray, " terms"]
    is_heavy: Bool[np.ndarray, " terms"]

    @classmethod
    def normal(cls, scale: Float[np.ndarray, " terms"]) -> "Prior":
        return cls(np.zeros(len(scale)), scale, np.zeros(len(scale), bool))

    def log_prob(self, terms: Float[AnyArray, " terms"]) -> Float[Array, ""]:
        squares = ((terms - self.mean) / self.scale) ** 2
        student = _STUDENT_CONSTANT - (DEGREES_OF_FREEDOM + 1) / 2 * jnp.log1p(squares / DEGREES_OF_FREEDOM)
        return jnp.sum(jnp.where(self.is_heavy, student, _NORMAL_CONSTANT - squares / 2) - jnp.log(self.scale))

    def select(self, terms: Terms) -> "Prior":
        return Prior(self.mean[terms], self.scale[terms], self.is_heavy[terms])

    def changed(self, terms: Terms, prior: "Prior") -> "Prior":
        mean, scale, is_heavy = self.mean.copy(), self.scale.copy(), self.is_heavy.copy()
        mean[terms], scale[terms], is_heavy[terms] = prior.mean, prior.scale, prior.is_heavy
        return Prior(mean, scale, is_heavy)

    def rescaled(self, terms: Terms, scale: float | Float[np.ndarray, " chosen"]) -> "Prior":
        own = self.select(terms)
        return self.changed(terms, Prior(own.mean, np.broadcast_to(scale, own.scale.shape), own.is_heavy))


@exportable
class Evaluation(NamedTuple):
    """At one vector. As a Jacobian, each has a further last axis."""

    misfit: Float[np.ndarray, "*slopes"]  # infinite where there is no likelihood
    terms: Float[np.ndarray, " terms *slopes"]
    predictors: Float[np.ndarray, "series rows *slopes"]
    noise: Float[np.ndarray, " noises *slopes"]


@exportable
class Linearisation(NamedTuple):
    values: Evaluation
    jacobians: Evaluation  # that of the predictors has only the columns in `reach`
    reach: Int[np.ndarray, " reach"]  # the coordinates that move the predictors: in a long series, about half
    information: Float[np.ndarray, "series rows"]  # Fisher's, of each row on its predictor; 0 if it is not used
    information_slopes: Float[np.ndarray, "series rows"]  # in its noise
    noise_of: Int[np.ndarray, "series rows"]
    log_likelihoods: Float[np.ndarray, "series rows"]  # used or not
    outputs: dict[str, Float[np.ndarray, "..."]]  # whatever else is to be reported, which inference only carries
    output_jacobians: dict[str, Float[np.ndarray, "... size"]]

    def predictor_moves(
        self, series: int, rows: Terms | Bool[np.ndarray, " all"], steps: Float[np.ndarray, "size steps"]
    ) -> Float[np.ndarray, "rows steps"]:
        """Of those rows, along each step of the vector."""
        return self.jacobians.predictors[series, rows] @ steps[self.reach]

    def curvature(self, weights: Float[np.ndarray, "series rows"]) -> Float[np.ndarray, "size size"]:
        """J' diag(weights) J, for the Jacobian J of the predictors."""
        used, size = weights > 0, len(self.jacobians.misfit)
        rows, product = self.jacobians.predictors[used], np.zeros((size, size))
        rows *= np.sqrt(weights[used])[:, None]
        product[np.ix_(self.reach, self.reach)] = rows.T @ rows
        return product


class HierarchyScale(NamedTuple):
    """The sd of a hierarchy. It and its effects are coordinates, and each is its own term."""

    coordinate: Int[np.ndarray, ""]
    effects: Int[np.ndarray, " effects"]
    log_values: Float[np.ndarray, " grid"]  # at `SCORES`

    def log_ratio(self, scores: Float[np.ndarray, "*any"] | float, present: float) -> Float[np.ndarray, "*any"]:
        """Of the spread at those scores to that at the present one."""
        return np.asarray(np.interp(scores, SCORES, self.log_values) - np.interp(present, SCORES, self.log_values))


class Density(Protocol):
    """A pytree, so that another of the same shapes reuses the compiled programs."""

    @property
    def prior(self) -> Prior: ...

    @property
    def spreads(self) -> list[HierarchyScale]:
        """On the host: those of its hierarchies."""

    def with_prior(self, prior: Prior) -> Self: ...

    def evaluate(self, vector: Vector) -> Evaluation:
        """Traced."""

    def linearise(self, vector: Vector, *, complete: bool) -> Linearisation:
        """On the host. Unless it is `complete`, some outputs may lack their Jacobians."""

    def rough_residuals(
        self, predictors: Float[np.ndarray, "series rows"]
    ) -> tuple[Float[np.ndarray, "series rows"], Float[np.ndarray, "series rows"]]:
        """Residuals that stay near linear far from the data, and their slopes in the predictors."""

"""The coordinates in which a sampler moves, where a posterior is as near to a standard normal as can be foreseen."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray
from seirjax.infer.hierarchy import Centring


class Ridge(NamedTuple):
    """The shear that `infer.ridge` finds, in units of its process's length. With no points, it is straight."""

    along: Float[np.ndarray, "directions size"]  # from a step to its place
    places: Float[np.ndarray, "points directions"]
    weights: Float[np.ndarray, "points size"]

    @classmethod
    def straight(cls, size: int) -> "Ridge":
        return cls(np.zeros((0, size)), np.zeros((0, 0)), np.zeros((0, size)))

    def padded(self, points: int) -> "Ridge":
        """With more that have no weight, so that one program serves however many the survey found."""
        more = ((0, points - len(self.places)), (0, 0))
        return Ridge(self.along, np.pad(self.places, more), np.pad(self.weights, more))

    def shift(self, step: Float[Array, " size"]) -> Float[Array, " size"]:
        """Traced: what the ridge's bend adds to that step from the mode."""
        apart = jnp.dot(self.along, step) - self.places
        return jnp.exp(-jnp.sum(apart**2, -1) / 2) @ self.weights


class Coordinates(NamedTuple):
    """A position u is the point centre + root u, with its effects scaled by their spreads, and then bent."""

    centre: Float[np.ndarray, " size"]
    root: Float[np.ndarray, "size size"]
    centring: Centring
    ridge: Ridge

    @property
    def is_bent(self) -> bool:
        return bool(len(self.ridge.places))

    def vector_at(self, position: Float[AnyArray, " size"]) -> tuple[Float[Array, " size"], Float[Array, ""]]:
        """Traced. And the log of the Jacobian, but for a constant."""
        step = jnp.dot(self.root, position)
        vector, log_factors = step + self.centre, jnp.zeros(0)
        if len(self.centring.spreads):
            log_factors = -jnp.dot(self.centring.rates, step[self.centring.spreads])
            vector *= jnp.exp(log_factors)
        return vector + self.ridge.shift(vector - self.centre) if self.is_bent else vector, log_factors.sum()

"""The optimiser and the sampler, compiled for a density."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from seirjax.arrays import AnyArray
from seirjax.infer import descent, nuts
from seirjax.infer.density import Density, Vector
from seirjax.infer.hierarchy import Centring
from seirjax.machine.programs import Program
from seirjax.native.engines import Once

USUAL_TOLERANCE = 0.02  # standard errors from the optimum: near enough to compare losses


def loss(density: Density, vector: Vector, tilt: Float[AnyArray, " noises"] | float = 0.0) -> Float[Array, ""]:
    """With no tilt, minus the log density. Every algorithm here sees a density through this."""
    found = density.evaluate(vector)
    return found.misfit - density.prior.log_prob(found.terms) + jnp.sum(tilt * found.noise)


@Once
def descend(
    density: Density,
    tilt: Float[AnyArray, " noises"],
    start: Vector,
    whitener: Float[AnyArray, "size size"],
    tolerance: Float[AnyArray, ""],
    most_evaluations: Int[AnyArray, ""],
) -> dict[str, Array]:
    """The fields of a `Descent`."""
    return descent.descend(
        lambda vector: loss(density, vector, tilt), start, whitener, tolerance, most_evaluations
    )._asdict()


@Program
def sample(
    density: Density,
    centre: Vector,
    root: Float[AnyArray, "size size"],
    centring: Centring,
    ridge: nuts.Ridge,
    state: nuts.State,
    seed: UInt32[AnyArray, ""],
    warming: Bool[AnyArray, " draws"],
) -> tuple[nuts.State, nuts.Chain]:
    def log_factors(point: Float[AnyArray, "*draws size"]) -> Float[AnyArray, "*draws size"]:
        return (centre - point)[..., centring.spreads] @ centring.rates.T

    def vector_at(point: Float[AnyArray, "*draws size"]) -> Float[Array, "*draws size"]:
        scaled = point * jnp.exp(log_factors(point))
        return scaled + ridge.shift(scaled - centre)

    def log_density(point: Float[Array, " size"]) -> Float[Array, ""]:
        return log_factors(point).sum() - loss(density, vector_at(point))

    acceptance = nuts.ON_A_RIDGE if len(ridge.places) else nuts.TARGET_ACCEPTANCE
    state, chain = nuts.advance(log_density, centre, root, state, seed, warming, acceptance)
    return state, chain._replace(vectors=cast(np.ndarray, vector_at(chain.vectors)))

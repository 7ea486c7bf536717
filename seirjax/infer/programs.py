"""The optimiser and the samplers, compiled for a density."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from seirjax.arrays import AnyArray
from seirjax.infer import descent, nuts
from seirjax.infer.chains import Chain
from seirjax.infer.coordinates import Coordinates
from seirjax.infer.density import Density, Vector
from seirjax.machine.programs import Program
from seirjax.native.engines import ForEach, Once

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
    return descent.descend(lambda vector: loss(density, vector, tilt), start, whitener, tolerance, most_evaluations)


def _log_density(
    density: Density, coordinates: Coordinates, position: Vector
) -> tuple[Float[Array, ""], Float[Array, " size"]]:
    """At a sampler's position; and the vector there."""
    vector, log_jacobian = coordinates.vector_at(position)
    return log_jacobian - loss(density, vector), vector


@Program
def sample(
    density: Density,
    coordinates: Coordinates,
    state: nuts.NutsState,
    seed: UInt32[AnyArray, ""],
    warming: Bool[AnyArray, " draws"],
) -> tuple[nuts.NutsState, Chain]:
    """A stretch of one chain of NUTS."""
    acceptance = nuts.ON_A_RIDGE if coordinates.is_bent else nuts.TARGET_ACCEPTANCE
    state, positions, divergent = nuts.advance(
        lambda position: _log_density(density, coordinates, position)[0], state, seed, warming, acceptance
    )
    return state, Chain(*cast(list[np.ndarray], [jax.vmap(coordinates.vector_at)(positions)[0], divergent]))


@ForEach
def leapfrog(own: dict[str, Array], density: Density, coordinates: Coordinates) -> dict[str, Array]:
    """One step of one chain of Hamiltonian Monte Carlo. `slope` is that of the log density.

    A chain whose energy has passed its `most_energy` has diverged, and waits at the centre: further out, a solver or a
    search for an equilibrium could hold up all the others.
    """
    step, momentum = own["step"], own["momentum"] + own["step"] / 2 * own["slope"]
    position = jnp.where(own["diverged"], 0, own["position"] + step * momentum)
    (value, vector), slope = jax.value_and_grad(partial(_log_density, density, coordinates), has_aux=True)(position)
    momentum += step / 2 * slope
    diverged = own["diverged"] | ~(momentum @ momentum / 2 - value < own["most_energy"])
    moved = {"position": position, "vector": vector, "log_density": value, "slope": slope}
    return moved | {"momentum": momentum, "diverged": diverged}

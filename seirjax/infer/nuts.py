"""blackjax's No-U-Turn sampler (Hoffman and Gelman 2014), in coordinates that leave only its step size to tune."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, UInt32

from seirjax.arrays import AnyArray
from seirjax.machine.programs import exportable

TARGET_ACCEPTANCE = 0.9  # above Stan's 0.8, as the scale is never adapted
ON_A_RIDGE = 0.98  # as its width changes along it
_FIRST_STEP = 0.3  # standard errors
_MOST_DOUBLINGS = 8  # 256 steps cross a whitened posterior many times over
_START_SPREAD = 0.5  # standard errors: chains must start apart for R-hat to mean anything

Carry = tuple[PyTree[Array], PyTree[Array]]
"""blackjax's state of the chain, and of the step size's dual averaging."""


@exportable
class NutsState(NamedTuple):
    """Between two stretches of a chain."""

    position: Float[AnyArray, " size"]
    tuning: Float[AnyArray, " 5"]  # the numbers of the dual averaging; all 0 before it has begun


def first_state(size: int, generator: np.random.Generator) -> NutsState:
    return NutsState(_START_SPREAD * generator.standard_normal(size), np.zeros(5))


def advance(
    log_density: Callable[[Float[Array, " size"]], Float[Array, ""]],
    state: NutsState,
    seed: UInt32[AnyArray, ""],
    warming: Bool[AnyArray, " draws"],
    acceptance: float,
) -> tuple[NutsState, Float[Array, "draws size"], Bool[Array, " draws"]]:
    """With each draw's position, and whether it diverged.

    Warm-up shares one loop with sampling, so the model is compiled once.
    """
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def defined(position: Float[Array, " size"]) -> Float[Array, ""]:
        return jnp.where(jnp.isnan(value := log_density(position)), -jnp.inf, value)

    kernel, unit_mass = blackjax.nuts.build_kernel(), jnp.ones_like(state.position)
    begin_tuning, tune, tuned_step = dual_averaging_adaptation(acceptance)
    fresh = begin_tuning(_FIRST_STEP)

    def draw(carry: Carry, inputs: tuple[Array, Bool[Array, ""]]) -> tuple[Carry, tuple[Array, Array]]:
        (point, numbers), (key, is_warming) = carry, inputs
        tuning = type(fresh)(*numbers)
        step_size = jnp.where(is_warming, jnp.exp(tuning.log_step_size), tuned_step(tuning))
        point, info = kernel(key, point, defined, step_size, unit_mass, _MOST_DOUBLINGS)
        numbers = jnp.where(is_warming, jnp.array(tune(tuning, info.acceptance_rate)), numbers)
        return (point, numbers), (point.position, info.is_divergent)

    start = blackjax.nuts.init(state.position, defined), jnp.where(state.tuning.any(), state.tuning, jnp.array(fresh))
    keys = jax.random.split(jax.random.key(seed), len(warming))
    (point, numbers), (positions, divergent) = jax.lax.scan(draw, start, (keys, jnp.asarray(warming)))
    return NutsState(point.position, numbers), positions, divergent

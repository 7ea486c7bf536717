"""blackjax's No-U-Turn sampler (Hoffman and Gelman 2014), started and scaled from the optimum, and its diagnostics."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, UInt32
from scipy import special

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
class State(NamedTuple):
    """Between two stretches of a chain."""

    position: Float[AnyArray, " size"]
    tuning: Float[AnyArray, " 5"]  # the numbers of the dual averaging; all 0 before it has begun


@exportable
class Chain(NamedTuple):
    vectors: Float[np.ndarray, "*chains draws size"]
    divergent: Bool[np.ndarray, "*chains draws"]


class Ridge(NamedTuple):
    """The shear that `infer.ridge` finds, in units of its process's length. With no points, it is straight."""

    along: Float[np.ndarray, "directions size"]  # from a step to its place
    places: Float[np.ndarray, "points directions"]
    weights: Float[np.ndarray, "points size"]

    @classmethod
    def straight(cls, size: int) -> "Ridge":
        return cls(np.zeros((0, size)), np.zeros((0, 0)), np.zeros((0, size)))

    def shift(self, steps: Float[AnyArray, "*draws size"]) -> Float[Array, "*draws size"]:
        """Traced: what the ridge's bend adds to those steps from the mode."""
        apart = (jnp.asarray(steps) @ self.along.T)[..., None, :] - self.places
        return jnp.exp(-jnp.sum(apart**2, -1) / 2) @ self.weights


def first_state(size: int, generator: np.random.Generator) -> State:
    return State(_START_SPREAD * generator.standard_normal(size), np.zeros(5))


def advance(
    log_density: Callable[[Float[Array, " size"]], Float[Array, ""]],
    centre: Float[AnyArray, " size"],
    root: Float[AnyArray, "size size"],
    state: State,
    seed: UInt32[AnyArray, ""],
    warming: Bool[AnyArray, " draws"],
    acceptance: float,
) -> tuple[State, Chain]:
    """Sample u, where the vector is centre + root u.

    That whitening stands in for a mass matrix, so warm-up need only tune the step size. It shares one
    loop with sampling, so the model is compiled once.
    """
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def whitened(position: Float[Array, " size"]) -> Float[Array, ""]:
        value = log_density(jnp.add(centre, jnp.sum(root * position, 1)))
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    kernel, unit_mass = blackjax.nuts.build_kernel(), jnp.ones_like(centre)
    begin_tuning, tune, tuned_step = dual_averaging_adaptation(acceptance)
    fresh = begin_tuning(_FIRST_STEP)

    def draw(carry: Carry, inputs: tuple[Array, Bool[Array, ""]]) -> tuple[Carry, tuple[Array, Array]]:
        (point, numbers), (key, is_warming) = carry, inputs
        tuning = type(fresh)(*numbers)
        step_size = jnp.where(is_warming, jnp.exp(tuning.log_step_size), tuned_step(tuning))
        point, info = kernel(key, point, whitened, step_size, unit_mass, _MOST_DOUBLINGS)
        numbers = jnp.where(is_warming, jnp.array(tune(tuning, info.acceptance_rate)), numbers)
        return (point, numbers), (point.position, info.is_divergent)

    start = blackjax.nuts.init(state.position, whitened), jnp.where(state.tuning.any(), state.tuning, jnp.array(fresh))
    keys = jax.random.split(jax.random.key(seed), len(warming))
    (point, numbers), (positions, divergent) = jax.lax.scan(draw, start, (keys, jnp.asarray(warming)))
    return State(point.position, numbers), Chain(*cast(list[np.ndarray], [centre + positions @ root.T, divergent]))


def diagnose(
    draws: Float[np.ndarray, "chains draws size"],
) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, " size"]]:
    """Rank-normalised split R-hat and bulk effective size (Vehtari et al. 2021).

    Of n draws, the one of rank r (from 1) is replaced by the normal score of (r - 3/8) / (n + 1/4).
    """
    chains, length, _ = draws.shape
    ranks_from_0 = draws.reshape(chains * length, -1).argsort(0).argsort(0)
    scores = special.ndtri((ranks_from_0 + 5 / 8) / (chains * length + 1 / 4)).reshape(draws.shape)
    halves = scores[:, : length // 2 * 2].reshape(2 * chains, length // 2, -1)
    rhat, size = _diagnose(halves)
    return np.asarray(rhat), np.asarray(size)


@jax.jit
def _diagnose(halves: Float[Array, "halves draws size"]) -> tuple[Float[Array, " size"], Float[Array, " size"]]:
    from blackjax import diagnostics

    return diagnostics.potential_scale_reduction(halves), diagnostics.effective_sample_size(halves)

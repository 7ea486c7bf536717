"""optax's L-BFGS (Liu and Nocedal 1989) in whitened coordinates, x = start + W u, where W W' is about the covariance.

There a unit step is about right, and the gradient's length is the distance to the optimum in standard errors. A step s
along the direction d is accepted by Armijo's rule, f(u + s d) <= f(u) + c s g'd, and is otherwise cut.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from seirjax.arrays import AnyArray, Scalar

_MEMORY = 10  # past steps kept; whitening leaves few directions to learn
_ARMIJO = 1e-4  # c: the usual choice (Nocedal and Wright 2006)
_ROUNDING = 1e-7  # a rise in the loss this small is noise
_CUT = 3  # a rejected step is divided by this
_LONGEST_STEP = 50  # standard errors; further out the model may not even be solvable
_SHORTEST_STEP = 1e-9  # of the direction's length: the line search has failed

Tree = TypeVar("Tree")


class Descent(NamedTuple):
    vector: Float[np.ndarray, " size"]
    loss: float
    evaluations: int


class _Iterate(NamedTuple):
    position: Float[Array, " size"]
    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    direction: Float[Array, " size"]
    step: Float[Array, ""]
    memory: PyTree[Array]
    evaluations: Int[Array, ""]


def _choose(condition: Bool[Array, ""], yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def descend(
    loss: Callable[[Float[Array, " size"]], Float[Array, ""]],
    start: Float[AnyArray, " size"],
    whitener: Float[AnyArray, "size size"],
    tolerance: Scalar,
    most_evaluations: int | Int[AnyArray, ""],
) -> dict[str, Array]:
    """Go downhill until the whitened gradient is within `tolerance`. Points where anything is not finite are rejected.

    It returns the fields of a `Descent`.
    The backtracking shares its one call of the loss with the main loop. optax's own line search holds
    further copies, each of which must be traced and compiled.
    """
    import optax

    def unwhitened(position: Float[Array, " size"]) -> Float[Array, " size"]:
        return jnp.add(start, jnp.sum(whitener * position, 1))

    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY, scale_init_precond=False)
    evaluate = jax.value_and_grad(lambda position: loss(unwhitened(position)))
    origin = jnp.zeros_like(start)
    empty = lbfgs.init(origin)

    def attempt(now: _Iterate) -> _Iterate:
        position = now.position + now.step * now.direction
        value, gradient = evaluate(position)
        low_enough = now.value + _ARMIJO * now.step * jnp.vdot(now.gradient, now.direction) + _ROUNDING
        accepted = (value <= low_enough) & jnp.isfinite(value) & jnp.isfinite(gradient).all()
        uphill, memory = lbfgs.update(gradient, now.memory, position)
        # Where the loss curves the wrong way, the memory would mislead: forget it, and follow the gradient.
        convex = jnp.vdot(gradient - now.gradient, now.direction) >= 0
        uphill, memory = _choose(convex & (jnp.vdot(uphill, gradient) > 0), (uphill, memory), (gradient, empty))
        step = jnp.minimum(1, _LONGEST_STEP / jnp.linalg.norm(uphill))
        moved = _Iterate(position, value, gradient, -uphill, step, memory, now.evaluations)
        return _choose(accepted, moved, now._replace(step=now.step / _CUT))._replace(evaluations=now.evaluations + 1)

    def unfinished(now: _Iterate) -> Bool[Array, ""]:
        far = jnp.linalg.norm(now.gradient) > tolerance
        return far & (now.step > _SHORTEST_STEP) & (now.evaluations < most_evaluations)

    # With no direction and an infinite value, the first attempt evaluates the start and accepts it.
    first = _Iterate(
        position=origin,
        value=jnp.inf + origin[0],
        gradient=origin + 1e3,
        direction=origin,
        step=1 + origin[0],
        memory=empty,
        evaluations=jnp.zeros((), int),
    )
    last = jax.lax.while_loop(unfinished, attempt, first)
    return {"vector": unwhitened(last.position), "loss": last.value, "evaluations": last.evaluations}

"""optax's L-BFGS in whitened coordinates, where a unit step is about right and the gradient is in standard errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

_ROUNDING = 1e-7  # a rise in the loss this small is noise


class _Carry(NamedTuple):
    position: Any
    value: Any
    gradient: Any
    direction: Any
    step: Any
    memory: Any
    evaluations: Any


def descend(loss: Callable[[Any], Any], start: Any, whitener: Any, tolerance: Any, most: Any) -> tuple[Any, Any, Any]:
    """The point reached, its loss, and the evaluations used. Points where anything is not finite are rejected.

    The backtracking shares its one call of the loss with the main loop. optax's own line search holds
    further copies, each of which must be traced and compiled.
    """
    import optax

    lbfgs = optax.scale_by_lbfgs(memory_size=10, scale_init_precond=False)
    evaluate = jax.value_and_grad(lambda position: loss(start + jnp.sum(whitener * position, 1)))
    origin = jnp.zeros_like(start)
    empty = lbfgs.init(origin)

    def choose(condition: Any, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    def attempt(now: _Carry) -> _Carry:
        position = now.position + now.step * now.direction
        value, gradient = evaluate(position)
        enough = now.value + 1e-4 * now.step * jnp.vdot(now.gradient, now.direction) + _ROUNDING
        accepted = (value <= enough) & jnp.isfinite(value) & jnp.isfinite(gradient).all()
        uphill, memory = lbfgs.update(gradient, now.memory, position)
        curved = jnp.vdot(gradient - now.gradient, now.direction) >= 0
        uphill, memory = choose(curved & (jnp.vdot(uphill, gradient) > 0), (uphill, memory), (gradient, empty))
        moved = _Carry(position, value, gradient, -uphill, jnp.minimum(1, 50 / jnp.linalg.norm(uphill)), memory, 0)
        return choose(accepted, moved, now._replace(step=now.step / 3))._replace(evaluations=now.evaluations + 1)

    def unfinished(now: _Carry) -> Any:
        return (jnp.linalg.norm(now.gradient) > tolerance) & (now.step > 1e-9) & (now.evaluations < most)

    first = _Carry(origin, jnp.inf + origin[0], origin + 1e3, origin, 1 + origin[0], empty, jnp.zeros((), int))
    last = jax.lax.while_loop(unfinished, attempt, first)
    return start + jnp.sum(whitener * last.position, 1), last.value, last.evaluations

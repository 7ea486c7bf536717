"""Time as a row of cells, which end at every output time and at every jump."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Cells(NamedTuple):
    nodes: Any
    positions: Any  # where each output time stands among the nodes
    is_output: Any


def cut(times: Any, jumps: Any) -> Cells:
    """A jump outside the span, or on another node, makes a cell of no length, so shapes never vary."""
    if not len(jumps):
        return Cells(jnp.asarray(times), np.arange(len(times)), np.ones(len(times), bool))
    nodes = jnp.concatenate([times, jnp.clip(jumps, times[0], times[-1])])
    order = jnp.argsort(nodes, stable=True)
    return Cells(nodes[order], jnp.argsort(order)[: len(times)], order < len(times))


def margin(t: Any) -> Any:
    return 4 * jnp.finfo(jnp.result_type(t)).eps * jnp.maximum(1, jnp.abs(jax.lax.stop_gradient(t)))


def inside(field: Callable[[Any, Any], Any], t0: Any, t1: Any) -> Callable[[Any, Any], Any]:
    """The field as it is within the cell, even at its ends, where a jump would show the other side."""

    def confined(t: Any, y: Any) -> Any:
        within = jnp.minimum(jnp.maximum(t, t0 + margin(t0)), t1 - margin(t1))
        return field(jax.lax.stop_gradient(within) + (t - jax.lax.stop_gradient(t)), y)

    return confined

"""The one time loop behind simulations, fits and ensembles."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from seirjax.models.system import State, System
from seirjax.solve import cells, switching
from seirjax.solve.method import Method

Visit = Callable[[Any, Any, Any, State, State], tuple[Any, Any]]
"""(memory, time, is an output time, state, flows counted in the cell) -> (memory, what to store)."""

Fold = Callable[[Callable[[Any, Any], Any], Any, Any], Any]
"""(step, first carry, inputs) -> the last carry."""


class Sweep(NamedTuple):
    state: State
    memory: Any
    stored: Any
    ok: Any
    cells: cells.Cells
    system: System  # with its triggers' switches as schedules
    switches: list[Any]


class Path(NamedTuple):
    states: State  # at each output time
    counted: State  # between each output time and the next
    at_nodes: State
    sweep: Sweep


def sweep(
    system: System,
    state: State,
    counters: Sequence[str],
    times: Any,
    method: Method,
    visit: Visit,
    memory: Any,
    fold: Fold | None = None,
    advanced: Collection[str] = (),
) -> Sweep:
    """Cross every cell. Counters restart in each, so a small count is never the difference of two large ones.

    A `fold` replaces the scan, and stores nothing. If any compartments are named in `advanced`, only they change.
    """
    from seirjax.solve import steppers

    switches, ok = switching.locate(system, state, times, method) if system.triggers else ([], jnp.array(True))
    system = switching.with_switches(system, switches)
    jumps = system.jumps()
    grid, field = cells.cut(times, jumps), system.field(counters)
    dtype = grid.nodes.dtype
    state = {name: jnp.asarray(people, dtype) for name, people in state.items()}
    zeros = {name: jnp.zeros(system.model.shape, dtype) for name in counters}

    def advance(carry: Any, cell: Any) -> tuple[Any, Any]:
        (state, memory, ok), (t0, t1, is_output) = carry, cell
        local = cells.inside(field, t0, t1) if len(jumps) else field
        if method.adaptive:  # after a failure the remaining cells have no length, so they cost nothing
            y, arrived = steppers.cross(method, local, t0, jnp.where(ok, t1, t0), (state, zeros))
            ok &= arrived
            y = jax.tree.map(lambda new, old: jnp.where(ok, new, old), y, (state, zeros))
        else:
            y, _ = steppers.cross(method, local, t0, t1, (state, zeros))
        if switches:
            y = switching.sensitive(system, switches, field, t0, t1, y)
        memory, stored = visit(memory, t1, is_output, *y)
        return (state | {name: y[0][name] for name in advanced or state}, memory, ok), stored

    inputs = (grid.nodes[:-1], grid.nodes[1:], grid.is_output[1:] if len(jumps) else None)
    if fold:
        (state, memory, ok), stored = fold(lambda *both: advance(*both)[0], (state, memory, ok), inputs), None
    else:
        (state, memory, ok), stored = jax.lax.scan(advance, (state, memory, ok), inputs)
    return Sweep(state, memory, stored, ok, grid, system, switches)


def march(system: System, state: State, counters: Sequence[str], times: Any, method: Method) -> Path:
    """The states at `times`, and the named flows integrated between them."""
    swept = sweep(system, state, counters, times, method, lambda _, t, is_output, *y: (None, y), None)
    later, counted = swept.stored
    at_nodes = {
        name: jnp.concatenate([jnp.asarray(state[name], rest.dtype)[None], rest]) for name, rest in later.items()
    }
    if len(swept.cells.nodes) == len(times):
        return Path(at_nodes, counted, at_nodes, swept)
    interval = jnp.cumsum(swept.cells.is_output[:-1]) - 1
    return Path(
        {name: people[swept.cells.positions] for name, people in at_nodes.items()},
        {name: jax.ops.segment_sum(flow, interval, len(times) - 1) for name, flow in counted.items()},
        at_nodes,
        swept,
    )

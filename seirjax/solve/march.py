"""The time loop behind simulations, fits and every adaptive check. It can be differentiated in reverse."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from seirjax.arrays import AnyArray
from seirjax.models.system import State, System
from seirjax.solve import cells, pieces, switching
from seirjax.solve.method import Method
from seirjax.solve.options import ROSENBROCK
from seirjax.solve.switching import SwitchTimes
from seirjax.transmission import Form

Memory = TypeVar("Memory")
Stored = TypeVar("Stored")

History = dict[str, Float[Array, " times *strata"]]
"""A `State` with a leading axis of time."""


class Cell(NamedTuple):
    """One cell, or with a leading axis, all of them."""

    start: Float[Array, "*cells"]
    end: Float[Array, "*cells"]
    is_output: Bool[AnyArray, "*cells"] | None  # whether it ends at an output time; None if every cell does


Visit = Callable[[Memory, System, Cell, State, State], tuple[Memory, Stored]]
"""(memory, the system, the cell just crossed, the state after it, flows counted in it) -> (memory, what to store)."""


class Sweep(NamedTuple, Generic[Memory, Stored]):
    state: State
    memory: Memory
    stored: Stored  # with a leading axis of cells
    ok: Bool[Array, ""]
    cells: cells.Cells
    system: System  # with its triggers' switches as schedules
    switches: list[SwitchTimes]


class Days(NamedTuple):
    """All of a `SolvedPath` that can be observed."""

    states: History
    counted: History


class SolvedPath(NamedTuple):
    states: History  # at each output time
    counted: History  # between each output time and the next
    at_nodes: History
    sweep: Sweep[None, tuple[History, History]]


def sweep(
    system: System,
    state: State,
    counters: Sequence[str],
    times: Float[AnyArray, " times"],
    method: Method,
    visit: Visit[Memory, Stored],
    memory: Memory,
) -> Sweep[Memory, Stored]:
    """Cross every cell. Counters restart in each, so a small count is never the difference of two large ones."""
    from seirjax.solve import steppers

    switches, ok = switching.locate(system, state, times, method) if system.triggers else ([], jnp.array(True))
    system = switching.with_switches(system, switches)
    jumps = system.jumps()
    grid, throughout = cells.cut(times, jumps), system.field(counters)
    dtype = grid.nodes.dtype
    state = {name: jnp.asarray(people, dtype) for name, people in state.items()}
    zeros = {name: jnp.zeros(system.model.shape, dtype) for name in counters}

    def advance(
        carry: tuple[State, Memory, Array], given: tuple[Cell, list[Form]]
    ) -> tuple[tuple[State, Memory, Array], Stored]:
        (state, memory, ok), (cell, its_pieces) = carry, given
        (t0, t1, _), field = cell, pieces.with_pieces(system, its_pieces).field(counters) if its_pieces else throughout
        # A Rosenbrock step also needs the slope in time, which may change at any day.
        local = cells.inside(field, t0, t1) if len(jumps) or method.name == ROSENBROCK else field
        if method.adaptive:  # after a failure the remaining cells have no length, so they cost nothing
            y, arrived = steppers.cross(method, local, t0, jnp.where(ok, t1, t0), (state, zeros))
            ok &= arrived
            y = jax.tree.map(lambda new, old: jnp.where(ok, new, old), y, (state, zeros))
        else:
            y, _ = steppers.cross(method, local, t0, t1, (state, zeros))
        if switches:
            y = switching.sensitive(system, switches, field, t0, t1, y)
        reached, counted = y
        memory, stored = visit(memory, system, cell, reached, counted)
        return (reached, memory, ok), stored

    every_cell = Cell(grid.nodes[:-1], grid.nodes[1:], grid.is_output[1:] if len(jumps) else None)
    every_piece = pieces.pieces_at(system, (every_cell.start + every_cell.end) / 2)
    (state, memory, ok), stored = jax.lax.scan(advance, (state, memory, ok), (every_cell, every_piece))
    return Sweep(state, memory, stored, ok, grid, system, switches)


def _keep_all(_: None, system: System, cell: Cell, state: State, counted: State) -> tuple[None, tuple[State, State]]:
    return None, (state, counted)


def march(
    system: System, state: State, counters: Sequence[str], times: Float[AnyArray, " times"], method: Method
) -> SolvedPath:
    """The states at `times`, and the named flows integrated between them."""
    swept = sweep(system, state, counters, times, method, _keep_all, None)
    later, counted = swept.stored
    at_nodes = {
        name: jnp.concatenate([jnp.asarray(state[name], rest.dtype)[None], rest]) for name, rest in later.items()
    }
    if len(swept.cells.nodes) == len(times):
        return SolvedPath(at_nodes, counted, at_nodes, swept)
    interval = jnp.cumsum(swept.cells.is_output[:-1]) - 1
    return SolvedPath(
        {name: people[swept.cells.positions] for name, people in at_nodes.items()},
        {name: jax.ops.segment_sum(flow, interval, len(times) - 1) for name, flow in counted.items()},
        at_nodes,
        swept,
    )

"""The compiled program of one simulation: its daily values and its outcomes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Flag, Scalar
from seirjax.machine.programs import Program, exportable
from seirjax.models import reproduction
from seirjax.models.setup import Setup
from seirjax.models.system import System, total
from seirjax.solve import curves, outcomes
from seirjax.solve.march import History, march
from seirjax.solve.method import Method
from seirjax.solve.switching import SwitchTimes

_ROUNDING = 1e-6  # people: an emptied compartment may end this far below zero


@exportable
class Results(NamedTuple):
    """`Simulation` explains these. All are NaN if the solve failed."""

    states: History
    flows: History
    r0: Float[AnyArray, " days"]
    rt: Float[AnyArray, " days"]
    peak: Scalar
    peak_day: Scalar
    final_size: Scalar
    deaths: Scalar | None
    demands: dict[str, curves.HermiteCurve]


@exportable
class SolvedSimulation(NamedTuple):
    results: Results
    ok: Flag
    switches: list[SwitchTimes]
    population: Scalar


@Program
def solve(
    setup: Setup, method: Method, days: int, cells_a_day: int, demands: dict[str, str], deaths: str | None
) -> SolvedSimulation:
    """`demands` and `deaths` are expressions of the state."""
    model, system = setup.model, setup.system()
    start = setup.initial_state(system)
    counters = [name for name, flows in model.counters.items() if flows]
    path = march(system, start, counters, jnp.arange(days * cells_a_day + 1) / cells_a_day, method)
    system, day = path.sweep.system, jnp.arange(days + 1.0)
    states = {name: _not_below_zero(people[::cells_a_day]) for name, people in path.states.items()}
    daily = {name: flow.reshape(days, cells_a_day, *model.shape).sum(1) for name, flow in path.counted.items()}
    straight = method.name == "euler"
    peak, peak_day = curves.peak(curves.curve(path, lambda t, state: total(state, model.active), straight=straight))
    r0, rt = reproduction_numbers(system, day, states)
    results = Results(
        states=states,
        flows={name: jnp.concatenate([jnp.zeros_like(flow[:1]), flow]) for name, flow in daily.items()},
        r0=r0,
        rt=rt,
        peak=peak,
        peak_day=peak_day,
        final_size=outcomes.final_size(model, start, daily["infection"]),
        deaths=system.measure(deaths, day[-1], path.sweep.state) if deaths else None,
        demands={
            name: curves.curve(path, partial(system.measure, text), straight=straight) for name, text in demands.items()
        },
    )
    ok = path.sweep.ok & jnp.isfinite(total(path.sweep.state, model.compartments))
    results = jax.tree.map(lambda x: x * jnp.where(ok, 1, jnp.nan), results)  # a product, so that gradients are NaN too
    return SolvedSimulation(results, ok, path.sweep.switches, jnp.sum(system.population))


def reproduction_numbers(system: System, day: Float[Array, " days"], states: History) -> Float[Array, " two days"]:
    """R0(t) and Rt in one batch, so that the model is linearised, traced and compiled once."""
    naive = reproduction.fully_susceptible(system)
    both = {name: jnp.concatenate([jnp.broadcast_to(naive[name], x.shape), x]) for name, x in states.items()}
    return jax.vmap(partial(reproduction.reproduction_number, system))(jnp.tile(day, 2), both).reshape(2, -1)


def _not_below_zero(people: Float[Array, " days *strata"]) -> Float[Array, " days *strata"]:
    return jnp.where((people < 0) & (people > -_ROUNDING), 0, people)

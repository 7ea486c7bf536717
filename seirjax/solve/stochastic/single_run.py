"""A stochastic simulation: one member, with all that it did on each day."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.arrays import Scalar
from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, note
from seirjax.machine import runtime
from seirjax.machine.programs import Program, exportable
from seirjax.models.model import Model
from seirjax.models.parameters import OFFSPRING_DISPERSION
from seirjax.models.setup import Setup
from seirjax.models.system import State, total
from seirjax.solve import curves, outcomes
from seirjax.solve.options import LEAP_TOLERANCE
from seirjax.solve.solved import Results, SolvedSimulation, reproduction_numbers
from seirjax.solve.stochastic import checks
from seirjax.solve.stochastic.process import Process, ProcessState, StochasticSettings
from seirjax.solve.stochastic.streams import key_of
from seirjax.solve.switching import with_switches


@exportable
class _Drawn(NamedTuple):
    solved: SolvedSimulation
    reached: Scalar
    impossible_flow: Scalar


def run(
    setup: Setup, days: int, demands: dict[str, str], deaths: str | None, seed: int, max_hours: float
) -> tuple[SolvedSimulation, list[Finding]]:
    if runtime.is_traced(setup) or runtime.is_staging():
        raise InputError(f"{checks.NO_GRADIENT} Nor does it run under jit or vmap: `ensemble` runs many.")
    checks.refuse_fractions(setup)
    survey = checks.surveyed(setup, 0.0, days)
    effort = checks.effort(setup.model, survey, days, LEAP_TOLERANCE, max_hours)
    stochastic = StochasticSettings(key_of(seed), np.array(LEAP_TOLERANCE), np.array(effort.turns_allowed))
    solved, reached, flow = runtime.on_host(_draw(setup, stochastic, days, demands, deaths))
    if not solved.ok:
        if flow >= 0:
            checks.refuse_rate(setup.model, int(flow), float(reached))
        raise SolveError(f"The path had reached day {reached:.0f} when its time ran out. Raise --max-hours.")
    return solved, [_described(setup.model, solved.results, seed), *[checks.rounding()] * bool(survey.has_fractions)]


@Program
def _draw(
    setup: Setup, stochastic: StochasticSettings, days: int, demands: dict[str, str], deaths: str | None
) -> _Drawn:
    model, system = setup.model, setup.system()
    process = Process(system, 0.0, setup.resolved().get(OFFSPRING_DISPERSION), stochastic)
    counters = [name for name, flows in model.counters.items() if flows]
    underway = process.begin(setup.initial_state(system), jnp.int64(0), counters, record_switches=True)

    def visit(_: None, _morning: ProcessState, evening: ProcessState) -> tuple[None, tuple[State, State]]:
        return None, (evening.census.state, evening.census.counted)

    last, _, later = process.days(underway, (0.0, days), visit, None)
    first = underway.position.census
    states, flows = jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest]), (first.state, first.counted), later)
    switches = [jnp.asarray(switch.times) for switch in last.census.switches]
    system, day = with_switches(system, switches), jnp.arange(days + 1.0)
    active = jax.vmap(lambda state: total(state, model.active))(states)
    r0, rt = reproduction_numbers(system, day, states)
    results = Results(
        states=states,
        flows=flows,
        r0=r0,
        rt=rt,
        peak=active.max(),
        peak_day=day[active.argmax()],
        final_size=outcomes.final_size(model, first.state, flows["infection"]),
        deaths=system.measure(deaths, day[-1], last.census.state) if deaths else None,
        demands={
            name: curves.joined(day, jax.vmap(partial(system.measure, text))(day, states))
            for name, text in demands.items()
        },
    )
    solved = SolvedSimulation(results, last.turns_left > 0, switches, jnp.sum(system.population))
    return _Drawn(solved, last.t, process.impossible_flow(last))


def _described(model: Model, results: Results, seed: int) -> Finding:
    infected = np.stack([results.states[name] for name in model.infected], 1).reshape(len(results.rt), -1).sum(1)
    first_cases = sum(np.sum(results.states[name][0]) for name in model.infected_hosts)
    cases, days = int(first_cases + np.sum(results.flows["infection"])), np.flatnonzero(infected)
    ending = "is not over" if infected[-1] else f"is over by day {days[-1] + 1 if len(days) else 0}"
    return note(Code.ONE_PATH, f"The trajectory with seed {seed} has {cases:,} case{'s' * (cases != 1)}, and {ending}.")

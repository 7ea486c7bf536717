"""One member of an ensemble: its outcomes, reduced inside the time loop, or its daily values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Shaped

from seirjax.arrays import Flag, Scalar
from seirjax.kernels import stiffness, stochastic_member
from seirjax.kernels.draws import NUMBER, drawn_column
from seirjax.kernels.job import (
    EnsembleJob,
    InitialCondition,
    Member,
    daily_column,
    daily_row,
    gradient_column,
    running_outcomes,
)
from seirjax.kernels.stepping import BELOW_ZERO, MemberState, above, chatters
from seirjax.models import parameters
from seirjax.models.system import State, System
from seirjax.solve import outcomes
from seirjax.solve.march import Cell, sweep
from seirjax.solve.method import Method

Days = dict[str, Float[Array, " times"]]
"""A `daily_row` for each day."""

_PACE_SAMPLES = 16  # days on which the rates are looked at


class _RunningOutcomes(NamedTuple):
    """All that is remembered of the days so far."""

    running: Member
    healthy: Flag  # no compartment has been below zero, and all that is reported has been a number


class _End(NamedTuple):
    system: System
    t: Scalar
    state: State
    running: Member
    infections: Scalar  # if they were counted
    ok: Flag
    hopeless: Flag  # no other solver would do better
    days: Days  # if they were kept


def by_course(chosen: Method) -> bool:
    """Whether the steps are a `MemberStepper`'s. The others are diffrax's, and serve as the check."""
    return chosen.control == "course" or not chosen.adaptive


def _seen(
    job: EnsembleJob,
    system: System,
    t: Scalar,
    state: State,
    so_far: _RunningOutcomes | None,
    is_day: Flag,
    watch: bool,
) -> _RunningOutcomes:
    healthy = jnp.asarray(so_far.healthy if so_far else True) & (above(state, BELOW_ZERO) if watch else True)
    for _, text in job.demands:  # a running peak would pass over NaN
        healthy &= jnp.logical_not(is_day) | ~jnp.isnan(system.measure(text, t, state))
    return _RunningOutcomes(
        running_outcomes(job, system, t, state, so_far.running if so_far else None, is_day), healthy
    )


def _sample_times(job: EnsembleJob, beginning: InitialCondition) -> Float[Array, " times"]:
    return beginning.times(job, max(1, job.days // _PACE_SAMPLES))


def _stepped(job: EnsembleJob, chosen: Method, beginning: InitialCondition, counters: list[str], unroll: int) -> _End:
    course, system = beginning.course(job, chosen, counters), beginning.system
    is_sound = stiffness.is_sound(system)

    def visit(so_far: _RunningOutcomes | None, now: MemberState, is_day: Flag) -> _RunningOutcomes:
        return _seen(job, course.system_at(now), now.t, now.state, so_far, is_day, not is_sound)

    first = course.start(beginning.state)
    last, seen = course.reduce(first, visit, visit(None, first, True), unroll)
    infections = sum(jnp.sum(flow) for flow in last.counted.values())
    ok, hopeless = course.finished(last) & ~chatters(last) & seen.healthy, jnp.array(False)
    if chosen.adaptive:  # it refuses each step that goes below zero, so a model that does go there stalls at the edge
        hopeless = chatters(last) | jnp.where(course.finished(last), ~ok, ~above(last.state, BELOW_ZERO / 2))
    elif is_sound:  # a compartment that nobody leaves only gains from the others, so it need not even be computed
        sources = {flow.source: last.state[flow.source] for flow in system.model.flows if flow.source}
        ok &= above(sources, BELOW_ZERO) & stiffness.runs_forwards(system, _sample_times(job, beginning))
    return _End(course.system_at(last), last.t, last.state, seen.running, infections, ok, hopeless, {})


def _swept(
    job: EnsembleJob, chosen: Method, beginning: InitialCondition, counters: list[str], *, with_days: bool
) -> _End:
    Memory = tuple[_RunningOutcomes, Scalar, Float[Array, ""]]  # with all infections, and the day's incidence so far

    def visit(memory: Memory, system: System, cell: Cell, state: State, flows: State) -> tuple[Memory, Member]:
        is_day = True if cell.is_output is None else cell.is_output
        seen = _seen(job, system, cell.end, state, memory[0], is_day, True)
        infections = memory[1] + sum(jnp.sum(flows[name]) for name in counters)
        incidence = memory[2] + jnp.sum(flows.get("incidence", 0.0))
        row = daily_row(job, system, cell.end, state, incidence) if with_days else {}
        return (seen, infections, jnp.where(is_day, 0, incidence)), row

    (system, state, _), times, zero = beginning, beginning.times(job), jnp.zeros(())
    first: Memory = (_seen(job, system, times[0], state, None, True, True), zero, zero)
    end = sweep(system, state, [*counters, *["incidence"] * with_days], times, chosen, visit, first)
    (seen, infections, _), opening = end.memory, daily_row(job, end.system, times[0], state, zero)
    days = {name: jnp.append(opening[name], rest)[end.cells.positions] for name, rest in end.stored.items()}
    return _End(end.system, times[-1], end.state, seen.running, infections, end.ok & seen.healthy, False, days)


def _outcomes(values: Member, job: EnsembleJob, chosen: Method, unroll: int) -> dict[str, Shaped[Array, "*times"]]:
    model, beginning = job.setup.model, InitialCondition.of(job, values)
    start = beginning.state
    # In float32 a few infections are lost against a large S, so there they are counted.
    is_counted = not outcomes.only_infection_moves_susceptibles(model) or jnp.result_type(float) != jnp.float64
    counters = ["infection"] if is_counted else []
    end = (
        _stepped(job, chosen, beginning, counters, unroll)
        if by_course(chosen)
        else _swept(job, chosen, beginning, counters, with_days=job.with_days)
    )

    infections = end.infections if is_counted else start[model.susceptible] - end.state[model.susceptible]
    found = end.running | {"final_size": outcomes.final_size(model, start, jnp.asarray(infections))}
    if job.deaths:
        found["deaths"] = end.system.measure(job.deaths, end.t, end.state)
    solved = jnp.logical_and(end.ok, jnp.isfinite(sum(found.values())))
    possible: Bool[Array, ""] = jnp.all(start[model.susceptible] >= 0) & jnp.logical_not(end.hopeless)
    for name, value in values.items():
        possible = jnp.logical_and(possible, parameters.possible(name, value, jnp))
    # A hardness of zero keeps an impossible member from being tried again by slower solvers.
    hard = jnp.where(possible, stiffness.hardness(beginning.system, _sample_times(job, beginning)), 0)
    days = {daily_column(name): row for name, row in end.days.items()}
    return found | days | {"ok": solved & possible, "hardness": hard.astype("float32")}


def _with_draws(given: Member, job: EnsembleJob) -> tuple[Member, Member]:
    """All of a member's values, and those among them that the job has drawn. Only chance still needs its number."""
    drawn = job.draws.of(given[NUMBER]) if job.draws else {}
    return {name: value for name, value in given.items() if name != NUMBER or job.stochastic} | drawn, drawn


def member_outcomes(
    given: Member, job: EnsembleJob, chosen: Method, unroll: int = 1
) -> dict[str, Shaped[Array, "*times"]]:
    """The columns of members.parquet, and the member's `hardness`."""
    values, drawn = _with_draws(given, job)
    if job.stochastic:
        found = stochastic_member.member_outcomes(values, job)
    else:
        found = (_with_gradients if job.gradients else _outcomes)(values, job, chosen, unroll)
    return found | {drawn_column(name): value for name, value in drawn.items()}


def _with_gradients(
    values: Member, job: EnsembleJob, chosen: Method, unroll: int
) -> dict[str, Shaped[Array, "*times"]]:
    """They are carried forwards with the steps."""

    def differentiated(moving: Member) -> tuple[Member, dict[str, Shaped[Array, "*times"]]]:
        found = _outcomes(values | moving, job, chosen, unroll)
        return {outcome: found[outcome] for outcome, _ in job.gradients}, found

    slopes, found = jax.jacfwd(differentiated, has_aux=True)({name: values[name] for _, name in job.gradients})
    gradients = {gradient_column(outcome, name): slopes[outcome][name] for outcome, name in job.gradients}
    # Where stable steps give outcomes and no gradient, a rate has no slope, whatever the solver.
    is_lost = found["ok"] & ~jnp.isfinite(sum(gradients.values()))
    is_stable = chosen.adaptive or found["hardness"] <= stiffness.STABLE_LOAD * (
        1 if chosen.pieces is None else chosen.pieces
    )
    verdict = {"ok": found["ok"] & ~is_lost, "hardness": jnp.where(is_lost & is_stable, 0, found["hardness"])}
    return found | gradients | verdict


def daily_values(given: Member, job: EnsembleJob, chosen: Method) -> Days:
    """If an adaptive solver fails, the last day's compartments are NaN."""
    values, _ = _with_draws(given, job)
    if job.stochastic:
        return stochastic_member.daily_values(values, job)
    beginning = InitialCondition.of(job, values)
    if by_course(chosen):
        course = beginning.course(job, chosen, ["incidence"])
        return course.daily(
            course.start(beginning.state),
            lambda now: daily_row(job, course.system_at(now), now.t, now.state, now.counted["incidence"]),
        )
    end = _swept(job, chosen, beginning, [], with_days=True)
    return {name: jnp.where(end.ok, row, jnp.nan) for name, row in end.days.items()}

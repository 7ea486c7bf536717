"""One member of a stochastic ensemble: its outcomes, or its daily values. Its number decides what befalls it."""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

from seirjax.kernels.draws import NUMBER
from seirjax.kernels.job import EnsembleJob, InitialCondition, Member, daily_row, running_outcomes
from seirjax.models import parameters
from seirjax.models.system import total
from seirjax.solve import outcomes
from seirjax.solve.stochastic.process import Process, ProcessState, StochasticSettings, Underway


def _begun(job: EnsembleJob, values: Member, counters: list[str]) -> tuple[Process, Underway, Array]:
    """With whether the member is possible at all."""
    values = dict(values)
    number = values.pop(NUMBER).astype("int64")
    system, state, own_start = InitialCondition.of(job, values)
    dispersion = job.setup.for_member(values).resolved().get(parameters.OFFSPRING_DISPERSION)
    process = Process(
        system, job.start if own_start is None else own_start, dispersion, cast(StochasticSettings, job.stochastic)
    )
    possible = jnp.all(state[system.model.susceptible] >= 0) & process.possible
    for name, value in values.items():
        possible &= parameters.possible(name, value, jnp)
    underway = process.begin(state, number, counters, from_day=job.chance_from)
    return process, underway.unless(~possible), possible


def member_outcomes(values: Member, job: EnsembleJob) -> dict[str, Shaped[Array, ""]]:
    """The columns of members.parquet that need no threshold, and for a member that failed, what may have stopped it."""
    model = job.setup.model
    is_counted = not outcomes.only_infection_moves_susceptibles(model)
    process, underway, possible = _begun(job, values, ["infection"] if is_counted else [])

    def taken_in(so_far: Member | None, now: ProcessState) -> Member:
        state, day = now.census.state, now.t
        found = running_outcomes(job, process.in_force(now), day, state, so_far, True)
        ended = so_far["end_day"] if so_far else jnp.nan
        found["end_day"] = jnp.where(total(state, model.infected) > 0, jnp.nan, jnp.where(ended == ended, ended, day))
        found["infections"] = sum(
            map(jnp.sum, now.census.counted.values()), so_far["infections"] if so_far else jnp.zeros(())
        )
        return found

    first = underway.position
    last, found, _ = process.days(
        underway, job.reported_days, lambda so_far, _, evening: (taken_in(so_far, evening), None), taken_in(None, first)
    )
    start, end = first.census.state, last.census.state
    infections = found.pop("infections")
    if not is_counted:
        infections = jnp.sum(start[model.susceptible] - end[model.susceptible])
    found["final_size"] = outcomes.final_size(model, start, infections)
    found["cases"] = total(start, model.infected_hosts) + infections
    if job.deaths:
        found["deaths"] = process.in_force(last).measure(job.deaths, last.t, end)
    flow = jnp.where(possible & (last.turns_left <= 0), process.impossible_flow(last), -1)
    return found | {"ok": last.turns_left > 0, "impossible_flow": flow.astype("int32"), "reached": last.t}


def daily_values(values: Member, job: EnsembleJob) -> dict[str, Float[Array, " times"]]:
    """A `daily_row` for each day. Native code cannot join arrays, so it is each morning's, for one day more."""
    process, underway, _ = _begun(job, values, ["incidence"])

    def visit(_: None, morning: ProcessState, _evening: ProcessState) -> tuple[None, Member]:
        state, counted, _switches = morning.census
        return None, daily_row(job, process.in_force(morning), morning.t, state, counted["incidence"])

    first_day, days = job.reported_days
    return process.days(underway, (first_day, days + 1), visit, None)[2]

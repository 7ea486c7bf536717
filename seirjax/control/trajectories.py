"""Epidemics under a plan: one, or one for each draw of what is uncertain."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Flag, Numbers, Scalar
from seirjax.binding import names_in
from seirjax.control.controlled_system import COST, EFFORT, ControlledSystem, DailyValues, Suspendable
from seirjax.control.controls import Plan
from seirjax.kernels.job import EnsembleJob, InitialCondition, Member
from seirjax.machine.programs import Program, exportable, replaced
from seirjax.models.model import Model
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.models.system import State, System, total
from seirjax.solve import curves, outcomes
from seirjax.solve.march import SolvedPath, march, sweep
from seirjax.solve.method import Method
from seirjax.transmission import Form, Product

VACCINATED = "V"
_BATCH = 250  # draws solved at a time, to stay in cache

Found = TypeVar("Found")


class ControlledEpidemic(eqx.Module):
    """`job` is as things go if nothing is done. With a fit, its time begins before the plan's."""

    job: EnsembleJob
    first_day: float = eqx.field(static=True)  # of the plan
    days: int = eqx.field(static=True)
    efficacy: Scalar
    cost: str | None = eqx.field(static=True)


class EpidemicDraws(NamedTuple):
    """Each array has a first axis of draws, until it is mapped over."""

    values: Member
    state: dict[str, Float[AnyArray, "..."]]
    resumed: Bool[AnyArray, " *draws"]  # from that state, and not from the epidemic's own start

    def taken(self, rows: slice | Int[np.ndarray, " rows"]) -> "EpidemicDraws":
        return jax.tree.map(lambda column: column[rows], self)


@exportable
class PlanTrajectories(NamedTuple):
    """With a first axis of draws. Curves are daily, and peaks are those of the continuous curve."""

    watched: Float[AnyArray, "draws curves days+1"]  # active cases, then each capacity's demand
    peaks: Float[AnyArray, "draws curves"]
    reduction: Float[AnyArray, "draws days"]  # by all of the plan's measures together
    totals: dict[str, Float[AnyArray, " draws"]]
    first_state: dict[str, Float[AnyArray, "draws ..."]]
    last_state: dict[str, Float[AnyArray, "draws ..."]]
    ok: Bool[AnyArray, " draws"]


def is_controlled(part: object, plan: Plan) -> bool:
    return bool(names_in(part) & plan.named.keys())


def with_choices(job: EnsembleJob, values: Member, plan: Plan, origin: Scalar) -> tuple[Setup, Scalar | None]:
    """With the named controls' values, and any factor that keeps beta as it was: `r0` holds if nothing is done."""
    usual = job.setup.for_member(values)
    setup = usual.changed(dict(plan.named))
    if "r0" not in setup.values or "r0" in plan.named or not plan.named:
        return setup, None
    before, after = (own.bare().system(origin).parameters["beta"] for own in (usual, setup))
    return setup, jnp.asarray(before / after)


def _system(epidemic: ControlledEpidemic, plan: Plan, values: Member) -> tuple[System, State]:
    """With the state at the epidemic's own start."""
    job, first_day = epidemic.job, jnp.asarray(epidemic.first_day)
    own_start = InitialCondition.of(job, values).own_start
    origin = job.start if own_start is None else own_start
    setup, correction = with_choices(job, values, plan, origin)
    ours = [factor for factor in setup.factors if is_controlled(factor, plan)]
    others = tuple(factor for factor in setup.factors if not is_controlled(factor, plan))
    system = replaced(setup, factors=others).system(origin)
    parameters, schedules = dict(system.parameters), dict(system.schedules)
    if correction is not None:
        parameters["beta"] *= correction
    if plan.doses is not None:
        parameters["doses"], schedules["doses"] = epidemic.efficacy, DailyValues(first_day, plan.doses, 0.0)
    is_ours = tuple(is_controlled(trigger, plan) for trigger in setup.triggers)
    triggers = tuple(
        replaced(trigger, factor=1 - plan.acting * (1 - trigger.factor)) if own else trigger
        for trigger, own in zip(system.triggers, is_ours, strict=True)
    )
    measures: list[Form] = [Suspendable(setup.bound(factor), plan.acting) for factor in ours]
    measures += [DailyValues(first_day, 1 - plan.reduction, 1.0)] * ("beta" in parameters)
    system = replaced(system, parameters=parameters, schedules=schedules, triggers=triggers)
    planned = ControlledSystem(**vars(system), measures=tuple(measures), triggers_to_come=is_ours, cost=epidemic.cost)
    before_plan = job.setup.for_member(values) if setup.start_at == EQUILIBRIUM else setup
    state = before_plan.initial_state(system, origin, job.seeded_at)
    return planned.scheduled("beta", Product(tuple(measures))) if measures else planned, state


def _vaccinated(model: Model, state: State, doses: Numbers) -> State:
    """After doses given at once, to those whom the model's own doses go to, or else to the susceptibles."""
    moves = {str(flow.source): flow.target for flow in model.dose_flows}
    moves = moves or {model.susceptible: VACCINATED}
    waiting, state = sum(state[name] for name in moves), dict(state)
    share = jnp.where(doses > waiting, 1, doses / jnp.where(waiting > 0, waiting, 1))
    for source, target in moves.items():
        people = share * state[source]
        state[source] -= people
        state |= {target: state[target] + people} if target else {}
    return state


def _path(
    epidemic: ControlledEpidemic, plan: Plan, member: EpidemicDraws, method: Method, from_day: Scalar
) -> SolvedPath:
    system, own = _system(epidemic, plan, member.values)
    state = {name: jnp.where(member.resumed, member.state[name], people) for name, people in own.items()}
    if plan.doses_first is not None:
        state = _vaccinated(system.model, state, (from_day == 0) * epidemic.efficacy * plan.doses_first)
    times = epidemic.first_day + from_day + jnp.arange(epidemic.days + 1.0)
    return march(system, state, ["infection", EFFORT, *[COST] * bool(epidemic.cost)], times, method)


def course(
    epidemic: ControlledEpidemic, plan: Plan, member: EpidemicDraws, method: Method, from_day: Scalar = 0.0
) -> PlanTrajectories:
    """Of one draw, for the plan's number of days."""
    path, job = _path(epidemic, plan, member, method, from_day), epidemic.job
    system, times = path.sweep.system, epidemic.first_day + from_day + jnp.arange(epidemic.days + 1.0)
    measures: list[Callable[[Scalar, State], Float[Array, ""]]] = [lambda _, state: total(state, system.model.active)]
    measures += [partial(system.measure, text) for _, text in job.demands]
    counted = {name: flow.reshape(epidemic.days, -1).sum(1) for name, flow in path.counted.items()}
    first = {name: people[0] for name, people in path.states.items()}
    totals = {
        "effort": counted[EFFORT].sum(),
        "infections": counted["infection"].sum(),
        "final_size": outcomes.final_size(system.model, first, counted["infection"]),
    }
    totals |= {"deaths": system.measure(job.deaths, times[-1], path.sweep.state)} if job.deaths else {}
    totals |= {"cost": counted[COST].sum()} if epidemic.cost else {}
    return PlanTrajectories(
        watched=jnp.stack([jax.vmap(measure)(times, path.states) for measure in measures]),
        peaks=jnp.stack([curves.peak(curves.curve(path, measure))[0] for measure in measures]),
        reduction=counted[EFFORT],
        totals=dict(totals),
        first_state=dict(first),
        last_state=dict(path.sweep.state),
        ok=path.sweep.ok
        & jnp.isfinite(sum(totals.values()))
        & jnp.all(jnp.array([own.off < own.on for own in system.triggers])),
    )


def for_each(function: Callable[[EpidemicDraws], Found], members: EpidemicDraws) -> Found:
    if len(members.resumed) == 1:  # single numbers make much faster code than arrays of one
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda column: column[0], members)))
    if len(members.resumed) <= _BATCH:
        return jax.vmap(function)(members)
    return jax.lax.map(function, members, batch_size=_BATCH)


@Program
def trajectories(
    epidemic: ControlledEpidemic, plan: Plan, members: EpidemicDraws, method: Method, from_day: Scalar
) -> PlanTrajectories:
    return for_each(lambda member: course(epidemic, plan, member, method, from_day), members)


@Program
def states_on_first_day(
    epidemic: ControlledEpidemic, nothing: Plan, members: EpidemicDraws, method: Method
) -> tuple[dict[str, Float[Array, "draws ..."]], Flag]:
    """Of a fit's draws: each is followed through the days of its data."""
    job = epidemic.job

    def one(member: EpidemicDraws) -> tuple[State, Flag]:
        system, state = _system(epidemic, nothing._replace(doses=None), member.values)
        times = InitialCondition.of(job, member.values).times(replaced(job, days=round(epidemic.first_day - job.start)))
        last = sweep(system, state, [], times, method, lambda *_: (None, None), None)
        return last.state, last.ok

    return for_each(one, members)

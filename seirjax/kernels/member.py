"""One member of an ensemble: its outcomes, reduced inside the time loop, or its daily values."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Shaped

from seirjax.arrays import Scalar
from seirjax.kernels import packing
from seirjax.machine import runtime
from seirjax.machine.runtime import DeviceChoice
from seirjax.models import expressions, parameters
from seirjax.models.setup import Setup
from seirjax.models.system import State, System, total
from seirjax.solve import method, outcomes
from seirjax.solve.march import Cell, march, sweep
from seirjax.solve.method import Method

Member = dict[str, Float[Array, ""]]
"""Named numbers of one member: the parameters that vary, or its running outcomes."""

_MOST_PACKED = 8  # compartments; each adds a select over the whole packed array
_PACE_SAMPLES = 16  # days on which the rates are looked at
_BELOW_ZERO = -1e-3  # people: more than rounding, so the step was unstable


class Job(eqx.Module):
    """What all members share. Time runs from `start`; `seeded_at` is as in `Setup.initial_state`."""

    setup: Setup
    limits: dict[str, Scalar]
    demands: tuple[tuple[str, str], ...] = eqx.field(static=True)
    deaths: str | None = eqx.field(static=True)
    days: int = eqx.field(static=True)
    start: float = eqx.field(static=True, default=0.0)
    seeded_at: float | None = eqx.field(static=True, default=None)
    device: DeviceChoice = eqx.field(static=True, default=None)
    block: int | None = eqx.field(static=True, default=None)

    def begin(self, values: Member) -> tuple[System, State, Float[Array, " times"]]:
        setup = self.setup.changed(values)
        start = setup.resolved().get("start_day", self.start)
        system = setup.system(start)
        times = self.start + jnp.arange(self.days + 1.0)
        state = setup.initial_state(system, start, self.seeded_at)
        return system, state, jnp.maximum(times, start) if "start_day" in setup.values else times


def _packed(job: Job, chosen: Method) -> list[str]:
    """The compartments that any outcome depends on, where packing them pays: a small model, a step a day, a CPU."""
    model = job.setup.model
    measured = set().union(*map(expressions.names, [*dict(job.demands).values(), job.deaths or "0"]))
    names = measured.union(*(expressions.names(flow.rate) for flow in model.flows))
    needed = {*model.active, *model.infected, model.susceptible}
    needed |= set(model.living if "N" in measured or not model.closed else ())
    needed |= {member for name in names & set(model.state_names) for member in model.members(name)}
    plain = not (model.shape or chosen.adaptive or chosen.pieces is not None or job.setup.triggers)
    on_cpu = runtime.devices(job.device)[0].platform == "cpu"
    return sorted(needed) if plain and on_cpu and len(needed) <= _MOST_PACKED else []


def member_outcomes(job: Job, chosen: Method, values: Member) -> dict[str, Shaped[Array, ""]]:
    """The columns of members.parquet, and the member's `hardness`: the size of its rates, which sets its step."""
    model, (system, start, times) = job.setup.model, job.begin(values)
    # In float32 a few infections are lost against a large S, so there they are counted.
    counted = not outcomes.only_infection_moves_susceptibles(model) or times.dtype != jnp.float64

    def visit(so_far: Member, cell: Cell, state: State, flows: State) -> tuple[Member, None]:
        def on_days(condition: Bool[Array, ""]) -> Bool[Array, ""]:
            return condition if cell.is_output is None else condition & cell.is_output

        active = total(state, model.active)
        higher = on_days(active > so_far["peak"])
        new = {
            "peak": jnp.where(higher, active, so_far["peak"]),
            "peak_day": jnp.where(higher, cell.end, so_far["peak_day"]),
        }
        for name, text in job.demands:
            demand, most = system.measure(text, cell.end, state), so_far[f"{name}_peak"]
            new[f"{name}_peak"] = jnp.where(on_days(demand > most), demand, most)
            new[f"{name}_days_over"] = so_far[f"{name}_days_over"] + on_days(demand > job.limits[name])
        if counted:
            new["infections"] = so_far["infections"] + jnp.sum(flows["infection"])
        return new, None

    first: dict[str, Scalar] = {"peak": total(start, model.active), "peak_day": times[0]}
    first |= {"infections": 0.0} if counted else {}
    for name, text in job.demands:
        first |= {f"{name}_peak": system.measure(text, times[0], start), f"{name}_days_over": 0.0}
    memory = {name: jnp.asarray(value, times.dtype) for name, value in first.items()}
    packed = _packed(job, chosen)
    fold = packing.packed_fold if packed else None
    end = sweep(system, start, ["infection"] if counted else [], times, chosen, visit, memory, fold, packed)

    found = dict(end.memory)
    infections = found.pop("infections") if counted else start[model.susceptible] - end.state[model.susceptible]
    found["final_size"] = outcomes.final_size(model, start, infections)
    if job.deaths:
        found["deaths"] = end.system.measure(job.deaths, times[-1], end.state)
    lowest = jnp.min(jnp.stack([end.state[name] for name in (model.susceptible, *model.infected)]))
    solved = end.ok & jnp.isfinite(sum(found.values())) & (lowest > _BELOW_ZERO)
    rates = method.paces(system, times[:: max(1, job.days // _PACE_SAMPLES)])
    possible = jnp.all(start[model.susceptible] >= 0)
    for name, value in values.items():
        possible &= parameters.possible(name, value, jnp)
    # RK4's error goes as the fourth power of each rate. A hardness of zero keeps an impossible member from being tried
    # again by slower solvers.
    hardness = jnp.where(possible, jnp.sqrt(jnp.sqrt(jnp.sum(rates**4))), 0)
    return found | {"ok": solved & possible, "hardness": hardness.astype("float32")}


def daily_values(job: Job, chosen: Method, values: Member) -> dict[str, Float[Array, " times"]]:
    """Each compartment and group, incidence, and each demand, summed over strata."""
    model, (system, start, times) = job.setup.model, job.begin(values)
    path = march(system, start, ["incidence"], times, chosen)

    def summed(people: Float[Array, " times *strata"]) -> Float[Array, " times"]:
        return people.sum(-1) if model.shape else people

    found = {name: summed(people) for name, people in model.with_groups(path.states).items()}
    found["incidence"] = jnp.pad(summed(path.counted["incidence"]), (1, 0))
    for name, text in job.demands:
        found[f"{name}_demand"] = jax.vmap(partial(path.sweep.system.measure, text))(times, path.states)
    return found

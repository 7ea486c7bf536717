"""One member of an ensemble: its outcomes, reduced inside the time loop, or its daily values."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from seirjax.kernels import packing
from seirjax.machine import runtime
from seirjax.models import expressions, parameters
from seirjax.models.setup import Setup
from seirjax.models.system import State, total
from seirjax.solve import method, outcomes
from seirjax.solve.march import march, sweep
from seirjax.solve.method import Method


class Job(eqx.Module):
    """What all members share. Time runs from `start`; `seeded_at` is as in `Setup.initial_state`."""

    setup: Setup
    limits: dict[str, Any]
    demands: tuple[tuple[str, str], ...] = eqx.field(static=True)
    deaths: str | None = eqx.field(static=True)
    days: int = eqx.field(static=True)
    start: float = eqx.field(static=True, default=0.0)
    seeded_at: float | None = eqx.field(static=True, default=None)
    device: str | None = eqx.field(static=True, default=None)
    block: int | None = eqx.field(static=True, default=None)

    def begin(self, values: dict[str, Any]) -> tuple[Any, State, Any]:
        setup = self.setup.changed(values)
        start = setup.resolved().get("start_day", self.start)
        system = setup.system(start)
        times = self.start + jnp.arange(self.days + 1.0)
        return (
            system,
            setup.initial_state(system, start, self.seeded_at),
            jnp.maximum(times, start) if "start_day" in setup.values else times,
        )


def _packed(job: Job, chosen: Method) -> list[str]:
    """The compartments that any outcome depends on, where packing them pays: a small model, a step a day, a CPU."""
    model = job.setup.model
    measured = set().union(*map(expressions.names, [*dict(job.demands).values(), job.deaths or "0"]))
    names = measured.union(*(expressions.names(flow.rate) for flow in model.flows))
    needed = {
        *model.active,
        *model.infected,
        model.susceptible,
        *(model.living if "N" in measured or not model.closed else ()),
    }
    needed |= {member for name in names & set(model.state_names) for member in model.members(name)}
    plain = not (model.shape or chosen.adaptive or chosen.pieces is not None or job.setup.triggers)
    return sorted(needed) if plain and len(needed) <= 8 and runtime.devices(job.device)[0].platform == "cpu" else []


def member_outcomes(job: Job, chosen: Method, values: dict[str, Any]) -> dict[str, Any]:
    model, (system, start, times) = job.setup.model, job.begin(values)
    # In float32 a few infections are lost against a large S, so there they are counted.
    counted = not outcomes.only_infection_moves_susceptibles(model) or times.dtype != jnp.float64

    def visit(memory: Any, t: Any, is_day: Any, state: State, flows: State) -> tuple[Any, None]:
        def on_days(condition: Any) -> Any:
            return condition if is_day is None else condition & is_day

        active = total(state, model.active)
        higher = on_days(active > memory["peak"])
        new = {
            "peak": jnp.where(higher, active, memory["peak"]),
            "peak_day": jnp.where(higher, t, memory["peak_day"]),
        }
        for name, text in job.demands:
            demand, most, over = (
                system.measure(text, t, state),
                memory[f"{name}_peak"],
                memory[f"{name}_days_over"],
            )
            new |= {
                f"{name}_peak": jnp.where(on_days(demand > most), demand, most),
                f"{name}_days_over": over + on_days(demand > job.limits[name]),
            }
        return new | ({"infections": memory["infections"] + jnp.sum(flows["infection"])} if counted else {}), None

    first = {"peak": total(start, model.active), "peak_day": times[0]} | ({"infections": 0.0} if counted else {})
    for name, text in job.demands:
        first |= {f"{name}_peak": system.measure(text, times[0], start), f"{name}_days_over": 0.0}
    first = {name: jnp.asarray(value, times.dtype) for name, value in first.items()}
    packed = _packed(job, chosen)
    fold = packing.packed_fold if packed else None
    end = sweep(system, start, ["infection"] * counted, times, chosen, visit, first, fold, packed)
    found = dict(end.memory)
    infections = found.pop("infections") if counted else start[model.susceptible] - end.state[model.susceptible]
    found["final_size"] = outcomes.final_size(model, start, infections)
    if job.deaths:
        found["deaths"] = end.system.measure(job.deaths, times[-1], end.state)
    lowest = jnp.min(jnp.stack([end.state[name] for name in (model.susceptible, *model.infected)]))
    found["ok"] = end.ok & jnp.isfinite(sum(found.values())) & (lowest > -1e-3)
    rates = method.paces(system, times[:: max(1, job.days // 16)])
    possible = jnp.all(start[model.susceptible] >= 0)
    for name, value in values.items():
        possible &= parameters.possible(name, value, jnp)
    # A hardness of zero keeps an impossible member from being tried again by slower solvers.
    return found | {
        "ok": found["ok"] & possible,
        "hardness": jnp.where(possible, jnp.sqrt(jnp.sqrt(jnp.sum(rates**4))), 0).astype("float32"),
    }


def daily_values(job: Job, chosen: Method, values: dict[str, Any]) -> dict[str, Any]:
    model, (system, start, times) = job.setup.model, job.begin(values)
    path = march(system, start, ["incidence"], times, chosen)

    def summed(people: Any) -> Any:
        return people.sum(-1) if model.shape else people

    found = {name: summed(people) for name, people in model.with_groups(path.states).items()}
    found["incidence"] = jnp.pad(summed(path.counted["incidence"]), (1, 0))
    for name, text in job.demands:
        found[f"{name}_demand"] = jax.vmap(lambda t, state, text=text: path.sweep.system.measure(text, t, state))(
            times, path.states
        )
    return found

"""Solving a chunk of members: small blocks that stay in cache, reduced inside the time loop, on every device."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from seirjax.machine import runtime
from seirjax.machine.programs import Program
from seirjax.models import expressions, parameters
from seirjax.models.setup import Setup
from seirjax.models.system import State, total
from seirjax.solve import method, outcomes, packing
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


def _outcomes(job: Job, chosen: Method, values: dict[str, Any]) -> dict[str, Any]:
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


def _daily(job: Job, chosen: Method, values: dict[str, Any]) -> dict[str, Any]:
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


def _mesh(kind: str | None) -> Mesh:
    return Mesh(np.array(runtime.devices(kind)), ("members",))


@Program
def solve_blocks(
    job: Job, chosen: Method, daily: bool, devices: int, values: dict[str, Any], used: Any
) -> dict[str, Any]:
    """`values` has the shape (device, block, member). Only the first `used` blocks of each device are solved."""

    def on_device(values: dict[str, Any], used: Any) -> dict[str, Any]:
        solve = jax.vmap(lambda member: (_daily if daily else _outcomes)(job, chosen, member))
        solve, blocks = jax.jit(solve), next(iter(values.values())).shape[1]
        shapes = jax.eval_shape(solve, {name: column[0, 0] for name, column in values.items()})

        def one(i: Any, found: dict[str, Any]) -> dict[str, Any]:
            block = solve({name: column[0, i] for name, column in values.items()})
            return {
                name: jax.lax.dynamic_update_slice_in_dim(found[name], block[name][None, None], i, 1) for name in block
            }

        return jax.lax.fori_loop(
            0, used, one, {name: jnp.zeros((1, blocks, *s.shape), s.dtype) for name, s in shapes.items()}
        )

    if devices == 1:
        return on_device(values, used)
    split = PartitionSpec("members")
    return jax.shard_map(
        on_device, mesh=_mesh(job.device), in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )(values, used)


def layout(job: Job, chosen: Method, daily: bool) -> tuple[int, int]:
    """Members in a block, and blocks on a device. A CPU wants a block in its first cache; a GPU wants it full."""
    on_cpu, width = runtime.devices(job.device)[0].platform == "cpu", math.prod(job.setup.model.shape)
    block = job.block or ((64 if width == 1 else 128) if on_cpu else max(256, 65536 // width))
    if chosen.adaptive and not job.block:
        block = max(1, block // 2) if on_cpu else 256
    if daily:
        block = min(block, max(1, 2_000_000 // (job.days * width)))
    members = 256 if chosen.adaptive else max(1, 100_000 // job.days) if daily else 131072 // width
    return block, max(1, members // block)


def _device_count(job: Job, chosen: Method) -> int:
    # Stiff solvers and events find roots with lineax, which cannot be traced under shard_map.
    return 1 if chosen.name in method.STIFF or job.setup.triggers else len(runtime.devices(job.device))


def capacity(job: Job, chosen: Method, daily: bool) -> int:
    return _device_count(job, chosen) * math.prod(layout(job, chosen, daily))


def solve_chunk(
    job: Job, chosen: Method, daily: bool, float64: bool, values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    count, most = len(next(iter(values.values()))), capacity(job, chosen, daily)
    if count > most:  # a worker may have fewer devices than the machine that cut the chunk
        parts = [
            solve_chunk(job, chosen, daily, float64, {name: v[at : at + most] for name, v in values.items()})
            for at in range(0, count, most)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    devices, (block, blocks) = _device_count(job, chosen), layout(job, chosen, daily)
    used, dtype = math.ceil(count / devices / block), np.float64 if float64 else np.float32

    def dealt(column: np.ndarray) -> Any:
        if count == most:
            hands = column.astype(dtype, copy=False).reshape(devices, blocks, block)
        else:
            hands = np.zeros((devices, blocks, block), dtype)
            hands[:, :used] = np.pad(column, (0, devices * used * block - count), "edge").reshape(devices, used, block)
        return (
            hands if devices == 1 else jax.device_put(hands, NamedSharding(_mesh(job.device), PartitionSpec("members")))
        )

    with runtime.computing(job.device, float64=float64):
        job, chosen = jax.tree.map(lambda x: np.asarray(x, dtype) if eqx.is_inexact_array(x) else x, (job, chosen))
        found = solve_blocks(
            job,
            chosen,
            daily,
            devices,
            {name: dealt(column) for name, column in values.items()},
            np.int32(used),
        )
        return {name: np.asarray(x)[:, :used].reshape(-1, *x.shape[3:])[:count] for name, x in found.items()}

"""Solving a chunk of members: small blocks that stay in cache, on every device."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int, Shaped

from seirjax.arrays import AnyArray
from seirjax.kernels.member import Job, daily_values, member_outcomes
from seirjax.machine import runtime
from seirjax.machine.programs import Program
from seirjax.machine.runtime import DeviceChoice
from seirjax.solve.method import Method
from seirjax.solve.options import STIFF

Columns = dict[str, Shaped[np.ndarray, " members *days"]]
"""A value, or a row of daily values, for each member."""
Dealt = dict[str, Shaped[AnyArray, "devices blocks block *days"]]

# Members in a block. On a CPU its states should stay in the first cache; a GPU wants every lane busy.
_CPU_BLOCK, _CPU_STRATIFIED_BLOCK, _GPU_VALUES, _GPU_LEAST_BLOCK = 64, 128, 65_536, 256
_DAILY_VALUES_A_BLOCK = 2_000_000
# On one device in one call: enough to hide the cost of the call, and few enough to show progress.
_ADAPTIVE_MEMBERS, _DAILY_VALUES, _FIXED_STEP_VALUES = 256, 100_000, 131_072


def _mesh(kind: DeviceChoice) -> Mesh:
    return Mesh(np.array(runtime.devices(kind)), ("members",))


@Program
def solve_blocks(job: Job, chosen: Method, daily: bool, devices: int, values: Dealt, used: Int[AnyArray, ""]) -> Dealt:
    """Only the first `used` blocks of each device are solved, so one program serves any number of members."""

    def on_device(values: Dealt, used: Int[AnyArray, ""]) -> Dealt:
        solve = jax.vmap(lambda member: (daily_values if daily else member_outcomes)(job, chosen, member))
        solve, blocks = jax.jit(solve), next(iter(values.values())).shape[1]
        shapes = jax.eval_shape(solve, {name: column[0, 0] for name, column in values.items()})

        def one(i: Int[Array, ""], found: Dealt) -> Dealt:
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
    """Members in a block, and blocks on a device."""
    on_cpu, strata = runtime.devices(job.device)[0].platform == "cpu", math.prod(job.setup.model.shape)
    if job.block:
        block = job.block
    elif on_cpu:
        block = _CPU_BLOCK if strata == 1 else _CPU_STRATIFIED_BLOCK
        block //= 2 if chosen.adaptive else 1  # a block moves at the pace of its slowest member
    else:
        block = _GPU_LEAST_BLOCK if chosen.adaptive else max(_GPU_LEAST_BLOCK, _GPU_VALUES // strata)
    if daily:
        block = min(block, max(1, _DAILY_VALUES_A_BLOCK // (job.days * strata)))
    if chosen.adaptive:
        members = _ADAPTIVE_MEMBERS
    else:
        members = _DAILY_VALUES // job.days if daily else _FIXED_STEP_VALUES // strata
    return block, max(1, members // block)


def _device_count(job: Job, chosen: Method) -> int:
    # Stiff solvers and events find roots with lineax, which cannot be traced under shard_map.
    return 1 if chosen.name in STIFF or job.setup.triggers else len(runtime.devices(job.device))


def capacity(job: Job, chosen: Method, daily: bool) -> int:
    return _device_count(job, chosen) * math.prod(layout(job, chosen, daily))


def solve_chunk(job: Job, chosen: Method, daily: bool, float64: bool, values: Columns) -> Columns:
    """The outcomes of these members, or with `daily` their daily values."""
    count, most = len(next(iter(values.values()))), capacity(job, chosen, daily)
    if count > most:  # a worker may have fewer devices than the machine that cut the chunk
        parts = [
            solve_chunk(job, chosen, daily, float64, {name: v[at : at + most] for name, v in values.items()})
            for at in range(0, count, most)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    devices, (block, blocks) = _device_count(job, chosen), layout(job, chosen, daily)
    used, dtype = math.ceil(count / devices / block), np.float64 if float64 else np.float32

    def dealt(column: Float[np.ndarray, " members"]) -> Float[AnyArray, "devices blocks block"]:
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
            np.array(used, np.int32),
        )
        return {name: np.asarray(x)[:, :used].reshape(-1, *x.shape[3:])[:count] for name, x in found.items()}

"""Members under XLA, on any device: in blocks that stay in a CPU's cache, or that keep all of a GPU busy."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, Shaped

from seirjax.arrays import AnyArray
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.member import by_course, daily_values, member_outcomes
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice
from seirjax.machine.programs import Program
from seirjax.native.kernel import Columns
from seirjax.solve.method import Method

Dealt = dict[str, Shaped[AnyArray, "devices blocks block *days"]]

_CPU_BLOCK, _CPU_STRATIFIED_BLOCK = 64, 128  # members whose states stay in the first cache
_LEAST_CHANCE_BLOCK = 8
_DAILY_VALUES_A_BLOCK = 2_000_000
# On one CPU device in one call: enough to hide the cost of the call, and few enough to show progress.
_ADAPTIVE_MEMBERS, _DAILY_VALUES, _STEPPED_VALUES, _CHANCE_VALUES = 256, 100_000, 131_072, 1_024

# A launch costs a GPU some microseconds whatever its size, so a block is as large as memory comfortably allows.
_GPU_VALUES, _GPU_ADAPTIVE_VALUES, _GPU_DAILY_VALUES = 1 << 20, 1 << 16, 1 << 24
_GPU_LEAST_BLOCK, _GPU_BLOCK_GROWTH = 1 << 12, 16  # fewer members get a smaller block, of few sizes
_GPU_UNROLLED_FLOWS = 60  # steps times flows in one launch, with the state in registers. More compile too slowly.


_TURNS = itertools.count()


class BlockLayout(NamedTuple):
    block: int  # members
    blocks: int  # on each device, in one call
    unroll: int


def layout(job: EnsembleJob, chosen: Method, daily: bool, on_cpu: bool, members: float = math.inf) -> BlockLayout:
    """`members` is how many each device has to solve."""
    strata, stepped = math.prod(job.setup.model.shape), by_course(chosen)
    if on_cpu and job.stochastic:  # every member of a block waits for the one with the most events
        block = job.block or max(_LEAST_CHANCE_BLOCK, _CPU_BLOCK // strata)
        return BlockLayout(block, max(1, _CHANCE_VALUES // (block * strata)), 1)
    if on_cpu:
        # An adaptive block moves at the pace of its slowest member.
        block = job.block or (_CPU_BLOCK if strata == 1 else _CPU_STRATIFIED_BLOCK) // (1 if stepped else 2)
        block = min(block, max(1, _DAILY_VALUES_A_BLOCK // (job.days * strata))) if daily else block
        most = (_DAILY_VALUES // job.days if daily else _STEPPED_VALUES // strata) if stepped else _ADAPTIVE_MEMBERS
        return BlockLayout(block, max(1, most // block), 1)
    values = _GPU_VALUES if stepped else _GPU_ADAPTIVE_VALUES
    largest = max(_GPU_LEAST_BLOCK, min(values // strata, _GPU_DAILY_VALUES // job.days if daily else values))
    block = _GPU_LEAST_BLOCK
    while block < min(members, largest):
        block *= _GPU_BLOCK_GROWTH
    fuses = strata == 1 and chosen.pieces is None and not job.stochastic  # a matrix product or a loop ends a launch
    flows = len(job.setup.model.flows) * (1 + len({name for _, name in job.gradients}))
    return BlockLayout(job.block or min(block, largest), 1, max(1, _GPU_UNROLLED_FLOWS // flows) if fuses else 1)


def is_sharded(job: EnsembleJob, chosen: Method) -> bool:
    """Kvaerno's solvers and diffrax's events find roots with lineax, which cannot be traced under shard_map."""
    return by_course(chosen) or not (chosen.name.startswith("kvaerno") or job.setup.triggers)


def _mesh(kind: DeviceChoice) -> Mesh:
    return Mesh(np.array(runtime.devices(kind)), ("members",))


@Program
def solve_blocks(
    job: EnsembleJob, chosen: Method, daily: bool, devices: int, unroll: int, values: Dealt, used: Int[AnyArray, ""]
) -> Dealt:
    """Only the first `used` blocks of each device are solved, so one program serves any number of members."""

    @jax.jit
    @jax.vmap
    def solve(member: dict[str, Array]) -> dict[str, Array]:
        return daily_values(member, job, chosen) if daily else member_outcomes(member, job, chosen, unroll)

    def on_device(values: Dealt, used: Int[AnyArray, ""]) -> Dealt:
        def solved(i: Int[Array, ""] | int) -> Dealt:
            return {name: x[None, None] for name, x in solve({name: x[0, i] for name, x in values.items()}).items()}

        if (blocks := next(iter(values.values())).shape[1]) == 1:
            return solved(0)

        def one(i: Int[Array, ""], found: Dealt) -> Dealt:
            return {name: jax.lax.dynamic_update_slice_in_dim(found[name], x, i, 1) for name, x in solved(i).items()}

        empty = {name: jnp.zeros((1, blocks, *s.shape[2:]), s.dtype) for name, s in jax.eval_shape(solved, 0).items()}
        return jax.lax.fori_loop(0, used, one, empty)

    if devices == 1:
        return on_device(values, used)
    split = PartitionSpec("members")
    return jax.shard_map(
        on_device, mesh=_mesh(job.device), in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )(values, used)


def solve(values: Columns, job: EnsembleJob, chosen: Method, daily: bool) -> Columns:
    """The outcomes of these members, or with `daily` their daily values, shared out among the job's devices."""
    count, found = len(next(iter(values.values()))), runtime.devices(job.device)
    devices = len(found) if is_sharded(job, chosen) else 1
    block, blocks, unroll = layout(job, chosen, daily, found[0].platform == "cpu", count / devices)
    if count > (most := devices * blocks * block):
        parts = [
            solve({name: v[at : at + most] for name, v in values.items()}, job, chosen, daily)
            for at in range(0, count, most)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    used = math.ceil(count / devices / block)

    def dealt(column: Shaped[np.ndarray, " members"]) -> Shaped[AnyArray, "devices blocks block"]:
        if count == most:
            hands = column.reshape(devices, blocks, block)
        else:
            hands = np.zeros((devices, blocks, block), column.dtype)
            hands[:, :used] = np.pad(column, (0, devices * used * block - count), "edge").reshape(devices, used, block)
        if devices == 1:
            return hands
        return jax.device_put(hands, NamedSharding(_mesh(job.device), PartitionSpec("members")))

    hands = {name: dealt(column) for name, column in values.items()}
    # Whole chunks take the devices in turn. A part of one stays on the first, since each device compiles anew.
    with jax.default_device(found[next(_TURNS) % len(found) if devices == 1 and count == most else 0]):
        solved = solve_blocks(job, chosen, daily, devices, unroll, hands, np.array(used, np.int32))
    return {name: np.asarray(x)[:, :used].reshape(-1, *x.shape[3:])[:count] for name, x in solved.items()}

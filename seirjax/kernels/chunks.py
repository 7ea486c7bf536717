"""Solving a chunk of members by the fastest means at hand: native code on a CPU, and XLA for all else."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from seirjax.kernels import blocks
from seirjax.kernels.job import Job
from seirjax.kernels.member import by_course, daily_values, member_outcomes
from seirjax.machine import runtime
from seirjax.machine.programs import replaced
from seirjax.native.graph import Unsupported
from seirjax.native.kernel import Columns
from seirjax.native.processor import this_processor
from seirjax.native.program import WHOLE_GROUPS, NativeProgram
from seirjax.solve.method import Method

native_outcomes, native_daily = NativeProgram(member_outcomes), NativeProgram(daily_values)

# Numbers of each kind in a chunk: they stay in the second cache, and the cost of a call is hidden.
_VALUES, _DAILY_VALUES = 98_304, 200_000
_MEMBER_DAYS = 100_000_000  # a fraction of a second, since a chunk cannot be interrupted
_CHUNKS_A_THREAD = 4  # at the least, so that no thread waits long for the last one
_LEAST_CHUNK = 1_024  # members; fewer are not worth another call
_CHANCE_SECONDS = 200  # for a stochastic chunk, by its job's estimate. Native code is some 500 times as fast as that.
_LEAST_CHANCE_CHUNK = 16  # members: two of the widest vectors


class Path(NamedTuple):
    """How some members were solved."""

    engine: str  # native or xla
    platform: str
    hardware: str
    reason: str | None = None  # why not natively, on a CPU


def chunk_size(job: Job, chosen: Method, daily: bool, members: int, threads: int, *, remote: bool) -> int:
    """For `remote` workers this machine's devices say nothing, and it need not have their kind."""
    if remote:
        on_cpu, devices = job.device != "gpu", 1
    else:
        found = runtime.devices(job.device)
        on_cpu, devices = found[0].platform == "cpu", len(found)
    if not (on_cpu and by_course(chosen) and job.engine == "auto"):
        block, count, _ = blocks.layout(job, chosen, daily, on_cpu)
        if on_cpu and not by_course(chosen):  # the few members of a check are worth every core
            count = min(count, max(1, math.ceil(members / threads / block / devices)))
        return block * count * (devices if blocks.is_sharded(job, chosen) else 1)
    if job.chance:
        size = min(_CHANCE_SECONDS / float(job.seconds_each), members / threads / _CHUNKS_A_THREAD)
        size = min(size, _DAILY_VALUES / job.days) if daily else size
        return WHOLE_GROUPS * int(size / WHOLE_GROUPS) or _LEAST_CHANCE_CHUNK * math.ceil(size / _LEAST_CHANCE_CHUNK)
    strata = math.prod(job.setup.model.shape)
    most = _DAILY_VALUES // job.days if daily else min(_VALUES, _MEMBER_DAYS // job.days) // strata
    size = min(most, max(_LEAST_CHUNK / strata, members / threads / _CHUNKS_A_THREAD))
    return WHOLE_GROUPS * max(1, math.ceil(size / WHOLE_GROUPS))


def solve_chunk(job: Job, chosen: Method, daily: bool, float64: bool, values: Columns) -> tuple[Columns, Path]:
    """The outcomes of these members, or with `daily` their daily values."""
    dtype, devices = np.float64 if float64 else np.float32, runtime.devices(job.device)
    job, chosen, values = jax.tree.map(
        lambda x: np.asarray(x, dtype) if eqx.is_inexact_array(x) else x, (job, chosen, values)
    )
    with runtime.computing(devices[0], float64=float64):
        if devices[0].platform != "cpu":
            return blocks.solve(values, job, chosen, daily), Path(
                "xla", devices[0].platform, f"{len(devices)} x {devices[0].device_kind}"
            )
        try:
            return _natively(values, job, chosen, daily), Path("native", "cpu", str(this_processor()))
        except Unsupported as reason:
            path = Path("xla", "cpu", "the CPU", str(reason))
        return blocks.solve(values, job, chosen, daily), path


def _natively(values: Columns, job: Job, chosen: Method, daily: bool) -> Columns:
    if job.engine == "xla":
        raise Unsupported("that engine was asked for")
    if not by_course(chosen):
        raise Unsupported(f"{chosen.name} runs in diffrax's own loop")
    bare = replaced(job, device=None, block=None, seconds_each=0.0)  # so that one program serves
    return (native_daily if daily else native_outcomes)(values, bare, chosen)

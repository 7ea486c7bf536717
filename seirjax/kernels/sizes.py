"""How many members go in a chunk, which is one task for a thread or a cluster's worker."""

import math
from typing import NamedTuple

from seirjax.kernels import blocks
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.member import by_course
from seirjax.kernels.placement import place_of
from seirjax.machine import runtime
from seirjax.native.program import WHOLE_GROUPS
from seirjax.solve.method import Method

# Numbers of each kind in a chunk: they stay in the second cache, and the cost of a call is hidden.
_VALUES, _DAILY_VALUES = 98_304, 200_000
_MEMBER_DAYS = 100_000_000  # a fraction of a second, since a chunk cannot be interrupted
_CHUNKS_A_THREAD = 4  # at the least, so that no thread waits long for the last one
_LEAST_CHUNK = 1_024  # members; fewer are not worth another call
_CHANCE_SECONDS = 200  # for a stochastic chunk, by its job's estimate. Native code is some 500 times as fast as that.
_LEAST_CHANCE_CHUNK = 16  # members: two of the widest vectors

# For each card: enough to fill the largest many times over, in some tens of megabytes; daily values in a few hundred.
_CARD_VALUES, _CARD_DAILY_VALUES, _CARD_CHANCE_MEMBERS = 1 << 20, 1 << 22, 1 << 17
_CARD_CHUNKS_AT_ONCE = 3  # one is made ready, one solved and one put away. More would only fill the memory.


class Chunks(NamedTuple):
    size: int
    at_once: int | None = None  # if fewer than the pool would take


def chunks_for(job: EnsembleJob, chosen: Method, daily: bool, members: int, threads: int, *, remote: bool) -> Chunks:
    """For `remote` workers this machine's devices say nothing, and it need not have their kind."""
    is_native = by_course(chosen) and job.engine == "auto"
    if remote:
        on_cpu, devices, cards = job.device != "gpu", 1, int(job.device == "gpu")
    else:
        place = place_of(job.device, job.engine)
        on_cpu, devices = place.is_xla_on_cpu, len(runtime.devices(place.for_xla))
        cards = sum(not card.fault for card in place.cards)
    if cards and is_native:
        return Chunks(cards * _for_a_card(job, daily), None if remote else _CARD_CHUNKS_AT_ONCE)
    if on_cpu:
        return Chunks(for_a_core(job, chosen, daily, members, threads, devices))
    block, count, _ = blocks.layout(job, chosen, daily, on_cpu=False)
    return Chunks(block * count * (devices if blocks.is_sharded(job, chosen) else 1))


def _for_a_card(job: EnsembleJob, daily: bool) -> int:
    most = _CARD_CHANCE_MEMBERS if job.stochastic else _CARD_VALUES // math.prod(job.setup.model.shape)
    return max(1, min(most, _CARD_DAILY_VALUES // job.days) if daily else most)


def for_a_core(job: EnsembleJob, chosen: Method, daily: bool, members: int, threads: int, devices: int) -> int:
    """XLA may see the CPU as several `devices`."""
    if not (by_course(chosen) and job.engine == "auto"):
        block, count, _ = blocks.layout(job, chosen, daily, on_cpu=True)
        if not by_course(chosen):  # the few members of a check are worth every core
            count = min(count, max(1, math.ceil(members / threads / block / devices)))
        return block * count * (devices if blocks.is_sharded(job, chosen) else 1)
    if job.stochastic:
        size = min(_CHANCE_SECONDS / float(job.seconds_each), members / threads / _CHUNKS_A_THREAD)
        size = min(size, _DAILY_VALUES / job.days) if daily else size
        return WHOLE_GROUPS * int(size / WHOLE_GROUPS) or _LEAST_CHANCE_CHUNK * math.ceil(size / _LEAST_CHANCE_CHUNK)
    strata = math.prod(job.setup.model.shape)
    most = _DAILY_VALUES // job.days if daily else min(_VALUES, _MEMBER_DAYS // job.days) // strata
    size = min(most, max(_LEAST_CHUNK / strata, members / threads / _CHUNKS_A_THREAD))
    return WHOLE_GROUPS * max(1, math.ceil(size / WHOLE_GROUPS))

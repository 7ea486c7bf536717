"""Solving a chunk of members by the fastest means at hand: our own kernel on a card, native code on a CPU, else XLA."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from seirjax.cuda import program as cuda
from seirjax.cuda.driver import Card
from seirjax.cuda.faults import Fault
from seirjax.kernels import blocks, sizes
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.member import by_course, daily_values, member_outcomes
from seirjax.kernels.placement import place_of
from seirjax.machine import parallel, runtime
from seirjax.machine.programs import replaced
from seirjax.native.graph import Unsupported
from seirjax.native.kernel import Columns
from seirjax.native.processor import this_processor
from seirjax.native.program import NativeProgram
from seirjax.solve.method import Method

native_outcomes, native_daily = NativeProgram(member_outcomes), NativeProgram(daily_values)


class EnginePath(NamedTuple):
    """How some members were solved."""

    engine: str  # cuda, native or xla
    platform: str
    hardware: str
    reason: str | None = None  # why not by a faster engine


class SolvedChunk(NamedTuple):
    found: Columns
    path: EnginePath
    faults: Sequence[Fault] = ()  # of the cards


def solve_chunk(job: EnsembleJob, chosen: Method, daily: bool, float64: bool, values: Columns) -> SolvedChunk:
    """The outcomes of these members, or with `daily` their daily values."""
    dtype, place = np.float64 if float64 else np.float32, place_of(job.device, job.engine)
    job, chosen, values = jax.tree.map(
        lambda x: np.asarray(x, dtype) if eqx.is_inexact_array(x) else x, (job, chosen, values)
    )
    faults, refusal = [Fault("The GPU", place.fault)] if place.fault else [], None
    if place.cards:
        try:
            found, used, faults = _on_cards(values, job, chosen, daily, float64, place.cards)
            if found is not None:
                return SolvedChunk(found, EnginePath("cuda", "gpu", _named(used)), _located(faults))
        except Unsupported as error:
            refusal = str(error)
    # XLA shares a card's context with us, so it is not trusted with one that has failed.
    has_failed = bool(place.cards) and (refusal is None or any(card.fault for card in place.cards))
    if not (place.is_xla_on_cpu or has_failed):
        found, path, _ = _under_xla(values, replaced(job, device=place.for_xla), chosen, daily, float64)
    else:
        solve = _on_every_core if place.cards else _on_cpu
        on_cpu = replaced(job, device=place.for_xla if place.is_xla_on_cpu else runtime.host())
        found, path, _ = solve(values, on_cpu, chosen, daily, float64)
    reason = path.reason or refusal or (faults[0].cause.text if faults else None)
    return SolvedChunk(found, path._replace(reason=reason), _located(faults))


def _located(faults: list[Fault]) -> list[Fault]:
    worker = parallel.cluster_worker()
    return [fault._replace(subject=f"{fault.subject} on {worker}") for fault in faults] if worker else faults


def _named(cards: list[Card]) -> str:
    return " and ".join(f"{count} x {name}" for name, count in Counter(card.name for card in cards).items())


def _program(job: EnsembleJob, chosen: Method, daily: bool) -> tuple[NativeProgram, EnsembleJob]:
    """With a job that says nothing of where it runs, so that one program serves."""
    if job.engine == "xla":
        raise Unsupported("that engine was asked for")
    if not by_course(chosen):
        raise Unsupported(f"{chosen.name} runs in diffrax's own loop")
    return native_daily if daily else native_outcomes, replaced(job, device=None, block=None, seconds_each=0.0)


def _on_cards(
    values: Columns, job: EnsembleJob, chosen: Method, daily: bool, float64: bool, cards: list[Card]
) -> cuda.OnCards:
    program, bare = _program(job, chosen, daily)
    with runtime.computing(runtime.host(), float64=float64):
        variant, shared = program.variant(this_processor(), values, bare, chosen)
        return cuda.solve(variant, values, shared, cards, job.block)


def _under_xla(values: Columns, job: EnsembleJob, chosen: Method, daily: bool, float64: bool) -> SolvedChunk:
    first, *others = runtime.devices(job.device)
    hardware = "the CPU" if first.platform == "cpu" else f"{1 + len(others)} x {first.device_kind}"
    with runtime.computing(first, float64=float64):
        return SolvedChunk(blocks.solve(values, job, chosen, daily), EnginePath("xla", first.platform, hardware))


def _on_cpu(values: Columns, job: EnsembleJob, chosen: Method, daily: bool, float64: bool) -> SolvedChunk:
    try:
        program, bare = _program(job, chosen, daily)
        with runtime.computing(job.device or runtime.host(), float64=float64):
            return SolvedChunk(program(values, bare, chosen), EnginePath("native", "cpu", str(this_processor())))
    except Unsupported as refusal:
        reason = str(refusal)
    found, path, _ = _under_xla(values, job, chosen, daily, float64)
    return SolvedChunk(found, path._replace(reason=reason))


def _on_every_core(values: Columns, job: EnsembleJob, chosen: Method, daily: bool, float64: bool) -> SolvedChunk:
    """A chunk that was meant for a card is many of a core's."""
    count, abandoned = len(next(iter(values.values()))), parallel.abandonment()
    size = sizes.for_a_core(job, chosen, daily, count, runtime.cores(), len(runtime.devices(job.device)))

    def part(first: int) -> SolvedChunk:
        if abandoned.is_set():
            raise CancelledError
        return _on_cpu({name: x[first : first + size] for name, x in values.items()}, job, chosen, daily, float64)

    with ThreadPoolExecutor(runtime.cores()) as threads:
        parts = list(threads.map(part, range(0, count, size)))
    found = {name: np.concatenate([own.found[name] for own in parts]) for name in parts[0].found}
    return SolvedChunk(found, parts[0].path)

"""Like work in many threads, whose calls of one program become one batched call.

A launch costs a GPU as long for one epidemic as for hundreds. Regions and starts each take their own course on the
host, so no one `vmap` could hold them. Instead each waits at its next program, until all the others are waiting too.
"""

import contextlib
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar, cast

import jax
import numpy as np

from seirjax.arrays import AnyArray
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_TOGETHER = 64  # each has a thread, and its Jacobians in the host's memory

_joined = threading.local()


def suits_device(device: DeviceChoice = None) -> bool:
    """Whether it is an accelerator. By default it is the device on which this thread computes."""
    device = device or runtime.default_device() or jax.default_backend()
    return (device if isinstance(device, str) else device.platform) != "cpu"


class _BatchedCall(NamedTuple):
    arrays: Sequence[AnyArray]
    batched: Callable[[list[AnyArray]], object]
    answer: Future[object]


class Gathering:
    """Of so many threads. Every batch is filled up to `size`, so that each program compiles once."""

    def __init__(self, threads: int, size: int) -> None:
        self.size, self._busy, self._lock = size, threads, threading.Lock()
        self._waiting: dict[Hashable, list[_BatchedCall]] = defaultdict(list)

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        _joined.gathering = self
        try:
            yield
        finally:
            _joined.gathering = None
            self._rest()

    def call(self, kind: Hashable, arrays: Sequence[AnyArray], batched: Callable[[list[AnyArray]], Result]) -> Result:
        """`batched` takes the arrays of all calls of that `kind`, each with a new first axis."""
        call = _BatchedCall(arrays, batched, Future())
        with self._lock:
            self._waiting[kind].append(call)
        self._rest()
        return cast(Result, call.answer.result())

    def _rest(self) -> None:
        """The last to rest runs the largest batch. The smaller ones wait, as others may yet catch up with them."""
        with self._lock:
            self._busy -= 1
            if self._busy or not self._waiting:
                return
            calls = self._waiting.pop(max(self._waiting, key=lambda kind: len(self._waiting[kind])))
            self._busy = len(calls)
        filled = calls + calls[:1] * (self.size - len(calls))
        try:
            stacked: list[AnyArray] = [np.stack(own) for own in zip(*(call.arrays for call in filled), strict=True)]
            found = jax.device_get(calls[0].batched(stacked))
        except BaseException as error:  # no thread may be left to wait for ever
            for call in calls:
                call.answer.set_exception(error)
            return
        for place, call in enumerate(calls):
            call.answer.set_result(jax.tree.map(lambda each, place=place: each[place].copy(), found))


def current() -> Gathering | None:
    return getattr(_joined, "gathering", None)


@contextlib.contextmanager
def apart() -> Iterator[None]:
    """This thread calls its programs alone meanwhile, and the others wait for it."""
    gathering, _joined.gathering = current(), None
    try:
        yield
    finally:
        _joined.gathering = gathering


def in_rounds(items: Sequence[Item], least: int = 1) -> list[Sequence[Item]]:
    """Of about one size, and as few as may be."""
    size = math.ceil(len(items) / max(math.ceil(len(items) / MOST_TOGETHER), least)) or 1
    return [items[first : first + size] for first in range(0, len(items), size)]


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], size: int = 0) -> list[Result]:
    """The work on each item, on this thread's device: gathered on an accelerator, and else on each core.

    Batches are filled up to at least that `size`.
    """
    if current() or len(items) < 2:
        return list(map(work, items))
    device, rounds = runtime.default_device(), in_rounds(items) if suits_device() else [items]
    size = max(size, len(rounds[0])) if suits_device() else 0

    def member(gathering: Gathering, item: Item) -> Result:
        with runtime.computing(device), gathering.joined() if size else contextlib.nullcontext():
            return work(item)

    pool = ThreadPoolExecutor(size or runtime.cores())
    try:
        return [found for own in rounds for found in pool.map(partial(member, Gathering(len(own), size)), own)]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

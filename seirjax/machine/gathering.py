"""Like work in many threads, whose calls of one program become one batched call.

A launch costs a GPU as long for one epidemic as for hundreds. Regions and starts each take their own course on the host,
so no one `vmap` could hold them. Instead each waits at its next program, until all the others are waiting too.
"""

import contextlib
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from seirjax.arrays import AnyArray
from seirjax.machine import runtime

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_TOGETHER = 64  # each has a thread, and its Jacobians in the host's memory

_joined = threading.local()


def suits_device() -> bool:
    """Whether this thread computes on an accelerator."""
    device = runtime.default_device() or jax.default_backend()
    return (device if isinstance(device, str) else device.platform) != "cpu"


class _Call(NamedTuple):
    arrays: Sequence[AnyArray]
    batched: Callable[[list[AnyArray]], object]
    answer: Future[object]


class Gathering:
    """Of so many threads. Every batch is filled up to `size`, so that each program compiles once."""

    def __init__(self, threads: int, size: int) -> None:
        self.size, self._busy, self._lock = size, threads, threading.Lock()
        self._waiting: dict[Hashable, list[_Call]] = defaultdict(list)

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
        call = _Call(arrays, batched, Future())
        with self._lock:
            self._waiting[kind].append(call)
        self._rest()
        return call.answer.result()  # type: ignore[return-value]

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
            stacked = [np.stack(own) for own in zip(*(call.arrays for call in filled), strict=True)]
            found = jax.device_get(calls[0].batched(stacked))
        except BaseException as error:  # no thread may be left to wait for ever
            for call in calls:
                call.answer.set_exception(error)
            return
        for place, call in enumerate(calls):
            call.answer.set_result(jax.tree.map(lambda each, place=place: each[place].copy(), found))


def current() -> Gathering | None:
    return getattr(_joined, "gathering", None)


def gathered(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The work on each item, on this thread's device: all together on an accelerator, and else one after another."""
    if current() or not suits_device() or len(items) < 2:
        yield from map(work, items)
        return
    rounds = -(-len(items) // MOST_TOGETHER)
    size, device = -(-len(items) // rounds), runtime.default_device()

    def member(gathering: Gathering, item: Item) -> Result:
        with runtime.computing(device), gathering.joined():
            return work(item)

    pool = ThreadPoolExecutor(size)
    try:
        for first in range(0, len(items), size):
            own = items[first : first + size]
            yield from pool.map(member, [Gathering(len(own), size)] * len(own), own)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

"""Members shared among the cards in blocks. None is used unless it has been held to the CPU.

The CPU solves a sample of each block before the card does. That says how long the launch will take, and afterwards
whether the card is right. A kernel's first block on a card is small, and all of it is the sample.
"""

import contextlib
import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from seirjax.arrays import AnyArray
from seirjax.cuda.driver import Card, CudaStream
from seirjax.cuda.emit import THREADS
from seirjax.cuda.faults import NO_DISPLAY, CardError, DriverError, Fault
from seirjax.cuda.kernel import kernel_of
from seirjax.cuda.launch_size import in_whole_rounds
from seirjax.machine import parallel
from seirjax.native.kernel import Columns
from seirjax.native.program import Variant

FIRST_BLOCK = 4 * THREADS  # members
SAMPLE = THREADS  # of each later block
_BLOCK_BYTES = 1 << 25  # enough to hide the cost of a launch, and little of any card's memory

_NOISY_SECONDS = 0.05  # a shorter time may be mostly a wait for Python's lock

# A card should give the CPU's very bits. This allows for a CPU that cannot fuse a product into a sum.
_DIFFERENCE = {"float64": 1e-9, "float32": 1e-4}


class OnCards(NamedTuple):
    found: Columns | None  # None if no card could do it
    cards: list[Card]  # those that could
    faults: list[Fault]  # of the others


class _Sample(NamedTuple):
    """Some members of a block, as the CPU solved them."""

    rows: Int[np.ndarray, " rows"]
    found: Columns
    seconds: float  # for a thread block's worth


class _MismatchError(CardError):
    pass


def solve(
    variant: Variant, members: Columns, shared: Sequence[AnyArray], cards: Sequence[Card], block: int | None = None
) -> OnCards:
    """If one card fails, the others begin again. Raises `Unsupported` if the program can have no kernel."""
    faults: dict[Card, Fault] = {}
    while True:
        faults = {card: Fault(str(card), card.fault) for card in cards if card.fault} | faults
        if not (usable := [card for card in cards if card not in faults]):
            return OnCards(None, [], [*faults.values()])
        call = _CardRun(variant, members, shared, usable, block)
        call.solve()
        for card, error in call.errors.items():
            spoils = isinstance(error, _MismatchError) and card.has_served
            faults[card] = Fault(str(card), card.fault or error.cause, spoils)
        if not call.errors:
            for card in usable:
                card.has_served = True
            if not any(card.fault for card in usable):  # another thread may have found one meanwhile
                return OnCards(call.found, usable, [*faults.values()])


class _CardRun:
    """One attempt at some members, with a thread for each stream of each card."""

    def __init__(
        self, variant: Variant, members: Columns, shared: Sequence[AnyArray], cards: list[Card], block: int | None
    ) -> None:
        self._kernel, self._on_cpu = kernel_of(variant), variant.ready()
        self._members, self._tape, self._cards = members, self._on_cpu.tape(shared), cards
        self._count = count = len(next(iter(members.values())))
        self._largest = block or max(1, _BLOCK_BYTES // self._kernel.bytes_a_member // THREADS) * THREADS
        self._taken, self._taking, self._abandoned = 0, threading.Lock(), parallel.abandonment()
        self.errors: dict[Card, CardError] = {}
        self.found: Columns = {
            name: np.moveaxis(np.empty((*shape, count), dtype), -1, 0)
            if varies
            else np.broadcast_to(self._tape.outputs[name], (count, *shape))
            for name, dtype, shape, varies in self._kernel.outputs
        }

    def solve(self) -> None:
        for card in self._cards:
            with self._blaming(card):
                if not (loaded := self._kernel.on(card)).is_proven and (block := self._take(FIRST_BLOCK)):
                    self._solve(card.streams[0], block, len(block))
                    loaded.is_proven = block.stop < self._count or len(block) == FIRST_BLOCK
        streams = [stream for each in zip(*(card.streams for card in self._cards), strict=True) for stream in each]
        share = math.ceil((self._count - self._taken) / len(streams))
        sizes = [in_whole_rounds(share, stream.card) for stream in streams]
        firsts = [self._take(size) for size in sizes]  # here, so that no quick thread takes another card's share
        with ThreadPoolExecutor(len(streams)) as threads:
            list(threads.map(self._keep_busy, streams, firsts, sizes))

    def _take(self, size: int) -> range:
        with self._taking:
            first = self._taken
            self._taken = first if self.errors else min(first + min(size, self._largest), self._count)
            return range(first, self._taken)

    def _keep_busy(self, stream: CudaStream, block: range, size: int) -> None:
        with self._blaming(stream.card):
            while block:
                self._solve(stream, block, SAMPLE)
                block = self._take(size)

    @contextlib.contextmanager
    def _blaming(self, card: Card) -> Iterator[None]:
        try:
            yield
        except CardError as error:
            if isinstance(error, _MismatchError) or card not in self.errors:
                self.errors[card] = error

    def _solve(self, stream: CudaStream, block: range, compared: int) -> None:
        """In one launch, or if that would be too long or too large, in parts."""
        if self.errors:
            return
        card, pace = stream.card, self._kernel.on(stream.card).pace
        sample = self._sample(block, compared)
        if sample.seconds < _NOISY_SECONDS and pace.most_members(sample.seconds) < len(block):
            sample = min(sample, self._sample(block, compared), key=lambda own: own.seconds)
        if not (most := pace.most_members(sample.seconds)):
            raise CardError("a display's watchdog might kill a launch of such slow members", NO_DISPLAY)
        if len(block) <= most:
            if self._is_launched(stream, block, sample):
                return
            most = self._largest = min(self._largest, THREADS * math.ceil(len(block) / 2 / THREADS))
        size = min(most, in_whole_rounds(math.ceil(len(block) / math.ceil(len(block) / most)), card))
        for first in range(0, len(block), size):
            self._solve(stream, block[first : first + size], compared)

    def _sample(self, block: range, size: int) -> _Sample:
        """From its first member to its last."""
        rows = np.linspace(block[0], block[-1], min(size, len(block))).round().astype(int)
        members, began = {name: column[rows] for name, column in self._members.items()}, time.perf_counter()
        found = self._on_cpu.run(members, self._tape)
        return _Sample(rows, found, (time.perf_counter() - began) * THREADS / max(len(rows), THREADS))

    def _is_launched(self, stream: CudaStream, block: range, sample: _Sample) -> bool:
        """False if memory is short, and a smaller block might fit."""
        for has_card_alone in (False, True):
            try:
                with stream.card.emptied() if has_card_alone else contextlib.nullcontext():
                    self._launch(stream, block, sample)
                return True
            except CardError as error:
                if not (isinstance(error, DriverError) and error.is_out_of_memory):
                    stream.card.fault = stream.card.fault or error.cause  # a failed launch spoils all that follow
                    raise
                if has_card_alone:
                    raise
            if len(block) > THREADS:
                break
        return False

    def _launch(self, stream: CudaStream, block: range, sample: _Sample) -> None:
        with stream.lock:
            if self._abandoned.is_set():  # not sooner, since other chunks may have had the stream until now
                raise CancelledError
            taken = self._fill(stream, slice(block.start, block.stop))
        for name, _, _, varies in self._kernel.outputs:
            if varies and not _agree(self.found[name][sample.rows], sample.found[name]):
                raise _MismatchError(f"the GPU's values of {name} differed from the CPU's")
        self._kernel.on(stream.card).pace.learn(len(block), sample.seconds, taken)

    def _fill(self, stream: CudaStream, span: slice) -> float:
        """Returns the launch's seconds. Its views of the stream's memory end here, or that could not be freed."""
        members, began = {name: column[span] for name, column in self._members.items()}, time.perf_counter()
        found = self._kernel.run(stream, members, self._tape)
        taken = time.perf_counter() - began
        for name, values in found.items():
            self.found[name][span] = values
        return taken


def _agree(found: Shaped[np.ndarray, " rows *days"], expected: Shaped[np.ndarray, " rows *days"]) -> bool:
    if expected.dtype.kind != "f":
        return np.array_equal(found, expected)
    share, largest = _DIFFERENCE[expected.dtype.name], np.abs(expected[np.isfinite(expected)]).max(initial=0)
    with np.errstate(all="ignore"):
        return np.allclose(found, expected, share, share**2 * largest, equal_nan=True)

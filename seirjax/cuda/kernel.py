"""A native program's kernel: its PTX, kept on disk, what each card has made of it, and a block's place in memory."""

import json
import math
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Shaped

from seirjax.cuda import emit
from seirjax.cuda.driver import Bytes, Card, CudaFunction, CudaStream, Launch
from seirjax.cuda.emit import THREADS, ArrayOffsets
from seirjax.cuda.faults import CardError, Cause, DriverError
from seirjax.cuda.launch_size import LaunchSizer
from seirjax.cuda.lowering import LoweringError, ptx_of
from seirjax.machine import activity, cache
from seirjax.native.graph import Unsupported
from seirjax.native.kernel import Columns, OutputArray, Tape
from seirjax.native.program import Variant

_ALIGNMENT = 256  # bytes, at which a card reads a warp's numbers in the fewest steps


@dataclass
class LoadedKernel:
    """On one card."""

    function: CudaFunction
    pace: LaunchSizer
    is_proven: bool = False  # whether a whole first block has equalled the CPU's


class CardKernel:
    def __init__(self, ptx: str, places: ArrayOffsets, outputs: list[OutputArray]) -> None:
        self.ptx, self.places, self.outputs = ptx, places, outputs
        self._on_cards: dict[Card, LoadedKernel | Cause] = {}  # or why not
        self._loading = threading.Lock()

    @property
    def bytes_a_member(self) -> int:
        return self.places.inputs[-1] + self.places.outputs[-1]

    def on(self, card: Card) -> LoadedKernel:
        """Compiling may take a driver seconds, so a refusal is remembered. Memory may yet be freed."""
        with self._loading:
            if card not in self._on_cards:
                try:
                    with activity.doing("Compiling"):
                        self._on_cards[card] = LoadedKernel(CudaFunction(card, self.ptx, emit.ENTRY), LaunchSizer(card))
                except CardError as error:
                    if isinstance(error, DriverError) and error.is_out_of_memory:
                        raise
                    self._on_cards[card] = error.cause
        if isinstance(found := self._on_cards[card], Cause):
            raise CardError(*found)
        return found

    def run(self, stream: CudaStream, members: Columns, tape: Tape) -> Columns:
        """The outputs that vary. They lie in the stream's memory, so they hold only while its lock is held."""
        count = len(next(iter(members.values())))
        padded = count + -count % THREADS
        inputs_at = _aligned(self.places.shared[-1] + tape.slots.nbytes)
        outputs_at = _aligned(inputs_at + padded * self.places.inputs[-1])
        size = outputs_at + padded * self.places.outputs[-1]
        launch = Launch(self.on(stream.card).function, padded, THREADS, inputs_at, outputs_at, size)
        memory = stream.run(launch, partial(self._pack, launch, members, tape))
        varying = [output for output in self.outputs if output.varies]
        return {
            name: np.moveaxis(np.ndarray((*shape, padded), dtype, memory, outputs_at + padded * place), -1, 0)[:count]
            for (name, dtype, shape, _), place in zip(varying, self.places.outputs, strict=False)
        }

    def _pack(self, launch: Launch, members: Columns, tape: Tape, memory: Bytes) -> None:
        for array, place in zip(self._shared(tape), self.places.shared, strict=True):
            np.ndarray(array.shape, array.dtype, memory, place)[...] = array
        for name, place in zip(sorted(members), self.places.inputs, strict=False):
            column, at = members[name], launch.inputs_at + launch.members * place
            rows = np.moveaxis(np.ndarray((*column.shape[1:], launch.members), column.dtype, memory, at), -1, 0)
            rows[: len(column)], rows[len(column) :] = column, column[-1]  # spare threads repeat the last member

    def _shared(self, tape: Tape) -> Iterator[Shaped[np.ndarray, "..."]]:
        yield from (tape.shared, tape.room, *(tape.outputs[own.name] for own in self.outputs if not own.varies))
        yield tape.slots


def _aligned(size: int) -> int:
    return _ALIGNMENT * math.ceil(max(size, 1) / _ALIGNMENT)


_kernels: "weakref.WeakKeyDictionary[Variant, CardKernel | str]" = weakref.WeakKeyDictionary()  # or why there is none
_building = threading.Lock()


def kernel_of(variant: Variant) -> CardKernel:
    """Raises `Unsupported` if there can be none."""
    outputs = variant.ready().build.outputs
    with _building:
        if variant not in _kernels:
            try:
                _kernels[variant] = CardKernel(*_code_of(variant), outputs)
            except (LoweringError, Unsupported) as reason:
                _kernels[variant] = str(reason)
    if isinstance(found := _kernels[variant], str):
        raise Unsupported(found)
    return found


def _code_of(variant: Variant) -> tuple[str, ArrayOffsets]:
    entry = variant.cache_entry("PTX")
    if entry and (content := cache.read(entry)):
        ptx, places = json.loads(content)
        return ptx, ArrayOffsets(*places)
    with activity.doing("Compiling"):
        text, places = emit.module(variant.traced.plan)
        ptx = ptx_of(text)
    if entry:
        cache.write(entry, json.dumps([ptx, places]).encode())
    return ptx, places

"""Machine code that is ready to run: the arrays that it is handed, and its form on disk."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import DTypeLike

from seirjax.arrays import AnyArray
from seirjax.native.layout import LINE
from seirjax.native.processor import LoadedObject

Columns = dict[str, Shaped[np.ndarray, " members *shape"]]
"""A value, or an array of them, for each member."""

_FIRST_TAPE = 1 << 14


class OutputArray(NamedTuple):
    name: str
    dtype: str
    shape: Sequence[int]
    varies: bool  # from member to member


class Build(NamedTuple):
    outputs: list[OutputArray]
    inputs: int
    lanes: int
    rooms: Sequence[int]  # in bytes, for each pass to work in
    tracing_seconds: float
    compiling_seconds: float
    tuned: bool = False


class Tape(NamedTuple):
    """What the first pass was given, and all that it made of that."""

    shared: Float[np.ndarray, " numbers"]  # the arrays that all members share, end to end
    room: Int[np.ndarray, " bytes"]
    slots: Int[np.ndarray, " slots"]
    outputs: dict[str, Shaped[np.ndarray, "..."]]


def _empty(shape: Sequence[int], dtype: DTypeLike) -> Shaped[np.ndarray, "..."]:
    """At the start of a cache line, so that no vector lies across two."""
    whole = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, whole, -whole.ctypes.data % LINE)


def _addresses(arrays: Sequence[Shaped[np.ndarray, "..."] | None]) -> Int[np.ndarray, " arrays"]:
    return np.array([0 if array is None else array.ctypes.data for array in arrays], np.uintp)


class Kernel:
    def __init__(self, build: Build, constants: Float[np.ndarray, " numbers"], code: bytes) -> None:
        self.build, self._constants, self._code, self._loaded = build, constants, code, LoadedObject(code)
        self._slots = _FIRST_TAPE

    def to_bytes(self) -> bytes:
        return json.dumps([self.build, len(self._code)]).encode() + b"\n" + self._code + self._constants.tobytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        header, _, rest = content.partition(b"\n")
        (outputs, *others), length = json.loads(header)
        return cls(Build([OutputArray(*own) for own in outputs], *others), np.frombuffer(rest[length:]), rest[:length])

    def tape(self, shared: Sequence[AnyArray]) -> Tape:
        numbers = np.concatenate([*shared, self._constants], axis=None, dtype=float)
        room = _empty([self.build.rooms[0]], np.uint8)
        outputs = {name: _empty(shape, dtype) for name, dtype, shape, varies in self.build.outputs if not varies}
        inputs = [None] * self.build.inputs
        columns = _addresses([numbers, room, None, *inputs, *(outputs.get(own.name) for own in self.build.outputs)])
        while True:
            slots = np.empty(self._slots, np.int64)
            if (needed := self._loaded.prepare(columns.ctypes.data, slots.ctypes.data, len(slots))) <= len(slots):
                return Tape(numbers, room, slots[:needed], outputs)
            self._slots = needed

    def run(self, members: Columns, tape: Tape, turns: int = 1) -> Columns:
        """On each further turn, an output takes the place of the input of its name.

        An output that all members share is one array, seen many times.
        """
        count = len(next(iter(members.values()))) if members else 1
        padded = count + -count % self.build.lanes
        inputs = {name: _by_rows(members[name], padded, is_overwritten=turns > 1) for name in sorted(members)}
        outputs = {
            name: _empty((*shape, padded), dtype) if varies else tape.outputs[name]
            for name, dtype, shape, varies in self.build.outputs
        }
        room, tables = _empty([self.build.rooms[1]], np.uint8), []
        for turn in range(min(turns, 2)):
            fed_back = inputs.keys() & outputs.keys() if turn else ()
            read, written = (
                inputs | {name: outputs[name] for name in fed_back},
                outputs | {name: inputs[name] for name in fed_back},
            )
            columns = _addresses([tape.shared, tape.room, room, *read.values(), *written.values()])
            tables.append((columns.ctypes.data, columns, written))
        slots = tape.slots.ctypes.data
        for turn in range(turns):
            self._loaded.run(tables[turn % 2][0], slots, padded)
        written = tables[(turns - 1) % 2][2]
        return {
            name: written[name].transpose(-1, *range(len(shape)))[:count]
            if varies
            else np.broadcast_to(written[name], (count, *shape))
            for name, _, shape, varies in self.build.outputs
        }


def _by_rows(
    column: Shaped[np.ndarray, " members *shape"], padded: int, *, is_overwritten: bool
) -> Shaped[np.ndarray, "*shape padded"]:
    """Spare lanes repeat the last member."""
    rows = column.transpose(*range(1, column.ndim), 0)
    if len(column) == padded and rows.flags.c_contiguous and not is_overwritten:
        return rows
    found = _empty((*column.shape[1:], padded), column.dtype)
    found[..., : len(column)], found[..., len(column) :] = rows, rows[..., -1:]
    return found

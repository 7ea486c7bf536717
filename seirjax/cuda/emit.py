"""A plan as a kernel in LLVM's language.

    void run(void *shared, void *inputs, void *outputs, i64 members)

There are exactly `members` threads. `shared` is what the first pass was given and made on the CPU. Inputs and outputs
have a row for each of their numbers, with a place in it for each member, so neighbouring threads touch neighbouring
addresses.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seirjax.native.graph import BOOL, MEMORY, Loop, Node, Unsupported
from seirjax.native.layout import LINE, laid_out
from seirjax.native.memory import Buffer
from seirjax.native.passes import TYPES, Pass, literal, suffix
from seirjax.native.plan import ExecutionPlan

ENTRY = "run"
THREADS = 64  # in a thread block. Few, so that a slow member holds up few others, and any kernel's registers suffice.

# A card has no C library, and LLVM aborts where it would call one. So only these are let through: the tests lower each.
STRUCTURE = ("constant", "counter", "carry", "result", "buffer", "load", "store", "select", "convert", "bitcast")
ON_FLOATS = ("add", "sub", "mul", "div", "neg", "abs", "sqrt", "floor", "rint", "two_to", "lt", "le", "eq", "ne")
ON_FLAGS = ("and", "or", "xor", "not", "lt", "le", "eq", "ne")
ON_WHOLE_NUMBERS = (*ON_FLAGS, "add", "sub", "mul", "neg", "quotient", "remainder", "shl", "lshr")


class ArrayOffsets(NamedTuple):
    """Where each array begins, and last where they all end."""

    shared: list[int]  # bytes: the numbers given, the first pass's room, each output that all share; the tape follows
    inputs: list[int]  # bytes for each member
    outputs: list[int]  # the same, of those that vary


def _end_to_end(sizes: Iterable[int], alignment: int = 1) -> list[int]:
    return [0, *itertools.accumulate(size + -size % alignment for size in sizes)]


def _bytes(buffer: Buffer) -> int:
    return buffer.size * buffer.dtype.itemsize


def module(plan: ExecutionPlan) -> tuple[str, ArrayOffsets]:
    for node in plan.in_lanes:
        if node.op not in STRUCTURE and node.dtype != MEMORY:
            kind = node.operands[0].dtype
            if node.op not in (ON_FLOATS if kind.kind == "f" else ON_FLAGS if kind == BOOL else ON_WHOLE_NUMBERS):
                raise Unsupported(f"a GPU has no '{node.op}' for {kind}")
    kernel = _ThreadPass(plan)
    text = kernel.text()
    # Unless it is told that one thread block at a time will do, ptxas spills a few registers to make room for another.
    attributes = f'attributes #0 = {{ nounwind "nvvm.maxntid"="{THREADS}" "nvvm.minctasm"="1" }}'
    return "\n".join([text, *sorted(kernel.declarations), attributes]), kernel.places


class _ThreadPass(Pass):
    """One member, in single numbers, and so with no other lane to wait for."""

    def __init__(self, plan: ExecutionPlan) -> None:
        super().__init__(plan, plan.in_lanes, (laid_out(plan, in_lanes=None), laid_out(plan, in_lanes=1)), 1, 1)
        self._shared_outputs = [buffer for buffer in plan.outputs if not plan.varies(buffer)]
        self._own_outputs = [buffer for buffer in plan.outputs if plan.varies(buffer)]
        shared = [_bytes(plan.given), self._layouts[0].room, *map(_bytes, self._shared_outputs)]
        self.places = ArrayOffsets(
            _end_to_end(shared, LINE), _end_to_end(map(_bytes, plan.own)), _end_to_end(map(_bytes, self._own_outputs))
        )

    def text(self) -> str:
        block, thread = (self._call(f"nvvm.read.ptx.sreg.{name}.x", "i32", []) for name in ("ctaid", "tid"))
        member = self._new(f"add nuw i32 {self._new(f'mul nuw i32 {block}, {THREADS}')}, {thread}")
        self._lines += [
            f"%member = zext i32 {member} to i64",
            f"%room = alloca [{self._layouts[1].room} x i8], align 8",
            f"%tape = getelementptr i8, ptr %shared, i64 {self.places.shared[-1]}",
        ]
        self._items(self.plan.top.items)
        arguments = "ptr noalias readonly %shared, ptr noalias readonly %inputs, ptr noalias %outputs, i64 %members"
        body = ["entry:", *self._lines, "ret void"]
        return "\n".join([f"define ptx_kernel void @{ENTRY}({arguments}) #0 {{", *body, "}"])

    def _start_of(self, buffer: Buffer) -> tuple[str, object]:
        def moved(start: str, by: object) -> str:
            return self._new(f"getelementptr i8, ptr {start}, i64 {by}")

        for start, buffers, places in (
            ("%inputs", self.plan.own, self.places.inputs),
            ("%outputs", self._own_outputs, self.places.outputs),
        ):
            if buffer in buffers:
                rows = moved(start, self._new(f"mul i64 %members, {places[buffers.index(buffer)]}"))
                return moved(rows, self._new(f"mul i64 %member, {buffer.dtype.itemsize}")), "%members"
        given, room, *outputs = self.places.shared
        if buffer is self.plan.given:
            return moved("%shared", given), 1
        if buffer in self._shared_outputs:
            return moved("%shared", outputs[self._shared_outputs.index(buffer)]), 1
        if self.plan.varies(buffer):
            return moved("%room", self._layouts[1].offsets[buffer]), 1
        return moved("%shared", room + self._layouts[0].offsets[buffer]), 1

    def _tape(self, node: Node) -> None:
        place = self._new(f"getelementptr i64, ptr %tape, i64 {self._place}")
        self._scalars[node] = self._new(f"load {TYPES[node.dtype.name]}, ptr {place}")
        self._names[node] = [self._scalars[node]]

    def _load(self, node: Node) -> str:
        found = self._new(f"load {self._in_memory(node.dtype)}, ptr {self._address(node)[0]}")
        return self._new(f"trunc i8 {found} to i1") if node.dtype == BOOL else found

    def _store(self, node: Node) -> str:
        address, number = self._address(node)[0], node.operands[1]
        value = self._new(f"zext {self._typed(number)} to i8") if number.dtype == BOOL else self._value(number)
        self._lines.append(f"store {self._in_memory(number.dtype)} {value}, ptr {address}")
        return address

    def _following(self, carry: Node) -> str:
        return self._value(carry.loop.following[carry])

    def _anywhere(self, condition: Node) -> str:
        return self._value(condition)

    def _counter(self, loop: Loop, name: str) -> str:
        return name

    def _in_lanes(self, scalar: str) -> str:
        return scalar

    def _literal(self, number: object, dtype: np.dtype) -> str:
        return literal(number, dtype)

    def _suffix(self, dtype: np.dtype) -> str:
        return suffix(dtype)

    def _splat(self, scalar: str, dtype: np.dtype) -> str:
        return scalar

    def _first_lane(self, node: Node) -> str:
        return self._value(node)

    def _lane_offsets(self, buffer: Buffer) -> str:
        return "0"

"""A plan in LLVM's language, as two functions.

    i64 prepare(void **columns, i64 *tape, i64 room)
        writes the tape and the outputs that all members share, and returns the room that the tape needs
    void run(void **columns, i64 *tape, i64 members)
        reads the members' inputs, and writes their outputs

The columns are: the shared numbers, the first pass's room to work, the second's, the inputs, and the outputs. An input
or an output has a row for each of its numbers, with a place in it for each member. `members` is a multiple of a group.
"""

from typing import NamedTuple

from seirjax.native.graph import Node
from seirjax.native.layout import laid_out
from seirjax.native.passes import TYPES, Pass
from seirjax.native.plan import ExecutionPlan


class Module(NamedTuple):
    text: str
    rooms: tuple[int, int]  # the bytes that each pass needs to work in


def module(plan: ExecutionPlan, lanes: int, width: int, vector_bits: int) -> Module:
    """Members go in groups of `width` vectors, each of `lanes`."""
    layouts = laid_out(plan, in_lanes=None), laid_out(plan, in_lanes=lanes * width)
    first, second = (
        _SharedPass(plan, plan.shared, layouts, 1, 1),
        _MemberPass(plan, plan.in_lanes, layouts, lanes, width),
    )
    functions = [first.text(), second.text()]
    attributes = f'attributes #0 = {{ nounwind alignstack=64 "stackrealign" "min-legal-vector-width"="{vector_bits}" }}'
    text = "\n".join([*functions, *sorted(first.declarations | second.declarations), attributes])
    return Module(text, (layouts[0].room, layouts[1].room))


class _SharedPass(Pass):
    def text(self) -> str:
        self._items(self.plan.top.items)
        self._lines.append(f"ret i64 {self._place}")
        return self._function("i64 @prepare(ptr %columns, ptr %tape, i64 %room)")

    def _tape(self, node: Node) -> None:
        """What finds no room goes into the first slot. The tape is then written again, longer."""
        fits = self._new(f"icmp slt i64 {self._place}, %room")
        slot = self._new(f"select i1 {fits}, i64 {self._place}, i64 0")
        place = self._new(f"getelementptr i64, ptr %tape, i64 {slot}")
        self._lines.append(f"store {TYPES[node.dtype.name]} {self._first_lane(node)}, ptr {place}")


class _MemberPass(Pass):
    def text(self) -> str:
        self._lines.append("br label %group")
        self._enter("group")
        self._lines.append("%first = phi i64 [0, %entry], [%next, %grouped]")
        self._items(self.plan.top.items)
        self._lines += ["br label %grouped", "grouped:", f"%next = add i64 %first, {self.lanes * self.width}"]
        self._lines += ["%more = icmp slt i64 %next, %members", "br i1 %more, label %group, label %done"]
        self._lines += ["done:", "ret void"]
        return self._function("void @run(ptr noalias %columns, ptr noalias %tape, i64 %members)")

    def _tape(self, node: Node) -> None:
        place = self._new(f"getelementptr i64, ptr %tape, i64 {self._place}")
        self._scalars[node] = self._new(f"load {TYPES[node.dtype.name]}, ptr {place}")
        self._names[node] = [self._splat(self._scalars[node], node.dtype)] * self.width

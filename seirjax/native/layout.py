"""Where a pass keeps its buffers. One that is no longer needed leaves its room to the next, which keeps caches warm."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from seirjax.native.graph import Loop, Node
from seirjax.native.memory import Buffer
from seirjax.native.plan import ExecutionPlan, access_of

LINE = 64  # bytes: a cache line, and the widest vector


class BufferLayout(NamedTuple):
    offsets: dict[Buffer, int]
    room: int  # in bytes, as the offsets are


def _used(item: Node | Loop, computed: Collection[Node]) -> Iterator[Buffer]:
    if isinstance(item, Loop):
        for inner in item.items:
            yield from _used(inner, computed)
    elif item.op in ("load", "store") and item in computed:
        yield access_of(item).buffer


def laid_out(plan: ExecutionPlan, *, in_lanes: int | None) -> BufferLayout:
    """Of the first pass, or of the second with so many lanes. Inputs and outputs have their own room."""
    computed, outside = plan.in_lanes if in_lanes else plan.shared, {plan.given, *plan.own, *plan.outputs}
    spans: dict[Buffer, list[int]] = {}
    for turn, item in enumerate(plan.top.items):
        for buffer in _used(item, computed):
            if buffer not in outside and plan.varies(buffer) == bool(in_lanes):
                spans.setdefault(buffer, [turn, turn])[1] = len(plan.top.items) if buffer in plan.lent else turn
    offsets, living, room = {}, list[tuple[int, int, int]](), 0
    for buffer, (first, last) in spans.items():
        size, start = -(-buffer.size * buffer.dtype.itemsize * (in_lanes or 1) // LINE) * LINE, 0
        living = sorted(own for own in living if own[2] >= first)
        for begins, ends, _ in living:
            if start + size <= begins:
                break
            start = ends
        offsets[buffer], room = start, max(room, start + size)
        living.append((start, start + size, last))
    return BufferLayout(offsets, room)

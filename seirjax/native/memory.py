"""Numbers in memory, as nodes of the graph.

A buffer's contents are a value like any other: a store takes one state of it and gives the next, and a load takes the
state that it reads. So what is needed, and what differs among members, follows from the operands alone. Only the latest
state may be stored to, which lets every store happen in place.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from seirjax.native.graph import INDEX, MEMORY, Graph, Loop, Node


@dataclass(frozen=True, slots=True)
class Moving:
    """An index that is known only when the code runs: `offset`, plus each node times its stride."""

    strides: tuple[tuple[Node, int], ...]
    offset: int = 0

    def __add__(self, other: "Index") -> "Moving":
        if isinstance(other, Moving):
            return Moving(self.strides + other.strides, self.offset + other.offset)
        return Moving(self.strides, self.offset + other)

    def __mul__(self, factor: int) -> "Moving":
        return Moving(tuple((node, stride * factor) for node, stride in self.strides), self.offset * factor)

    __radd__, __rmul__ = __add__, __mul__


Index: TypeAlias = int | Moving
Position: TypeAlias = tuple[Index, ...]
Shape: TypeAlias = tuple[int, ...]


def as_index(graph: Graph, node: Node) -> Index:
    if node.op == "constant" and isinstance(node.value, int):
        return node.value
    return Moving(((graph.convert(node, INDEX), 1),))


def as_node(graph: Graph, index: Index) -> Node:
    if not isinstance(index, Moving):
        return graph.constant(index, INDEX)
    total = graph.constant(index.offset, INDEX)
    for node, stride in index.strides:
        total = graph("add", graph("mul", node, stride), total)
    return total


def row_major(position: Position, shape: Shape) -> Index:
    return sum((index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(position)), start=0)


class Buffer:
    """Room for so many numbers, which is new on each turn of its loop."""

    def __init__(self, graph: Graph, size: int, dtype: np.dtype, loop: Loop) -> None:
        self.size, self.dtype = size, dtype
        self.first = graph.node("buffer", (), MEMORY, self, loop)


class Access(NamedTuple):
    """The `value` of a load or a store. Its operands are the state, any number to store, and the index's nodes."""

    buffer: Buffer
    strides: tuple[int, ...]
    offset: int
    is_settled: bool = False  # whether nothing is ever stored there again


def _parts(index: Index) -> tuple[list[Node], tuple[int, ...], int]:
    if not isinstance(index, Moving):
        return [], (), int(index)
    return [node for node, _ in index.strides], tuple(stride for _, stride in index.strides), index.offset


def load(graph: Graph, buffer: Buffer, state: Node, index: Index, *, is_last_state: bool) -> Node:
    nodes, strides, offset = _parts(index)
    access = Access(buffer, strides, offset, is_last_state and state.loop is graph.top)
    return graph.node("load", (state, *nodes), buffer.dtype, access)


def store(graph: Graph, buffer: Buffer, state: Node, index: Index, number: Node) -> Node:
    nodes, strides, offset = _parts(index)
    return graph.node("store", (state, number, *nodes), MEMORY, Access(buffer, strides, offset))


def index_nodes(node: Node) -> tuple[Node, ...]:
    """Of a load or a store."""
    return node.operands[1 if node.op == "load" else 2 :]

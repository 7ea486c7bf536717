"""An array as a function from a position to a node, so that moving numbers about costs nothing when run.

Arithmetic on a large array waits until its numbers are read, and so fuses into the loop that reads them.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from seirjax.native import memory
from seirjax.native.graph import DOUBLE, Changing, Graph, Node
from seirjax.native.memory import Buffer, Index, Moving, Position, Shape, row_major

_LONGEST_CHOICE = 3  # entries; up to here, choosing is quicker than a look-up in memory


class Contents(NamedTuple):
    buffer: Buffer
    state: Node


class Tensor(NamedTuple):
    shape: Shape
    dtype: np.dtype
    at: Callable[[Position], Node]
    is_pending: bool = False  # whether each reading does its arithmetic anew
    flat: Callable[[Index], Node] | None = None  # by row-major index, if it lies so in memory
    contents: Contents | None = None  # if it has a buffer to itself

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def nodes(self) -> list[Node]:
        return [self.at(position) for position in np.ndindex(self.shape)]

    def item(self) -> Node:
        return self.at((0,) * len(self.shape))

    def view(self, shape: Sequence[int], source: Callable[[Position], Sequence[Index]]) -> "Tensor":
        """`source` gives the position here of each position there."""
        return Tensor(tuple(shape), self.dtype, lambda position: self.at(tuple(source(position))), self.is_pending)

    def row(self, index: Index) -> "Tensor":
        return self.view(self.shape[1:], lambda position: (index, *position))


def positions(
    graph: Graph, shape: Sequence[int], changing: Sequence[Changing], *, looped: bool | None = None
) -> Iterator[Position]:
    """Each one in turn if they are few; else just one that moves, with what is built for it inside loops."""
    if not math.prod(shape) or not shape or not (not graph.writes_out(shape) if looped is None else looped):
        yield from np.ndindex(*shape)
    elif shape[0] == 1:
        yield from ((0, *rest) for rest in positions(graph, shape[1:], changing, looped=True))
    else:
        with graph.counting(shape[0], changing) as turn:
            for rest in positions(graph, shape[1:], changing, looped=True):
                yield (Moving(((turn, 1),)), *rest)


def in_buffer(graph: Graph, shape: Shape, contents: Contents) -> Tensor:
    flat = functools.partial(memory.load, graph, *contents, is_last_state=True)
    return Tensor(
        shape, contents.buffer.dtype, lambda position: flat(row_major(position, shape)), False, flat, contents
    )


def of_nodes(graph: Graph, shape: Shape, dtype: np.dtype, nodes: Sequence[Node]) -> Tensor:
    """They go into memory only if they are read at a position that moves."""

    @functools.cache
    def table() -> Tensor:
        buffer = Buffer(graph, len(nodes), dtype, graph.innermost(nodes))
        state = buffer.first
        for index, node in enumerate(nodes):
            state = memory.store(graph, buffer, state, index, node)
        return in_buffer(graph, shape, Contents(buffer, state))

    def at(position: Position) -> Node:
        if not isinstance(index := row_major(position, shape), Moving):
            return nodes[index]
        if is_uniform:
            return nodes[0]
        axis, *others = (axis for axis, own in enumerate(position) if isinstance(own, Moving))
        if others or shape[axis] > _LONGEST_CHOICE or any(node.op == "counter" for node, _ in index.strides):
            return table().at(position)
        entries = [at((*position[:axis], own, *position[axis + 1 :])) for own in range(shape[axis])]
        return chosen(graph, memory.as_node(graph, position[axis]), entries)

    is_uniform = len(set(nodes)) == 1
    return Tensor(shape, dtype, at)


def chosen(graph: Graph, which: Node, cases: Sequence[Node]) -> Node:
    if which.dtype == bool:
        return graph.select(which, cases[1], cases[0])
    found = cases[0]
    for position, case in enumerate(cases[1:], 1):
        found = graph.select(graph("eq", which, position), case, found)
    return found


def computed(graph: Graph, shape: Shape, dtype: np.dtype, at: Callable[[Position], Node]) -> Tensor:
    """Now if it is small, and else when it is read."""
    tensor = Tensor(shape, dtype, at, is_pending=True)
    return of_nodes(graph, shape, dtype, tensor.nodes()) if graph.writes_out(shape) else tensor


class Canvas:
    """An array in the making. It is `in_memory` if it is large, or is to be changed at positions that move.

    In memory it may have `spare` places after its last number.
    """

    def __init__(self, graph: Graph, shape: Shape, dtype: np.dtype, *, in_memory: bool = False, spare: int = 0) -> None:
        self._graph, self.shape, self.dtype = graph, shape, dtype
        size, self.buffer = math.prod(shape), None
        if size and (in_memory or not graph.writes_out(shape)):
            self.buffer = Buffer(graph, size + spare, dtype, graph.open)
        self.carried = [self.buffer.first] if self.buffer else [graph.constant(0, dtype)] * size

    @classmethod
    def of(cls, graph: Graph, tensor: Tensor, *, in_memory: bool = False) -> "Canvas":
        canvas = cls(graph, tensor.shape, tensor.dtype, in_memory=in_memory)
        canvas.paste(tensor)
        return canvas

    def index(self, position: Position) -> Index:
        return row_major(position, self.shape)

    def get(self, index: Index) -> Node:
        if self.buffer:
            return memory.load(self._graph, self.buffer, self.carried[0], index, is_last_state=False)
        return self.carried[index]  # type: ignore[index]

    def put(self, index: Index, number: Node) -> None:
        if self.buffer:
            self.carried = [memory.store(self._graph, self.buffer, self.carried[0], index, number)]
        else:
            self.carried[index] = number  # type: ignore[index]

    def paste(self, tensor: Tensor, target: Callable[[Position], Sequence[Index]] = tuple) -> None:
        for position in positions(self._graph, tensor.shape, [self]):
            self.put(self.index(tuple(target(position))), tensor.at(position))

    def tensor(self) -> Tensor:
        """As it stands. It must not be read once the canvas has changed."""
        if self.buffer:
            return in_buffer(self._graph, self.shape, Contents(self.buffer, self.carried[0]))
        return of_nodes(self._graph, self.shape, self.dtype, list(self.carried))


def copied(graph: Graph, tensor: Tensor, *, in_memory: bool = False) -> Tensor:
    return Canvas.of(graph, tensor, in_memory=in_memory).tensor()


def settled(graph: Graph, tensor: Tensor) -> Tensor:
    """With its arithmetic done, as it should be before it is read more than once."""
    return copied(graph, tensor) if tensor.is_pending else tensor


class Given:
    """The numbers that all members share, end to end as doubles: the arguments, and then the large constants."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.buffer = graph, Buffer(graph, 0, DOUBLE, graph.top)
        self.constants: list[Shaped[np.ndarray, " numbers"]] = []
        self._known: dict[tuple[Shape, np.dtype, bytes], Tensor] = {}

    def argument(self, shape: Shape, dtype: np.dtype) -> Tensor:
        graph, buffer, start = self._graph, self.buffer, self.buffer.size
        buffer.size += math.prod(shape)

        def flat(index: Index) -> Node:
            return graph.convert(memory.load(graph, buffer, buffer.first, index + start, is_last_state=True), dtype)

        return Tensor(shape, dtype, lambda position: flat(row_major(position, shape)), flat=flat)

    def constant(self, values: Shaped[np.ndarray, "..."]) -> Tensor:
        graph, shape, dtype = self._graph, values.shape, values.dtype
        if graph.writes_out(shape):
            return of_nodes(graph, shape, dtype, [graph.constant(number, dtype) for number in values.flat])
        if (key := (shape, dtype, values.tobytes())) not in self._known:
            stored = self.argument(shape, dtype)
            self.constants.append(values.astype(DOUBLE).ravel())

            def at(position: Position) -> Node:
                fixed = [index for index in position if not isinstance(index, Moving)]
                return graph.constant(values.item(*fixed), dtype) if len(fixed) == len(shape) else stored.at(position)

            self._known[key] = stored._replace(at=at)
        return self._known[key]

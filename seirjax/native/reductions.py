"""JAX's primitives that run along an axis: sums and the like, products of matrices, running totals, and sorting."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from seirjax.native import memory, tensors
from seirjax.native.graph import INDEX, Graph, Node
from seirjax.native.memory import Index, Position, Shape
from seirjax.native.movements import transposed
from seirjax.native.operations import ON_EACH, Parameters
from seirjax.native.tensors import Canvas, Given, Tensor

_REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul", "reduce_max": "max", "reduce_min": "min"}
_REDUCTIONS |= {"reduce_and": "and", "reduce_or": "or"}
_RUNNING = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}
_SIDE_BY_SIDE = (4, 5, 3, 2)  # totals in one loop, by preference: each addition waits some four cycles for the last


def apply(
    graph: Graph, given: Given, name: str, operands: Sequence[Tensor], parameters: Parameters
) -> Tensor | list[Tensor] | None:
    """None if it is no such primitive."""
    x = operands[0]
    match name:
        case _ if name in _REDUCTIONS:
            return _reduced(graph, _REDUCTIONS[name], x, parameters["axes"])
        case _ if name in _RUNNING:
            return _running(graph, _RUNNING[name], x, parameters["axis"], reverse=parameters["reverse"])
        case "argmax" | "argmin":
            return _place_of_extreme(graph, name[3:], x, parameters["axes"], np.dtype(parameters["index_dtype"]))
        case "dot_general":
            return _product(graph, x, operands[1], parameters["dimension_numbers"])
        case "sort" if parameters["num_keys"] == 1:
            return _sorted(graph, given, operands, parameters["dimension"])
    return None


def _neutral(graph: Graph, name: str, dtype: np.dtype) -> Node:
    smallest, largest = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (-math.inf, math.inf)
    smallest = 0 if dtype.kind == "b" else smallest
    neutral = {"add": 0, "or": 0, "mul": 1, "and": -1, "min": largest, "max": smallest}
    return graph.constant(neutral[name], dtype)


def _with_last(x: Tensor, axes: Sequence[int]) -> tuple[Tensor, int]:
    """With those axes moved to the end; and how many others there are."""
    kept = [axis for axis in range(len(x.shape)) if axis not in axes]
    return transposed(x, [*kept, *axes]), len(kept)


def _blocks(graph: Graph, canvas: Canvas) -> Iterator[list[Position]]:
    """All of its positions, a few at a time."""
    shape = canvas.shape
    if not canvas.buffer:
        yield list(np.ndindex(shape))
        return
    dividing = ((axis, few) for few in _SIDE_BY_SIDE for axis in reversed(range(len(shape))) if not shape[axis] % few)
    axis, few = next(dividing, (0, 1))
    for at in tensors.positions(graph, (*shape[:axis], shape[axis] // few, *shape[axis + 1 :]), [canvas], looped=True):
        yield [(*at[:axis], at[axis] * few + one, *at[axis + 1 :]) for one in range(few)]


def _accumulated(graph: Graph, name: str, terms: Tensor, kept: int) -> Tensor:
    """Over all axes after the first `kept`, one term after another."""
    shape, along, neutral = terms.shape[:kept], terms.shape[kept:], _neutral(graph, name, terms.dtype)
    canvas = Canvas(graph, shape, terms.dtype)
    for block in _blocks(graph, canvas):
        totals = Canvas(graph, (), terms.dtype)
        totals.carried = [neutral] * len(block)
        graph.afford(len(block) * math.prod(along) * graph.writes_out(along))
        for term in tensors.positions(graph, along, [totals]):
            each = zip(totals.carried, block, strict=True)
            totals.carried = [ON_EACH[name](graph, total, terms.at((*at, *term))) for total, at in each]
        for at, total in zip(block, totals.carried, strict=True):
            canvas.put(canvas.index(at), total)
    return canvas.tensor()


def _reduced(graph: Graph, name: str, x: Tensor, axes: Sequence[int]) -> Tensor:
    terms, kept = _with_last(x, axes)
    along = terms.shape[kept:]
    if not (graph.writes_out(along) and all(along)):
        return _accumulated(graph, name, terms, kept)

    def in_pairs(at: Position) -> Node:  # so that few operations wait for one another
        nodes = [terms.at((*at, *term)) for term in np.ndindex(along)]
        while half := len(nodes) // 2:
            nodes = [*map(functools.partial(ON_EACH[name], graph), nodes[:half], nodes[half:]), *nodes[2 * half :]]
        return nodes[0]

    return tensors.computed(graph, terms.shape[:kept], x.dtype, in_pairs)


def _product(graph: Graph, a: Tensor, b: Tensor, numbers: Sequence[Sequence[Sequence[int]]]) -> Tensor:
    def arranged(x: Tensor, summed: Sequence[int], batch: Sequence[int]) -> tuple[Tensor, Shape]:
        free = [axis for axis in range(len(x.shape)) if axis not in (*summed, *batch)]
        return transposed(tensors.settled(graph, x), [*batch, *free, *summed]), tuple(x.shape[axis] for axis in free)

    (summed, batch), dtype = numbers, np.promote_types(a.dtype, b.dtype)
    (a, rows), (b, columns) = arranged(a, summed[0], batch[0]), arranged(b, summed[1], batch[1])
    first_row = len(batch[0])
    first_column = first_row + len(rows)
    kept = first_column + len(columns)

    def term(at: Position) -> Node:
        left, right = a.at((*at[:first_column], *at[kept:])), b.at((*at[:first_row], *at[first_column:]))
        return graph("mul", graph.convert(left, dtype), graph.convert(right, dtype))

    shape = (*a.shape[:first_column], *columns, *a.shape[first_column:])
    return _accumulated(graph, "add", Tensor(shape, dtype, term), kept)


def _along(axis: int) -> Callable[[Position, Index], Position]:
    return lambda others, index: (*others[:axis], index, *others[axis:])


def _running(graph: Graph, name: str, x: Tensor, axis: int, *, reverse: bool) -> Tensor:
    canvas, length, place = Canvas(graph, x.shape, x.dtype), x.shape[axis], _along(axis)
    for others in tensors.positions(graph, x.shape[:axis] + x.shape[axis + 1 :], [canvas], looped=bool(canvas.buffer)):
        total = Canvas(graph, (), x.dtype)
        total.put(0, _neutral(graph, name, x.dtype))
        for (turn,) in tensors.positions(graph, [length], [canvas, total]):
            at = place(others, turn * -1 + (length - 1) if reverse else turn)
            total.put(0, ON_EACH[name](graph, total.get(0), x.at(at)))
            canvas.put(canvas.index(at), total.get(0))
    return canvas.tensor()


def _place_of_extreme(graph: Graph, name: str, x: Tensor, axes: Sequence[int], dtype: np.dtype) -> Tensor:
    """The first place that holds it. A NaN beats any number."""
    x = tensors.settled(graph, x)
    extreme, (terms, kept) = tensors.settled(graph, _reduced(graph, name, x, axes)), _with_last(x, axes)

    def place(at: Position) -> Node:
        number = terms.at(at)
        is_it = graph("or", graph("eq", number, extreme.at(at[:kept])), graph("ne", number, number))
        return graph.select(is_it, graph.convert(memory.as_node(graph, at[-1]), dtype), _neutral(graph, "min", dtype))

    return _accumulated(graph, "min", Tensor(terms.shape, dtype, place), kept)


def _comparators(length: int) -> Iterator[tuple[int, int]]:
    """Batcher's (1968) merge exchange: the pairs to put in order, the same whatever the numbers are."""
    powers = [1 << bit for bit in reversed(range((length - 1).bit_length()))]
    for power in powers:
        passes = [(power, 0), *((larger - power, power) for larger in powers if larger > power)]
        yield from ((i, i + gap) for gap, half in passes for i in range(length - gap) if i & power == half)


def _sorted(graph: Graph, given: Given, operands: Sequence[Tensor], axis: int) -> list[Tensor]:
    """By the first, with NaN last. Equal keys keep their order."""
    shape, place = operands[0].shape, _along(axis)
    if shape[axis] < 2:
        return list(operands)
    pairs = given.constant(np.array(list(_comparators(shape[axis])), INDEX))
    order = Tensor(shape, INDEX, lambda at: memory.as_node(graph, at[axis]))
    canvases = [Canvas.of(graph, own, in_memory=True) for own in (order, *operands)]
    for *others, pair in tensors.positions(
        graph, (*shape[:axis], *shape[axis + 1 :], pairs.shape[0]), canvases, looped=True
    ):
        ends = [
            canvases[0].index(place(tuple(others), memory.as_index(graph, pairs.at((pair, end))))) for end in (0, 1)
        ]
        (was_first, was_second), (first, second), *_ = each = [[own.get(end) for end in ends] for own in canvases]
        first_is_nan, second_is_nan = (graph("ne", key, key) for key in (first, second))
        is_tied = graph("or", graph("eq", first, second), graph("and", first_is_nan, second_is_nan))
        is_later = graph("or", graph("lt", second, first), first_is_nan)
        swaps = graph.select(is_tied, graph("lt", was_second, was_first), is_later)
        for canvas, (low, high) in zip(canvases, each, strict=True):
            canvas.put(ends[0], graph.select(swaps, high, low))
            canvas.put(ends[1], graph.select(swaps, low, high))
    return [canvas.tensor() for canvas in canvases[1:]]

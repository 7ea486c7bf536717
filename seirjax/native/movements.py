"""JAX's primitives that move numbers about. Most only change how a position is read."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jax import lax

from seirjax.native import memory, tensors
from seirjax.native.graph import BOOL, INDEX, Graph, Node, Unsupported
from seirjax.native.memory import Index, Position, Shape
from seirjax.native.operations import ON_EACH, Parameters
from seirjax.native.tensors import Canvas, Tensor

_COMBINED = {"scatter": lambda graph, old, new: new, "scatter-add": ON_EACH["add"], "scatter_add": ON_EACH["add"]}


def apply(
    graph: Graph, name: str, operands: Sequence[Tensor], parameters: Parameters, shape: Shape
) -> Tensor | list[Tensor] | None:
    """`shape` is that of the first result. None if it is no such primitive."""
    x, *rest = operands
    match name:
        case "stop_gradient" | "copy" | "copy_p":
            return x
        case "broadcast_in_dim":
            kept = list(zip(parameters["broadcast_dimensions"], x.shape, strict=True))
            x = x if x.size == np.prod(shape) else tensors.settled(graph, x)
            return x.view(shape, lambda at: [0 if size == 1 else at[axis] for axis, size in kept])
        case "reshape" | "squeeze":
            order = parameters["dimensions"] if name == "reshape" else None
            return reshaped(graph, transposed(x, order) if order else x, shape)
        case "transpose":
            return transposed(x, parameters["permutation"])
        case "rev":
            steps = [-1 if axis in parameters["dimensions"] else 1 for axis in range(len(shape))]
            return x.view(
                shape, _strided([(size - 1) * (step < 0) for size, step in zip(shape, steps, strict=True)], steps)
            )
        case "tile":
            pairs = [size for pair in zip(parameters["reps"], x.shape, strict=True) for size in pair]
            return reshaped(graph, tensors.settled(graph, x).view(pairs, lambda at: at[1::2]), shape)
        case "slice":
            return x.view(shape, _strided(parameters["start_indices"], parameters["strides"]))
        case "dynamic_slice":
            return x.view(shape, _strided(_window(graph, [own.item() for own in rest], shape, x.shape)))
        case "split":
            axis, sizes = parameters["axis"], parameters["sizes"]
            starts = itertools.accumulate(sizes[:-1], initial=0)
            return [_part(x, axis, int(start), int(size)) for start, size in zip(starts, sizes, strict=True)]
        case "unstack":
            axis = parameters["axis"]
            return [reshaped(graph, _part(x, axis, row, 1), shape) for row in range(x.shape[axis])]
        case "concatenate":
            return _joined(graph, operands, parameters["dimension"], shape)
        case "stack":
            axis = parameters["axis"]
            return _joined(graph, [reshaped(graph, own, _with(shape, axis, 1)) for own in operands], axis, shape)
        case "pad":
            return _padded(graph, x, rest[0].item(), parameters["padding_config"], shape)
        case "dynamic_update_slice":
            corner = _window(graph, [own.item() for own in rest[1:]], rest[0].shape, shape)
            canvas = Canvas.of(graph, x, in_memory=not all(isinstance(start, int) for start in corner))
            canvas.paste(rest[0], _strided(corner))
            return canvas.tensor()
        case "gather":
            return _gathered(graph, x, rest[0], parameters, shape)
        case _ if name in _COMBINED:
            return _scattered(graph, _COMBINED[name], x, rest[0], rest[1], parameters)
    return None


def transposed(x: Tensor, order: Sequence[int]) -> Tensor:
    back = np.argsort(order).tolist()
    return x.view([x.shape[axis] for axis in order], lambda at: [at[axis] for axis in back])


def reshaped(graph: Graph, x: Tensor, shape: Shape) -> Tensor:
    if (flat := x.flat) is not None:
        return x._replace(shape=shape, at=lambda position: flat(memory.row_major(position, shape)))
    old, new = ([axis for axis, size in enumerate(own) if size != 1] for own in (x.shape, shape))
    if [x.shape[axis] for axis in old] == [shape[axis] for axis in new]:
        sources = dict(zip(old, new, strict=True))
        return x.view(shape, lambda at: [at[sources[axis]] if axis in sources else 0 for axis in range(len(x.shape))])
    if graph.writes_out(shape):
        return tensors.of_nodes(graph, shape, x.dtype, x.nodes())
    return reshaped(graph, tensors.copied(graph, x), shape)


def _with(numbers: Sequence[int], axis: int, number: int) -> Shape:
    return (*numbers[:axis], number, *numbers[axis + 1 :])


def _strided(starts: Sequence[Index], steps: Sequence[int] | None = None) -> Callable[[Position], list[Index]]:
    each = list(zip(starts, steps or [1] * len(starts), strict=True))
    return lambda position: [index * step + start for index, (start, step) in zip(position, each, strict=True)]


def _part(x: Tensor, axis: int, start: int, size: int) -> Tensor:
    return x.view(_with(x.shape, axis, size), _strided(_with([0] * len(x.shape), axis, start)))


def _joined(graph: Graph, parts: Sequence[Tensor], axis: int, shape: Shape) -> Tensor:
    canvas, start = Canvas(graph, shape, parts[0].dtype), 0
    for part in parts:
        canvas.paste(part, _strided(_with([0] * len(shape), axis, start)))
        start += part.shape[axis]
    return canvas.tensor()


def _padded(graph: Graph, x: Tensor, fill: Node, widths: Sequence[tuple[int, int, int]], shape: Shape) -> Tensor:
    """A width below zero cuts numbers off."""
    starts, steps = [], []
    for axis, (before, after, between) in enumerate(widths):
        step = int(between) + 1
        first, last = (max(-(int(width) // step), 0) for width in (before, after))
        x = _part(x, axis, first, max(x.shape[axis] - first - last, 0))
        starts.append(int(before) + first * step)
        steps.append(step)
    if x.shape == shape:
        return x
    canvas = Canvas.of(graph, Tensor(shape, x.dtype, lambda _: fill))
    canvas.paste(x, _strided(starts, steps))
    return canvas.tensor()


def _window(graph: Graph, starts: Sequence[Node], sizes: Sequence[int], shape: Shape) -> list[Index]:
    """As in XLA, a start is moved until the window lies within the array."""
    return [
        0 if size == whole else memory.as_index(graph, graph.clamp(0, start, whole - size))
        for start, size, whole in zip(starts, sizes, shape, strict=True)
    ]


class _Windows:
    """Those of a gather or a scatter: one for each row of indices. See `jax.lax.GatherDimensionNumbers`."""

    def __init__(
        self, graph: Graph, shape: Shape, indices: Tensor, numbers: Sequence[Sequence[int]], whole: Shape
    ) -> None:
        self._within, dropped, self._indexed, self._batched, self._batched_rows = numbers
        self._graph, self._shape, self._indices = graph, shape, tensors.settled(graph, indices)
        self._spanned = [axis for axis in range(len(shape)) if axis not in (*dropped, *self._batched)]
        lengths = {axis: whole[own] for axis, own in zip(self._spanned, self._within, strict=True)}
        self._sizes = [lengths.get(axis, 1) for axis in self._indexed]

    def locate(self, position: Position) -> tuple[Position, Node]:
        """Where in the array a position among all the windows lies, and whether its window had no need to be moved."""
        graph, row = self._graph, tuple(index for axis, index in enumerate(position) if axis not in self._within)
        starts = [self._indices.at((*row, column)) for column in range(len(self._indexed))]
        found: list[Index] = [0] * len(self._shape)
        lengths, is_inside = [self._shape[axis] for axis in self._indexed], graph.constant(True, BOOL)
        for axis, index in zip(self._indexed, _window(graph, starts, self._sizes, tuple(lengths)), strict=True):
            found[axis] = index
        for start, size, length in zip(starts, self._sizes, lengths, strict=True):
            is_inside = graph("and", is_inside, graph("eq", start, graph.clamp(0, start, length - size)))
        for axis, own in zip(self._batched, self._batched_rows, strict=True):
            found[axis] = row[own]
        for axis, own in zip(self._spanned, self._within, strict=True):
            found[axis] += position[own]
        return tuple(found), is_inside


def _gathered(graph: Graph, x: Tensor, indices: Tensor, parameters: Parameters, shape: Shape) -> Tensor:
    x, windows = tensors.settled(graph, x), _Windows(graph, x.shape, indices, parameters["dimension_numbers"], shape)

    def at(position: Position) -> Node:
        source, is_inside = windows.locate(position)
        if parameters["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            return x.at(source)
        return graph.select(is_inside, x.at(source), graph.constant(parameters["fill_value"], x.dtype))

    return tensors.computed(graph, shape, x.dtype, at)


def _scattered(
    graph: Graph, combine: Callable[..., Node], x: Tensor, indices: Tensor, updates: Tensor, parameters: Parameters
) -> Tensor:
    if parameters["mode"] == lax.GatherScatterMode.ONE_HOT:
        raise Unsupported("it scatters by one-hot rows")
    windows = _Windows(graph, x.shape, indices, parameters["dimension_numbers"], updates.shape)
    is_known = graph.writes_out(updates.shape) and all(node.op == "constant" for node in indices.nodes())
    canvas = Canvas(graph, x.shape, x.dtype, in_memory=not is_known, spare=1)  # for what is to be dropped
    canvas.paste(x)
    for position in tensors.positions(graph, updates.shape, [canvas]) if x.size else ():
        target, is_inside = windows.locate(position)
        index = canvas.index(target)
        if parameters["mode"] != lax.GatherScatterMode.CLIP and not is_inside.equals(True):
            if is_inside.equals(False):
                continue
            spare = graph.constant(x.size, INDEX)
            index = memory.as_index(graph, graph.select(is_inside, memory.as_node(graph, index), spare))
        canvas.put(index, combine(graph, canvas.get(index), updates.at(position)))
    return canvas.tensor()

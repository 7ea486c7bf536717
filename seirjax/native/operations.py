"""JAX's primitives that act on each number by itself."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jax import lax

from seirjax.native import functions, tensors
from seirjax.native.graph import Graph, Node, Unsupported
from seirjax.native.memory import Position, Shape
from seirjax.native.tensors import Tensor

Parameters = Mapping[str, Any]  # each primitive has its own

_SAME_NAME = ["add", "sub", "mul", "neg", "sqrt", "floor"]
_SAME_NAME += ["lt", "le", "eq", "ne", "and", "or", "xor", "not"]
_THREEFRY_PARITY, _THREEFRY_ROTATIONS = 0x1BD11BDA, ([(13, 15, 26, 6), (17, 29, 16, 24)] * 3)[:5]


def _sign(graph: Graph, x: Node) -> Node:
    positive, negative = graph("lt", graph.constant(0, x.dtype), x), graph("lt", x, 0)
    return graph("sub", graph.convert(positive, x.dtype), graph.convert(negative, x.dtype))


def _absolute(graph: Graph, x: Node) -> Node:
    return graph("abs", x) if x.dtype.kind == "f" else graph.maximum(graph("neg", x), x)


def _power(graph: Graph, x: Node, y: Node) -> Node:
    if x.dtype.kind != "f":
        raise Unsupported("it raises a whole number to a power that varies")
    if y.op == "constant" and isinstance(y.value, int | float) and y.value % 1 == 0:
        return functions.whole_power(graph, x, int(y.value))
    return functions.real_power(graph, x, graph.convert(y, x.dtype))


def _divided(of_floats: Callable[..., Node], of_whole_numbers: str, graph: Graph, x: Node, by: Node) -> Node:
    """The processor would stop at a whole number divided by zero."""
    if x.dtype.kind == "f":
        return of_floats(graph, x, by)
    if not (by.op == "constant" and isinstance(by.value, int) and by.value > 0):
        raise Unsupported("it divides by a whole number that may not be positive")
    return graph(of_whole_numbers, x, by)


def _shifted(op: str, graph: Graph, x: Node, by: Node) -> Node:
    """LLVM leaves a shift by the whole width undefined, where JAX gives zero."""
    if not (by.op == "constant" and by.value in range(8 * x.dtype.itemsize)):
        raise Unsupported("it shifts bits by an amount that varies, or is out of range")
    return graph(op, x, by)


def _polygamma(graph: Graph, order: Node, x: Node) -> Node:
    if not (order.op == "constant" and isinstance(order.value, float)):
        raise Unsupported("it uses a polygamma function whose order varies")
    return functions.polygamma(graph, int(order.value), x) if order.value else functions.digamma(graph, x)


def threefry(graph: Graph, first_key: Node, second_key: Node, a: Node, b: Node) -> tuple[Node, Node]:
    """JAX's generator: Threefry-2x32 in 20 rounds (Salmon et al. 2011)."""
    keys = first_key, second_key, graph("xor", graph("xor", first_key, second_key), _THREEFRY_PARITY)
    a, b = graph("add", a, keys[0]), graph("add", b, keys[1])
    for done, rotations in enumerate(_THREEFRY_ROTATIONS, 1):
        for bits in rotations:
            a = graph("add", a, b)
            b = graph("xor", a, graph("or", graph("shl", b, bits), graph("lshr", b, 32 - bits)))
        a, b = graph("add", a, keys[done % 3]), graph("add", b, graph("add", keys[(done + 1) % 3], done))
    return a, b


def _in_total_order(op: str, graph: Graph, x: Node, y: Node) -> Node:
    """As sorting compares, and so `jnp.interp`: by a float's bits, among which NaN has a place too."""

    def rank(number: Node) -> Node:
        if number.dtype.kind != "f":
            return number
        bits = graph.bitcast(number, np.dtype(f"i{number.dtype.itemsize}"))
        return graph.select(graph("lt", bits, 0), graph("xor", bits, np.iinfo(bits.dtype).max), bits)

    return graph(op, rank(x), rank(y))


def _named(op: str) -> Callable[..., Node]:
    return lambda graph, *operands: graph(op, *operands)


ON_EACH: dict[str, Callable[..., Node]] = {name: _named(name) for name in _SAME_NAME} | {
    "add_any": _named("add"),
    "div": functools.partial(_divided, _named("div"), "quotient"),
    "rem": functools.partial(_divided, functions.remainder, "remainder"),
    "shift_left": functools.partial(_shifted, "shl"),
    "shift_right_logical": functools.partial(_shifted, "lshr"),
    "abs": _absolute,
    "sign": _sign,
    "pow": _power,
    "select_n": lambda graph, which, *cases: tensors.chosen(graph, which, cases),
    "max": Graph.maximum,
    "min": Graph.minimum,
    "exp": functions.exp,
    "expm1": functions.expm1,
    "log": functions.log,
    "log1p": functions.log1p,
    "tanh": functions.tanh,
    "logistic": functions.logistic,
    "sin": functions.sin,
    "cos": functions.cos,
    "erf": functions.erf,
    "erfc": functions.erfc,
    "lgamma": functions.log_gamma,
    "digamma": functions.digamma,
    "polygamma": _polygamma,
    **{f"{op}_to": functools.partial(_in_total_order, op) for op in ("lt", "le", "eq")},
    "gt": lambda graph, x, y: graph("lt", y, x),
    "ge": lambda graph, x, y: graph("le", y, x),
    "square": lambda graph, x: graph("mul", x, x),
    "one_minus_square": lambda graph, x: graph("mul", graph("add", graph("neg", x), 1), graph("add", x, 1)),
    "ceil": lambda graph, x: graph("neg", graph("floor", graph("neg", x))),
    "rsqrt": lambda graph, x: graph("div", graph.constant(1, x.dtype), graph("sqrt", x)),
    "is_finite": lambda graph, x: graph("lt", graph("abs", x), math.inf),
    "clamp": lambda graph, low, x, high: graph.minimum(high, graph.maximum(low, x)),
}


def rule(name: str, parameters: Parameters) -> Callable[..., Node] | None:
    """(graph, a number of each operand) -> that of the result. None if it is no such primitive."""
    match name:
        case "convert_element_type":
            return lambda graph, x: graph.convert(x, np.dtype(parameters["new_dtype"]))
        case "bitcast_convert_type":
            return lambda graph, x: graph.bitcast(x, np.dtype(parameters["new_dtype"]))
        case "integer_pow":
            return lambda graph, x: functions.whole_power(graph, x, parameters["y"])
        case "round" if parameters["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN:
            return _named("rint")
    return ON_EACH.get(name)


def on_each(graph: Graph, function: Callable[..., Node], operands: Sequence[Tensor], dtype: np.dtype) -> Tensor:
    """An operand may have no axes, or a length of 1 where the others have more."""
    shape: Shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    operands = [own if own.shape == shape else tensors.settled(graph, own) for own in operands]

    def read(operand: Tensor, position: Position) -> Node:
        if operand.shape != shape:
            position = tuple(0 if size == 1 else index for size, index in zip(operand.shape, position, strict=False))
        return operand.at(position)

    return tensors.computed(graph, shape, dtype, lambda at: function(graph, *(read(own, at) for own in operands)))

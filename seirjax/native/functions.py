"""Elementary functions as plain arithmetic. LLVM would call the C library, lane by lane, and a GPU has no such library.

Each reduces its argument, by a power of two or by a multiple of a constant held in two parts (Cody and Waite 1980), and
sums a Taylor series to the last bit. The gamma function's family has Stirling's series.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from seirjax.native.graph import Graph, Node

# By the bytes of a float.
_EXPONENTIAL_TERMS = {4: 7, 8: 13}  # for arguments within log(2) / 2
_CIRCULAR_TERMS = {4: 7, 8: 11}  # for arguments within pi / 2
_LOGARITHMIC_TERMS = {4: 5, 8: 10}  # for arguments within a factor sqrt(2) of 1
_ERROR_TERMS = {4: 6, 8: 13}  # for arguments within _ERROR_SERIES_REACH
_TAIL_DEGREE = {4: 10, 8: 22}
_LEADING_BITS = {4: 10, 8: 28}  # of the constant: few enough that a whole multiple of them is exact
_TANH_IS_ONE = 20.0
_ERROR_SERIES_REACH = 0.5  # beyond it erf is over a half, so that 1 - erfc loses nothing
_TAIL_CENTRE = 3.75  # about it, the series for erfc is shortest
_ERFC_IS_ZERO = 30.0
_STIRLING_FROM = 10  # a smaller argument is moved up by as much, and the series' next term is then below rounding
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)  # B2, B4, ...


def _polynomial(graph: Graph, coefficients: Sequence[float], x: Node) -> Node:
    total = graph.constant(coefficients[-1], x.dtype)
    for coefficient in reversed(coefficients[:-1]):
        total = graph("add", graph("mul", total, x), coefficient)
    return total


def _reduced(graph: Graph, x: Node, unit: float) -> tuple[Node, Node]:
    """The nearest whole number of units, and what is left."""
    count = graph("floor", graph("add", graph("mul", x, 1 / unit), 0.5))
    scale = 2 ** _LEADING_BITS[x.dtype.itemsize]
    leading = round(unit * scale) / scale
    return count, graph("sub", graph("sub", x, graph("mul", count, leading)), graph("mul", count, unit - leading))


def _exponential_parts(graph: Graph, x: Node) -> tuple[Node, Node]:
    """A power of two s, and p, such that exp(x) = s (1 + p)."""
    count, rest = _reduced(graph, x, math.log(2))
    terms = [1 / math.factorial(n + 1) for n in range(_EXPONENTIAL_TERMS[x.dtype.itemsize])]
    return graph("two_to", count), graph("mul", rest, _polynomial(graph, terms, rest))


def _within_range(graph: Graph, x: Node) -> Node:
    """At its ends, the power of two is itself zero or infinity."""
    exponents = np.finfo(x.dtype)
    return graph.clamp((exponents.minexp - 1) * math.log(2), x, exponents.maxexp * math.log(2))


def exp(graph: Graph, x: Node) -> Node:
    scale, rest = _exponential_parts(graph, _within_range(graph, x))
    return graph("mul", scale, graph("add", rest, 1))


def log(graph: Graph, x: Node) -> Node:
    """With x = m 2^k, log m = 2 artanh((m - 1) / (m + 1)). As in XLA, a subnormal number counts as zero."""
    if x.op == "constant":
        return graph("log", x)
    form, whole = np.finfo(x.dtype), np.dtype(f"i{x.dtype.itemsize}")
    one, least, large = np.array([1, math.sqrt(0.5), 2.0**form.nmant], x.dtype).view(whole).tolist()
    bits = graph("add", graph.bitcast(x, whole), one - least)  # so that the exponent steps at sqrt(2)
    # Beside the exponent of a large number, whole bits read as a float. Few processors convert them any faster.
    biased = graph.bitcast(graph("or", graph("lshr", bits, form.nmant), large), x.dtype)
    power = graph("sub", biased, 2.0**form.nmant + form.maxexp - 1)
    mantissa = graph.bitcast(graph("add", graph("and", bits, (1 << form.nmant) - 1), least), x.dtype)
    ratio = graph("div", graph("sub", mantissa, 1), graph("add", mantissa, 1))
    terms = [2 / (2 * n + 1) for n in range(_LOGARITHMIC_TERMS[x.dtype.itemsize])]
    series = _polynomial(graph, terms, graph("mul", ratio, ratio))
    value = graph("add", graph("mul", power, math.log(2)), graph("mul", ratio, series))
    below = graph.select(graph("lt", x, 0), graph.constant(math.nan, x.dtype), graph.constant(-math.inf, x.dtype))
    return graph.select(graph("lt", x, float(form.tiny)), below, graph.select(graph("lt", x, math.inf), value, x))


def log1p(graph: Graph, x: Node) -> Node:
    """With what rounding took from 1 + x put back, to first order."""
    whole = graph("add", x, 1)
    lost = graph("div", graph("sub", x, graph("sub", whole, 1)), whole)
    return graph("add", log(graph, whole), graph.select(graph("eq", lost, lost), lost, graph.constant(0, x.dtype)))


def expm1(graph: Graph, x: Node) -> Node:
    scale, rest = _exponential_parts(graph, _within_range(graph, x))
    near_zero = graph("add", graph("mul", scale, rest), graph("sub", scale, 1))
    return graph.select(graph("lt", x, 1), near_zero, graph("sub", exp(graph, x), 1))


def tanh(graph: Graph, x: Node) -> Node:
    """By exp(2x) - 1, which stays exact near zero."""
    scale, rest = _exponential_parts(graph, graph("mul", graph.clamp(-_TANH_IS_ONE, x, _TANH_IS_ONE), 2))
    less_one = graph("add", graph("mul", scale, rest), graph("sub", scale, 1))
    return graph("div", less_one, graph("add", less_one, 2))


def logistic(graph: Graph, x: Node) -> Node:
    return graph("div", graph.constant(1, x.dtype), graph("add", exp(graph, graph("neg", x)), 1))


def _circular(graph: Graph, x: Node, first_power: int) -> Node:
    count, rest = _reduced(graph, x, math.pi)
    terms = [(-1) ** n / math.factorial(2 * n + first_power) for n in range(_CIRCULAR_TERMS[x.dtype.itemsize])]
    value = _polynomial(graph, terms, graph("mul", rest, rest))
    value = graph("mul", value, rest) if first_power else value
    half = graph("mul", count, 0.5)
    return graph.select(graph("eq", half, graph("floor", half)), value, graph("neg", value))


def cos(graph: Graph, x: Node) -> Node:
    return _circular(graph, x, 0)


def sin(graph: Graph, x: Node) -> Node:
    return _circular(graph, x, 1)


@functools.cache
def _tail_series(degree: int) -> list[float]:
    """Of (1 + 2x) exp(x^2) erfc(x), in powers of (x - centre) / (x + centre), by Shepherd and Laframboise (1981)."""

    t = chebyshev.chebpts1(degree + 1)
    x = _TAIL_CENTRE * (1 + t) / (1 - t)
    series = chebyshev.chebfit(t, (1 + 2 * x) * scipy.special.erfcx(x) - 1, degree)
    first, *rest = chebyshev.cheb2poly(series).tolist()
    return [first + 1, *rest]


def _erfc_of_size(graph: Graph, x: Node) -> Node:
    size = graph.minimum(graph("abs", x), graph.constant(_ERFC_IS_ZERO, x.dtype))
    t = graph("div", graph("sub", size, _TAIL_CENTRE), graph("add", size, _TAIL_CENTRE))
    series = _polynomial(graph, _tail_series(_TAIL_DEGREE[x.dtype.itemsize]), t)
    bell = exp(graph, graph("neg", graph("mul", size, size)))
    return graph("mul", bell, graph("div", series, graph("add", graph("mul", size, 2), 1)))


def erfc(graph: Graph, x: Node) -> Node:
    tail = _erfc_of_size(graph, x)
    return graph.select(graph("lt", x, 0), graph("add", graph("neg", tail), 2), tail)


def erf(graph: Graph, x: Node) -> Node:
    orders = range(_ERROR_TERMS[x.dtype.itemsize])
    terms = [(-1) ** n * 2 / math.sqrt(math.pi) / math.factorial(n) / (2 * n + 1) for n in orders]
    near_zero = graph("mul", x, _polynomial(graph, terms, graph("mul", x, x)))
    beyond = _signed_as(graph, x, graph("add", graph("neg", _erfc_of_size(graph, x)), 1))
    return graph.select(graph("lt", graph("abs", x), _ERROR_SERIES_REACH), near_zero, beyond)


def _signed_as(graph: Graph, x: Node, size: Node) -> Node:
    return graph.select(graph("lt", x, 0), graph("neg", size), size)


def remainder(graph: Graph, x: Node, by: Node) -> Node:
    """C's fmod. The quotient may be rounded across a whole number, which is then put right.

    It is exact while the quotient is a whole number that the type can hold.
    """
    size, unit = graph("abs", x), graph("abs", by)
    rest = graph("sub", size, graph("mul", graph("floor", graph("div", size, unit)), unit))
    rest = graph.select(graph("lt", rest, 0), graph("add", rest, unit), rest)
    rest = graph.select(graph("lt", rest, unit), rest, graph("sub", rest, unit))
    return graph.select(graph("lt", size, unit), x, _signed_as(graph, x, rest))


def _moved_up(graph: Graph, x: Node) -> tuple[Node, Node, Node]:
    """An argument that is large enough for Stirling's series; and the product of those passed, and its slope in x.

    Below zero they are NaN: no likelihood has such an argument.
    """
    is_small, one = graph("lt", x, _STIRLING_FROM), graph.constant(1, x.dtype)
    product, slope = x, one
    for step in range(1, _STIRLING_FROM):
        factor = graph("add", x, step)
        product, slope = graph("mul", product, factor), graph("add", graph("mul", slope, factor), product)
    large = graph.select(graph("lt", x, 0), graph.constant(math.nan, x.dtype), graph("add", x, _STIRLING_FROM))
    none = graph.constant(0, x.dtype)
    return graph.select(is_small, large, x), graph.select(is_small, product, one), graph.select(is_small, slope, none)


def _stirling(graph: Graph, z: Node, derivative: int) -> Node:
    """The size of that derivative of the sum over n of B(2n) / (2n (2n - 1) z^(2n - 1))."""
    inverse = graph("div", graph.constant(1, z.dtype), z)
    terms = [b * math.factorial(2 * n + derivative - 2) / math.factorial(2 * n) for n, b in enumerate(_BERNOULLI, 1)]
    series = _polynomial(graph, terms, graph("mul", inverse, inverse))
    return graph("mul", series, whole_power(graph, inverse, derivative + 1))


def log_gamma(graph: Graph, x: Node) -> Node:
    z, product, _ = _moved_up(graph, x)
    leading = graph("mul", graph("sub", z, 0.5), graph("sub", log(graph, z), 1))
    rest = graph("add", _stirling(graph, z, 0), (math.log(2 * math.pi) - 1) / 2)
    return graph("add", leading, graph("sub", rest, log(graph, product)))


def digamma(graph: Graph, x: Node) -> Node:
    z, product, slope = _moved_up(graph, x)
    half_inverse = graph("mul", graph("div", graph.constant(1, z.dtype), z), 0.5)
    rest = graph("add", graph("add", half_inverse, _stirling(graph, z, 1)), graph("div", slope, product))
    return graph("sub", log(graph, z), rest)


def polygamma(graph: Graph, order: int, x: Node) -> Node:
    """That derivative of digamma, from the first on."""
    z = graph.select(graph("lt", x, 0), graph.constant(math.nan, x.dtype), graph("add", x, _STIRLING_FROM))
    powers = [(z, order, 1 / order), (z, order + 1, 0.5)]
    powers += [(graph("add", x, step), order + 1, 1) for step in range(_STIRLING_FROM)]
    total = _stirling(graph, z, order + 1)
    for base, power, share in powers:
        total = graph("add", total, graph("mul", whole_power(graph, base, -power), share * math.factorial(order)))
    return total if order % 2 else graph("neg", total)


def real_power(graph: Graph, x: Node, power: Node) -> Node:
    """exp(power log x). As in C, a number below zero has only whole powers."""
    one, half = graph.constant(1, x.dtype), graph("mul", power, 0.5)
    size = exp(graph, graph("mul", power, log(graph, graph("abs", x))))
    if_whole = graph.select(graph("eq", half, graph("floor", half)), size, graph("neg", size))
    if_negative = graph.select(graph("eq", power, graph("floor", power)), if_whole, graph.constant(math.nan, x.dtype))
    value = graph.select(graph("lt", x, 0), if_negative, size)
    return graph.select(graph("eq", power, 0), one, graph.select(graph("eq", x, 1), one, value))


def whole_power(graph: Graph, x: Node, power: int) -> Node:
    if power <= 0:
        one = graph.constant(1, x.dtype)
        return graph("div", one, whole_power(graph, x, -power)) if power else one
    root = whole_power(graph, x, power // 2)
    return graph("mul", graph("mul", root, root), x if power % 2 else 1)

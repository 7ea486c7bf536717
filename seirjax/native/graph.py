"""A computation on single numbers. Each is made once, simplified, and kept out of loops where it can be."""

import contextlib
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

BOOL, INDEX, DOUBLE = np.dtype(bool), np.dtype(np.int32), np.dtype(np.float64)
MEMORY = np.dtype(object)  # of a node that stands for all that a buffer holds
_MOST_OPERATIONS = 300_000  # about two seconds of building
TOO_LARGE = "the model is too large to be written out number by number"

COMPARISONS = ("lt", "le", "eq", "ne")
_COMMUTATIVE = ("add", "mul", "eq", "ne", "and", "or", "xor")
_FOLDED: dict[str, Callable[..., np.generic | float]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "neg": operator.neg,
    "lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert,
    "shl": np.left_shift, "lshr": lambda x, by: np.right_shift(x.view(f"u{x.itemsize}"), int(by)),
    "abs": np.abs, "sqrt": np.sqrt, "floor": np.floor, "log": np.log, "two_to": np.exp2, "rint": np.rint,
    "quotient": lambda x, by: (x - np.fmod(x, by)) // by, "remainder": np.fmod,
}  # fmt: skip


class Unsupported(Exception):
    """The function cannot be run natively. The text completes "because ..."."""


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """One number. Beside arithmetic, `op` may be

    constant (its `value`); select; counter (the turn of a counted loop); carry (a loop's state as a turn begins);
    result (its operand, a carry, once the loop has ended); or buffer, load and store, which `memory` explains.
    """

    op: str
    operands: tuple["Node", ...]
    dtype: np.dtype
    loop: "Loop"  # the innermost one in which it changes
    value: Hashable
    order: int

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.value == number


@dataclass(eq=False, repr=False)
class Loop:
    """`count` times, or else while `condition` holds, each carry moves on to its entry in `following`.

    The outermost runs once.
    """

    outer: "Loop | None" = None
    depth: int = 0
    count: int | None = None
    counter: Node | None = None
    items: "list[Node | Loop]" = field(default_factory=list)
    tested_after: int = 0  # so many items
    condition: Node | None = None
    following: dict[Node, Node] = field(default_factory=dict)


class Changing(Protocol):
    """What a loop changes from turn to turn."""

    carried: list[Node]


class Graph:
    """An array of up to `most_written_out` numbers gets a node for each. A larger one gets loops."""

    def __init__(self, most_written_out: int) -> None:
        self.top = self.open = Loop()
        self.most_written_out = most_written_out
        self._made: dict[Hashable, Node] = {}

    def writes_out(self, shape: Sequence[int]) -> bool:
        return math.prod(shape) <= self.most_written_out

    def afford(self, operations: int) -> None:
        if len(self._made) + operations > _MOST_OPERATIONS:
            raise Unsupported(TOO_LARGE)

    def node(
        self, op: str, operands: Sequence[Node], dtype: np.dtype, value: Hashable = None, loop: Loop | None = None
    ) -> Node:
        key = (op, *operands, dtype, value)
        if (found := self._made.get(key)) is None:
            loop = loop or self.innermost(operands)
            found = self._made[key] = Node(op, tuple(operands), dtype, loop, value, len(self._made))
            loop.items.append(found)
        return found

    def innermost(self, nodes: Sequence[Node]) -> Loop:
        return max((node.loop for node in nodes), key=lambda own: own.depth, default=self.top)

    def constant(self, number: float | np.generic, dtype: DTypeLike) -> Node:
        with np.errstate(all="ignore"):
            return self.node("constant", (), np.dtype(dtype), np.asarray(number).astype(dtype).item())

    def __call__(self, op: str, first: Node, *rest: Node | float) -> Node:
        """An operation on numbers of one type."""
        operands = [first, *(x if isinstance(x, Node) else self.constant(x, first.dtype) for x in rest)]
        dtype = BOOL if op in COMPARISONS else first.dtype
        if all(x.op == "constant" for x in operands):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDED[op](*(x.dtype.type(x.value) for x in operands)), dtype)
        if op in _COMMUTATIVE:
            operands.sort(key=lambda x: (x.op == "constant", x.order))
        return self._simpler(op, *operands) or self.node(op, operands, dtype)

    def _simpler(self, op: str, a: Node, b: Node | None = None) -> Node | None:
        """Zeros vanish, which makes Jacobians sparse, and signs move outwards, where a sum absorbs them."""
        if b is None:
            return a.operands[0] if op == a.op and op in ("neg", "not") else None
        match op:
            case "add" | "sub" | "or" if b.equals(0):
                return a
            case "mul" | "div" | "and" if b.equals(1) and (op != "and" or a.dtype == BOOL):
                return a
            case "mul" | "and" if b.equals(0):
                return b
            case "div" if a.equals(0):
                return a
            case "sub" if a.equals(0):
                return self("neg", b)
            case "mul" if b.equals(-1):
                return self("neg", a)
            case "div" if b.op == "constant" or b.loop.depth < a.loop.depth:  # the slow division leaves the loop
                return self("mul", a, self("div", self.constant(1, b.dtype), b))
            case "add" | "sub" if b.op == "neg":
                return self("sub" if op == "add" else "add", a, b.operands[0])
            case "add" if a.op == "neg":
                return self("sub", b, a.operands[0])
            case "sub" if a.op == "neg":
                return self("neg", self("add", a.operands[0], b))
            case "mul" if "neg" in (a.op, b.op):
                negated, other = (a, b) if a.op == "neg" else (b, a)
                return self("neg", self("mul", negated.operands[0], other))
        return None

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        if condition.op == "constant" or if_true is if_false:
            return if_true if condition.value else if_false
        return self.node("select", (condition, if_true, if_false), if_true.dtype)

    def maximum(self, a: Node, b: Node) -> Node:
        """NaN if either is, as in XLA."""
        return self._extreme(a, b, lambda a, b: self("lt", b, a))

    def minimum(self, a: Node, b: Node) -> Node:
        return self._extreme(a, b, lambda a, b: self("lt", a, b))

    def _extreme(self, a: Node, b: Node, beats: Callable[[Node, Node], Node]) -> Node:
        """The processor's own instruction passes on a NaN in `b` alone. That is enough if `a` is a constant."""
        if b.op == "constant" or b.loop.depth < a.loop.depth:  # so that the test of `a` folds, or leaves the loop
            a, b = b, a
        chosen = self.select(beats(a, b), a, b)
        return self.select(self("ne", a, a), a, chosen) if a.dtype.kind == "f" else chosen

    def clamp(self, low: float, x: Node, high: float) -> Node:
        return self.minimum(self.constant(high, x.dtype), self.maximum(self.constant(low, x.dtype), x))

    def convert(self, x: Node, dtype: np.dtype) -> Node:
        if x.dtype == dtype:
            return x
        if x.op == "constant":
            return self.constant(x.dtype.type(x.value), dtype)
        if x.dtype == BOOL:
            return self.select(x, self.constant(1, dtype), self.constant(0, dtype))
        return self("ne", x, 0) if dtype == BOOL else self.node("convert", (x,), dtype)

    def bitcast(self, x: Node, dtype: np.dtype) -> Node:
        """The same bits as another type of that size."""
        if x.dtype.itemsize != dtype.itemsize:
            raise Unsupported("it reads a number's bits as a type of another size")
        return x if x.dtype == dtype else self.node("bitcast", (x,), dtype)

    @contextlib.contextmanager
    def counting(self, count: int, changing: Sequence[Changing]) -> Iterator[Node]:
        """What is built within happens `count` times, at least once. Gives the number of the turn, from 0."""
        with self._loop(changing) as loop:
            loop.count, loop.counter = count, self.node("counter", (), INDEX, loop, loop)
            yield loop.counter

    @contextlib.contextmanager
    def repeating(self, condition: Callable[[], Node], changing: Sequence[Changing]) -> Iterator[Node]:
        """What is built within happens while the condition holds in any lane. Gives the condition."""
        with self._loop(changing) as loop:
            loop.condition = condition()
            loop.tested_after = len(loop.items)
            yield loop.condition

    @contextlib.contextmanager
    def _loop(self, changing: Sequence[Changing]) -> Iterator[Loop]:
        outer = self.open
        loop = self.open = Loop(outer, outer.depth + 1)
        carries = [
            [self.node("carry", (start,), start.dtype, (loop, i, j), loop) for j, start in enumerate(own.carried)]
            for i, own in enumerate(changing)
        ]
        for own, nodes in zip(changing, carries, strict=True):
            own.carried = list(nodes)
        yield loop
        self.open = outer
        outer.items.append(loop)
        for own, nodes in zip(changing, carries, strict=True):
            loop.following.update(zip(nodes, own.carried, strict=True))
            own.carried = [self.node("result", (carry,), carry.dtype, loop=outer) for carry in nodes]

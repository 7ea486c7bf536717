"""Which numbers are needed, and which of those are the same for every member.

What is the same, such as the time or a shared season, is computed once, by a first pass that writes it on a tape. The
second pass, over the members, reads the tape in the same order. Finished arrays are read where they lie.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import cast

from seirjax.native.graph import Graph, Loop, Node
from seirjax.native.memory import Access, Buffer, index_nodes
from seirjax.native.tensors import Contents

_OF_A_LOOP = ("carry", "counter", "buffer")  # these are new on each turn, whatever their operands


class ExecutionPlan:
    """`given` is what all members share, and `own` has what each is given."""

    def __init__(self, graph: Graph, given: Buffer, own: Sequence[Buffer], outputs: Sequence[Contents]) -> None:
        self.top, self.given, self.own, self.outputs = graph.top, given, own, [output.buffer for output in outputs]
        roots = [output.state for output in outputs]
        needed = _reached(roots, _needs)
        self.varying = _varying(needed, [buffer.first for buffer in own])
        read = _reached((root for root in roots if root in self.varying), self._read_by)
        self.in_lanes = {node for node in read if self._in_lanes(node)}
        self.taped = {node for node in read - self.in_lanes if node.op != "constant"}
        borrowing = [node for node in self.in_lanes if self._borrows(node)]
        self.lent = {access_of(node).buffer for node in borrowing}  # by the first pass to the second
        finished = [*(node.operands[0] for node in borrowing), *(root for root in roots if root not in self.varying)]
        self.shared = _reached([*self.taped, *finished], _needs)
        uses = Counter(operand for node in needed for operand in _needs(node))
        self.fused = {node: product for node in needed if (product := self._product_in(node, uses))}

    def varies(self, buffer: Buffer) -> bool:
        return buffer.first in self.varying

    def _borrows(self, node: Node) -> bool:
        return node.op == "load" and access_of(node).is_settled and not self.varies(access_of(node).buffer)

    def _in_lanes(self, node: Node) -> bool:
        if node in self.varying or node.op == "counter":
            return True
        return self._borrows(node) and all(own.op == "counter" for own in index_nodes(node))

    def _read_by(self, node: Node) -> Iterable[Node]:
        """In the second pass. Even to read a number from the tape, it must go round the loops in which that lies."""
        operands = () if not self._in_lanes(node) else index_nodes(node) if self._borrows(node) else _needs(node)
        return (*operands, *_conditions(node.loop))

    def _product_in(self, node: Node, uses: Counter[Node]) -> Node | None:
        """The product that this sum takes in, with one rounding. Were LLVM to choose, widths might differ in a bit."""
        if node.op not in ("add", "sub") or node.dtype.kind != "f":
            return None
        for operand in sorted(node.operands, key=lambda operand: -operand.order):
            alongside = operand.loop is node.loop and (operand in self.varying) == (node in self.varying)
            if operand.op == "mul" and uses[operand] == 1 and alongside:
                return operand
        return None


def access_of(node: Node) -> Access:
    return cast(Access, node.value)


def nest(loop: Loop | None) -> Iterator[Loop]:
    """This loop and those around it."""
    while loop:
        yield loop
        loop = loop.outer


def _conditions(loop: Loop) -> list[Node]:
    return [own.condition for own in nest(loop) if own.condition]


def _needs(node: Node) -> Sequence[Node]:
    if node.op not in _OF_A_LOOP:
        return node.operands
    return (*node.operands, *([node.loop.following[node]] if node.op == "carry" else ()), *_conditions(node.loop))


def _reached(starts: Iterable[Node], neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    found = set(starts)
    waiting = list(found)
    while waiting:
        for node in neighbours(waiting.pop()):
            if node not in found:
                found.add(node)
                waiting.append(node)
    return found


def _varying(needed: set[Node], inputs: Iterable[Node]) -> set[Node]:
    """All that a member's own inputs reach. A carry varies too if members leave its loop on different turns.

    A buffer is in one pass alone, so it varies from its first state on.
    """
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in needed:
        for operand in _needs(node):
            users[operand].append(node)
        if node.op in ("load", "store") and not access_of(node).is_settled:
            users[node].append(access_of(node).buffer.first)
    return _reached(inputs, lambda node: users[node])

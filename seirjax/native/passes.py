"""A plan's arithmetic, memory and loops in LLVM's language. Each function that is made of a plan is such a pass."""

import itertools
import struct
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from seirjax.native.graph import BOOL, INDEX, MEMORY, Loop, Node
from seirjax.native.layout import BufferLayout
from seirjax.native.memory import Buffer, index_nodes
from seirjax.native.plan import ExecutionPlan, access_of, nest

TYPES = {
    "bool": "i1",
    "int32": "i32",
    "int64": "i64",
    "uint32": "i32",
    "uint64": "i64",
    "float32": "float",
    "float64": "double",
}
_SUFFIXES = {"float": "f32", "double": "f64"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "rint": "rint"}
_LONG = np.dtype(np.int64)
_FLOAT_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_FLOAT_INSTRUCTIONS |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une"}
_WHOLE_INSTRUCTIONS = {"lt": "icmp slt", "le": "icmp sle", "eq": "icmp eq", "ne": "icmp ne"}
_WHOLE_INSTRUCTIONS |= {"quotient": "sdiv", "remainder": "srem"}
_UNSIGNED = {"icmp slt": "icmp ult", "icmp sle": "icmp ule", "sdiv": "udiv", "srem": "urem"}  # and true is not -1


def literal(number: object, dtype: np.dtype) -> str:
    """A float is in hexadecimal, and as a double whatever its size."""
    return "0x" + struct.pack(">d", number).hex() if dtype.kind == "f" else str(number).lower()


def suffix(dtype: np.dtype) -> str:
    """As in the name of an intrinsic."""
    return _SUFFIXES.get(TYPES[dtype.name], TYPES[dtype.name])


class Pass:
    """On vectors of so many `lanes`, `width` of them side by side."""

    def __init__(
        self,
        plan: ExecutionPlan,
        computed: set[Node],
        layouts: tuple[BufferLayout, BufferLayout],
        lanes: int,
        width: int,
    ) -> None:
        self.plan, self.lanes, self.width, self._layouts = plan, lanes, width, layouts
        self.declarations: set[str] = set()
        self._computed = computed - set(plan.fused.values())
        self._loops = {loop for node in computed | plan.taped for loop in nest(node.loop)}
        self._columns = {plan.given: 0} | {buffer: i for i, buffer in enumerate([*plan.own, *plan.outputs], 3)}
        self._lines: list[str] = []
        self._names: dict[Node, list[str]] = {}  # one for each vector of a group
        self._scalars: dict[Node, str] = {}  # of those that have one number in all lanes; a counter's has 64 bits
        self._vector = 0  # the one being written
        self._numbers = itertools.count()
        self._block, self._place = "entry", "0"  # the second is how far along the tape

    def _new(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _enter(self, block: str) -> None:
        self._block = block
        self._lines.append(f"{block}:")

    def _in_lanes(self, scalar: str) -> str:
        return f"<{self.lanes} x {scalar}>"

    def _type(self, dtype: np.dtype) -> str:
        return self._in_lanes(TYPES[dtype.name])

    def _literal(self, number: object, dtype: np.dtype) -> str:
        return f"splat ({TYPES[dtype.name]} {literal(number, dtype)})"

    def _value(self, node: Node) -> str:
        if node.op == "counter":
            return self._splat(self._new(f"trunc i64 {self._scalars[node]} to i32"), INDEX)
        return self._literal(node.value, node.dtype) if node.op == "constant" else self._names[node][self._vector]

    def _each(self, write: Callable[..., str], *arguments: object) -> list[str]:
        """Once for each vector. They do not wait for one another, so side by side they keep the processor busy."""
        written = []
        for vector in range(self.width):
            self._vector = vector
            written.append(write(*arguments))
        return written

    def _typed(self, node: Node) -> str:
        return f"{self._type(node.dtype)} {self._value(node)}"

    def _first_lane(self, node: Node) -> str:
        return self._scalars.get(node) or self._new(f"extractelement {self._typed(node)}, i32 0")

    def _splat(self, scalar: str, dtype: np.dtype) -> str:
        kind = self._type(dtype)
        first = self._new(f"insertelement {kind} poison, {TYPES[dtype.name]} {scalar}, i32 0")
        return self._new(f"shufflevector {kind} {first}, {kind} poison, {self._type(INDEX)} zeroinitializer")

    def _call(self, intrinsic: str, result: str, arguments: Sequence[tuple[str, str]]) -> str:
        self.declarations.add(f"declare {result} @llvm.{intrinsic}({', '.join(kind for kind, _ in arguments)})")
        call = f"call {result} @llvm.{intrinsic}({', '.join(map(' '.join, arguments))})"
        if result != "void":
            return self._new(call)
        self._lines.append(call)
        return ""

    def _suffix(self, dtype: np.dtype) -> str:
        return f"v{self.lanes}{suffix(dtype)}"

    def _mathematical(self, name: str, dtype: np.dtype, values: Sequence[str]) -> str:
        kind = self._type(dtype)
        return self._call(f"{name}.{self._suffix(dtype)}", kind, [(kind, value) for value in values])

    def _items(self, items: Sequence[Node | Loop]) -> None:
        for item in items:
            if isinstance(item, Loop):
                if item in self._loops:
                    self._loop(item)
                continue
            if item in self._computed and item.op == "store":
                self._each(self._store, item)
            elif item in self._computed and item.op not in ("constant", "carry", "counter") and item.dtype != MEMORY:
                self._names[item] = self._each(self._node, item)
            if item in self.plan.taped:
                self._tape(item)
                self._place = self._new(f"add i64 {self._place}, 1")

    def _loop(self, loop: Loop) -> None:
        number, condition = next(self._numbers), loop.condition
        carries = [carry for carry in loop.following if carry in self._computed and carry.dtype != MEMORY]
        starts = [self._each(self._value, carry.operands[0]) for carry in carries]
        before, first_place = self._block, self._place
        self._lines.append(f"br label %turn{number}")
        self._enter(f"turn{number}")
        top = len(self._lines)
        self._names |= {carry: [f"%v{next(self._numbers)}" for _ in range(self.width)] for carry in carries}
        self._place = f"%place{number}"
        if condition:
            self._items(loop.items[: loop.tested_after])
            last_place = self._place
            self._lines.append(f"br i1 {self._anywhere(condition)}, label %body{number}, label %after{number}")
            self._enter(f"body{number}")
        else:
            self._scalars[cast(Node, loop.counter)] = self._counter(loop, f"%count{number}")
        self._items(loop.items[loop.tested_after :])
        following = [self._each(self._following, carry) for carry in carries]
        joins = [("i64", f"%place{number}", first_place, self._place)]
        for carry, firsts, nexts in zip(carries, starts, following, strict=True):
            joins += [(self._type(carry.dtype), *each) for each in zip(self._names[carry], firsts, nexts, strict=True)]
        if condition:
            self._lines.append(f"br label %turn{number}")
            self._place = last_place
        else:  # it is tested at its end, so its results are what the last turn left
            counted = self._new(f"add nuw nsw i64 %count{number}, 1")
            more = self._new(f"icmp ult i64 {counted}, {loop.count}")
            self._lines.append(f"br i1 {more}, label %turn{number}, label %after{number}")
            joins.append(("i64", f"%count{number}", "0", counted))
            self._names.update(zip(carries, following, strict=True))
        self._lines[top:top] = [
            f"{name} = phi {kind} [{a}, %{before}], [{b}, %{self._block}]" for kind, name, a, b in joins
        ]
        self._enter(f"after{number}")

    def _counter(self, loop: Loop, name: str) -> str:
        """An outer loop's is hidden from LLVM, which would take minutes to weigh all the addresses made from it."""
        is_outer = any(item in self._loops for item in loop.items if isinstance(item, Loop))
        return self._new(f'call i64 asm "", "=r,0"(i64 {name}) nounwind memory(none)') if is_outer else name

    def _anywhere(self, condition: Node) -> str:
        if condition not in self.plan.varying:
            return self._first_lane(condition)
        kind, (either, *others) = self._type(BOOL), self._names[condition]
        for other in others:
            either = self._new(f"or {kind} {either}, {other}")
        return self._call(f"vector.reduce.or.{self._suffix(BOOL)}", "i1", [(kind, either)])

    def _following(self, carry: Node) -> str:
        """Lanes that have finished keep their carries until the others have too."""
        following, condition = self._typed(carry.loop.following[carry]), carry.loop.condition
        if condition and condition in self.plan.varying:
            return self._new(f"select {self._typed(condition)}, {following}, {self._typed(carry)}")
        return following.removeprefix(f"{self._type(carry.dtype)} ")

    def _node(self, node: Node) -> str:
        if node in self.plan.fused:
            return self._fused(node, self.plan.fused[node])
        if node.op in _INTRINSICS:
            return self._mathematical(_INTRINSICS[node.op], node.dtype, [self._value(x) for x in node.operands])
        match node.op, node.operands:
            case "load", _:
                return self._load(node)
            case "result", (carry,):
                return self._value(carry)
            case "select", operands:
                return self._new(f"select {', '.join(map(self._typed, operands))}")
            case "convert", (x,):
                return self._converted(x, node.dtype)
            case "bitcast", (x,):
                return self._new(f"bitcast {self._typed(x)} to {self._type(node.dtype)}")
            case "two_to", (power,):
                return self._two_to(power)
            case "not", (x,):
                return self._new(f"xor {self._typed(x)}, {self._literal(True if x.dtype == BOOL else -1, x.dtype)}")
            case "neg", (x,) if x.dtype.kind == "f":
                return self._new(f"fneg {self._typed(x)}")
            case "neg", (x,):
                return self._new(f"sub {self._type(x.dtype)} zeroinitializer, {self._value(x)}")
        a, b = node.operands
        instruction = (_FLOAT_INSTRUCTIONS if a.dtype.kind == "f" else _WHOLE_INSTRUCTIONS).get(node.op, node.op)
        instruction = _UNSIGNED.get(instruction, instruction) if a.dtype.kind in "bu" else instruction
        return self._new(f"{instruction} {self._typed(a)}, {self._value(b)}")

    def _fused(self, node: Node, product: Node) -> str:
        other = node.operands[node.operands[0] is product]
        values = [self._value(x) for x in (*product.operands, other)]
        if node.op == "sub":
            negated = 0 if node.operands[1] is product else 2
            values[negated] = self._new(f"fneg {self._type(node.dtype)} {values[negated]}")
        return self._mathematical("fmuladd", node.dtype, values)

    def _converted(self, x: Node, dtype: np.dtype) -> str:
        widens = dtype.itemsize > x.dtype.itemsize
        match x.dtype.kind + dtype.kind:
            case "fi" | "fu":  # saturating: an index made from NaN must still be a number that can be clamped
                name = f"fpto{'si' if dtype.kind == 'i' else 'ui'}.sat.{self._suffix(dtype)}.{self._suffix(x.dtype)}"
                return self._call(name, self._type(dtype), [(self._type(x.dtype), self._value(x))])
            case "if" | "uf":
                instruction = "sitofp" if x.dtype.kind == "i" else "uitofp"
            case "ff":
                instruction = "fpext" if widens else "fptrunc"
            case _ if widens:
                instruction = "sext" if x.dtype.kind == "i" else "zext"
            case _:
                instruction = "trunc" if dtype.itemsize < x.dtype.itemsize else "bitcast"
        return self._new(f"{instruction} {self._typed(x)} to {self._type(dtype)}")

    def _two_to(self, power: Node) -> str:
        """Adding a large number leaves the biased exponent in the lowest bits, from where it is shifted into place."""
        form, whole = np.finfo(power.dtype), np.dtype(f"i{power.dtype.itemsize}")
        offset = self._literal(2.0**form.nmant + form.maxexp - 1, power.dtype)
        biased = self._new(f"fadd {self._typed(power)}, {offset}")
        bits = self._new(f"bitcast {self._type(power.dtype)} {biased} to {self._type(whole)}")
        shifted = self._new(f"shl {self._type(whole)} {bits}, {self._literal(form.nmant, whole)}")
        return self._new(f"bitcast {self._type(whole)} {shifted} to {self._type(power.dtype)}")

    def _in_memory(self, dtype: np.dtype) -> str:
        return "i8" if dtype == BOOL else TYPES[dtype.name]

    def _start_of(self, buffer: Buffer) -> tuple[str, object]:
        """The address of this vector's part of its first row, and how many numbers a row has."""
        varies, kind = self.plan.varies(buffer), self._in_memory(buffer.dtype)
        if buffer in self._columns:
            start = f"%column{self._columns[buffer]}"
            start = self._new(f"getelementptr {kind}, ptr {start}, i64 %first") if varies else start
        else:
            start = self._new(f"getelementptr i8, ptr %column{1 + varies}, i64 {self._layouts[varies].offsets[buffer]}")
        if not varies:
            return start, 1
        start = (
            self._new(f"getelementptr {kind}, ptr {start}, i64 {self._vector * self.lanes}") if self._vector else start
        )
        return start, "%members" if buffer in self._columns else self.lanes * self.width

    def _address(self, node: Node) -> tuple[str, bool]:
        """Of a load or a store; and whether it is a vector of them, as it is if the lanes' indices may differ."""
        access = access_of(node)
        kind, (address, row), long = (
            self._in_memory(access.buffer.dtype),
            self._start_of(access.buffer),
            self._type(_LONG),
        )

        def scaled(stride: int) -> str:
            return str(stride * row) if isinstance(row, int) else self._new(f"mul i64 {row}, {stride}")

        moves, each_lane = [scaled(access.offset)] * bool(access.offset), []
        for index, stride in zip(index_nodes(node), access.strides, strict=True):
            if index.op == "counter":
                moves.insert(0, self._new(f"mul i64 {self._scalars[index]}, {scaled(stride)}"))
            elif index in self.plan.varying:
                rows = self._new(f"sext {self._typed(index)} to {long}")
                each_lane.append(self._new(f"mul {long} {rows}, {self._splat(scaled(stride), _LONG)}"))
            else:
                moves.insert(
                    0, self._new(f"mul i64 {self._new(f'sext i32 {self._first_lane(index)} to i64')}, {scaled(stride)}")
                )
        for move in moves:
            address = self._new(f"getelementptr {kind}, ptr {address}, i64 {move}")
        if not each_lane:
            return address, False
        offsets = self._lane_offsets(access.buffer)
        for move in each_lane:
            offsets = self._new(f"add {long} {move}, {offsets}")
        return self._new(f"getelementptr {kind}, ptr {address}, {long} {offsets}"), True

    def _lane_offsets(self, buffer: Buffer) -> str:
        return f"<{', '.join(f'i64 {lane * self.plan.varies(buffer)}' for lane in range(self.lanes))}>"

    def _each_lanes_own(self, verb: str, dtype: np.dtype, addresses: str, stored: str) -> str:
        """A gather or a scatter."""
        kind = self._in_lanes(self._in_memory(dtype))
        ending = f"v{self.lanes}i8" if dtype == BOOL else self._suffix(dtype)
        name, numbers = f"masked.{verb}.{ending}.v{self.lanes}p0", [(kind, stored)]
        arguments = [(f"<{self.lanes} x ptr>", addresses), ("i32", "1"), (self._type(BOOL), self._literal(True, BOOL))]
        return (
            self._call(name, kind, arguments + numbers)
            if verb == "gather"
            else self._call(name, "void", numbers + arguments)
        )

    def _load(self, node: Node) -> str:
        (address, is_vector), scalar = self._address(node), self._in_memory(node.dtype)
        kind = f"<{self.lanes} x {scalar}>"
        if is_vector:
            found = self._each_lanes_own("gather", node.dtype, address, "poison")
        elif self.lanes == 1 or self.plan.varies(access_of(node).buffer):
            found = self._new(f"load {kind}, ptr {address}, align 1")
        else:
            found = self._new(f"load {scalar}, ptr {address}, align 1")
            return self._splat(self._new(f"trunc i8 {found} to i1") if node.dtype == BOOL else found, node.dtype)
        return self._new(f"trunc {kind} {found} to {self._type(BOOL)}") if node.dtype == BOOL else found

    def _store(self, node: Node) -> str:
        (address, is_vector), number = self._address(node), node.operands[1]
        kind, value = f"<{self.lanes} x {self._in_memory(number.dtype)}>", self._value(number)
        value = self._new(f"zext {self._type(BOOL)} {value} to {kind}") if number.dtype == BOOL else value
        if is_vector:
            return self._each_lanes_own("scatter", number.dtype, address, value)
        self._lines.append(f"store {kind} {value}, ptr {address}, align 1")
        return address

    def _function(self, signature: str) -> str:
        columns = [
            f"%at{i} = getelementptr ptr, ptr %columns, i32 {i}\n%column{i} = load ptr, ptr %at{i}"
            for i in range(len(self._columns) + 2)
        ]
        return "\n".join([f"define {signature} #0 {{", "entry:", *columns, *self._lines, "}"])

    def _tape(self, node: Node) -> None:
        raise NotImplementedError

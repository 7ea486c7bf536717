"""Rate expressions: arithmetic on names, checked against a small grammar and never run as code."""

import ast
import copy
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from types import ModuleType

import numpy as np

from seirjax.arrays import Numbers
from seirjax.errors import InputError, unknown

MAX_LENGTH = 1000
MAX_DEPTH = 40
MAX_TERMS = 200  # Python's own recursion would not follow many more

_OPERATORS: dict[type, Callable[[Numbers, Numbers], Numbers]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_ARITY = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "tanh": 1, "min": 2, "max": 2, "limit": 2, "mix": 1}
_GRAMMAR = f"use numbers, names, + - * / ^, brackets and the functions {', '.join(_ARITY)}"

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_UNIT = f"({'|'.join(_DAYS_IN)})"
_NUMBER = r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"

Names = Mapping[str, Numbers]
Mix = Callable[[Numbers], Numbers]
"""What `mix(...)` does: the sum over the strata that each one meets. With no strata there is none."""


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> ast.expr:
    """The checked tree of an expression."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if stray := re.search(r"[^A-Za-z0-9_\s.,+\-*/^()]", text):
        raise InputError(f"'{stray[0]}' is not allowed in '{text}': {_GRAMMAR}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_in_days(" ".join(text.split())).replace("^", "**"), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise InputError(f"cannot read '{text}': {_GRAMMAR}; words such as 'lambda' cannot be names") from None
    _check(tree, 0)
    return tree


def _in_days(text: str) -> str:
    """`70 years` is a number of days, and `per year` divides by one."""
    text = re.sub(rf"(?<=[\w.)]) per {_UNIT}\b", lambda found: f" / {_DAYS_IN[found[1]]}", text)
    return re.sub(rf"{_NUMBER} ?{_UNIT}s?\b", lambda found: f"({found[1]} * {_DAYS_IN[found[2]]})", text)


def _check(node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"the expression nests more than {MAX_DEPTH} deep; simplify it")
    children: list[ast.expr] = []
    match node:
        case ast.Name():
            pass
        case ast.Constant(value=int() | float() as value) if type(value) is not bool and abs(value) < 1e300:
            pass
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            children = [right]
            # A sum or a product of many terms is a deep tree, but no nesting that its writer can see.
            while isinstance(left, ast.BinOp) and type(left.op) in _OPERATORS and len(children) < MAX_TERMS:
                children.append(left.right)
                left = left.left
            if len(children) == MAX_TERMS:
                raise InputError(f"the expression has over {MAX_TERMS} terms in a row; put some of them in brackets")
            children.append(left)
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            children = [operand]
        case ast.Call(ast.Name(name), children, []):
            if name not in _ARITY:
                raise unknown("function", name, _ARITY)
            if len(children) != _ARITY[name]:
                raise InputError(f"{name} takes {_ARITY[name]} argument(s), not {len(children)}")
        case _:
            raise InputError(f"'{ast.unparse(node)}' is not allowed: {_GRAMMAR}")
    for child in children:
        _check(child, depth + 1)


@functools.lru_cache(maxsize=4096)
def _names(node: ast.AST) -> frozenset[str]:
    functions = {inner.func for inner in ast.walk(node) if isinstance(inner, ast.Call)}
    used = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name) and inner not in functions}
    return frozenset(used - {"pi"})


def names(text: str) -> frozenset[str]:
    """The names that an expression uses."""
    return _names(parse(text))


def _is_mix(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "mix"


def _mixes(node: ast.AST) -> bool:
    return any(map(_is_mix, ast.walk(node)))


@functools.lru_cache(maxsize=4096)
def mixes(text: str) -> bool:
    """Whether an expression uses `mix`."""
    return _mixes(parse(text))


def _divisions(tree: ast.AST) -> list[ast.BinOp]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)]


def divisor_names(text: str) -> list[frozenset[str]]:
    """The names in each of the terms that an expression divides by."""
    return [_names(division.right) for division in _divisions(parse(text))]


def divisors(text: str) -> list[str]:
    """The terms that an expression divides by, the outermost first."""
    return [ast.unparse(division.right) for division in _divisions(parse(text))]


def is_call_of_other(text: str) -> bool:
    """Whether the text opens as a function that no expression has, as a distribution does."""
    return (found := re.match(r"\s*([A-Za-z_-]+)\s*\(", text)) is not None and found[1].lstrip("-") not in ("", *_ARITY)


def with_divisors_renamed(text: str, holding: Collection[str], new_names: Mapping[str, str]) -> str:
    """With other names in each divisor that uses one of `holding`."""
    tree = copy.deepcopy(parse(text))
    for divisor in [node.right for node in _divisions(tree) if not _names(node.right).isdisjoint(holding)]:
        for node in ast.walk(divisor):
            if isinstance(node, ast.Name):
                node.id = new_names.get(node.id, node.id)
    return text if ast.dump(tree) == ast.dump(parse(text)) else ast.unparse(tree).replace("**", "^")


def terms(text: str) -> list[str]:
    """The expressions that add up to this one."""

    def of(node: ast.expr, sign: str) -> list[str]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            flipped = "-" if sign == "+" else "+"
            return of(node.left, sign) + of(node.right, flipped if isinstance(node.op, ast.Sub) else sign)
        return [f"{sign}({ast.unparse(node)})"]

    return of(parse(text), "+")


def substitute(text: str, name: str, replacement: str) -> str:
    return re.sub(rf"(?<![\w.]){name}\b(?!\s*\()", replacement, text)


def evaluate(text: str, values: Names, xp: ModuleType = np, mix: Mix | None = None) -> Numbers:
    """The expression's value. `xp` is numpy or jax.numpy."""
    return _value(parse(text), values, xp, mix)


def specialise(
    text: str, constants: Names, xp: ModuleType, scaled: Collection[str] = (), *, stratified: bool = False
) -> Callable[[Names, Mix | None], Numbers]:
    """The expression as a function of its other names, and of a factor on each of the constants that are `scaled`.

    Constant factors are multiplied together now, outside the time loop: `beta * S * I / N` then costs
    two multiplications a stage and no division.
    """
    factors = _factors(parse(text), False, stratified)
    known = [factor for factor in factors if _names(factor[0]) <= constants.keys() - scaled and not _mixes(factor[0])]
    bare = [factor for factor in factors if isinstance(factor[0], ast.Name) and factor[0].id in scaled]
    rest = [factor for factor in factors if factor not in known and factor not in bare]
    coefficient = _product(1.0, known + bare, constants, xp, None)

    def rate(variables: Names, mix: Mix | None) -> Numbers:
        values = {**constants, **variables, **{name: constants[name] * variables[name] for name in scaled}}
        return _product(_product(coefficient, bare, variables, xp, mix), rest, values, xp, mix)

    return rate


def _factors(node: ast.expr, divides: bool, stratified: bool) -> list[tuple[ast.expr, bool]]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        right = _factors(node.right, divides != isinstance(node.op, ast.Div), stratified)
        return _factors(node.left, divides, stratified) + right
    if isinstance(node, ast.Call) and _is_mix(node) and not stratified:
        return _factors(node.args[0], divides, stratified)
    return [(node, divides)]


def _product(
    start: Numbers, factors: list[tuple[ast.expr, bool]], values: Names, xp: ModuleType, mix: Mix | None
) -> Numbers:
    for node, divides in factors:
        value = _value(node, values, xp, mix)
        start = start / value if divides else start * value
    return start


def _value(node: ast.expr, values: Names, xp: ModuleType, mix: Mix | None) -> Numbers:
    match node:
        case ast.Name(name):
            return math.pi if name == "pi" else values[name]
        case ast.Constant(int() | float() as number):
            return np.float64(number) if xp is np else float(number)
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_value(left, values, xp, mix), _value(right, values, xp, mix))
        case ast.UnaryOp(sign, operand):
            value = _value(operand, values, xp, mix)
            return -value if isinstance(sign, ast.USub) else value
        case ast.Call(ast.Name(name), arguments):
            given = [_value(argument, values, xp, mix) for argument in arguments]
            if name == "limit":
                return _limit(given[0], given[1], xp)
            if name == "mix":
                return mix(given[0]) if mix else given[0]
            return getattr(xp, {"min": "minimum", "max": "maximum"}.get(name, name))(*given)
    raise AssertionError("parse admits no other node")


def _limit(wanted: Numbers, available: Numbers, xp: ModuleType) -> Numbers:
    """`wanted` people a day, easing to zero over the last half day's supply, so that it is never stiff."""
    safe = wanted + 1e-9
    return wanted * xp.tanh(2 * available / safe)

"""Named values that may be written in terms of each other, and their numbers."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeAlias, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seirjax import expressions
from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.binding import Converted, GivenNumbers, bind, is_date, names_in, numbers
from seirjax.errors import InputError, listing
from seirjax.machine.runtime import is_traced
from seirjax.models.parameters import PERIODS
from seirjax.transmission import Form, Function, as_form

Factor: TypeAlias = Form | Callable[[Scalar], Scalar]
Given: TypeAlias = GivenNumbers | Factor
"""What a user may give for a parameter: a number, one for each stratum, an expression, or a function of time."""

_RECIPROCALS = PERIODS | {days: rate for rate, days in PERIODS.items()}


class Derived(eqx.Module):
    """An expression of other parameters. Each stands in `arguments` under its own name, until it is bound."""

    text: str = eqx.field(static=True)
    arguments: dict[str, "Value"]
    reported: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, name: str, text: str, *, reported: bool = False) -> "Derived":
        try:
            used = expressions.names(str(text))
        except InputError as error:
            is_prior = not reported and expressions.is_call_of_other(str(text))
            remedy = f" If it is a prior, give it to {name} under [priors], or with --prior." * is_prior
            raise InputError(f"The value of {name}: {str(error).rstrip('.')}.{remedy}") from None
        if expressions.mixes(str(text)):
            raise InputError(f"The value of {name} uses mix, which belongs in the rate of a flow. Move it there.")
        return cls(str(text), {other: other for other in sorted(used - {"t"})}, reported)


class Formula(Form):
    """A derived value that changes with time, since it uses `t` or a parameter that does."""

    text: str = eqx.field(static=True)
    arguments: dict[str, Numbers | Form]

    def __call__(self, t: Scalar) -> Scalar:
        now = {name: value(t) if isinstance(value, Form) else value for name, value in self.arguments.items()}
        return expressions.evaluate(self.text, now | {"t": t}, jnp)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [times for value in self.arguments.values() if isinstance(value, Form) for times in value.jumps()]

    def check(self) -> None:
        for value in self.arguments.values():
            if isinstance(value, Form):
                value.check()


Value: TypeAlias = Converted | Numbers | Form | Derived | tuple["Value", ...]
"""A parameter as a `Setup` holds it."""


def as_value(name: str, given: Given, known: Collection[str] = ()) -> Value:
    """Text is a date, a name or an expression. Whatever is `known` is a name, however it is spelled."""
    if callable(given):
        return as_form(given)
    value = numbers(given)
    if isinstance(value, tuple):
        items = tuple(as_value(name, cast(Given, item), known) for item in value)
        return np.array(items) if all(isinstance(item, np.ndarray) and not item.ndim for item in items) else items
    if not isinstance(value, str) or (value.isidentifier() and value != "t") or is_date(value) or value in known:
        return value
    if re.fullmatch(r"\w+\[.+\]", value):  # one stratum's value of a parameter, as a fit names it
        return value
    if name == "population":  # any text there was meant as a column or a file, and is refused as such
        return value
    derived = Derived.of(name, value)
    return derived if expressions.names(value) else numbers(_evaluated(derived))


def _evaluated(derived: Derived) -> Value:
    """It stays as it is while a name lacks its value."""
    if names_in(derived):
        return derived
    arguments = cast(dict[str, Numbers], derived.arguments)
    if "t" in expressions.names(derived.text) or any(isinstance(value, Form) for value in arguments.values()):
        return Formula(derived.text, dict(arguments))
    if is_traced(arguments):
        return expressions.evaluate(derived.text, arguments, jnp)
    with np.errstate(all="ignore"):
        return np.asarray(expressions.evaluate(derived.text, {name: np.asarray(x) for name, x in arguments.items()}))


def _finished(name: str, value: Value) -> Value:
    if isinstance(value, Derived):
        return _evaluated(value)
    if not isinstance(value, tuple) or names_in(value):
        return value
    items = cast(list[Numbers], [_finished(name, item) for item in value])
    if any(isinstance(item, Form) or np.ndim(item) for item in items):
        raise InputError(f"Each entry in the list for {name} must be one number, which does not change with time.")
    return jnp.stack(items) if is_traced(items) else np.array(items)


def with_numbers(values: Mapping[str, Value], shares: Sequence[float] = ()) -> dict[str, Value]:
    """Each value with its names replaced and its expression worked out. A rate or its period implies the other.

    With the `shares` of strata, the population in an expression is each stratum's own, as N is in a rate.
    """
    found: dict[str, Value] = {}

    def value_of(name: str, chain: tuple[str, ...]) -> Value:
        if name in chain:
            raise InputError(f"{listing(chain[chain.index(name) :])}: each is defined by the next. Give one a number.")
        if name not in values:
            if (other := _RECIPROCALS.get(name, "")) not in values:
                return name
            return _evaluated(Derived(f"1 / {other}", {other: value_of(other, (*chain, name))}))
        if name not in found:
            needed = {other: value_of(other, (*chain, name)) for other in names_in(values[name])}
            if isinstance(values[name], Form):
                require_numbers(needed)
            elif isinstance(values[name], Derived) and shares and getattr(needed.get("population"), "ndim", 1) == 0:
                needed["population"] = cast(Numbers, needed["population"]) * np.array(shares)
            found[name] = _finished(name, bind(values[name], needed) if needed else values[name])
        return found[name]

    return {name: value_of(name, ()) for name in values}


def numbers_in(scope: Mapping[str, Value]) -> dict[str, Numbers]:
    return {name: cast(Numbers, x) for name, x in scope.items() if not isinstance(x, Form | Derived | str | tuple)}


def require_numbers(values: Mapping[str, Value]) -> None:
    """Of the parameters that stand in a form or a trigger."""
    if changing := sorted(name for name, value in values.items() if isinstance(value, Form)):
        raise InputError(f"{changing[0]} stands for a number elsewhere, so it must be given as a plain number.")


def is_users_own(node: object) -> bool:
    return isinstance(node, Function) or (isinstance(node, Form) and not type(node).__module__.startswith("seirjax."))


def fingerprint(parts: Iterable[object]) -> str:
    """What a user's own functions compute just now. One that reads a global may compute something else next time."""
    described = []
    for form in filter(is_users_own, jax.tree.leaves(list(parts), is_users_own)):
        arrays, rest = eqx.partition(bind(form, dict.fromkeys(names_in(form), np.ones(()))), eqx.is_array)
        try:
            with jax.enable_x64():
                traced = jax.make_jaxpr(lambda t, own, rest=rest: eqx.combine(own, rest)(t))(0.0, arrays)
        except (TypeError, ValueError, IndexError):  # a name may stand for a list; a real fault recurs in the solve
            continue
        constants = [np.asarray(constant).tobytes() for constant in traced.consts if not is_traced(constant)]
        described += [str(traced.jaxpr).encode(), *constants]
    return hashlib.sha256(b"".join(described)).hexdigest() if described else ""

"""Functions of time. Pass one as `transmission`, a factor on beta, or as the value of any rate or of `r0`.

Forms multiply: `Seasonal(0.2) * Distancing(30, 0.6)`. Wherever a form takes a number it also takes the name
of a parameter, which can then be set, fitted or varied like any other. In a fit, days may be dates.
"""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from seirjax.arrays import AnyArray, Scalar
from seirjax.binding import Converted, GivenNumber, GivenNumbers, is_date, numbers
from seirjax.binding import bind as bind
from seirjax.binding import names_in as names_in
from seirjax.errors import InputError, whole_number
from seirjax.findings import Finding

__all__ = [
    "ChangePoints", "Covariate", "Decay", "Distancing", "Form", "Function", "Repeating", "Seasonal", "Steps", "Table",
    "Trigger",
]  # fmt: skip

_LOGISTIC_SPAN = np.log(81.0).item()  # logit(0.9) - logit(0.1)
_SHORT_LIST = 16  # days: comparing a time with so many is as quick as a binary search


class Form(eqx.Module):
    """A function of time in days that knows where it jumps or bends.

    A form with impossible values raises `InputError` when it is made, or once its names have their numbers.
    """

    def __call__(self, t: Scalar) -> Scalar:
        raise NotImplementedError

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        """Arrays of times at which the solver must stop and start afresh. Whole days need no mention."""
        return []

    def check(self) -> None:
        """Refuse impossible values. Called again once parameter names have their numbers."""

    def __check_init__(self) -> None:
        self.check()

    def __mul__(self, other: "Form | Callable[[Scalar], Scalar] | float") -> "Form":
        return Product((self, as_form(other)))

    __rmul__ = __mul__

    def _within(self, field: str, low: float, high: float = np.inf) -> None:
        for leaf in jax.tree.leaves(getattr(self, field)):
            if isinstance(leaf, np.ndarray) and ((leaf < low) | (leaf > high)).any():
                allowed = f"from {low:g} to {high:g}" if high < np.inf else f"at least {low:g}"
                raise InputError(f"{type(self).__name__}: {field} must be {allowed}, not {leaf.tolist()}.")

    def _single(self, *fields: str) -> None:
        for field in fields:
            if isinstance(getattr(self, field), tuple) or np.ndim(getattr(self, field)):
                raise InputError(f"{type(self).__name__}: {field} must be one number or parameter name.")


def _check_points(form: "Steps | Table | ChangePoints", extra: int) -> None:
    kind = type(form).__name__
    shapes = ((form.days, [1]), (form.values, [1, 2] if isinstance(form, Steps) else [1]))
    if any(isinstance(v, str) or getattr(v, "ndim", 1) not in axes for v, axes in shapes) or not len(form.values):
        raise InputError(f"{kind}: days and values must be lists.")
    if len(form.values) != len(form.days) + extra:
        why = ": one before the first day and one after each" if extra else ""
        raise InputError(
            f"{kind}: {len(form.days)} days need {len(form.days) + extra} values{why}, not {len(form.values)}."
        )
    known = [day for day in form.days if isinstance(day, np.ndarray | np.floating)]
    if (np.diff(known) <= 0).any():
        raise InputError(f"{kind}: days must increase, not {np.array(known).tolist()}.")


def is_searched(days: Float[AnyArray, " days"]) -> bool:
    """Whether a form's days are many and known to increase. A tuple held parameter names, whose values may cross."""
    return not isinstance(days, tuple) and len(days) > _SHORT_LIST


def days_passed(t: Scalar, days: Float[AnyArray, " days"]) -> Int[Array, ""]:
    """How many of the days are at or before t. The search is written out, since a loop would keep XLA from fusing."""
    if not is_searched(days):
        return jnp.sum(t >= jnp.asarray(days))
    days, passed = jnp.asarray(days), jnp.int32(0)
    for power in reversed(range(len(days).bit_length())):
        # An index past the end reads the last day.
        day = jax.lax.dynamic_index_in_dim(days, passed + 2**power - 1, keepdims=False, allow_negative_indices=False)
        passed = jnp.where(t >= day, passed + 2**power, passed)
    return jnp.minimum(passed, len(days))


def _interpolate(t: Scalar, days: Float[AnyArray, " days"], values: Float[AnyArray, " days"]) -> Float[Array, ""]:
    if len(days) == 1:
        return jnp.asarray(values)[0]
    left = jnp.clip(days_passed(t, days) - 1, 0, len(days) - 2)
    days, values = jnp.asarray(days), jnp.asarray(values)
    share = jnp.clip((t - days[left]) / (days[left + 1] - days[left]), 0, 1)
    return values[left] + share * (values[left + 1] - values[left])


def _whole_days(days: object) -> bool:
    leaves = jax.tree.leaves(days)
    return all(is_date(leaf) or (isinstance(leaf, np.ndarray) and not (leaf % 1).any()) for leaf in leaves)


class Steps(Form):
    """`values[0]` until `days[0]`, then `values[1]`, and so on. Each may be a list, with a number for each stratum."""

    days: Float[AnyArray, " days"] = eqx.field(converter=numbers)
    values: Float[AnyArray, " days+1 *strata"] = eqx.field(converter=numbers)

    if TYPE_CHECKING:  # type checkers do not see what a converter takes

        def __init__(self, days: GivenNumbers, values: GivenNumbers) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        return jnp.asarray(self.values)[days_passed(t, self.days)]

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [jnp.asarray(self.days)]

    def check(self) -> None:
        _check_points(self, 1)
        self._within("values", 0)


class Table(Form):
    """Straight lines between `values` at `days`, level beyond the ends."""

    days: Float[AnyArray, " days"]
    values: Float[AnyArray, " days"]
    _whole: bool = eqx.field(static=True)
    _findings: tuple[Finding, ...] = eqx.field(static=True)  # on the file that it was read from, if any

    def __init__(self, days: GivenNumbers, values: GivenNumbers) -> None:
        self.days, self.values = cast(AnyArray, numbers(days)), cast(AnyArray, numbers(values))
        self._whole, self._findings = _whole_days(self.days), ()

    def __call__(self, t: Scalar) -> Scalar:
        return _interpolate(t, self.days, self.values)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [] if self._whole else [jnp.asarray(self.days)]

    def check(self) -> None:
        _check_points(self, 0)
        self._within("values", 0)


class Covariate(Table):
    """exp(effect * x(t)), where x, such as mobility, is interpolated between `values` at `days`."""

    effect: Scalar

    def __init__(self, days: GivenNumbers, values: GivenNumbers, effect: GivenNumbers) -> None:
        super().__init__(days, values)
        self.effect = cast(Scalar, numbers(effect))

    def __call__(self, t: Scalar) -> Scalar:
        return jnp.exp(self.effect * _interpolate(t, self.days, self.values))

    def check(self) -> None:
        _check_points(self, 0)
        self._single("effect")


class ChangePoints(Form):
    """Like `Steps`, but each change is a logistic curve centred on its day, 10% to 90% done in `width` days."""

    days: Float[AnyArray, " days"] = eqx.field(converter=numbers)
    values: Float[AnyArray, " days+1"] = eqx.field(converter=numbers)
    width: Scalar = eqx.field(converter=numbers, default=4.0)

    if TYPE_CHECKING:

        def __init__(self, days: GivenNumbers, values: GivenNumbers, width: GivenNumbers = ...) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        done = jax.nn.sigmoid(_LOGISTIC_SPAN * (t - jnp.asarray(self.days)) / jnp.asarray(self.width))
        values = jnp.asarray(self.values)
        level = values[0]
        for change in range(len(values) - 1):  # blending in turn stays positive even if fitted days cross
            level += done[change] * (values[change + 1] - level)
        return level

    def check(self) -> None:
        _check_points(self, 1)
        self._within("values", 0)
        self._within("width", 0.01)


class Decay(Form):
    """1 until `start`, then falling exponentially at `rate` a day towards `floor`."""

    rate: Scalar = eqx.field(converter=numbers)
    start: Scalar = eqx.field(converter=numbers, default=0.0)
    floor: Scalar = eqx.field(converter=numbers, default=0.0)

    if TYPE_CHECKING:

        def __init__(self, rate: GivenNumbers, start: GivenNumbers = ..., floor: GivenNumbers = ...) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        return self.floor + (1 - self.floor) * jnp.exp(-self.rate * jnp.where(t >= self.start, t - self.start, 0))

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [self.start]

    def check(self) -> None:
        self._single("rate", "start", "floor")
        self._within("floor", 0, 1)


class Seasonal(Form):
    """1 + amplitude * cos(2 pi (t - peak_day) / period)."""

    amplitude: Scalar = eqx.field(converter=numbers)
    peak_day: Scalar = eqx.field(converter=numbers, default=0.0)
    period: Scalar = eqx.field(converter=numbers, default=365.25)

    if TYPE_CHECKING:

        def __init__(
            self, amplitude: GivenNumbers, peak_day: GivenNumbers = ..., period: GivenNumbers = ...
        ) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        return 1 + self.amplitude * jnp.cos(2 * jnp.pi * (t - self.peak_day) / self.period)

    def check(self) -> None:
        self._single("amplitude", "peak_day", "period")
        self._within("amplitude", 0, 1)
        self._within("period", 1)


class Distancing(Form):
    """1 - reduction from `start` until `end`, or for good; 1 otherwise."""

    start: Scalar = eqx.field(converter=numbers)
    reduction: Scalar = eqx.field(converter=numbers)
    end: Scalar | None = eqx.field(converter=numbers, default=None)

    if TYPE_CHECKING:

        def __init__(self, start: GivenNumbers, reduction: GivenNumbers, end: GivenNumbers = ...) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        in_force = t >= self.start if self.end is None else (t >= self.start) & (t < self.end)
        return 1 - jnp.where(in_force, self.reduction, 0)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [self.start] if self.end is None else [self.start, self.end]

    def check(self) -> None:
        self._single("start", "reduction", "end")
        self._within("reduction", 0, 1)
        if isinstance(self.start, np.ndarray):
            self._within("end", float(self.start))


class Repeating(Form):
    """What `form` does in the `period` days from `start`, again and again, such as school terms.

    Each cycle begins on a whole day, and the form must change on whole days, so any number of cycles can be solved.
    """

    form: Form
    period: Scalar = eqx.field(converter=numbers, default=365.25)
    start: Scalar = eqx.field(converter=numbers, default=0.0)

    if TYPE_CHECKING:

        def __init__(self, form: Form, period: GivenNumbers = ..., start: GivenNumbers = ...) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        cycles = jnp.floor((jnp.floor(t) - self.start) / self.period)
        return self.form(t - jnp.ceil(cycles * self.period))

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        """One is enough to keep every step inside its own day."""
        return [self.start]

    def check(self) -> None:
        if not isinstance(self.form, Form):
            raise InputError("Repeating: give a form to repeat, such as Steps. A trigger cannot repeat.")
        if not all(map(is_date, names_in((self.period, self.start)))):
            raise InputError("Repeating: period and start must be numbers, and cannot be fitted or varied.")
        self._single("period", "start")
        self._within("period", 1)
        self.form.check()
        if not all(isinstance(leaf, np.ndarray) or callable(leaf) for leaf in jax.tree.leaves(self)):
            return  # until its names have their numbers
        with jax.ensure_compile_time_eval():
            days = np.concatenate([np.ravel(times) for times in (self.start, *self.form.jumps())])
        if (days % 1).any() or (days < self.start).any() or (days > self.start + self.period).any():
            raise InputError(
                f"A form that repeats must change on whole days within its first cycle, from day {self.start:g} to "
                f"{self.start + self.period:g}, not on {days[1:].tolist()}. Change the days, or the cycle's start."
            )


class Function(Form):
    """Any JAX function `function(t, *arguments)`. List in `jump_days` every time at which it jumps."""

    function: Callable[..., Scalar]
    arguments: tuple[Converted, ...]
    jump_days: Float[AnyArray, " jumps"]

    def __init__(
        self, function: Callable[..., Scalar], arguments: Sequence[GivenNumbers] = (), jump_days: GivenNumbers = ()
    ) -> None:
        self.function, self.jump_days = function, cast(AnyArray, numbers(jump_days))
        self.arguments = tuple(map(numbers, arguments))

    def __call__(self, t: Scalar) -> Scalar:
        return self.function(t, *self.arguments)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [jnp.asarray(self.jump_days)]


class Product(Form):
    """Forms multiplied together; with none, the constant 1."""

    factors: tuple[Form, ...]

    def __call__(self, t: Scalar) -> Scalar:
        value: Scalar = 1.0
        for factor in self.factors:
            value = value * factor(t)
        return value

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [times for factor in self.factors for times in factor.jumps()]

    def check(self) -> None:
        for factor in self.factors:
            factor.check()


class Walk(Form):
    """What a smooth fit estimates: a log factor at knots `spacing` whole days apart, joined by lines.

    With `by_roots` it is the factors' square roots that are joined, which in SEIR is to join their growth rates.
    The last knot may stand sooner than its turn, at `end`.
    """

    start: Scalar = eqx.field(converter=numbers)
    spacing: Scalar = eqx.field(converter=numbers)
    log_values: Float[AnyArray, " knots"] = eqx.field(converter=numbers)
    by_roots: bool = eqx.field(static=True, default=False)
    end: Scalar | None = eqx.field(converter=numbers, default=None)

    if TYPE_CHECKING:

        def __init__(
            self,
            start: GivenNumbers,
            spacing: GivenNumbers,
            log_values: GivenNumbers,
            by_roots: bool = ...,
            end: float | None = ...,
        ) -> None: ...

    def __call__(self, t: Scalar) -> Scalar:
        values = jnp.asarray(self.log_values)
        position = jnp.clip((t - self.start) / self.spacing, 0, len(values) - 1)
        left = jnp.minimum(position.astype("int32"), len(values) - 2)
        before, after = (
            jax.lax.dynamic_index_in_dim(values, i, keepdims=False, allow_negative_indices=False)
            for i in (left, left + 1)
        )
        share = position - left
        if self.end is not None:
            share = jnp.minimum(share / jnp.minimum((self.end - self.start) / self.spacing - left, 1), 1)
        if self.by_roots:
            return ((1 - share) * jnp.exp(before / 2) + share * jnp.exp(after / 2)) ** 2
        return jnp.exp(before + share * (after - before))


class Trigger(eqx.Module):
    """An intervention that multiplies beta by `factor` from when `compartment` rises above `on` until it falls
    below `off`. Pass it among the `transmission` factors."""

    compartment: str = eqx.field(static=True)
    on: Scalar = eqx.field(converter=numbers)
    off: Scalar = eqx.field(converter=numbers)
    factor: Scalar = eqx.field(converter=numbers)
    max_switches: int = eqx.field(static=True, default=100)

    if TYPE_CHECKING:

        def __init__(
            self, compartment: str, on: GivenNumbers, off: GivenNumbers, factor: GivenNumbers, max_switches: int = ...
        ) -> None: ...

    def __check_init__(self) -> None:
        self.check()

    def check(self) -> None:
        whole_number("Trigger: max_switches", self.max_switches, 1, 10_000)
        if isinstance(self.on, np.ndarray) and isinstance(self.off, np.ndarray) and not 0 < self.off < self.on:
            raise InputError(
                f"Trigger on {self.compartment}: off ({self.off:g}) must lie between 0 and on ({self.on:g}). "
                "Without a gap between them the measure would chatter on and off endlessly."
            )
        if isinstance(self.factor, np.ndarray) and self.factor < 0:
            raise InputError(f"Trigger on {self.compartment}: factor must not be negative.")


def as_read(table: Table, findings: tuple[Finding, ...]) -> Table:
    """The same table, with what was found in its file."""
    noted = copy.copy(table)
    object.__setattr__(noted, "_findings", findings)
    return noted


def findings_on(table: Table) -> tuple[Finding, ...]:
    return table._findings


def as_form(value: object) -> Form:
    """A form as it is, a callable as a `Function`, and a number or a name as a constant."""
    if isinstance(value, Form):
        return value
    if isinstance(value, Trigger):
        raise InputError("A Trigger cannot be multiplied. Pass a list: transmission=[form, trigger].")
    return Function(value) if callable(value) else Table([0.0], [cast(GivenNumber, value)])


FORMS: dict[str, type] = {
    "steps": Steps,
    "table": Table,
    "covariate": Covariate,
    "change_points": ChangePoints,
    "decay": Decay,
    "seasonal": Seasonal,
    "distancing": Distancing,
    "trigger": Trigger,
}


def arguments_of(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]

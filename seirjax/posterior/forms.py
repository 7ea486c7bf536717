"""Transmission in a fit: forms named in short, dates turned into days, and default priors for what is unknown."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import equinox as eqx
import jax
import numpy as np

from seirjax.binding import bind, is_date, names_in, numbers
from seirjax.errors import InputError, one_of, whole_number
from seirjax.models.setup import Setup, Transmission
from seirjax.models.values import Factor
from seirjax.surveillance.series import Label, Series, day_number, label
from seirjax.transmission import (
    FORMS,
    ChangePoints,
    Decay,
    Distancing,
    Form,
    Product,
    Repeating,
    Seasonal,
    Steps,
    Table,
    Trigger,
    arguments_of,
)

SHORT_NAMES = ("smooth", "constant", "decay", "seasonal", "distancing", "steps", "change-points")
_MOST_DAYS_AFTER = {"steps": 20, "distancing": 2, "decay": 1, "change-points": 1}  # the colon of a short name
_MOST_CHANGE_POINTS = 10  # each is another way for the search to go astray
_DAYS = ("days", "start", "end", "peak_day")
# Each is flat over what is possible, or spans a few orders of magnitude around an ordinary value.
_BY_ROLE = {
    "reduction": "uniform(0,1)",
    "amplitude": "uniform(0,1)",
    "floor": "uniform(0,1)",
    "values": "lognormal(1,1)",
    "factor": "lognormal(0.5,1)",
    "rate": "lognormal(0.02,1.5)",
    "effect": "normal(0,1)",
    "width": "lognormal(4,0.5)",
}


class Calendar(NamedTuple):
    """Model time t is the end of day `zero + t`. With dates, t = 0 is the start of the series' first day."""

    zero: int
    dated: bool

    @classmethod
    def of(cls, all_series: Sequence[Series]) -> "Calendar":
        dated = all_series[0].dated
        return cls(int(min(series.start.min() for series in all_series)) - 1 if dated else 0, dated)

    def time_of(self, date: str) -> float:
        if not self.dated:
            raise InputError(f"The date {date} has no meaning here, as the data have day numbers. Give a day number.")
        return day_number(date, True, "A day") - 1.0 - self.zero

    def date_of(self, time: float) -> Label:
        return label(self.zero + 1 + round(time), True)

    def in_days(self, setup: Setup) -> Setup:
        dates = {date: numbers(self.time_of(date)) for date in names_in(setup) if is_date(date)}
        if not dates:
            return setup

        def joined(part: object) -> object:  # a long table is one argument of a program, not one for each day
            if isinstance(part, Table | Steps) and isinstance(part.days, tuple) and not names_in(part.days):
                return eqx.tree_at(lambda table: table.days, part, np.array(part.days))
            return part

        return jax.tree.map(joined, bind(setup, dates), is_leaf=lambda part: isinstance(part, Table | Steps))

    def prior_in_days(self, text: str) -> str:
        if not isinstance(text, str):
            return text  # a `Distribution` already, or a mistake that parsing will name
        return re.sub(r"\d{4}-\d\d-\d\d", lambda date: str(self.time_of(date[0])), text)


def expanded(transmission: Transmission) -> tuple[bool, list[Factor | Trigger | float]]:
    """Whether there is a smooth walk, and the other factors. Short names join with +, as in smooth+seasonal."""
    smooth, factors = False, []
    for given in transmission if isinstance(transmission, list | tuple) else [transmission]:
        for part in map(_from_short, given.split("+")) if isinstance(given, str) else [given]:
            if isinstance(part, str):
                smooth |= part == "smooth"
            else:
                factors.append(part)
    return smooth, cast(list[Factor | Trigger | float], factors)


def _from_short(text: str) -> Form | str:
    name, _, rest = text.partition(":")
    name = one_of("transmission", name.replace("_", "-"), SHORT_NAMES)
    try:
        days: list[str | float] = [
            day if is_date(day) else float(day) for day in map(str.strip, rest.split(",")) if day
        ]
    except ValueError:
        raise InputError(
            f"Cannot read the days in '{text}'. Write them like {name}:2020-03-09, or as day numbers."
        ) from None
    if len(days) > _MOST_DAYS_AFTER.get(name, 0) or (name == "steps" and not days):
        raise InputError(
            f"Cannot read '{text}'. Write steps:DAY,DAY..., distancing:START,END, decay:START or change-points:COUNT."
        )
    match name:
        case "decay":
            return Decay("decay_rate", days[0] if days else "decay_start", "decay_floor")
        case "seasonal":
            return Seasonal("seasonal_amplitude", "seasonal_peak")
        case "distancing":
            return Distancing(days[0] if days else "distancing_start", "reduction", *days[1:])
        case "steps":
            return Steps(days, _levels(len(days)))
        case "change-points":
            count = whole_number("The number of change points", days[0] if days else 1, 1, _MOST_CHANGE_POINTS)
            return ChangePoints([f"change_{i + 1}" for i in range(count)], _levels(count))
    return name


def _levels(changes: int) -> list[float | str]:
    return [1.0, *(f"factor_{i + 1}" for i in range(changes))]


def _roles(part: object) -> Iterator[tuple[str, list[str]]]:
    if isinstance(part, Product):
        for factor in part.factors:
            yield from _roles(factor)
    elif isinstance(part, Repeating):
        yield from _roles(part.form)
    elif type(part) in FORMS.values():
        for role in arguments_of(type(part)):
            yield role, [leaf for leaf in jax.tree.leaves(getattr(part, role)) if isinstance(leaf, str)]


def default_priors(setup: Setup, first: float, last: float) -> tuple[dict[str, str], set[str]]:
    """A wide prior for each name in a form, by the part it plays; and which of the names are days."""
    priors, days = {}, set()
    for part in (*setup.factors, *setup.triggers, *setup.values.values()):
        for role, names in _roles(part):
            for position, name in enumerate(names):
                if role == "peak_day":  # anywhere in the first year
                    priors[name] = f"normal({first + 182:g},120)"
                elif role in _DAYS and len(names) == 1:
                    priors[name] = f"uniform({first:g},{last:g})"
                elif role in _DAYS:  # spread out in order, so that they seldom trade places
                    gap = (last - first) / (len(names) + 1)
                    priors[name] = f"normal({first + gap * (position + 1):g},{gap:g})"
                elif role in _BY_ROLE:
                    priors[name] = _BY_ROLE[role]
            days |= set(names) if role in _DAYS else set()
    return priors, days

"""Numbers written with a unit: percentages, fractions, durations and rates."""

import re
from typing import Literal, NamedTuple

from seirjax.surveillance import periods

_DAYS_IN = {period.name: period.days for period in periods.NAMED.values()} | {"hour": 1 / 24}
_SHORT = {"d": "day", "h": "hour", "hr": "hour", "wk": "week", "y": "year", "yr": "year"}
_NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_UNIT = "|".join([*_DAYS_IN, *_SHORT])
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER})(?: ?/ ?(?P<under>{_NUMBER}))?\s*"
    rf"(?:%?\s*(?:per |/ ?|a )(?P<rate>{_UNIT})|%|(?P<duration>{_UNIT})s?)?",
    re.IGNORECASE,
)
WITH_INTERVAL = re.compile(
    rf"(?:({_NUMBER}) ?[(\[](?:(\d+ ?% ?[a-z]*|[a-z]+)[:, ]*)?)?({_NUMBER}) ?(?:[-–—;]|to|, ) ?({_NUMBER})[)\]]?",
    re.IGNORECASE,
)
"""As in `2.7 (95% CI 2.2-3.7)` or `2 to 4`: the value, the kind of interval, and its two ends."""

Dimension = Literal["", "duration", "rate"]


class ValueWithUnit(NamedTuple):
    """Its value is number / under * factor, in days or a day. The numbers are still as they were written."""

    number: str
    under: str
    factor: float
    dimension: Dimension


def days_in(unit: str) -> float | None:
    word = unit.strip().lower().removesuffix("s")
    return _DAYS_IN.get(_SHORT.get(word, word))


def split(cell: str) -> ValueWithUnit:
    """Anything else is passed on whole, for the reader of numbers to refuse."""
    if not (match := _QUANTITY.fullmatch(cell)):
        return ValueWithUnit(cell, "1", 1.0, "")
    number, under, factor = match["number"], match["under"] or "1", 0.01 if "%" in cell else 1.0
    if (days := days_in(match["rate"] or match["duration"] or "")) is None:
        return ValueWithUnit(number, under, factor, "")
    if match["rate"] or (match["under"] and number == "1"):  # as in 1/5 days
        return ValueWithUnit(number, under, factor / days, "rate")
    return ValueWithUnit(number, under, days, "duration")


def looks_like_quantity(cell: str) -> bool:
    interval = WITH_INTERVAL.fullmatch(cell)
    return _QUANTITY.fullmatch(cell) is not None or bool(interval and interval[1])

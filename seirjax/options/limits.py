"""The values that an option may take. What depends on the data or on other options is checked where it is used."""

import math
import re
import typing
from dataclasses import dataclass
from typing import Protocol

from seirjax.errors import InputError, one_of, whole_number


class Limits(Protocol):
    def checked(self, name: str, value: object) -> object:
        """The value in its usual spelling, or an `InputError` that names the option."""


@dataclass(frozen=True)
class OneOf:
    """Words, in any letter case. With `or_object`, what is not text passes as it is."""

    choices: tuple[str, ...]
    or_object: bool = False

    def checked(self, name: str, value: object) -> object:
        if self.or_object and not isinstance(value, str):
            return value
        return one_of(name.replace("_", " "), str(value), self.choices)


@dataclass(frozen=True)
class WholeNumber:
    least: int
    most: int

    def checked(self, name: str, value: object) -> int:
        return whole_number(name, value, self.least, self.most)


@dataclass(frozen=True)
class Between:
    """A number from `low` to `high`; with `exclusive`, strictly between them."""

    low: float
    high: float
    exclusive: bool = False

    def checked(self, name: str, value: object) -> float:
        number = float(value) if isinstance(value, typing.SupportsFloat) else math.nan
        if self.exclusive and not self.low < number < self.high:
            raise InputError(f"{name} must be above {self.low:g} and below {self.high:g}, not {value!r}.")
        if not self.low <= number <= self.high:
            raise InputError(f"{name} must be from {self.low:g} to {self.high:g}, not {value!r}.")
        return number


@dataclass(frozen=True)
class WordOrDays:
    """One of some words, a number of days, or a distribution of days, which is parsed where it is used."""

    words: tuple[str, ...]

    def checked(self, name: str, value: object) -> object:
        if isinstance(value, str) and re.fullmatch(r"\s*[A-Za-z]*\s*", value):
            return one_of(name, value, self.words)
        if not isinstance(value, str | int | float):
            raise InputError(f"{name} must be {', '.join(self.words)}, days, or a distribution; not {value!r}.")
        return value

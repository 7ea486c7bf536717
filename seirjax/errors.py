"""The two errors a user can meet, and the wording they share."""

import difflib
import numbers
from collections.abc import Iterable

_LEAST_LIKENESS = 0.55  # of difflib's ratio: low enough for two slips in a short name


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits 2."""


class LineError(InputError):
    """Bad input on one line of a file, or in a clash between that line and `other`."""

    def __init__(self, line: int, problem: str, other: int | None = None) -> None:
        super().__init__(line, problem, other)
        self.line, self.problem, self.other = line, problem, other

    def __str__(self) -> str:
        place = f"line {self.line}" if self.other is None else f"lines {self.line} and {self.other}"
        return f"{place}: {self.problem}"


class SolveError(RuntimeError):
    """A solve or fit failed. The command line exits 3."""


def listing(items: Iterable[object], most: int = 25) -> str:
    """Items joined by commas, cut short so that a message stays readable."""
    texts = [str(item) if len(str(item)) <= 60 else str(item)[:57] + "..." for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence, after a space, that offers the choice nearest to `name`; nothing if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=_LEAST_LIKENESS)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, suggesting the nearest."""
    distinct = {choice.lower(): choice for choice in choices}.values()
    hint = suggestion(name, distinct)
    return InputError(f"Unknown {what} '{name}'.{hint} Choose from: {listing(distinct) or 'none'}.")


def one_of(what: str, name: str, choices: Iterable[str]) -> str:
    """The choice that `name` spells, in any letter case."""
    choices = list(choices)
    if name in choices:
        return name
    for choice in choices:
        if choice.lower() == str(name).strip().lower():
            return choice
    raise unknown(what, name, choices)


def whole_number(what: str, value: object, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number in the range."""
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or float(value) % 1:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return value if type(value) is int else int(float(value))  # float would round a large seed

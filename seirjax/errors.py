"""The two errors a user can meet, and the wording they share."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits 2."""


class SolveError(RuntimeError):
    """A solve or fit failed. The command line exits 3."""


def listing(items: Iterable[object], most: int = 25) -> str:
    """Items joined by commas, cut short so that a message stays readable."""
    texts = [str(item) if len(str(item)) <= 60 else str(item)[:57] + "..." for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, suggesting the nearest."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.55)
    hint = f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Choose from: {listing(by_lower.values()) or 'none'}.")


def one_of(what: str, name: str, choices: Iterable[str]) -> str:
    """The choice that `name` spells, in any letter case."""
    choices = list(choices)
    if name in choices:
        return name
    for choice in choices:
        if choice.lower() == str(name).strip().lower():
            return choice
    raise unknown(what, name, choices)


def whole_number(what: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number in the range."""
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or float(value) % 1:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(float(value))

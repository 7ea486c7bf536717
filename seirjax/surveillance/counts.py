"""Columns of numbers, in the spellings of many countries."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import limits
from seirjax.surveillance.choices import ChoiceError

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_MISSING = re.compile(
    r"|na|n/a|#n/a|n\.a\.?|nd|n\.d\.?|nan|null|none|nil|<na>|\\n|x|[-–—.*?:…]+|missing|unknown|suppressed",
    re.IGNORECASE,
)
_CENSORED = re.compile(r"(<=?|≤)\s*\d+")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?|\(\d[\d.,]*\)", re.IGNORECASE)
_SURELY_SMALL = 12  # digits
_ROUNDING = 1e-6
# Fractions are a model's or an average's if they reach so many people, and this share of the largest value.
_LEAST_ROUNDED, _LEAST_ROUNDED_SHARE = 100, 0.3


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None or _CENSORED.fullmatch(cell) is not None


def looks_like_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _bare(cell: str) -> str:
    """Without the separators that can only group thousands."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", re.sub(r"^\((.*)\)$", r"-\1", cell))


def _value(cell: str, thousands: str) -> float | None:
    group, point = re.escape(thousands), re.escape("." if thousands == "," else ",")
    whole = rf"\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
    if thousands in cell and "e" in cell.lower():  # before an exponent the mark can only be decimal
        return None
    if not re.fullmatch(rf"[-+]?({whole})({point}\d*)?([eE][-+]?\d+)?", cell) or not looks_like_number(cell):
        return None
    return float(cell.replace(thousands, "").replace(",", "."))


def thousands_marks(cells: Iterable[str]) -> list[str]:
    """Those of the comma and the point that could be the thousands separator in all of these."""
    bare = {_bare(cell) for cell in cells if not is_missing(cell)}
    return [mark for mark in ",." if all(_value(cell, mark) is not None for cell in bare)]


def parse_numbers(
    cells: pd.Series, thousands: str | None, decimal_comma: bool, findings: list[Finding]
) -> Float[np.ndarray, " rows"]:
    """Floats, with NaN where a value is missing. One spelling holds for the whole column."""
    codes, distinct = pd.factorize(cells)
    if all(cell.isascii() and cell.isdigit() and len(cell) < _SURELY_SMALL for cell in distinct if cell):
        return np.array([cell or "nan" for cell in distinct], float)[codes]
    bare = {cell: _bare(cell) for cell in distinct if not is_missing(cell)}

    def refuse(cell: str, problem: str) -> InputError:
        return LineError((cells == cell).idxmax(), f"'{cell[:40]}' in the column {cells.name} {problem}")

    readings = {mark: {cell: _value(text, mark) for cell, text in bare.items()} for mark in thousands or ",."}
    possible = {mark: values for mark, values in readings.items() if None not in values.values()}
    if not possible:
        best = min(readings.values(), key=lambda values: list(values.values()).count(None))
        raise refuse(
            next(c for c, v in best.items() if v is None),
            "is not a number. Correct it, or leave it blank if it is missing.",
        )
    mark = next(iter(possible))
    if len(possible) == 2 and (differing := [cell for cell in bare if possible[","][cell] != possible["."][cell]]):
        mark = _thousands_mark(list(bare.values()), decimal_comma)
        if not mark:
            problem = "could hold thousands or decimals. Name the thousands separator with --thousands."
            whole = max(",.", key=lambda own: all(float(value or 0).is_integer() for value in possible[own].values()))
            raise ChoiceError(str(refuse(differing[0], problem)), thousands=whole)
    if grouped := [cell for cell in bare if mark in cell]:
        findings.append(
            note(
                Code.THOUSANDS_SEPARATOR,
                f"Read '{mark}' as a thousands separator: {grouped[0]} is {possible[mark][grouped[0]]:.0f}.",
            )
        )
    if markers := [cell for cell in distinct if cell and cell not in bare]:
        findings.append(note(Code.MISSING_COUNTS, f"Read {listing(markers, 5)} as missing, not as zero."))
    for cell, value in possible[mark].items():
        if value is not None and abs(value) > limits.MAX_COUNT:
            raise refuse(cell, "is too large to be a number of people. Correct it.")
    return np.array([possible[mark].get(cell, np.nan) for cell in distinct], float)[codes]


def _thousands_mark(cells: list[str], decimal_comma: bool) -> str:
    """Every marked cell is like 1.234 here. Counts are whole, so small unmarked ones show that it groups."""
    marks = {mark for mark in ",." if any(mark in cell for cell in cells)}
    if len(marks) > 1:
        return ""
    mark = marks.pop()
    if any(re.fullmatch(r"-?\d{4,}", cell) for cell in cells):
        return mark if mark == "," and not decimal_comma else ""
    if any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in cells):
        return mark
    if all(cell.endswith(f"{mark}000") for cell in cells if mark in cell):
        return "" if mark == "," else ","
    return mark if (mark == ".") == decimal_comma else ""


def whole_counts(
    values: Float[np.ndarray, " rows"], lines: Int[np.ndarray, " rows"], name: str, findings: list[Finding]
) -> Float[np.ndarray, " rows"]:
    """Refuse rates. Large fractional values throughout, as from a model or an average, are rounded with a warning."""
    fractional = np.abs(values - np.round(values)) > _ROUNDING
    if not fractional.any():
        return np.round(values)
    first = int(fractional.argmax())
    if np.max(values[fractional]) < max(_LEAST_ROUNDED, _LEAST_ROUNDED_SHARE * np.nanmax(values)):
        raise LineError(
            lines[first],
            f"{values[first]:g} in the column {name} is not a whole number. These look like rates "
            "or averages, and a fit needs counts of people. Choose the counts with --column, or convert them; or for "
            "measurements give --likelihood normal or lognormal.",
        )
    findings.append(
        warning(
            Code.FRACTIONS_ROUNDED,
            f"The column {name} holds fractions such as {values[first]:g}, which were rounded. "
            "If they are rates or averages, not counts, the intervals will be wrong. For measurements, give "
            "--likelihood normal or lognormal.",
        )
    )
    return np.round(values)

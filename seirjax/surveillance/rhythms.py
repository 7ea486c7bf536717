"""Daily rows that hold more than their own day: reports after a gap, and rolling sums."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import overlap
from seirjax.surveillance.names import simplified
from seirjax.surveillance.series import Series
from seirjax.surveillance.times import Times

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_LONGEST_GAP = 31  # days; after a longer one the level may be anything
_NEIGHBOURS = 7  # daily rows on each side, so that each weekday is among them
_LEAST_CASES = 30  # after gaps of one length, for their level to be known


_WINDOW = r"(?<![\d.])(\d{1,2}) ?(?:days?|d|tage|giorni|dias|jours)\b"
_ROLLING = r"rolling|moving|trailing"
_NOT_A_WINDOW = r"within|after|ago|lag|prior|death|died"  # as in deaths within 28 days of a test
_AVERAGE = r"\b(average|avg|mean|smoothed)\b"
_RATES = r"\b(rates?|per \d+k?|per cent|percent\w*|per (million|thousand|hundred|capita))\b"


def starts_after_gaps(
    days: Int[np.ndarray, " rows"], values: Float[np.ndarray, " rows"], findings: list[Finding]
) -> Int[np.ndarray, " rows"]:
    """Each row's first day. Rows after gaps of g days hold those days if they are over sqrt(g) times their neighbours.

    That is halfway, in logs, between a day's count and g days'. Gaps of one length are judged together.
    """
    gaps, start = np.diff(days, prepend=days[0] - 1), days.copy()
    plain = np.flatnonzero((gaps == 1) & np.isfinite(values))
    plain = plain[plain > 0] if len(gaps) > 1 and gaps[1] > 1 else plain  # the first row may be like the second
    for gap in np.unique(gaps[(gaps > 1) & (gaps <= _LONGEST_GAP)]) if len(plain) else ():
        rows = np.flatnonzero((gaps == gap) & np.isfinite(values))
        nearby = sum(_level_near(values, plain, row) for row in rows.tolist())
        if values[rows].sum() >= max(_LEAST_CASES, np.sqrt(gap) * nearby):
            rows = np.append(0, rows) if rows[0] == 1 else rows
            start[rows] = days[rows] - gap + 1
    if (widened := start < days).any():
        findings.append(
            note(
                Code.PERIOD_INFERRED,
                f"{widened.sum():,} row(s) after a gap are as large as several days, so each covers the days since the "
                "last. If each covers one day, give --period day.",
            )
        )
    return start


def _level_near(values: Float[np.ndarray, " rows"], plain: Int[np.ndarray, " plain"], row: int) -> float:
    """The higher of the levels before and after, so that growth across a gap is not taken for a longer row."""
    at = int(np.searchsorted(plain, row))
    sides = (plain[max(0, at - _NEIGHBOURS) : at], plain[at : at + _NEIGHBOURS])
    return max(float(values[side].mean()) for side in sides if len(side))


def window_in(name: str) -> int | None:
    """The days that a column's name says each value sums, if it says so."""
    words = simplified(name)
    days = re.search(_WINDOW, words)
    says_so = re.search(rf"{_ROLLING}|\b(last|past|previous)\b", words) or (
        days and not re.search(_NOT_A_WINDOW, words)
    )
    if days and says_so and int(days[1]) > 1:
        return int(days[1])
    weekly = rf"({_ROLLING}) (sum|total|{_AVERAGE})|(last|past) week|smoothed"
    return overlap.WEEK if re.search(weekly, words) else None


def days_averaged(name: str) -> int | None:
    """The days over which a column's name says each value is the mean count, if it says so."""
    words = simplified(name)
    return window_in(name) if re.search(_AVERAGE, words) and not re.search(_RATES, words) else None


def is_named_as_rates(name: str) -> bool:
    return bool(re.search(f"{_RATES}|{_AVERAGE}", simplified(name))) or "%" in name


def looks_rolling(times: Times, values: Float[np.ndarray, " rows"], name: str, findings: list[Finding]) -> bool:
    if (times.end is not None and (times.end > times.start).any()) or not overlap.is_rolling(times.start, values):
        return False
    findings.append(
        warning(
            Code.LOOKS_ROLLING,
            f"The values of {name} move as seven-day rolling sums do, and are read as such. If they are seven-day "
            "averages, Rt is still valid, but all counts are seven times too low. If they are daily counts, give "
            "--kind new.",
        )
    )
    return True


def from_rolling(times: Times, values: Float[np.ndarray, " rows"], name: str, findings: list[Finding]) -> Series:
    """Sums that overlap share their noise, so only those that lie end to end are kept, back from the last."""
    if times.end is not None and (times.end > times.start).any():
        raise InputError("rolling sums need a day for each row, not a week or a month. Give --kind new.")
    window, known = window_in(name) or overlap.WEEK, np.isfinite(values)
    days = times.start[known]
    kept = (days[-1] - days) % window == 0
    findings.append(
        note(
            Code.KIND_INFERRED,
            f"Read {name} as rolling sums of {window} days, and kept the {kept.sum():,} that do not overlap; "
            "--kind sets this.",
        )
    )
    return Series(days[kept] - window + 1, days[kept], values[known][kept], times.dated, name=name)

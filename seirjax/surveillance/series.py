"""Counts over intervals of days: the one shape that every file becomes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
import pandas as pd

from seirjax.errors import InputError
from seirjax.findings import Finding, as_findings, at_level, texts
from seirjax.surveillance.reports import Reports
from seirjax.surveillance.tally import Tally

if TYPE_CHECKING:  # importing it would add a tenth to `seirjax read`
    from jaxtyping import Bool, Float, Int, Shaped

Label = str | int
"""A day as users write it: an ISO date, or a day number."""


@dataclass(frozen=True)
class MeasuredCurve:
    """A quantity that is known on some days, such as mobility, as it was read from a file."""

    days: list[Label]
    values: list[float]
    findings: tuple[Finding, ...] = ()


class Entries(NamedTuple):
    """How many had entered a state by each day, as the columns beside a prevalence show."""

    days: Int[np.ndarray, " rows"]
    total: Float[np.ndarray, " rows"]
    closed: bool  # whether those columns are compartments of one whole population
    source: str | None  # the one column of new cases, if there is one


@dataclass(frozen=True, eq=False, init=False)
class Series:
    """`count[i]` covers the days `start[i]` to `end[i]` inclusive. Unobserved days belong to no interval.

    Days are whole numbers, counted from 1970-01-01 if `dated`. A `prevalence` series holds the people in some
    state on each day. `earlier` is how many cases the file shows before the first interval, and `totals` a
    cumulative file's own figures, uncorrected.
    `findings` say what was inferred from the file and what may be wrong with it. If `notes` or `warnings` are given,
    they take the place of the findings at that level.

    With `out_of` the counts are positives out of a number tested, and if they are `measured` they may be any numbers.
    With `strata` each row is of one stratum. The rows of all three are in order of their last days, and may overlap.
    """

    start: Int[np.ndarray, " rows"]
    end: Int[np.ndarray, " rows"]
    count: Float[np.ndarray, " rows"]
    dated: bool
    prevalence: bool
    name: str
    earlier: float
    totals: "Series | None"
    findings: tuple[Finding, ...]
    reports: Reports | None  # when the counts became known, if the file says
    subject: str | None  # admissions, deaths, beds or active, if the file's words say so
    imported: "Series | None"  # cases infected elsewhere, which are not in `count`
    tally: Tally | None  # where every case of the file's chosen rows went
    place: str  # the values by which its rows were chosen, for titles
    entries: Entries | None
    out_of: Float[np.ndarray, " rows"] | None
    strata: Shaped[np.ndarray, " rows"] | None
    measured: bool
    marked_days: Int[np.ndarray, " rows"] | None  # of samples: the file's own dates, if their intervals were inferred
    timeless: bool  # whether the rows are totals with no date, for a fit to place

    def __init__(
        self,
        start: Int[np.ndarray, " rows"],
        end: Int[np.ndarray, " rows"],
        count: Float[np.ndarray, " rows"],
        dated: bool = False,
        prevalence: bool = False,
        name: str = "cases",
        earlier: float = 0.0,
        totals: "Series | None" = None,
        notes: Sequence[str] | None = None,
        warnings: Sequence[str] | None = None,
        findings: Sequence[Finding] = (),
        reports: Reports | None = None,
        subject: str | None = None,
        imported: "Series | None" = None,
        tally: Tally | None = None,
        place: str = "",
        entries: Entries | None = None,
        out_of: Float[np.ndarray, " rows"] | None = None,
        strata: Shaped[np.ndarray, " rows"] | None = None,
        measured: bool = False,
        marked_days: Int[np.ndarray, " rows"] | None = None,
        timeless: bool = False,
    ) -> None:
        if notes is not None:
            findings = [*as_findings(notes, "note"), *at_level(findings, "warning")]
        if warnings is not None:
            findings = [*at_level(findings, "note"), *as_findings(warnings, "warning")]
        self.__dict__.update(start=start, end=end, count=count, dated=dated, prevalence=prevalence, name=name)
        self.__dict__.update(earlier=earlier, totals=totals, findings=tuple(findings), reports=reports)
        self.__dict__.update(subject=subject, imported=imported, tally=tally, place=place, entries=entries)
        self.__dict__.update(out_of=out_of, strata=strata, measured=measured)
        self.__dict__.update(marked_days=marked_days, timeless=timeless)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred from the file."""
        return tuple(texts(self.findings, "note"))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be wrong with the file."""
        return tuple(texts(self.findings, "warning"))

    def __len__(self) -> int:
        return len(self.count)

    def __repr__(self) -> str:
        span = f", {self.label(self.start[0])} to {self.label(self.end[-1])}" if len(self) else ""
        return f"Series({self.name!r}: {len(self)} counts{span}, total {self.count.sum():,.0f})"

    def _repr_html_(self) -> str:
        from html import escape

        said = "".join(f"<li>{'Warning: ' * (own.level == 'warning')}{escape(own.text)}</li>" for own in self.findings)
        return f"<p>{escape(repr(self))}</p>{self.to_frame().to_html(max_rows=10, index=False)}<ul>{said}</ul>"

    @property
    def days(self) -> Int[np.ndarray, " rows"]:
        """The length of each interval."""
        return self.end - self.start + 1

    @overload
    def label(self, day: int) -> Label: ...
    @overload
    def label(self, day: Int[np.ndarray, " days"]) -> Shaped[np.ndarray, " days"]: ...
    def label(self, day: int | np.ndarray) -> Label | np.ndarray:
        """A day or days of this series as users write them."""
        return label(day, self.dated)

    def select(self, rows: slice | Bool[np.ndarray, " rows"] | Int[np.ndarray, " chosen"]) -> Series:
        """The series with only those rows."""
        by_row = {name: getattr(self, name) for name in ("start", "end", "count", "out_of", "strata", "marked_days")}
        return replace(self, **{name: values[rows] for name, values in by_row.items() if values is not None})

    def over(self, first: int, last: int, dated: bool) -> Series:
        """With every row covering those days."""
        return replace(self, start=np.full(len(self), first), end=np.full(len(self), last), dated=dated, timeless=False)

    @property
    def labels(self) -> list[str]:
        """Its strata, as they first appear."""
        return [] if self.strata is None else list(dict.fromkeys(self.strata.tolist()))

    def over_all_strata(self) -> Series:
        """The sum of the strata, in the intervals that all of them have."""
        if self.strata is None:
            return self
        spans, row, rows = np.unique(np.column_stack([self.end, self.start]), False, True, True, 0)
        total = replace(self, start=spans[:, 1], end=spans[:, 0], count=np.bincount(row.ravel(), self.count))
        return replace(total, strata=None, out_of=None, marked_days=None).select(rows == len(self.labels))

    def noted(self, *notes: Finding | str) -> Series:
        """The series with more findings. A bare text becomes a note."""
        return replace(self, findings=(*self.findings, *as_findings(notes, "note")))

    def as_it_stood(self, day: int) -> Series:
        """The rows that had ended by a day, with only what had been reported by then. None is below zero."""
        ended = replace(self.select(self.end <= day), imported=self.imported and self.imported.as_it_stood(day))
        if self.reports is None or not len(ended):
            return ended
        reports, row = self.reports.until(day).rows_in(ended.start, ended.end)
        count = np.maximum(np.bincount(row, reports.change, len(ended)), 0).astype(float)
        listed = np.bincount(row, minlength=len(ended)) > 0
        return replace(ended, count=count, reports=reports).select(listed | (not reports.snapshots))

    def to_frame(self) -> pd.DataFrame:
        """Columns start, end and count, with ISO dates or day numbers; and any out_of and stratum."""
        columns = {
            "start": self.label(self.start),
            "end": self.label(self.end),
            "count": self.count if self.measured else self.count.astype(np.int64),
            "out_of": None if self.out_of is None else self.out_of.astype(np.int64),
            "stratum": self.strata,
        }
        given = {name: values for name, values in columns.items() if values is not None}
        return pd.DataFrame(given).drop(columns=["start", "end"] * self.timeless)


@overload
def label(day: int, dated: bool) -> Label: ...
@overload
def label(day: Int[np.ndarray, " days"], dated: bool) -> Shaped[np.ndarray, " days"]: ...
def label(day: int | np.ndarray, dated: bool) -> Label | np.ndarray:
    """Days as users write them: ISO dates, or the day numbers themselves."""
    days = np.asarray(day, np.int64)
    labels = np.asarray(np.datetime_as_string(days.astype("datetime64[D]"))) if dated else days
    return labels if days.ndim else labels.item()


def weekday_of(day: Int[np.ndarray, " days"]) -> Int[np.ndarray, " days"]:
    """Monday is 0. Day 0, the first of 1970, was a Thursday."""
    return (day + 3) % 7


def day_number(value: object, dated: bool, what: str) -> int:
    """The inverse of `label`, for a day that the user gave as `what`."""
    text = value.isoformat()[:10] if isinstance(value, datetime.date) else str(value).strip()
    try:
        if dated and not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            raise ValueError
        return (datetime.date.fromisoformat(text) - datetime.date(1970, 1, 1)).days if dated else int(text)
    except ValueError:
        wanted = "a date such as 2020-03-31" if dated else "a day number, as the data have no dates"
        raise InputError(f"{what} is '{text}', but must be {wanted}.") from None

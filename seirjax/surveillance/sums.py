"""Adding a table's series into one, where some lack a row on some dates."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance.parts import Parts
from seirjax.surveillance.tally import ExclusionReason, Ledger

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

SMALL_COUNT = 5  # a file whose counts come down to this would list zeros too, if it listed any
_MOST_ABSENT = 0.05  # of the cases are in the series that a date lacks, or its sum is too low to use
_CARRIED_OVER = 0.9  # of a total that ends, in those that begin: then they are the same cases under new names


class SeriesCells(NamedTuple):
    """One value for each series and date that has one, by series and then by date."""

    series: Int[np.ndarray, " cells"]
    date: Int[np.ndarray, " cells"]  # a place among the dates
    value: Float[np.ndarray, " cells"]
    dates: int

    @classmethod
    def of(
        cls,
        series: Int[np.ndarray, " entries"],
        date: Int[np.ndarray, " entries"],
        values: Float[np.ndarray, " entries"],
        dates: int,
    ) -> SeriesCells:
        known = ~np.isnan(values)
        cells, place = np.unique((series * dates + date)[known], return_inverse=True)
        return cls(cells // dates, cells % dates, np.bincount(place, values[known]), dates)

    @property
    def is_first(self) -> Bool[np.ndarray, " cells"]:
        return np.diff(self.series, prepend=-1) != 0

    @property
    def is_last(self) -> Bool[np.ndarray, " cells"]:
        return np.diff(self.series, append=-1) != 0

    def by_date(self, weights: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " dates"]:
        return np.bincount(self.date, weights, self.dates)

    def carried(
        self, values: Float[np.ndarray, " cells"], ends: Bool[np.ndarray, " cells"]
    ) -> Float[np.ndarray, " dates"]:
        """The sum on each date of every series' latest value, unless that is one of the `ends`, and is past."""
        steps = np.where(self.is_first, values, np.diff(values, prepend=0))
        return (self.by_date(steps) - np.append(0, self.by_date(values * ends)[:-1])).cumsum()

    def typical(self) -> Float[np.ndarray, " dates"]:
        """What shows the kind of the values: their sum if no series lacks a date, else the largest series."""
        if len(self.value) == self.is_first.sum() * len(np.unique(self.date)):
            chosen = np.ones(len(self.value), bool)
        else:
            chosen = self.series == np.bincount(self.series, self.value).argmax()
        return np.where(self.by_date(chosen * 1.0) > 0, self.by_date(self.value * chosen), np.nan)


def omits_zeros(values: Float[np.ndarray, " rows"], absent: int) -> bool:
    """Whether absent rows are zeros: far fewer zeros are listed, though the counts come near to zero."""
    return bool((values == 0).sum() < absent / 2 and np.min(values[values > 0], initial=np.inf) <= SMALL_COUNT)


def of_counts(
    cells: SeriesCells, blanks: int, absent_zero: bool, ledger: Ledger, findings: list[Finding]
) -> Float[np.ndarray, " dates"]:
    """A series is zero before its first row, and after its last if another takes its place. `blanks` are not zeros."""
    sums, size = cells.by_date(cells.value), np.abs(cells.value)
    succeeded = cells.is_last & (np.append(cells.by_date(cells.is_first * 1.0), 0)[cells.date + 1] > 0)

    ones = np.ones(len(size))
    listed, lacking = cells.by_date(ones), cells.carried(ones, succeeded) - cells.by_date(ones)
    sums[listed == 0] = np.nan
    if not (lacking * listed).any():
        return sums
    absent = int(lacking.sum()) - blanks
    if absent_zero or omits_zeros(cells.value, absent):
        why = "" if absent_zero else ", as the file lists few zeros or none"
        findings.append(note(Code.ABSENT_DAYS, f"A series with no count on a date is taken as zero there{why}."))
        return sums
    incomplete = (cells.by_date(size) < (1 - _MOST_ABSENT) * cells.carried(size, succeeded)) & (listed > 0)
    ledger.leave_out(ExclusionReason.INCOMPLETE_DATE, sums[incomplete].sum())
    findings.append(
        note(
            Code.ABSENT_DAYS,
            f"{((lacking > 0) & (listed > 0)).sum():,} date(s) lack some of those series. "
            f"The {incomplete.sum():,} that lack a large one are missing; --absent-zero counts the absent as zero.",
        )
    )
    return np.where(incomplete, np.nan, sums)


def of_totals(cells: SeriesCells, parts: Parts, findings: list[Finding]) -> tuple[Float[np.ndarray, " dates"], float]:
    """The sum, and the cases in each series' last total. A total stands until the next, or until it is taken over."""
    ending, beginning = (cells.by_date(cells.value * at) for at in (cells.is_last, cells.is_first))
    beginning = np.append(beginning[1:], 0)
    taken_over = cells.is_last & ((beginning >= _CARRIED_OVER * ending) & (ending > 0))[cells.date]
    if taken_over.any():
        heirs = cells.is_first & np.isin(cells.date, cells.date[taken_over] + 1)
        old, new = (listing((parts.names[i] for i in cells.series[at]), 5) for at in (taken_over, heirs))
        findings.append(note(Code.RESPELLED, f"The totals of {old} end where those of {new} take them over."))
    carried = ~cells.is_last & (np.diff(cells.date, append=0) > 1)
    carried |= cells.is_last & ~taken_over & (cells.date < cells.date.max())
    if carried.any() and cells.is_first.sum() > 1:
        whose = listing((parts.names[i] for i in pd.unique(cells.series[carried])), 5)
        findings.append(note(Code.ABSENT_DAYS, f"Where a date has no total for {whose}, the last one stands."))
    sums, listed = cells.carried(cells.value, taken_over), np.isin(np.arange(cells.dates), cells.date)
    return np.where(listed, sums, np.nan), float(cells.value[cells.is_last & ~taken_over].sum())

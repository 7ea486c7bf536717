"""A long table of counts with a column of strata, as one series whose rows each name their stratum."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import assembly, counts, sums
from seirjax.surveillance.layout import Records
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series
from seirjax.surveillance.table import RawTable

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

_MOST_LABELS = 1000  # above any model's strata
_BESIDE_A_ZERO = 4 * sums.SMALL_COUNT  # above it, even a noisy count is seldom next to a true zero
_OF_ONE_STRATUM = (Code.TALLY, Code.TOTALS_DIFFERENCED, Code.ABSENT_DAYS, Code.ROWS_SORTED)  # said of the whole instead


def series_of(records: Records, rows: RawTable, options: ReadingOptions, findings: list[Finding]) -> Series:
    """Each stratum is read as a file of its own would be, but all as the same kind as the largest."""
    column = rows.column(str(options.strata_column))
    if column not in records.labels:
        raise InputError(f"the column {column} holds the dates or counts. Give --strata-column a column of names.")
    if options.imported_column:
        raise InputError("imported cases have no stratum. Leave out --imported-column or --strata-column.")
    entries = records.labels[[column]].iloc[records.row].groupby(column, sort=False).indices
    if len(entries) > _MOST_LABELS:
        raise InputError(f"the column {column} has {len(entries):,} values, too many for strata. Name another.")
    has_spans = records.times.end is not None or options.period
    are_known_zeros = options.kind == "linelist" or options.absent_zero
    values = counts.parse_numbers(records.text, options.thousands, rows.decimal_comma, [])
    if omits_zeros := are_known_zeros or _omits_zeros(records, values, options, len(entries)):
        step = int(np.gcd.reduce(np.diff(np.unique(records.times.start))))
        period = options.period or (step if records.times.end is None and step else None)
        options = replace(options, absent_zero=True, period=period)

    def read(name: str, kind: str | None) -> Series:
        part = records.select(entries[name])
        part = part._replace(undated=part.undated[rows.cells.loc[part.undated.index, column] == name])
        return assembly.series_of(part, rows.decimal_comma, replace(options, kind=kind), True, [])

    largest = read(max(entries, key=lambda name: np.nansum(values[entries[name]])), options.kind)
    is_rolling = any(found.code == Code.LOOKS_ROLLING for found in largest.findings)
    kind = "cumulative" if largest.totals else "prevalence" if largest.prevalence else None if is_rolling else "new"
    each = {}
    for name in entries:
        try:
            each[name or "(blank)"] = read(name, options.kind or kind)
        except InputError as error:
            raise InputError(f"where {column} is {name or 'blank'}: {error}") from None
    said = [*findings, *(found for found in largest.findings if found.code not in _OF_ONE_STRATUM)]
    said += [found for own in each.values() for found in own.findings if found.level == "warning"]
    series = _joined(each, fill=omits_zeros)
    if omits_zeros and not are_known_zeros and (missing := _unlikely_zeros(series)).any():
        where = listing(dict.fromkeys(np.asarray(series.strata)[missing]), 6)
        text = f"{missing.sum()} absent row(s) of {where} are beside large counts, so they are missing, not zero"
        said.append(warning(Code.ABSENT_DAYS, f"{text}; --absent-zero counts them as zero."))
        series = series.select(~missing)
    if kind == "new" and not has_spans:
        dates = np.unique(records.times.start)
        marked = dates[np.minimum(np.searchsorted(dates, series.start), len(dates) - 1)]
        series = replace(series, marked_days=np.clip(marked, series.start, series.end))
    if omits_zeros:
        said.append(
            note(Code.ABSENT_DAYS, "Amid small counts, a stratum's absent row is zero. A blank cell would be missing.")
        )
    if largest.totals:
        said.append(note(Code.TOTALS_DIFFERENCED, "Took differences of each stratum's totals, after its first."))
    if largest.reports:
        said.append(note(Code.AS_OF, "Counts by stratum are taken as they last stood, and are not nowcast."))
    text = f"Read a total of {series.count.sum():,.0f} in {len(each)} strata of {column}: {listing(each, 6)}."
    return replace(series, findings=tuple(dict.fromkeys([*said, note(Code.TALLY, text)])))


def _omits_zeros(records: Records, values: Float[np.ndarray, " rows"], options: ReadingOptions, strata: int) -> bool:
    """As a table does that was made by counting a line list."""
    has_gaps = len(values) < strata * len(np.unique(records.times.start))
    return options.kind in (None, "new") and has_gaps and 0 < np.nanmin(values, initial=np.inf) <= sums.SMALL_COUNT


def _unlikely_zeros(series: Series) -> Bool[np.ndarray, " rows"]:
    """In a file that lists no zero: the runs of them that have no small count of their stratum on either side."""
    counts = pd.Series(series.count).where(series.count > 0).groupby(np.asarray(series.strata))
    return (series.count == 0) & (np.fmin(counts.ffill(), counts.bfill()).to_numpy() > _BESIDE_A_ZERO)


def _joined(each: dict[str, Series], *, fill: bool) -> Series:
    """In order of time. With `fill`, a stratum gets zeros in the others' rows before its first and after its last."""
    spans = np.unique(np.vstack([np.column_stack([own.start, own.end]) for own in each.values()]), axis=0)
    blocks = []
    for own in each.values():
        outside = spans[fill & ((spans[:, 1] < own.start[0]) | (spans[:, 0] > own.end[-1]))]
        blocks.append(np.vstack([np.column_stack([own.start, own.end, own.count]), np.pad(outside, ((0, 0), (0, 1)))]))
    (start, end, count), first = np.vstack(blocks).T, next(iter(each.values()))
    strata = np.repeat(np.array(list(each), object), list(map(len, blocks)))
    whole = Series(start.astype(np.int64), end.astype(np.int64), count, first.dated, first.prevalence, first.name)
    earlier = sum(own.earlier for own in each.values())
    return replace(whole, strata=strata, earlier=earlier).select(np.argsort(end, kind="stable"))

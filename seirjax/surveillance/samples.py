"""Rows that are no running record of counts: k of n, measurements, and totals with no date.

Each stands by itself, so nothing is differenced, merged or filled in, and rows may overlap.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import columns, counts, intervals, parts
from seirjax.surveillance.layout import Records
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series, day_number, label
from seirjax.surveillance.table import RawTable

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

NO_DATE = " no date"
"""The column that stands in for the dates of a table that has none. No column of a file starts with a space."""

_LISTED = 5


def with_stand_in_date(rows: RawTable, options: ReadingOptions, by: str | None) -> RawTable | None:
    """If the table has no dates and one row for each stratum and region, it holds totals. Otherwise None."""
    keys = [rows.column(name) for name in (options.strata_column, by) if name]
    has_times = any(kind == "date" or columns.is_time(name) for name, kind in rows.types().items() if name not in keys)
    is_asked = options.strata_column or options.out_of or options.measured
    repeats = rows.cells.duplicated(keys).any() if keys else len(rows.cells) > 1
    if has_times or options.date_column or rows.across or repeats or not is_asked:
        return None
    return replace(rows, cells=rows.cells.assign(**{NO_DATE: "1"}))


def series_of(records: Records, rows: RawTable, options: ReadingOptions, findings: list[Finding]) -> Series:
    name, lines, times = str(records.text.name), records.text.index, records.times
    if options.kind not in (None, "new", "prevalence") or options.known_column or options.imported_column:
        raise InputError(
            "Data with --out-of, measurements and totals are read as they stand, a row each. Leave out --kind and "
            "any column of report dates, snapshots or imported cases."
        )
    values = _numbers(records.text, rows, options, findings, whole=not options.measured)
    out_of = None
    if options.out_of:
        out_of = _numbers(_beside(records, rows.column(options.out_of)), rows, options, findings, whole=True)
        if (over := values > out_of).any():
            problem = f"{values[over][0]:,.0f} under {name} is more than the {out_of[over][0]:,.0f} that it is out of."
            raise LineError(lines[over.argmax()], f"{problem} Correct it, or check which column is which.")
    strata = _beside(records, rows.column(options.strata_column)).to_numpy(object) if options.strata_column else None
    if records.time_name == NO_DATE:
        findings[:] = [found for found in findings if found.code != Code.COLUMNS_CHOSEN]  # it names the stand-in
        findings.append(note(Code.COLUMNS_CHOSEN, f"Totals from '{name}', with no dates."))
        series = _over_window(Series(times.start, times.start, values, name=name), options)
        kept = np.ones(len(values), bool)
    else:
        series = _dated(records, values, options, findings)
        kept = _in_window(series, options)
    series = replace(series, out_of=out_of, strata=strata, measured=options.measured)
    is_empty = kept & (np.isnan(values) | (out_of is not None and ~(out_of > 0)))
    if left_out := [*lines[is_empty], *records.undated.index]:
        text = (
            f"Left out {len(left_out):,} row(s) with no value, date or sample, on lines {listing(left_out, _LISTED)}."
        )
        findings.append(note(Code.MISSING_COUNTS, text))
    if not (kept := kept & ~is_empty).any():
        raise InputError(f"has no value under {name} in the rows chosen. Check --column, --from and --to.")
    _check_repeats(records.select(np.flatnonzero(kept)), rows, options, findings)
    series = series.select(kept)
    return replace(series.select(np.argsort(series.end, kind="stable")), findings=tuple(dict.fromkeys(findings)))


def _beside(records: Records, column: str) -> pd.Series:
    if column not in records.labels:
        raise InputError(f"the column {column} already holds the dates or the values. Name another.")
    return records.labels[column].iloc[records.row]


def _numbers(
    cells: pd.Series, rows: RawTable, options: ReadingOptions, findings: list[Finding], *, whole: bool
) -> Float[np.ndarray, " rows"]:
    if whole:
        values = counts.parse_numbers(cells, options.thousands, rows.decimal_comma, findings)
        if (wrong := (values < 0) | (values % 1 > 0)).any():
            problem = f"{values[wrong][0]:g} under {cells.name} is no number of people."
            raise LineError(
                cells.index[wrong.argmax()], f"{problem} For proportions, give a normal or lognormal likelihood."
            )
        return values
    if below := [cell for cell in cells if cell[:1] in ("<", "≤")]:
        text = (
            f"{len(below)} value(s) under {cells.name} are below a limit of detection, such as '{below[0]}', and were "
            "left out, so low levels will be overestimated. Replace them by numbers, such as half the limit."
        )
        findings.append(warning(Code.MISSING_COUNTS, text))
        cells = cells.mask(cells.isin(below), "")
    if (is_percent := cells.str.endswith("%").to_numpy(bool)).any():
        findings.append(
            note(Code.UNITS_CONVERTED, f"Read the percentages under {cells.name} as proportions from 0 to 1.")
        )
    cells, units = cells.str.rstrip("% "), np.where(is_percent, 0.01, 1)
    if not options.thousands:
        with contextlib.suppress(ValueError):
            if not np.isinf(values := cells.replace("", "nan").to_numpy().astype(float)).any():
                return values * units
    marks = counts.thousands_marks(cells.unique())
    mark = options.thousands or (("." if rows.decimal_comma else ",") if len(marks) > 1 else None)
    return counts.parse_numbers(cells, mark, rows.decimal_comma, findings) * units


def _dated(
    records: Records, values: Float[np.ndarray, " rows"], options: ReadingOptions, findings: list[Finding]
) -> Series:
    times, name = records.times, str(records.text.name)
    intervals.check_span(times, records.text.index.to_numpy())
    if options.kind == "prevalence":
        days = times.start if times.end is None else times.end
        return Series(days, days, values, times.dated, prevalence=True, name=name)
    if times.end is not None:
        return Series(times.start, times.end, values, times.dated, name=name)
    _, first, date = np.unique(times.start, return_index=True, return_inverse=True)
    start, end = intervals.spans(times.select(first), records.time_name, options, said := list[Finding]())
    otherwise = "That holds if they observe a flow. If compartments, each is of its own date, unless --period is given."
    findings += [
        replace(own, text=f"{own.text} {otherwise}") if own.code == Code.PERIOD_INFERRED and not options.period else own
        for own in said
    ]
    series = Series(start[date], end[date], values, times.dated, name=name)
    return series if options.period else replace(series, marked_days=times.start)


def _over_window(totals: Series, options: ReadingOptions) -> Series:
    """Unless both ends are given, a fit takes those of its other series."""
    if options.from_date is None and options.to_date is None:
        return replace(totals, timeless=True)
    if options.from_date is None or options.to_date is None:
        raise InputError("has no dates, so --from and --to say which days its totals cover. Give both, or neither.")
    dated = not str(options.to_date).lstrip("-").isdigit()
    first, last = day_number(options.from_date, dated, "--from"), day_number(options.to_date, dated, "--to")
    if first > last:
        raise InputError("--from is after --to. Swap them.")
    return totals.over(first, last, dated)


def _in_window(series: Series, options: ReadingOptions) -> Bool[np.ndarray, " rows"]:
    def day(given: object, flag: str, otherwise: float) -> float:
        return otherwise if given is None else day_number(given, series.dated, flag)

    start, end = (series.start, series.end) if series.marked_days is None else (series.marked_days,) * 2
    last = min(day(options.to_date, "--to", np.inf), day(options.as_of, "--as-of", np.inf))
    return (start >= day(options.from_date, "--from", -np.inf)) & (end <= last)


def _check_repeats(records: Records, rows: RawTable, options: ReadingOptions, findings: list[Finding]) -> None:
    """Rows of one date and stratum are replicates, unless a column shows that they are of different people."""
    labels, days = records.labels.iloc[records.row], records.times.start
    strata = labels[rows.column(options.strata_column)] if options.strata_column else ""
    keys: Int[np.ndarray, " rows"] = (
        pd.DataFrame({"day": days, "stratum": np.asarray(strata)}).groupby(["day", "stratum"]).ngroup().to_numpy()
    )
    if not (repeated := pd.Series(keys).duplicated().to_numpy()).any():
        return
    when = label(days[repeated][0], records.times.dated)
    if not options.sum_rows and (telling := parts.telling_apart(labels, keys)):
        raise InputError(
            f"has several rows for {when}, which differ in {listing(telling)}. Choose one with --where, name the "
            "model's strata with --strata-column, or give --sum to use them all as samples of the same people."
        )
    text = f"{repeated.sum():,} row(s) repeat a date, such as {when}. Each is taken as a sample of its own."
    findings.append(note(Code.ROWS_CHOSEN, text))

"""From a file's entries to one series, with every case accounted for."""

from __future__ import annotations

import contextlib
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import (
    columns,
    counts,
    intervals,
    kinds,
    layout,
    parts,
    prevalence_signs,
    revisions,
    rhythms,
    subjects,
    sums,
)
from seirjax.surveillance.layout import Records
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Entries, Series, day_number, label
from seirjax.surveillance.tally import ExclusionReason, Ledger
from seirjax.surveillance.times import Times

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_LEAST_STEPS = 8  # up or down, for a column to show what kind it is
_MOST_BESIDE = 40  # columns that are compared with the counts
_LEAST_GAPS = 3  # in a single series, for them to show that it omits its zeros


def series_of(
    records: Records, decimal_comma: bool, options: ReadingOptions, narrowed: bool, findings: list[Finding]
) -> Series:
    """The series, with any imported cases read in the same way. A blank among those is none."""
    if records.imported_name is None:
        return _series(records, decimal_comma, options, narrowed, findings)
    text = records.labels[records.imported_name].iloc[records.row]
    records = records._replace(labels=records.labels.drop(columns=records.imported_name))
    local = _series(records, decimal_comma, options, narrowed, findings)
    if local.prevalence:
        raise InputError(
            f"{local.name} is read as prevalence, and --imported-column needs counts of cases. Give --kind new."
        )
    kind = options.kind or ("new" if local.totals is None else "cumulative")
    text = text if kind == "cumulative" else text.replace("", "0")
    imported = _series(
        records._replace(text=text, undated=records.undated[:0]),
        decimal_comma,
        replace(options, kind=kind, allow_loss=True),
        narrowed,
        [],
    )
    said = note(Code.COLUMNS_CHOSEN, f"{imported.count.sum():,.0f} imported case(s) from '{imported.name}'.")
    return replace(local, imported=imported).noted(said)


def _series(
    records: Records, decimal_comma: bool, options: ReadingOptions, narrowed: bool, findings: list[Finding]
) -> Series:
    name, dated = str(records.text.name), records.times.dated
    first = -np.inf if options.from_date is None else day_number(options.from_date, dated, "--from")
    last = np.inf if options.to_date is None else day_number(options.to_date, dated, "--to")
    as_of = None if options.as_of is None else day_number(options.as_of, dated, "--as-of")
    if first > last:
        raise InputError("--from is after --to. Swap them.")
    inside = (records.times.start >= first) & (records.times.start <= last)
    intervals.check_span(records.times.select(inside), records.text.index.to_numpy()[inside])
    values, ledger = _opened(records, decimal_comma, options, findings)
    reports = entry_of_report = None
    if records.known_name:
        records, values, reports, entry_of_report = revisions.as_they_stood(
            records, values, options, as_of, ledger, findings
        )
    elif as_of is not None:
        last = min(last, as_of)
        text = f"With no report dates or snapshots, --as-of can only drop the days after {label(as_of, dated)}."
        findings.append(note(Code.AS_OF, text))
    if options.kind == "linelist":
        inside = (records.times.start >= first) & (records.times.start <= last)
        inside |= not inside.any()
        ledger.leave_out(ExclusionReason.OUTSIDE_WINDOW, np.nansum(values[~inside]))
        times, today = records.times.select(inside), reports.today if reports else None
        series = intervals.from_line_list(times, values[inside], name, findings, today)
    else:
        series, kept = _from_counts(records, values, decimal_comma, options, narrowed, ledger, findings)
        # A revised total does not say which day's count changed.
        reports = reports.select(kept[entry_of_report]) if reports and kept is not None else None
    if reports:
        series = replace(series, reports=reports)
    elif dated and re.search(columns.BY_EVENT, simplified(f"{records.time_name} {name}")):
        text = (
            "By their names the counts are dated by onset or specimen, so the last of them may be incomplete "
            "(right-truncated)."
        )
        findings.append(note(Code.DATED_BY_EVENT, text))
    series = intervals.corrected(_window(series, first, last, ledger), findings)
    allowed = (
        set(ExclusionReason) if options.allow_loss else {ExclusionReason.UNDATED} if options.date_column else set()
    )
    tally, said = ledger.closed(
        series.count.sum(), allowed=allowed, what="person-days" if series.prevalence else "cases"
    )
    return replace(series, findings=tuple(dict.fromkeys([*findings, said])), tally=tally)


def _opened(
    records: Records, decimal_comma: bool, options: ReadingOptions, findings: list[Finding]
) -> tuple[Float[np.ndarray, " entries"], Ledger]:
    """The values as whole numbers, and a ledger that starts from them all."""
    name, lines = str(records.text.name), records.text.index.to_numpy()
    values = counts.parse_numbers(records.text, options.thousands, decimal_comma, findings)
    if np.isnan(values).all():
        raise InputError(f"the column {name} holds no counts here. Choose another --column or region.")
    if averaged := _days_averaged(records, options):
        text = f"By its name, {name} holds means of the {averaged} days up to each date, which were turned into sums."
        findings.append(note(Code.KIND_INFERRED, text))
        values = np.round(values * averaged)
    elif rhythms.is_named_as_rates(name):
        text = f"By its name, {name} holds rates or averages. If so the intervals are wrong: fit counts of people."
        findings.append(warning(Code.NAMED_AS_RATES, text))
    values, undated = counts.whole_counts(values, lines, name, findings), 0.0
    if len(records.undated):
        undated = float(np.nansum(counts.parse_numbers(records.undated, options.thousands, decimal_comma, [])))
        text = f"Left out {undated:,.0f} cases with no date, on lines {listing(records.undated.index, 5)}."
        findings.append(note(Code.UNDATED_CASES, text))
    ledger = Ledger(float(np.nansum(values)) + undated, lines=(int(lines[-1]),))
    ledger.leave_out(ExclusionReason.UNDATED, undated)
    return values, ledger


def _days_averaged(records: Records, options: ReadingOptions) -> int | None:
    days = rhythms.days_averaged(str(records.text.name)) if options.kind in (None, "rolling") else None
    return days if days and records.times.end is None and 1 in np.diff(np.unique(records.times.start)) else None


def _from_counts(
    records: Records,
    values: Float[np.ndarray, " entries"],
    decimal_comma: bool,
    options: ReadingOptions,
    narrowed: bool,
    ledger: Ledger,
    findings: list[Finding],
) -> tuple[Series, Bool[np.ndarray, " entries"] | None]:
    """The series, and the entries that its rows add up; None if its rows are differences, or a choice of them."""
    name, lines, days = str(records.text.name), records.text.index.to_numpy(), records.times.start
    _, rows, date = np.unique(days, return_index=True, return_inverse=True)
    if (np.diff(days) < 0).any() and len(rows) == len(days):
        findings.append(note(Code.ROWS_SORTED, "Sorted the rows by date."))
    times, found = records.times.select(rows), parts.parts_of(records, values, options, narrowed, findings)
    kept = found.kept
    cells = sums.SeriesCells.of(found.series[kept], date[kept], values[kept], len(rows))
    added, examples = np.unique(found.series[kept], return_index=True)
    ledger.lines = tuple(lines[kept][examples].tolist())
    if len(added) > 1:
        names = listing((found.names[i] for i in added), 5)
        findings.append(note(Code.ROWS_SUMMED, f"Summed {len(added):,} series: {names}."))
    if options.kind is None and layout.ADDED in records.labels:
        _check_alike(records, values)
    column = _column(records, cells, times.start, kept, decimal_comma, options)
    balance = prevalence_signs.balance(column.values, column.beside) if options.kind in (None, "prevalence") else None
    kind = options.kind or _kind(records, times, column, balance, options, findings)
    if kind in ("new", "cumulative") and options.subject is None and not subjects.is_told(name, ()):
        findings += kinds.about_lag(column, kind)
    if kind == "cumulative":
        totals, cases = sums.of_totals(cells, found, findings)
        others = ~np.isin(found.series, added)
        repeated = sums.SeriesCells.of(found.series[others], date[others], values[others], len(rows))
        ledger.restate(cases + repeated.value[repeated.is_last].sum())
        ledger.leave_out(ExclusionReason.REPEATED, repeated.value[repeated.is_last].sum())
        series = intervals.from_cumulative(times, totals, name, findings)
        ledger.leave_out(ExclusionReason.BASELINE, series.earlier)
        return series, None
    ledger.leave_out(ExclusionReason.REPEATED, np.nansum(values[~kept]))
    blanks = int(np.isnan(values[kept]).sum())
    values = sums.of_counts(cells, blanks, options.absent_zero, ledger, findings)
    if kind == "rolling":
        series = rhythms.from_rolling(times, values, name, findings)
        ledger.leave_out(ExclusionReason.OVERLAPPING, np.nansum(values[~np.isin(times.start, series.end)]))
        return series, None
    if kind == "prevalence":
        series = intervals.from_prevalence(times, values, lines[rows], name)
        if balance and balance.left is not None and len(series) == len(balance.left):
            entered = series.count + balance.left - balance.left[0]
            source = balance.entering[0] if len(balance.entering) == 1 and not balance.closed else None
            series = replace(series, entries=Entries(series.end, entered, balance.closed, source))
        return series, kept
    if not options.absent_zero and not intervals.are_long(times, options) and _omits_zeros(times, values, cells):
        findings.append(note(Code.ABSENT_DAYS, "The counts are small but seldom or never zero, so zeros were omitted."))
        options = replace(options, absent_zero=True)
    return intervals.from_new(times, values, name, records.time_name, options, findings), kept


def _check_alike(records: Records, values: Float[np.ndarray, " entries"]) -> None:
    """Columns that are added must all be new counts, or all running totals."""
    added = records.labels[layout.ADDED].to_numpy()[records.row]
    states, news = (list(filter(says, pd.unique(added))) for says in (kinds.says_state, kinds.says_new))
    if states and news:
        raise InputError(
            f"by their names, {states[0]} counts people in a state and {news[0]} new ones, which cannot be added. "
            "Add columns of one kind, or say what they all are with --kind."
        )
    steps = pd.Series(values).groupby([added, records.times.start]).sum(min_count=1).dropna().groupby(level=0).diff()
    rises, falls = ((sign * steps > 0).groupby(level=0).sum() for sign in (1, -1))
    running = rises.index[(rises >= _LEAST_STEPS) & (falls == 0)]
    new = rises.index[falls >= np.maximum(_LEAST_STEPS, rises / 2)]
    if len(running) and len(new):
        raise InputError(
            f"{running[0]} never falls and {new[0]} often does, so running totals would be added to new counts. "
            "Add columns of one kind, or say what they all are with --kind."
        )


def _column(
    records: Records,
    cells: sums.SeriesCells,
    days: Int[np.ndarray, " dates"],
    kept: Bool[np.ndarray, " entries"],
    decimal_comma: bool,
    options: ReadingOptions,
) -> kinds.Column:
    """With the other columns summed as the counts are. One with a gap or a word in it can balance nothing."""
    values, beside = cells.typical(), {}
    known, date = ~np.isnan(values), np.searchsorted(days, records.times.start[kept])
    is_plain = len(cells.value) == cells.is_first.sum() * known.sum() and layout.ADDED not in records.labels
    if is_plain and len(np.unique(records.row)) == len(records.row):
        for name in columns.could_be_counts(records.labels)[:_MOST_BESIDE]:
            texts = records.labels[name].iloc[records.row[kept]]
            if counts.looks_like_number(texts.iloc[-1]):
                with contextlib.suppress(InputError):
                    numbers = counts.parse_numbers(texts, options.thousands, decimal_comma, [])
                    beside[name] = np.bincount(date, numbers, len(days))[known]
    whole = {name: column for name, column in beside.items() if np.isfinite(column).all()}
    return kinds.Column(str(records.text.name), days[known], values[known], whole)


def _kind(
    records: Records,
    times: Times,
    column: kinds.Column,
    balance: prevalence_signs.StockBalance | None,
    options: ReadingOptions,
    findings: list[Finding],
) -> str:
    name = column.name
    if options.report_date_column:
        return "new"
    are_counts = bool(_days_averaged(records, options)) or not rhythms.is_named_as_rates(name)
    spacing = np.median(np.diff(times.start)) if times.end is None and len(times.start) > 1 else np.inf
    if are_counts and spacing < (rhythms.window_in(name) or 0):
        return "rolling"
    if kinds.is_stock(column, balance):
        findings.append(note(Code.KIND_INFERRED, f"Read {name} {kinds.AS_PREVALENCE}, as {balance}; --kind sets this."))
        return "prevalence"
    inferred: list[Finding] = []
    kind, known = kinds.kind_of(column, inferred), times.select(np.isin(times.start, column.days))
    is_open = kind == "new" or any(found.code == Code.READING_GUESSED for found in inferred)
    if is_open and are_counts and rhythms.looks_rolling(known, column.values, name, findings):
        return "rolling"
    findings += inferred
    return kind


def _omits_zeros(times: Times, values: Float[np.ndarray, " dates"], cells: sums.SeriesCells) -> bool:
    """Whether the dates with no row at all had no cases: they lie on an even grid, and amid small counts."""
    steps = np.diff(times.start)
    step = np.gcd.reduce(steps) if len(steps) else 0
    gaps = np.flatnonzero(steps > step)
    if step not in (1, 7) or len(gaps) < (_LEAST_GAPS if cells.is_first.sum() == 1 else 1):
        return False
    after_gaps = np.median(np.nan_to_num(values[gaps + 1], nan=np.inf))
    return bool(after_gaps <= sums.SMALL_COUNT) and sums.omits_zeros(cells.value, int(np.sum(steps // step - 1)))


def _window(series: Series, first: float, last: float, ledger: Ledger) -> Series:
    kept = (series.start >= first) & (series.end <= last)
    if not kept.any():
        span = (
            f"; the data run from {series.label(series.start[0])} to {series.label(series.end[-1])}"
            if len(series)
            else ""
        )
        raise InputError(f"no count lies between --from and --to{span}. Widen the window.")
    ledger.leave_out(ExclusionReason.OUTSIDE_WINDOW, series.count[~kept].sum())
    if not series.prevalence:
        series = replace(series, earlier=series.earlier + series.count[: kept.argmax()].sum())
    if (totals := series.totals) is not None:
        series = replace(series, totals=totals.select((totals.end >= first) & (totals.end <= last)))
    return series.select(kept)

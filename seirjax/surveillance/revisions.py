"""Files that say when each value became known, by report dates or snapshots, and such a file as it stood on a day."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import counts, dates
from seirjax.surveillance.layout import Records
from seirjax.surveillance.limits import MAX_DAYS
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.parts import telling_apart
from seirjax.surveillance.reports import Reports
from seirjax.surveillance.series import Series, label
from seirjax.surveillance.tally import ExclusionReason, Ledger

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_LONGEST_DELAY = 10_000  # days: a larger number in a column of report dates is a spreadsheet's serial date
_MOST_EARLY = 0.2  # of the reports; if more precede their own date, the two columns are the wrong way round


def as_they_stood(
    records: Records,
    values: Float[np.ndarray, " entries"],
    options: ReadingOptions,
    as_of: int | None,
    ledger: Ledger,
    findings: list[Finding],
) -> tuple[Records, Float[np.ndarray, " kept"], Reports, Int[np.ndarray, " reports"]]:
    """One entry for each date and part (or for a line list, each case), with its value on that day.

    Then the reports, and the entry that each belongs to.
    """
    name, snapshots, dated = str(records.known_name), bool(options.snapshot_column), records.times.dated
    cells = records.labels[name].iloc[records.row].set_axis(records.text.index)
    usable = _with_report_dates(cells, values, findings)
    ledger.leave_out(ExclusionReason.NO_REPORT_DATE, np.nansum(values[~usable]))
    records, values = records.select(np.flatnonzero(usable)), values[usable]
    known_on = _known_on(cells[usable], records, options, findings)
    today = int(known_on.max()) if as_of is None else min(as_of, int(known_on.max()))
    known = known_on <= today
    if not known.any():
        raise InputError(
            f"nothing had been reported by {label(today, dated)}: the first {name} is "
            f"{label(known_on.min(), dated)}. Give a later --as-of."
        )
    ledger.leave_out(ExclusionReason.REPORTED_LATER, 0 if snapshots else values[~known].sum())
    records, values, known_on = records.select(np.flatnonzero(known)), values[known], known_on[known]
    today = int(known_on.max()) if snapshots else today
    days = records.times.start
    if options.kind != "linelist":
        records, entry, values = _one_for_each_date(records, values, known_on, options)
    else:
        entry = np.arange(len(values))
    totals = np.bincount(entry, values)
    if snapshots:
        ledger.restate(totals.sum())
    how = "the latest release to list it" if snapshots else "the sum of its reports"
    later = f"; {(~known).sum():,} later entries were left out" if not known.all() else ""
    findings.append(note(Code.AS_OF, f"Each count is {how} by {label(today, dated)}, from {name}{later}."))
    return records, totals, Reports(days, known_on, values, today, snapshots), entry


def _with_report_dates(
    cells: pd.Series, values: Float[np.ndarray, " entries"], findings: list[Finding]
) -> Bool[np.ndarray, " entries"]:
    """A blank count has not been reported yet. One with no report date cannot be placed in time."""
    given = ~np.isnan(values)
    undated = cells.isin([cell for cell in cells.unique() if counts.is_missing(cell)]).to_numpy() & given
    if (undated == given).all():
        raise InputError(f"the column {cells.name} holds no dates. Name another.")
    if undated.any():
        findings.append(
            warning(
                Code.UNDATED_REPORTS,
                f"Left out {values[undated].sum():,.0f} cases with no {cells.name}, on lines "
                f"{listing(cells.index[undated], 5)}. Date them, or read the file without that column.",
            )
        )
    return given & ~undated


def _known_on(
    cells: pd.Series, records: Records, options: ReadingOptions, findings: list[Finding]
) -> Int[np.ndarray, " entries"]:
    own, said = records.times, list[Finding]()
    times = dates.parse_times(cells, replace(options, period=None) if own.dated else options, said)
    findings += [found for found in said if found.code != Code.UNIT_ASSUMED]  # a delay's is said below
    known_on = times.start if times.end is None else times.end
    if own.dated and not times.dated and not options.snapshot_column and np.abs(known_on).max() < _LONGEST_DELAY:
        findings.append(note(Code.DATE_FORMAT, f"Read {cells.name} as days from each date to its report."))
        known_on = own.start + known_on
    elif own.dated != times.dated:
        raise InputError(f"{cells.name} and {records.time_name} must both hold dates, or both day numbers.")
    if (far := np.abs(known_on - own.start) > MAX_DAYS).any():
        raise LineError(cells.index[far.argmax()], f"{cells.name} is over a century from its row's date. Correct it.")
    # A week that is dated by its end may be reported before it is over.
    early = known_on < own.start - (0 if options.kind == "linelist" else 6)
    if early.mean() > _MOST_EARLY:
        raise InputError(
            f"{cells.name} is before {records.time_name} in {early.mean():.0%} of the rows. "
            "Check which is the date of the case and which of its report."
        )
    if early.any():
        findings.append(
            note(Code.DATE_FORMAT, f"{early.sum():,} reports precede their own date, and are taken as made on it.")
        )
    return np.where(early, own.start, known_on)


def _one_for_each_date(
    records: Records,
    values: Float[np.ndarray, " entries"],
    known_on: Int[np.ndarray, " entries"],
    options: ReadingOptions,
) -> tuple[Records, Int[np.ndarray, " entries"], Float[np.ndarray, " entries"]]:
    """The records with one entry for each date and part; and for each former entry, its place and its change."""
    labels = records.labels.drop(columns=records.known_name).iloc[records.row].reset_index(drop=True)
    pairs = pd.DataFrame({" day": records.times.start, " known": known_on})
    parts = telling_apart(labels, pairs.groupby(list(pairs)).ngroup().to_numpy()) if pairs.duplicated().any() else []
    again = pd.concat([pairs, labels[parts]], axis=1).duplicated()
    if again.any() and (options.snapshot_column or not options.sum_rows):
        remedy = (
            "Remove one"
            if options.snapshot_column
            else "Give --sum to add such rows, or --kind linelist if each is a case"
        )
        raise LineError(
            records.text.index[again.idxmax()], f"this date occurs twice with the same {records.known_name}. {remedy}."
        )
    group = pd.concat([pairs[" day"], labels[parts]], axis=1).groupby([" day", *parts]).ngroup().to_numpy()
    changes = values
    if options.snapshot_column:
        in_order = pd.Series(values).iloc[np.argsort(known_on, kind="stable")]
        changes = (in_order - in_order.groupby(group[in_order.index]).shift(fill_value=0)).sort_index().to_numpy()
    first = np.unique(group, return_index=True)[1]
    collapsed = records.select(first)._replace(labels=records.labels[parts])
    return collapsed, group, changes


def to_frame(series: Series, reports: Reports) -> pd.DataFrame:
    """As a file that reads back to the same series and reports: start, end, known_on, count."""
    reports, row = reports.rows_in(series.start, series.end)
    entries = pd.DataFrame({"row": row, "known_on": reports.known_on, "count": reports.change})
    # Every row must be there, and so must today.
    unlisted = np.setdiff1d(np.arange(len(series)), row) if reports.snapshots else np.arange(len(series))
    entries = pd.concat([entries, pd.DataFrame({"row": unlisted, "known_on": reports.today, "count": 0.0})])
    entries = entries.groupby(["row", "known_on"], as_index=False).sum()
    count = entries.groupby("row")["count"].cumsum() if reports.snapshots else entries["count"]
    row, known_on = entries["row"].to_numpy(), entries["known_on"].to_numpy()
    days = {"start": series.start[row], "end": series.end[row], "known_on": known_on}
    return pd.DataFrame({name: series.label(day) for name, day in days.items()} | {"count": count.astype(np.int64)})

"""A quantity over time, such as mobility or doses."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import assembly, columns, layout, parts, periods
from seirjax.surveillance.layout import Records
from seirjax.surveillance.names import simplified
from seirjax.surveillance.series import MeasuredCurve, label
from seirjax.surveillance.side_tables.opening import SideTable, TableSource, read_table
from seirjax.surveillance.side_tables.values import ByRegion, by_region
from seirjax.surveillance.times import Times

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_OF_CURVES = ("column", "date_column", "date_order", "date_marks", "period", "weeks", "sum_rows")
_OF_COUNTS = ("kind", "absent_zero", "allow_loss")
_LEAST_RISES = 8  # in a row, with no fall, to look like a running total


def read_curve(
    source: TableSource, options: Mapping[str, object], *, counted: bool = False, by: str | None = None
) -> MeasuredCurve | ByRegion[MeasuredCurve]:
    """`counted` says that the values are to be a number of things a day, as doses are, and none before the first.

    A table that has the column `by` holds a curve for each region.
    """
    findings: list[Finding] = []
    read = partial(by_region, by=by, source=str(source), read=partial(_curve, counted=counted))
    found = read_table(source, read, findings, _OF_CURVES + _OF_COUNTS * counted, options)
    if isinstance(found, MeasuredCurve):
        return replace(found, findings=tuple(findings))
    each = {
        name: replace(own, findings=tuple(findings)) if isinstance(own, MeasuredCurve) else own
        for name, own in found.each.items()
    }
    return replace(found, each=each)


def _curve(side: SideTable, *, counted: bool) -> MeasuredCurve:
    found: list[Finding] = []
    records = layout.records(side.table, side.options, found)
    side.findings += (replace(own, text=own.text.replace("Counts from", "Values from")) for own in found)
    side.use(side.cells)  # that step has named what it leaves out
    values = side.parsed(records.text, "rate" if counted else "", whole=counted and not _has_decimals(records))
    if counted and (kind := _kind_of_counts(side, records, values)):
        days, values = _for_each_day(side, records, kind)
    else:
        days, values = _as_written(side, records, values)
        side.findings += _doubts(days, values, str(records.text.name)) if counted else []
    if counted and values[0] and (records.times.dated or days[0] > 1):
        days, values = np.append(days[0] - 1, days), np.append(0, values)
    return MeasuredCurve(label(days, records.times.dated).tolist(), values.tolist())


def _cover_periods(times: Times) -> bool:
    return times.end is not None and bool((times.end > times.start).any())


def _has_decimals(records: Records) -> bool:
    return bool(records.text.str.contains(r"[.,](?!\d{3}(?!\d))").any())


def _as_written(
    side: SideTable, records: Records, values: Float[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " days"], Float[np.ndarray, " days"]]:
    kept = parts.parts_of(records, values, side.options, False, side.findings).kept
    lines, is_blank = records.text.index, np.isnan(values)
    without = [*lines[kept & is_blank], *records.undated.index]
    side.leave_out(side.cells.index.isin(without) & ~side.cells.index.isin(lines[~is_blank]), "with no value or date")
    times = records.times
    days = times.start if times.end is None else (times.start + times.end) // 2
    by_day = pd.Series(values[kept]).groupby(days[kept]).sum(min_count=1).dropna()
    if by_day.empty:
        raise InputError(f"has no values under {records.text.name}. Choose another column with --column.")
    if _cover_periods(times):
        side.findings.append(note(Code.PERIOD_INFERRED, "Each value stands in the middle of its row's period."))
    return by_day.index.to_numpy(), by_day.to_numpy()


def _kind_of_counts(side: SideTable, records: Records, values: Float[np.ndarray, " rows"]) -> str | None:
    """None if each value is already a number a day."""
    name, times = str(records.text.name), records.times
    in_order = pd.Series(values[np.argsort(times.start, kind="stable")]).dropna()
    if side.options.kind:
        return side.options.kind
    if re.search(columns.RUNNING, simplified(name)) and in_order.is_monotonic_increasing and in_order.nunique() > 1:
        return "cumulative"
    if side.options.absent_zero:
        return "new"
    if (said := periods.counted_by(name)) is periods.DAY:
        return None
    return "new" if said or _cover_periods(times) or side.options.period not in (None, "day") else None


def _for_each_day(
    side: SideTable, records: Records, kind: str
) -> tuple[Int[np.ndarray, " days"], Float[np.ndarray, " days"]]:
    """They are counts over intervals, as cases are, so the case reader accounts for each."""
    found: list[Finding] = []
    series = assembly.series_of(records, side.table.decimal_comma, replace(side.options, kind=kind), False, found)
    side.findings += (
        own for own in series.findings if own.code not in (Code.TALLY, Code.ABSENT_DAYS, Code.MISSING_COUNTS)
    )
    what = "running totals, whose rises were" if kind == "cumulative" else "totals for its rows' periods, which were"
    text = f"{series.name} holds {what} spread evenly over their days: {series.count.sum():,.0f} in all."
    side.findings.append(note(Code.UNITS_CONVERTED, text))
    if series.earlier:
        text = f"The {series.earlier:,.0f} that were given before {series.label(series.start[0])} are left out."
        side.findings.append(warning(Code.LEFT_OUT, f"{text} Start the file with a total of 0 to count them."))
    given = np.concatenate([np.arange(start, end + 1) for start, end in zip(series.start, series.end, strict=True)])
    days = np.arange(given[0], given[-1] + 1)
    if absent := len(days) - len(given):
        text = f"None are given on the {absent:,} days with no number. If that is right, confirm it with --absent-zero."
        side.findings.append(warning(Code.CURVE_GAP, text))
    return days, np.bincount(given - given[0], np.repeat(series.count / series.days, series.days))


def _doubts(days: Int[np.ndarray, " days"], values: Float[np.ndarray, " days"], name: str) -> list[Finding]:
    found, steps = [], np.diff(values)
    if (steps >= 0).all() and (steps > 0).sum() >= _LEAST_RISES:
        text = f"{name} never falls, but is taken as a number a day. If it is a running total, give --kind cumulative."
        found.append(warning(Code.READING_GUESSED, text))
    apart = np.median(np.diff(days)) if len(days) > 1 else 1
    if apart > 1 and periods.counted_by(name) is not periods.DAY:
        text = (
            f"Its rows are {apart:g} days apart, and {name} is taken as a number a day. If each is the total of its "
            "period, give --kind new; if not, put daily in its name."
        )
        found.append(warning(Code.UNIT_ASSUMED, text))
    elif (absent := days[-1] - days[0] + 1 - len(days)) and apart == 1:
        text = f"The {absent:,} days with no row get as many as their neighbours. For none, give --absent-zero."
        found.append(warning(Code.CURVE_GAP, text))
    return found

"""A reporting triangle with a column for each delay, turned into one with a row for each."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from seirjax.findings import Code, Finding, note
from seirjax.surveillance import counts, dates
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.table import RawTable

_LEAST_DELAYS = 3
_DAYS, _WEEKS = r"\b(d|days?|delay|lag)\b", r"\b(w|wk|weeks?)\b"
_MOST_FALLS = 0.05  # of the steps along the rows; reports by delay fall at most steps, and their totals at few
_DELAY, _COUNT = "delay in days", "counts"


def lengthened(table: RawTable, options: ReadingOptions, findings: list[Finding]) -> tuple[RawTable, ReadingOptions]:
    """Unchanged unless columns are named for delays of 0, 1, 2..., and the options choose none."""
    delays = {} if options.column or options.known_column or options.kind == "linelist" else _delay_columns(table)
    others = [name for name in table.cells if name not in delays]
    dated = [name for name in others if table.types()[name] == "date"] if delays else []
    date_column = table.column(options.date_column) if options.date_column and delays else next(iter(dated), None)
    if date_column is None or {_DELAY, _COUNT} & set(others):
        return table, options
    cells = table.cells[table.cells[date_column].map(dates.looks_like_date)]
    flat = pd.Series(cells[list(delays)].to_numpy().ravel(), cells.index.repeat(len(delays)), object, _COUNT)
    values = counts.parse_numbers(flat, options.thousands, table.decimal_comma, findings).reshape(len(cells), -1)
    days = dates.parse_times(cells[date_column], options, []).start
    known_on, steps = days[:, None] + list(delays.values()), np.diff(values)
    totals = (steps > 0).any() and (steps[values[:, 1:] != 0] < 0).mean() <= _MOST_FALLS
    # Some files have zeros, and not blanks, where reports are still to come.
    today = known_on[np.nan_to_num(values) != 0].max(initial=days.max())
    if totals:
        standing = pd.DataFrame(np.where(known_on <= today, values, np.nan)).ffill(axis=1).fillna(0).to_numpy()
        values = np.where(np.isnan(values), np.nan, np.diff(standing, prepend=0))
        today = known_on[np.nan_to_num(values) != 0].max(initial=days.max())
    rows, places = np.nonzero((known_on <= today) & ~np.isnan(values))
    long = cells[others].iloc[rows]
    long = long.assign(
        **{
            _DELAY: np.array(list(delays.values()))[places].astype(str).astype(object),
            _COUNT: np.array([f"{value:.15g}" for value in values[rows, places]], object),
        }
    )
    first, *_, last = delays
    held = "the total reported by" if totals else "what was reported after"
    text = f"The columns {first} to {last} are a reporting triangle: each holds {held} its delay."
    findings.append(note(Code.COLUMNS_CHOSEN, text))
    chosen = replace(options, column=_COUNT, date_column=date_column, report_date_column=_DELAY, thousands=",")
    return RawTable(long), chosen


def _delay_columns(table: RawTable) -> dict[str, int]:
    """Each with its delay in days, shortest first. One such as `>80d` comes a step after 80."""
    alike: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for name in table.cells:
        if len(numbers := re.findall(r"\d+", name)) == 1:
            alike[simplified(re.sub(r"\d+", " ", name))][name] = int(numbers[0]) + (">" in name)
    for words, steps in alike.items():
        days = 7 if re.search(_WEEKS, words) else 1 if re.search(_DAYS, words) else 0
        if days and len(steps) >= _LEAST_DELAYS and sorted(steps.values()) == list(range(len(steps))):
            return {name: days * steps[name] for name in sorted(steps, key=steps.__getitem__)}
    return {}

"""What a table is, where its columns make that plain: a line list, reports, snapshots, totals, or imports."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import columns, dates, parts
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.counts import parse_numbers
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.table import RawTable

_RELEASE = r"as ?of|release|version|issue|snapshot|publi|vintage|extract"
_OF_A_PERSON = r"(case|patient|record|person) ?(id|no|n\w+)|age|alter|eta|edad|sex|gender|id"
_COUNTING = r"\b(cases|counts?|n|num\w*|total\w*|values?|casi|casos|falle|deaths|positiv\w+)\b|anzahl"

_LEAST_ROWS_OF_TOTALS, _SAMPLED_ROWS = 5, 200
# A release restates a count, and seldom lowers it by half. Of successive reports, many are half the last or less.
_RESTATED, _ADDED = 0.05, 0.2


def completed(
    whole: RawTable, rows: RawTable, options: ReadingOptions, findings: list[Finding], by: str | None
) -> ReadingOptions:
    """The options, with what the table settles. `rows` are those of the `whole` that were chosen."""
    if rows.cells.empty:
        return options
    if rows.across and options.date_column is None:
        return _with_totals(whole, options, findings)
    types = {name: kind for name, kind in rows.types().items() if name != by}
    given = {rows.column(name) for name in (options.known_column, options.imported_column) if name}
    dated = columns.likeliest_dates(rows, (name for name in types if types[name] == "date" and name not in given))
    if dated and options.kind is None and options.column is None and not options.snapshot_column:
        options = _with_line_list(rows, types, dated, options, findings)
    if len(dated) > 1 and not options.known_column:
        options = _with_known_on(rows, types, dated, options, findings, by)
    return _with_imports(types, options, findings)


def _with_totals(whole: RawTable, options: ReadingOptions, findings: list[Finding]) -> ReadingOptions:
    """One region's few cases may not show that they are running totals, but the whole table does."""
    if options.kind or len(whole.cells) < _LEAST_ROWS_OF_TOTALS or options.column:
        return options
    sample = whole.cells[list(whole.across)].iloc[:: 1 + len(whole.cells) // _SAMPLED_ROWS].to_numpy()
    steps = np.diff(pd.to_numeric(sample.ravel(), errors="coerce").reshape(sample.shape))
    # Totals also stand still at times, as counts that grow smoothly never do.
    still = (steps == 0) & (np.cumsum(steps > 0, 1) > 0)
    if (steps < 0).sum() >= parts.MOST_FALLS * (steps > 0).sum() or still.sum() < _LEAST_ROWS_OF_TOTALS:
        return options
    findings.append(note(Code.KIND_INFERRED, "The rows hardly ever fall, so they are cumulative; --kind sets this."))
    return replace(options, kind="cumulative")


def _with_line_list(
    rows: RawTable, types: dict[str, str], dated: list[str], options: ReadingOptions, findings: list[Finding]
) -> ReadingOptions:
    numeric = [name for name in columns.could_be_counts(types) if types[name] == "number"]
    date = rows.cells[rows.column(options.date_column) if options.date_column else dated[0]]
    counting = [name for name in types if types[name] in ("number", "") and re.search(_COUNTING, simplified(name))]
    if not date.duplicated().any() or columns.could_be_counts(counting):
        return options
    if not numeric:
        findings.append(note(Code.KIND_INFERRED, "No column holds counts, so it is a line list; --kind sets this."))
        return replace(options, kind="linelist")
    personal = [name for name in types if re.fullmatch(_OF_A_PERSON, simplified(name))]
    if any(rows.cells[name].is_unique for name in personal):
        raise ChoiceError(
            f"seems to have a row for each case, with {listing(personal)}. Give --kind linelist, or name the "
            "--column of counts.",
            kind="linelist",
        )
    return options


def _with_known_on(
    rows: RawTable,
    types: dict[str, str],
    dated: list[str],
    options: ReadingOptions,
    findings: list[Finding],
    by: str | None,
) -> ReadingOptions:
    """A second column of dates that says when each count became known."""
    is_list = options.kind == "linelist"
    event = rows.column(options.date_column) if options.date_column else dated[0]
    known = [name for name in dated if name != event and re.search(columns.KNOWN_ON, simplified(name))]
    if not known or (is_list and options.date_column) or rows.cells.groupby(event)[known[0]].nunique().max() < 2:
        return options
    if len(dated) > 2 and not options.date_column:
        stem = simplified(event).split()[0]
        own = next((name for name in known if simplified(name).startswith(stem)), known[0])
        paired = {"report_date_column": own} if is_list else {}
        raise ChoiceError(
            f"has several columns of dates: {listing(dated)}. Choose one with --date-column, and to nowcast, "
            "that of its reports with --report-date-column.",
            date_column=event,
            **paired,
        )
    options, by_name = replace(options, date_column=event), bool(re.search(_RELEASE, simplified(known[0])))
    halved = 1.0 if is_list else _share_halved(rows, types, event, known[0], options, by)
    restates = by_name if _RESTATED < halved < _ADDED or np.isnan(halved) else halved <= _RESTATED
    answer = {"snapshot_column" if restates else "report_date_column": known[0]}
    if restates != by_name and not is_list:
        raise ChoiceError(
            f"has several {known[0]} for one {event}. Give --snapshot-column if each restates the count, or "
            "--report-date-column if they add up.",
            **answer,
        )
    what, flag = ("release", "--snapshot-column") if restates else ("report", "--report-date-column")
    findings.append(note(Code.COLUMNS_CHOSEN, f"Took {known[0]} as the date of each {what}; {flag} sets this."))
    return ReadingOptions.taken_from(vars(options) | answer)


def _share_halved(
    rows: RawTable, types: dict[str, str], event: str, known: str, options: ReadingOptions, by: str | None
) -> float:
    """Of the successive values for one date and series, those that are half the last or less."""
    cells = rows.cells[rows.cells[known].map(dates.looks_like_date)]
    column = columns.of_counts(rows, types, [event, known], options)
    values = pd.Series(parse_numbers(cells[column], options.thousands, rows.decimal_comma, []), cells.index)
    pairs = cells.groupby([event, known]).ngroup().to_numpy()
    series = parts.telling_apart(cells.drop(columns=[event, known, column]), pairs)
    values = values.iloc[np.argsort(dates.parse_times(cells[known], options, []).start, kind="stable")].dropna()
    before = values.groupby([cells[name] for name in dict.fromkeys([event, *series, *filter(None, [by])])]).shift()
    return float((values <= before / 2)[before > 0].mean())


def _with_imports(types: dict[str, str], options: ReadingOptions, findings: list[Finding]) -> ReadingOptions:
    local, imported = (
        [name for name in types if re.fullmatch(rf"(new )?{word}( cases)?", simplified(name))]
        for word in ("local", "imported")
    )
    asked = options.column or options.imported_column or options.kind == "linelist"
    counts = [name for name in types if re.fullmatch(columns.PLAIN_CASES, simplified(name))]
    if asked or counts or len(local) != 1 or len(imported) != 1:
        return options
    findings.append(note(Code.COLUMNS_CHOSEN, "Local and imported cases are kept apart; --column fits one alone."))
    return replace(options, column=local[0], imported_column=imported[0])

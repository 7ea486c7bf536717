"""Finding the dates and the counts in a table, long or wide."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing, unknown
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import agreement, columns, counts, dates, numbered, periods
from seirjax.surveillance.columns import DATE_PARTS, FORTNIGHTS
from seirjax.surveillance.headers import header_date
from seirjax.surveillance.names import simplified, spelling, unaccented
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.table import RawTable
from seirjax.surveillance.times import Times

if TYPE_CHECKING:
    from jaxtyping import Int


_UNKNOWN = re.compile(
    r"^\D*(unknown|missing|undated|no date|not (known|given|stated|reported|available|recorded)|pending|unspecified|"
    r"unassigned|unbekannt|inconnu|desconocid|sconosciut|ignorad|onbekend|sin fecha|ohne datum)\D*$",
    re.IGNORECASE,
)
ADDED = " added"
"""The label that says which of several columns an entry came from. No column of a file starts with a space."""

_ONE_CASE = " case"
_HALF_MONTHS = 24
_MOST_WORDS_FOR_UNKNOWN = 4  # more make a footnote


class Records(NamedTuple):
    """One entry for each count in the file, in the file's order."""

    times: Times
    text: pd.Series  # the counts as written, indexed by line
    row: Int[np.ndarray, " entries"]  # each entry's row in `labels`
    labels: pd.DataFrame  # the other columns, which may tell regions apart
    time_name: str
    undated: pd.Series  # the counts of the rows whose date is unknown, indexed by line
    known_name: str | None = None  # the label that says when each entry became known
    imported_name: str | None = None  # the label that holds imported cases

    def select(self, chosen: Int[np.ndarray, " chosen"]) -> Records:
        return self._replace(times=self.times.select(chosen), text=self.text.iloc[chosen], row=self.row[chosen])


def filtered(table: RawTable, options: ReadingOptions, findings: list[Finding]) -> RawTable:
    for name, value in options.where.items():
        cells = table.cells[table.column(name)]
        distinct, wanted = list(cells.unique()), str(value).strip()
        alike = [cell for cell in distinct if spelling(cell) == spelling(wanted)]
        if len(alike) > 1 and not _follow_one_another(table, str(cells.name), alike):
            same_words = [cell for cell in alike if unaccented(cell).split() == unaccented(wanted).split()]
            alike = same_words or alike
        if not alike:
            raise unknown(f"value of {cells.name}:", wanted, distinct)
        table = table.rows(cells.isin(alike))
        spelled = " or ".join(alike[:3]) or "blank"
        findings.append(
            note(Code.ROWS_CHOSEN, f"Kept the {len(table.cells):,} row(s) where {cells.name} is {spelled}.")
        )
    return table


def _follow_one_another(table: RawTable, name: str, spellings: list[str]) -> bool:
    """Whether no date has two of them, as it would if they were two places."""
    rows = table.rows(table.cells[name].isin(spellings))
    dated = [column for column, kind in rows.types().items() if kind == "date" or columns.is_time(column)]
    return bool(dated) and not rows.across and rows.cells.groupby(dated)[name].nunique().max() == 1


def with_one_spelling(table: RawTable, name: str, findings: list[Finding]) -> RawTable:
    """A region that is respelled part way through takes the later of its names."""
    spellings: dict[str, list[str]] = {}
    for cell in table.cells[name].unique():
        spellings.setdefault(spelling(cell), []).append(cell)
    respelled = [alike for alike in spellings.values() if len(alike) > 1 and _follow_one_another(table, name, alike)]
    renamed = {cell: alike[-1] for alike in respelled for cell in alike[:-1]}
    if not renamed:
        return table
    pairs = listing((f"'{old}' as '{new}'" for old, new in renamed.items()), 5)
    findings.append(note(Code.RESPELLED, f"Took {pairs}."))
    return replace(table, cells=table.cells.assign(**{name: table.cells[name].replace(renamed)}))


def records(table: RawTable, options: ReadingOptions, findings: list[Finding], by: str | None = None) -> Records:
    if table.cells.empty:
        raise InputError("has a header but no rows. Give a table of dates and counts.")
    known_name = table.column(options.known_column) if options.known_column else None
    imported = table.column(options.imported_column) if options.imported_column else None
    if table.across and options.date_column is None:
        if imported:
            raise InputError(
                "has dates across its header, so no column holds imported cases. Give a row for each date."
            )
        return _wide(table, list(table.across), options, findings)._replace(known_name=known_name)
    taken = {by, known_name, imported, *(table.column(own) for own in (options.out_of, options.strata_column) if own)}
    types = {name: kind for name, kind in table.types().items() if name not in taken}
    time_columns = columns.of_times(table, types, options)
    if line_list := options.kind == "linelist":
        if not time_columns:
            raise InputError("a line list needs a column of dates. Name it with --date-column.")
        column = columns.of_weights(table, types, time_columns, options)
    else:
        column = columns.of_counts(table, types, time_columns, options)
    counted = table.columns(options.column) if column and options.column else [column] if column else []
    table, undated = _dated_rows(table, time_columns, counted, findings, line_list=line_list)
    cells, column = table.cells, " + ".join(counted)
    times = _times(cells, time_columns, column, options, findings)
    source = f"{'dates' if times.dated else 'times'} from {' and '.join(time_columns)}"
    source = source if time_columns else "no dates, so the rows are numbered"
    findings.append(
        note(
            Code.COLUMNS_CHOSEN, f"Counts from '{column}'; {source}." if column else f"Each row is one case; {source}."
        )
    )
    labels = cells.drop(columns=[*time_columns, *counted])
    for name in labels:
        if (
            re.fullmatch("report(ing|ed)|observed", simplified(name))
            and (off := cells[name].str.lower() == "false").any()
        ):
            findings.append(
                note(Code.MISSING_COUNTS, f"The {off.sum()} rows where {name} is False are missing, not zero.")
            )
            cells = cells.assign(**{own: cells[own].mask(off, "") for own in counted})
            cells = cells if counted else cells.assign(**{_ONE_CASE: np.where(off, "", "1")})
    if known_name and known_name not in labels:
        raise InputError(
            f"the column {known_name} holds the dates or counts. Name the one that says when they were known."
        )
    if imported and imported not in labels:
        raise InputError(
            f"the column {imported} holds the dates or the local cases. Name another as --imported-column."
        )
    used = {*taken, *map(table.column, options.where)}
    _name_the_rest([name for name in labels if name not in used], findings)
    if len(counted) > 1:  # each is a series of its own, so that gaps and totals among them are found
        times, labels = times.select(np.arange(len(cells)).repeat(len(counted))), _for_each(labels, counted, imported)
    text, without_date = (_entries(rows, counted) for rows in (cells, undated))
    return Records(
        times, text, np.arange(len(text)), labels, " ".join(time_columns), without_date, known_name, imported
    )


def _name_the_rest(names: list[str], findings: list[Finding]) -> None:
    if names:
        findings.append(note(Code.LEFT_OUT, f"This series does not use the column(s) {listing(names, len(names))}."))


def _entries(rows: pd.DataFrame, counted: list[str]) -> pd.Series:
    """Row by row. With no column of counts, each row is one case."""
    if not counted:
        return pd.Series(rows.get(_ONE_CASE, "1"), rows.index, dtype=object, name="cases")
    return pd.Series(rows[counted].to_numpy().ravel(), rows.index.repeat(len(counted)), object, " + ".join(counted))


def _for_each(labels: pd.DataFrame, counted: list[str], imported: str | None) -> pd.DataFrame:
    """The labels again for each column that is added. A row's imported cases go with the first alone."""
    again = labels.iloc[np.arange(len(labels)).repeat(len(counted))]
    again = again.assign(**{ADDED: np.tile(np.array([f"'{name}'" for name in counted], object), len(labels))})
    return again.assign(**{imported: again[imported].mask(again.index.duplicated(), "0")}) if imported else again


def _wide(table: RawTable, across: list[str], options: ReadingOptions, findings: list[Finding]) -> Records:
    cells = table.cells[(table.cells[across] != "").any(axis=1)]
    others = [name for name in cells if name not in set(across)]
    if stray := [
        name
        for name in others
        if list(cells).index(name) > list(cells).index(across[0]) and re.search(r"\d[-/.]\d", name)
    ]:
        raise InputError(f"'{stray[0]}' in the header is not a date, as its neighbours are. Correct it.")
    if options.column is not None:
        cells, others = _rows_named(cells, others, options.column)
    findings.append(note(Code.COLUMNS_CHOSEN, "Dates run across the header."))
    header = pd.Series(
        [header_date(name) for name in across],
        [max(1, table.cells.index[0] - 1)] * len(across),
        name="the header's years" if table.across_years else "of dates",
    )
    times = dates.parse_times(header, options, findings).select(np.tile(np.arange(len(across)), len(cells)))
    text = pd.Series(cells[across].to_numpy().ravel(), np.repeat(cells.index, len(across)), dtype=object, name="counts")
    return Records(times, text, np.repeat(np.arange(len(cells)), len(across)), cells[others], "", text[:0])


def _rows_named(cells: pd.DataFrame, others: list[str], column: str) -> tuple[pd.DataFrame, list[str]]:
    """In a wide file, `--column` names rows. Where it names several, their label becomes the one that adds them."""
    words, wanted = cells[others].map(simplified), [simplified(name) for name in column.split(" + ")]
    for name in (name for name in column.split(" + ") if not words.eq(simplified(name)).any(axis=None)):
        raise InputError(f"has dates across its header and no row '{name}'. Choose rows with --where COLUMN=VALUE.")
    named = words.isin(wanted)
    added = {named.sum().idxmax(): ADDED} if len(wanted) > 1 else {}
    return cells[named.any(axis=1)].rename(columns=added), [added.get(name, name) for name in others]


def _dated_rows(
    table: RawTable, time_columns: list[str], of_counts: list[str], findings: list[Finding], *, line_list: bool
) -> tuple[RawTable, pd.DataFrame]:
    """Without the footer and any rows that hold nothing; and the rows that say their date is unknown."""
    cells, column = table.cells, next(iter(of_counts), None)
    times = cells[time_columns[0] if time_columns else column]
    kept = len(cells)
    while kept and _is_footer(cells.iloc[kept - 1], times.iloc[kept - 1], column, bool(time_columns)):
        kept -= 1
    if column and time_columns and kept > 1 and _is_total(cells[column].iloc[:kept], times.iloc[kept - 1]):
        kept -= 1
    if 0 < kept < len(cells):
        findings.append(note(Code.LINES_SKIPPED, f"Skipped the footer from line {cells.index[kept]} on."))
        cells, times = cells.iloc[:kept], times.iloc[:kept]
    if not time_columns:
        return table.rows(table.cells.index.isin(cells.index)), cells.iloc[:0]
    undated = times.isin([cell for cell in times.unique() if counts.is_missing(cell) or _UNKNOWN.search(cell)])
    if undated.all():
        raise InputError(f"the column {times.name} holds no dates. Name another with --date-column.")
    counted = cells[undated]
    if column:
        counted = counted[~counted[of_counts].map(counts.is_missing).astype(bool).all(axis=1)]
    if not line_list and (blank := counted[times.name] == "").any():  # a slip, a merged cell or a subtotal
        line = blank.idxmax()
        raise LineError(line, f"the count {cells.loc[line, column]} has no date. Give it one, or remove the row.")
    return table.rows(table.cells.index.isin(cells.index[~undated])), counted


def _is_total(values: pd.Series, last_time: str) -> bool:
    """Whether the last row has no date, and holds the sum of the others."""
    if re.search(r"\d", last_time) or _UNKNOWN.search(last_time):
        return False
    numbers = pd.to_numeric(values.str.replace(r"\D", "", regex=True), errors="coerce")
    return bool(numbers.iloc[:-1].sum() == numbers.iloc[-1] > numbers.iloc[:-1].max())


def _is_footer(row: pd.Series, time: str, column: str | None, has_times: bool) -> bool:
    if dates.looks_like_date(time) or counts.looks_like_number(time):
        return False
    if _UNKNOWN.search(time) and len(time.split()) <= _MOST_WORDS_FOR_UNKNOWN:
        return False
    if any(re.match(r"(grand )?(total|sum|gesamt|all\b)", cell.lower()) for cell in row):
        return True
    if not has_times:
        return len(time.split()) > 1
    return (column is None and bool(re.search("[a-z]{3}", time))) or (
        column is not None and not counts.looks_like_number(row[column])
    )


def _times(
    cells: pd.DataFrame, names: list[str], counts: str, options: ReadingOptions, findings: list[Finding]
) -> Times:
    if not names:
        is_daily = (periods.given(options.period) or periods.counted_by(counts)) in (None, periods.DAY)
        rows = np.arange(len(cells), dtype=float) + (not is_daily)  # day 0, or period 1
        return numbered.times_of(rows, "the rows", None, counts, options, findings)
    if len(names) == 1:
        return agreement.times_of(cells, names[0], counts, options, findings)
    parts, name = [cells[name] for name in names], " and ".join(names)
    unit = next((unit for unit, pattern in DATE_PARTS.items() if re.fullmatch(pattern, simplified(names[1]))), None)
    if unit is None:
        as_days = replace(options, period="day")  # the two ends say how long a row is
        first, last = dates.parse_times(parts[0], as_days, findings), dates.parse_times(parts[1], as_days, [])
        if (backwards := last.start < first.start).any():
            raise LineError(cells.index[backwards.argmax()], f"{names[1]} is before {names[0]}. Correct it.")
        return Times(first.start, last.start if last.end is None else last.end, first.dated)
    year, *rest = (column.str.replace(r"[.,]0+$|[,. ]", "", regex=True) for column in parts)
    if unit == "week":
        spelled = year + "-W" + rest[0].str.lstrip("Ww")
        return dates.parse_times(spelled.rename(name), options, findings, dates.week_system_of(names[1]))
    if unit == "quarter":
        return dates.parse_times((year + "-Q" + rest[0].str.lstrip("QqTt")).rename(name), options, findings)
    if unit == "fortnight":
        return _fortnights(year, rest[0], findings)
    return dates.parse_times(year.str.cat(rest, sep="-").rename(name), options, findings)


def _fortnights(year: pd.Series, fortnight: pd.Series, findings: list[Finding]) -> Times:
    """Twenty-six to a year, as in the tables of measles; or half months, where whole years have 24."""
    years, parts = (pd.to_numeric(cells, errors="coerce") for cells in (year, fortnight))
    if not (sound := years.between(1, 9999) & parts.isin(range(1, FORTNIGHTS + 1))).all():
        problem = f"{year.name} must be a year, and {fortnight.name} from 1 to {FORTNIGHTS}. Correct it."
        raise LineError(sound.idxmin(), problem)
    each_year = _HALF_MONTHS if years.nunique() > 1 and parts.max() == _HALF_MONTHS else FORTNIGHTS
    findings.append(note(Code.PERIOD_INFERRED, f"By {fortnight.name}, each year has {each_year} rows of one length."))
    return numbered.of_parts_of_years(years.to_numpy(int), parts.to_numpy(int), each_year)

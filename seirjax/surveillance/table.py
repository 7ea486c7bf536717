"""From any source to a table with named columns: titles, blank rows and repeated headers are set aside."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing, unknown
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import counts, dates, grids, headers, json_tables, sources, workbooks
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import label
from seirjax.surveillance.sources import Fetched, Source

if TYPE_CHECKING:
    from jaxtyping import Bool


_NAMED_AS_DATES = r"\b(dates?|datum|fecha|as of|onset)\b"
_DATE_AS_NUMBER = r"(4\d{4}|(19|20)\d{6})(\.0*)?"  # a spreadsheet's, from 2009 to 2036; or as in 20200331


@dataclass(frozen=True)
class RawTable:
    """Text cells, indexed by their line in the file."""

    cells: pd.DataFrame
    decimal_comma: bool = False
    headed: bool = True
    across: tuple[str, ...] = ()  # the columns whose names are dates, if there are enough to be the file's time axis
    short_names: Mapping[str, str] = field(default_factory=dict)  # under a header of several rows, the last one's
    title: str = ""  # the lines above the header
    units: Mapping[str, str] = field(default_factory=dict)  # a line between the header and the values

    @classmethod
    def with_header(cls, cells: pd.DataFrame, names: list[str], decimal_comma: bool = False) -> RawTable:
        names = _distinct(names)
        return cls(cells.set_axis(names, axis=1), decimal_comma, across=headers.dates_across(names))

    @property
    def across_years(self) -> bool:
        return bool(self.across) and headers.are_years(self.across)

    def rows(self, chosen: pd.Series | Bool[np.ndarray, " rows"]) -> RawTable:
        return replace(self, cells=self.cells[chosen])

    def column(self, name: str) -> str:
        """The column that a user's name stands for."""
        columns = list(self.cells.columns)
        alike = [column for column in columns if simplified(column) in (simplified(name), f"column {name}")]
        alike = alike or [whole for whole, short in self.short_names.items() if simplified(short) == simplified(name)]
        if name in columns or len(alike) == 1:
            return name if name in columns else alike[0]
        raise unknown("column", name, columns)

    def columns(self, names: str) -> list[str]:
        """The one column of that name, or those that it joins with plus signs."""
        with contextlib.suppress(InputError):
            return [self.column(names)]
        found = [self.column(name.strip()) for name in names.split(" + " if " + " in names else "+")]
        if len(set(found)) < len(found):
            raise InputError(f"--column gives one of {listing(dict.fromkeys(found))} twice. Give each once.")
        return found

    def types(self) -> dict[str, str]:
        """What most of each column's cells are: date, number, quantity (with a unit), text, or nothing."""
        return headers.types_of(self.cells)


def load(source: Source | Fetched | pd.DataFrame, options: ReadingOptions, findings: list[Finding]) -> RawTable:
    """Columns that are named as dates and hold them as numbers become dates, so that all later steps know them."""
    table = _loaded(source, options, findings)
    for name in (name for name in table.cells if re.search(_NAMED_AS_DATES, simplified(name))):
        cells = table.cells[name]
        distinct = pd.Series(cells.unique(), name=name).loc[lambda texts: texts != ""]
        if len(distinct) and distinct.str.fullmatch(_DATE_AS_NUMBER).all():
            with contextlib.suppress(InputError):  # which the step that uses the column will raise, with its line
                days = dates.parse_times(distinct, options, findings).start
                spelled = cells.map(dict(zip(distinct, label(days, True).tolist(), strict=True)) | {"": ""})
                table = replace(table, cells=table.cells.assign(**{name: spelled.astype(object)}))
    return table


def _loaded(source: Source | Fetched | pd.DataFrame, options: ReadingOptions, findings: list[Finding]) -> RawTable:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    fetched = source if isinstance(source, Fetched) else sources.fetch(source, findings)
    content, sheet = fetched.content, options.sheet
    if not workbooks.is_workbook(content) and sources.zipped_names(content):
        name, content = sources.unzipped(content, sheet, findings)
        sheet = None if sheet and sheet.lower() == name.lower() else sheet
    if content[:4] == b"PAR1":
        return _from_frame(grids.from_parquet(content))
    if workbooks.is_workbook(content):
        return _headed(workbooks.grid_of(content, sheet, findings), findings)
    text = sources.decode(content, options.encoding or sources.declared_encoding(fetched), findings)
    if json_tables.is_json(text):
        return _from_frame(json_tables.frame_of(text, sheet, findings))
    return _headed(grids.from_text(text, findings), findings)


def _from_frame(frame: pd.DataFrame) -> RawTable:
    grids.check_shape(*frame.shape)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    cells = grids.cleaned(frame).set_axis(range(1, len(frame) + 1))
    return RawTable.with_header(cells, [grids.as_text(name) for name in frame.columns])


def _distinct(names: list[str]) -> list[str]:
    names = [" ".join(name.split()) or f"column {position + 1}" for position, name in enumerate(names)]
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} (column {position + 1})" for position, name in enumerate(names)]


def _headed(grid: pd.DataFrame, findings: list[Finding]) -> RawTable:
    separator = grid.attrs.pop("separator", None)
    decimal_comma, quoted = separator == ";", grid.attrs.pop("opens_with_quotes", False)
    filled = grid.to_numpy() != ""
    # In a single column a blank line holds a day's place.
    used = (
        filled.any(1)
        if filled.any(0).sum() > 1
        else np.maximum.accumulate(filled.any(1)) & np.maximum.accumulate(filled.any(1)[::-1])[::-1]
    )
    grid = grid.loc[used, filled.any(0)]
    if grid.empty:
        raise InputError("is empty. Give a table with a header and rows.")
    header, first = headers.find(grid)
    if above := header[0] if header else first:
        findings.append(note(Code.LINES_SKIPPED, f"Skipped {above} title line(s) above the table."))
    if header and (under := [f"line {grid.index[row]}" for row in range(header[0], first) if row not in header]):
        findings.append(note(Code.LINES_SKIPPED, f"Skipped {listing(under)}, under the header, which holds no number."))
    cells = grid.iloc[first:]
    if not header:
        findings.append(
            note(Code.NO_HEADER, "There is no header, so the columns are named column 1, column 2 and so on.")
        )
        return RawTable(cells.set_axis(_distinct([""] * grid.shape[1]), axis=1), decimal_comma, headed=False)
    for row in header:
        cells = cells[(cells.to_numpy() != grid.iloc[row].to_numpy()).any(1)]
    names = headers.joined(grid.iloc[header])
    if separator and _has_row_names(names, cells, quoted=quoted and separator != ","):
        names = ["", *names[:-1]]
    _check_spills(names, cells, separator)
    table = RawTable.with_header(cells, names, decimal_comma)
    between = grid.iloc[header[-1] + 1 : first]
    units = dict(zip(table.cells, between.iloc[-1], strict=True)) if len(between) else {}
    table = replace(table, title=" ".join(filter(None, grid.iloc[: header[0]].to_numpy().ravel())), units=units)
    if len(header) == 1:
        return table
    text = f"Joined the {len(header)} rows of the header into the names {listing(table.cells)}."
    findings.append(note(Code.COLUMNS_CHOSEN, text))
    return replace(table, short_names=dict(zip(table.cells, grid.iloc[header[-1]], strict=True)))


def _has_row_names(names: list[str], cells: pd.DataFrame, *, quoted: bool) -> bool:
    """R's write.table quotes the row names, and gives their column no place in the header."""
    if names[-1] or "" in names[:-1] or cells.empty or (cells.iloc[:, -1] == "").any():
        return False
    first = cells.iloc[:, 0].tolist()
    return first == names[:-1] or (quoted and len(set(first)) == len(first))


def _check_spills(names: list[str], cells: pd.DataFrame, separator: str | None) -> None:
    """In a workbook nothing can spill, so a column with no name is only that."""
    last_named = max(position for position, name in enumerate(names) if name)
    beyond = cells.iloc[:, last_named + 1 :]
    if separator is None or not beyond.size:
        return
    spilled = beyond.map(counts.looks_like_number).any(axis=1)
    if spilled.any() and (last_named > 0 or not spilled.all()):
        remedy = "If a number holds a comma, as in 1,234, remove the comma or put the number in quotes."
        problem = "there are more cells than the header has names."
        raise LineError(spilled.idxmax(), f"{problem} {remedy if separator == ',' else 'Name every column.'}")

"""Opening a table as a case file is opened, with an account of it: each row and column is used, or named."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from seirjax import shell
from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note
from seirjax.lazy import cached_property
from seirjax.surveillance import counts, layout, quantities, sources, table
from seirjax.surveillance.choices import ChoiceError, ChoicesError, settled
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.quantities import Dimension
from seirjax.surveillance.reader import naming
from seirjax.surveillance.side_tables import location
from seirjax.surveillance.sources import Source
from seirjax.surveillance.table import RawTable

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

Result = TypeVar("Result")
TableSource: TypeAlias = Source | pd.DataFrame

_OF_ANY_TABLE = ("sheet", "encoding", "thousands", "where")
_SAMPLED_CELLS = 200  # of each column, as evidence of how the file writes numbers
_LISTED = 8


class SideTable:
    """A reader uses every row that is still in `cells`, and the columns that it asks for. The rest are named."""

    def __init__(self, loaded: RawTable, options: ReadingOptions, findings: list[Finding]) -> None:
        self.table, self.options, self.findings = loaded, options, findings
        self._used = {loaded.column(name) for name in options.where}

    @property
    def cells(self) -> pd.DataFrame:
        return self.table.cells

    def use(self, columns: Iterable[str]) -> None:
        self._used.update(columns)

    def leave_out(self, rows: pd.Series | Bool[np.ndarray, " rows"], why: str, by: str | None = None) -> None:
        """`by` is the column that best names the rows; without one their lines do."""
        if len(gone := self.cells[rows]):
            names = gone[by].replace("", "(blank)").unique() if by else [f"line {line}" for line in gone.index]
            text = f"Left out {len(gone):,} row(s) {why}: {listing(names, _LISTED)}."
            self.findings.append(note(Code.LEFT_OUT, text))
            self.table = self.table.rows(~np.asarray(rows))

    def numbers(self, column: str, dimension: Dimension = "", *, whole: bool = False) -> Float[np.ndarray, " rows"]:
        """NaN where one is missing. A duration comes in days and a rate by the day, if that is the `dimension`."""
        self.use([column])
        cells, unit = self.cells[column], self.table.units.get(column, "").strip("()[]")
        if quantities.looks_like_quantity(f"1 {unit}") and unit:
            cells = cells.where(~cells.map(counts.looks_like_number).astype(bool), cells + f" {unit}")
        return self.parsed(cells, dimension, whole=whole)

    def filled(self, column: str, dimension: Dimension = "", *, whole: bool = False) -> Float[np.ndarray, " rows"]:
        values = self.numbers(column, dimension, whole=whole)
        if (missing := np.isnan(values)).any():
            raise LineError(self.cells.index[missing.argmax()], f"a number is missing under {column}. Fill it in.")
        return values

    def parsed(self, cells: pd.Series, dimension: Dimension = "", *, whole: bool = False) -> Float[np.ndarray, " rows"]:
        """`whole` says that they count people, so that 2.500 is likelier to be thousands."""
        if (plain := self._plain(cells)) is not None:
            return plain
        split = {cell: quantities.split(cell) for cell in cells.unique()}
        for cell, quantity in split.items():
            if whole and "%" in cell:
                problem = f"'{cell}' is a proportion, and the column {cells.name} takes a number of people. Convert it."
                raise LineError((cells == cell).idxmax(), problem)
            if quantity.dimension not in ("", dimension):
                wanted = {"": "a plain number", "rate": "a rate a day", "duration": "a number of days"}[dimension]
                problem = f"'{cell}' is a {quantity.dimension}, and the column {cells.name} takes {wanted}. Convert it."
                raise LineError((cells == cell).idxmax(), problem)
        above, under, factors = (cells.map({cell: own[part] for cell, own in split.items()}) for part in range(3))
        both = pd.concat([above, under[under != "1"]])
        mark = self._thousands(both, whole=whole)
        values = counts.parse_numbers(both, mark, self.table.decimal_comma, self.findings)
        values, divisors = values[: len(cells)] * factors.to_numpy(float), values[len(cells) :]
        if not divisors.all():
            raise LineError(both.index[len(cells) + divisors.argmin()], f"{cells.name} divides by zero. Correct it.")
        values[(under != "1").to_numpy()] /= divisors
        if (converted := (above != cells).to_numpy()).any():
            first = np.where(converted, np.nan_to_num(np.abs(values)), -1).argmax()
            text = f"Read '{cells.iloc[first]}' under {cells.name} as {values[first]:g}, and others like it alike."
            self.findings.append(note(Code.UNITS_CONVERTED, text))
        return values

    def _plain(self, cells: pd.Series) -> Float[np.ndarray, " rows"] | None:
        """What programs write needs no judging, and may have millions of rows."""
        if self.table.decimal_comma or self.options.thousands:
            return None
        try:
            values = cells.to_numpy().astype(float)
        except ValueError:
            return None
        in_doubt = all(re.fullmatch(r"[^.]*|[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)
        return values if np.isfinite(values).all() and not in_doubt else None

    def _thousands(self, cells: pd.Series, *, whole: bool) -> str | None:
        """The column's own cells decide; then the rest of the table; then the file's habit, if it makes sense."""
        if self.options.thousands:
            return self.options.thousands
        if len(counts.thousands_marks(cells.unique())) < 2:
            return None
        marked = [cell for cell in cells.unique() if re.search(r"\d[.,]\d", cell)]
        if marked and len(self._marks) == 1:
            return self._marks[0]
        habit, other = (".", ",") if self.table.decimal_comma else (",", ".")
        for cell in (cell for cell in marked if (other if whole else habit) in cell):
            problem = f"'{cell}' in the column {cells.name} could hold thousands or decimals."
            error = LineError((cells == cell).idxmax(), f"{problem} Name the thousands separator with --thousands.")
            raise ChoiceError(str(error), thousands=other)
        return habit

    @cached_property
    def _marks(self) -> list[str]:
        numeric = [name for name, kind in self.table.types().items() if kind in ("number", "quantity")]
        sampled = self.cells[numeric].head(_SAMPLED_CELLS).to_numpy().ravel()
        written = [quantities.split(cell).number for cell in sampled]
        return counts.thousands_marks(filter(counts.looks_like_number, written))

    def close(self) -> None:
        used = [name for name in self.cells if name in self._used]
        unused = [name for name in self.cells if name not in self._used]
        if len(unused) > max(len(used), _LISTED):
            self.findings.append(
                note(Code.LEFT_OUT, f"Left out the {len(unused)} columns other than {listing(used, len(used))}.")
            )
        elif unused:
            self.findings.append(note(Code.LEFT_OUT, f"Left out the column(s) {listing(unused, len(unused))}."))


def read_table(
    source: TableSource,
    reader: Callable[[SideTable], Result],
    findings: list[Finding],
    usable: Sequence[str] = (),
    given: Mapping[str, object] | None = None,
) -> Result:
    """What `reader` makes of the table. `usable` are the options that it heeds, beyond those of any table."""
    usable, written = [*_OF_ANY_TABLE, *usable], source
    place = location.Location.of(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    source = place.path if place else source
    try:
        with naming(source):
            location.check_spelling(place.path if place else "", usable)
            chosen = {**(given or {}), **(place.options() if place else {})}
            location.check_usable(chosen, usable)
            fetching: list[Finding] = []
            content = source if isinstance(source, pd.DataFrame) else sources.fetch(source, fetching)

            def read(options: ReadingOptions) -> tuple[Result, list[Finding]]:
                own = list(fetching)
                loaded = layout.filtered(_without_remarks(table.load(content, options, own), own), options, own)
                if loaded.cells.empty:
                    raise InputError("has a header but no rows. Give a table with values under its header.")
                result = reader(side := SideTable(loaded, options, own))
                side.close()
                return result, own

            result, own = settled(read, ReadingOptions.taken_from(chosen))
    except ChoicesError as error:
        error.problems = [location.advised(problem, usable) for problem in error.problems]
        suffix = location.suffix_of(error.likeliest)
        advice = shell.quoted(f"{written}{suffix}") if place else f"the table saved as a file, and named FILE{suffix}"
        raise InputError(error.ending_in(advice)) from None
    except InputError as error:
        raise InputError(_with_hint(str(error), usable)) from None
    name = os.path.basename(place.path) if place else "The table"
    findings += (replace(found, text=f"{name}: {_with_hint(found.text, usable)}") for found in dict.fromkeys(own))
    return result


def _with_hint(text: str, usable: Sequence[str]) -> str:
    advice = location.advised(text, usable)
    return advice + " Such options follow the file's name." * (advice.count("#") > text.count("#"))


def _without_remarks(loaded: RawTable, findings: list[Finding]) -> RawTable:
    """Remarks under a table fill one cell, with several words or a rule. Dashes may stand under its header."""
    cells, kept = loaded.cells, len(loaded.cells)
    while kept > 1:
        first, *rest = cells.iloc[kept - 1]
        is_remark = len(re.findall(r"\b[^\W\d]{2,}", first)) > 1 or (rest and not re.search(r"\w", first))
        if any(rest) or not is_remark or quantities.looks_like_quantity(first):
            break
        kept -= 1
    if kept < len(cells):
        findings.append(note(Code.LINES_SKIPPED, f"Skipped the footer from line {cells.index[kept]} on."))
    is_ruled = kept > 1 and cells.shape[1] > 1 and not re.search(r"\w", "".join(cells.iloc[0]))
    if is_ruled:
        findings.append(note(Code.LINES_SKIPPED, f"Skipped line {cells.index[0]}, which holds no value."))
    return replace(loaded, cells=cells.iloc[int(is_ruled) : kept])

"""A column of values or dates: one for each region, for each stratum, or for both."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import counts, dates, labels
from seirjax.surveillance.names import simplified
from seirjax.surveillance.quantities import Dimension
from seirjax.surveillance.series import label
from seirjax.surveillance.side_tables import margins
from seirjax.surveillance.side_tables.opening import SideTable, TableSource, read_table

Value = float | str
"""A number, or a date."""
Own = TypeVar("Own")

NEVER = "2999-12-31"


@dataclass(frozen=True, repr=False)
class ByRegion(Generic[Own]):
    """Each region's own, or why it has none, by its name in any spelling."""

    each: Mapping[str, Own | InputError]
    source: str

    def of(self, region: str, alias: str | None = None) -> Own:
        alike = [own for name, own in self.each.items() if name == region]
        alike += [
            own for name, own in self.each.items() if simplified(name) in map(simplified, (region, alias or region))
        ]
        if not alike:
            raise InputError(f"{self.source} has nothing for this region. Add it, or match its name with --alias.")
        if isinstance(alike[0], InputError):
            raise InputError(f"{self.source}: {alike[0]}")
        return alike[0]

    def __repr__(self) -> str:
        return f"a value for each region in {self.source}, which only `fit --by` can use"


def by_region(side: SideTable, by: str | None, source: str, read: Callable[[SideTable], Own]) -> Own | ByRegion[Own]:
    """What `read` makes of each region's rows, if the table has the column `by`; else of them all."""
    column = None
    with contextlib.suppress(InputError):
        column = side.table.column(by) if by else None
    if column is None:
        return read(side)
    side.use([column])
    whole, each = side.table, dict[str, Own | InputError]()
    for name, rows in whole.cells.groupby(column, sort=False):
        side.table = replace(whole, cells=rows.drop(columns=column))
        try:
            each[str(name)] = read(side)
        except InputError as error:
            each[str(name)] = error
    side.table = whole
    if all(isinstance(own, InputError) for own in each.values()):
        raise next(own for own in each.values() if isinstance(own, InputError))
    return ByRegion(each, source)


def read_values(
    source: TableSource,
    options: Mapping[str, object],
    dimension: Dimension,
    strata: Sequence[str],
    by: str | None,
    findings: list[Finding],
) -> Value | list[Value] | ByRegion[Value | list[Value]]:
    """A table of several rows has one for each of the `strata`. A blank date is taken as never."""

    def read(side: SideTable) -> Value | list[Value] | ByRegion[Value | list[Value]]:
        column = _column(side)
        are_dates = side.table.types()[column] == "date"
        return by_region(
            side, by, str(source), lambda own: _values(own, column, dimension, strata, are_dates=are_dates)
        )

    return read_table(source, read, findings, ["column", "date_order"], options)


def read_sizes(source: TableSource, names: Sequence[str] | None, findings: list[Finding]) -> dict[str, float]:
    """The people in each stratum. Without their `names`, the table's first other column gives those."""

    def read(side: SideTable) -> dict[str, float]:
        column = _column(side)
        key = next((name for name in side.cells if name != column), None)
        if names is None and key is None:
            raise InputError("has no column that names the strata. Add one, or give their names.")
        strata = names or [cell for cell in side.cells[key] if not margins.is_named_total(cell)]
        side.table = replace(side.table, cells=side.cells.iloc[_rows_of(side, strata)])
        return dict(zip(strata, side.filled(column, whole=True).tolist(), strict=True))

    return read_table(source, read, findings, ["column"])


def _column(side: SideTable) -> str:
    if side.options.column:
        return side.table.column(side.options.column)
    if (
        len(filled := [name for name, kind in side.table.types().items() if kind in ("number", "quantity", "date")])
        != 1
    ):
        raise InputError(f"has no one column of values among {listing(side.cells)}. Name it with --column.")
    return filled[0]


def _rows_of(side: SideTable, strata: Sequence[str]) -> list[int]:
    for name in side.cells if strata else ():
        if (places := labels.places_of(strata, side.cells[name].tolist())) is not None:
            side.use([name])
            others = side.cells[name].iloc[np.setdiff1d(np.arange(len(side.cells)), places)]
            side.findings += [note(Code.LEFT_OUT, f"Left out the row(s) of {listing(others)}.")] * bool(len(others))
            return places
    raise InputError(
        f"has {len(side.cells)} rows, and no column that names each of the model's strata or the regions of --by. "
        'Choose one row with --where; or for a curve in time, add kind = "table".'
    )


def _values(
    side: SideTable, column: str, dimension: Dimension, strata: Sequence[str], *, are_dates: bool
) -> Value | list[Value]:
    if is_list := len(side.cells) > 1:
        side.table = replace(side.table, cells=side.cells.iloc[_rows_of(side, strata)])
    values: list[Value] = list(map(str, side.cells[column])) if are_dates else side.filled(column, dimension).tolist()
    if are_dates:
        side.use([column])
        cells = side.cells[column]
        is_blank = cells.map(counts.is_missing).to_numpy(bool)
        days = iter(
            dates.parse_times(cells[~is_blank], side.options, side.findings).start if not is_blank.all() else ()
        )
        values = [NEVER if blank else label(int(next(days)), True) for blank in is_blank]
        text = f"The blank date under {column} on line {listing(cells.index[is_blank])} is taken as never."
        side.findings += [note(Code.MISSING_COUNTS, text)] * bool(is_blank.any())
    return values if is_list else values[0]

"""A table with a row of parameters for each member of an ensemble."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import counts, quantities
from seirjax.surveillance.quantities import Dimension
from seirjax.surveillance.side_tables import margins
from seirjax.surveillance.side_tables.opening import SideTable, TableSource, read_table
from seirjax.surveillance.sources import Source

ParameterTable: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | Source

if TYPE_CHECKING:
    from jaxtyping import Float

_OF_PEOPLE = r"population|initial_\w+|doses"
_SAMPLED_ROWS = 1000


def read_members(
    source: TableSource, known: Mapping[str, Dimension], findings: list[Finding]
) -> dict[str, Float[np.ndarray, " members"]]:
    """`known` are the model's parameters. A column of numbers under another name is kept, for the model to refuse."""
    if isinstance(source, pd.DataFrame) and _is_ready(source, known):
        return {name: source[name].to_numpy(float) for name in source}
    return read_table(source, lambda side: _columns(side, known), findings)


def _is_ready(frame: pd.DataFrame, known: Mapping[str, Dimension]) -> bool:
    """Millions of rows need not become text and back."""
    is_plain = len(frame) and frame.columns.is_unique and all(dtype.kind in "iuf" for dtype in frame.dtypes)
    return bool(is_plain) and known.keys().isdisjoint(frame.index.names) and all(name in known for name in frame)


def _columns(side: SideTable, known: Mapping[str, Dimension]) -> dict[str, Float[np.ndarray, " members"]]:
    if not side.table.headed:
        raise InputError(f"has no header. Name each column for a parameter, such as {listing(sorted(known), 6)}.")
    names = {column: _parameter(column, known) for column in side.cells}
    labels = [column for column, name in names.items() if name not in known and _only_labels(side.cells[column])]
    names = {column: name for column, name in names.items() if column not in labels}
    if not names:
        raise InputError("holds no column of numbers. Give a column for each parameter, under its name.")
    if len(set(names.values())) < len(names):
        raise InputError(f"has two columns for one parameter among {listing(names)}. Keep one.")
    if respelled := [f"'{column}' as {name}" for column, name in names.items() if column != name]:
        side.findings.append(note(Code.RESPELLED, f"Took {listing(respelled)}."))
    values = np.array(
        [
            side.filled(column, known.get(name, ""), whole=bool(re.fullmatch(_OF_PEOPLE, name)))
            for column, name in names.items()
        ]
    )
    if labels:
        side.leave_out(margins.closing_total(values.T, side.cells[labels[0]]), "of totals", labels[0])
    return dict(zip(names.values(), values[:, : len(side.cells)], strict=True))


def _parameter(column: str, known: Mapping[str, Dimension]) -> str:
    """Only case and spacing may differ: anything more, such as a unit in brackets, could change the meaning."""
    spelled = re.sub(r"[\s_-]+", "_", re.sub(r" \(column \d+\)$", "", column))
    alike = [name for name in known if name.lower() == spelled.lower()]
    return spelled if spelled in known else alike[0] if len(alike) == 1 else column


def _only_labels(cells: pd.Series) -> bool:
    sampled = cells.head(_SAMPLED_ROWS).unique()
    has_numbers = any(counts.looks_like_number(quantities.split(cell).number) for cell in sampled)
    return not has_numbers or margins.numbers_the_rows(cells)

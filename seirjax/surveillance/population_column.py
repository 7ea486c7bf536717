"""Populations that a case file gives in a column of its own."""

import re
from collections.abc import Mapping

import pandas as pd

from seirjax.errors import InputError
from seirjax.surveillance import counts
from seirjax.surveillance.names import simplified
from seirjax.surveillance.series import Series
from seirjax.surveillance.table import RawTable

_POPULATION = r"pop|population|pop ?data ?\d*|einwohner|popolazione|poblacion|populacao"


def column_of_populations(loaded: RawTable) -> str | None:
    """The one column that is named for populations, if there is one."""
    named = [
        name
        for name, kind in loaded.types().items()
        if kind == "number" and re.fullmatch(_POPULATION, simplified(name))
    ]
    return named[0] if len(named) == 1 else None


def populations_in_column(
    loaded: RawTable, column: str, regions: Mapping[str, Series | InputError]
) -> dict[str, float]:
    """The series that were added into a region's each bring their own people."""
    cells = loaded.cells[loaded.column(column)]
    values = pd.Series(counts.parse_numbers(cells, None, loaded.decimal_comma, []), cells.index)
    values, found = values[~values.index.duplicated()], {}
    for name, series in regions.items():
        if isinstance(series, Series) and series.tally:
            own = values[list(dict.fromkeys(series.tally.lines))].dropna()
            if len(own):  # where all agree, each row gives the whole region's
                found[name] = float(own.iloc[0] if own.nunique() == 1 else own.sum())
    return found

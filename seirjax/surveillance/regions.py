"""A file's regions with their populations, and the region that is the sum of the rest."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, at_level, note
from seirjax.surveillance.population_column import column_of_populations, populations_in_column
from seirjax.surveillance.series import Series
from seirjax.surveillance.side_tables.location import Location
from seirjax.surveillance.side_tables.populations import read_populations
from seirjax.surveillance.table import RawTable
from seirjax.surveillance.times import month_of

Populations: TypeAlias = float | str | os.PathLike[str] | Mapping[str, float] | pd.DataFrame | None
"""One number, a column of the case file, a second table, or a number by region."""

_LEAST_PARTS = 2  # of two equal regions, neither is a sum
_SUM_ERROR = 0.02  # of all its cases: a total also holds those of no region, and is revised on other days


def is_file(population: str, rows: RawTable) -> bool:
    """Else it names a column of the case file."""
    path = Path(Location.of(population).path)
    return path.is_file() or (bool(path.suffix) and population not in rows.cells)


def year_of(all_series: Sequence[Series]) -> int | None:
    """That of the middle of the data, if they have dates."""
    middles = [(own.start[0] + own.end[-1]) / 2 for own in all_series if own.dated and len(own)]
    return int(month_of(np.array([np.median(middles)], int))[0]) // 12 if middles else None


class Regions(NamedTuple):
    by: str
    series: Mapping[str, Series | InputError]  # or why there is none
    populations: Mapping[str, float]
    notes: list[Finding]  # those that hold for all, and doubts about the populations

    @classmethod
    def of(
        cls,
        by: str,
        series: Mapping[str, Series | InputError],
        rows: RawTable | None,
        population: Populations,
        column: str | None,
        aliases: Mapping[str, str],
    ) -> "Regions":
        """`rows` are the case file's, if there is one. `column` and `aliases` are for a second table."""
        readable = [own for own in series.values() if isinstance(own, Series)]
        first = at_level(readable[0].findings, "note") if readable else []
        notes = [found for found in first if all(found in own.findings for own in readable)]
        if population is None and rows is not None:
            population = column_of_populations(rows)
        if population is None:
            raise InputError(
                "The regions' populations are needed. Give --population with a number, a column or a file."
            )
        if isinstance(population, Mapping):
            people = {str(name): number for name, number in population.items()}
        elif isinstance(population, str) and rows and not is_file(population, rows):
            notes.append(note(Code.POPULATIONS_MATCHED, f"Populations are from {population}."))
            people = populations_in_column(rows, population, series)
        elif isinstance(population, str | os.PathLike | pd.DataFrame):
            found: list[Finding] = []
            year = year_of(readable)
            people = read_populations(population, list(series), found, column=column, aliases=aliases, year=year)
            notes += found
            doubts = at_level(found, "warning")
            series = {name: own.noted(*doubts) if isinstance(own, Series) else own for name, own in series.items()}
        else:
            people = dict.fromkeys(series, population)
        return cls(by, series, people, notes)

    def sum_of_the_rest(self) -> str | None:
        """The largest region, if week by week it has the counts of all the others together."""
        readable = {name: own for name, own in self.series.items() if isinstance(own, Series) and len(own)}
        if len(readable) <= _LEAST_PARTS:
            return None
        name = max(readable, key=lambda name: readable[name].count.sum())
        whole = readable[name]
        edges = np.arange(whole.end[-1], whole.start[0] - 8, -7)[::-1]
        weekly = {
            region: np.diff(np.append(0, own.count.cumsum())[np.searchsorted(own.end, edges, "right")])
            for region, own in readable.items()
        }
        total, limit = weekly.pop(name), _SUM_ERROR * whole.count.sum()
        is_twin = any(np.abs(total - own).sum() < limit for own in weekly.values())
        return name if np.abs(total - sum(weekly.values())).sum() < limit and not is_twin else None

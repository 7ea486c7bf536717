"""A series' reports as a triangle: the change to each row at each age, and which of those changes could be seen."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.surveillance.reports import Reports
from seirjax.surveillance.series import Series

Cells = Float[np.ndarray, "rows ages"]

_LONGEST_DELAY_DAYS = 84  # later changes are taken as they come, and not foreseen
_HALF_LIFE_DAYS, _LEAST_HALF_LIFE_STEPS = 7, 4  # of a report's weight
_REMEMBERED_HALF_LIVES = 8
_GAP = 2  # times the usual spacing of releases: what the next one adds is not a matter of delay

MOST_PAST_DAYS = 60  # from which a method is tried, to learn how far it misses


class Triangle(NamedTuple):
    """In steps of a usual row's length, counted so that today is in the last."""

    changes: Cells  # by the step in which a row starts, and the steps since then
    by_now: Float[np.ndarray, " rows"]  # with what came before the first release, or after the last age
    step: Int[np.ndarray, "rows ages"]  # in which each cell is reported; 0 is today's
    watched: Bool[np.ndarray, "rows ages"]  # whether a change then would have been seen then
    has_row: Bool[np.ndarray, " rows"]
    days: int  # in a step


def triangle_of(series: Series, reports: Reports) -> tuple[Triangle, Int[np.ndarray, " series_rows"]]:
    """The triangle of the rows that still matter, and each row's place in it, which is negative for older ones."""
    days = int(np.median(series.days))
    reports, row = reports.rows_in(series.start, series.end)
    row_steps, known_steps = (-((reports.today - day) // days) for day in (series.start, reports.known_on))
    row_steps = np.minimum(row_steps, 0)
    ages = min(_LONGEST_DELAY_DAYS // days + 1, 1 - row_steps[0])
    first = max(row_steps[0], -(ages + _REMEMBERED_HALF_LIVES * half_life(days) + MOST_PAST_DAYS // days))
    place, age = row_steps[row] - first, np.maximum(known_steps - row_steps[row], 0)
    recent, rows = place >= 0, 1 - first
    young = recent & (age < ages)
    changes = np.bincount(place[young] * ages + age[young], reports.change[young], rows * ages).reshape(rows, ages)
    step = first + np.add.outer(np.arange(rows), np.arange(ages))
    watched = np.isin(step, _watched_steps(np.unique(known_steps))) if reports.snapshots else step <= 0
    has_row = np.isin(np.arange(rows), row_steps - first)
    by_now = np.bincount(place[recent], reports.change[recent], rows)
    return Triangle(changes, by_now, step, watched & has_row[:, None], has_row, days), row_steps - first


def half_life(days: int) -> int:
    return max(_HALF_LIFE_DAYS // days, _LEAST_HALF_LIFE_STEPS)


def _watched_steps(releases: Int[np.ndarray, " releases"]) -> Int[np.ndarray, " steps"]:
    """Those between two releases with no long gap. The first release lists all history at once."""
    gaps = np.diff(releases)
    regular = gaps <= _GAP * np.median(gaps) if len(gaps) else gaps > 0
    spans = [
        np.arange(last + 1, this + 1) for last, this in zip(releases[:-1][regular], releases[1:][regular], strict=True)
    ]
    return np.concatenate([releases[:0], *spans])

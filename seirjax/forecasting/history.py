"""A series' past as a forecast sees it: what each day and each week will have come to, once all reports are in."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series

LONGEST_ROW_DAYS = 14  # a longer row says nothing of any one week
_LEAST_SHARE = 0.25  # of a row that is in: one with less is more guess than count
_LEAST_DAYS = 4  # of a week that are known, for the rest to be taken as like them


def whole_weeks(first_day: int, last_day: int) -> Int[np.ndarray, " weeks"]:
    """The last day of each, counting back from `last_day`; oldest first."""
    return np.arange(last_day, first_day + 5, -7)[::-1]


def weekly_values(series: Series, ends: Int[np.ndarray, " weeks"]) -> Float[np.ndarray, " weeks"]:
    """The total of the week ending on each day, or NaN where the reports do not make up exactly that week."""
    last = np.minimum(np.searchsorted(series.end, ends), len(series) - 1)
    if series.prevalence:
        return np.where(series.end[last] == ends, series.count[last], np.nan)
    first = np.minimum(np.searchsorted(series.start, ends - 6), len(series) - 1)
    totals, days = np.append(0, series.count.cumsum()), np.append(0, series.days.cumsum())
    whole = (series.end[last] == ends) & (series.start[first] == ends - 6) & (days[last + 1] - days[first] == 7)
    return np.where(whole, totals[last + 1] - totals[first], np.nan)


def rows_of(series: Series, days: Int[np.ndarray, "*days"]) -> Int[np.ndarray, "*days"]:
    """The row that holds each day, or -1."""
    rows = np.minimum(np.searchsorted(series.end, days), len(series) - 1)
    return np.where((series.start[rows] <= days) & (days <= series.end[rows]), rows, -1)


class SeriesHistory(NamedTuple):
    series: Series
    rates: Float[np.ndarray, " rows"]  # a day, or the number present; NaN where a row tells nothing
    errors: Float[np.ndarray, " rows"]  # the log sd of each, from what is still to be revised
    last_day: int  # which the forecast follows

    @classmethod
    def of(cls, spec: Specification, fitted: Specification | None = None) -> "SeriesHistory":
        """The file's own reports outrank a fit's judgement, which may take a real surge for a backlog.

        That judgement is the specification's own, or that of one `fitted` to its last rows.
        """
        judged = fitted or spec
        series, known = spec.observations[0].series, spec.completeness[0]
        share, errors = np.ones(len(series)), np.zeros(len(series))
        rows_judged, completeness = (series, known) if known else (judged.observations[0].series, judged.truncation(0))
        if completeness:
            rows = rows_of(rows_judged, series.end)
            share = np.where(rows < 0, 1, completeness.share[rows])
            # Rare corrections of a row that is not expected to change are left to the heavy tails of the noise.
            errors = np.minimum(np.linalg.norm(completeness.root, axis=1)[rows], np.abs(np.log(share)))
        used = spec.density.observations[0].used[: len(series)] > 0
        tells = used & (share >= _LEAST_SHARE) & (series.days <= LONGEST_ROW_DAYS)
        rates = np.where(tells, series.count / share / series.days, np.nan)
        return cls(series, rates, errors, spec.last_day)

    def weekly(
        self, ends: Int[np.ndarray, " weeks"]
    ) -> tuple[Float[np.ndarray, " weeks"], Float[np.ndarray, " weeks"]]:
        """Each week's total, or for prevalence its mean, and the log sd of that. An unknown week is NaN."""
        rows = rows_of(self.series, ends[:, None] - np.arange(7))
        known = (rows >= 0) & np.isfinite(self.rates[rows])
        days, prevalence = known.sum(1), self.series.prevalence
        rate, error = (np.where(known, x[rows], 0).sum(1) / np.maximum(days, 1) for x in (self.rates, self.errors))
        return np.where(days >= (1 if prevalence else _LEAST_DAYS), rate * (1 if prevalence else 7), np.nan), error

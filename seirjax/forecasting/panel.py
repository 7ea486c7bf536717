"""Regions' weekly counts on one grid of weeks, and what in them is known to steer the next week's growth."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from seirjax.forecasting.growth_terms import Terms
from seirjax.forecasting.history import SeriesHistory

ByRegion = Float[np.ndarray, "regions many"]

OFFSET = 1.0  # added to a count, so that zero has a logarithm
_LEAST_MEAN = 0.3  # a run of zeros does not show that no case could have come
_STEADY_LOG_SD = 1.0  # counts that have ranged more widely than this are more outbreak than endemic


def count_variance(means: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Of the log of a Poisson count and the offset."""
    return (means + _LEAST_MEAN) / (means + OFFSET) ** 2


class Panel:
    """Every record must know some of the weeks."""

    @classmethod
    def of(cls, records: Sequence[SeriesHistory], ends: Int[np.ndarray, " weeks"], terms: Terms) -> "Panel":
        counts, errors = np.array([record.weekly(ends) for record in records]).swapaxes(0, 1)
        return cls(ends, counts, errors, terms)

    def __init__(self, ends: Int[np.ndarray, " weeks"], counts: ByRegion, errors: ByRegion, terms: Terms) -> None:
        """An unknown count is NaN."""
        self.ends, self.known, self.errors, self.terms = ends, np.isfinite(counts), errors, terms
        self.counts = np.array(
            [np.interp(ends, ends[known], own[known]) for own, known in zip(counts, self.known, strict=True)]
        )
        padded = np.pad(self.counts, ((0, 0), (1, 1)), "edge")
        self.smoothed = (padded[:, :-2] + 2 * self.counts + padded[:, 2:]) / 4
        self.logs = np.log(self.counts + OFFSET)
        self.growth = np.diff(self.logs)

        self._usual_week = np.nanmean(counts, 1, keepdims=True) + OFFSET
        self._kept, self._names = 0.5 ** (1 / terms.memory_weeks), list(terms.slopes)
        # A disease that has kept near one level is drawn back to it. An outbreak from next to nothing has none.
        self._steadiness = 1 / (1 + self.logs.mean(0).var() / _STEADY_LOG_SD**2)
        recent = [self.counts[:, :1]]
        for week in self.counts.T[1:]:
            recent.append(self.remembered(recent[-1], week[:, None]))
        self.recent = np.hstack(recent)
        self._centre = np.zeros(len(self._names))
        causes = self.causes_of(self.recent, self.counts)
        self._centre = causes.mean((0, 1))
        self.causes = (causes - self._centre)[:, :-1]

    def summed(self) -> "Panel":
        """As one region. A week is known if it is in most."""
        counts = np.where(self.known.mean(0) >= min(0.5, self.known.mean(0).max()), self.counts.sum(0), np.nan)
        return Panel(self.ends, counts[None], self.errors.mean(0, keepdims=True), self.terms)

    def remembered(self, recent: ByRegion, counts: ByRegion) -> ByRegion:
        """The mean of recent weeks, with one more."""
        return self._kept * recent + (1 - self._kept) * counts

    def causes_of(self, recent: ByRegion, counts: ByRegion) -> Float[np.ndarray, "regions many causes"]:
        levels = np.log((counts + OFFSET) / self._usual_week)
        causes = {
            # Recent counts as a share of a usual year's, which stands in for the susceptibles and the share seen.
            "depletion": recent / (1 - self._kept) / (52 * self._usual_week),
            "lead": levels - levels.mean(0),  # over the other regions
            "excess": self._steadiness * np.log((recent + OFFSET) / self._usual_week),
        }
        return np.stack([causes[name] for name in self._names], -1) - self._centre

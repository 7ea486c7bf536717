"""How long people stay in a state, from those who enter it and those who are in it."""

import itertools

import numpy as np

from seirjax.observe.delays import still_staying
from seirjax.observe.options import STAY_DAYS
from seirjax.surveillance.series import Series

_MEANS = np.unique(np.round(np.append(np.geomspace(STAY_DAYS.low, STAY_DAYS.high, 90), np.arange(1, 43)), 1))
FIXED = 0.02
"""The sd of a stay that is set by a rule, over its mean."""

_SPREADS = (FIXED, 0.15, 0.3, 0.5, 0.75, 1.0)  # sd over mean: from a fixed rule to a constant chance of leaving


def measured(series: Series) -> tuple[float, float] | None:
    """The mean and sd under which the entries best give the series, by least squares on square roots."""
    if (entries := series.entries) is None or not len(series):
        return None
    days = np.arange(entries.days[0], series.end[-1] + 1)
    daily = np.diff(np.interp(days, entries.days, entries.total), prepend=entries.total[0])
    rows, at_first = series.end - days[0], entries.total[0]

    def misfit(stay: tuple[float, float]) -> float:
        staying = still_staying(*stay)
        later = np.convolve(daily, staying)[rows]
        # Those there on the first day may have just come, or may have been coming for long: the better serves.
        remaining = (np.pad(share / share[0], (0, len(days))) for share in (staying, staying[::-1].cumsum()[::-1]))
        expected = ((later + at_first * share[rows]).clip(0) for share in remaining)
        return min(float(np.sum((np.sqrt(own) - np.sqrt(series.count)) ** 2)) for own in expected)

    stays = itertools.product(_MEANS.tolist(), _SPREADS)
    return min(((mean, round(mean * spread, 2)) for mean, spread in stays), key=misfit)

"""Runs of zeros between cases, too long for any chain of infections to have been seen across them."""

import numpy as np
from jaxtyping import Bool, Int

from seirjax.surveillance.series import Series

_LARGEST_UNIT = 10  # cases; a smallest count above this is the level of the series, not its grain
_LEAST_SILENCE_DAYS = 7
_RESUMING_ROWS = 3  # whose median is the level at which cases resume
_ABRUPT = 3  # units a day: growth to that level would have given about ten cases first
_STEEP_GROWTH, _UNSEEN_LEVEL = 0.25, 0.1  # a day; and units a day, below which zeros are to be expected


def unit(series: Series) -> float:
    """The grain of the counts: 1, unless they were multiplied or come in batches."""
    return float(np.min(series.count[series.count > 0], initial=_LARGEST_UNIT))


def resumptions(series: Series, generation_days: float = 0) -> Int[np.ndarray, " silences"]:
    """The first row with a case after each silence of a week or a generation, whichever is longer."""
    cases = np.flatnonzero(series.count)
    silent_days = np.diff(np.cumsum(series.days * (series.count == 0))[cases])
    return cases[1:][silent_days >= max(_LEAST_SILENCE_DAYS, generation_days)]


def unseen_growth(series: Series) -> Bool[np.ndarray, " rows"]:
    """The last zeros of each silence that ends abruptly. No epidemic starts at full size, so its start was missed."""
    unseen, rate = np.zeros(len(series), bool), series.count / series.days / unit(series)
    for row in resumptions(series):
        level = np.median(np.pad(rate, (0, _RESUMING_ROWS))[row : row + _RESUMING_ROWS])
        if level >= _ABRUPT:
            first = np.searchsorted(series.end, series.start[row] - np.log(level / _UNSEEN_LEVEL) / _STEEP_GROWTH)
            unseen[max(first, np.flatnonzero(series.count[:row])[-1] + 1) : row] = True
    return unseen

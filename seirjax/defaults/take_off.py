"""When an epidemic takes off, if a file opens with something else: sporadic cases, or an endemic background.

The rows up to the first steep rise are fitted by two straight lines on the log scale, by negative binomial regression.
Where that is plainly better than one line, and the first is nearly level, the take-off is the bend. Counts are judged
in units of the smallest, so that multiplying them all moves no date.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from seirjax.defaults import screening
from seirjax.defaults.silences import resumptions, unit
from seirjax.surveillance.series import Series

# The first rise is a window of rows that is several times an earlier one, and too large to be one cluster.
_LEAST_WINDOW_DAYS, _LEAST_WINDOW_ROWS = 7, 3
_RISE, _LEAST_UNITS = 3, 20
_STILL_RISING = 1.1  # over two windows
_DAMPING_UNITS = 5  # added to both of two windows, so that a rise from next to nothing is not the steepest

_LEAST_LEAD_GENERATIONS, _LEAST_LEAD_ROWS = 2, 3  # a shorter wait is the chance of the first generations
_MOST_BENDS = 60  # that are tried: the latest
_LEAST_GAIN = 12  # in scaled deviance; the best of many bends gains as much by chance about once in 200
_LEAST_SCALE = 0.5  # of the deviance: a row; large counts can be far smoother than the dispersion below supposes
_MOST_LEAD_GROWTH = 0.25  # of the growth after the bend
_DISPERSION = 10  # k: no row is trusted to better than about 30%, or the largest alone would place the bend
_NEWTON_STEPS, _RIDGE = 8, 1e-6
_LOWEST_LOG_MEAN = -20  # a lead-in of zeros would otherwise run off to minus infinity
# Until the epidemic is a few times the background, the two together grow more slowly than it does.
_CLEAR_OF_BACKGROUND = 3


class TakeOff(NamedTuple):
    """Days of the series."""

    first: int
    steep_until: int


class _Lines(NamedTuple):
    coefficients: Float[np.ndarray, "fits terms"]
    deviance: Float[np.ndarray, " fits"]


def take_off(series: Series, generation_days: float) -> TakeOff | None:
    """None if the series grows from its start, or never does."""
    series = series.select(~screening.dumps(series))
    top = _first_steep_rise(series, generation_days)
    if top is None:
        return None
    resumed = int(resumptions(series.select(slice(top + 1)), generation_days).max(initial=0))
    first = _bend(series.select(slice(resumed, top + 1)), generation_days)
    if first is None and not resumed:
        return None
    return TakeOff(int(series.start[resumed]) if first is None else first, int(series.end[top]))


def _bend(rise: Series, generation_days: float) -> int | None:
    """The day on which growth stands clear of a level start, if the start is level."""
    day = (rise.start + rise.end) / 2 - rise.end[-1]
    waited = rise.start - rise.start[0] >= _LEAST_LEAD_GENERATIONS * generation_days
    bends = day[:-2][(waited & (np.arange(len(rise)) >= _LEAST_LEAD_ROWS))[:-2]][-_MOST_BENDS:]
    if not len(bends):
        return None
    since = day - bends[:, None]
    bent = _regressed(rise, np.stack([np.ones_like(since), np.minimum(since, 0), np.maximum(since, 0)], -1))
    straight = _regressed(rise, np.stack([np.ones_like(day), day], -1)[None])
    best = int(bent.deviance.argmin())
    log_background, before, after = bent.coefficients[best]
    scale = max(bent.deviance[best] / (len(rise) - 4), _LEAST_SCALE)
    is_plain = straight.deviance[0] - bent.deviance[best] > _LEAST_GAIN * scale
    if not is_plain or after <= 0 or before > _MOST_LEAD_GROWTH * after:
        return None
    wait = max(math.log(_CLEAR_OF_BACKGROUND), -log_background) / after  # and until there is a case a day
    return int(rise.end[-1] + round(min(bends[best] + wait, bends[best] / 2)))


def _first_steep_rise(series: Series, generation_days: float) -> int | None:
    """The row that ends the steepest part of the first rise."""
    rows = max(math.ceil(max(_LEAST_WINDOW_DAYS, generation_days) / np.median(series.days)), _LEAST_WINDOW_ROWS)
    if len(series) < 2 * rows:
        return None
    evened = series.count / series.days * np.median(series.days) / unit(series)
    windows = np.lib.stride_tricks.sliding_window_view(evened, rows)
    level = windows.sum(1) - windows.max(1)  # so that no single row makes a rise
    lowest = np.minimum.accumulate(level + 2 * np.sqrt(level + 1))  # as high as chance allows it to have been
    is_record = level >= np.maximum.accumulate(level)
    risen = np.flatnonzero(is_record & (level >= _RISE * lowest) & (level >= min(_LEAST_UNITS, level.max() / 2)))
    if not len(risen):
        return None
    later: Int[np.ndarray, " windows"] = np.arange(risen[0], len(level))
    stalled = level[np.minimum(later + 2 * rows, len(level) - 1)] < _STILL_RISING * level[later]
    rising = later[: stalled.argmax() + 1]
    steepness = (level[rising] + _DAMPING_UNITS) / (level[np.maximum(rising - 2 * rows, 0)] + _DAMPING_UNITS)
    return int(rising[steepness.argmax()]) + rows - 1


def _regressed(series: Series, terms: Float[np.ndarray, "fits rows terms"]) -> _Lines:
    """Several regressions at once, by iteratively reweighted least squares."""
    count, exposure, k = series.count / unit(series), np.log(series.days), _DISPERSION
    log_means = np.broadcast_to(np.log(count + 0.5), terms.shape[:2])
    for _ in range(_NEWTON_STEPS):
        means = np.exp(log_means)
        weighted = terms * (means / (1 + means / k))[..., None]
        working = log_means - exposure + count / means - 1
        precision = weighted.mT @ terms + _RIDGE * np.eye(terms.shape[-1])
        coefficients = np.linalg.solve(precision, weighted.mT @ working[..., None])
        log_means = np.clip((terms @ coefficients)[..., 0] + exposure, _LOWEST_LOG_MEAN, np.log(count.sum()))
    means = np.exp(log_means)
    return _Lines(
        coefficients[..., 0], 2 * np.sum(special.rel_entr(count, means) - special.rel_entr(count + k, means + k), 1)
    )

"""What a forecast's draws say beyond its quantiles: whether the weeks rise or fall, Rt, and the peak."""

import numpy as np
from jaxtyping import Float, Int

from seirjax.records.common import INTERVAL_LEVELS, interval_of
from seirjax.records.fits import PeakForecast, WeekAhead
from seirjax.surveillance.series import label

Weeks = Float[np.ndarray, "draws weeks"]

_RT_DECIMALS = 4  # so that next to no transmission is shown as 0
_NEW_WAVE = 1.5  # a trough is this many times below the curve on both sides; a smaller dip is part of one wave


def weeks_ahead(
    last: Float[np.ndarray, " draws"], weeks: Weeks, rt: Weeks, ends: Int[np.ndarray, " weeks"], dated: bool
) -> list[WeekAhead]:
    """Each week against the `last` of the data. Small counts may do neither."""
    return [
        {
            "end": label(end, dated),
            "rt": interval_of(own_rt.round(_RT_DECIMALS)),
            "chance_of_rise": float(np.mean(week > last)),
            "chance_of_fall": float(np.mean(week < last)),
        }
        for end, week, own_rt in zip(ends.tolist(), np.round(weeks.T), rt.T, strict=True)
    ]


def wave_start(curve: Float[np.ndarray, " weeks"]) -> int:
    """The foot of the last rise in a smooth curve, or 0 if it never rose."""
    counts = curve + 1
    risen_since = np.maximum.accumulate(counts[::-1])[::-1] >= _NEW_WAVE * counts
    trough = int(np.flatnonzero(risen_since).max(initial=0))
    for week in range(trough - 1, -1, -1):
        if counts[week] >= _NEW_WAVE * counts[trough]:
            break
        trough = week if counts[week] < counts[trough] else trough
    return trough


def peak(weeks: Weeks, ends: Int[np.ndarray, " weeks"], last_day: int, dated: bool, *, of_season: bool) -> PeakForecast:
    """The highest of those weeks, some of which are past."""
    highest = ends[weeks.argmax(1)]
    week, earliest, latest = label(
        np.quantile(highest, list(INTERVAL_LEVELS.values()), method="nearest"), dated
    ).tolist()
    return {
        **interval_of(np.round(weeks.max(1))),
        "week": week,
        "earliest": earliest,
        "latest": latest,
        "chance_passed": float(np.mean(highest <= last_day)),
        "chance_still_rising": float(np.mean(highest == ends[-1])),
        "first": label(int(ends[0]) - 6, dated),
        "last": label(int(ends[-1]), dated),
        "of_season": of_season,
    }

"""Saying why a forecast goes against the latest Rt."""

from collections.abc import Sequence

from seirjax.findings import Code, Finding, note
from seirjax.forecasting.trajectories import ForecastDriver, Reasons
from seirjax.records.common import Interval
from seirjax.records.fits import WeekAhead
from seirjax.wording import chance, day

_CLEARLY = 0.75  # the chance of going the other way that needs a reason, where Rt may be on either side of 1
_NAMED_SHARE = 0.3  # of the largest reason: a smaller one is left unsaid
_LEAST_PART = 0.02  # a log change, beside which a forecast's own noise is larger

# For a forecast that falls while Rt is above 1, and for one that rises while it is below.
_WORDS = {
    ForecastDriver.SEASON: (
        "in earlier years counts turned down at this time",
        "in earlier years counts turned up at this time",
    ),
    ForecastDriver.RECENT_COUNTS: (
        "recent counts are above their usual level, which is taken to slow the spread",
        "recent counts are below their usual level, to which they are taken to return",
    ),
    ForecastDriver.OTHER_REGIONS: ("this region is ahead of the others", "this region is behind the others"),
    ForecastDriver.WEEKLY_TREND: (
        "the trend of recent weeks, in all the regions that are forecast together, is down",
        "the trend of recent weeks, in all the regions that are forecast together, is up",
    ),
    ForecastDriver.LAST_WEEK: (
        "the last week's count lies above the curve",
        "the last week's count lies below the curve",
    ),
    ForecastDriver.PLANNED: (
        "the model's interventions, vaccination or other changes, with its depletion of susceptibles, slow the spread",
        "the model's interventions or other changes speed the spread",
    ),
    ForecastDriver.SUSCEPTIBLES: ("the model runs short of susceptibles", "the model gains susceptibles"),
}


def about_turn(latest: Interval, weeks: Sequence[WeekAhead], reasons: Reasons) -> list[Finding]:
    """If Rt is on one side of 1, and some week is likelier to lie on the other side of the last."""
    is_growing = latest["estimate"] > 1
    with_it = [week["chance_of_rise" if is_growing else "chance_of_fall"] for week in weeks]
    against = [week["chance_of_fall" if is_growing else "chance_of_rise"] for week in weeks]
    is_clear = not latest["lower"] <= 1 <= latest["upper"]
    if not weeks or max(against) <= (0.5 if is_clear else _CLEARLY):
        return []
    worst = against.index(max(against))
    parts = {reason: own[worst] * (-1 if is_growing else 1) for reason, own in reasons.items()}
    least = max(_NAMED_SHARE * max(parts.values()), _LEAST_PART)
    named = [
        _WORDS[reason][not is_growing]
        for reason in sorted(parts, key=lambda own: -parts[own])
        if parts[reason] >= least
    ]
    text = (
        f"The latest Rt is {'probably ' * (not is_clear)}{'above' if is_growing else 'below'} 1, but the chance of a "
        f"{'rise' if is_growing else 'fall'} by the week to {day(weeks[worst]['end'])} is "
        f"{chance(with_it[worst])}. That is because {'; and '.join(named) or 'the trend is taken to fade'}."
    )
    return [note(Code.FORECAST_TURNS, text)]

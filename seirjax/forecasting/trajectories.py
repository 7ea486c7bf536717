"""The draws of a forecast of one curve. Every quantile, chance, peak and sample is a summary of these."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.records.fits import ForecastMethod

DRAWS = 2000  # 20 of them lie beyond the outermost quantile


class ForecastDriver(enum.Enum):
    """What moves a forecast, beside the latest Rt."""

    SEASON = enum.auto()
    RECENT_COUNTS = enum.auto()
    OTHER_REGIONS = enum.auto()
    WEEKLY_TREND = enum.auto()
    LAST_WEEK = enum.auto()
    PLANNED = enum.auto()
    SUSCEPTIBLES = enum.auto()


Reasons = dict[ForecastDriver, Float[np.ndarray, " weeks"]]
"""Each one's part in the log change from the last week of the data to each week ahead."""


class Trajectories(NamedTuple):
    """A week is its total, or for prevalence its mean. Past ones are as they will be once all is reported."""

    blocks: Float[np.ndarray, "draws horizons"]
    ends: Int[np.ndarray, " weeks"]  # on the schedule's weekday: from a year ago, to any season's end
    weeks: Float[np.ndarray, "draws weeks"]
    last_week: Float[np.ndarray, " draws"]  # of the data
    rt: Float[np.ndarray, "draws weeks_ahead"]  # as the schedule's weeks end
    reasons: Reasons
    season: tuple[int, int] | None  # its first and last day, if earlier ones were learned from
    method: ForecastMethod
    effects: Float[np.ndarray, "draws later"] | None  # of the model on each week after the data, if on a baseline

    def ends_between(self, first: int, last: int) -> Int[np.ndarray, " chosen"]:
        return self.ends[(first <= self.ends) & (self.ends <= last)]

    def at(self, ends: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "draws chosen"]:
        return self.weeks[:, np.searchsorted(self.ends, ends)]


def summed(parts: Sequence[Trajectories], scale: float) -> Trajectories:
    """Of regions whose data end on one day, draw by draw. Rt and the reasons are means, weighted by the counts."""
    ends = min((part.ends for part in parts), key=len)
    sizes = np.array([part.last_week.mean() + 1 for part in parts])
    reasons: Reasons = {}
    for part, share in zip(parts, sizes / sizes.sum(), strict=True):
        reasons |= {reason: reasons.get(reason, 0) + share * own for reason, own in part.reasons.items()}
    effects = [part.effects for part in parts if part.effects is not None]
    later = min((own.shape[1] for own in effects), default=0)
    text = f"the sum of {len(parts)} regions' forecasts, draw by draw"
    text += f", times {scale:.2f} for what the total holds beyond them" * (round(scale, 2) != 1)
    return Trajectories(
        blocks=scale * np.sum([part.blocks for part in parts], 0),
        ends=ends,
        weeks=scale * np.sum([part.at(ends) for part in parts], 0),
        last_week=scale * np.sum([part.last_week for part in parts], 0),
        rt=np.average([part.rt for part in parts], 0, sizes),
        reasons=reasons,
        season=parts[0].season if all(part.season for part in parts) else None,
        method={"name": "sum", "text": text, "rests_on_fit": False},
        effects=np.average([own[:, :later] for own in effects], 0, sizes) if len(effects) == len(parts) else None,
    )

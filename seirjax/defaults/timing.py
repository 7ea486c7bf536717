"""When a fit's model starts and ends, which days R0 describes, and where the knots of its walk stand."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from seirjax.defaults.silences import unit
from seirjax.defaults.take_off import TakeOff
from seirjax.distributions import Distribution
from seirjax.errors import InputError, whole_number
from seirjax.models.setup import Setup
from seirjax.observe.observation import Observation
from seirjax.posterior.clock import Clock
from seirjax.posterior.options import KNOT_DAYS
from seirjax.surveillance.limits import MAX_DAYS
from seirjax.surveillance.series import Series

# The Jacobian grows with the square of the knots, so long series get wider ones, and narrow ones are refused.
_USUAL_MOST_KNOTS, _MOST_KNOTS = 300, 1000
_FIRST_CASES = 30  # enough to show a growth rate
_MOST_OPENING_GENERATIONS = 3
_LEAST_TAKE_OFF_ROWS = 2  # coarse rows show no growth rate in fewer
_LEAST_PADDED_DAYS, _FINELY_PADDED_DAYS = 128, 512
_MOST_PADDING_DAYS = 128  # over years the search costs as the cube of the days


def clock_of(
    observations: Sequence[Observation],
    *,
    earliest: int,
    first_seen: int,
    end: int,
    anchored: bool,
    generation_days: float,
    take_off: TakeOff | None,
    knot_days: int | None,
    least_days: int,
) -> tuple[Clock, int]:
    """The clock, and the padded number of days.

    `first_seen` is when the first row opens. Unless the user `anchored` the start, by giving its day or who was
    infected then, the model starts early enough to fill the longest delay.
    """
    series, mean_delay = observations[0].series, round(observations[0].mean_delay)
    mean_delay = 0 if observations[0].opens_as_counted else mean_delay
    longest_delay = max(len(observation.delay_shares()) for observation in observations) - 1
    start = min(earliest, first_seen - (0 if anchored else longest_delay))
    seeded_at = first_seen - (0 if anchored else mean_delay)
    days = _padded(max(whole_number("The number of days fitted", end - start, 1, MAX_DAYS), least_days))
    row_days = int(np.median(series.days)) if len(observations) == 1 else 1
    spacing = knot_days or max(7, row_days, 7 * math.ceil(days / _USUAL_MOST_KNOTS / 7))
    spacing = whole_number("knot_days", spacing, math.ceil(days / _MOST_KNOTS), KNOT_DAYS.most)
    if take_off and take_off.first - series.start[0] >= spacing:
        opens = seeded_at + take_off.first - int(series.start[0])
        closes = opens + spacing * _take_off_steps(series, take_off, generation_days, spacing)
        first_knot = opens - (opens - seeded_at) // spacing * spacing
    else:
        opens = seeded_at
        closes = first_knot = seeded_at + _opening_days(series, generation_days, end - first_seen)
    return Clock(*(np.array(float(day)) for day in (start, seeded_at, opens, closes, first_knot, end, spacing))), days


def earliest_start(setup: Setup, priors: Mapping[str, Distribution], latest: int) -> int:
    """The first day that `start_day` could be, or `latest` if there is none."""
    if "start_day" not in priors and "start_day" not in setup.values:
        return latest
    low, high = (
        priors["start_day"].support if "start_day" in priors else (setup.resolved_on_host("start_day", math.nan),) * 2
    )
    if not -MAX_DAYS < low <= high <= latest:
        raise InputError(
            f"start_day must be no later than day {latest:g}, when the first count ends, and its prior uniform."
        )
    return math.floor(float(low))


def _opening_days(series: Series, generation_days: float, span: int) -> int:
    """R0 belongs to the opening phase, not to one instant: a generation, or more while cases are few.

    The walk keeps at least two thirds of the span.
    """
    row = min(int(np.searchsorted(series.count.cumsum(), _FIRST_CASES * unit(series))), len(series) - 1)
    while_few = series.end[row] - series.start[0]
    return round(min(np.clip(while_few, generation_days, _MOST_OPENING_GENERATIONS * generation_days), span / 3))


def _take_off_steps(series: Series, take_off: TakeOff, generation_days: float, spacing: int) -> int:
    """How many of the walk's steps R0 holds for: while the rise is steep, from one generation to three."""
    steep_days = take_off.steep_until - take_off.first
    most_days = max(_MOST_OPENING_GENERATIONS * generation_days, _LEAST_TAKE_OFF_ROWS * np.median(series.days))
    days = min(np.clip(steep_days, generation_days, most_days), series.end[-1] - take_off.first - generation_days)
    return max(round(days / spacing), 0)


def _padded(days: int) -> int:
    """128, 192, 256, 384, 512, 640, 768 and so on: few enough sizes to share programs, and little waste when long."""
    if days <= _LEAST_PADDED_DAYS:
        return _LEAST_PADDED_DAYS
    step = min(2 ** math.ceil(math.log2(days)) // (8 if days > _FINELY_PADDED_DAYS else 4), _MOST_PADDING_DAYS)
    return step * math.ceil(days / step)

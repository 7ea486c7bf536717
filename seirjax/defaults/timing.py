"""When a fit's model starts and ends, which days R0 describes, and where the knots of its walk stand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax.defaults.priors import changes_with_time
from seirjax.defaults.silences import unit
from seirjax.defaults.take_off import TakeOff
from seirjax.distributions import Distribution
from seirjax.errors import InputError, whole_number
from seirjax.findings import Code, note
from seirjax.infer.laplace import standard_errors
from seirjax.machine.programs import replaced
from seirjax.models.setup import Setup
from seirjax.observe.observation import Observation
from seirjax.posterior import blocks, compiled
from seirjax.posterior.clock import Clock
from seirjax.posterior.density import Mode
from seirjax.posterior.options import KNOT_DAYS
from seirjax.posterior.specification import Specification
from seirjax.surveillance.limits import MAX_DAYS
from seirjax.surveillance.series import Label, Series, day_number, label

# The Jacobian grows with the square of the knots, so long series get wider ones, and narrow ones are refused.
_USUAL_MOST_KNOTS, _MOST_KNOTS = 300, 1000
_KNOT_PADDING = 16
_WEEK = 7
_FEWEST_KNOTS, _BULK = 8, 0.98  # over the days that hold this share of the cases: to follow a rise, a turn and a fall
_MOST_KNOTS_A_GENERATION, _KNOTS_A_SLOW_GENERATION = 2, 4  # counts cannot show a briefer change
# The usual scale of a step from knot to knot, in growth a generation, which is about that of log R.
_USUAL_CHANGE = 0.25
# The days of R0 move to a first rise of so many times, if their own growth is under this share of its steepest, and
# by so many standard errors. They then open once the growth has made this much of that gain.
_RISE, _SLOWER, _PLAINLY, _NEARLY = 5, 0.75, 2.5, 0.75
_LEVEL = 0.25  # under this share they move however uncertain it is
_LEAD_IN = 0.5  # and they move back unless it proves under this share: a start that grows well is itself the take-off
_FIRST_CASES = 30  # enough to show a growth rate
_MOST_OPENING_GENERATIONS = 3
_LEAST_TAKE_OFF_ROWS = 2  # coarse rows show no growth rate in fewer
_LEAST_PADDED_DAYS, _FINELY_PADDED_DAYS = 128, 512
_MOST_PADDING_DAYS = 128  # over years the search costs as the cube of the days


class Timing(NamedTuple):
    clock: Clock
    days: int  # padded
    usual_smoothness: float


def padded_rows(observations: Sequence[Observation], days: int) -> int:
    """One for each day lets daily and weekly series share their programs, but over years of weeks it costs too much."""
    is_coarse = all(np.diff(np.unique(own.series.end)).min(initial=_WEEK) >= _WEEK for own in observations)
    rows = days // _WEEK + 1 if is_coarse and not compiled.is_short(days) else days
    return rows * math.ceil(max(len(own.series) for own in observations) / rows)


def timing_of(
    observations: Sequence[Observation],
    lead: Observation,
    *,
    earliest: int,
    first_seen: int,
    end: int,
    anchored: bool,
    generation_days: float,
    take_off: TakeOff | None,
    knot_days: int | None,
    least_days: int,
) -> Timing:
    """`first_seen` is when the first row opens. Unless the user `anchored` the start, by giving its day or who was
    infected then, the model starts early enough to fill the longest delay.
    """
    series, mean_delay = lead.series, 0 if lead.opens_as_counted else round(lead.mean_delay)
    longest_delay = max(len(observation.delay_shares()) for observation in observations) - 1
    start = min(earliest, first_seen - (0 if anchored else longest_delay))
    seeded_at = first_seen - (0 if anchored else mean_delay)
    days = _padded(max(whole_number("The number of days fitted", end - start, 1, MAX_DAYS), least_days))
    row_days = int(np.median(series.days)) if sum(own.is_curve for own in observations) <= 1 else 1
    for_length = _WEEK * math.ceil(days / _USUAL_MOST_KNOTS / _WEEK) if days > _WEEK * _USUAL_MOST_KNOTS else 1
    usual = min(max(_spacing_for_disease(series, generation_days), row_days, for_length), KNOT_DAYS.most)
    spacing = whole_number("knot_days", knot_days or usual, math.ceil(days / _MOST_KNOTS), KNOT_DAYS.most)
    if take_off and take_off.first - series.start[0] >= spacing:
        opens = seeded_at + take_off.first - int(series.start[0])
        closes = opens + spacing * _take_off_steps(series, take_off, generation_days, spacing)
    else:
        opens, closes = seeded_at, seeded_at + _opening_days(series, generation_days, end - first_seen)
    clock = Clock(*(np.array(float(day)) for day in (start, seeded_at, opens, closes, seeded_at, end, spacing)))
    return Timing(_with_r0_days(clock, opens, closes), days, _USUAL_CHANGE / generation_days / math.sqrt(usual))


def _spacing_for_disease(series: Series, generation_days: float) -> int:
    """A week, as people's habits and measures go by weeks; more for a slow disease, and less for a brief outbreak."""
    cases = series.count.cumsum()
    lasts = series.end[np.searchsorted(cases, _BULK * cases[-1])] - series.start[np.argmax(cases > 0)] + 1
    finest = math.ceil(generation_days / _MOST_KNOTS_A_GENERATION)
    return min(max(round(lasts / _FEWEST_KNOTS), finest), max(_WEEK, round(generation_days / _KNOTS_A_SLOW_GENERATION)))


def _with_r0_days(clock: Clock, opens: float, closes: float) -> Clock:
    """The knots are laid so that one stands on the last of those days, and after a lead-in on the first too."""
    spacing = float(clock.knot_days)
    closes = opens + spacing * round((closes - opens) / spacing) if opens > clock.seeded_at else closes
    first_knot = closes - spacing * math.ceil((closes - clock.seeded_at) / spacing)
    return replaced(
        clock, opens=np.array(float(opens)), closes=np.array(float(closes)), first_knot=np.array(first_knot)
    )


def knots_of(timing: Timing) -> int:
    """Enough for any days of R0, and as many as other fits of about this length have, so that they share programs."""
    clock = timing.clock
    needed = math.ceil((clock.end - clock.seeded_at) / clock.knot_days) + 2
    weekly = math.ceil(timing.days / _WEEK) + 2
    return (
        weekly if needed <= weekly and clock.knot_days <= _WEEK else _KNOT_PADDING * math.ceil(needed / _KNOT_PADDING)
    )


def r0_days(spec: Specification) -> list[Label]:
    """The first and last day of infection that R0 describes. A form of transmission may leave it at once."""
    clock = spec.density.clock
    first = int(clock.opens) + 1
    changes = not spec.is_smooth and changes_with_time(spec.density.setup, spec.density.priors)
    last = int(clock.closes) if spec.is_smooth else first if changes else int(clock.end)
    return [label(spec.calendar.zero + day, spec.calendar.dated) for day in (first, max(first, last))]


def _retimed(draft: Specification, opens: float, closes: float) -> Specification:
    clock, density = _with_r0_days(draft.density.clock, opens, closes), draft.density
    walk = blocks.random_walk(clock, density.knots, draft.usual_smoothness, is_free=True)
    return replace(draft, density=replaced(density, clock=clock).with_block("walk", walk), may_move_r0=False)


def with_r0_days_given(draft: Specification) -> Specification | None:
    """None unless its decisions give other days than it has."""
    given, clock = draft.decisions.r0_days, draft.density.clock
    if given is None or not draft.is_smooth or given == r0_days(draft):
        return None
    first, last = (day_number(day, draft.calendar.dated, "A day in r0_days") - draft.calendar.zero for day in given)
    if not clock.seeded_at < first <= last <= clock.end - clock.knot_days * (first - 1 > clock.seeded_at) / 2:
        earliest, latest = (
            label(draft.calendar.zero + int(day), draft.calendar.dated)
            for day in (clock.seeded_at + 1, clock.end - clock.knot_days)
        )
        raise InputError(
            f"decisions.r0_days must be in order, from {earliest} to about {latest}. Correct them, or delete them."
        )
    moved = _retimed(draft, first - 1, last)
    text = "Moved to the random walk's knots, the days of R0 that were given become {} to {}.".format(*r0_days(moved))
    return replace(moved, findings=(*moved.findings, *[note(Code.DECISIONS, text)] * (r0_days(moved) != given)))


def later_take_off(draft: Specification, pilot: Mode) -> Specification | None:
    """R0 must not describe a level start, however brief, if the first outbreak then grows far beyond it.

    Its days then move to where that rise has nearly its steepest growth. None if they stand.
    """
    clock = pilot.density.clock
    if not draft.may_move_r0 or clock.has_lead_in:
        return None
    days = int(clock.end - clock.start) + 1
    rates, infected = pilot.linear.outputs["rt"][:days], pilot.linear.outputs["infected"][:days]
    closes = int(clock.closes - clock.start)
    if not (risen := infected[closes:] > _RISE * infected[: closes + 1].max()).any():
        return None
    generation_days = pilot.linear.outputs["generation"][0]
    top = min(closes + int(risen.argmax()) + round(generation_days), days - 1)
    steepest = closes + int(rates[closes : top + 1].argmax())
    gain = rates[steepest] - rates[closes]
    if rates[closes] > _SLOWER * rates[steepest]:
        return None
    slopes = pilot.completed().linear.output_jacobians["rt"]
    is_level = rates[closes] < _LEVEL * rates[steepest]
    if not is_level and gain < _PLAINLY * standard_errors(slopes[steepest] - slopes[closes], pilot.root):
        return None
    opens = float(clock.start) + closes + int(np.argmax(rates[closes:] >= rates[closes] + _NEARLY * gain))
    steep_days = np.clip(clock.start + top - opens, generation_days, _MOST_OPENING_GENERATIONS * generation_days)
    return _retimed(draft, opens, opens + max(min(steep_days, clock.end - opens - generation_days), 0))


def shows_take_off(pilot: Mode) -> bool:
    """Whether growth before the days of R0 is far slower than in them. If not, the fit itself refutes their move."""
    clock, rates = pilot.density.clock, pilot.linear.outputs["rt"]
    seeded_at, opens = (int(day - clock.start) for day in (clock.seeded_at, clock.opens))
    return bool(rates[seeded_at : opens + 1].min() < _LEAD_IN * rates[opens])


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

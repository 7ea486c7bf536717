"""Habits of reporting that are not the epidemic. Everything done here is said in a note or a warning."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance.series import Series

MIN_ROWS = 5  # a level, a growth rate and the noise take three

# Early cases are strays if a silence follows and they are few, both in number and beside the whole.
_LEAST_SILENCE_DAYS = 7
_MOST_STRAYS, _MOST_STRAY_SHARE = 100, 0.03

_BUSY = 6.0  # cases a day at which a zero is far more likely a day without a report
_REGULAR = 0.6  # of the gaps between reports; holidays move the rest
_HABIT_WEEKS, _HABIT_CASES = 3, 70  # a weekday that is always zero is a habit, given this much evidence

_LEAST_ROWS_FOR_DUMPS = 10  # in fewer, no row has neighbours enough to tower over


def check_fittable(series: Series) -> None:
    if not series.count.any():
        raise InputError(
            f"Every count in {series.name} is zero, so there is no epidemic to fit. Check --column, "
            "--where and the dates."
        )
    if len(series) < MIN_ROWS:
        raise InputError(
            f"{series.name} has only {len(series)} counts, too few to fit: at least {MIN_ROWS} are needed. Give "
            "a longer series."
        )


def trimmed(series: Series, generation_days: float) -> Series:
    """From the first case that a long silence does not follow: stray early cases began no chain."""
    cases = np.flatnonzero(series.count)
    before = np.cumsum(series.count[cases])[:-1]
    silence = series.start[cases[1:]] - series.end[cases[:-1]] - 1
    few = before <= min(_MOST_STRAY_SHARE * series.count.sum(), _MOST_STRAYS)
    stray = np.flatnonzero(few & (silence >= max(_LEAST_SILENCE_DAYS, generation_days)))
    first = min(cases[stray[-1] + 1 if len(stray) else 0], len(series) - MIN_ROWS)
    if first == 0:
        return series
    skipped = series.count[:first].sum()
    why = f"{skipped:.0f} stray earlier case(s)" if skipped else f"{first} leading zero(s)"
    return series.select(slice(first, None)).noted(
        note(Code.START_TRIMMED, f"The fit starts on {series.label(series.start[first])}, after {why}.")
    )


def regrouped(series: Series) -> Series:
    """Daily rows that are zero but for a report every few days, as rows of those days."""
    reports = np.flatnonzero(series.count)
    gaps = np.diff(series.end[reports])
    if len(reports) < MIN_ROWS or (series.days > 1).any() or np.median(series.count[reports]) < _BUSY:
        return series
    usual = int(np.median(gaps))
    if gaps.min() < 2 or np.mean(gaps % usual == 0) < _REGULAR:
        return series
    end = series.end[reports]
    start = np.append(end[0] - usual, end[:-1]) + 1
    text = f"Counts come every {usual} days with zeros between, so each covers the days since the last."
    return replace(series, start=start, end=end, count=series.count[reports]).noted(note(Code.BATCHED_REPORTS, text))


def _local_rate(series: Series) -> Float[np.ndarray, " rows"]:
    """Cases a day in the week before each row and in the week after, whichever is less."""
    total, rows = np.append(0, np.cumsum(series.count)), np.arange(len(series))
    back = np.searchsorted(series.end, series.start - 7)
    ahead = np.searchsorted(series.start, series.end + 7, "right")
    before = (total[rows] - total[back]) / np.maximum(series.start - series.start[back], 1)
    after = (total[ahead] - total[rows + 1]) / np.maximum(series.end[ahead - 1] - series.end, 1)
    return np.where(total[-1] == total[rows], before, np.minimum(before, after))


def unbatched(series: Series, *, keep_end: bool = False) -> Series:
    """Merge days without a report into the report that follows, which holds their cases.

    Those at the end have none yet, and are dropped, unless `keep_end` says that their completeness is known.
    """
    zero = (series.count == 0) & (series.days == 1)
    if not zero.any() or np.median(series.days) > 1:
        return series
    silent = zero & (_local_rate(series) >= _BUSY)
    weekday = series.start % 7
    for day in range(7):  # at low counts only the weekly habit gives it away
        on_day = (weekday == day) & (series.days == 1)
        if on_day.sum() >= _HABIT_WEEKS and zero[on_day].all() and series.count.sum() > _HABIT_CASES:
            silent |= on_day
    positive = np.flatnonzero(series.count)
    following = np.append(positive, len(series))[np.searchsorted(positive, np.arange(len(series)))]
    start, kept = series.start.copy(), np.ones(len(series), bool)
    for row in np.flatnonzero(silent)[::-1]:
        report = following[row]
        if report == len(series):  # still to be reported
            kept[row] = keep_end or len(series) - positive[-1] > 7 or not silent[row:].all()
        elif report - row <= 6 and series.end[row] + 1 == start[report]:
            start[report], kept[row] = series.start[row], False
    if kept.all() or kept.sum() < MIN_ROWS:
        return series
    merged = note(
        Code.BATCHED_REPORTS,
        f"Batched reporting: {(~kept).sum()} day(s) with a zero amid many cases, as at weekends, were merged "
        "into the next report.",
    )
    return replace(series, start=start).select(kept).noted(merged)


def dumps(series: Series) -> Bool[np.ndarray, " rows"]:
    """Rows that tower over all their neighbours, as when old cases are added at once."""
    rate, daily = series.count / series.days, np.median(series.days) < 3
    reach = 7 if daily else 2  # rows on either side: a whole week, so that each weekday is among them
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rate, reach), 2 * reach + 1)
    highest = np.delete(around, reach, 1).max(1) * series.days
    # Three times the highest neighbour, and six Poisson sd and ten cases more, so that small counts are spared.
    found = series.count > 3 * highest + 6 * np.sqrt(highest) + 10
    if daily:
        # The first report of an outbreak often holds all cases so far. In a rising series, less gives it away.
        second = rate[1:3].max() * series.days[0]
        found[0] |= series.count[0] > 2 * second + 3 * np.sqrt(second) + 5 and rate.max() > 2 * rate[0]
    else:  # from one week to the next a real epidemic can change this much
        found[[0, -1]] = False
    return found & (highest > 0) & (len(series) >= _LEAST_ROWS_FOR_DUMPS)


def set_aside_warning(series: Series, used: Bool[np.ndarray, " rows"]) -> Finding:
    rows = [f"{series.count[row]:,.0f} on {series.label(series.end[row])}" for row in np.flatnonzero(~used)]
    return warning(
        Code.ROWS_SET_ASIDE,
        f"Left out of {series.name} as likely backlogs, dumps or corrections: {listing(rows, 3)}. "
        "--no-screen keeps them.",
    )

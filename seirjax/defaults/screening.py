"""Habits of reporting that are not the epidemic. Everything done here is said in a note or a warning."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from seirjax.defaults.silences import unseen_growth
from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.observe.observation import ROWS_FOR_A_CURVE
from seirjax.surveillance.series import Series

MIN_ROWS = ROWS_FOR_A_CURVE

_BUSY = 6.0  # cases a day at which a zero is far more likely a day without a report
_REGULAR = 0.6  # of the gaps between reports; holidays move the rest
_HABIT_WEEKS, _HABIT_CASES = 3, 70  # a weekday that is always zero is a habit, given this much evidence

_LEAST_ROWS_FOR_DUMPS = 10  # in fewer, no row has neighbours enough to tower over
# A dump is so many times its highest neighbour, and then so many Poisson sd and cases more, which spares small counts.
_DUMP = (3, 6, 10)
_OPENING_DUMP = (2, 3, 5)  # a first report often holds all cases so far, and in a rising series less gives it away
_RISEN = 2  # times the first row
_COARSE_DAYS, _COARSE_NEIGHBOURS = 3, 2  # on either side of such rows; daily ones have a week, for every weekday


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


def trimmed(series: Series, take_off: int | None = None) -> Series:
    """From the first case, or from the day of the take-off if one is given."""
    first = int(np.flatnonzero(series.count)[0] if take_off is None else np.searchsorted(series.end, take_off))
    first = min(first, len(series) - MIN_ROWS)
    if first == 0:
        return series
    why = f"{first} leading zero(s)"
    if skipped := series.count[:first].sum():
        why = f"{skipped:,.0f} case(s) before the take-off, which only smooth transmission could explain"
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


def _far_above(count: Float[np.ndarray, "*rows"], times: float, sds: float, cases: float) -> Float[np.ndarray, "*rows"]:
    return times * count + sds * np.sqrt(count) + cases


def dumps(series: Series) -> Bool[np.ndarray, " rows"]:
    """Rows that tower over all their neighbours, as when old cases are added at once."""
    rate, daily = series.count / series.days, np.median(series.days) < _COARSE_DAYS
    reach = 7 if daily else _COARSE_NEIGHBOURS
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rate, reach), 2 * reach + 1)
    highest = np.delete(around, reach, 1).max(1) * series.days
    found = series.count > _far_above(highest, *_DUMP)
    if daily:
        second = rate[1:3].max() * series.days[0]
        found[0] |= series.count[0] > _far_above(second, *_OPENING_DUMP) and rate.max() > _RISEN * rate[0]
    else:  # from one week to the next a real epidemic can change this much
        found[[0, -1]] = False
    return found & (highest > 0) & (len(series) >= _LEAST_ROWS_FOR_DUMPS)


def _starts_with_chosen_row(series: Series) -> bool:
    """A fit that starts at a lone first case starts there because of it. Believed, that row would flatten the rise."""
    return bool(series.count[0] == 1) and any(finding.code == Code.START_TRIMMED for finding in series.findings)


def usable(series: Series) -> Bool[np.ndarray, " rows"]:
    found = ~(dumps(series) | unseen_growth(series))
    found[0] &= not _starts_with_chosen_row(series)
    return found


def about_unused(series: Series, used: Bool[np.ndarray, " rows"], *, as_given: bool) -> Iterator[Finding]:
    used = used | ((np.arange(len(used)) == 0) & _starts_with_chosen_row(series))
    unseen = ~used & unseen_growth(series)
    if unseen.any():
        resumed = listing(series.label(series.start[1:][unseen[:-1] & ~unseen[1:]]).astype(str).tolist(), 3)
        yield note(
            Code.UNSEEN_GROWTH,
            f"After a run of zeros, {series.name} resumes abruptly on {resumed}, so the cases that led there were "
            f"missed, and {unseen.sum()} zero(s) were left out. --no-screen keeps them.",
        )
    if rows := [
        f"{series.count[row]:,.0f} on {series.label(series.end[row])}" for row in np.flatnonzero(~used & ~unseen)
    ]:
        why = "as the study's [decisions] say" if as_given else "as likely backlogs, dumps or corrections"
        yield warning(
            Code.ROWS_SET_ASIDE, f"Left out of {series.name} {why}: {listing(rows, 3)}. --no-screen keeps them."
        )

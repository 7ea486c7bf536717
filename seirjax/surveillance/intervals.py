"""From one value a date to counts over intervals: the spacing of the rows, and corrections."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import limits, periods, rhythms
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.dates import MARKS_START
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series, label
from seirjax.surveillance.times import Times, first_of_month, month_of

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# What is called a total is refused if its falls are both frequent and large. Among few, one correction weighs more.
_FREQUENT_FALLS, _LARGE_FALLS, _LARGE_FALLS_IF_FEW, _FEW_STEPS = 0.15, 0.25, 0.5, 12
_STRAY_DATES, _STRAY_DAYS, _STRAY_SPANS = 2, 3000, 3  # so few, eight years and so many spans from the rest, are slips
_UNEVEN_MONTHS = 3  # days by which a month differs from the mean, at most


def check_span(times: Times, lines: Int[np.ndarray, " rows"]) -> None:
    """Name a mistyped year before anything is allocated for the days up to it."""
    days = np.unique(times.start)
    gaps = np.diff(days)
    if not len(gaps):
        return
    widest = int(gaps.argmax())
    rest = days[-1] - days[0] - gaps[widest]
    stray = min(widest + 1, len(gaps) - widest) <= _STRAY_DATES and gaps[widest] > max(_STRAY_DAYS, _STRAY_SPANS * rest)
    if stray or days[-1] - days[0] > limits.MAX_DAYS:
        far = days[widest] if widest + 1 < len(days) / 2 else days[widest + 1]
        raise LineError(
            lines[times.start == far][0],
            f"{label(far, times.dated)} is {gaps[widest]:,} days from the nearest "
            f"other date, and a series may span {limits.MAX_DAYS:,} days at most. Correct it if it is mistyped, "
            "or use --from and --to.",
        )


def from_line_list(
    times: Times, weights: Float[np.ndarray, " rows"], name: str, findings: list[Finding], until: int | None = None
) -> Series:
    """With `until`, the rows run on to that day: cases there may be, but none has been reported yet."""
    width = 1 if times.end is None else int(times.end[0] - times.start[0] + 1)
    if width > periods.FORTNIGHT.days or ((times.start - times.start[0]) % width).any():
        raise InputError(
            "a line list needs a day or a week for each case, not a month or longer. Count the cases in each first."
        )
    count = np.bincount((times.start - times.start.min()) // width, np.nan_to_num(weights))
    if until is not None:
        count = np.pad(count, (0, max(0, (until + 1 - times.start.min()) // width - len(count))))
    start = times.start.min() + width * np.arange(len(count))
    findings.append(note(Code.ABSENT_DAYS, "Days on which no case is listed count as zero."))
    return Series(start, start + width - 1, count, times.dated, name=name)


def from_prevalence(
    times: Times, values: Float[np.ndarray, " rows"], lines: Int[np.ndarray, " rows"], name: str
) -> Series:
    if (values < 0).any():
        raise LineError(
            lines[(values < 0).argmax()], "a number of people cannot be negative. Correct it, or leave it blank."
        )
    days = times.start if times.end is None else times.end
    return Series(days, days, values, times.dated, prevalence=True, name=name).select(~np.isnan(values))


def from_cumulative(times: Times, values: Float[np.ndarray, " rows"], name: str, findings: list[Finding]) -> Series:
    known = ~np.isnan(values)
    days, totals = (times.start if times.end is None else times.end)[known], values[known]
    if len(days) < 2:
        raise InputError("a cumulative series needs at least two totals, as the first is only the baseline.")
    steps = np.diff(totals)
    fallen, risen = -steps[steps < 0].sum(), steps[steps > 0].sum()
    large = _LARGE_FALLS_IF_FEW if len(steps) < _FEW_STEPS else _LARGE_FALLS
    if (steps < 0).mean() > _FREQUENT_FALLS and fallen > large * risen:
        raise ChoiceError(
            f"the column {name} falls {(steps < 0).sum()} times, so it looks like new counts, not cumulative "
            "ones. Give --kind new.",
            kind="new",
        )
    findings.append(
        note(
            Code.TOTALS_DIFFERENCED,
            f"Took differences of the totals; the first, {totals[0]:,.0f} on {label(days[0], times.dated)}, is "
            "only the baseline.",
        )
    )
    as_given = Series(days, days, totals, times.dated, prevalence=True, name=name)
    return Series(days[:-1] + 1, days[1:], steps, times.dated, name=name, earlier=float(totals[0]), totals=as_given)


def from_new(
    times: Times,
    values: Float[np.ndarray, " rows"],
    name: str,
    time_name: str,
    options: ReadingOptions,
    findings: list[Finding],
) -> Series:
    start, end = (times.start, times.end) if times.end is not None else spans(times, time_name, options, findings)
    if times.end is None and options.period is None and not options.absent_zero and (start == end).all():
        start = rhythms.starts_after_gaps(end, values, findings)
    if (overlap := start[1:] <= end[:-1]).any():
        raise InputError(
            f"the intervals overlap at {label(start[1:][overlap][0], times.dated)}. Correct the dates or --period."
        )
    holes = np.flatnonzero(start[1:] > end[:-1] + 1)
    absent = int((start[1:] - end[:-1] - 1).sum())
    if absent and options.absent_zero:
        width = int(np.median(end - start + 1))
        added = [
            (day, min(day + width, start[i + 1]) - 1) for i in holes for day in range(end[i] + 1, start[i + 1], width)
        ]
        start, end = np.append(start, [a for a, _ in added]), np.append(end, [b for _, b in added])
        order = np.argsort(start)
        start, end, values = start[order], end[order], np.append(values, np.zeros(len(added)))[order]
        findings.append(note(Code.ABSENT_DAYS, f"Counted {absent:,} absent days as zero."))
    elif absent:
        findings.append(
            note(Code.ABSENT_DAYS, f"{absent:,} absent days are missing, not zero; --absent-zero counts them as zero.")
        )
    if blank := int(np.isnan(values).sum()):
        findings.append(note(Code.MISSING_COUNTS, f"{blank:,} row(s) with no count are missing, not zero."))
    return Series(start, end, values, times.dated, name=name).select(~np.isnan(values))


def spans(
    times: Times, time_name: str, options: ReadingOptions, findings: list[Finding]
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """The first and last day of each row, where the file gives one date for it."""
    days, gaps, covered = times.start, np.diff(times.start), periods.given(options.period)
    if times.dated and (months := covered.months if covered else 0 if options.period else _months_apart(days)):
        return _calendar_spans(days, months, options.date_marks, findings)
    step = covered.days if covered else int(np.gcd.reduce(gaps)) if len(gaps) else 1
    regular = not len(gaps) or np.mean(gaps == step) >= 0.5 or options.absent_zero or step == 7
    is_even = covered or (options.period is None and regular)
    if step == 1 and is_even:
        return days, days
    says_start = re.search(MARKS_START, simplified(time_name))
    marks = options.date_marks or ("start" if says_start else "end")
    which = f"the date marks its {'first' if marks == 'start' else 'last'} day (--date-marks start|end sets this)"
    if is_even:
        text = f"Counts are weekly; {which}." if step == 7 else f"Each count covers {step:.4g} days; {which}."
        findings.append(note(Code.PERIOD_INFERRED, text))
        # Where the period is no whole number of days, the rows themselves show which are the longer.
        apart = np.append(gaps, step) if marks == "start" else np.append(step, gaps)
        width = np.round(np.where(step % 1 and np.abs(apart - step) < _UNEVEN_MONTHS, apart, step)).astype(np.int64)
        return (days, days + width - 1) if marks == "start" else (days - width + 1, days)
    typical = int(np.median(gaps)) if len(gaps) else 1
    findings.append(
        note(
            Code.PERIOD_INFERRED,
            f"Dates are irregular, so each count covers the days between two reports; {which}, and the one at the edge "
            f"covers {typical} days. If each covers one day, give --period day.",
        )
    )
    if marks == "start":
        return days, np.append(days[1:] - 1, days[-1] + typical - 1)
    return np.append(days[0] - typical + 1, days[:-1] + 1), days


def are_long(times: Times, options: ReadingOptions) -> bool:
    """Whether each row covers over a week, so that uneven steps between rows are no sign of absent ones."""
    if times.end is not None:
        return bool((times.end - times.start).min() >= periods.WEEK.days)
    covered = periods.given(options.period)
    return covered.days > periods.WEEK.days if covered else times.dated and _months_apart(times.start) > 0


def _months_apart(days: Int[np.ndarray, " rows"]) -> int:
    """1, 3, 6 or 12 if the rows keep one place in such a part of the calendar; else 0."""
    months = month_of(days)
    steps, is_aligned = np.diff(months), np.ptp(days - first_of_month(months)) == 0 or _are_month_ends(days)
    if not len(steps) or not is_aligned or (np.diff(days) == 28).all():
        return 0
    step = int(np.gcd.reduce(steps))
    return step if step in (1, 3, 6, 12) and np.median(steps) == step else 0


def _are_month_ends(days: Int[np.ndarray, " rows"]) -> bool:
    return bool((month_of(days + 1) > month_of(days)).all())


def _calendar_spans(
    days: Int[np.ndarray, " rows"], months: int, marks: str | None, findings: list[Finding]
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """A year or a quarter may start in any month, as fiscal ones do, if its date is its first day or its last."""
    month = month_of(days)
    marks = marks or ("end" if _are_month_ends(days) else "start" if (first_of_month(month) == days).all() else None)
    first = month - {"start": 0, "end": months - 1, None: month % months}[marks]
    text = "Counts are monthly: each covers the calendar month of its date."
    if months > 1:
        where = f"{marks} with the month of" if marks else "hold"
        text = f"Each count covers the {months} months that {where} its date; --date-marks start|end sets this."
    findings.append(note(Code.PERIOD_INFERRED, text))
    return first_of_month(first), first_of_month(first + months) - 1


def corrected(series: Series, findings: list[Finding]) -> Series:
    """Merge each negative count into the intervals before it, so that the total is kept."""
    if not (series.count < 0).any():
        return series
    if series.count.sum() < 0:
        raise InputError(
            f"the counts in {series.name} sum to less than zero, so they are not counts of people. Choose "
            "another --column."
        )
    rows: list[list[float]] = []
    for start, end, count in zip(series.start, series.end, series.count, strict=True):
        rows.append([start, end, count])
        at = len(rows) - 1
        # A correction with nothing before it to absorb it waits for what follows.
        while at > 0 and (rows[at][2] < 0 or rows[0][2] < 0):
            if rows[at - 1][1] + 1 == rows[at][0]:
                rows[at - 1 : at + 1] = [[rows[at - 1][0], rows[at][1], rows[at - 1][2] + rows[at][2]]]
            else:  # unobserved days lie between, and must stay unobserved
                rows[at - 1][2], rows[at][2] = rows[at - 1][2] + rows[at][2], 0
            at -= 1
    falls = [f"{series.label(series.end[i])} ({series.count[i]:,.0f})" for i in np.flatnonzero(series.count < 0)]
    findings.append(
        note(
            Code.CORRECTIONS_MERGED,
            f"Merged {len(falls)} negative correction(s) into the preceding interval(s), keeping the total: "
            f"{listing(falls, 4)}.",
        )
    )
    start, end, count = np.array(rows).T
    return replace(series, start=start.astype(np.int64), end=end.astype(np.int64), count=count)

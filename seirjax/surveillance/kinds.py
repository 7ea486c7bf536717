"""Whether a column holds new counts, running totals, rolling sums or the people in some state."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import prevalence_signs, subjects
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series

if TYPE_CHECKING:
    from jaxtyping import Float, Int

AS_PREVALENCE = "as prevalence (people in that state on the day)"

_NEW = r"\b(new|nuovi|daily|incidence|neue?|nuevos|novos|nouveaux|nieuwe)|新增|新規|новые"
_RUNNING = r"\b(a?cum|kumul)|to date|累计|累計"
_STATE = rf"prevalen|in bed|occup|\bcurrent(?! (day|week|month|year))|census|belegt|入院中|在院|{subjects.ACTIVE}"
_MAYBE_IN_CARE = (
    r"hospitali[sz](ed|es|ad)|\bin (hospital|care|icu)|inpatient|\b(icu|uci|uti)$|beds|ospedalizzati|ricoverati|"
    r"^terapia|^totale positivi"
)
_ADMITTED = rf"{_NEW}|admi|\binc\b|ingres|aufnahm|opname|internac|hospitali[sz]ations"
_MOSTLY = 0.7  # of those who have entered are still there on the first row, if the column counts them
_LEAST_WAVE, _ROWS_AFTER_A_WAVE = 10, 3
_LONG = 20  # so many new counts hardly ever rise without a fall
_MOST_CORRECTIONS = 0.05  # of a total's steps
_SLOW_GROWTH = 0.02  # a row: the noise of new counts would outweigh it, and make them fall
_UNEVEN, _ROUNDING = 0.3, 1.5  # the share of bends that change direction, and the size that rounding gives them
_POISSON_MEDIAN = 0.4  # well under 0.67, the median size of a standard normal
_RARE_FALLS, _SMALL_FALLS = 0.12, 0.2  # of the steps, and of the rises' sum: with no more, values may be totals
_FEW_ROWS = 5  # new counts often rise for so long
_STILL_GROWING = 1.5  # over the last quarter of the rows


class Column(NamedTuple):
    """On the dates that have a value."""

    name: str
    days: Int[np.ndarray, " dates"]
    values: Float[np.ndarray, " dates"]
    beside: Mapping[str, Float[np.ndarray, " dates"]]  # the other columns of numbers


def says_new(name: str) -> bool:
    return bool(re.search(_NEW, words := simplified(name))) and not re.search(f"cum|{_STATE}", words)


def says_state(name: str) -> bool:
    return bool(re.search(f"{_STATE}|{_MAYBE_IN_CARE}", simplified(name))) and not says_new(name)


def rises(values: Float[np.ndarray, " rows"]) -> bool:
    """A total is corrected now and then, but never loses half of itself and stays down: an earlier wave has passed."""
    steps, peak = np.diff(values), np.maximum.accumulate(values)
    return bool(
        (steps > 0).any()
        and ((values < peak / 2) & (peak >= _LEAST_WAVE)).sum() < _ROWS_AFTER_A_WAVE
        and (steps < 0).sum() <= _RARE_FALLS * len(steps)
        and -steps[steps < 0].sum() <= _SMALL_FALLS * steps[steps > 0].sum()
    )


def is_stock(column: Column, balance: prevalence_signs.StockBalance | None) -> bool:
    """By the columns beside it. While it only rises, those who have left balance just as well as those who remain."""
    words = simplified(column.name)
    if balance is None or re.search(f"{_RUNNING}|{subjects.DEATHS}|{subjects.RECOVERED}", words):
        return False
    if balance.left is None:
        return not rises(column.values) and not rises(column.values[::-1])
    entered = column.values + balance.left
    remaining = (column.values / entered.clip(1))[entered >= min(_LEAST_WAVE, entered.max())]
    return not rises(column.values) or bool(remaining[0] > _MOSTLY and remaining[-1] < remaining[0])


def kind_of(column: Column, findings: list[Finding]) -> str:
    """New, cumulative or prevalence, from the column's name and shape."""
    name, words = column.name, simplified(column.name)
    values, gaps = np.trim_zeros(column.values, "f"), np.diff(column.days)
    steps, rising = np.diff(values), rises(values)
    noise = "counts" if rising else prevalence_signs.noise_of(values)
    if re.search(_NEW, words) and "cum" not in words and not re.search(rf"^daily .*({_STATE})", words):
        return "new"
    if re.search(_RUNNING, words) or (rising and re.search(r"total|gesamt", words) and not re.search(_STATE, words)):
        findings.append(note(Code.KIND_INFERRED, f"Read {name} as cumulative, as its name says; --kind sets this."))
        return "cumulative"
    if re.search(_STATE, words):
        findings.append(note(Code.KIND_INFERRED, f"Read {name} {AS_PREVALENCE}, as its name says; --kind sets this."))
        return "prevalence"
    if re.search(_MAYBE_IN_CARE, words):
        # People stay in a bed for days, so their number moves on as it has been moving. New counts zigzag.
        smooth = noise != "counts" or len(steps) < 2 or steps[1:] @ steps[:-1] >= 0
        raise ChoiceError(
            f"the column {name} may count people now in that state, not new ones. "
            "Give --kind prevalence or --kind new.",
            kind="cumulative" if rising and len(values) >= _LONG else "prevalence" if smooth else "new",
        )
    if rising and len(values) >= _LONG and _could_only_be_totals(values):
        findings.append(note(Code.KIND_INFERRED, f"Read {name} as cumulative, as it never falls; --kind sets this."))
        return "cumulative"
    if rising and len(values) >= (_LONG if len(np.unique(gaps)) < 3 else _LONG // 2):
        raise ChoiceError(
            f"the column {name} (almost) never falls, so it may be cumulative. Give --kind cumulative or --kind new; "
            "or --kind prevalence if it counts those in some state.",
            kind="cumulative" if _is_too_smooth_for_counts(values) else "new",
        )
    is_of_events = bool(re.search(f"{subjects.CASES}|{subjects.DEATHS}|admi", words))
    if noise == "stock" and not is_of_events:
        text = f"{name} is read {AS_PREVALENCE}, since it varies less from row to row than new counts can."
        findings.append(warning(Code.READING_GUESSED, f"{text} This is a guess; --kind new says otherwise."))
        return "prevalence"
    if noise == "stock" or (noise == "none" and not is_of_events):
        text = f"{name} is read as new counts, though it varies less from row to row than those can. This is a guess"
        remedy = "give --kind prevalence if it counts those in some state, or --kind new to confirm it"
        findings.append(warning(Code.READING_GUESSED, f"{text}: {remedy}."))
    doubt = ", though they hardly ever fall" if rising and len(values) > _FEW_ROWS else ""
    findings.append(note(Code.KIND_INFERRED, f"Read the values as new counts{doubt}; --kind sets this."))
    return "new"


def about_lag(column: Column, kind: str) -> list[Finding]:
    """For counts whose header does not say what they are."""
    counts = np.diff(column.values, prepend=column.values[0]) if kind == "cumulative" else column.values
    if not (found := prevalence_signs.follows(column.days, counts, column.beside)):
        return []
    text = (
        f"{column.name} is read as cases, but it is far smaller than {found[0]} and follows it by about {found[1]:.0f} "
        "days, as deaths or admissions would. This is a guess: say what it counts with --counts."
    )
    return [warning(Code.READING_GUESSED, text)]


def about_words(series: Series, options: ReadingOptions, context: Sequence[str]) -> list[Finding]:
    """That the reading is a guess, if neither the user nor any word around the counts says what they are."""
    words = simplified(" ".join([series.name, *context]))
    if series.subject == "admissions" and not (
        options.subject or options.kind or series.totals or re.search(_ADMITTED, words)
    ):
        text = f"{series.name} is read as new admissions. If it counts those in hospital, give --counts beds."
        return [note(Code.READING_GUESSED, f"A guess: {text}")]
    said = options.subject or options.kind == "linelist" or subjects.is_told(series.name, context)
    if said or any(found.code == Code.READING_GUESSED for found in series.findings):
        return []
    if not series.prevalence:
        others = "" if options.kind or series.totals else ", and --kind prevalence is for people in a state"
        text = f"{series.name} is read as cases. Its header does not say so: --counts says what it counts{others}."
    elif series.entries is None or series.entries.closed:
        return []  # the fit says which compartments it takes them for
    else:
        text = f"{series.name} is read as cases listed as active. If they are in hospital, give --counts beds."
    return [note(Code.READING_GUESSED, f"A guess: {text}")]


def _could_only_be_totals(values: Float[np.ndarray, " rows"]) -> bool:
    """They rise unevenly, so they are no smooth curve; yet for long, or while hardly growing, they do not fall."""
    steps = np.diff(values)
    bends = np.diff(steps)
    uneven = np.mean(bends[1:] * bends[:-1] < 0) > _UNEVEN and np.abs(bends).mean() > _ROUNDING
    slow = np.median(steps / values[1:].clip(1)) < _SLOW_GROWTH
    return bool(uneven and (steps < 0).mean() <= _MOST_CORRECTIONS and (len(values) >= 3 * _LONG or slow))


def _is_too_smooth_for_counts(values: Float[np.ndarray, " rows"]) -> bool:
    """New counts of v have second differences of sd sqrt(6 v) at the least. Growth is taken out by using logs."""
    large = values[values > 0]
    bends = np.abs(np.diff(np.log(large), 2)) * np.sqrt(large[1:-1] / 6)
    return bool(np.median(bends) < _POISSON_MEDIAN or large[-1] / large[len(large) * 3 // 4] < _STILL_GROWING)

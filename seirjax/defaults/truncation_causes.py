"""The ways in which a file's last rows may come to differ from the trend, each with its prior chance.

Each is a curve of factors on the days before the end. Reporting can make one: a lag, a last row cut short, no updates,
a holiday, a backlog. So can the epidemic, by a sudden turn; but then counts bend only as fast as its stages drain.
"""

import itertools
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped
from scipy import special

from seirjax.observe.completeness import LEAST_SHARE, row_means
from seirjax.posterior.decisions import Cause
from seirjax.surveillance.series import Series

Explanation = Cause | Literal["trend", "turn"]
EPIDEMIC: tuple[Explanation, ...] = ("trend", "turn")

# What is left goes to the trend. The data weigh far more than these, except between a lag and a turn in the last days.
_CHANCES: dict[Explanation, float] = {
    "turn": 0.12,
    "lag": 0.1,
    "cut_short": 0.04,
    "not_updated": 0.02,
    "dip": 0.04,
    "backlog": 0.06,
}
_TURNS_AN_OUTBREAK = 0.6  # the chance of a turn anywhere in a file, so that one is likelier in the tail of a brief one
_STALE_DAYS = 14  # the mean time for which a file goes on gaining rows that are not updated
_LIKELY_LAG = 0.3  # where rows are dated by onset or specimen
# Days that are summed into weeks seldom end with a whole one, and a backlog on any of seven days falls in the last row.
_WEEKLY_CHANCES: dict[Explanation, float] = {"cut_short": 0.12, "backlog": 0.15}

_LAG_MEANS = (0.7, 1, 1.5, 2, 3, 4, 5.5, 7.5, 10)  # days
_LAG_SHAPES = (1, 2.5, 6)  # of a gamma: from most cases at once to nearly all at the mean
_EXTRACTED_AFTER = (0.5, 1.5)  # days from the middle of the last day to the making of the file
_CUT_SHARES = (0.02, 0.1, 0.25, 0.45, 0.7)
_LOW_ROW = 0.5  # of the row before: a higher last row would not pass for much of a lag
_DIP_SHARES, _DIP_DAYS, _DIP_AGES = (0.35, 0.6), (1, 2, 4), (0, 1, 2, 3, 5, 7)
_BACKLOG_FACTORS = (1.25, 1.5, 2, 3, 5, 8)
_NEGLIGIBLE = 0.15  # a log factor: a curve that stays within it is the trend by another name


class TruncationCandidates(NamedTuple):
    log_shares: Float[np.ndarray, "endings rows"]  # reporting's factors
    log_turns: Float[np.ndarray, "endings rows"]  # the epidemic's own
    causes: Shaped[np.ndarray, " endings"]
    log_probabilities: Float[np.ndarray, " endings"]

    def select(self, chosen: Shaped[np.ndarray, " chosen"]) -> "TruncationCandidates":
        return TruncationCandidates(*(part[chosen] for part in self))


def is_coarse(tail: Series) -> bool:
    return bool(np.median(tail.days) >= 7)


def _usual_chances(tail: Series) -> dict[Explanation, float]:
    return _CHANCES | (_WEEKLY_CHANCES if is_coarse(tail) else {})


def usual_chance_of_reporting(tail: Series, causes: Collection[Cause]) -> float:
    return sum(_usual_chances(tail)[cause] for cause in causes)


def truncations(
    series: Series, tail: Series, turns: Float[np.ndarray, "turns ages"], *, lag_likely: bool
) -> TruncationCandidates:
    """For the last rows of a series. `turns` are the factors, by age, that sudden turns of the epidemic would give."""
    ages = np.arange(tail.end[-1] - tail.start[0] + 1)
    by_cause: dict[Explanation, Float[np.ndarray, "curves rows"]] = {
        "turn": row_means(tail, turns),
        "lag": row_means(tail, _lags(ages)),
        "cut_short": _last_row(len(tail), _CUT_SHARES),
        "not_updated": row_means(tail, _not_updated(tail, ages)),
        "dip": row_means(tail, _dips(ages)),
        "backlog": _last_row(len(tail), _BACKLOG_FACTORS),
    }
    probabilities = _usual_chances(tail)
    probabilities["lag"] = _LIKELY_LAG if lag_likely else probabilities["lag"]
    probabilities["turn"] = max(
        probabilities["turn"], _TURNS_AN_OUTBREAK * len(ages) / (tail.end[-1] - series.start[0] + 1)
    )
    probabilities["not_updated"] *= np.exp((tail.end[-1] - series.end[-1]) / _STALE_DAYS)
    rows, causes, shares = [np.zeros(len(tail))], ["trend"], []
    for cause, factors in by_cause.items():
        logs = np.log(np.maximum(factors, LEAST_SHARE))
        for curve in logs[np.abs(logs).max(1) > _NEGLIGIBLE]:
            rows.append(curve)
            causes.append(cause)
            shares.append(probabilities[cause] / len(logs))
    is_turn = (np.array(causes) == "turn")[:, None]
    log_shares, log_turns = np.where(is_turn, 0, rows), np.where(is_turn, rows, 0)
    single = TruncationCandidates(
        log_shares, log_turns, np.array(causes), np.log(np.maximum([1 - sum(shares), *shares], np.finfo(float).tiny))
    )
    return _with_turns_cut_short(single) if tail.count[-1] < _LOW_ROW * tail.count[-2:][0] else single


def _with_turns_cut_short(single: TruncationCandidates) -> TruncationCandidates:
    """Else a lag alone could explain both a slowing and a low last row, and that one row would inflate the others."""
    turns, cuts = (np.flatnonzero(single.causes == cause) for cause in ("turn", "cut_short"))
    turn, cut = np.repeat(turns, len(cuts)), np.tile(cuts, len(turns))
    both = single.select(cut)._replace(
        log_turns=single.log_turns[turn],
        log_probabilities=single.log_probabilities[turn] + single.log_probabilities[cut],
    )
    return TruncationCandidates(*map(np.concatenate, zip(single, both, strict=True)))


def _lags(ages: Shaped[np.ndarray, " ages"]) -> Float[np.ndarray, "curves ages"]:
    mean, shape, extracted = np.array(list(itertools.product(_LAG_MEANS, _LAG_SHAPES, _EXTRACTED_AFTER))).T[..., None]
    return special.gammainc(shape, (ages + extracted) * shape / mean)


def _dips(ages: Shaped[np.ndarray, " ages"]) -> Float[np.ndarray, "curves ages"]:
    share, days, age = np.array(list(itertools.product(_DIP_SHARES, _DIP_DAYS, _DIP_AGES))).T[..., None]
    return np.where((ages >= age) & (ages < age + days), share, 1)


def _last_row(rows: int, factors: tuple[float, ...]) -> Float[np.ndarray, "curves rows"]:
    return np.column_stack([np.ones((len(factors), rows - 1)), factors])


def _not_updated(tail: Series, ages: Shaped[np.ndarray, " ages"]) -> Float[np.ndarray, "curves ages"]:
    """If the series closes with zeros, nothing since some day of the last row that has a case."""
    with_cases = np.flatnonzero(tail.count)
    if tail.count[-1] or not len(with_cases):
        return np.ones((1, len(ages)))
    last_updated = tail.end[-1] - np.arange(tail.start[with_cases[-1]], tail.end[with_cases[-1]] + 1)
    # As many files stop after a whole row as within one.
    last_updated = np.pad(last_updated, (0, max(len(last_updated) - 2, 0)), "edge")
    return (ages >= last_updated[:, None]) * 1.0

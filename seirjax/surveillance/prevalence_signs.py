"""Signs in the numbers that a column holds the people in some state, whatever its name.

Such a stock changes by those who enter less those who leave, which the columns beside it may show. And since most of
its people were there the day before, it varies less from row to row than any counts of new events can.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float, Int

    Values: TypeAlias = Float[np.ndarray, " dates"]

_LEAST_CHANGES = 5  # fewer could balance by chance
_UNEXPLAINED = 0.1  # of all the change: rounding, corrections, and a small outflow that has no column
_RARE_FALLS = 0.05  # of the rises, in a running total
_LEAST_PARTS_OF_ALL = 3  # two columns with a fixed sum may be the positive and the negative among so many tests

_LEAST_ROWS = 14
_GAIN_ERROR, _LEAST_GAIN_SDS = 0.3, 5.0  # a stock gains one for each who enters, and does not lose them the next day

_LEAST_COUNT = 3  # from here on, the square root of a Poisson count has a steady variance
_ORDER, _OF_WHITE_NOISE, _ROWS_FOR_ONE = 4, 70, 3  # fourth differences drop any trend, and are far from independent
_QUIET = 0.4  # of Poisson's variance. A stay of L rows gives about 0.6 / L where entries are Poisson.
_LEAST_Z = 3.0
_ABOVE_ROUNDING = 3  # times the variance that rounding alone would give

_LEAST_LAG, _MOST_LAG, _MOST_SEVERE = 4, 35, 0.25  # days after the cases, and the share of them


class StockBalance(NamedTuple):
    entering: list[str]
    leaving: list[str]
    left: Values | None  # a running total, if the columns give one
    closed: bool  # whether the columns divide up one whole population, as S, I and R do

    def __str__(self) -> str:
        if self.closed:
            return f"its sum with {' and '.join([*self.entering, *self.leaving])} stays the same"
        leaving = f" and falls with {' and '.join(self.leaving)}" if self.leaving else ""
        return f"it rises one for one with {' and '.join(self.entering)}{leaving}"


def _direction(values: Values) -> int:
    """1 for a running total, -1 for what only runs down, and else 0."""
    steps = np.diff(values)
    up, down = steps[steps > 0].sum(), -steps[steps < 0].sum()
    return 1 if up and down <= _RARE_FALLS * up else -1 if down and up <= _RARE_FALLS * down else 0


def balance(values: Values, beside: Mapping[str, Values]) -> StockBalance | None:
    """Columns whose sum, with signs, is the change in these values. The plainest accounts are tried first."""
    change, direction = np.diff(values), {name: _direction(column) for name, column in beside.items()}
    if np.count_nonzero(change) < _LEAST_CHANGES:
        return None
    steps = {name: np.diff(column) for name, column in beside.items()}
    running = {name: direction[name] * steps[name] for name in beside if direction[name]}
    counts = [name for name in beside if not direction[name] and beside[name].min() >= 0]
    # A census is taken at the end of its row or at the start.
    for moves in ({name: beside[name][rows] for name in counts} for rows in (slice(0), slice(1, None), slice(-1))):
        flows = running | {name: column for name, column in moves.items() if len(column)}
        signs = _signs(change, flows)
        entering, leaving = ([name for name in signs if signs[name] == sign] for sign in (1, -1))
        falling = [name for name in signs if direction[name] < 0]  # only the susceptible may be
        if entering and leaving and (not falling or (falling == entering and len(entering) == 1)):
            before = sum(beside[name][0] for name in leaving if direction[name])
            entries = np.sum([flows[name] for name in entering], 0)
            return StockBalance(entering, leaving, before + _left(values, entries), closed=bool(falling))
    signs = _signs(change, steps)
    is_whole = len(signs) >= _LEAST_PARTS_OF_ALL - 1 or any(direction[name] < 0 for name in signs)
    if signs and set(signs.values()) == {-1} and is_whole:
        return StockBalance([], list(signs), None, closed=True)
    return None if _direction(values) else _gaining(values, running | {name: beside[name][1:] for name in counts})


def _left(values: Values, entering: Values) -> Values:
    return np.append(0, entering).cumsum() - (values - values[0])


def _signs(change: Values, terms: Mapping[str, Values]) -> dict[str, int]:
    """Of the terms that add up to the change; none if none do."""
    names: list[str] = []
    for name in terms:  # of columns that repeat each other, the first
        if np.linalg.matrix_rank(np.stack([terms[own] for own in (*names, name)])) > len(names):
            names.append(name)
    if not names or len(change) <= len(names):
        return {}
    matrix = np.stack([terms[name] for name in names], 1)
    signs = np.rint(np.linalg.lstsq(matrix, change)[0])
    is_sum = np.abs(signs).max() == 1 and np.abs(change - matrix @ signs).sum() <= _UNEXPLAINED * np.abs(change).sum()
    return {name: int(sign) for name, sign in zip(names, signs, strict=True) if sign and is_sum}


def _gaining(values: Values, flows: Mapping[str, Values]) -> StockBalance | None:
    """With no column of those who leave, each chance rise in those who enter still shows, and stays."""
    if len(values) < _LEAST_ROWS:
        return None
    for name, flow in flows.items():
        weights, noise = 1 / np.sqrt(np.abs(values[4:]) + 1), np.diff(flow, 2)
        terms, bends = np.stack([noise[1:], noise[:-1]], 1) * weights[:, None], np.diff(values, 3)[1:] * weights
        (now, next_row), squares, rank, _ = np.linalg.lstsq(terms, bends)
        if rank == 2 and max(abs(now - 1), abs(next_row)) < _GAIN_ERROR:
            variance = squares[0] / len(bends) * np.linalg.inv(terms.T @ terms)[0, 0]
            if now > _LEAST_GAIN_SDS * math.sqrt(variance):
                return StockBalance([name], [], _left(values, flow), closed=False)
    return None


def noise_of(values: Values) -> Literal["counts", "stock", "none"]:
    """New counts vary at least as Poisson's law says. A stock varies less, and a model's curve by rounding alone."""
    roots = 2 * np.sqrt(np.where(values >= _LEAST_COUNT, values, np.nan) + 3 / 8)  # of variance 1 (Anscombe 1948)
    squares = np.diff(roots, _ORDER) ** 2 / _OF_WHITE_NOISE
    known = np.isfinite(squares)
    if not known.any():
        return "counts"
    ratio, freedom = squares[known].mean(), known.sum() / _ROWS_FOR_ONE
    spread = 2 / (9 * freedom)  # the cube root of chi-squared is near normal (Wilson and Hilferty 1931)
    if ratio > _QUIET or 1 - spread - np.cbrt(ratio) < _LEAST_Z * math.sqrt(spread):
        return "counts"
    of_rounding = squares[known] * 12 * values[_ORDER // 2 : -_ORDER // 2][known]
    return "stock" if np.median(of_rounding) > _ABOVE_ROUNDING else "none"


def follows(days: Int[np.ndarray, " dates"], counts: Values, beside: Mapping[str, Values]) -> tuple[str, float] | None:
    """A column of far more cases that these follow, as deaths and admissions do; and by how many days."""
    step, best = float(np.median(np.diff(days))) if len(days) > 1 else 1.0, (0.0, "", 0.0)
    for name, column in beside.items():
        others = np.diff(column, prepend=column[0]) if _direction(column) > 0 else column
        if len(counts) < _LEAST_ROWS or not 0 < counts.sum() < _MOST_SEVERE * others.sum():
            continue
        for lag in range(min(round(_MOST_LAG / step), len(counts) // 2) + 1):
            later, earlier = np.sqrt(counts[lag:].clip(0)), np.sqrt(others[: len(others) - lag].clip(0))
            if later.std() and earlier.std():
                best = max(best, (float(np.corrcoef(later, earlier)[0, 1]), name, lag * step))
    correlation, name, lag_days = best
    return (name, lag_days) if correlation**2 > 0.5 and lag_days >= _LEAST_LAG else None

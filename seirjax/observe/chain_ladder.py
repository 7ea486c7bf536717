"""How complete each row is, from when its counts and those of earlier rows became known.

This is the chain ladder, as the Poisson model that it is equivalent to (Renshaw and Verrall 1998). The change to row t
at age a has the mean

    size[t] * by_age[a] * by_weekday[the day of the report].

Recent reports weigh most, so the delay may drift. A change may be negative. The uncertainty is that of the method's
own misses, when it is run from past days on what was known then.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.observe.completeness import LEAST_SHARE
from seirjax.observe.triangle import MOST_PAST_DAYS, Cells, Triangle, half_life

_WEEKDAY_PRIOR_CASES = 10  # each weekday's factor is drawn towards 1 as if by so many reports
_PRIOR_CASES = 1  # that did not change, at each age: one straggler among few cases is then no rule
_SWEEPS = 4
_LEAST_SHARE_TO_SCALE = 0.02  # a row with less in says nothing of its size
_OPEN = 0.01  # a row with less to come has no error of its own worth an axis
_BULK = 0.9  # of the reports; the rest are stragglers
_LEAST_STEPS = 3  # of reports, to tell how rows fill up
_PAST_RUNS = 20
# The log sd of what is still to come: shared by all rows, and each row's own. Past misses outweigh these by and by.
_PRIOR_SHARED, _PRIOR_OWN, _PRIOR_RUNS = 0.3, 0.3, 3
_LEAST_SD = 0.05
_LEAST_RATIO = 0.1  # of what came to what was foreseen, so that one run with no reports does not swamp the rest
_ALIKE_DAYS = 2  # rows about this close miss alike


class Pattern(NamedTuple):
    """For each cell, as a share of its row's size."""

    net: Cells
    gross: Cells  # with falls counted as rises


def _known(triangle: Triangle, now: int) -> Float[np.ndarray, " rows"]:
    return np.maximum(triangle.by_now - np.sum(triangle.changes * (triangle.step > now), 1), 0)


def _pattern(triangle: Triangle, now: int) -> Pattern:
    """From what was known at the step `now`.

    Going back from the last age, the share in before age a is that at a, times C / (C + the changes at a), where C sums
    the rows as they stood before it. Each sweep first corrects C for the weekdays of the sweep before.
    """
    past, known = triangle.step <= now, _known(triangle, now)
    changes = triangle.changes * past
    weights = (triangle.watched & past) * 0.5 ** (np.maximum(now - triangle.step, 0) / half_life(triangle.days))
    before = np.maximum(known[:, None] - np.cumsum(changes[:, ::-1], 1)[:, ::-1], 0)
    seen, seen_gross = weights * changes, weights * np.abs(changes)
    weekday = triangle.step % 7 if triangle.days == 1 else np.zeros_like(triangle.step)
    by_weekday, correction = np.ones(7), np.ones_like(changes)
    for _ in range(_SWEEPS):
        standing = np.sum(weights * before * correction, 0) + _PRIOR_CASES
        kept = standing / np.maximum(standing + seen.sum(0), _PRIOR_CASES)
        share_by_age = np.append(np.cumprod(kept[:0:-1])[::-1], 1)
        by_age = np.diff(share_by_age, prepend=0)
        net = by_age * by_weekday[weekday]
        totals = np.maximum(net.sum(1, keepdims=True), LEAST_SHARE)
        completeness = np.maximum(np.cumsum(net, 1), LEAST_SHARE)
        correction[:, 1:] = by_weekday[weekday[:, 1:]] * share_by_age[:-1] / completeness[:, :-1]
        exposure = weights * (known / np.maximum(np.sum(net * past, 1), _LEAST_SHARE_TO_SCALE))[:, None]
        falls_by_age = (seen_gross - seen).sum(0) / 2 / (np.sum(exposure * by_weekday[weekday], 0) + _PRIOR_CASES)
        gross_by_age = np.maximum(by_age + 2 * falls_by_age, 0)
        gross = gross_by_age * by_weekday[weekday]
        observed, expected = (
            np.bincount(weekday.ravel(), cells.ravel(), 7) for cells in (seen_gross, exposure * gross_by_age)
        )
        by_weekday = (observed + _WEEKDAY_PRIOR_CASES) / (expected + _WEEKDAY_PRIOR_CASES)
    return Pattern(net / totals, gross / totals)


def _has_run_long_enough(triangle: Triangle, net: Cells, now: int) -> bool:
    """When an outbreak is first noticed, its cases are reported in a burst, which looks like a very long delay.

    So the bulk of the reports must span the median delay that they imply.
    """
    seen = triangle.watched & (triangle.step <= now)
    by_steps_ago = np.bincount(now - triangle.step[seen], np.abs(triangle.changes[seen])).cumsum()
    if not len(by_steps_ago) or not by_steps_ago[-1]:
        return False
    span = np.searchsorted(by_steps_ago, _BULK * by_steps_ago[-1]) + 1
    return bool(span >= np.argmax(net.mean(0).cumsum() >= 0.5))


def _past_runs(triangle: Triangle) -> dict[int, Pattern]:
    """By the step from which each is run."""
    oldest = max(-MOST_PAST_DAYS // triangle.days, triangle.step[triangle.watched].min() + _LEAST_STEPS)
    steps = np.unique(np.linspace(oldest, -1, _PAST_RUNS).round().astype(int)).tolist() if oldest < 0 else []
    runs = {now: _pattern(triangle, now) for now in steps}
    return {now: pattern for now, pattern in runs.items() if _has_run_long_enough(triangle, pattern.net, now)}


def _misses(triangle: Triangle, ages: Bool[np.ndarray, " ages"], pasts: dict[int, Pattern]) -> tuple[float, float]:
    """The log sd of what is still to come at those ages: the part that all rows share, and each row's own.

    Each past run is judged on the changes that have come since. Poisson noise is taken out, as the nowcast adds it.
    """
    shared, own = [(_PRIOR_SHARED**2, float(_PRIOR_RUNS))], [(_PRIOR_OWN**2, float(_PRIOR_RUNS))]
    for now, (net, gross) in pasts.items():
        known, share = _known(triangle, now), np.sum(net * (triangle.step <= now), 1)
        has_size = (share > _LEAST_SHARE_TO_SCALE) & (known > 0)
        since = triangle.watched & (triangle.step > now) & has_size[:, None] & ages
        size = known / np.maximum(share, _LEAST_SHARE_TO_SCALE)
        miss = np.sum(since * (triangle.changes - size[:, None] * net), 1)
        scale = size * np.sum(since * gross, 1)
        chance = scale + scale**2 / np.maximum(known, 1)  # the variance of the miss: of what came, and of the size
        if scale.sum() < 1:
            continue
        together = miss.sum() / scale.sum()
        shared.append(_beyond_chance(np.log(max(1 + together, _LEAST_RATIO)) ** 2, chance.sum() / scale.sum() ** 2))
        own.append(
            _beyond_chance(np.sum((miss - together * scale) ** 2) / np.sum(scale**2), chance.sum() / np.sum(scale**2))
        )
    variances = [np.average(values, weights=weights) for values, weights in (np.array(shared).T, np.array(own).T)]
    return float(np.sqrt(max(variances[0], _LEAST_SD**2))), float(np.sqrt(max(variances[1], _LEAST_SD**2)))


def _beyond_chance(square: float, chance: float) -> tuple[float, float]:
    """The excess, and its weight: a run in which chance drowns all else tells little."""
    return square - chance, 1 / (1 + chance / _PRIOR_SHARED**2) ** 2


def shares(
    triangle: Triangle, places: Int[np.ndarray, " rows"], days: Int[np.ndarray, " rows"]
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows axes"]]:
    """The share in of the rows that end on those days, and a root of the covariance of their logs."""
    (net, gross), to_come = _pattern(triangle, 0), triangle.step > 0
    recent, row = places >= 0, np.maximum(places, 0)
    share = np.maximum(1 - recent * np.sum(net * to_come, 1)[row], LEAST_SHARE)
    # Stragglers come by other routes than the bulk, and are less well foreseen, so each has errors of its own.
    by_age, pasts, axes = gross.mean(0), _past_runs(triangle), []
    late = by_age.cumsum() - by_age >= _BULK * by_age.sum()
    for ages in (~late, late):
        open_share = recent * np.sum(gross * to_come * ages, 1)[row]
        shared_sd, own_sd = _misses(triangle, ages, pasts)
        nearness = np.exp(-np.abs(days[:, None] - days[open_share > _OPEN]) / _ALIKE_DAYS)
        own = nearness / np.maximum(np.linalg.norm(nearness, axis=1, keepdims=True), 1)
        axes.append(open_share[:, None] * np.column_stack([np.full(len(days), shared_sd), own_sd * own]))
    return share, np.hstack(axes)


def shows_a_delay(triangle: Triangle) -> bool:
    steps_with_reports = len(np.unique(triangle.step[triangle.watched & (triangle.changes != 0)]))
    return steps_with_reports >= _LEAST_STEPS and _has_run_long_enough(triangle, _pattern(triangle, 0).net, 0)

"""How complete each row is, where revisions go both ways and come as rare large corrections.

The chain ladder would take one such correction for a habit. Here a row's log share is minus the mean of
log(count now / count at that age) over earlier rows, and its sd is the spread of those ratios. One that lies far
out is left out of the mean, and counts in the sd as if it lay at the limit.
"""

import numpy as np
from jaxtyping import Float, Int

from seirjax.observe.triangle import Triangle

_MANY_FALLS = 0.2  # beside the rises that follow a row's first report
_FEW = 1  # case, added to a count so that it has a logarithm
_REMEMBERED_ROWS = 26  # at each age: half a year of weeks
# The next revision may be unlike the last few, so their spread is widened as Student's t would widen it.
_WIDENING_ROWS = 4
_LEAST_NEWEST_SD = 0.03  # a source that revises at all may revise its newest row, however quiet it has been
_KEPT_SDS = 3  # from the median: the limit
_LEAST_ROWS = 3  # fewer are made up with rows that did not change, so that a lone revision is no majority
_LEAST_SD = 0.05  # for that limit, as most rows of a good source are never revised
_SD_BY_MAD = 1.48  # of a normal, over its median absolute deviation
_SHARED = 0.8  # the correlation between the errors of any two rows, as one correction often spans several


def is_erratic(triangle: Triangle, *, of_snapshots: bool) -> bool:
    """If rows fall too, or one was revised by more than all the others together.

    Weekly rows give too few reports for a fall to average out, and their releases too few for any correction to.
    """
    if of_snapshots and triangle.days > 1:
        return True
    falls, rises = -np.minimum(triangle.changes, 0).sum(), np.maximum(triangle.changes[:, 1:], 0).sum()
    revised = np.abs(triangle.changes * triangle.watched)[:, 1:].sum(1) / (np.maximum(triangle.by_now, 0) + _FEW)
    return bool(falls > (0 if triangle.days > 1 else _MANY_FALLS * rises) or 2 * revised.max() > revised.sum())


def _mean_and_sd(ratios: Float[np.ndarray, " rows"]) -> tuple[float, float]:
    padded = np.pad(ratios, (0, max(_LEAST_ROWS - len(ratios), 0)))
    middle = float(np.median(padded))
    limit = _KEPT_SDS * max(_SD_BY_MAD * float(np.median(np.abs(padded - middle))), _LEAST_SD)
    usual = ratios[np.abs(ratios - middle) <= limit]
    mean = float(usual.mean()) if len(usual) else middle
    return mean, float(np.sqrt(np.mean(np.minimum(np.abs(ratios - mean), limit) ** 2)))


def shares(
    triangle: Triangle, places: Int[np.ndarray, " rows"]
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows axes"]]:
    """Each row's share, and a root of the covariance of their logs."""
    later = np.cumsum(triangle.changes[:, ::-1], 1)[:, ::-1] - triangle.changes
    stood = triangle.by_now[:, None] - later
    ratios = np.log((np.maximum(triangle.by_now, 0)[:, None] + _FEW) / (np.maximum(stood, 0) + _FEW))
    seen = triangle.watched & (triangle.step < 0) & (stood > 0)
    log_share, sd = np.zeros(len(places)), np.zeros(len(places))
    for row, age in enumerate(len(triangle.by_now) - 1 - places):
        past = ratios[seen[:, age], age][-_REMEMBERED_ROWS:] if age < seen.shape[1] else ratios[:0, 0]
        if len(past):
            mean, spread = _mean_and_sd(past)
            log_share[row], sd[row] = -mean, spread * np.sqrt(1 + _WIDENING_ROWS / len(past))
    sd[-1] = max(sd[-1], _LEAST_NEWEST_SD)
    own = np.sqrt(1 - _SHARED) * np.diag(sd)[:, sd > 0]
    return np.exp(log_share), np.column_stack([np.sqrt(_SHARED) * sd, own])

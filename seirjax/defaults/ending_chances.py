"""Whether a series' last rows are finished, by Bayesian model averaging (Hoeting et al. 1999).

The model is fitted without those rows, and predicts their log means as a normal, m + A u with u standard. Each of
`observe.endings` adds its own log factors. Its evidence is the likelihood of the rows with u integrated out, by
Laplace's method. Unless reporting is an unlikely cause, the rows' shares are the average over all endings, the
epidemic's own among them, so that where the data cannot tell the two apart the interval covers both.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from seirjax.defaults.endings import EPIDEMIC, LASTING, Cause, Endings, endings, usual_chance_of_reporting
from seirjax.findings import Code, Finding, note, warning
from seirjax.infer.local import Local
from seirjax.observe.completeness import LEAST_SHARE, ROW_ERROR, Completeness
from seirjax.observe.observation import Observation
from seirjax.posterior import growth
from seirjax.surveillance.series import Series

_TAIL_DAYS = 21  # a lag with a mean of a week has all but passed by then
_MOST_TAIL_SHARE, _LEAST_ROWS_BEFORE = 0.4, 3  # the rest must still show a trend and the noise
_MOST_SILENT_DAYS = 14  # of closing zeros that are weighed; more would add nothing

_TURN_FACTORS = (0.25, 0.4, 0.6, 1.6)  # on R: from a strict lockdown to a reopening
_TURN_SPACING = 2  # days
_TURBULENT_SCALE, _TURBULENT_CHANCE = 0.03, 0.25  # a calm past is no promise: the walk may get this much rougher
# Over Christmas, days scatter by a further quarter. Without this, only a lag, whose rows are noisier, would fit them.
_SCATTER, _SCATTER_CHANCE = 0.25, 0.05
_CURVE_ERROR = 0.15  # of an ending's log factors together, which fills the gaps between those that are tried
_LEAST_OVERDISPERSION = 0.002  # the noise of the last rows is itself not known better

_MOST_AXES = 10  # of the prediction: three knots, the level, and six weekday effects
_NEWTON_STEPS, _LONGEST_LOG_STEP, _SETTLED = 20, 2.0, 0.02
# The fit allows for a reporting cause once its chance is this far above the usual, so that rows which say nothing
# either way are left as they are.
_ALLOWED_FOR = 0.02
_WARNED_OF = 0.8  # and warns from this chance
_NAMED_SHARE = 0.15  # a row is named if its log share is at least this far from 0


class _Regime(NamedTuple):
    """How far the last rows may stray from the prediction, whatever the ending."""

    chance: float
    root: Float[np.ndarray, "rows axes"]  # of the covariance of their log means
    overdispersion: float


class _Weighed(NamedTuple):
    log_evidence: Float[np.ndarray, " endings"]
    stretch: Float[np.ndarray, " endings"]  # the posterior mean of the factor on each one's curve
    stretch_variance: Float[np.ndarray, " endings"]


def tail_of(series: Series) -> slice:
    """The rows to weigh: the last three weeks, or where the series closes with zeros, those around their start."""
    with_cases = np.flatnonzero(series.count)
    last_case = series.end[with_cases[-1]] if len(with_cases) else series.end[-1]
    stop = int(np.searchsorted(series.start, last_case + _MOST_SILENT_DAYS, "right"))
    start = int(np.searchsorted(series.end, series.end[stop - 1] - _TAIL_DAYS, "right"))
    return slice(min(max(start, int(np.ceil((1 - _MOST_TAIL_SHARE) * stop)), _LEAST_ROWS_BEFORE), stop), stop)


def judge(
    without_tail: Local, position: int, observation: Observation, used: Bool[np.ndarray, " rows"], *, lag_known: bool
) -> Completeness | None:
    """None if the rows are best taken as they stand. `used` are those that screening kept."""
    series, rows = observation.series, tail_of(observation.series)
    tail = series.select(rows)
    tried = endings(tail, _turns(without_tail, observation, tail), lag_likely=observation.completeness == "likely")
    causes = (*EPIDEMIC, *LASTING) if lag_known else tuple(Cause)
    tried = tried.select(np.isin(tried.causes, causes))
    if rows.stop < len(series):  # weeks of zeros follow, so these rows are long finished unless updates have stopped
        tried = tried.select(np.isin(tried.causes, (*EPIDEMIC, Cause.NOT_UPDATED)))
    predicted = without_tail.values.log_means[position, rows]
    regimes = _regimes(without_tail, position, rows, tail)
    each = [_weighed(tried, tail.count, used[rows], predicted, regime) for regime in regimes]
    weighed = _Weighed(*map(np.concatenate, zip(*each, strict=True)))
    log_priors = np.add.outer(np.log([regime.chance for regime in regimes]), tried.log_chances).ravel()
    found = tried.select(np.tile(np.arange(len(tried.causes)), len(regimes)))
    found = found._replace(log_chances=special.log_softmax(log_priors + weighed.log_evidence))
    by_cause = np.bincount(found.causes, np.exp(found.log_chances) * ~np.isin(found.causes, EPIDEMIC))
    if not by_cause.sum() > usual_chance_of_reporting(tail, causes) + _ALLOWED_FOR:
        return None
    mean, root = _averaged(found, weighed)
    padding = (rows.start, len(series) - rows.stop)
    log_share = np.pad(np.maximum(mean, np.log(LEAST_SHARE)), padding, constant_values=(0, mean[-1]))
    cause = Cause(int(by_cause.argmax()))
    finding = _finding(cause, float(by_cause.sum()), series, log_share)
    return Completeness(log_share, np.pad(root, (padding, (0, 0))), finding, fills_up=cause not in LASTING)


def _regimes(without_tail: Local, position: int, rows: slice, tail: Series) -> list[_Regime]:
    """As calm as the past; with a rougher walk; and with scattered days."""
    spread = without_tail.jacobians.log_means[position, rows] @ without_tail.root
    calm, turbulent = _leading_axes(spread), _leading_axes(np.hstack([spread, _TURBULENT_SCALE * _rough_walk(tail)]))
    overdispersion = float(without_tail.overdispersions[position, 0]) + _LEAST_OVERDISPERSION
    return [
        _Regime(1 - _TURBULENT_CHANCE - _SCATTER_CHANCE, calm, overdispersion),
        _Regime(_TURBULENT_CHANCE, turbulent, overdispersion),
        _Regime(_SCATTER_CHANCE, calm, overdispersion + _SCATTER**2 / float(np.median(tail.days))),
    ]


def _averaged(found: Endings, weighed: _Weighed) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows axes"]]:
    """The mean of the log shares over all endings, and a root of their covariance, between endings and within each."""
    chances, log_shares = np.exp(found.log_chances), found.log_shares * weighed.stretch[:, None]
    mean = chances @ log_shares
    between, within = log_shares - mean, found.log_shares * np.sqrt(weighed.stretch_variance)[:, None]
    return mean, _leading_axes((np.vstack([between, within]) * np.sqrt(np.tile(chances, 2))[:, None]).T)


def _turns(local: Local, observation: Observation, tail: Series) -> Float[np.ndarray, "turns ages"]:
    """If R jumps, the growth rate moves by d within L days, about a quarter of a generation and the delay.

    After t days, events are then exp(d (t - L (1 - exp(-t / L)))) times the trend's.
    """
    (mean_days, shape), rate = local.values.generation, local.values.realised_growth[1]
    now = np.exp(growth.log_number(rate, mean_days, shape))
    changes = growth.rate_of(now * np.array(_TURN_FACTORS), mean_days, shape) - rate
    ages, settling = np.arange(tail.end[-1] - tail.start[0] + 1), (mean_days + observation.mean_delay) / 4
    days_ago = np.arange(_TURN_SPACING, len(ages) + _TURN_SPACING, _TURN_SPACING)
    since = np.maximum(days_ago[:, None] - ages, 0)
    ramps = since + settling * np.expm1(-since / settling)
    return np.exp(changes[:, None, None] * ramps).reshape(-1, len(ages))


def _rough_walk(tail: Series) -> Float[np.ndarray, "rows days"]:
    """The effect on each row's log mean of a unit change in the growth rate, on each day of the tail."""
    return np.maximum((tail.start + tail.end)[:, None] / 2 - np.arange(tail.start[0] - 1, tail.end[-1]), 0)


def _leading_axes(root: Float[np.ndarray, "rows many"]) -> Float[np.ndarray, "rows axes"]:
    variances, axes = np.linalg.eigh(root @ root.T)
    return (axes * np.sqrt(np.maximum(variances, 0)))[:, -_MOST_AXES:]


def _weighed(
    tried: Endings,
    count: Float[np.ndarray, " rows"],
    used: Bool[np.ndarray, " rows"],
    predicted: Float[np.ndarray, " rows"],
    regime: _Regime,
) -> _Weighed:
    """Newton's method on u for every ending at once. The log likelihood is concave in the log means.

    Each ending has one more axis, which stretches its curve. Where it takes much from a row, that row is also noisier.
    """
    log_shares, y = tried.log_shares[:, used], count[used]
    factors = log_shares + tried.log_turns[:, used]
    shared = np.broadcast_to(regime.root[used], (len(factors), *regime.root[used].shape))
    axes = np.concatenate([shared, _CURVE_ERROR * factors[..., None]], -1)
    k = 1 / (regime.overdispersion + (ROW_ERROR * log_shares) ** 2)
    u, log_means = np.zeros((len(axes), axes.shape[-1])), predicted[used] + factors
    precision, moving = np.zeros((*u.shape, u.shape[1])), np.arange(len(axes))
    for _ in range(_NEWTON_STEPS):
        own_axes, size = axes[moving], y + k[moving]
        share = special.expit(log_means[moving] - np.log(k[moving]))  # mean / (mean + k)
        gradient = own_axes.mT @ (y - size * share)[..., None] - u[moving, :, None]
        precision[moving] = own_axes.mT @ (own_axes * (size * share * (1 - share))[..., None]) + np.eye(u.shape[1])
        step = np.linalg.solve(precision[moving], gradient)
        moves = (own_axes @ step)[..., 0]
        longest = np.abs(moves).max(1, initial=0, keepdims=True)
        cut = _LONGEST_LOG_STEP / np.maximum(longest, _LONGEST_LOG_STEP)
        u[moving] += cut * step[..., 0]
        log_means[moving] += cut * moves
        moving = moving[longest[:, 0] >= _SETTLED]
        if not len(moving):
            break
    log_odds = log_means - np.log(k)
    terms = special.gammaln(y + k) - special.gammaln(k) + y * log_odds - (y + k) * np.logaddexp(0, log_odds)
    lower = np.linalg.cholesky(precision)
    diagonal = np.diagonal(lower, axis1=1, axis2=2)
    log_evidence = terms.sum(1) - 0.5 * np.sum(u**2, 1) - np.log(diagonal).sum(1)
    return _Weighed(log_evidence, 1 + _CURVE_ERROR * u[:, -1], (_CURVE_ERROR / diagonal[:, -1]) ** 2)


def _finding(cause: Cause, chance: float, series: Series, log_share: Float[np.ndarray, " rows"]) -> Finding:
    extreme = int(np.abs(log_share).argmax())
    named = np.flatnonzero(np.abs(log_share) >= min(_NAMED_SHARE, abs(log_share[extreme])))
    first, last = (series.label(day) for day in (series.start[named[0]], series.end[named[-1]]))
    span = f"on {first}" if first == last else f"from {first} to {last}"
    odds, share = f"{min(chance, 0.99):.0%} likely", np.exp(log_share[extreme])
    remedy = "If the counts are true and final, give --completeness full."
    if chance < _WARNED_OF:
        return note(
            Code.ENDING_IN_DOUBT,
            f"The counts of {series.name} {span} could be the epidemic's own, or a matter of reporting ({odds}). "
            f"Rt and any forecast allow for both. {remedy}",
        )
    if cause == Cause.NOT_UPDATED:
        since = series.label(series.end[np.flatnonzero(series.count)[-1]])
        return warning(
            Code.NOT_UPDATED,
            f"{series.name} seems not to have been updated since {since} ({odds}): no epidemic stops so suddenly. "
            f"The latest Rt is as of then. {remedy}",
        )
    if cause in LASTING:
        what = "a dip in reporting, as at a holiday" if cause == Cause.DIP else "a backlog"
        return warning(
            Code.LATE_OUTLIER,
            f"The counts of {series.name} {span} look like {what} ({odds}), so they do not set the trend. {remedy}",
        )
    return warning(
        Code.UNFINISHED_ROWS,
        f"The last counts of {series.name}, {span}, look incomplete ({odds}): the newest holds about {share:.0%} of "
        f"its due. Rt and any forecast allow for that. {remedy}",
    )

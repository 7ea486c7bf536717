"""Whether a series' last rows are finished, by Bayesian model averaging (Hoeting et al. 1999).

The model is fitted without those rows, and predicts their log means as a normal, m + A u with u standard. Each of
`truncation_causes` adds its own log factors. Its evidence is the likelihood of the rows with u integrated out, by
Laplace's method. Unless reporting is an unlikely cause, each cause that is left becomes a component of the posterior,
and so does a real change in the epidemic.
"""

from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from seirjax.defaults.outliers import has_plain_noise
from seirjax.defaults.truncation_causes import (
    EPIDEMIC,
    TruncationCandidates,
    is_coarse,
    truncations,
    usual_chance_of_reporting,
)
from seirjax.observe.completeness import LEAST_SHARE, ROW_ERROR
from seirjax.observe.observation import Observation
from seirjax.posterior import growth
from seirjax.posterior.decisions import LASTING, Cause, Truncation, rounded
from seirjax.posterior.density import Mode
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series

_TAIL_DAYS = 21  # a lag with a mean of a week has all but passed by then
_MOST_TAIL_SHARE, _LEAST_ROWS_BEFORE = 0.4, 3  # the rest must still show a trend and the noise
_MOST_SILENT_DAYS = 14  # of closing zeros that are weighed; more would add nothing

_TURN_FACTORS = (0.05, 0.25, 0.4, 0.6, 1.6)  # on R: from closing a ward, through a strict lockdown, to a reopening
_TURN_DAYS = 10  # that are tried, evenly over the tail
# A calm past is no promise: the walk may get this rough, beside the usual.
_TURBULENT_SCALE, _TURBULENT_CHANCE = 1.75, 0.25
# Over Christmas, days scatter by a further quarter. Without this, only a lag, whose rows are noisier, would fit them.
_SCATTER, _SCATTER_CHANCE = 0.25, 0.05
_CURVE_ERROR = 0.15  # of a truncation's log factors together, which fills the gaps between those that are tried
_LEAST_OVERDISPERSION = 0.002  # the noise of the last rows is itself not known better

_MOST_AXES = 10  # of the prediction: three knots, the level, and six weekday effects
_NEWTON_STEPS, _LONGEST_LOG_STEP, _SETTLED = 20, 2.0, 0.02
# The rows stand as they are unless they raise the usual chance of a reporting cause by this much. More hangs on
# coarse rows, so they stand only once they have cut it to a share of the usual; and most on rows that show a turn.
_ALLOWED_FOR, _CLEARED_IF_COARSE, _CLEARED_IF_TURNED = 0.02, 0.6, 0.35
_TURNED = 0.5  # of a rising trend's last row: with less, the rows would end the rise, however rough the walk may be
_LEAST_CHANCE = 0.025  # of a component: one with less could hardly move the end of an interval
# A truncation's size is judged from rows that the fit will see too, so its prior is this much wider than the judgement.
_WIDENING = 2
_MOST_ERROR = 0.5  # of a log completeness: a lag is then seldom none at all, which is another component
_NEGLIGIBLE = 0.005  # a log completeness


class _Regime(NamedTuple):
    """How far the last rows may stray from the prediction, whatever the truncation."""

    probability: float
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


def is_tested(spec: Specification, position: int) -> bool:
    """Under a fixed form of transmission, or Poisson noise, any misfit at the end would pass for unfinished rows."""
    observation = spec.observations[position]
    flexible = spec.is_smooth and has_plain_noise(observation)
    is_open = observation.completeness != "full" and (
        spec.completeness[position] is None or spec.request.options.screen
    )
    tail = tail_of(observation.series)
    return bool(flexible and is_open and tail.stop > tail.start)


def weigh_causes(draft: Specification, without_tail: Mode, position: int) -> list[tuple[float, Truncation | None]]:
    """Each component's chance, and its truncation: None for the rows as they stand."""
    observation, used = draft.observations[position], draft.density.observations[position].used > 0
    series, rows, lag_known = observation.series, tail_of(observation.series), draft.completeness[position] is not None
    tail, turns = series.select(rows), _turns(without_tail, observation, series.select(rows))
    tried = truncations(series, tail, turns, lag_likely=observation.completeness == "likely")
    causes: tuple[Cause, ...] = LASTING if lag_known else get_args(Cause)
    tried = tried.select(np.isin(tried.causes, (*EPIDEMIC, *causes)))
    if rows.stop < len(series):  # weeks of zeros follow, so these rows are long finished unless updates have stopped
        tried = tried.select(np.isin(tried.causes, (*EPIDEMIC, "not_updated")))
    predicted = without_tail.linear.values.predictors[position, rows]
    regimes = _regimes(without_tail, position, rows, tail, draft.usual_smoothness)
    each = [_weighed(tried, tail.count, used[rows], predicted, regime) for regime in regimes]
    weighed = _Weighed(*map(np.concatenate, zip(*each, strict=True)))
    log_priors = np.add.outer(np.log([regime.probability for regime in regimes]), tried.log_probabilities).ravel()
    found = tried.select(np.tile(np.arange(len(tried.causes)), len(regimes)))
    found = found._replace(log_probabilities=special.log_softmax(log_priors + weighed.log_evidence))
    trend, turn, *by_cause = (
        np.exp(found.log_probabilities[found.causes == own]).sum() for own in (*EPIDEMIC, *causes)
    )
    usual = usual_chance_of_reporting(tail, causes)
    if turn > trend or (predicted[-1] > predicted[0] and tail.count[-1] + 1 < _TURNED * np.exp(predicted[-1])):
        needed = _CLEARED_IF_TURNED * usual
    else:
        needed = _CLEARED_IF_COARSE * usual if is_coarse(tail) else usual + _ALLOWED_FOR
    if not sum(by_cause) > needed:
        return [(1.0, None)]
    components: list[tuple[float, Truncation | None]] = [(trend + turn, None)]
    components += [
        (probability, _truncation(cause, found, weighed, len(series) - rows.stop))
        for cause, probability in zip(causes, by_cause, strict=True)
        if probability >= _LEAST_CHANCE
    ]
    return [(float(probability), truncation) for probability, truncation in components if probability >= _LEAST_CHANCE]


def _regimes(without_tail: Mode, position: int, rows: slice, tail: Series, usual_smoothness: float) -> list[_Regime]:
    """As calm as the past; with a rougher walk; and with scattered days."""
    spread = without_tail.linear.predictor_moves(position, rows, without_tail.root)
    calm = _leading_axes(spread)
    turbulent = _leading_axes(np.hstack([spread, _TURBULENT_SCALE * usual_smoothness * _rough_walk(tail)]))
    overdispersion = (
        float(np.exp(without_tail.linear.values.noise[without_tail.linear.noise_of[position, 0]]))
        + _LEAST_OVERDISPERSION
    )
    return [
        _Regime(1 - _TURBULENT_CHANCE - _SCATTER_CHANCE, calm, overdispersion),
        _Regime(_TURBULENT_CHANCE, turbulent, overdispersion),
        _Regime(_SCATTER_CHANCE, calm, overdispersion + _SCATTER**2 / float(np.median(tail.days))),
    ]


def _truncation(cause: Cause, found: TruncationCandidates, weighed: _Weighed, later_rows: int) -> Truncation:
    """The mean and sd of the log completeness over the candidates of one cause. Rows after the tail are as its last."""
    own = found.causes == cause
    probabilities, curves = special.softmax(found.log_probabilities[own]), found.log_shares[own]
    log_shares = curves * weighed.stretch[own, None]
    mean = np.maximum(probabilities @ log_shares, np.log(LEAST_SHARE))
    sd = np.sqrt(probabilities @ ((log_shares - mean) ** 2 + curves**2 * weighed.stretch_variance[own, None]))
    first = int(np.argmax(np.abs(mean) > _NEGLIGIBLE))
    shares, errors = (
        [rounded(x) for x in np.pad(values[first:], (0, later_rows), "edge")]
        for values in (np.exp(mean), np.minimum(_WIDENING * sd, _MOST_ERROR * np.abs(mean)))
    )
    return Truncation(cause, shares, errors)


def _turns(mode: Mode, observation: Observation, tail: Series) -> Float[np.ndarray, "turns ages"]:
    """If R jumps, the growth rate moves by d within L days, about a quarter of a generation and the delay.

    After t days, events are then exp(d (t - L (1 - exp(-t / L)))) times the trend's.
    """
    mean_days, shape = mode.linear.outputs["generation"]
    rate = mode.linear.outputs["growth"][1]
    now = np.exp(growth.log_number(rate, mean_days, shape))
    changes = growth.rate_of(now * np.array(_TURN_FACTORS), mean_days, shape) - rate
    ages, settling = np.arange(tail.end[-1] - tail.start[0] + 1), (mean_days + observation.mean_delay) / 4
    days_ago = np.linspace(0, len(ages) + settling, _TURN_DAYS + 1)[1:]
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
    tried: TruncationCandidates,
    count: Float[np.ndarray, " rows"],
    used: Bool[np.ndarray, " rows"],
    predicted: Float[np.ndarray, " rows"],
    regime: _Regime,
) -> _Weighed:
    """Newton's method on u for every truncation at once. The log likelihood is concave in the log means.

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

"""The normal that stands for a posterior, by alternation: renew it at the present point, then descend under it.

Scales that are not given are chosen on the way, by their marginal likelihood. That is the performance iteration of
smoothing splines (Gu 1992). It needs no derivative of the optimum, but can circle, so its tolerance loosens by rounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.errors import SolveError
from seirjax.infer import evidence, heavy_tails
from seirjax.infer.hierarchy import Marginal
from seirjax.infer.local import AnyDensity, LocalNormal

# Tolerances are distances to the optimum in standard errors, each with the evaluations that a descent may take.
_ROUGH = (0.3, 25)  # enough to choose scales, or to predict
_FINE = (0.002, 40)
_PATIENT = (0.002, 200)
_ROUGHLY_FINISHED, _FINISHED = 0.5, 0.005  # a little more, as the new point has a slightly different covariance

# Most take under 6 rounds. Later ones get patient descents, then a fixed approximation, then an end.
_PATIENT_FROM, _FIXED_FROM, _MOST_ROUNDS = 10, 20, 40
_ROUNDS_TO_LOOSEN = 5  # each so many add the usual tolerance once more
_ROUGH_LOOSENING = 2  # scales to about 10%, which is within their own uncertainty
_STUCK = 1e-9  # relative: a descent that moves no further has met rounding

_TOLERANCE = 0.03  # of an sd, or of a scale, which is itself known to 20% at best
_TILT_TOLERANCE = 0.1  # a tenth of a fitted parameter's worth
_EVIDENCE_FOR_EFFECTS = 2  # a log Bayes factor, 7 to 1: under 5% of series with no such effects pass it
_FAR = 20  # standard errors: a new prior that moves the optimum further is followed by a Newton step first

ABSENT = 1e-4
"""A scale that holds effects at zero, in the same compiled program."""


class Scale(NamedTuple):
    """One that some terms share."""

    terms: Int[np.ndarray, " chosen"]
    prior_mean: float  # of its exponential prior, which favours no effect at all (Simpson et al. 2017)
    units: Float[np.ndarray, " chosen"] | None = None  # that it can only shrink; with none, the effects may be dropped


def _tilt(local: LocalNormal[AnyDensity]) -> Float[np.ndarray, " noises"]:
    """Fitted effects absorb some noise, so the joint mode underrates it, as a variance without n - p does.

    Integrating them out adds half the log determinant of the precision to the loss (Cox and Reid 1987). This is its
    slope in each noise.
    """
    linear, root = local.linear, local.root[local.linear.reach]
    covariance, slopes, tilts = root @ root.T, linear.information_slopes, []
    for noise in range(len(linear.values.noise)):
        used = (linear.noise_of == noise) & (slopes != 0)
        rows = np.sqrt(np.abs(slopes[used, None])) * linear.jacobians.predictors[used]
        tilts.append(0.5 * np.sign(slopes[used].sum()) * np.vdot(rows.T @ rows, covariance))
    return np.array(tilts)


def _with_spreads_renewed(local: LocalNormal[AnyDensity]) -> tuple[LocalNormal[AnyDensity], float]:
    """The effects stay as they act on the data, so their scores shrink as their spread grows."""
    vector, changes = local.vector.copy(), [0.0]
    for spread in local.density.spreads:
        present = vector[spread.coordinate]
        vector[spread.coordinate], change = Marginal.of(spread, present, local.marginal(spread.effects)).next_score()
        vector[spread.effects] /= np.exp(spread.log_ratio(vector[spread.coordinate], present))
        changes.append(change / _TOLERANCE)
    return (local.start._replace(vector=vector).of(local.density) if max(changes) > 1 else local), max(changes)


def _renewed(local: LocalNormal[AnyDensity], scales: Sequence[Scale]) -> tuple[LocalNormal[AnyDensity], float]:
    """And the size of the change, in tolerances."""
    prior, changes, heavy = local.density.prior, [], np.flatnonzero(local.density.prior.is_heavy)
    tilt, stand_in, heavy_prior_mean = _tilt(local), local.stand_in, None
    changes += [*np.abs(tilt - local.tilt) / (_TILT_TOLERANCE + _TOLERANCE * np.abs(tilt))]
    for terms, prior_mean, units in scales:
        if prior.is_heavy[terms].all():
            heavy_prior_mean = prior_mean
            continue
        each = np.ones(len(terms)) if units is None else units
        if (scale := prior.scale[terms[0]] / each[0]) > ABSENT:
            mean, covariance = local.marginal(terms)
            choice = evidence.choose_scale(mean / each, covariance / np.outer(each, each), scale, prior_mean)
            if units is None:
                chosen = choice.scale if choice.log_bayes_factor > _EVIDENCE_FOR_EFFECTS else ABSENT
            else:
                chosen = min(choice.scale, 1)
            prior, stand_in = prior.rescaled(terms, chosen * each), stand_in.rescaled(terms, chosen * each)
            changes.append(abs(np.log(chosen / scale)) / _TOLERANCE)
    if len(heavy):
        found = heavy_tails.matched(
            local.marginal(heavy), stand_in.select(heavy), prior.select(heavy), heavy_prior_mean
        )
        prior, stand_in = prior.rescaled(heavy, found.scale), stand_in.changed(heavy, found.stand_in)
        changes.append(found.change / _TOLERANCE)
    renewed, change = _with_spreads_renewed(replace(local, tilt=tilt).under(prior, stand_in))
    return renewed, max([*changes, change])


def descended(local: LocalNormal[AnyDensity], tolerance: tuple[float, int] = _ROUGH) -> LocalNormal[AnyDensity]:
    """Near the optimum under the present approximation."""
    if local.distance > _FAR:
        ahead = local.at(local.vector - local.root @ (local.gradient @ local.root))
        local = ahead if ahead.finite and ahead.loss < local.loss else local
    return local.at(local.descend(local.vector, local.root, *tolerance)[0])


def approximated(
    local: LocalNormal[AnyDensity],
    scales: Sequence[Scale] = (),
    *,
    roughly: bool = False,
    until: Callable[[LocalNormal[AnyDensity]], bool] = lambda _: False,
) -> LocalNormal[AnyDensity]:
    """From a point near the data. The heavy-tailed terms share at most one of the `scales`.

    Raises:
        SolveError: If the density is not finite there.
    """
    for rounds in range(1, _MOST_ROUNDS):
        if not local.finite:
            break
        if until(local):
            return local
        renewed, change = _renewed(local, scales) if rounds < _FIXED_FROM else (local, 0.0)
        settled = change < 1 + rounds / _ROUNDS_TO_LOOSEN + _ROUGH_LOOSENING * roughly
        if settled and local.distance < (_ROUGHLY_FINISHED if roughly else _FINISHED):
            break
        tolerance = _PATIENT if rounds >= _PATIENT_FROM else _ROUGH if roughly else _FINE
        before, local = local.vector, descended(local if settled else renewed, tolerance)
        if settled and np.allclose(local.vector, before, _STUCK, 0):
            break
    if not local.finite:
        raise SolveError("The model could not be solved near the data. Check the parameters that are set.")
    return local


def log_evidence(local: LocalNormal[AnyDensity]) -> float:
    """The log of the density's integral, by this approximation."""
    prior, heavy = local.density.prior, np.flatnonzero(local.density.prior.is_heavy)
    volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * local.root)[1]
    tails = heavy_tails.log_mass_ratio(local.marginal(heavy), local.stand_in.select(heavy), prior.select(heavy))
    return float(volume + tails - local.loss + local.tilt @ local.linear.values.noise)

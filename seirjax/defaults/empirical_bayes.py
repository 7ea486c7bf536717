"""Empirical Bayes by alternation: choose the hyperparameters at the present point, then descend under them.

This is the performance iteration of smoothing splines (Gu 1992). It needs no derivative of the mode with respect to a
scale, but can circle, so its tolerance loosens round by round.
"""

import numpy as np

from seirjax.defaults.outliers import without_outliers
from seirjax.errors import SolveError
from seirjax.infer import scales
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import Local
from seirjax.machine.programs import replaced
from seirjax.posterior.hyperparameters import Hyperparameters
from seirjax.posterior.specification import Specification

# Tolerances are distances to the optimum in standard errors, each with the evaluations that a descent may take.
_ROUGH = (0.5, 25)  # before any scale is chosen, more would be wasted
_FINE = (0.002, 40)
_PATIENT = (0.002, 200)
_FINISHED = 0.005  # a little above _FINE, as the new point has a slightly different covariance

# Most fits take under 6 rounds. Later ones get patient descents, then fixed hyperparameters, then an end.
_PATIENT_FROM, _FIXED_FROM, _MOST_ROUNDS = 10, 20, 40
_ROUNDS_TO_LOOSEN = 5  # each so many add the usual tolerance once more
_ROUGH_LOOSENING = 3  # scales to about 13%, which is within their own uncertainty
_STUCK = 1e-9  # a descent that moves no further has met rounding


def descended(local: Local) -> Local:
    """Near the mode under the present hyperparameters."""
    return Local.at(local.density, local.descend(local.vector, local.root, *_ROUGH)[0])


def optimise(spec: Specification, local: Local, *, roughly: bool = False) -> Local:
    """The mode under hyperparameters that it prefers itself. Outliers are set aside once those first settle.

    Found `roughly`, it will do for a prediction.
    """
    options = spec.request.options
    local = descended(local)
    screened, rounds = not options.screen, 0
    while rounds < _MOST_ROUNDS and local.finite:
        rounds += 1
        hyper, settled = local.density.hyper, True
        if rounds < _FIXED_FROM:
            hyper = scales.preferred(local, choose_smoothness=options.smoothness is None)
            settled = scales.agree(
                hyper, local.density.hyper, loosening=1 + rounds / _ROUNDS_TO_LOOSEN + _ROUGH_LOOSENING * roughly
            )
        if settled and not screened:
            screened = True
            if (density := without_outliers(local, [len(o.series) for o in spec.observations])) is not None:
                local, rounds = Local.at(density, local.vector), 1
                continue
        if settled and local.distance < (_ROUGH[0] if roughly else _FINISHED):
            break
        if (hyper.held != local.density.hyper.held).any():
            local = _restarted_holding(spec, local, hyper)
        elif not settled:
            local = local.under(hyper)
        start = local.vector.copy()
        start[local.density.weekday_part] *= np.repeat(local.density.hyper.has_weekdays, 7)
        vector, _ = local.descend(start, local.root, *(_FINE if rounds < _PATIENT_FROM else _PATIENT))
        if settled and np.allclose(vector, local.vector, 0, _STUCK):
            break
        local = Local.at(local.density, vector)
    if not local.finite:
        raise SolveError("The model could not be solved near the data. Check the parameters that are set.")
    return local


def _restarted_holding(spec: Specification, local: Local, hyper: Hyperparameters) -> Local:
    """From the held parameters' medians and the first scales, since those chosen so far suited dragged periods."""
    first = replaced(spec.density.hyper, extra_precisions=hyper.extra_precisions)
    vector = local.vector.copy()
    vector[np.flatnonzero(hyper.held)] = 0
    return approach(replaced(local.density, hyper=first), vector)

"""Finding the mode with no guess from the user.

First `ending` asks whether the last rows are finished. Then `multistart` brings the best start near the data,
`empirical_bayes` finds the mode from there, and `solver_check` says whether the solver was good enough. If it was not,
all is done again with a finer one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.defaults import ending_chances as ending
from seirjax.defaults.empirical_bayes import descended, optimise
from seirjax.defaults.solver_check import (
    SOLVER_TOLERANCE,
    SolverCheck,
    check_solver,
    finer_method,
    with_reference_solver,
)
from seirjax.defaults.starts import best_start
from seirjax.errors import SolveError
from seirjax.infer import programs
from seirjax.infer.local import Local
from seirjax.machine.programs import replaced
from seirjax.observe.completeness import Completeness
from seirjax.posterior import compiled
from seirjax.posterior.density import JointDensity
from seirjax.posterior.specification import Specification

_CONVERGED = 0.05  # standard errors from the optimum: too little to show in any printed interval
_NEAR = 1.0  # the loss is quadratic that far, so a Newton step tells where the optimum is
_USABLE_SOLVER_ERROR = 10 * SOLVER_TOLERANCE  # up to this a fit stands, with a warning
_MOST_SOLVERS = 6  # enough to go from the fewest steps to the tightest stiff solve


class Optimum(NamedTuple):
    local: Local
    converged: bool
    solver_error: float
    rivals: int  # other optima that fit about as well
    completeness: tuple[Completeness | None, ...]  # of each series; None where its rows are taken as they stand
    shared_axes: Float[np.ndarray, "size axes"] | None = None  # of the covariance, from a course that regions share


class _Judged(NamedTuple):
    density: JointDensity  # with the shares in of each series whose last rows the others cannot explain
    completeness: tuple[Completeness | None, ...]
    near: Float[np.ndarray, " size"] | None  # the mode without those rows, from which the search goes on


def search(spec: Specification, seed: int, starts: int | None, *, roughly: bool = False) -> Optimum:
    """Raises `SolveError` if no solver that is allowed can solve the model near the data.

    Found `roughly`, the optimum is for another search to go on from, and lacks its daily Jacobians.
    """
    density, automatic = spec.density, spec.request.epidemic.solver == "auto"
    _compile_side_by_side(density)
    for _ in range(_MOST_SOLVERS):
        try:
            judged = _with_endings_judged(spec, density, seed, starts)
            local, rivals = _mode(spec, judged, seed, starts, roughly=roughly)
            check = check_solver(local)
        except SolveError:
            check = SolverCheck(np.inf, 0.0)
            if finer_method(density.method, check, automatic=automatic) is None:
                raise
        finer = finer_method(density.method, check, automatic=automatic) if check.error > SOLVER_TOLERANCE else None
        if finer is None:
            break
        density = replaced(density, method=finer)
    converged = has_converged(local, check.error, roughly=roughly)
    return Optimum(local if roughly else local.completed(), converged, check.error, rivals, judged.completeness)


def _mode(spec: Specification, judged: _Judged, seed: int, starts: int | None, *, roughly: bool) -> tuple[Local, int]:
    """And how many rivals it has. A walk alone has none, and its last rows move it only near the end."""
    if roughly and judged.near is not None and not (starts or spec.density.setup.factors):
        local = descended(Local.at(judged.density, judged.near))
        if local.finite and local.distance < _NEAR:
            return local, 0
    local, rivals = best_start(judged.density, spec.observations[0].series, seed, starts, judged.near)
    return optimise(spec, local, roughly=roughly), rivals


def has_converged(local: Local, solver_error: float, *, roughly: bool = False) -> bool:
    return local.distance < (_NEAR if roughly else _CONVERGED) and solver_error <= _USABLE_SOLVER_ERROR


def _with_endings_judged(spec: Specification, density: JointDensity, seed: int, starts: int | None) -> _Judged:
    positions, completeness = [i for i in range(len(spec.observations)) if is_judged(spec, i)], list(spec.completeness)
    if not positions:
        return _Judged(density, spec.completeness, None)
    observations = list(density.observations)
    for i in positions:
        before_tail = np.arange(len(observations[i].used)) < ending.tail_of(spec.observations[i].series).start
        observations[i] = replaced(observations[i], used=observations[i].used * before_tail)
    start, _ = best_start(
        replaced(density, observations=tuple(observations)), spec.observations[0].series, seed, starts
    )
    without_tails, observations = optimise(spec, start, roughly=True), list(density.observations)
    for i in positions:
        known, used = spec.completeness[i], np.asarray(observations[i].used) > 0
        if found := ending.judge(without_tails, i, spec.observations[i], used, lag_known=known is not None):
            completeness[i], observations[i] = known.times(found) if known else found, observations[i].unfinished(found)
    hyper = without_tails.density.hyper
    # Weekday effects that too few rows could not show get another chance.
    hyper = replaced(
        hyper, weekday_scales=np.where(hyper.has_weekdays, hyper.weekday_scales, density.hyper.weekday_scales)
    )
    return _Judged(
        replaced(density, observations=tuple(observations), hyper=hyper), tuple(completeness), without_tails.vector
    )


def is_judged(spec: Specification, position: int) -> bool:
    """Under a fixed form of transmission, or Poisson noise, any misfit at the end would pass for unfinished rows."""
    observation, observed = spec.observations[position], spec.density.observations[position]
    flexible = spec.density.knots and observed.kind == "flow" and not observed.poisson
    open_question = observation.completeness != "full" and (
        spec.completeness[position] is None or spec.request.options.screen
    )
    tail = ending.tail_of(observation.series)
    return bool(flexible and open_question and tail.stop > tail.start)


def _compile_side_by_side(density: JointDensity) -> None:
    origin = np.zeros(density.size)
    for daily in {compiled.is_short(density), True}:
        compiled.linearise.warm(density, origin, daily)
    programs.descend.warm(density, origin, np.eye(density.size), np.array(0.0), np.array(0))
    compiled.verify.warm(with_reference_solver(density), origin)

"""From a draft to the optimum of its posterior, with no guess from the user.

`decided` makes every decision, by a pilot fit whose solver is checked. `finished` then only looks at the density.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seirjax.defaults import overrides, specifying, timing
from seirjax.defaults.pilot import Pilot, piloted
from seirjax.errors import SolveError
from seirjax.infer import programs
from seirjax.infer.approximation import approximated
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import WarmStart
from seirjax.infer.optima import WeightedMode, peaks_beside, preferred
from seirjax.machine import activity
from seirjax.machine.gathering import side_by_side
from seirjax.machine.programs import replaced
from seirjax.posterior import compiled, solver_check
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.solver_check import SOLVER_TOLERANCE, SolverCheck, check_solver, finer_method
from seirjax.posterior.specification import Optimum, Specification
from seirjax.solve.method import Method

_CONVERGED = 0.05  # standard errors from the optimum: too little to show in any printed interval
_NEAR = 2  # standard errors: the slope on one side of a kink, as at a change on a whole day, can seem so far
_AFAR = 10  # standard errors: a study's own decisions may put the optimum far from the pilot's
_USABLE_SOLVER_ERROR = 10 * SOLVER_TOLERANCE  # up to this a fit stands, with a warning
_MOST_SOLVERS = 6  # enough to go from the fewest steps to the tightest stiff solve


class DecidedFit(NamedTuple):
    specification: Specification
    starts: list[WarmStart]  # of each component
    rivals: list[WarmStart]  # other ends of the search, under the likeliest component


def search(draft: Specification, seed: int, starts: int | None) -> Optimum:
    """Raises `SolveError` if no solver that is allowed can solve the model near the data."""
    with activity.doing("Fitting"):
        return finished(decided(draft, seed, starts)[0])


def decided(draft: Specification, seed: int, starts: int | None) -> tuple[DecidedFit, Mode]:
    """And the pilot's point."""
    _compile_side_by_side(draft.density)
    pilot = _piloted_accurately(draft, seed, starts)
    if as_given := timing.with_r0_days_given(pilot.draft):
        pilot = _piloted_accurately(as_given, seed, starts)
    decisions, findings = overrides.combined(pilot.draft, pilot.decisions)
    spec = specifying.specified(replace(pilot.draft, findings=(*pilot.draft.findings, *findings)), decisions)
    truncations = [component.endings for component in pilot.decisions.readings or ()]
    nearest = [
        pilot.modes[truncations.index(component.endings) if component.endings in truncations else 0]
        for component in decisions.readings or ()
    ]
    return DecidedFit(spec, [own.start for own in nearest], pilot.rivals), pilot.modes[0]


def _piloted_accurately(draft: Specification, seed: int, starts: int | None) -> Pilot:
    for _ in range(_MOST_SOLVERS):
        try:
            pilot = piloted(draft, seed, starts)
            check = check_solver(pilot.modes[0])
        except SolveError:
            check = SolverCheck(np.inf, 0.0)
            if not _finer_if_needed(draft, check):
                raise
        if not (finer := _finer_if_needed(draft, check)):
            break
        draft = draft.with_densities(partial(replaced, method=finer))
    return pilot


def finished(found: DecidedFit) -> Optimum:
    """Of several optima, the preferred one, which need not have the highest peak."""
    optimum = _finished_near(found)
    if not optimum.peaks or not (place := preferred(optimum.peaks, len(optimum.specification.density.names))):
        return optimum
    others = [own.mode.start for own in optimum.peaks]
    return _finished_near(DecidedFit(optimum.specification, [others.pop(place)] * len(found.starts), others))


def _finished_near(found: DecidedFit) -> Optimum:
    """Another component or a study's own decisions may need a finer solver than the pilot did."""
    spec, starts = found.specification, found.starts
    for _ in range(_MOST_SOLVERS):
        modes = [
            optimum_from(start.of(component.density)).completed()
            for component, start in zip(spec.components, starts, strict=True)
        ]
        check, checked = max(map(check_solver, modes)), spec
        if not (finer := _finer_if_needed(spec, check)):
            break
        spec, starts = spec.with_densities(partial(replaced, method=finer)), [mode.start for mode in modes]
    distance = sum(
        component.probability * mode.distance for component, mode in zip(spec.components, modes, strict=True)
    )
    converged, is_near = (distance < most and check.error <= _USABLE_SOLVER_ERROR for most in (_CONVERGED, _NEAR))
    peaks = _peaks(modes[0], found.rivals) if is_near else ()
    return Optimum(checked, tuple(modes), converged, check.error, is_near, peaks)


def _peaks(best: Mode, starts: list[WarmStart]) -> tuple[WeightedMode[JointDensity], ...]:
    def end_of(start: WarmStart) -> Mode | None:
        try:
            mode = optimum_from(start.of(best.density))
        except SolveError:
            return None
        return mode.completed() if mode.distance < _NEAR else None

    return peaks_beside(best, list(filter(None, side_by_side(end_of, starts))))


def optimum_from(start: Mode) -> Mode:
    return approximated(approach(start) if start.finite and start.distance > _AFAR else start)


def _finer_if_needed(spec: Specification, check: SolverCheck) -> Method | None:
    if check.error <= SOLVER_TOLERANCE:
        return None
    return finer_method(spec.density.method, check, automatic=spec.request.epidemic.solver == "auto")


def _compile_side_by_side(density: JointDensity) -> None:
    """The longest first."""
    origin, tilt = np.zeros(density.size), np.zeros(sum(observed.noises for observed in density.observations))
    compiled.verify.warm(solver_check.with_reference_solver(density), origin)
    programs.descend.warm(density, tilt, origin, np.eye(density.size), np.array(0.0), np.array(0))
    compiled.warm_for_search(density)
    compiled.warm_for_draws(density)

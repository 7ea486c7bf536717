"""Checking a fit's solver against a tighter one, and choosing a finer one if it falls short."""

from typing import NamedTuple

import numpy as np

from seirjax.machine.programs import replaced
from seirjax.posterior import compiled
from seirjax.posterior.density import JointDensity, Mode
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.options import ROSENBROCK, STIFF

SOLVER_TOLERANCE = 1e-3  # relative, on every expected count: far below any count's own noise

ADAPTIVE_RTOL = 1e-7  # the loss must be smooth well below the steps that end a descent
MOST_SUBSTEPS = 64  # a day; beyond it a stiff solver is cheaper
FEWEST_SUBSTEPS = 2  # a trial value may be much faster than the typical one

_REFINEMENT = 4  # times the steps: RK4's error then falls 256 times
_MOST_EULER_SUBSTEPS = 1024  # its error falls only as the step does
_TIGHTEST_RTOL = 1e-9
_PLAINLY_STIFF = 100  # a day: no number of steps allowed would do, so they are not tried


class SolverCheck(NamedTuple):
    error: float  # infinite if there was no solve to judge
    fastest_rate: float


def stiff_method() -> Method:
    """The fast rates need no short step of it, so it starts with the fewest that any fit takes."""
    return Method(ROSENBROCK, FEWEST_SUBSTEPS, control="none")


def with_reference_solver(density: JointDensity, *, stiff: bool = False) -> JointDensity:
    return replaced(density, method=method.reference(np.inf if stiff else 0, density.method.name))


def check_solver(local: Mode) -> SolverCheck:
    """The largest of |mean - exact| / (|exact| + one case) over the rows used; `exact` is from an adaptive solve."""
    found = compiled.verify(with_reference_solver(local.density), local.vector)
    fastest_rate = float(np.max(np.asarray(found.paces)))
    if not found.ok:
        found = compiled.verify(with_reference_solver(local.density, stiff=True), local.vector)
    each = zip(local.density.observations, local.linear.values.predictors, np.asarray(found.predictors), strict=True)
    error = np.max(
        [
            observed.used
            * np.abs(observed.means(own) - observed.means(exact))
            / (abs(observed.means(exact)) + observed.unit)
            for observed, own, exact in each
        ]
    )
    return SolverCheck(float(error) if found.ok else np.inf, fastest_rate)


def finer_method(current: Method, check: SolverCheck, *, automatic: bool) -> Method | None:
    """The next to try, or None if there is none. Only if the choice is `automatic` may it be of another kind."""
    is_stiff = current.name in STIFF
    if current.adaptive:
        can_tighten = current.rtol >= ADAPTIVE_RTOL and np.isfinite(check.error)
        finer = Method(current.name, rtol=_TIGHTEST_RTOL) if can_tighten else None
    elif current.substeps < (_MOST_EULER_SUBSTEPS if current.name == "euler" else MOST_SUBSTEPS):
        finer = replaced(current, substeps=current.substeps * _REFINEMENT)
    elif is_stiff:
        finer = Method(current.name, rtol=ADAPTIVE_RTOL)
    else:
        finer = stiff_method() if automatic else None
    return stiff_method() if finer and automatic and not is_stiff and check.fastest_rate > _PLAINLY_STIFF else finer

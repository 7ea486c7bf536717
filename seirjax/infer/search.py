"""Finding the mode with no guess from the user.

`multistart` brings the best start near the data, `empirical_bayes` finds the mode from there, and `solver_check` says
whether the solver was good enough. If it was not, all three are done again with a finer one.
"""

from typing import NamedTuple

import numpy as np

from seirjax.errors import SolveError
from seirjax.infer import programs
from seirjax.infer.empirical_bayes import optimise
from seirjax.infer.local import Local
from seirjax.infer.multistart import best_start
from seirjax.infer.solver_check import SOLVER_TOLERANCE, SolverCheck, check_solver, finer_method, with_reference_solver
from seirjax.machine.programs import replaced
from seirjax.posterior import compiled
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem

_CONVERGED = 0.05  # standard errors from the optimum: too little to show in any printed interval
_USABLE_SOLVER_ERROR = 10 * SOLVER_TOLERANCE  # up to this a fit stands, with a warning
_MOST_SOLVERS = 6  # enough to go from the fewest steps to the tightest stiff solve


class Optimum(NamedTuple):
    local: Local
    converged: bool
    solver_error: float
    rivals: int  # other optima that fit about as well


def search(plan: Plan, seed: int, starts: int | None) -> Optimum:
    """Raises `SolveError` if no solver that is allowed can solve the model near the data."""
    problem, automatic = plan.problem, plan.request.epidemic.solver == "auto"
    _compile_side_by_side(problem)
    for _ in range(_MOST_SOLVERS):
        try:
            local, rivals = best_start(problem, plan.observations[0].series, seed, starts)
            local = optimise(plan, local)
            check = check_solver(local)
        except SolveError:
            check = SolverCheck(np.inf, 0.0)
            if finer_method(problem.method, check, automatic=automatic) is None:
                raise
        finer = finer_method(problem.method, check, automatic=automatic) if check.error > SOLVER_TOLERANCE else None
        if finer is None:
            break
        problem = replaced(problem, method=finer)
    return Optimum(local, local.distance < _CONVERGED and check.error <= _USABLE_SOLVER_ERROR, check.error, rivals)


def _compile_side_by_side(problem: Problem) -> None:
    origin = np.zeros(problem.size)
    compiled.linearise.warm(problem, origin)
    programs.descend.warm(problem, origin, np.eye(problem.size), np.array(0.0), np.array(0))
    compiled.verify.warm(with_reference_solver(problem), origin)

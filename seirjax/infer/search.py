"""Finding the optimum with no guess from the user.

A few Gauss-Newton steps on log counts bring any start near the data. Then rounds alternate: the marginal
likelihood chooses the smoothness, and optax descends in coordinates whitened by the Gauss-Newton matrix.
"""

from typing import NamedTuple

import numpy as np

from seirjax.errors import SolveError
from seirjax.infer import programs
from seirjax.infer.empirical_bayes import optimise
from seirjax.infer.local import Local
from seirjax.infer.multistart import best_start
from seirjax.infer.solver_check import SOLVER_TOLERANCE, checking, refined, solver_error
from seirjax.posterior import compiled
from seirjax.posterior.prepare import Plan
from seirjax.solve.method import Method

_CONVERGED = 0.05  # the distance to the optimum, in standard errors


class Optimum(NamedTuple):
    local: Local
    converged: bool
    solver_error: float
    rivals: int  # other optima that fit about as well


def search(plan: Plan, seed: int, starts: int | None) -> Optimum:
    problem, origin = plan.problem, np.zeros(plan.problem.size)
    compiled.linearise.warm(problem, origin)
    programs.descend.warm(problem, origin, np.eye(len(origin)), np.array(0.0), np.array(0))
    compiled.verify.warm(checking(problem, 0), origin)
    for _ in range(6):
        try:
            local, rivals = best_start(plan, problem, seed, starts)
            local = optimise(plan, local)
            error, rate = solver_error(local)
        except SolveError:
            if refined(plan, problem.method, np.inf) is None:
                raise
            error, rate = np.inf, 0.0
        finer = refined(plan, problem.method, error) if error > SOLVER_TOLERANCE else None
        if finer is None:
            break
        problem = problem.replaced(
            method=Method("kvaerno5", rtol=1e-7) if rate > 100 and plan.request.epidemic.solver == "auto" else finer
        )
    return Optimum(local, local.distance < _CONVERGED and error <= 10 * SOLVER_TOLERANCE, error, rivals)

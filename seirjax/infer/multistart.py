"""The best of several starts."""

import numpy as np

from seirjax.errors import SolveError
from seirjax.infer import programs
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import Local
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem
from seirjax.transmission import names_in


def best_start(plan: Plan, problem: Problem, seed: int, count: int | None) -> tuple[Local, int]:
    """Unknown days and shapes of transmission can have several optima, so they get several starts."""
    shaped = bool(problem.priors.keys() & (names_in(problem.setup) | {"start_day"}))
    count = count or (8 if shaped else 1 if problem.knots and problem.by_growth else 4)
    generator = np.random.default_rng(seed)
    approached = [approach(problem, _start(plan, problem, number, generator)) for number in range(count)]
    found = [local for local in approached if local.finite]
    if not found:
        raise SolveError(
            "The model could not be solved from any start. Check the parameters that are set, or try --solver kvaerno5."
        )
    if not shaped or count == 1:
        return min(found, key=lambda local: float(local.values["loss"])), 0
    found += found[:1] * (count - len(found))
    starts, roots = np.stack([local.vector for local in found]), np.stack([local.root for local in found])
    vectors, losses, _ = map(np.asarray, programs.descend_together(problem, starts, roots))
    best = Local.at(problem, vectors[np.argmin(losses)])
    apart = np.linalg.norm(np.linalg.solve(best.root, (vectors - best.vector).T), axis=0) > 4
    return best, int(np.sum(apart & (losses < losses.min() + 2)))


def _start(plan: Plan, problem: Problem, number: int, generator: np.random.Generator) -> np.ndarray:
    """The priors' medians first, then draws from them. A walk starts level; without one, at the early growth."""
    vector, names = np.zeros(problem.size), problem.names
    varied = [i for i, name in enumerate(names) if not name.endswith(("_days", "dispersion", "initial_infections"))]
    vector[varied] = 0.8 * generator.standard_normal(len(varied)) * (number > 0)
    if problem.by_growth:
        series = plan.observations[0].series
        rate = np.log(series.count / series.days + 0.5)
        rising = max(3, int(0.7 * rate.argmax())) if rate.argmax() > 2 else len(rate)
        early = np.polyfit(series.end[:rising] - series.end[0], rate[:rising], 1)[0]
        vector[names.index("r0")] = 0.0 if problem.knots else early * (1, 0.5, 1.7, 0.15)[number % 4]
    return vector

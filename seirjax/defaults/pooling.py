"""The two searches of a pooled region: first alone, then under the course of transmission that all share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.defaults.empirical_bayes import optimise
from seirjax.defaults.search import Optimum, has_converged, search
from seirjax.defaults.shared_course import Evidence, WalkPrior
from seirjax.infer.local import Local
from seirjax.machine.programs import replaced
from seirjax.observe.completeness import Completeness
from seirjax.posterior.density import Problem
from seirjax.posterior.specification import Plan


class Alone(NamedTuple):
    """A region's own optimum without its Jacobians, so that thousands can wait for each other."""

    problem: Problem
    vector: Float[np.ndarray, " size"]
    solver_error: float
    rivals: int
    completeness: tuple[Completeness | None, ...]
    evidence: Evidence | None  # None if it has nothing to tell the others


def search_alone(plan: Plan, seed: int, starts: int | None) -> Alone:
    found = search(plan, seed, starts, roughly=True)
    local = found.local
    tells = found.converged and len(local.problem.free_steps)
    evidence = Evidence.of(local, plan.calendar.zero) if tells else None
    return Alone(local.problem, local.vector, found.solver_error, found.rivals, found.completeness, evidence)


def search_again(plan: Plan, alone: Alone, prior: WalkPrior | None) -> Optimum:
    """The mode with the shared course held at its mean. The doubt about that course becomes axes of the covariance."""
    problem, free, axes = alone.problem, alone.problem.free_steps, None
    if prior is not None:
        means, stretches = np.zeros(problem.knots - 1), np.ones(problem.knots - 1)
        means[free], stretches[free] = prior.means, prior.stretches
        hyper = replaced(problem.hyper, step_means=means, stretches=stretches, walk_scale=np.array(prior.scale))
        problem, options = replaced(problem, hyper=hyper), replace(plan.request.options, smoothness=prior.scale)
        plan = replace(plan, problem=problem, request=replace(plan.request, options=options))
    local = optimise(plan, Local.at(problem, alone.vector)).completed()
    if prior is not None:
        pulls = local.jacobians.increments[free].T / (prior.scale * prior.stretches) ** 2
        axes = local.root @ (local.root.T @ pulls @ prior.doubt)
    converged = has_converged(local, alone.solver_error)
    return Optimum(local, converged, alone.solver_error, alone.rivals, alone.completeness, axes)

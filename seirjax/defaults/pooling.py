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
from seirjax.posterior.density import JointDensity
from seirjax.posterior.specification import Specification


class Alone(NamedTuple):
    """A region's own optimum without its Jacobians, so that thousands can wait for each other."""

    density: JointDensity
    vector: Float[np.ndarray, " size"]
    solver_error: float
    rivals: int
    completeness: tuple[Completeness | None, ...]
    evidence: Evidence | None  # None if it has nothing to tell the others


def search_alone(spec: Specification, seed: int, starts: int | None) -> Alone:
    found = search(spec, seed, starts, roughly=True)
    local = found.local
    tells = found.converged and len(local.density.free_steps)
    evidence = Evidence.of(local, spec.calendar.zero) if tells else None
    return Alone(local.density, local.vector, found.solver_error, found.rivals, found.completeness, evidence)


def search_again(spec: Specification, alone: Alone, prior: WalkPrior | None) -> Optimum:
    """The mode with the shared course held at its mean. The doubt about that course becomes axes of the covariance."""
    density, free, axes = alone.density, alone.density.free_steps, None
    if prior is not None:
        means, stretches = np.zeros(density.knots - 1), np.ones(density.knots - 1)
        means[free], stretches[free] = prior.means, prior.stretches
        hyper = replaced(density.hyper, step_means=means, stretches=stretches, walk_scale=np.array(prior.scale))
        density, options = replaced(density, hyper=hyper), replace(spec.request.options, smoothness=prior.scale)
        spec = replace(spec, density=density, request=replace(spec.request, options=options))
    local = optimise(spec, Local.at(density, alone.vector)).completed()
    if prior is not None:
        pulls = local.jacobians.increments[free].T / (prior.scale * prior.stretches) ** 2
        axes = local.root @ (local.root.T @ pulls @ prior.doubt)
    converged = has_converged(local, alone.solver_error)
    return Optimum(local, converged, alone.solver_error, alone.rivals, alone.completeness, axes)

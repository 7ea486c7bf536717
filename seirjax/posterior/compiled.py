"""The compiled programs of a fit."""

from typing import Any

import jax
import jax.numpy as jnp

from seirjax.machine.programs import Program
from seirjax.posterior.problem import Problem
from seirjax.solve import method


@Program
def linearise(problem: Problem, vector: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every output and its Jacobian, in one forward pass."""
    problem = problem.replaced(method=problem.method.for_jacobians())

    def twice(vector: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        found = problem.outputs(vector)
        return {name: value for name, value in found.items() if name != "log_likelihoods"}, found

    jacobians, values = jax.jacfwd(twice, has_aux=True)(vector)
    return values, jacobians


@Program
def verify(problem: Problem, vector: Any) -> tuple[Any, Any, Any]:
    """The means by this problem's own solver, whether it got there, and the pace of each flow."""
    loss, parts, (_, system, _, times) = problem.evaluate(vector)
    return parts["log_means"], jnp.isfinite(loss), method.paces(system, times)


@Program
def outputs(problem: Problem, vectors: Any) -> dict[str, Any]:
    return jax.vmap(problem.outputs)(vectors)

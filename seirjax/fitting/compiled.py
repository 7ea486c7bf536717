"""The compiled programs of a fit."""

from typing import Any

import jax
import jax.numpy as jnp

from seirjax.fitting.problem import Problem
from seirjax.infer import descent, nuts
from seirjax.machine.programs import Program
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
def descend(problem: Problem, start: Any, whitener: Any, tolerance: Any, most: Any) -> tuple[Any, Any, Any]:
    return descent.descend(problem.loss, start, whitener, tolerance, most)


@Program
def descend_together(problem: Problem, starts: Any, whiteners: Any) -> tuple[Any, Any, Any]:
    return jax.vmap(lambda start, whitener: descent.descend(problem.loss, start, whitener, 0.02, 400))(
        starts, whiteners
    )


@Program
def verify(problem: Problem, vector: Any) -> tuple[Any, Any, Any]:
    """The means by this problem's own solver, whether it got there, and the pace of each flow."""
    loss, parts, (_, system, _, times) = problem.evaluate(vector)
    return parts["log_means"], jnp.isfinite(loss), method.paces(system, times)


@Program
def outputs(problem: Problem, vectors: Any) -> dict[str, Any]:
    return jax.vmap(problem.outputs)(vectors)


@Program
def sample(problem: Problem, centre: Any, root: Any, seed: Any, warmup: int, draws: int) -> tuple[Any, Any]:
    return nuts.chain(lambda vector: -problem.loss(vector), centre, root, seed, warmup, draws)

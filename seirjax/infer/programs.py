"""The optimiser and the sampler, compiled for a problem."""

from typing import Any

import jax

from seirjax.infer import descent, nuts
from seirjax.machine.programs import Program
from seirjax.posterior.problem import Problem


@Program
def descend(problem: Problem, start: Any, whitener: Any, tolerance: Any, most: Any) -> tuple[Any, Any, Any]:
    return descent.descend(problem.loss, start, whitener, tolerance, most)


@Program
def descend_together(problem: Problem, starts: Any, whiteners: Any) -> tuple[Any, Any, Any]:
    return jax.vmap(lambda start, whitener: descent.descend(problem.loss, start, whitener, 0.02, 400))(
        starts, whiteners
    )


@Program
def sample(problem: Problem, centre: Any, root: Any, seed: Any, warmup: int, draws: int) -> tuple[Any, Any]:
    return nuts.chain(lambda vector: -problem.loss(vector), centre, root, seed, warmup, draws)

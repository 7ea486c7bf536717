"""The optimiser and the sampler, compiled for a problem."""

import jax
from jaxtyping import Float, Int, UInt32

from seirjax.arrays import AnyArray
from seirjax.infer import descent, nuts
from seirjax.infer.descent import Descent
from seirjax.machine.programs import Program
from seirjax.posterior.density import JointDensity, Vector

USUAL_TOLERANCE = 0.02  # standard errors from the optimum: near enough to compare losses
_MOST_FROM_AFAR = 400  # evaluations, from a start whose whitener may be far off


@Program
def descend(
    density: JointDensity,
    start: Vector,
    whitener: Float[AnyArray, "size size"],
    tolerance: Float[AnyArray, ""],
    most_evaluations: Int[AnyArray, ""],
) -> Descent:
    return descent.descend(density.loss, start, whitener, tolerance, most_evaluations)


@Program
def descend_together(
    density: JointDensity, starts: Float[AnyArray, "starts size"], whiteners: Float[AnyArray, "starts size size"]
) -> Descent:
    def one(start: Vector, whitener: Float[AnyArray, "size size"]) -> Descent:
        return descent.descend(density.loss, start, whitener, USUAL_TOLERANCE, _MOST_FROM_AFAR)

    return jax.vmap(one)(starts, whiteners)


@Program
def sample(
    density: JointDensity, centre: Vector, root: Float[AnyArray, "size size"], seed: UInt32[AnyArray, ""], draws: int
) -> nuts.Chain:
    return nuts.chain(lambda vector: -density.loss(vector), centre, root, seed, draws)

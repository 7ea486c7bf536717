"""The compiled programs of a problem. Those that search and sample it are in `infer.programs`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax.arrays import AnyArray
from seirjax.machine.programs import Program, exportable, replaced
from seirjax.posterior.density import JointDensity, Outputs, Vector
from seirjax.solve import method

_MOST_SHORT_DAYS = 384
_DAILY = ("events", "infected", "rt", "realised_growth")


@exportable
class Linearisation(NamedTuple):
    values: Outputs
    jacobians: Outputs
    log_likelihoods: Float[np.ndarray, "series rows"]  # nothing needs their Jacobian


@exportable
class Verification(NamedTuple):
    log_means: Float[AnyArray, "series rows"]
    ok: Bool[AnyArray, ""]
    paces: Float[AnyArray, " flows"]


def is_short(density: JointDensity) -> bool:
    """Whether the Jacobians of the daily outputs cost less, over a whole search, than a program without them."""
    return len(density.observations[0].count) <= _MOST_SHORT_DAYS


@Program
def linearise(density: JointDensity, vector: Vector, daily: bool) -> Linearisation:
    """Every output and its Jacobian, in one forward pass. A search needs none of the `daily` ones, which cost most."""
    density = replaced(density, method=density.method.for_jacobians())

    def differentiated_and_kept(vector: Vector) -> tuple[Outputs, tuple[Outputs, Float[Array, "series rows"]]]:
        found = density.evaluate(vector)
        values = density.outputs(vector, found)
        return values if daily else values._replace(**dict.fromkeys(_DAILY, np.zeros(0))), (
            values,
            found.log_likelihoods,
        )

    jacobians, (values, log_likelihoods) = jax.jacfwd(differentiated_and_kept, has_aux=True)(vector)
    return Linearisation(values, jacobians, log_likelihoods)


@Program
def verify(density: JointDensity, vector: Vector) -> Verification:
    """The means by this problem's own solver, whether it got there, and the pace of each flow."""
    found = density.evaluate(vector)
    paces = method.paces(found.solution.system, found.solution.times)
    return Verification(found.log_means, jnp.isfinite(found.loss), paces)


@Program
def outputs(density: JointDensity, vectors: Float[AnyArray, "points size"]) -> Outputs:
    return jax.vmap(lambda vector: density.outputs(vector, density.evaluate(vector)))(vectors)

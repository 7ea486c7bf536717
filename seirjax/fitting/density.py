"""A fit's posterior as a plain function, for a sampler of the user's own."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import Numbers
from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.infer.approximation import log_evidence
from seirjax.infer.density import Vector
from seirjax.infer.programs import loss
from seirjax.machine import runtime
from seirjax.machine.options import SeedOptions
from seirjax.posterior.request import Data, Request


class LogDensity(NamedTuple):
    """Call it on a vector. `start` is the fit's estimate and `scale @ scale.T` the Laplace covariance there.

    If the posterior is a mixture over explanations of the last counts, those two describe the most probable one.
    """

    function: Callable[[Vector], Float[Array, ""]]
    start: Float[np.ndarray, " size"]
    scale: Float[np.ndarray, "size size"]
    parameters: Callable[[Vector], dict[str, Numbers]]  # from a vector to named values

    def __call__(self, vector: Vector) -> Float[Array, ""]:
        return self.function(vector)


def log_density(cases: Data, *, seed: int = 0, **arguments: object) -> LogDensity:
    """The log posterior of `fit`, on unconstrained vectors, under the decisions that `fit` would make.

    docs/mathematics.md states it, and says how a vector is laid out.

    Args:
        cases, seed: As for `fit`.
        **arguments: Those of `fit` that define the posterior: from `population` to `completeness`, and from `solver` to
            `screen`.

    Returns:
        A function that works under jit, grad and vmap, and is minus infinity where the model cannot be solved. It
        carries a `start`, a `scale`, and `parameters` to name a vector's values.

    Raises:
        InputError, SolveError: As `fit` does.
    """
    draft = prepare(Request.of(cases, **arguments))
    with runtime.computing():
        optimum = search(draft, SeedOptions(seed).seed, None)
    first, *others = modes = optimum.modes
    log_weights = np.log([component.probability for component in optimum.specification.components])
    log_weights -= [log_evidence(mode) - log_evidence(first) for mode in modes] if others else 0

    def function(vector: Vector) -> Float[Array, ""]:
        with runtime.computing_on(vector):
            losses = jnp.stack([loss(mode.density, jnp.asarray(vector)) for mode in modes])
            return jax.nn.logsumexp(jnp.where(jnp.isfinite(losses), log_weights - losses, -jnp.inf))

    def parameters(vector: Vector) -> dict[str, Numbers]:
        with runtime.computing_on(vector):
            found = first.density.parameters(jnp.asarray(vector))
            return {**dict(zip(first.density.names, found.values, strict=True)), "r0": found.r0}

    return LogDensity(function, first.vector, first.released().root, parameters)

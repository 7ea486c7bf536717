"""A fit's posterior as a plain function, for a sampler of the user's own."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import Numbers
from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.machine import runtime
from seirjax.machine.options import SeedOptions
from seirjax.posterior.density import Vector
from seirjax.posterior.request import Data, Request


class LogDensity(NamedTuple):
    """Call it on a vector. `start` is the fit's estimate and `scale @ scale.T` the Laplace covariance there."""

    function: Callable[[Vector], Float[Array, ""]]
    start: Float[np.ndarray, " size"]
    scale: Float[np.ndarray, "size size"]
    parameters: Callable[[Vector], dict[str, Numbers]]  # from a vector to named values

    def __call__(self, vector: Vector) -> Float[Array, ""]:
        return self.function(vector)


def log_density(cases: Data, *, seed: int = 0, **arguments: object) -> LogDensity:
    """The log posterior of `fit`, on unconstrained vectors. Smoothness and completeness are as `fit` would choose.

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
    spec = prepare(Request.of(cases, **arguments))
    with runtime.computing():
        local = search(spec, SeedOptions(seed).seed, None).local.unadjusted()

    def function(vector: Vector) -> Float[Array, ""]:
        with runtime.computing_on(vector):
            loss = local.density.loss(jnp.asarray(vector))
            return jnp.where(jnp.isfinite(loss), -loss, -jnp.inf)

    def parameters(vector: Vector) -> dict[str, Numbers]:
        with runtime.computing_on(vector):
            point = local.density.point(jnp.asarray(vector))
            return {name: point.values[name] for name in local.density.names if name != "r0"} | {"r0": point.r0}

    return LogDensity(function, local.vector, local.root, parameters)

"""blackjax's NUTS, started and scaled from the optimum, and the diagnostics that judge it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special


def chain(
    log_density: Callable[[Any], Any], centre: Any, root: Any, seed: Any, warmup: int, draws: int
) -> tuple[Any, Any]:
    """Draws, and which of them diverged.

    Whitening by `root` stands in for a mass matrix, so warm-up need only tune the step size. It shares one
    loop with sampling, so the model is compiled once.
    """
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def whitened(position: Any) -> Any:
        value = log_density(centre + jnp.sum(root * position, 1))
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    kernel, unit = blackjax.nuts.build_kernel(), jnp.ones_like(centre)
    begin, tune, tuned = dual_averaging_adaptation(0.85)

    def advance(carry: Any, inputs: Any) -> tuple[Any, Any]:
        (state, tuning), (key, warming) = carry, inputs
        step_size = jnp.where(warming, jnp.exp(tuning.log_step_size), tuned(tuning))
        state, info = kernel(key, state, whitened, step_size, unit, 8)
        tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old), tune(tuning, info.acceptance_rate), tuning)
        return (state, tuning), (state.position, info.is_divergent)

    keys = jax.random.split(jax.random.key(seed), warmup + draws + 1)
    state = blackjax.nuts.init(0.5 * jax.random.normal(keys[0], centre.shape), whitened)
    _, (positions, divergent) = jax.lax.scan(
        advance, (state, begin(0.3)), (keys[1:], jnp.arange(warmup + draws) < warmup)
    )
    return centre + positions[warmup:] @ root.T, divergent[warmup:]


def diagnose(draws: np.ndarray) -> tuple[Any, Any]:
    """Rank-normalised split R-hat and bulk effective size (Vehtari et al. 2021), of (chain, draw, quantity)."""
    chains, length, _ = draws.shape
    ranks = draws.reshape(chains * length, -1).argsort(0).argsort(0)
    scores = special.ndtri((ranks + 0.625) / (chains * length + 0.25)).reshape(draws.shape)
    rhat, size = _diagnose(scores[:, : length // 2 * 2].reshape(2 * chains, length // 2, -1))
    return np.asarray(rhat), np.asarray(size)


@jax.jit
def _diagnose(halves: Any) -> tuple[Any, Any]:
    from blackjax import diagnostics

    return diagnostics.potential_scale_reduction(halves), diagnostics.effective_sample_size(halves)

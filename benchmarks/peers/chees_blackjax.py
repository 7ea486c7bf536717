"""blackjax's ChEES, its sampler for many chains in step, on seirjax's own density and in seirjax's own coordinates."""

import time

import blackjax
import jax
import numpy as np
import optax

from seirjax.infer import programs

CHAINS, WARMUP, DRAWS = 16, 100, 250


def sampled(density, coordinates):
    """Each chain's draws, their divergences, and the CPU seconds of a second run, which compiles nothing."""

    def log_density(position):
        vector, log_jacobian = coordinates.vector_at(position)
        return log_jacobian - programs.loss(density, vector)

    @jax.jit
    def run(key, starts):
        warmup = blackjax.chees_adaptation(log_density, CHAINS, target_acceptance_rate=0.9)
        (states, tuned), _ = warmup.run(key, starts, 0.3, optax.adam(0.1), WARMUP)
        step = jax.vmap(blackjax.dynamic_hmc(log_density, **tuned).step)

        def draw(states, key):
            states, about = step(jax.random.split(key, CHAINS), states)
            return states, (jax.vmap(coordinates.vector_at)(states.position)[0], about.is_divergent)

        return jax.lax.scan(draw, states, jax.random.split(key, DRAWS))[1]

    starts = np.random.default_rng(0).normal(0, 0.5, (CHAINS, len(coordinates.centre)))
    for seed in range(2):
        began = time.process_time()
        vectors, divergent = jax.device_get(run(jax.random.key(seed), starts))
    return vectors.swapaxes(0, 1), int(divergent.sum()), time.process_time() - began

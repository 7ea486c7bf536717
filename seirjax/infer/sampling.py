"""Chains side by side. Each runs in short stretches, so that it can show its progress and be stopped."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from seirjax.infer import nuts, programs, ridge
from seirjax.infer.hierarchy import Centring
from seirjax.infer.local import AnyDensity, Local
from seirjax.machine import activity, runtime

_WARMUP = 150  # enough for a step size, which is all that is tuned
_STRETCH = 25  # draws: about a tenth of a second for a season's data


def sampled(local: Local[AnyDensity], scalars: int, seed: Sequence[int], chains: int, draws: int) -> nuts.Chain:
    """Draws of the density itself, with a first axis of chains. The approximation only starts and scales them."""
    device, stopped = runtime.default_device(), threading.Event()
    warming = (np.arange(_WARMUP + draws + -draws % _STRETCH) < _WARMUP).reshape(-1, _STRETCH)
    centring, root = Centring.of(local.density.spreads, local.vector, local.root), local.released().root
    root = root + (local.vector[:, None] * centring.rates) @ root[centring.spreads]
    bend = ridge.surveyed(local, scalars, np.random.default_rng([*seed, chains]))

    def chain(number: int) -> nuts.Chain:
        generator, stretches = np.random.default_rng([*seed, number]), []
        state = nuts.first_state(len(local.vector), generator)
        with runtime.computing(device):
            for own in warming:
                if stopped.is_set():
                    break
                key = np.array(generator.integers(2**32), np.uint32)
                state, stretch = jax.device_get(
                    programs.sample(local.density, local.vector, root, centring, bend, state, key, own)
                )
                stretches.append(stretch)
                task.advance()
        return jax.tree.map(lambda *parts: np.concatenate(parts)[_WARMUP : _WARMUP + draws], *stretches)

    pool = ThreadPoolExecutor(min(chains, runtime.cores()))
    try:
        with activity.doing("Sampling", chains * len(warming)) as task:
            return jax.tree.map(lambda *parts: np.stack(parts), *pool.map(chain, range(chains)))
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)

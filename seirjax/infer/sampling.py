"""Draws of a density itself, by either sampler. The normal approximation only starts and scales the chains."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import jax
import numpy as np

from seirjax.infer import nuts, programs, ridge
from seirjax.infer.chains import Chain
from seirjax.infer.coordinates import Coordinates
from seirjax.infer.density import Density
from seirjax.infer.hierarchy import Centring
from seirjax.infer.local import AnyDensity, LocalNormal
from seirjax.machine import activity, runtime

_WARMUP = 150  # enough for a step size, which is all that is tuned
_STRETCH = 25  # draws: about a tenth of a second for a season's data


class Sampler(Protocol):
    def __call__(
        self, density: Density, coordinates: Coordinates, seed: Sequence[int], chains: int, draws: int
    ) -> Chain:
        """With a first axis of chains."""


def coordinates_about(local: LocalNormal[AnyDensity], scalars: int, generator: np.random.Generator) -> Coordinates:
    centring, root = Centring.of(local.density.spreads, local.vector, local.root), local.released().root
    root = root + (local.vector[:, None] * centring.rates) @ root[centring.spreads]
    return Coordinates(local.vector, root, centring, ridge.surveyed(local, scalars, generator))


def by_nuts(density: Density, coordinates: Coordinates, seed: Sequence[int], chains: int, draws: int) -> Chain:
    """Each chain runs in short stretches, so that it can show its progress and be stopped."""
    device, stopped = runtime.default_device(), threading.Event()
    warming = (np.arange(_WARMUP + draws + -draws % _STRETCH) < _WARMUP).reshape(-1, _STRETCH)

    def chain(number: int) -> Chain:
        generator, stretches = np.random.default_rng([*seed, number]), []
        state = nuts.first_state(len(coordinates.centre), generator)
        with runtime.computing(device):
            for own in warming:
                if stopped.is_set():
                    break
                key = np.array(generator.integers(2**32), np.uint32)
                state, stretch = jax.device_get(programs.sample(density, coordinates, state, key, own))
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

"""Uncertainty in one shape, whether it comes from the Laplace approximation or from NUTS."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from seirjax.infer import nuts, programs
from seirjax.infer.laplace import Z95
from seirjax.infer.local import Local
from seirjax.machine import runtime
from seirjax.posterior import compiled

Outputs = dict[str, np.ndarray]
"""A problem's outputs, and its `vector`, with a leading axis of points."""

_PROBE = 1e-6
_POSITIVE = ("generation", "end_state", "events", "r0", "rt", "beta")
_WARMUP = 150


class Band(NamedTuple):
    estimate: Any
    lower: Any
    upper: Any
    sd: Any  # on the linked scale


class Laplace:
    """`points` are the optimum and a tiny step along each axis of the covariance: the delta method for anything."""

    def __init__(self, local: Local) -> None:
        self.local = local
        # A parameter held at its prior's median keeps the prior's spread, and the rest follow it.
        held = local.root @ local.root[np.flatnonzero(local.problem.tuning.pins)].T
        self.root = np.hstack(
            [local.root, held / held[np.flatnonzero(local.problem.tuning.pins), np.arange(held.shape[1])]]
        )
        self.points = self._moved(
            _PROBE * np.hstack([np.zeros((len(self.root), 1)), self.root]), tuple(local.jacobians)
        )

    def _moved(self, steps: np.ndarray, names: tuple[str, ...]) -> Outputs:
        moved = {"vector": self.local.vector + steps.T}
        for name in names:
            value, change = self.local.values[name], np.moveaxis(self.local.jacobians[name] @ steps, -1, 0)
            relative = np.clip(change / np.maximum(value, 1e-300), -20, 20) if name in _POSITIVE else None
            moved[name] = value + change if relative is None else value * np.exp(relative)
        return moved

    def deviations(self, linked: np.ndarray) -> np.ndarray:
        """Rows whose products sum to the covariance."""
        return (linked[1:] - linked[0]) / _PROBE

    def band(self, linked: np.ndarray, unlink: Callable[[Any], Any]) -> Band:
        sd = np.linalg.norm(self.deviations(linked), axis=0)
        with np.errstate(over="ignore", divide="ignore"):
            ends = np.nan_to_num([unlink(linked[0] - Z95 * sd), unlink(linked[0] + Z95 * sd)], posinf=1e300)
        return Band(unlink(linked[0]), ends.min(0), ends.max(0), sd)

    def draws(self, generator: np.random.Generator, count: int, names: tuple[str, ...]) -> Outputs:
        """Outputs follow the vector linearly, on the log scale where they are positive. Solving each draw from
        the start instead would let small errors of the approximation compound over the whole series."""
        half = generator.standard_normal((self.root.shape[1], count // 2))
        return self._moved(self.root @ np.hstack([half, -half]), names)


class Sampled:
    """NUTS, with the smoothness fixed at the marginal likelihood's choice and chains in parallel."""

    def __init__(self, local: Local, seed: int, chains: int, draws: int) -> None:
        free = local.uncorrected()
        device = runtime.default_device()

        def chain(number: int) -> Any:
            with runtime.computing(device):
                key = np.random.SeedSequence([seed, number]).generate_state(1)[0]
                return jax.device_get(
                    programs.sample(free.problem, local.vector, free.root, np.array(key), _WARMUP, draws)
                )

        programs.sample.warm(free.problem, local.vector, free.root, np.array(0, np.uint32), _WARMUP, draws)
        compiled.outputs.warm(free.problem, np.tile(local.vector, (250, 1)))
        with ThreadPoolExecutor(min(chains, runtime.cores())) as pool:
            vectors, divergent = map(np.stack, zip(*pool.map(chain, range(chains)), strict=True))
        flat = vectors.reshape(chains * draws, -1)
        parts = [
            compiled.outputs(free.problem, np.resize(flat[at : at + 250], (250, flat.shape[1])))
            for at in range(0, len(flat), 250)
        ]
        self.points: Outputs = {
            name: np.concatenate([np.asarray(part[name]) for part in parts])[: len(flat)] for name in parts[0]
        }
        self.points["vector"] = flat
        self.divergent = divergent.ravel()
        rhat, effective = nuts.diagnose(vectors)
        self.diagnostics = {
            "chains": chains, "draws": draws, "rhat": float(np.max(rhat)), "effective_draws": float(np.min(effective)),
            "divergences": int(divergent.sum()),
        }  # fmt: skip

    def deviations(self, linked: np.ndarray) -> np.ndarray:
        return (linked - linked.mean(0)) / np.sqrt(len(linked) - 1)

    def band(self, linked: np.ndarray, unlink: Callable[[Any], Any]) -> Band:
        middle, *ends = (unlink(value) for value in np.quantile(linked, [0.5, 0.025, 0.975], axis=0))
        return Band(middle, np.min(ends, 0), np.max(ends, 0), linked.std(0))

    def draws(self, generator: np.random.Generator, count: int, names: tuple[str, ...]) -> Outputs:
        rows = np.linspace(0, len(self.divergent) - 1, count).round().astype(int)
        return {name: self.points[name][rows] for name in (*names, "vector")}


Posterior = Laplace | Sampled

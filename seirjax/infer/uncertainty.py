"""Uncertainty in one shape, whether it comes from the Laplace approximation or from NUTS.

Each has `points`, the problem's outputs at several vectors. Compute any quantity at those points, on a scale where it
is near normal, and `band` turns it into an interval.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from seirjax.infer import nuts, programs
from seirjax.infer.laplace import Z95
from seirjax.infer.local import Local
from seirjax.machine import runtime
from seirjax.observe.completeness import Completeness
from seirjax.posterior import compiled
from seirjax.posterior.density import JointDensity, Outputs
from seirjax.report.records.fits import Sampling

Linked = Float[np.ndarray, " points *shape"]
"""A quantity at each point, on a scale where it is near normal."""
Unlink = Callable[[Float[np.ndarray, "*shape"]], Float[np.ndarray, "*shape"]]
"""From that scale to the quantity's own. It may rise or fall."""
Axes = Float[np.ndarray, "size axes"]
"""Columns of a root of the vector's covariance."""
FurtherSd = float | Float[np.ndarray, "*shape"]
"""Of an independent normal error, on that scale, which the posterior does not know of."""

_PROBE = 1e-6  # standard errors: short enough for any link to be straight, and long enough to keep ten digits
_POSITIVE = ("generation", "end_state", "events", "r0", "rt", "beta")
_MOST_LOG_CHANGE = 20  # keeps a draw finite where an output is next to zero and its Jacobian is not
_OUTPUT_BATCH = 250  # draws solved at a time, so that one program serves any number


class Band(NamedTuple):
    estimate: Float[np.ndarray, "*shape"]
    lower: Float[np.ndarray, "*shape"]
    upper: Float[np.ndarray, "*shape"]
    sd: Float[np.ndarray, "*shape"]  # on the linked scale


Draws = Callable[[str], Float[np.ndarray, "draws ..."]]
"""Joint draws. Given the name of a field of `Outputs`, its value at each; only those asked for are worked out."""


def _further_axes(local: Local, completeness: Sequence[Completeness | None], shared: Axes | None) -> Axes:
    """What doubt about the rows' shares adds to the root of the covariance, beside any `shared` among regions.

    If the log shares were higher by s, the mode would move by -C J' diag(w) s, in the terms of `infer.local`.
    """
    axes = [np.zeros((len(local.vector), 0)) if shared is None else shared]
    for position, own in enumerate(completeness):
        if own is not None:
            rows = len(own.log_share)
            pull = local.jacobians.log_means[position, :rows].T @ (local.weights[position, :rows, None] * own.root)
            axes.append(-local.root @ (local.root.T @ pull))
    return np.hstack(axes)


def probes(root: Float[np.ndarray, "size axes"]) -> Float[np.ndarray, "size axes+1"]:
    """No step, then a tiny one along each axis."""
    return _PROBE * np.hstack([np.zeros((len(root), 1)), root])


def probe_deviations(linked: Linked) -> Float[np.ndarray, " axes *shape"]:
    """What a whole step along each axis would add to a quantity, from its values at the probes."""
    return (linked[1:] - linked[0]) / _PROBE


def moved(local: Local, steps: Float[np.ndarray, "size points"], name: str) -> Float[np.ndarray, "points ..."]:
    """An output after each step: linear in it, or log-linear if the output is positive."""
    value = getattr(local.values, name)
    if name == "vector":
        return value + steps.T
    change = np.moveaxis(getattr(local.jacobians, name) @ steps, -1, 0)
    if name not in _POSITIVE:
        return value + change
    return value * np.exp(np.clip(change / np.maximum(value, 1e-300), -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE))


class Laplace:
    """`points` are the optimum and a tiny step along each axis of the covariance: the delta method for anything."""

    def __init__(
        self, local: Local, completeness: Sequence[Completeness | None] = (), shared: Axes | None = None
    ) -> None:
        self.local = local
        # A parameter held at its prior's median keeps the prior's spread, and the rest follow it: one more axis each,
        # the regression of the whole vector on that parameter.
        held = np.flatnonzero(local.density.hyper.held)
        covariances = local.root @ local.root[held].T
        following = covariances / covariances[held, np.arange(len(held))]
        self.root = np.hstack([local.root, following, _further_axes(local, completeness, shared)])
        if shared is not None:  # the same covariance from half as many axes
            self.root = np.transpose(np.linalg.qr(self.root.T, mode="r"))
        steps = probes(self.root)
        self.points = Outputs(*(moved(local, steps, name) for name in Outputs._fields))

    def deviations(self, linked: Linked) -> Float[np.ndarray, " axes *shape"]:
        """Rows whose products sum to the covariance."""
        return probe_deviations(linked)

    def band(self, linked: Linked, unlink: Unlink, further_sd: FurtherSd = 0.0) -> Band:
        """The value at the mode, and 1.96 standard errors either side of it on the linked scale."""
        sd = np.hypot(np.linalg.norm(self.deviations(linked), axis=0), further_sd)
        with np.errstate(over="ignore", divide="ignore"):
            ends = np.nan_to_num([unlink(linked[0] - Z95 * sd), unlink(linked[0] + Z95 * sd)], posinf=1e300)
        return Band(unlink(linked[0]), ends.min(0), ends.max(0), sd)

    def log_means_of(
        self, rows: Int[np.ndarray, " rows"], generator: np.random.Generator, count: int
    ) -> Float[np.ndarray, "draws rows"]:
        """The `log_means` of `draws` for a few rows of the first series, without the cost of all the others."""
        half = generator.standard_normal((self.root.shape[1], count // 2))
        change = (self.local.jacobians.log_means[0, rows] @ self.root @ half).T
        return self.local.values.log_means[0, rows] + np.vstack([change, -change])

    def draws(self, generator: np.random.Generator, count: int) -> Draws:
        """In antithetic pairs, so that they are centred on the mode.

        Outputs follow the vector by their Jacobians. Solving each draw from the start instead would let small errors of
        the approximation compound over the whole series.
        """
        half = generator.standard_normal((self.root.shape[1], count // 2))
        steps = self.root @ half
        return functools.cache(partial(moved, self.local, np.hstack([steps, -steps])))


class Sampled:
    """`points` are draws by NUTS, with the scales fixed at the marginal likelihood's choice and chains in parallel."""

    def __init__(
        self,
        local: Local,
        completeness: Sequence[Completeness | None],
        shared: Axes | None,
        seed: int,
        chains: int,
        draws: int,
    ) -> None:
        free, device = local.unadjusted(), runtime.default_device()

        def chain(number: int) -> nuts.Chain:
            with runtime.computing(device):
                key = np.random.SeedSequence([seed, number]).generate_state(1)[0]
                return jax.device_get(programs.sample(free.density, local.vector, free.root, np.array(key), draws))

        programs.sample.warm(free.density, local.vector, free.root, np.array(0, np.uint32), draws)
        compiled.outputs.warm(free.density, np.tile(local.vector, (_OUTPUT_BATCH, 1)))
        with ThreadPoolExecutor(min(chains, runtime.cores())) as pool:
            sampled = list(pool.map(chain, range(chains)))
        vectors = np.stack([one.vectors for one in sampled])
        # The chains take the rows' shares and any shared course as known, so that doubt is added to each draw.
        axes = _further_axes(free, completeness, shared)
        doubt = np.random.default_rng([seed, chains]).standard_normal((chains * draws, axes.shape[1])) @ axes.T
        self.points = _outputs_at(free.density, vectors.reshape(chains * draws, -1) + doubt)
        self.divergent = np.concatenate([one.divergent for one in sampled])
        rhat, effective = nuts.diagnose(vectors)
        self.diagnostics: Sampling = {
            "chains": chains,
            "draws": draws,
            "rhat": float(np.max(rhat)),
            "effective_draws": float(np.min(effective)),
            "divergences": int(self.divergent.sum()),
        }

    def deviations(self, linked: Linked) -> Float[np.ndarray, " points *shape"]:
        """Rows whose products sum to the covariance."""
        return (linked - linked.mean(0)) / np.sqrt(len(linked) - 1)

    def band(self, linked: Linked, unlink: Unlink, further_sd: FurtherSd = 0.0) -> Band:
        """The median and the middle 95% of the draws."""
        middle, low, high = np.quantile(linked, [0.5, 0.025, 0.975], axis=0)
        ends = [
            unlink(middle + side * np.hypot(end - middle, Z95 * further_sd)) for side, end in ((-1, low), (1, high))
        ]
        return Band(unlink(middle), np.min(ends, 0), np.max(ends, 0), np.hypot(linked.std(0), further_sd))

    def log_means_of(
        self, rows: Int[np.ndarray, " rows"], generator: np.random.Generator, count: int
    ) -> Float[np.ndarray, "draws rows"]:
        return self.draws(generator, count)("log_means")[:, 0, rows]

    def draws(self, generator: np.random.Generator, count: int) -> Draws:
        """Evenly spaced along the chains."""
        rows = np.linspace(0, len(self.divergent) - 1, count).round().astype(int)
        return lambda name: getattr(self.points, name)[rows]


def _outputs_at(density: JointDensity, vectors: Float[np.ndarray, "points size"]) -> Outputs:
    shape = (_OUTPUT_BATCH, vectors.shape[1])
    starts = range(0, len(vectors), _OUTPUT_BATCH)
    parts = [compiled.outputs(density, np.resize(vectors[at : at + _OUTPUT_BATCH], shape)) for at in starts]
    return jax.tree.map(lambda *batches: np.concatenate(batches)[: len(vectors)], *parts)


Posterior = Laplace | Sampled

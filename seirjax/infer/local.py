"""A density near one vector, as a normal.

The curvature is that of Fisher scoring (McCullagh and Nelder 1989). With J the Jacobian of the predictors, w their
information, and P the Jacobian of the terms over their scales, the precision is

    J' diag(w) J + P' P.

It needs no second derivatives, and is positive wherever the vector lies. Two devices make this normal match the
posterior's spread, and not only its peak. Neither is any part of the density: `stand_in` puts a normal in the place of
each heavy-tailed term and holds each hierarchy's spread still, and `tilt` allows for the noise that the fitted
effects absorb.
"""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Float

from seirjax.infer import laplace, programs
from seirjax.infer.density import STUDENT_SD, Density, Linearisation, Prior, Terms
from seirjax.infer.descent import Descent
from seirjax.infer.evidence import EffectsPosterior
from seirjax.infer.hierarchy import PINNED
from seirjax.lazy import cached_property

AnyDensity = TypeVar("AnyDensity", bound=Density)

_USUAL_EVALUATIONS = 60  # from near the optimum, most whitened descents take under 20


def _stand_in(density: Density, vector: Float[np.ndarray, " size"], earlier: Prior | None) -> Prior:
    """Each heavy-tailed term keeps its `earlier` one, or failing that starts as a normal of its own variance."""
    prior, spreads = density.prior, np.array([spread.coordinate for spread in density.spreads], int)
    fresh = Prior.normal(prior.scale * np.where(prior.is_heavy, STUDENT_SD, 1))._replace(mean=prior.mean)
    heavy = np.flatnonzero(prior.is_heavy)
    fresh = fresh if earlier is None else fresh.changed(heavy, earlier.select(heavy))
    return fresh.changed(spreads, Prior.normal(np.full(len(spreads), PINNED))._replace(mean=vector[spreads]))


class WarmStart(NamedTuple):
    """A `LocalNormal` without its density and Jacobians, so that thousands of regions can wait for each other."""

    vector: Float[np.ndarray, " size"]
    stand_in: Prior | None = None
    tilt: Float[np.ndarray, " noises"] | float = 0.0

    def of(self, density: AnyDensity) -> "LocalNormal[AnyDensity]":
        linear = density.linearise(self.vector, complete=False)
        tilt = np.zeros_like(linear.values.noise) + self.tilt
        return LocalNormal(density, self.vector, linear, _stand_in(density, self.vector, self.stand_in), tilt)


@dataclass(frozen=True, eq=False)
class LocalNormal(Generic[AnyDensity]):
    density: AnyDensity
    vector: Float[np.ndarray, " size"]
    linear: Linearisation
    stand_in: Prior
    tilt: Float[np.ndarray, " noises"]  # a slope in each noise, which `infer.approximation` explains

    @property
    def start(self) -> WarmStart:
        """For another density of the same shapes."""
        return WarmStart(self.vector, self.stand_in, self.tilt)

    def at(self, vector: Float[np.ndarray, " size"], *, complete: bool = False) -> Self:
        return replace(self, vector=vector, linear=self.density.linearise(vector, complete=complete))

    def completed(self) -> Self:
        """With the Jacobian of every output."""
        is_complete = self.linear.output_jacobians.keys() == self.linear.outputs.keys()
        return self if is_complete else self.at(self.vector, complete=True)

    def under(self, prior: Prior, stand_in: Prior | None = None) -> Self:
        """The same point under another prior, without solving again. Heavy terms keep their stand-ins by default."""
        density = self.density.with_prior(prior)
        new = replace(self, density=density, stand_in=stand_in or _stand_in(density, self.vector, self.stand_in))
        new.__dict__["information"] = self.information
        return new

    def released(self) -> Self:
        """With each spread free under its own prior, as the density itself has it."""
        spreads, prior = np.array([spread.coordinate for spread in self.density.spreads], int), self.density.prior
        return self.under(prior, self.stand_in.changed(spreads, prior.select(spreads))) if len(spreads) else self

    @cached_property
    def prior_residuals(self) -> tuple[Float[np.ndarray, " terms"], Float[np.ndarray, "terms size"]]:
        """The stand-in as residuals to be squared, and their Jacobian P."""
        mean, scale = self.stand_in.mean, self.stand_in.scale
        return (self.linear.values.terms - mean) / scale, self.linear.jacobians.terms / scale[:, None]

    @property
    def loss(self) -> float:
        """What `descend` lowers."""
        values, (residuals, _) = self.linear.values, self.prior_residuals
        constant = np.log(self.stand_in.scale * np.sqrt(2 * np.pi)).sum()
        return float(values.misfit + residuals @ residuals / 2 + constant + self.tilt @ values.noise)

    @cached_property
    def gradient(self) -> Float[np.ndarray, " size"]:
        jacobians, (residuals, rows) = self.linear.jacobians, self.prior_residuals
        return jacobians.misfit + residuals @ rows + self.tilt @ jacobians.noise

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.linear.values.misfit) and np.isfinite(self.gradient).all())

    @cached_property
    def information(self) -> Float[np.ndarray, "size size"]:
        """Of the data alone. That on the noise is a normal's on its log variance, and is orthogonal to the rest.

        The rows' worth that the fitted effects absorb, which the tilt counts, tell nothing of the noise.
        """
        weights, slopes, of_noise = self.linear.information, self.linear.information_slopes, self.linear.jacobians.noise
        ratios = np.divide(slopes, weights, np.zeros_like(slopes), where=weights > 0).ravel()
        sums, squares = (np.bincount(self.linear.noise_of.ravel(), x, len(of_noise)) for x in (ratios, ratios**2))
        absorbed = np.divide(2 * self.tilt, sums, np.zeros_like(sums), where=sums != 0)
        on_noise = 0.5 * squares * np.clip(1 - absorbed, 0, 1)
        return self.linear.curvature(weights) + (of_noise.T * on_noise) @ of_noise

    @property
    def precision(self) -> Float[np.ndarray, "size size"]:
        return self.information + laplace.sparse_square(self.prior_residuals[1])

    @cached_property
    def root(self) -> Float[np.ndarray, "size size"]:
        """W, where W W' is the posterior covariance."""
        return laplace.covariance_root(self.precision)

    @property
    def distance(self) -> float:
        """To the optimum, in standard errors: the Newton decrement |W' g|."""
        return float(np.linalg.norm(self.gradient @ self.root))

    def marginal(self, terms: Terms) -> EffectsPosterior:
        """The point need not be the optimum: the means lie one Newton step from it."""
        root = self.linear.jacobians.terms[terms] @ self.root
        return EffectsPosterior(self.linear.values.terms[terms] - root @ (self.gradient @ self.root), root @ root.T)

    def following(self, means: Float[np.ndarray, "terms axes"]) -> Float[np.ndarray, "size axes"]:
        """How far the optimum moves if the prior's means do: C P' times their standardised move."""
        pull = self.prior_residuals[1].T @ (means / self.stand_in.scale[:, None])
        return self.root @ (self.root.T @ pull)

    def descend(
        self,
        start: Float[np.ndarray, " size"],
        root: Float[np.ndarray, "size size"],
        tolerance: float = programs.USUAL_TOLERANCE,
        most_evaluations: int = _USUAL_EVALUATIONS,
        *,
        exact: bool = False,
    ) -> Descent:
        """To the lowest point within the span of `root`. If `exact`, its loss is minus the log density itself."""
        density, tilt = (self.density, 0 * self.tilt) if exact else (self.density.with_prior(self.stand_in), self.tilt)
        reached = programs.descend(density, tilt, start, root, np.array(tolerance), np.array(most_evaluations))
        return Descent(reached["vector"], float(reached["loss"]), int(reached["evaluations"]))

"""A problem linearised at one vector: its curvature, and from that its uncertainty.

The curvature is that of Fisher scoring in a generalised linear model (McCullagh and Nelder 1989). With J the Jacobian
of the rows' log means, and P that of the prior's standardised residuals, the precision is

    J' diag(w) J + P' P,  where w = 1 / (1 / mean + 1 / k).

It needs no second derivatives, and is positive wherever the vector lies.
"""

import dataclasses
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float

from seirjax.infer import laplace, programs
from seirjax.machine.programs import replaced
from seirjax.posterior import compiled
from seirjax.posterior.density import JointDensity, Outputs
from seirjax.posterior.hyperparameters import Hyperparameters

_USUAL_EVALUATIONS = 60  # from near the optimum, most whitened descents take under 20


@dataclasses.dataclass
class Local:
    density: JointDensity
    values: Outputs
    jacobians: Outputs
    log_likelihoods: Float[np.ndarray, "series rows"]
    gradient: Float[np.ndarray, " size"]  # of the loss

    @classmethod
    def at(cls, density: JointDensity, vector: Float[np.ndarray, " size"], *, complete: bool = False) -> "Local":
        """Unless it is `complete`, a long series' Jacobians are only those that a search needs."""
        found = compiled.linearise(density, vector, complete or compiled.is_short(density))
        values, jacobians, log_likelihoods = jax.tree.map(np.asarray, found)
        return cls(density, values, jacobians, log_likelihoods, jacobians.loss)

    def completed(self) -> "Local":
        return self if self.jacobians.rt.size else Local.at(self.density, self.vector, complete=True)

    @property
    def vector(self) -> Float[np.ndarray, " size"]:
        return self.values.vector

    @property
    def loss(self) -> float:
        return float(self.values.loss)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.loss) and np.isfinite(self.gradient).all())

    @cached_property
    def used(self) -> Float[np.ndarray, "series rows"]:
        return np.stack([observed.used for observed in self.density.observations])

    @cached_property
    def overdispersions(self) -> Float[np.ndarray, "series 1"]:
        """1 / k."""
        poisson = np.array([observed.poisson for observed in self.density.observations])
        return np.where(poisson, 0, np.exp(-self.values.log_dispersions))[:, None]

    @cached_property
    def weights(self) -> Float[np.ndarray, "series rows"]:
        """w: the information that each row holds about its log mean."""
        return self.used / (np.exp(-self.values.log_means) + self.overdispersions)

    def prior_residuals(self) -> tuple[Float[np.ndarray, " terms"], Float[np.ndarray, "terms size"]]:
        """The prior as residuals to be squared, and their Jacobian P."""
        hyper, values, jacobians = self.density.hyper, self.values, self.jacobians
        blocks = [
            (values.z_scores, jacobians.z_scores, (1 + hyper.extra_precisions) ** -0.5),
            (values.increments - hyper.step_means, jacobians.increments, hyper.step_scales),
            (values.weekday_effects, jacobians.weekday_effects, hyper.weekday_scales[:, None]),
        ]
        residuals = [(value / sd).ravel() for value, _, sd in blocks]
        rows = [(jacobian / np.expand_dims(sd, -1)).reshape(-1, len(self.vector)) for _, jacobian, sd in blocks]
        return np.concatenate(residuals), np.concatenate(rows)

    @cached_property
    def information(self) -> Float[np.ndarray, "size size"]:
        """Fisher information of the data alone.

        That on log k is a normal's on its log variance, sum((w / k)^2) / 2. It is orthogonal to that on the means.
        """
        rows = (np.sqrt(self.weights)[..., None] * self.jacobians.log_means).reshape(-1, len(self.vector))
        on_dispersion = 0.5 * np.sum((self.weights * self.overdispersions) ** 2, 1)
        slopes = self.jacobians.log_dispersions
        return rows.T @ rows + slopes.T @ (on_dispersion[:, None] * slopes)

    @cached_property
    def root(self) -> Float[np.ndarray, "size size"]:
        """W, where W W' is the posterior covariance."""
        _, prior_rows = self.prior_residuals()
        return laplace.covariance_root(self.information + prior_rows.T @ prior_rows)

    @cached_property
    def log_mean_errors(self) -> Float[np.ndarray, "series rows"]:
        return laplace.standard_errors(self.jacobians.log_means, self.root)

    @property
    def distance(self) -> float:
        """To the optimum, in standard errors: the Newton decrement |W' g|."""
        return float(np.linalg.norm(self.gradient @ self.root))

    def under(self, hyper: Hyperparameters) -> "Local":
        """The same point under other hyperparameters, without solving again. Its `loss` is still the old one."""
        new = dataclasses.replace(self, density=replaced(self.density, hyper=hyper))
        new.information = self.information
        (before, old_rows), (after, new_rows) = self.prior_residuals(), new.prior_residuals()
        readjusted = hyper.dispersion_adjustments - self.density.hyper.dispersion_adjustments
        new.gradient = (
            self.gradient + after @ new_rows - before @ old_rows + readjusted @ self.jacobians.log_dispersions
        )
        return new

    def unadjusted(self) -> "Local":
        """For samplers. They integrate the effects out, so no dispersion need be adjusted and no period held."""
        hyper = self.density.hyper
        return self.under(
            replaced(
                hyper,
                dispersion_adjustments=0 * hyper.dispersion_adjustments,
                extra_precisions=0 * hyper.extra_precisions,
            )
        )

    def descend(
        self,
        start: Float[np.ndarray, " size"],
        root: Float[np.ndarray, "size size"],
        tolerance: float = programs.USUAL_TOLERANCE,
        most_evaluations: int = _USUAL_EVALUATIONS,
    ) -> tuple[Float[np.ndarray, " size"], float]:
        """The lowest point of this problem within the span of `root`, and its loss."""
        reached = programs.descend(self.density, start, root, np.array(tolerance), np.array(most_evaluations))
        return np.asarray(reached.vector), float(reached.loss)

"""A problem linearised at one vector: its curvature, and from that its uncertainty."""

import dataclasses
from functools import cached_property

import jax
import numpy as np

from seirjax.infer import laplace, programs
from seirjax.posterior import compiled
from seirjax.posterior.problem import Problem, Tuning


@dataclasses.dataclass
class Local:
    problem: Problem
    vector: np.ndarray
    values: dict[str, np.ndarray]
    jacobians: dict[str, np.ndarray]
    gradient: np.ndarray

    @classmethod
    def at(cls, problem: Problem, vector: np.ndarray) -> "Local":
        values, jacobians = jax.tree.map(np.asarray, compiled.linearise(problem, vector))
        return cls(problem, vector, values, jacobians, jacobians["loss"])

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.values["loss"]) and np.isfinite(self.gradient).all())

    @cached_property
    def used(self) -> np.ndarray:
        return np.stack([channel.used for channel in self.problem.channels])

    @cached_property
    def spreads(self) -> np.ndarray:
        poisson = np.array([channel.poisson for channel in self.problem.channels])
        return np.where(poisson, 0, np.exp(-self.values["log_dispersions"]))[:, None]

    @cached_property
    def weights(self) -> np.ndarray:
        """The information that each row holds about its log mean."""
        return self.used / (np.exp(-self.values["log_means"]) + self.spreads)

    def prior_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior as residuals to be squared, and their Jacobian."""
        tuning, size = self.problem.tuning, len(self.vector)
        scales = {
            "normals": (1 + tuning.pins) ** -0.5,
            "steps": tuning.walk_scale,
            "weekdays": tuning.weekday_scales[:, None],
        }
        residuals = np.concatenate([(self.values[name] / scale).ravel() for name, scale in scales.items()])
        rows = [(self.jacobians[name] / np.expand_dims(scale, -1)).reshape(-1, size) for name, scale in scales.items()]
        return residuals, np.concatenate(rows)

    @cached_property
    def information(self) -> np.ndarray:
        """Fisher information of the data alone."""
        rows = (np.sqrt(self.weights)[..., None] * self.jacobians["log_means"]).reshape(-1, len(self.vector))
        on_dispersion = 0.5 * np.sum((self.weights * self.spreads) ** 2, 1)
        slopes = self.jacobians["log_dispersions"]
        return rows.T @ rows + slopes.T @ (on_dispersion[:, None] * slopes)

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the posterior covariance."""
        prior = self.prior_terms()[1]
        return laplace.whitener(self.information + prior.T @ prior)

    @cached_property
    def errors(self) -> np.ndarray:
        """Of each log mean."""
        return laplace.standard_errors(self.jacobians["log_means"], self.root)

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.gradient @ self.root))

    def retuned(self, tuning: Tuning) -> "Local":
        """The same point under other scales, without solving again."""
        new = Local(self.problem.replaced(tuning=tuning), self.vector, self.values, self.jacobians, self.gradient)
        new.information = self.information
        (before, old_rows), (after, new_rows) = self.prior_terms(), new.prior_terms()
        lean = (tuning.tilts - self.problem.tuning.tilts) @ self.jacobians["log_dispersions"]
        new.gradient = self.gradient + after @ new_rows - before @ old_rows + lean
        return new

    def uncorrected(self) -> "Local":
        """For samplers: they integrate the effects out, so they need neither tilts nor pins."""
        tuning = self.problem.tuning
        return self.retuned(dataclasses.replace(tuning, tilts=0 * tuning.tilts, pins=0 * tuning.pins))

    def descend(
        self, start: np.ndarray, root: np.ndarray, tolerance: float = 0.02, most: int = 60
    ) -> tuple[np.ndarray, float]:
        vector, loss, _ = programs.descend(self.problem, start, root, np.array(tolerance), np.array(most))
        return np.asarray(vector), float(loss)

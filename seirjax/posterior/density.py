"""A fit's posterior as `infer` takes it: the traced log posterior, with its compiled derivatives and its scales."""

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.infer.approximation import ABSENT
from seirjax.infer.density import Linearisation, Vector
from seirjax.infer.local import LocalNormal
from seirjax.observe.observation_model import ObservationModel
from seirjax.posterior import compiled
from seirjax.posterior.blocks import HELD
from seirjax.posterior.log_posterior import LogPosterior


class JointDensity(LogPosterior):
    def linearise(self, vector: Vector, *, complete: bool) -> Linearisation:
        return compiled.linearise(self, vector, complete or compiled.has_cheap_outputs(self))

    def rough_residuals(
        self, predictors: Float[np.ndarray, "series rows"]
    ) -> tuple[Float[np.ndarray, "series rows"], Float[np.ndarray, "series rows"]]:
        residuals, slopes = np.stack(list(map(ObservationModel.rough_residuals, self.observations, predictors)), 1)
        return residuals, slopes

    @property
    def free_steps(self) -> Int[np.ndarray, " free"]:
        """The terms of the walk that share its scale."""
        return np.flatnonzero(self.prior.is_heavy)

    @property
    def smoothness(self) -> float | None:
        return float(self.prior.scale[self.free_steps[0]]) if len(self.free_steps) else None

    @property
    def held(self) -> list[str]:
        return [name for name, sd in zip(self.names, self.blocks["scalars"].scale, strict=True) if sd == HELD]

    @property
    def weekday_sds(self) -> Float[np.ndarray, " series"]:
        return self.blocks["weekdays"].scale[::7]

    @property
    def has_weekdays(self) -> Bool[np.ndarray, " series"]:
        return self.weekday_sds > ABSENT


Mode = LocalNormal[JointDensity]
"""A point of the density, and the normal there. At the end of a search it is the estimate."""

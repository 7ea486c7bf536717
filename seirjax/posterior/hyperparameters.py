"""The settings of a posterior that are chosen between rounds of optimisation, and not by descent."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from seirjax.arrays import AnyArray

# The means of the scales' exponential priors, which favour no effect at all (Simpson et al. 2017).
WALK_SCALE = 0.02  # a growth rate then moves by about 0.05 a day in a week
WEEKDAY_SCALE = 0.2  # a weekday then departs from the week's mean by about 20%

NO_WEEKDAYS = 1e-4  # a scale that holds the effects at zero, in the same compiled program
HOLDING_PRECISION = 1e6  # holds a parameter within a thousandth of its prior's sd


class Hyperparameters(eqx.Module):
    walk_scale: Float[AnyArray, ""]  # the sd of the change in growth rate over one day
    weekday_scales: Float[AnyArray, " series"]  # the sd of each series' log weekday factors
    # The slope in log dispersion of Cox and Reid's adjustment, which `infer.scales` explains.
    dispersion_adjustments: Float[AnyArray, " series"]
    extra_precisions: Float[AnyArray, " named"]  # added to each named parameter's prior, to hold it at its median

    @classmethod
    def first(cls, smoothness: float | None, weekdays: Bool[np.ndarray, " series"], named: int) -> "Hyperparameters":
        """Each scale at its prior's mean, unless it is given, and nothing adjusted or held."""
        return cls(
            np.array(smoothness or WALK_SCALE),
            np.where(weekdays, WEEKDAY_SCALE, NO_WEEKDAYS),
            np.zeros(len(weekdays)),
            np.zeros(named),
        )

    @property
    def held(self) -> Bool[np.ndarray, " named"]:
        return np.asarray(self.extra_precisions) > 0

    @property
    def has_weekdays(self) -> Bool[np.ndarray, " series"]:
        return np.asarray(self.weekday_scales) > NO_WEEKDAYS

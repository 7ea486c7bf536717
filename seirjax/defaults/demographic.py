"""Demographic noise: how far chance in who infects whom moves an epidemic's growth.

While N people are infected, the log of their number takes a lasting random step each day, of variance (1 + R) / (N T)
for a generation of T days: R for when people infect, and 1 for when they recover (a birth and death process; Kendall
1948). With a latent period it is near that with the n-th root of R, for a generation interval of shape n. Over the D
days that a knot stands for, the growth rate that is realised differs from the underlying one by 1 / D of that variance.
"""

import numpy as np
from jaxtyping import Float

from seirjax.infer.density import Prior
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity, Mode

_MOST_GROWTH_A_GENERATION = 1  # an sd at which R is anything from 0 to 4, however few the model has infected
_TINY = 1e-12  # stands for zero in a division
_NEXT_TO_NONE = 1e-4  # a knot: the least sd of the log of the number infected


def sds(mode: Mode) -> Float[np.ndarray, " knots"]:
    """For each knot before the data end, from the people infected around it."""
    density, clock = mode.density, mode.density.clock
    if not density.knots:
        return np.zeros(0)
    days, outputs = np.arange(int(clock.end - clock.start) + 1), mode.linear.outputs
    generation_days, shape = outputs["generation"]
    root_of_r = np.exp(growth.log_number(outputs["rt"][days], generation_days, shape) / shape)
    daily = (1 + root_of_r) / np.maximum(outputs["infected"][days], _TINY) / generation_days
    nearness = np.maximum(1 - np.abs(clock.knot_at(clock.start + days) - np.arange(clock.knots_before_end)[:, None]), 0)
    found = np.sqrt(nearness @ daily / np.maximum(nearness.sum(1), _TINY) / clock.knot_days)
    return np.minimum(found, _MOST_GROWTH_A_GENERATION / generation_days)


def prior(density: JointDensity, given: Float[np.ndarray, " given"]) -> Prior:
    """Later knots have none, so that what goes on after the data is the underlying transmission."""
    return Prior.normal(
        np.maximum(np.pad(given, (0, density.knots - len(given))), _NEXT_TO_NONE / density.clock.knot_days)
    )

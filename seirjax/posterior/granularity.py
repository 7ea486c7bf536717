"""Two errors in Rt that no term can hold, as the solver has neither whole people nor turns between knots.

Timing. Where the walk turns sharply, the true turn may lie days to either side of the knot.

Whole susceptibles. If each of S0 people has escaped with the chance S / S0, the number who have done so is binomial,
and its logarithm has the variance 1 / S - 1 / S0. That matters only when a few are left.
"""

import numpy as np
from jaxtyping import Float

from seirjax.posterior import compiled, growth
from seirjax.posterior.density import Mode

_TIMING_ERROR = 0.15  # of a turn: about the rms gap when a step or a brief ramp falls anywhere among the knots


def rt_sds(mode: Mode, *, whole_people: bool) -> Float[np.ndarray, " days+1"]:
    """On the scale of the output "rt", which is a growth rate."""
    density, clock, rates = mode.density, mode.density.clock, mode.linear.outputs["rt"]
    if not density.knots:
        return np.zeros(len(rates))
    steps = mode.linear.values.terms[density.blocks.place("walk")] * np.sqrt(clock.knot_days)
    turns, days = np.abs(np.diff(np.pad(steps, 1))), np.minimum(clock.start + np.arange(len(rates)), clock.end)
    timing = _TIMING_ERROR * np.interp(clock.knot_at(days), np.arange(len(turns)), turns)
    left = np.maximum(mode.linear.outputs["susceptible"], 1)
    mean_days, shape = compiled.generation_at(mode)
    escapes = np.sqrt(np.maximum(1 / left - 1 / left[0], 0)) / np.exp(growth.log_slope(rates, mean_days, shape, np))
    return np.hypot(timing, whole_people * escapes)

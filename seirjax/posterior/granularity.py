"""Two errors in Rt that no term can hold, as the solver has neither whole people nor turns between knots.

Timing. Where the walk turns sharply, the true turn may lie days to either side of the knot.

Whole susceptibles. If each of S0 people has escaped with the chance S / S0, the number who have done so is binomial,
with the relative variance 1 / S - 1 / S0. That matters only when a few are left, and there may then be none.
"""

import numpy as np
from jaxtyping import Float

from seirjax.posterior.density import Mode

_TIMING_ERROR = 0.15  # of a turn: about the rms gap when a step or a brief ramp falls anywhere among the knots


def timing_sds(mode: Mode) -> Float[np.ndarray, " days+1"]:
    """On the scale of the output "rt", which is a growth rate."""
    density, clock, days = mode.density, mode.density.clock, np.arange(len(mode.linear.outputs["rt"]))
    if not density.knots:
        return np.zeros(len(days))
    steps = mode.linear.values.terms[density.blocks.place("walk")] * np.sqrt(clock.knot_days)
    turns, places = np.abs(np.diff(np.pad(steps, 1))), clock.knot_at(np.minimum(clock.start + days, clock.end))
    return _TIMING_ERROR * np.asarray(np.interp(places, np.arange(len(turns)), turns))


def susceptible_sds(mode: Mode) -> Float[np.ndarray, " days+1"]:
    """Relative to the number left."""
    left = np.maximum(mode.linear.outputs["susceptible"], 1)
    return np.sqrt(np.maximum(1 / left - 1 / left[0], 0))

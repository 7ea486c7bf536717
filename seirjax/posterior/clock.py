"""The days of a fit's model time."""

import math

from jaxtyping import Float

from seirjax.arrays import AnyArray
from seirjax.machine.programs import Structure

MOMENT = 1e-6
"""Of a day: what begins as a day ends is not yet in force so long before."""


class Clock(Structure):
    """Whole days of model time. They are arrays, so that other dates compile nothing."""

    start: Float[AnyArray, ""]
    seeded_at: Float[AnyArray, ""]  # when the first reports were set in train
    # Transmission is at R0 between these two: from the start, or from the take-off if something else comes first.
    opens: Float[AnyArray, ""]
    closes: Float[AnyArray, ""]
    first_knot: Float[AnyArray, ""]  # no later than `seeded_at`; until then, transmission is as it is there
    end: Float[AnyArray, ""]
    knot_days: Float[AnyArray, ""]

    @property
    def has_lead_in(self) -> bool:
        """Whether the walk begins before the days of R0."""
        return bool(self.opens > self.seeded_at)

    @property
    def last_moment(self) -> Float[AnyArray, ""]:
        """Of the data. A measure that is planned for the next day is no part of the last Rt."""
        return self.end - MOMENT

    @property
    def r0_knot(self) -> Float[AnyArray, ""]:
        return self.knot_at(self.closes).round()

    @property
    def knots_before_end(self) -> int:
        """On the host."""
        return math.ceil(float(self.knot_at(self.end)))

    def knot_at(self, day: Float[AnyArray, ""]) -> Float[AnyArray, ""]:
        """The day's place among the knots; 0 until the first."""
        return ((day - self.first_knot) / self.knot_days).clip(0)

"""The step that a member gets for its hardness, and how much shorter an error says that it must be.

A member's hardness is the size of its rates, and its load is the hardness in one of its steps. It gets the steps a day
that keep its load within a limit or, if those are many, a Rosenbrock step that adapts.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seirjax.kernels.stiffness import STABLE_LOAD
from seirjax.solve.method import Method
from seirjax.solve.options import EXPLICIT, ROSENBROCK, STIFF

PerRow = Float[np.ndarray, " rows"]
Tiers = Int[np.ndarray, " rows"]

FAILED, EXPLICIT_TIER, IMPLICIT_TIER, ROSENBROCK_TIER = 0, -1, -2, -3  # beside these, a tier is steps a day
MOST_STEPS = 64  # beyond it an adaptive solver is cheaper
SAFETY = 0.5  # of the tolerance, since the members checked are only a sample
DIFFRAX_RTOL = 1e-7  # at the loosest; kinks and switches make an error many times the estimate
_MOST_AUTOMATIC_STEPS = 16  # beyond it the Rosenbrock step is cheaper
_FEW_PEOPLE = 0.01  # below so many, a compartment's error does not shorten an adaptive step
_LEAST_RTOL = 1e-12  # of the Rosenbrock step; rounding would stall a tighter one


@dataclass(frozen=True)
class StepSizes:
    name: str  # of the solver that was asked for
    tolerance: float
    longest: float  # days, for a step that adapts
    with_gradients: bool
    rtol: float  # of the Rosenbrock step
    load: float = STABLE_LOAD

    def tiers(self, hardness: PerRow) -> Tiers:
        if self.name == ROSENBROCK:
            return np.full(hardness.shape, ROSENBROCK_TIER)
        most, beyond = (_MOST_AUTOMATIC_STEPS, ROSENBROCK_TIER) if self.name == "auto" else (MOST_STEPS, EXPLICIT_TIER)
        steps = 2 ** np.ceil(
            np.log2(np.clip(np.nan_to_num(hardness, nan=np.inf), self.load, 2 * most * self.load) / self.load)
        )
        return np.where(steps > most, beyond, steps).astype(int)

    def promoted(self, tiers: Tiers, hardness: PerRow) -> Tiers:
        """No member goes back to a longer step."""
        needed = self.tiers(hardness)
        return np.where((tiers > 0) & ((needed > tiers) | (needed < 0)), needed, tiers)

    def method(self, tier: int) -> Method:
        if tier > 0:
            pieces = None if tier == 1 else np.array(tier, np.int32)
            return Method("euler" if self.name == "euler" else "rk4", pieces=pieces)
        if tier == ROSENBROCK_TIER:
            atol = _FEW_PEOPLE * self.rtol
            return Method(ROSENBROCK, control="course", rtol=self.rtol, atol=atol, longest=self.longest)
        if tier == EXPLICIT_TIER:
            return self.by_diffrax(self.name if self.name in EXPLICIT else "tsit5")
        # The derivative of Kvaerno's Newton iteration raises an error for the whole block if one member meets NaN.
        return self.by_diffrax(ROSENBROCK if self.with_gradients else self.name if self.name in STIFF else "kvaerno5")

    def by_diffrax(self, name: str, loosest: float = DIFFRAX_RTOL) -> Method:
        rtol = min(loosest, self.tolerance / 100)
        return Method(name, forward=True, rtol=rtol, atol=_FEW_PEOPLE * rtol, longest=self.longest)

    def tightened(self, errors: PerRow, tiers: Tiers, hardness: PerRow) -> "StepSizes":
        """Enough to have brought every error within. A method of order p errs as the load to the power p."""
        order, allowed = 1 if self.name == "euler" else 4, SAFETY * self.tolerance
        over = (errors > allowed) & (hardness != 0)
        fixed, adapting = over & (tiers > 0) & (hardness > 0), over & (tiers == ROSENBROCK_TIER)
        loads = hardness[fixed] / tiers[fixed] * (allowed / errors[fixed]) ** (1 / order)
        rtol = max(_LEAST_RTOL, self.rtol * float(np.min(allowed / errors[adapting], initial=1)))
        return replace(self, load=float(np.min(loads, initial=self.load)), rtol=rtol)

    def within(self, other: "StepSizes") -> "StepSizes":
        return replace(self, load=min(self.load, other.load), rtol=min(self.rtol, other.rtol))

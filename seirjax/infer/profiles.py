"""Profiles of the posterior: one quantity held at a value, and all else optimised.

Where the loss has risen by d, the signed root z = +-sqrt(2 d) would be the distance in standard errors if the
posterior were normal (Bates and Watts 1988). The 95% interval ends where z = +-1.96.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from seirjax.infer import laplace
from seirjax.infer.laplace import Z95
from seirjax.infer.local import AnyDensity, LocalNormal

_STEP, _MOST_STEPS = 0.5, 20  # standard errors: out to 10 of them, for a profile far flatter than Laplace's
_FAR_ENOUGH = 4  # a rise in the loss of twice the 95% level's
_EXACT_DESCENT = (0.02, 200)  # standard errors, and evaluations

# The check on the Laplace interval.
_ACCEPTED = (0.65, 1.5)  # z over the normal's at the interval's ends; outside it a tail holds over 10% or under 0.2%
_FAR, _LEAST_FAR = 4, 0.6  # standard errors, and that ratio there: a tail that flattens out holds much
_ROUGH_DESCENT = (0.2, 40)
_FIXED = 1e-12  # a standard error this small is rounding


class ProfileCurve(NamedTuple):
    values: Float[np.ndarray, " points"]  # rising
    signed_roots: Float[np.ndarray, " points"]

    def value_at(self, signed_root: float) -> float | None:
        """None if the profile never falls so far."""
        reached = self.signed_roots.min() <= signed_root <= self.signed_roots.max()
        return float(np.interp(signed_root, self.signed_roots, self.values)) if reached else None


def profile(
    near: LocalNormal[AnyDensity],
    quantity: Callable[[LocalNormal[AnyDensity]], tuple[float, Float[np.ndarray, " size"]]],
) -> ProfileCurve:
    """Of the density itself. `quantity` gives its value and gradient at a point."""
    near = near.released()
    mode, least, _ = near.descend(near.vector, near.root, *_EXACT_DESCENT, exact=True)
    best = near.at(mode, complete=True)
    rows = [(quantity(best)[0], 0.0)]
    for side in (-1, 1):
        local, loss = best, least
        for step in (side * _STEP, 0) * _MOST_STEPS:  # the constraint is linear, so it is renewed after each step
            slope = quantity(local)[1]
            if not (sd := float(laplace.standard_errors(slope, local.root))) > 0:
                break
            start, root = laplace.conditioned(local.vector, local.root, slope, step * sd)
            vector, loss, _ = local.descend(start, root, *_EXACT_DESCENT, exact=True)
            if not np.isfinite(loss) or not (local := local.at(vector, complete=True)).finite:
                break
            if not step:
                rows.append((quantity(local)[0], side * np.sqrt(2 * max(loss - least, 0))))
                if loss - least > _FAR_ENOUGH:
                    break
    values, signed_roots = np.array(sorted(rows)).T
    return ProfileCurve(values, np.maximum.accumulate(signed_roots))


def mixed(profiles: Sequence[ProfileCurve], chances: Sequence[float]) -> ProfileCurve:
    """Of a mixture, by taking each signed root as the normal score of its own distribution."""
    values = np.unique(np.concatenate([own.values for own in profiles]))
    below = [special.ndtr(np.interp(values, *own)) for own in profiles]
    return ProfileCurve(values, special.ndtri(np.average(below, 0, chances)))


def is_near_normal(
    local: LocalNormal[AnyDensity],
    slope: Float[np.ndarray, " size"],
    value: Callable[[LocalNormal[AnyDensity]], float] | None = None,
) -> bool:
    """Whether the loss rises as the normal's does, at both ends of a quantity's interval and beyond them.

    If the quantity is not linear in the vector, `value` gives it. Heavy tails are allowed for already, so this is a
    check on the likelihood.
    """
    sd = float(laplace.standard_errors(slope, local.root))
    if sd < _FIXED:
        return True

    def held_at(errors: float, start: Float[np.ndarray, " size"]) -> tuple[Float[np.ndarray, " size"], float]:
        """The best point with the quantity so many more standard errors on; and z there."""
        vector, loss, _ = local.descend(*laplace.conditioned(start, local.root, slope, errors * sd), *_ROUGH_DESCENT)
        return vector, np.sqrt(2 * max(loss - local.loss, 0))

    for side in (-1, 1):
        vector, z = held_at(side * Z95, local.vector)
        errors = side * (value(local.at(vector)) - value(local)) / sd if value else Z95
        if not _ACCEPTED[0] * errors < z < _ACCEPTED[1] * errors:
            return False
        if z < errors and not value and held_at(side * (_FAR - Z95), vector)[1] < _LEAST_FAR * _FAR:
            return False
    return True

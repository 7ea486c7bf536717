"""Profiles of the posterior: one quantity held at a value, and all else optimised.

Where the loss has risen by d, the signed root z = +-sqrt(2 d) would be the distance in standard errors if the
posterior were normal (Bates and Watts 1988). The 95% interval ends where z = +-1.96.
"""

import numpy as np
from jaxtyping import Float

from seirjax.errors import InputError, one_of
from seirjax.infer import laplace
from seirjax.infer.laplace import Z95
from seirjax.infer.local import Local
from seirjax.infer.quantities import quantities
from seirjax.infer.uncertainty import Laplace
from seirjax.report.records.fits import Profile

_STEPS_AN_SD, _MOST_STEPS = 2, 16  # out to 8 standard errors, for a profile far flatter than Laplace's
_FAR_ENOUGH = 4  # a rise in the loss of twice the 95% level's
_MOST_CORRECTIONS, _ON_TARGET = 3, 0.01  # the constraint is linear, so it is renewed until it holds to this many sd

# The check on the Laplace interval.
_ACCEPTED = (0.65, 1.5)  # z over 1.96 at the interval's ends; outside it a tail holds over 10% or under 0.2%
_ROUGH_DESCENT = (0.2, 40)  # standard errors, and evaluations
_MOST_CHECKED = 6  # parameters besides R0, at two descents each
_KNOWN_TO_BE_NORMAL = ("latent_days", "infectious_days", "initial_infections", "r0")  # R0 is checked apart
_FIXED = 1e-9  # a standard error this small is rounding


def _linearised(local: Local, name: str) -> tuple[float, Float[np.ndarray, " size"]]:
    """The quantity's linked value, and that value's gradient."""
    posterior = Laplace(local)
    linked = quantities(local.density, posterior.points)[name].linked
    along_axes = posterior.deviations(linked)[: len(local.vector)]
    return float(linked[0]), np.linalg.solve(local.root.T, along_axes)


def _held_at(local: Local, name: str, target: float, sd: float) -> Local:
    """The best point near `local` at which the quantity's linked value is `target`."""
    for _ in range(_MOST_CORRECTIONS):
        now, slope = _linearised(local, name)
        if abs(target - now) < _ON_TARGET * sd:
            break
        vector, _ = local.descend(*laplace.conditioned(local.vector, local.root, slope, target - now))
        trial = Local.at(local.density, vector, complete=True)
        local = trial if trial.finite else local
    return local


def profile(best: Local, name: str) -> Profile:
    """The drop in log posterior across about three standard errors, and where it reaches the 95% level."""
    found = quantities(best.density, Laplace(best).points)
    name = one_of("parameter to profile", name, found)
    quantity = found[name]
    if not quantity.varies:
        raise InputError(f"{name} is fixed, so it has no profile. Give it a prior.")
    centre, slope = _linearised(best, name)
    sd = float(laplace.standard_errors(slope, best.root))
    rows = [(centre, 0.0)]
    for side in (-1, 1):
        local = best
        for step in range(1, _MOST_STEPS + 1):
            local = _held_at(local, name, centre + side * step * sd / _STEPS_AN_SD, sd)
            rows.append((_linearised(local, name)[0], local.loss - best.loss))
            if local.loss - best.loss > _FAR_ENOUGH:
                break
    linked, drop = np.array(sorted(rows)).T
    signed_root = np.sign(linked - centre) * np.sqrt(2 * np.maximum(drop, 0))

    def value_at(z: float) -> float | None:
        reached = signed_root.min() <= z <= signed_root.max()
        return float(quantity.unlink(np.asarray(np.interp(z, signed_root, linked)))) if reached else None

    values = quantity.unlink(linked)
    rising = 1 if values[0] < values[-1] else -1
    return {
        "values": values.tolist(),
        "drop": drop.tolist(),
        "lower": value_at(-rising * Z95),
        "upper": value_at(rising * Z95),
    }


def poorly_normal(best: Local) -> list[str]:
    """The parameters whose profile, at the ends of the Laplace interval, is far from the normal's."""
    density = best.density
    own = [name for name in density.names if name not in _KNOWN_TO_BE_NORMAL and not name.endswith("dispersion")]
    own = [name for name in own if not density.hyper.held[density.names.index(name)]]  # those follow their priors
    slopes = {"r0": best.jacobians.opening_rate if density.by_growth else best.jacobians.r0}
    slopes |= {name: best.jacobians.vector[density.names.index(name)] for name in own[:_MOST_CHECKED]}
    return [name for name, slope in slopes.items() if not _is_normal_along(best, slope)]


def _is_normal_along(best: Local, slope: Float[np.ndarray, " size"]) -> bool:
    sd = float(laplace.standard_errors(slope, best.root))
    if sd < _FIXED:
        return True
    for side in (-1, 1):
        start, root = laplace.conditioned(best.vector, best.root, slope, side * Z95 * sd)
        _, loss = best.descend(start, root, *_ROUGH_DESCENT)
        if not _ACCEPTED[0] < np.sqrt(2 * max(loss - best.loss, 0)) / Z95 < _ACCEPTED[1]:
            return False
    return True

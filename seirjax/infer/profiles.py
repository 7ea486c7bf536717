"""Profiles of the posterior: one quantity held at a value, and all else optimised."""

from typing import Any

import numpy as np

from seirjax.errors import InputError, one_of
from seirjax.infer import laplace
from seirjax.infer.local import Local
from seirjax.infer.quantities import Quantity, quantities
from seirjax.infer.uncertainty import Laplace


def _linearised(local: Local, name: str) -> tuple[Quantity, float, np.ndarray]:
    """The quantity, its linked value, and that value's gradient."""
    posterior = Laplace(local)
    quantity = quantities(local.problem, posterior.points)[name]
    along_axes = posterior.deviations(quantity.linked)[: len(local.vector)]
    return quantity, float(quantity.linked[0]), np.linalg.solve(local.root.T, along_axes)


def profile(best: Local, name: str) -> dict[str, Any]:
    """The drop in log posterior across about three standard errors, and where it reaches the 95% level."""
    found = quantities(best.problem, Laplace(best).points)
    name = one_of("parameter to profile", name, found)
    if np.ptp(found[name].linked) < 1e-13:
        raise InputError(f"{name} is fixed, so it has no profile. Give it a prior.")
    quantity, centre, slope = _linearised(best, name)
    sd = laplace.standard_errors(slope, best.root)
    rows = [(centre, 0.0)]
    for side in (-1, 1):
        local = best
        for step in range(1, 17):
            for _ in range(3):  # the constraint is linear, so it is renewed until it holds
                _, now, slope = _linearised(local, name)
                gap = centre + side * step * sd / 2 - now
                if abs(gap) < 0.01 * sd:
                    break
                trial = Local.at(best.problem, laplace.held_at(local.descend, local.vector, local.root, slope, gap)[0])
                local = trial if trial.finite else local
            rows.append((_linearised(local, name)[1], float(local.values["loss"] - best.values["loss"])))
            if rows[-1][1] > 4:
                break
    linked, drop = np.array(sorted(rows)).T
    signed = np.sign(linked - centre) * np.sqrt(2 * np.maximum(drop, 0))
    ends = [
        float(quantity.unlink(np.interp(z, signed, linked))) if signed.min() <= z <= signed.max() else None
        for z in (-laplace.Z95, laplace.Z95)
    ]
    values = quantity.unlink(linked)
    lower, upper = ends if values[0] < values[-1] else ends[::-1]
    return {"values": values.tolist(), "drop": drop.tolist(), "lower": lower, "upper": upper}


def poorly_normal(best: Local) -> list[str]:
    """The parameters whose profile, at the ends of the Laplace interval, is far from the normal's."""
    problem, found = best.problem, []
    routine = ("latent_days", "infectious_days", "initial_infections", "r0")
    names = [
        "r0",
        *[name for name in problem.names if name not in routine and not name.endswith("dispersion")][:6],
    ]
    for name in names:
        slope = best.jacobians["rates"][0] if name == "r0" else np.eye(problem.size)[problem.names.index(name)]
        if name == "r0" and not problem.by_growth:
            slope = best.jacobians["r0"]
        if (sd := laplace.standard_errors(slope, best.root)) < 1e-9:
            continue
        for side in (-1, 1):
            _, loss = laplace.held_at(
                lambda start, root: best.descend(start, root, 0.2, 40),
                best.vector,
                best.root,
                slope,
                side * laplace.Z95 * sd,
            )
            if not 0.65 < np.sqrt(2 * max(loss - best.values["loss"], 0)) / laplace.Z95 < 1.5:
                found.append(name)
                break
    return found

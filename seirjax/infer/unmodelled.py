"""What a deterministic model with a weekly walk leaves out, as a further sd on each reproduction number.

Chance. While N people are infected, the log of their number takes a lasting random step each day, of variance about
2 / (N T) for a generation of T days (a birth and death process; Kendall 1948). The fitted curve follows those steps, so
they pass for changes in transmission. If they shift the rows' log means by s, the mode moves by C J' diag(w) s, in the
terms of `infer.local`.

Timing. The walk can turn only at a knot. Where it turns sharply, the true turn may lie days to either side.

Single rows. Without row i the mode would move by -C J_i' w_i r_i / (1 - h_i), for a relative residual r and a leverage
h (Pregibon 1981). Where a row surprises the others, the interval reaches towards the answer without it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.local import Local
from seirjax.infer.quantities import quantities
from seirjax.infer.uncertainty import moved, probe_deviations, probes
from seirjax.posterior import growth, imports
from seirjax.posterior.specification import Specification

_STEP_VARIANCE = 2  # one for when people infect, and one for when they recover
_FEWEST_INFECTED = 0.5  # a chain is one person or none, however few the model has
_TIMING_ERROR = 0.12  # of a turn: about the rms gap when a ramp of a week falls anywhere among weekly knots
_DOUBTED_PULL = 0.75  # of a row's pull beyond the usual: about the least that covers a week with a backlog in it
_MOST_LEVERAGE = 0.98  # a row that alone fixes its own mean has a residual of rounding error
_MOST_SD = 1.0  # on R's link scale, where R is then anything from 0 to 20

_OF_TRANSMISSION = ("r0", "beta", "growth_rate", "final_rt", "final_growth_rate")
_NEEDED = ("vector", "r0", "beta", "generation", "rt", "realised_growth")  # by `quantities`


class Unmodelled(NamedTuple):
    """Each sd is on its quantity's linked scale."""

    rt: Float[np.ndarray, " days+1"]
    named: dict[str, float]


def unmodelled(spec: Specification, local: Local) -> Unmodelled:
    """Nothing under a fixed form of transmission, unless imports start many chains, whose sizes are all chance."""
    if not local.density.knots and imports.FLOW not in local.density.setup.model.counters:
        return Unmodelled(np.zeros_like(local.values.rt), {})
    pulls = np.linalg.qr(np.vstack([_pulls_of_chance(spec, local), _pulls_of_rows(local)]), mode="r")  # fewer, alike
    steps = probes(local.root @ (pulls @ local.root).T)
    points = local.values._replace(**{name: moved(local, steps, name) for name in _NEEDED})
    found = quantities(local.density, points)
    named = {
        name: float(np.linalg.norm(probe_deviations(found[name].linked))) for name in _OF_TRANSMISSION if name in found
    }
    along_axes = np.linalg.norm(probe_deviations(growth.link(points.rt)), axis=0)
    rt = np.minimum(np.hypot(along_axes, _timing_errors(local)), _MOST_SD)
    return Unmodelled(rt, named | {"final_rt": float(rt[-1])})


def _pulls_of_chance(spec: Specification, local: Local) -> Float[np.ndarray, "days size"]:
    clock, infected = local.density.clock, local.values.infected
    pull_by_day = np.zeros((len(infected), len(local.vector)))
    for position, observation in enumerate(spec.observations):
        series, rows = observation.series, len(observation.series)
        happened = (series.start + series.end) / 2 - observation.mean_delay - spec.calendar.zero - clock.start
        pull = local.weights[position, :rows, None] * local.jacobians.log_means[position, :rows]
        np.add.at(pull_by_day, np.clip(happened.astype(int), 0, None), pull)
    # A step lasts until imports have diluted it.
    arrivals = imports.arrivals(local.density.setup, float(clock.start) + np.arange(len(infected)))
    lasting, on_later_rows = infected / np.maximum(infected + arrivals, np.finfo(float).tiny), pull_by_day
    for day in range(len(infected) - 2, -1, -1):
        on_later_rows[day] += lasting[day] * on_later_rows[day + 1]
    step_sd = np.sqrt(_STEP_VARIANCE / (np.maximum(infected, _FEWEST_INFECTED) * local.values.generation[0]))
    return (step_sd[:, None] * on_later_rows)[: int(clock.end - clock.start) + 1]


def _pulls_of_rows(local: Local) -> Float[np.ndarray, "rows size"]:
    """The posterior allows for a standardised residual of 1 already, so only the excess counts."""
    counts, means = (
        np.stack([observed.count for observed in local.density.observations]),
        np.exp(local.values.log_means),
    )
    used = local.used > 0
    weights = local.weights[used]
    residuals = np.minimum(counts / means - 1, 1)[used]  # the linear pull of a row far above its mean is overstated
    precisions = weights / (1 - np.minimum(weights * local.log_mean_errors[used] ** 2, _MOST_LEVERAGE))
    excess = residuals**2 * precisions - 1
    pulls = _DOUBTED_PULL * np.sqrt(precisions * np.maximum(excess, 0))
    return (pulls[:, None] * local.jacobians.log_means[used])[excess > 0]


def _timing_errors(local: Local) -> Float[np.ndarray, " days+1"]:
    clock, (mean_days, shape) = local.density.clock, local.values.generation
    at_knots = growth.link(np.exp(growth.log_number(local.values.growth_rates, mean_days, shape)))
    turns = np.abs(np.diff(np.pad(at_knots, 1, "edge"), 2))
    places = (clock.start + np.arange(len(local.values.rt)) - clock.first_knot) / clock.knot_days
    return _TIMING_ERROR * np.interp(places, np.arange(-1, len(turns)), np.append(0, turns))

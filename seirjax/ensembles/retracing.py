"""Making each of a fit's draws, solved from the start, pass through the numbers infected that the fit gave it.

Under Laplace those numbers follow a draw by their Jacobian. A solve differs from that by errors of the second order,
which add up, most of all across a silence, where the growth rates are all but unknown. So the knots are corrected one
after another. Each is moved until the number infected is right at the next knot, where its effect is complete.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.machine.programs import Program
from seirjax.models.setup import Setup
from seirjax.models.system import System
from seirjax.native.kernel import Columns
from seirjax.solve.march import march
from seirjax.solve.method import Method
from seirjax.transmission import Walk

_PIECE_DAYS = 7  # solved at a time, so that one program serves every fit of a model
_NEAR = 0.01  # every error is of log(1 + infected), as a small part of a person does not matter
_MOST_TRIALS = 6  # of a knot, by the secant method; most need one or two
_FIRST_TRIAL = 0.01  # this and the next two are of the square root of the factor on beta
_LEAST_ROOT = 1e-3
_MOST_ROOT = 1.5  # over the draw's highest, so that its solver can still follow it
_RELUCTANCE = 0.01  # a squared log error: where susceptibles have run out, beta has no effect and should stay

States = Float[np.ndarray, "draws compartments *strata"]
AtKnots = Float[np.ndarray, "draws knots"]


class _Leg(NamedTuple):
    """The walk from one knot to the next."""

    opens: Scalar
    closes: Scalar
    log_factors: Float[AnyArray, "*draws 2"]


def _system(setup: Setup, start: Scalar, leg: _Leg, log_factors: Float[AnyArray, " 2"]) -> System:
    system, walk = setup.system(start), Walk(leg.opens, leg.closes - leg.opens, log_factors, by_roots=True)
    return system.scheduled("beta", walk) if "beta" in setup.model.parameters else system


@Program
def _first_states(setup: Setup, draws: Columns, start: Scalar, seeded_at: Scalar | None, leg: _Leg) -> Array:
    def one(values: Columns, log_factors: Float[AnyArray, " 2"]) -> Array:
        own = setup.changed(values)
        day = own.resolved().get("start_day", start)
        state = own.initial_state(_system(own, day, leg, log_factors), day, seeded_at)
        return jnp.stack([jnp.broadcast_to(state[name], setup.model.shape) for name in setup.model.compartments])

    return jax.vmap(one)(draws, leg.log_factors)


@Program
def _advance(
    setup: Setup, draws: Columns, start: Scalar, method: Method, leg: _Leg, states: States, times: Float[AnyArray, " t"]
) -> Array:
    def one(values: Columns, log_factors: Float[AnyArray, " 2"], people: AnyArray) -> Array:
        own, names = setup.changed(values), setup.model.compartments
        day, state = own.resolved().get("start_day", start), dict(zip(names, people, strict=True))
        swept = march(_system(own, day, leg, log_factors), state, [], jnp.maximum(times, day), method).sweep
        return jnp.stack([swept.state[name] for name in names])

    return jax.vmap(one)(draws, leg.log_factors, states)


class Retracing(NamedTuple):
    setup: Setup  # without its walk
    draws: Columns  # likewise
    start: float
    seeded_at: float | None
    method: Method
    days: Float[np.ndarray, " knots"]  # the last is the data's end
    infected: AtKnots

    def _leg(self, knot: int, roots: AtKnots) -> _Leg:
        return _Leg(np.array(self.days[knot]), np.array(self.days[knot + 1]), 2 * np.log(roots[:, knot : knot + 2]))

    def _crossed(self, knot: int, roots: AtKnots, states: States) -> States:
        """From this knot to the next; or from the start, which may come before the first or after it."""
        leg, opens, closes = self._leg(knot, roots), self.days[knot] if knot else self.start, self.days[knot + 1]
        for piece in range(math.ceil((closes - opens) / _PIECE_DAYS)):
            times = np.minimum(opens + piece * _PIECE_DAYS + np.arange(_PIECE_DAYS + 1), closes)
            states = np.asarray(_advance(self.setup, self.draws, np.array(self.start), self.method, leg, states, times))
        return states

    def _infected_in(self, states: States) -> Float[np.ndarray, " draws"]:
        model = self.setup.model
        infected = states[:, np.isin(model.compartments, list(model.infected_hosts))]
        return np.maximum(infected.reshape(len(states), -1).sum(1), 0)

    def _corrected(self, knot: int, roots: AtKnots, before: States, highest: Float[np.ndarray, " draws"]) -> AtKnots:
        def error_with(root: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
            tried = roots.copy()
            tried[:, knot] = root
            after = self._crossed(knot, tried, self._crossed(knot - 1, tried, before))
            return np.log1p(self._infected_in(after)) - np.log1p(self.infected[:, knot + 1])

        given = best = roots[:, knot]
        error = error_with(best)
        trial = best + _FIRST_TRIAL
        for _ in range(_MOST_TRIALS):
            if not (np.abs(error) > _NEAR).any():
                break
            trial_error = error_with(trial)
            slope = np.nan_to_num((trial_error - error) / (trial - best))
            is_better = np.abs(trial_error) < np.abs(error)
            best, error = np.where(is_better, trial, best), np.where(is_better, trial_error, error)
            step = (slope * error + _RELUCTANCE * (best - given)) / (slope**2 + _RELUCTANCE)
            trial = np.clip(best - np.nan_to_num(step), _LEAST_ROOT, highest)
        return np.column_stack([roots[:, :knot], best, roots[:, knot + 1 :]])

    def retraced(self, log_factors: AtKnots) -> tuple[AtKnots, Float[np.ndarray, " draws"]]:
        """The factors, of which the first and the last stay; and the number infected at the data's end."""
        roots, last = np.maximum(np.exp(log_factors / 2), _LEAST_ROOT), len(self.days) - 1
        seeded_at, highest = None if self.seeded_at is None else np.array(self.seeded_at), _MOST_ROOT * roots.max(1)
        states = np.asarray(_first_states(self.setup, self.draws, np.array(self.start), seeded_at, self._leg(0, roots)))
        with np.errstate(all="ignore"):  # a trial that cannot be solved is not taken
            for knot in range(1, last + 1):
                roots = self._corrected(knot, roots, states, highest) if knot < last else roots
                states = self._crossed(knot - 1, roots, states)
            return 2 * np.log(roots), self._infected_in(states)

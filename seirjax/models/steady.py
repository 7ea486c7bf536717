"""Where a model comes to rest, as a function that can be compiled, batched and differentiated.

A population whose births and deaths are in proportion to it has no size of its own to settle at. It keeps the size that
it was given, and its shares come to rest, so an equilibrium exists even if births exceed deaths.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax.arrays import Scalar
from seirjax.machine import runtime
from seirjax.models import inversion, start
from seirjax.models.model import Model
from seirjax.models.system import People, State, System

_MOST_STEPS = 5000
_FIRST_STEP, _LAST_STEP = 0.1, 1e8  # days: from shorter than any epidemic to far longer than any lifetime
_SETTLED = 1e-9  # the relative change in a last step
_LEAST_INFECTED = 1e-12  # a share that is kept, so that a disease which could return does
_ROUNDING = 1e-14  # of a share
_LARGEST_WRITTEN_OUT = 12  # unknowns; a larger elimination takes too long to compile
_FIRST_ILL = 0.1  # the share that the search starts with
_RESTORING = 0.01  # a day: any pull towards a population's size will do, to remove a direction in which nothing moves

Shares = Float[Array, " shares"]
"""Each changing compartment in each stratum, over the size of its population."""


class _EquilibriumSearch(NamedTuple):
    shares: Shares
    step: Float[Array, ""]
    attempts: int
    settled: Bool[Array, ""]


def changing(model: Model) -> list[str]:
    """All but the counters and the dead, which only fill."""
    network = model.roles.network
    limited = {name for flow in network.flows for name in network.uses(flow) if name in (flow.source, flow.target)}
    return [name for name in model.compartments if name in {*model.living, *model.infected, *limited}]


def _is_proportional(model: Model, names: Collection[str], beside: Collection[str] = ()) -> bool:
    network, doubled = model.roles.network, {*names, *beside}
    crossing = [flow for flow in network.flows if (flow.source in names) != (flow.target in names)]
    return all(network.doubles_with(flow, [*doubled, *["N"] * (doubled >= set(model.living))]) for flow in crossing)


def held_populations(model: Model) -> list[list[str]]:
    """The sets of compartments that keep their size, hosts first."""
    roles = model.roles
    alive = [name for name in changing(model) if name in model.living or name not in model.hosts]
    species = dict.fromkeys(map(roles.network.population_of, roles.naive))
    apart = [[name for name in alive if name in own] for own in species]
    held = [names for names in apart if _is_proportional(model, names)]
    if not roles.maybe_counters and all(names in held for names in apart if names[0] in model.hosts):
        return held
    # The hosts are bound together, as the sexes are by their births.
    others = [names for names in held if names[0] not in model.hosts]
    if _is_proportional(model, model.living):
        return [list(model.living), *others]
    return others if roles.maybe_counters else held


class SteadyStateProblem:
    """The rates of time `t`, about a state that gives each population's size and whatever does not change."""

    def __init__(self, system: System, t: Scalar, state: State) -> None:
        self._system, self._t, self._state = system, t, state
        self._names, self._held = changing(system.model), held_populations(system.model)
        sizes = {name: self._size(state, names) for names in self._held for name in names}
        self._scales = jnp.stack([jnp.maximum(sizes.get(name, 0), system.population) for name in self._names])

    def _size(self, state: State, names: Sequence[str]) -> People:
        people, strata = jnp.asarray(sum(state[name] for name in names)), self._system.model.strata
        return people.sum() * jnp.ones_like(people) if strata and strata.ageing_years else people

    def shares(self, state: State) -> Shares:
        return jnp.ravel(jnp.stack([state[name] for name in self._names]) / self._scales)

    def state(self, shares: Shares) -> State:
        return self._state | dict(zip(self._names, shares.reshape(self._scales.shape) * self._scales, strict=True))

    def among(self, names: Collection[str]) -> Bool[np.ndarray, " shares"]:
        return np.repeat([name in names for name in self._names], int(np.prod(self._system.model.shape)))

    def sizes(self, shares: Shares) -> Float[Array, " sizes"]:
        """What stays as it is."""
        state = self.state(shares)
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(self._size(state, names)) for names in self._held)])

    def drift(self, shares: Shares) -> Shares:
        model, state = self._system.model, self.state(shares)
        change, dilution = self._system.field()(self._t, (state, {}))[0], dict[str, People]()
        for names in self._held:
            size, wanted = (self._size(people, names) + _ROUNDING for people in (state, self._state))
            growth = self._size(change, names) / size
            dilution |= dict.fromkeys(names, growth + _RESTORING * (1 - wanted / size))
            for name in self._names if names[0] in model.hosts else ():  # what people shed keeps pace with them
                own = model.roles.network.population_of(name)
                if name not in model.living and _is_proportional(model, own, model.compartments):
                    dilution.setdefault(name, growth)
        return self.shares({name: change[name] - state[name] * dilution.get(name, 0) for name in self._names})


def _solved(matrix: Float[Array, "shares shares"], wanted: Shares) -> Shares:
    """Gauss-Jordan elimination with pivoting. A small one is plain arithmetic, which native code can follow."""
    if len(wanted) > _LARGEST_WRITTEN_OUT:
        return inversion.inverse(matrix) @ wanted
    rows, unused, pivots = jnp.hstack([matrix, wanted[:, None]]), jnp.ones(len(wanted), bool), []
    for column in range(len(wanted)):
        sizes, numbers = jnp.where(unused, jnp.abs(jax.lax.stop_gradient(rows[:, column])), -1), np.arange(len(wanted))
        is_pivot = numbers == jnp.max(jnp.where(sizes == sizes.max(), numbers, 0))
        pivot = jnp.sum(jnp.where(is_pivot[:, None], rows, 0), 0)
        pivot /= pivot[column]
        rows, unused = jnp.where(is_pivot[:, None], pivot, rows - rows[:, column, None] * pivot), unused & ~is_pivot
        pivots.append(is_pivot)
    return jnp.sum(jnp.where(jnp.stack(pivots), rows[:, -1], 0), 1)


def _implicit_step(
    balance: SteadyStateProblem, shares: Shares, step: Scalar, moving: Bool[np.ndarray, " shares"]
) -> Shares:
    slopes = jnp.where(np.outer(moving, moving), jax.lax.stop_gradient(jax.jacfwd(balance.drift)(shares)), 0)
    return shares + _solved(jnp.eye(len(slopes)) / step - slopes, jnp.where(moving, balance.drift(shares), 0))


def _settled(system: System, t: Scalar, state: State, *, with_disease: bool) -> State:
    """Pseudo-transient continuation (Kelley and Keyes 1998): x += (I / h - J)^-1 f(x), with an ever longer step h.

    It starts as implicit Euler, which follows the epidemic and keeps every share positive, and ends as Newton's method.
    """
    balance, fixed = (
        SteadyStateProblem(system, t, state),
        SteadyStateProblem(*runtime.without_gradient((system, t, state))),
    )
    infected = balance.among(system.model.infected)
    moving, least = with_disease | ~infected, with_disease * _LEAST_INFECTED * infected

    def attempt(now: _EquilibriumSearch) -> _EquilibriumSearch:
        trial = _implicit_step(fixed, now.shares, now.step, moving)
        # No share may fall more than tenfold in a step, or it could overshoot to zero and stay there.
        is_taken = jnp.all(trial >= 0.1 * jnp.maximum(now.shares - 2 * least, 0) - _ROUNDING)
        trial = jnp.maximum(trial, least)
        is_still = jnp.all(jnp.abs(trial - now.shares) <= _SETTLED * now.shares + _ROUNDING)
        step = jnp.where(is_taken, jnp.minimum(2 * now.step, _LAST_STEP), now.step / 3)
        settled = is_taken & is_still & (now.step == _LAST_STEP)
        return _EquilibriumSearch(jnp.where(is_taken, trial, now.shares), step, now.attempts + 1, settled)

    first = jnp.maximum(fixed.shares(jax.lax.stop_gradient(state)), least)
    last = jax.lax.while_loop(
        lambda now: ~now.settled & (now.attempts < _MOST_STEPS),
        attempt,
        _EquilibriumSearch(first, jnp.array(_FIRST_STEP), 0, jnp.array(False)),
    )
    shares = jnp.where(last.shares > 2 * least, last.shares, 0)
    for _ in range(2):  # steps from the root carry its gradient
        shares = _implicit_step(balance, shares, _LAST_STEP, moving)
    return balance.state(jnp.where(last.settled, jnp.where(shares > _ROUNDING, shares, 0), jnp.nan))


def disease_free(system: System, t: Scalar, state: State) -> State:
    """What `state` comes to with nobody infected; NaN if it does not settle."""
    return _settled(system, t, start.returned(system.model, state, system.model.infected), with_disease=False)


def endemic(system: System, t: Scalar, state: State) -> State:
    """What it comes to once a tenth of the susceptibles have fallen ill. The disease may have died out there."""
    model = system.model
    ill = [name for name in model.infected if model.roles.origins[name]]
    seeds = {
        name: _FIRST_ILL / len(ill) * jnp.asarray(sum(state[origin] for origin in model.roles.origins[name]))
        for name in ill
    }
    return _settled(system, t, start.with_infected(model, state, seeds), with_disease=True)


def can_be_endemic(model: Model) -> bool:
    """Whether anything makes new people for the disease to infect."""
    sources = {flow.source for flow in model.roles.generations}
    return any(
        flow.target in sources
        and (flow.source is None or flow.source in model.roles.after_infection or not flow.infection)
        for flow in model.own_flows
    )

"""How the model acts on a baseline.

A baseline says what will be reported if things go on as they have. So each draw's model is run twice. In the first run
nothing changes that did not change in earlier years, and transmission is steered, day by day, to the baseline's Rt. The
second has that transmission and all that the user wrote: measures, doses, triggers. Their ratio acts on the baseline.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Scalar
from seirjax.forecasting import projection
from seirjax.forecasting.projection import DrawState
from seirjax.forecasting.trend import MOST_LOG_RISE
from seirjax.machine.programs import Program, Structure, exportable
from seirjax.models.reproduction import reproduction_number
from seirjax.models.system import State, System
from seirjax.posterior.density import JointDensity
from seirjax.solve.march import Days, march
from seirjax.solve.pieces import Line, Piecewise
from seirjax.transmission import Form

_YEAR_DAYS = 365.25
_PAST_TIMES = 101  # at which a parameter's usual value is sought
_MONTHS = 12  # at which rates that name the time are compared with those of a year before
_SAME_RATE = 0.05  # relative: a cycle of 52 weeks then repeats, as one of 365 days does
_TINY = 1e-30

Values = dict[str, Float[Array, "*days"]]
"""Each schedule's factor on its parameter, with any strata last."""


class LearnedChanges(Structure):
    """What the baseline has learned already, and the model must not add again."""

    until: Float[AnyArray, ""]  # the last time whose transmission shows in the last week's counts
    years: int = eqx.field(static=True)  # earlier ones; with any, it has also seen the susceptibles run short


@exportable
class AdjustedBaseline(NamedTuple):
    due: Sequence[Float[AnyArray, "*draws parts lanes days"]]  # of each series, in the second run
    unchanged: Float[AnyArray, "*draws days"]  # of the first series, in the first run
    is_short: Bool[AnyArray, "*draws days"]  # whether no transmission could give the baseline's Rt
    rt: Float[AnyArray, "*draws weeks"]


class _Daily(Piecewise):
    """One value for each day after `start`."""

    start: Scalar
    values: Float[Array, " days"]

    def __call__(self, t: Scalar) -> Scalar:
        return self.values[jnp.clip(jnp.floor(t - self.start).astype(int), 0, len(self.values) - 1)]

    def piece_at(self, t: Scalar) -> Line:
        return Line(t, self(t), 0.0)


def _as_learned(
    form: Form, density: JointDensity, seen: LearnedChanges, times: Float[Array, " days"]
) -> Float[Array, "..."]:
    """Its usual value, and those changes that came at this time in most years. Only the past enters."""
    at = jax.vmap(lambda t: jnp.asarray(form(t), float))
    past = at(jnp.linspace(density.clock.start, seen.until, _PAST_TIMES))
    years = [at(times - (year + 1) * _YEAR_DAYS) for year in range(seen.years)]
    level = jnp.median(jnp.stack([jnp.median(past, 0), *(own[0] for own in years)]), 0)
    changes = [jnp.zeros((len(times), *level.shape)), *(own - own[0] for own in years)]
    return jnp.clip(level + jnp.median(jnp.stack(changes), 0), past.min(0), past.max(0))


def _held(system: System, values: Values) -> System:
    parameters = system.parameters | {name: system.parameters[name] * value for name, value in values.items()}
    return replace(system, parameters=parameters, schedules={}, triggers=())


def _repeats(system: System, end: Scalar, state: State) -> Bool[Array, ""]:
    """Whether the rates that name the time itself were the same a year earlier."""
    times, rates = end - np.arange(_MONTHS) * _YEAR_DAYS / _MONTHS, system.rates()
    now, before = (jax.vmap(lambda t: jnp.stack(rates(t, state)))(own) for own in (times, times - _YEAR_DAYS))
    return jnp.allclose(now, before, _SAME_RATE, _TINY)


class _FirstRun(NamedTuple):
    factors: Float[Array, " days"]  # on beta as the user wrote it
    is_short: Bool[Array, " days"]
    system: System
    days: Days


def _first_run(
    density: JointDensity, system: System, state: State, wanted: Float[Array, " days"], seen: LearnedChanges
) -> _FirstRun:
    model, end = system.model, density.clock.end
    times = jnp.append(seen.until, end + 0.5 + jnp.arange(len(wanted)))
    values = {name: _as_learned(form, density, seen, times) for name, form in system.schedules.items()}
    usual = _held(system, {name: own[0] for name, own in values.items()})
    times = jnp.where(bool(seen.years) and _repeats(usual, end, state), times, seen.until)
    at_first = reproduction_number(usual, seen.until, state) + _TINY
    most = np.exp(MOST_LOG_RISE) * jnp.maximum(wanted[0], 1) / at_first
    # With no earlier year a baseline knows nothing of susceptibles, so here they never run short.
    refilled = set() if seen.years else {flow.source for flow in model.roles.transmitting} - {*model.infected}
    kept = system if seen.years else replace(system, held_size=system.size(state))

    def day(now: State, given: tuple[Values, Scalar, Scalar]) -> tuple[State, tuple[AnyArray, State, State]]:
        own, t, number = given
        needed = number / (reproduction_number(_held(kept, own), t, now) + _TINY)
        adjusted_by_model = _held(_held(kept, own), {"beta": jnp.minimum(needed, most)})
        path = march(adjusted_by_model, now, density.counters, t + jnp.array([-0.5, 0.5]), density.method)
        after = {name: state[name] if name in refilled else people for name, people in path.sweep.state.items()}
        return after, (needed, path.sweep.state, {name: flow[0] for name, flow in path.counted.items()})

    values, times = jax.tree.map(lambda own: own[1:], (values, times))
    needed, states, counted = jax.lax.scan(day, state, (values, times, wanted))[1]
    states = {name: jnp.concatenate([state[name][None], later]) for name, later in states.items()}
    as_written = reproduction_number(projection.as_it_stands(system, state), seen.until, state) + _TINY
    return _FirstRun(jnp.minimum(needed, most) * at_first / as_written, needed > most, usual, Days(states, counted))


@Program
def adjusted_by_model(
    density: JointDensity,
    starts: DrawState,
    wanted: Float[AnyArray, "draws days"],
    seen: LearnedChanges,
    last_weekday: Int[AnyArray, ""],
    rt_days: Int[AnyArray, " weeks"],
) -> AdjustedBaseline:
    """`wanted` is the baseline's Rt on each day."""
    end = density.clock.end
    times = end + jnp.arange(wanted.shape[1] + 1)

    def one(given: tuple[DrawState, Float[Array, " days"]]) -> AdjustedBaseline:
        start, rt = given
        system, scope, state = start.unpacked(density)
        first = _first_run(density, system, state, rt, seen)
        held = jnp.full_like(times, seen.until)
        unchanged = projection.due_of(density, first.system, scope, first.days, held, start, last_weekday)[0]
        path = march(
            system.scheduled("beta", _Daily(end, first.factors)), state, density.counters, times, density.method
        )
        due = projection.due_of(density, path.sweep.system, scope, path, times, start, last_weekday)
        return AdjustedBaseline(due, unchanged[0].sum(0), first.is_short, projection.rt_on(path, times, rt_days))

    return jax.lax.map(one, (starts, wanted), batch_size=projection.BATCH)

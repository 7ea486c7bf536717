"""One member's way through time, by chance.

Each step is half a leap of the busy channels, then every event of the others, then the rest of the leap. While no
channel is busy, that is the exact process. Since a leap moves a limited share of a compartment, and is taken only for
many events, small compartments are never drained by one.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int64

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.models.offspring import Offspring
from seirjax.models.system import State, System
from seirjax.solve.stochastic import events, leaps, step_size
from seirjax.solve.stochastic.channels import Census, Number, Switch, rates_of
from seirjax.solve.stochastic.clusters import Clusters
from seirjax.solve.stochastic.streams import Key, RandomStream
from seirjax.solve.stochastic.whole import whole_people
from seirjax.solve.switching import NEVER

Memory = TypeVar("Memory")
Row = TypeVar("Row")

# While nothing leaps, a step may hold so many times the events that would have made every channel leap. It is cut short
# at twice that, should the epidemic explode within it.
_LONGEST_BURST = 4


class StochasticSettings(eqx.Module):
    """What the members of a stochastic run share."""

    key: Key
    tolerance: Scalar
    most_turns: Scalar  # steps and events, after which a member is given up


class ProcessState(NamedTuple):
    t: Number
    census: Census
    turns_left: Number  # none once the member has failed


class Underway(NamedTuple):
    position: ProcessState
    for_events: RandomStream
    for_leaps: RandomStream  # one for every two channels

    def unless(self, stopped: Bool[Array, ""]) -> "Underway":
        turns_left = jnp.where(stopped, 0, self.position.turns_left)
        return self._replace(position=self.position._replace(turns_left=turns_left))


class Process:
    def __init__(
        self, system: System, start: Scalar, dispersion: Numbers | None, stochastic: StochasticSettings
    ) -> None:
        self._system, self._chance, self._start = system, stochastic, jnp.asarray(start, float)
        self._channels = len(system.model.flows) * math.prod(system.model.shape)
        self.offspring = None if dispersion is None else Offspring.of(system, start, dispersion)

    @property
    def possible(self) -> Bool[Array, ""]:
        return self.offspring.possible if self.offspring else jnp.array(True)

    def begin(
        self,
        state: State,
        number: Int64[AnyArray, ""],
        counters: Sequence[str],
        *,
        from_day: float | None = None,
        record_switches: bool = False,
    ) -> Underway:
        """The member of that number, in whole people. Until `from_day` it follows the differential equations."""
        system, model = self._system, self._system.model
        switches = [
            Switch(jnp.array(False), jnp.full(trigger.max_switches + 1, NEVER) if record_switches else None)
            for trigger in system.triggers
        ]
        census = Census({name: jnp.asarray(people, float) for name, people in state.items()}, {}, switches)
        now = ProcessState(self._start, census, jnp.asarray(self._chance.most_turns, float))
        if from_day is not None:
            now = now._replace(census=census.switched(system, now.t))
            now = jax.lax.while_loop(lambda now: _goes_on(now, from_day), lambda now: self._follow(now, from_day), now)
        infected_offset, other_offset, for_events = RandomStream.of_member(
            self._chance.key, number, np.array(0)
        ).uniforms()
        for_leaps = RandomStream.of_member(self._chance.key, number, 1 + np.arange(math.ceil(self._channels / 2)))
        people = whole_people(model, now.census.state, infected_offset, other_offset)
        census = Census(people, {name: jnp.zeros(model.shape) for name in counters}, now.census.switches)
        return Underway(now._replace(census=census.switched(system, now.t)), for_events, for_leaps)

    def days(
        self,
        beginning: Underway,
        span: tuple[float, int],
        visit: Callable[[Memory, ProcessState, ProcessState], tuple[Memory, Row]],
        memory: Memory,
    ) -> tuple[ProcessState, Memory, Row]:
        """From the first day of `span`, for so many. `visit` sees each day's start and end, and flows counted in it.

        Each day has fresh streams. So scenarios that differ on some days still draw the same numbers on the others.
        """

        def one_day(carry: tuple[Underway, Number, Memory], _: None) -> tuple[tuple[Underway, Number, Memory], Row]:
            (morning, for_events, for_leaps), day, memory = carry
            streams, parents = zip(for_events.child(), for_leaps.child(), strict=True)
            census = morning.census._replace(counted=jax.tree.map(jnp.zeros_like, morning.census.counted))
            evening = jax.lax.while_loop(
                lambda now: _goes_on(now.position, day),
                lambda now: self._step(now, day),
                Underway(morning._replace(census=census), *streams),
            ).position
            memory, row = visit(memory, morning, evening)
            return (Underway(evening, *parents), day + 1, memory), row

        first_day, length = span
        (last, _, memory), rows = jax.lax.scan(one_day, (beginning, jnp.float64(first_day + 1), memory), length=length)
        return last.position, memory, rows

    def in_force(self, now: ProcessState) -> System:
        return now.census.in_force(self._system)

    def impossible_flow(self, last: ProcessState) -> Number:
        """Where a member stopped: the position of a flow whose rate is negative or no number, or else -1."""
        rates = rates_of(self.in_force(last), last.t, last.census.state).reshape(len(self._system.model.flows), -1)
        is_possible = jnp.all((rates >= 0) & (rates < jnp.inf), 1)
        return jnp.max(jnp.where(is_possible, -1.0, jnp.arange(len(rates), dtype=float)))

    def _stop(self, t: Number, day: Scalar) -> Number:
        """The end of the day, or a jump before it."""
        stop, jumps = jnp.minimum(day, jnp.floor(t) + 1), self._system.jumps()
        return jnp.minimum(stop, jnp.min(jnp.where(jumps > t, jumps, NEVER))) if len(jumps) else stop

    def _follow(self, now: ProcessState, day: Scalar) -> ProcessState:
        system, stop = self._system, self._stop(now.t, day)
        end = step_size.end_of_step(
            now.t, stop, step_size.limits(system, now.census, now.t, stop, self._chance.tolerance).leap
        )
        moves = leaps.expected(self.in_force(now), now.t, end, now.census.state)
        return ProcessState(end, now.census.after(system.model, moves).switched(system, end), now.turns_left - 1)

    def _step(self, now: Underway, day: Number) -> Underway:
        (t, before, turns_left), system, model = now.position, self._system, self._system.model
        stop, in_force = self._stop(t, day), self.in_force(now.position)
        limits = step_size.limits(system, before, t, stop, self._chance.tolerance)
        end = step_size.end_of_step(t, stop, limits.leap)
        clusters = Clusters.at(self.offspring, in_force, (t + end) / 2, before.state) if self.offspring else None
        means = leaps.expected(in_force, t, end, before.state)
        normals, for_leaps = now.for_leaps.normals()
        leap = leaps.Leap.about(means, normals.ravel()[: self._channels].reshape(means.shape), clusters)

        leaps_at_all, burst = jnp.any(leap.busy), _LONGEST_BURST * leaps.LEAST_LEAP * self._channels
        quiet = jnp.minimum(limits.held, (end - t) * burst / jnp.sum(jnp.abs(means)))
        end = jnp.where(leaps_at_all, end, step_size.end_of_step(t, stop, quiet))
        allowed = jnp.where(leaps_at_all, turns_left, jnp.minimum(turns_left, 2 * burst))

        first = leap.first_half(model, before.state)
        halfway = events.Burst(before.after(model, first), t, allowed, now.for_events)
        fired = events.fire(system, halfway, end, ~leap.busy, clusters)
        second = leap.second_half(in_force, (t, end), before, fired.census, first)
        census = fired.census.after(model, second)

        # A member that fails stays where it did, so that the cause can be found.
        sound = fired.clock == fired.clock
        reached = jnp.where(sound, jnp.minimum(fired.clock, end), (t + end) / 2)
        sound &= jnp.min(jnp.stack(list(census.state.values()))) >= 0
        turns_left = jnp.where(sound, turns_left - (allowed - fired.turns_left), 0)
        return Underway(ProcessState(reached, census.switched(system, reached), turns_left), fired.stream, for_leaps)


def _goes_on(now: ProcessState, day: Scalar) -> Bool[Array, ""]:
    return (now.t < day) & (now.turns_left > 0)

"""A member's way through time, one step after another, on a clock of its own.

Nothing is sorted or stored beforehand, and every choice is a `where`. So members whose jumps, switches or step sizes
differ still take the same instructions, side by side in a vector or on a GPU.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import Flag, Scalar
from seirjax.kernels.crossing import NO_CROSSING, first_crossing
from seirjax.kernels.jumps import Jumps
from seirjax.models.system import Field, State, System, total
from seirjax.solve import cells
from seirjax.solve.method import Method
from seirjax.solve.switching import NEVER, with_measures

Number = Float[Array, ""]
Memory = TypeVar("Memory")
Row = TypeVar("Row")
Tree = TypeVar("Tree")

# The usual control of a step's size, as in Hairer, Norsett and Wanner (1993, section II.4).
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 6.0
_STRETCH = 1.01  # a step may be this much longer, to leave no sliver before the next stop
_SHORTEST_STEP = 1e-12  # days: only a solution that has blown up needs less
_ATTEMPTS_A_DAY, _SPARE_ATTEMPTS = 128, 4096  # then the member is left to diffrax

BELOW_ZERO = -1e-3  # people: more than rounding, or than any tolerance allows


class _Jump(NamedTuple):
    time: Number
    number: Int[Array, ""]  # among the system's jumps; it orders those at one time


class _Switch(NamedTuple):
    """The state of one trigger."""

    is_on: Bool[Array, ""]
    left: Number  # how many more times it may switch
    due: Bool[Array, ""]  # at the end of the coming step


class MemberState(NamedTuple):
    t: Number
    day: Number  # the next one to be reported
    state: State
    counted: State
    jump: _Jump  # the last one passed
    switches: list[_Switch]
    aim: Number  # when a switch is due, if one is
    pace: Number  # the longest step to try
    attempts_left: Number


class MemberStepper:
    """From `first_day` for so many `days`. Nothing moves before `begins`, if that is given."""

    def __init__(
        self,
        system: System,
        counters: Sequence[str],
        method: Method,
        first_day: float,
        days: int,
        begins: Scalar | None,
    ) -> None:
        self._system, self._counters, self._method = system, counters, method
        self._first_day, self._days, self._begins = first_day, days, begins
        self._declared = Jumps.of(system)
        first, last, jumps = self._time_of(first_day), self._time_of(first_day + days), self._declared.few
        self._jumps = jnp.where(jumps < first, first, jnp.where(jumps > last, last, jumps))
        self._even = not (method.adaptive or system.triggers)  # every step ends at a day or a jump

    def _time_of(self, day: Scalar) -> Number:
        day = jnp.asarray(day, float)
        return day if self._begins is None else jnp.where(day < self._begins, self._begins, day)

    def start(self, state: State) -> MemberState:
        def number(value: Scalar) -> Number:
            return jnp.asarray(value, float)

        switches = []
        for trigger in self._system.triggers:
            is_on = total(state, self._system.model.members(trigger.compartment)) >= trigger.on
            switches.append(_Switch(is_on, number(trigger.max_switches) - is_on, jnp.array(False)))
        return MemberState(
            t=self._time_of(self._first_day),
            day=number(self._first_day + 1),
            state={name: number(people) for name, people in state.items()},
            counted={name: jnp.zeros(self._system.model.shape) for name in self._counters},
            jump=_Jump(number(-NEVER), jnp.int32(0)),
            switches=switches,
            aim=number(NEVER),
            pace=number(self._method.longest if self._method.pieces is None else 1 / self._method.pieces),
            attempts_left=number(_ATTEMPTS_A_DAY * (self._days + self._declared.total) + _SPARE_ATTEMPTS),
        )

    def system_at(self, position: MemberState) -> System:
        """With the measures that are then in force."""
        return with_measures(self._system, [switch.is_on for switch in position.switches])

    def reduce(
        self,
        position: MemberState,
        visit: Callable[[Memory, MemberState, Flag], Memory],
        memory: Memory,
        unroll: int = 1,
    ) -> tuple[MemberState, Memory]:
        """To the last day. After each step `visit` is told where it led, and whether that is the end of a day."""

        def turn(carry: tuple[MemberState, Memory]) -> tuple[MemberState, Memory]:
            position, ends_day = self._advance(carry[0])
            return position, visit(carry[1], position, ends_day)

        if not self._even or self._declared.lists:
            last_day = self._first_day + self._days
            return jax.lax.while_loop(lambda carry: self._goes_on(carry[0], last_day), turn, (position, memory))
        steps = self._days + len(self._jumps)
        return jax.lax.scan(lambda carry, _: (turn(carry), None), (position, memory), length=steps, unroll=unroll)[0]

    def daily(self, position: MemberState, report: Callable[[MemberState], Row]) -> Row:
        """A row for each day from the first. Flows are counted afresh in each. After a stall the state is NaN."""

        def one_day(position: MemberState, _: None) -> tuple[MemberState, Row]:
            afresh = position._replace(counted=jax.tree.map(jnp.zeros_like, position.counted))
            if self._even and not self._declared.total:
                return self._advance(afresh)[0], report(position)
            day = position.day
            following = jax.lax.while_loop(
                lambda now: self._goes_on(now, day), lambda now: self._advance(now)[0], afresh
            )
            if not self._even:
                state = {name: jnp.where(following.day > day, x, jnp.nan) for name, x in following.state.items()}
                following = following._replace(state=state)
            return following, report(position)

        return jax.lax.scan(one_day, position, length=self._days + 1)[1]

    def finished(self, position: MemberState) -> Bool[Array, ""]:
        return position.day > self._first_day + self._days

    def _goes_on(self, position: MemberState, day: Scalar) -> Bool[Array, ""]:
        if self._even:
            return position.day <= day
        return (
            (position.day <= day)
            & (position.attempts_left > 0)
            & (position.pace > _SHORTEST_STEP)
            & ~chatters(position)
        )

    def _advance(self, now: MemberState) -> tuple[MemberState, Flag]:
        """One step, and whether it ended a day. A jump at the end of a day comes after it, in a step of no length."""
        from seirjax.solve import steppers

        stop, at_jump, jump = self._time_of(now.day), jnp.array(False), now.jump
        if len(self._jumps):
            jump = self._next_jump(now.jump)
            at_jump = jump.time < stop
            stop = jnp.where(at_jump, jump.time, stop)
        is_early = at_jump
        if self._declared.lists:  # their days have no gradient, so one that ends a day needs no step of its own
            listed = self._declared.next_listed(now.t)
            sooner = listed < stop
            stop, at_jump, is_early = jnp.where(sooner, listed, stop), at_jump & ~sooner, at_jump | sooner
        if self._even:
            # Counted from its own start, a whole day's step has a length that the compiler knows.
            is_whole_day, field = self._begins is None and not self._declared.total, self._field(now, stop)
            length, y = 1.0 if is_whole_day else stop - now.t, (now.state, now.counted)
            (state, counted), _ = steppers.cross(self._method, lambda s, y: field(now.t + s, y), 0.0, length, y)
            moved, arrived = now._replace(t=stop, state=state, counted=counted), jnp.array(True)
        else:
            moved, arrived = self._attempt(now, stop)
        ends_day = arrived & ~is_early
        moved = moved._replace(day=now.day + ends_day, jump=_either(arrived & at_jump, jump, now.jump))
        return moved, ends_day

    def _next_jump(self, last: _Jump) -> _Jump:
        indices = jnp.arange(len(self._jumps), dtype="int32")
        ahead = (self._jumps > last.time) | ((self._jumps == last.time) & (indices > last.number))
        times = jnp.where(ahead, self._jumps, NEVER)
        index = jnp.min(jnp.where(times == jnp.min(jax.lax.stop_gradient(times)), indices, len(indices)))
        return _Jump(jnp.sum(jnp.where(indices == index, times, 0)), index)

    def _field(self, now: MemberState, end: Number) -> Field:
        field = self.system_at(now).field(self._counters)
        return cells.inside(field, now.t, end) if self._declared.total or self._method.adaptive else field

    def _attempt(self, now: MemberState, stop: Number) -> tuple[MemberState, Bool[Array, ""]]:
        """A step towards `stop`, and whether it got there.

        It is not taken if its error is too large, or if a trigger switches within it. The next one is then shorter, or
        is aimed at the switch.
        """
        from seirjax.solve import steppers

        aimed = now.aim < NEVER if now.switches else jnp.array(False)
        short = now.t + _STRETCH * now.pace < stop
        end = jnp.where(aimed, now.aim, jnp.where(short, now.t + now.pace, stop))
        field, y = self._field(now, end), (now.state, now.counted)
        (state, counted), error = steppers.one_step(self._method.name, field, now.t, end, y)
        taken, then = jnp.array(True), now._replace(attempts_left=now.attempts_left - 1)
        if self._method.adaptive and error is not None:
            taken, pace = self._controlled(*jax.lax.stop_gradient((now, end, state, error[0])))
            taken, then = taken | aimed, then._replace(pace=pace)
        if now.switches:
            shares = self._crossings(now, end, state, field)
            first = shares[0]
            for share in shares[1:]:
                first = jnp.where(share < first, share, first)
            turns_back = taken & ~aimed & (first < NO_CROSSING)
            switches = [
                _Switch(old.is_on != old.due, old.left - old.due, turns_back & (share == first))
                for old, share in zip(now.switches, shares, strict=True)
            ]
            then = then._replace(switches=switches, aim=jnp.where(turns_back, now.t + first * (end - now.t), NEVER))
            taken &= ~turns_back
        t, state, counted = _either(taken, (end, state, counted), (now.t, *y))
        return then._replace(t=t, state=state, counted=counted), taken & ~short & ~aimed

    def _controlled(self, now: MemberState, end: Number, state: State, error: State) -> tuple[Bool[Array, ""], Number]:
        """Whether a step is accurate enough, and the pace for the next. An error of order 3 goes as the step^4."""
        squares = sum(
            jnp.sum((error[name] / (self._method.atol + self._method.rtol * jnp.abs(people))) ** 2)
            for name, people in state.items()
        )
        # A flow that is level until its source is nearly empty shows no error in a step that overshoots.
        squares = jnp.where(above(state, BELOW_ZERO), squares, jnp.inf)
        wanted = _SAFETY / jnp.sqrt(jnp.sqrt(jnp.sqrt(squares)))
        factor = jnp.where(wanted > _MOST_SHRINKING, jnp.minimum(wanted, _MOST_GROWTH), _MOST_SHRINKING)  # also for NaN
        accurate, pace = jnp.asarray(squares <= 1), factor * (end - now.t)
        # A step that a stop cut short says little about longer ones.
        pace = jnp.where(accurate & (factor >= 1) & (now.pace > pace), now.pace, pace)
        return accurate, jnp.where(pace > self._method.longest, self._method.longest, pace)

    def _crossings(self, now: MemberState, end: Number, state: State, field: Field) -> list[Number]:
        """For each trigger, the share of the step after which it would switch."""
        slopes = field(now.t, (now.state, now.counted))[0], field(end, (state, now.counted))[0]
        found = []
        for trigger, switch in zip(self._system.triggers, now.switches, strict=True):
            names = self._system.model.members(trigger.compartment)
            sign, level = jnp.where(switch.is_on, -1.0, 1.0), jnp.where(switch.is_on, trigger.off, trigger.on)
            gaps = [sign * (total(people, names) - level) for people in (now.state, state)]
            rises = [sign * (end - now.t) * total(slope, names) for slope in slopes]
            found.append(first_crossing(*gaps, *rises))
        return found


def above(state: State, level: float) -> Bool[Array, ""]:
    """Whether every compartment is a number above the level, in every stratum."""
    found = jnp.array(True)
    for people in state.values():
        found &= jnp.all(people > level)
    return found


def chatters(position: MemberState) -> Bool[Array, ""]:
    """Whether a trigger has switched more often than it may."""
    found = jnp.array(False)
    for switch in position.switches:
        found |= switch.left < 0
    return found


def _either(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)

"""Measures that switch themselves: find the times by diffrax events, then treat them as declared jumps."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Scalar
from seirjax.machine import runtime
from seirjax.models.system import Field, State, System, total
from seirjax.solve import cells
from seirjax.solve.method import Method
from seirjax.solve.options import ROSENBROCK
from seirjax.transmission import Form, Trigger

NEVER = 1e9  # a time past any run; infinity would turn gradients into NaN

SwitchTimes = Float[Array, " switches"]
"""When a trigger went on, off, on and so on, padded with NEVER."""


class _SwitchSearch(NamedTuple):
    cell: Int[Array, ""]
    t: Float[Array, ""]
    y: tuple[State, State]
    switches: list[SwitchTimes]
    ok: Bool[Array, ""]


class Switched(Form):
    """`factor` between the first and second of `times`, the third and fourth, and so on."""

    times: SwitchTimes
    factor: Scalar

    def is_on(self, t: Scalar) -> Bool[Array, ""]:
        return jnp.sum(t >= self.times) % 2 == 1

    def __call__(self, t: Scalar) -> Scalar:
        return jnp.where(self.is_on(t), self.factor, 1)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return [self.times]


def with_switches(system: System, switches: list[SwitchTimes]) -> System:
    for trigger, times in zip(system.triggers, switches, strict=True):
        system = system.scheduled("beta", Switched(times, trigger.factor))
    return system


class _Held(Form):
    factor: Scalar

    def __call__(self, t: Scalar) -> Scalar:
        return self.factor


def with_measures(system: System, in_force: Sequence[Bool[Array, ""]]) -> System:
    """With each trigger held on or off."""
    for trigger, is_on in zip(system.triggers, in_force, strict=True):
        system = system.scheduled("beta", _Held(jnp.where(is_on, trigger.factor, 1)))
    return system


def _signal(
    trigger: Trigger, watched: Sequence[str], switched: Int[Array, ""], y: tuple[State, State]
) -> Float[Array, ""]:
    """Rises through zero when a trigger that has switched so many times is due to switch again."""
    people = total(y[0], watched)
    return jnp.where(switched % 2, 1 - people / trigger.off, people / trigger.on - 1)


def locate(
    system: System, state: State, times: Float[AnyArray, " times"], method: Method
) -> tuple[list[SwitchTimes], Bool[Array, ""]]:
    """Each trigger's switch times, and success. A full list means endless chatter."""
    from seirjax.solve import steppers

    system, state, times = runtime.without_gradient((system, state, jnp.asarray(times)))
    if not method.adaptive:
        method = Method(ROSENBROCK if method.name == ROSENBROCK else "tsit5")
    method = method.for_jacobians()
    nodes, triggers = cells.cut(times, system.jumps()).nodes, system.triggers
    watched = [system.model.members(trigger.compartment) for trigger in triggers]

    def advance(now: _SwitchSearch) -> _SwitchSearch:
        """To the next switch or to the end of the cell, whichever comes first."""
        end = nodes[now.cell + 1]
        counts = [jnp.sum(found < NEVER) for found in now.switches]
        signals = [partial(_signal, *own) for own in zip(triggers, watched, counts, strict=True)]
        field = cells.inside(with_switches(system, now.switches).field(), now.t, end)
        t, y, fired, ok = steppers.cross_until(method, field, now.t, end, now.y, signals)
        due = [fired[i] | (signal(y) >= 0) for i, signal in enumerate(signals)]  # two may cross together
        switches = [
            found.at[count].set(jnp.where(is_due, t, NEVER))
            for found, count, is_due in zip(now.switches, counts, due, strict=True)
        ]
        ok &= jnp.all(jnp.stack([found[-1] >= NEVER for found in switches]))
        return _SwitchSearch(now.cell + (t >= end), t, y, switches, ok)

    def at_start(trigger: Trigger, names: Sequence[str]) -> SwitchTimes:
        first = jnp.where(total(state, names) >= trigger.on, nodes[0], NEVER)
        return jnp.full(trigger.max_switches + 1, NEVER, nodes.dtype).at[0].set(first)

    start = _SwitchSearch(
        jnp.zeros((), int), nodes[0], (state, {}), list(map(at_start, triggers, watched)), jnp.array(True)
    )
    last = jax.lax.while_loop(lambda now: (now.cell < len(nodes) - 1) & now.ok, advance, start)
    return jax.lax.stop_gradient(last.switches), last.ok


def sensitive(
    system: System,
    switches: list[SwitchTimes],
    field: Field,
    t0: Float[Array, ""],
    t1: Float[Array, ""],
    y: tuple[State, State],
) -> tuple[State, State]:
    """The same state, with the gradient that it gains because a switch at t1 moves with the parameters.

    If the switch comes later by dt, the state gains (f before - f after) dt, where dt is the gap to the threshold over
    the speed of approach. This is the saltation matrix of hybrid systems; `delay` is zero but for its gradient.
    """
    before, after = field(t1 - cells.margin(t1), y), field(t1 + cells.margin(t1), y)
    delay: Scalar = 0.0
    for trigger, times in zip(system.triggers, switches, strict=True):
        names = system.model.members(trigger.compartment)
        here = jnp.any(times == t1) & (t1 > t0)
        gap = jnp.where(Switched(times, 1).is_on(t1), trigger.on, trigger.off) - total(y[0], names)
        speed = jax.lax.stop_gradient(jnp.where(here, total(before[0], names), 1))
        delay += jnp.where(here, (gap - jax.lax.stop_gradient(gap)) / speed, 0)
    return jax.tree.map(lambda value, old, new: value + delay * (old - new), y, before, after)

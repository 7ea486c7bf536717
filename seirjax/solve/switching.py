"""Measures that switch themselves: find the times by diffrax events, then treat them as declared jumps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from seirjax.models.system import State, System, total
from seirjax.solve import cells
from seirjax.solve.method import Method
from seirjax.transmission import Form

NEVER = 1e9


class Switched(Form):
    """`factor` between the first and second of `times`, the third and fourth, and so on."""

    times: Any
    factor: Any

    def is_on(self, t: Any) -> Any:
        return jnp.sum(t >= self.times) % 2 == 1

    def __call__(self, t: Any) -> Any:
        return jnp.where(self.is_on(t), self.factor, 1)

    def jumps(self) -> list[Any]:
        return [self.times]


def with_switches(system: System, switches: list[Any]) -> System:
    for trigger, times in zip(system.triggers, switches, strict=True):
        system = system.scheduled("beta", Switched(times, trigger.factor))
    return system


def locate(system: System, state: State, times: Any, method: Method) -> tuple[list[Any], Any]:
    """Each trigger's switch times, padded with NEVER, and success. A full list means endless chatter."""
    from seirjax.solve import steppers

    system, state, times = jax.lax.stop_gradient((system, state, jnp.asarray(times)))
    method = (method if method.adaptive else Method("tsit5")).for_jacobians()
    nodes, triggers = cells.cut(times, system.jumps()).nodes, system.triggers
    watched = [system.model.members(trigger.compartment) for trigger in triggers]

    def advance(carry: Any) -> Any:
        cell, t, y, switches, _ = carry
        end = nodes[cell + 1]
        used = [jnp.sum(found < NEVER) for found in switches]
        signals: list[Callable[[Any], Any]] = [
            lambda y, trigger=trigger, names=names, count=count: jnp.where(  # type: ignore[misc]
                count % 2, 1 - total(y[0], names) / trigger.off, total(y[0], names) / trigger.on - 1
            )
            for trigger, names, count in zip(triggers, watched, used, strict=True)
        ]
        field = cells.inside(with_switches(system, switches).field(), t, end)
        t, y, fired, ok = steppers.cross_until(method, field, t, end, y, signals)
        due = [fired[i] | (signal(y) >= 0) for i, signal in enumerate(signals)]  # two may cross together
        switches = [
            found.at[count].set(jnp.where(now, t, NEVER)) for found, count, now in zip(switches, used, due, strict=True)
        ]
        ok &= jnp.all(jnp.stack([found[-1] >= NEVER for found in switches]))
        return cell + (t >= end), t, y, switches, ok

    first = [
        jnp.full(trigger.max_switches + 1, NEVER, nodes.dtype)
        .at[0]
        .set(jnp.where(total(state, names) >= trigger.on, nodes[0], NEVER))
        for trigger, names in zip(triggers, watched, strict=True)
    ]
    start = (jnp.zeros((), int), nodes[0], (state, dict[str, Any]()), first, jnp.array(True))
    *_, switches, ok = jax.lax.while_loop(lambda carry: (carry[0] < len(nodes) - 1) & carry[4], advance, start)
    return jax.lax.stop_gradient(switches), ok


def sensitive(system: System, switches: list[Any], field: Callable[..., Any], t0: Any, t1: Any, y: Any) -> Any:
    """The same state, with the gradient that it gains because a switch at t1 moves with the parameters."""
    before, after = field(t1 - cells.margin(t1), y), field(t1 + cells.margin(t1), y)
    delay: Any = 0.0
    for trigger, times in zip(system.triggers, switches, strict=True):
        names = system.model.members(trigger.compartment)
        here = jnp.any(times == t1) & (t1 > t0)
        gap = jnp.where(Switched(times, 1).is_on(t1), trigger.on, trigger.off) - total(y[0], names)
        speed = jax.lax.stop_gradient(jnp.where(here, total(before[0], names), 1))
        delay += jnp.where(here, (gap - jax.lax.stop_gradient(gap)) / speed, 0)
    return jax.tree.map(lambda value, old, new: value + delay * (old - new), y, before, after)

"""A channel is one flow in one stratum: the kind of thing that can happen to one person."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from seirjax.arrays import Scalar
from seirjax.models.model import Model
from seirjax.models.system import State, System, net_change, total
from seirjax.solve.switching import NEVER, SwitchTimes, with_measures

ByChannel = Float[Array, "flows *strata"]
Chosen = Bool[Array, "flows *strata"]
Number = Float[Array, ""]

SLACK = 1 - 1e-9
"""On a threshold that round numbers meet exactly, so that no machine's rounding decides the side."""


class Switch(NamedTuple):
    """The state of one trigger."""

    is_on: Bool[Array, ""]
    times: SwitchTimes | None  # if they are recorded


class Census(NamedTuple):
    """All that events change."""

    state: State
    counted: State
    switches: list[Switch]

    def in_force(self, system: System) -> System:
        return with_measures(system, [switch.is_on for switch in self.switches])

    def after(self, model: Model, moves: ByChannel) -> "Census":
        change = net_change(model, list(moves), self.state)
        counted = {name: sum((moves[i] for i in model.counters[name]), count) for name, count in self.counted.items()}
        return Census({name: people + change[name] for name, people in self.state.items()}, counted, self.switches)

    def switched(self, system: System, t: Scalar) -> "Census":
        """A measure starts when its compartment holds `on` people or more, and ends at `off` or fewer."""
        switches = []
        for trigger, (was_on, times) in zip(system.triggers, self.switches, strict=True):
            people = total(self.state, system.model.members(trigger.compartment))
            is_on = jnp.where(was_on, people > trigger.off, people >= trigger.on)
            if times is not None:
                times = jnp.where((is_on != was_on) & (jnp.arange(len(times)) == jnp.sum(times < NEVER)), t, times)
            switches.append(Switch(is_on, times))
        return self._replace(switches=switches)


def sources(model: Model, state: State) -> ByChannel:
    """The people whom each channel could move. From outside, there is no end of them."""
    return jnp.stack([state[flow.source] if flow.source else jnp.full(model.shape, jnp.inf) for flow in model.flows])


def rates_of(system: System, t: Scalar, state: State) -> ByChannel:
    """Nobody leaves an empty compartment, even where the rate is 0 / 0 because everyone has died."""
    return jnp.where(sources(system.model, state) > 0, jnp.stack(system.rates()(t, state)), 0)

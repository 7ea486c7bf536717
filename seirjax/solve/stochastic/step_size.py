"""How long a step may be. Its relative error is about (rate x step)^2 / 12, for the fastest rate a person has."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from seirjax import expressions
from seirjax.arrays import Scalar
from seirjax.models.model import Model
from seirjax.models.system import State, System, total
from seirjax.solve import cells
from seirjax.solve.stochastic.channels import SLACK, ByChannel, Census, Number, rates_of

_CLOSEST_APPROACH = 1 / 4096  # of a leap: the shortest that a threshold makes it. Each halving costs one step.
_SHORTEST_HOLD = 0.25  # days, for each unit of turnover. With no least, steps would never reach a rate's zero.
_DEVIATIONS = 3  # of chance, that must fit between a compartment and its threshold
_NO_RATE = 1e-300


class StepLimits(NamedTuple):
    """In days."""

    leap: Number
    held: Number  # for which the rates that change with time can be held


def turnover(tolerance: Scalar, xp: ModuleType = jnp) -> Number:
    """The share of a compartment that may leave it in one leap."""
    return xp.sqrt(12 * tolerance)


def limits(system: System, census: Census, t: Number, stop: Number, tolerance: Scalar) -> StepLimits:
    """Rates are looked at with one more person everywhere, since an empty compartment may fill within the step."""
    model, share, in_force = system.model, turnover(tolerance), census.in_force(system)
    fuller = {name: people + 1 for name, people in census.state.items()}
    times = [t + cells.margin(t), (t + stop) / 2, stop - cells.margin(stop)] if _changes_with_time(system) else [t]
    samples = jnp.abs(jnp.stack([jnp.stack(in_force.rates()(time, fuller)) for time in times]))
    highest = samples.max(0)
    held = _held(samples / (highest + _NO_RATE), stop - t, share) if len(times) > 1 else jnp.asarray(jnp.inf)
    longest = jnp.minimum(share / _fastest(model, highest, fuller), held)
    if system.triggers:
        reach = _before_a_switch(system, census, rates_of(in_force, times[0], census.state), share)
        longest = jnp.clip(reach, _CLOSEST_APPROACH * jnp.minimum(longest, 1), longest)
    return StepLimits(longest, held)


def end_of_step(t: Number, stop: Number, longest: Number) -> Number:
    """The steps to `stop` are made equal, so that the last is no sliver."""
    steps = jnp.ceil(SLACK * (stop - t) / longest)
    return jnp.where(steps > 1, t + (stop - t) / steps, stop)


def _changes_with_time(system: System) -> bool:
    return bool(system.schedules) or any("t" in expressions.names(flow.rate) for flow in system.model.flows)


def _held(rates: Float[Array, "times flows *strata"], length: Number, share: Number) -> Number:
    """From rates across that `length`, as shares of their highest. Their slope and their bend each cause an error."""
    first, middle, last = rates
    by_slope = length * share / jnp.max(jnp.abs(middle - first) + jnp.abs(last - middle))
    by_bend = length * share / 2 / jnp.sqrt(jnp.max(jnp.abs(first - 2 * middle + last)))
    return jnp.maximum(jnp.minimum(by_slope, by_bend), _SHORTEST_HOLD * share)


def _fastest(model: Model, rates: ByChannel, state: State) -> Number:
    """Of the rates at which a person leaves each compartment, and at which a case infects others."""
    flows = list(zip(model.flows, rates, strict=True))
    paces = [jnp.sum(sum(rate for flow, rate in flows if flow in model.infections)) / total(state, model.infectious)]
    for name in model.compartments:
        if leaving := [rate for flow, rate in flows if flow.source == name]:
            paces.append(jnp.max(sum(leaving) / state[name]))
    return jnp.max(jnp.stack(paces))


def _before_a_switch(system: System, census: Census, rates: ByChannel, share: Number) -> Number:
    """A time in which no trigger is likely to switch. Close to a threshold it is so short that few flows leap."""
    times = []
    for trigger, switch in zip(system.triggers, census.switches, strict=True):
        names = system.model.members(trigger.compartment)
        signs = [(flow.target in names) - (flow.source in names) for flow in system.model.flows]
        net = sum(sign * jnp.sum(rate) for sign, rate in zip(signs, rates, strict=True))
        gross = sum(abs(sign) * jnp.sum(rate) for sign, rate in zip(signs, rates, strict=True)) + _NO_RATE
        gap = jnp.abs(total(census.state, names) - jnp.where(switch.is_on, trigger.off, trigger.on))
        # Half of the way at the present speed, which may itself change by that share of the flows.
        times += [gap / (2 * jnp.abs(net) + share * gross), (gap / _DEVIATIONS) ** 2 / gross]
    return jnp.min(jnp.stack(times))

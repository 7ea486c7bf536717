"""Events one by one, by Gillespie's (1977) direct method: wait an exponential time, then pick a channel by its rate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from seirjax.models.system import System
from seirjax.solve.stochastic.channels import Census, Chosen, Number, rates_of, sources
from seirjax.solve.stochastic.clusters import Clusters
from seirjax.solve.stochastic.streams import RandomStream


class Burst(NamedTuple):
    census: Census
    clock: Number  # of the last event drawn: past the end unless the turns ran out, and NaN if a rate was impossible
    turns_left: Number
    stream: RandomStream


def fire(system: System, first: Burst, end: Number, among: Chosen, clusters: Clusters | None) -> Burst:
    """The events of those channels, until `end`. What depends on time is held at its value halfway there."""
    model, middle = system.model, (first.clock + end) / 2

    def goes_on(now: Burst) -> Bool[Array, ""]:
        return (now.clock < end) & (now.turns_left > 0)

    def one_event(now: Burst) -> Burst:
        rates = jnp.where(among, rates_of(now.census.in_force(system), middle, now.census.state), 0)
        left = sources(model, now.census.state)
        rates = clusters.rates(rates, left) if clusters else rates
        running = jnp.cumsum(rates.ravel())
        wait, which, stream = now.stream.uniforms()
        possible = (jnp.min(rates) >= 0) & (running[-1] < jnp.inf)
        clock = jnp.where(possible, now.clock - jnp.log(wait) / jnp.abs(running[-1]), jnp.nan)
        # From the chosen channel on, the running total is above the level.
        above = running > jnp.where(clock < end, which * running[-1], jnp.inf)
        chosen = (above & ~jnp.concatenate([jnp.zeros(1, bool), above[:-1]])).reshape(rates.shape)
        people, stream = clusters.size(chosen, left, stream) if clusters else (jnp.ones(()), stream)
        census = now.census.after(model, jnp.where(chosen, people, 0)).switched(system, jnp.minimum(clock, end))
        return Burst(census, clock, now.turns_left - 1, stream)

    return jax.lax.while_loop(goes_on, one_event, first)

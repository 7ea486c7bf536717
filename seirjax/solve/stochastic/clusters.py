"""The clusters of `models.offspring`, drawn one by one or described in bulk."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from seirjax.arrays import Scalar
from seirjax.models.offspring import Offspring, cluster_rate
from seirjax.models.system import State, System
from seirjax.solve.stochastic.channels import ByChannel, Chosen, Number, sources
from seirjax.solve.stochastic.streams import RandomStream

_NEGLIGIBLE = 1e-30  # a chance so small that only rounding can have led to it


class _Growing(NamedTuple):
    contacts: Number
    infected: Number
    stochastic: Number  # of just so many contacts
    beyond: Number  # above zero while the cluster is to have more
    stream: RandomStream


class Clusters(NamedTuple):
    """As they are during one step. A cluster is a number of contacts, each with any of the people in `pool`.

    It falls within one channel, and a contact with someone already infected is wasted.
    """

    exponent: Number
    scale: ByChannel  # zero for the flows that are not infections
    often: ByChannel  # clusters for each contact
    pool: ByChannel  # the people in each source as the step began

    @classmethod
    def at(cls, offspring: Offspring, system: System, t: Scalar, state: State) -> "Clusters":
        model, scale = system.model, offspring.scale(system, t, state)
        by_cases = set(model.infections) - set(model.roles.from_outside)
        infects = np.reshape([flow in by_cases for flow in model.flows], (-1, *[1] * len(model.shape)))
        often = jnp.where(infects, cluster_rate(offspring.exponent, scale), 1)
        return cls(offspring.exponent, jnp.where(infects, scale, 0), often, sources(model, state))

    def rates(self, rates: ByChannel, left: ByChannel) -> ByChannel:
        """Of clusters, from those of infections among the people who are `left`."""
        return rates * self.often * jnp.where((self.scale > 0) & (left > 0) & (left < self.pool), self.pool / left, 1)

    def size(self, chosen: Chosen, left: ByChannel, stream: RandomStream) -> tuple[Number, RandomStream]:
        """The people whom one event in that channel moves. With P(j) for j contacts, and a and b as in the model,

        P(1) = (1 + b)^(a - 1) / c(1),  P(j + 1) = P(j) (j - a) / (j + 1) b / (1 + b).
        """
        scale, often, people, pool = (
            jnp.sum(jnp.where(chosen, values, 0)) for values in (self.scale, self.often, left, self.pool)
        )
        pool, is_cluster = jnp.maximum(pool, people), scale > 0
        single = (1 + self.exponent * scale * often) / (1 + scale) / often

        def goes_on(now: _Growing) -> Bool[Array, ""]:
            return is_cluster & (now.beyond > 0) & (now.stochastic > _NEGLIGIBLE) & (now.infected < people)

        def one_more(now: _Growing) -> _Growing:
            whom, _, stream = now.stream.uniforms()
            stochastic = now.stochastic * (now.contacts - self.exponent) / (now.contacts + 1) * (scale / (1 + scale))
            infected = now.infected + (whom * pool < people - now.infected)
            return _Growing(now.contacts + 1, infected, stochastic, now.beyond - stochastic, stream)

        level, whom, stream = stream.uniforms()
        first = _Growing(jnp.ones(()), jnp.where(whom * pool < people, 1.0, 0.0), single, level - single, stream)
        last = jax.lax.while_loop(goes_on, one_more, first)
        return jnp.where(is_cluster, last.infected, 1), last.stream

    @property
    def cumulants(self) -> tuple[ByChannel, ByChannel]:
        """The second and third of the people moved, over their mean. Both are 1 for a Poisson count."""
        excess = (1 - self.exponent) * self.scale
        return 1 + excess, 1 + excess * (3 + (2 - self.exponent) * self.scale)

"""The chance that an outbreak dies out by itself, from the branching process that the flows imply.

While cases are few, each lives and infects on its own. Let p be, for each infected state, the chance that one person in
it starts a chain that never ends. By what can happen to that person next (Allen and van den Driessche 2013),

    V'p = (1 - p) (F'c(p) + B'p),

where F holds infections, B shedding and births of infected people, and V all other movement. c(p) is p, or with
superspreading that of `models.offspring`. Newton's method falls from p = 1 to the largest root.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from seirjax.models import reproduction
from seirjax.models.flow import Flow
from seirjax.models.offspring import Offspring, cluster_rate
from seirjax.models.reproduction import Infected
from seirjax.models.system import State, System
from seirjax.solve.stochastic.whole import systematic

_SETTLED = 1e-10
_MOST_STEPS = 60  # at R = 1 exactly, each step only halves p


def probability(system: System, start: State, offspring: Offspring | None) -> Float[Array, ""]:
    """Fractions of a case are rounded as a stochastic run rounds them, and each way has its own weight."""
    people = reproduction.of_infected(system.model, start)
    ends = 1 - _survival(system, start, offspring)
    turning = jnp.sort(jnp.concatenate([jnp.array([0.0, 1.0]), -jnp.cumsum(people) % 1]))
    cases = jax.vmap(systematic, (None, 0))(people, (turning[:-1] + turning[1:]) / 2)
    return jnp.sum(jnp.diff(turning) * jnp.exp(cases @ jnp.log(jnp.maximum(ends, jnp.finfo(ends.dtype).tiny))))


def _survival(system: System, start: State, offspring: Offspring | None) -> Infected:
    model = system.model

    def is_infection(flow: Flow) -> bool:
        return bool(flow.infection) and flow.source not in model.infected

    def is_birth(flow: Flow) -> bool:
        return not flow.infection and flow.source not in model.infected

    infections, births, moves = reproduction.jacobians(system, 0.0, start, is_infection, is_birth)
    losses = jnp.minimum(births, 0)  # of a net flow, such as xi * (I - W)
    births, moves = births - losses, moves + losses
    scale = jnp.tile(jnp.ravel(offspring.scale(system, 0.0, start)), len(model.infected)) if offspring else 0.0

    def balance(p: Infected) -> Infected:
        clusters = cluster_rate(offspring.exponent, scale, p) if offspring else p
        return p @ moves + (1 - p) * (clusters @ infections + p @ births)

    def improved(p: Infected) -> Infected:
        return p - jnp.linalg.solve(jax.jacfwd(balance)(p), balance(p))

    def unsettled(carry: tuple[Infected, Float[Array, ""], int]) -> Bool[Array, ""]:
        return (carry[1] > max(_SETTLED, 100 * float(jnp.finfo(moves.dtype).eps))) & (carry[2] < _MOST_STEPS)

    def step(carry: tuple[Infected, Float[Array, ""], int]) -> tuple[Infected, Float[Array, ""], int]:
        p = jax.lax.stop_gradient(improved(carry[0]))
        return p, jnp.max(jnp.abs(p - carry[0])), carry[2] + 1

    first = (jnp.ones(len(moves), moves.dtype), jnp.ones((), moves.dtype), 0)
    # One more step from the root carries its exact gradient.
    return jnp.clip(improved(jax.lax.while_loop(unsettled, step, first)[0]), 0, 1)

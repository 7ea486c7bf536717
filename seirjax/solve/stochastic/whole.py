"""Whole people from a state that holds fractions of them."""

import jax.numpy as jnp

from seirjax.arrays import Scalar
from seirjax.models.model import Model
from seirjax.models.system import People, State
from seirjax.solve.stochastic.channels import SLACK, ByChannel


def systematic(people: ByChannel, offset: Scalar) -> ByChannel:
    """Each goes up or down, and a whole total stays. With a uniform `offset`, each keeps its mean (Madow 1949)."""
    running = jnp.floor(jnp.cumsum(people.ravel()) + offset)
    return (running - jnp.concatenate([jnp.zeros(1), running[:-1]])).reshape(people.shape)


def whole_people(model: Model, state: State, infected_offset: Scalar, other_offset: Scalar) -> State:
    """The strata are as large in every member. One case that they share falls in one of them, by their sizes."""
    people = [name for name in model.compartments if name not in model.roles.outside]
    room: People = systematic(jnp.asarray(sum(state[name] for name in people)), SLACK / 2)
    infected = [name for name in people if name in model.infected]
    others = [name for name in people if name not in (*infected, model.susceptible)]
    found = {name: systematic(state[name], other_offset) for name in model.compartments if name not in people}
    for names, offset in ((infected, infected_offset), (others, other_offset)):
        rounded = systematic(jnp.stack([state[name] for name in names]), offset) if names else ()
        for name, whole in zip(names, rounded, strict=True):
            found[name] = jnp.clip(whole, 0, room)
            room -= found[name]
    return found | {model.susceptible: room}

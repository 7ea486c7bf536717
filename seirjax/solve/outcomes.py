"""What simulations and ensembles both report, defined once."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax import expressions
from seirjax.errors import InputError, unknown
from seirjax.models.model import Model
from seirjax.models.system import State, total

GivenCapacity = float | tuple[str, float]
"""A limit on the compartment of the capacity's name, or (demand, limit)."""

_LEAST_TO_COME = 0.01  # of the cases so far: fewer would hardly change the final size


class Capacity(NamedTuple):
    demand: str  # an expression, such as "0.01 * I"
    limit: float


def checked_expression(model: Model, what: str, text: str, *more_names: str) -> str:
    try:
        used = expressions.names(str(text))
    except InputError as error:
        raise InputError(f"{what}: {error}.") from None
    known = (*model.state_names, *model.parameters, "N", "t", *more_names)
    for name in sorted(used - set(known)):
        raise unknown(f"name in {what}:", name, known)
    return str(text)


def capacities_from(model: Model, given: Mapping[str, GivenCapacity] | None) -> dict[str, Capacity]:
    """Each is {"ICU": 160}, where the name is the demand, or {"icu": ("0.01 * I", 160)}."""
    found = {}
    for name, value in (given or {}).items():
        demand, limit = value if isinstance(value, tuple | list) and len(value) == 2 else (name, value)
        if not isinstance(limit, int | float | np.number) or not 0 <= limit < np.inf:
            raise InputError(f"The capacity '{name}' needs a limit of zero or more, not {limit!r}.")
        found[name] = Capacity(checked_expression(model, f"the capacity '{name}'", demand), float(limit))
    return found


def deaths_expression(model: Model, given: str | None) -> str | None:
    dead = [name for name in model.dead if name in model.hosts]
    return checked_expression(model, "deaths", given) if given else " + ".join(dead) or None


def only_infection_moves_susceptibles(model: Model) -> bool:
    """If so, S alone tells how many were infected, and no counter need be carried."""
    touching = [flow for flow in model.flows if model.susceptible in (flow.source, flow.target)]
    return set(touching) == set(model.infections) and all(flow.source == model.susceptible for flow in touching)


def final_size(model: Model, start: State, infections: Float[Array, "..."]) -> Float[Array, ""]:
    """The people not susceptible at the start, plus all their infections: N - S where only infection moves S."""
    others = [name for name in model.hosts if name not in model.roles.susceptibles]
    return total(start, others) + jnp.sum(infections)


def is_unfinished(incidence: Float[np.ndarray, "*runs days"]) -> Bool[np.ndarray, "*runs"]:
    """Whether many cases are still to come, as judged by continuing the last two days' ratio."""
    before, last = incidence[..., -2], incidence[..., -1]
    return (last > 0) & (last**2 > (before - last) * np.maximum(1, _LEAST_TO_COME * incidence.sum(-1)))

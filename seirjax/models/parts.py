"""The parts of a model that spread by themselves, such as strains or groups that never meet. Each has its own R0."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.network import reachable, reversed_edges
from seirjax.models.reproduction import Infected, Linearised

_MOST_NAMED = 3  # strata in one part's name

Found = TypeVar("Found")


class IndependentPart(NamedTuple):
    """Infected compartments and strata, each of which can pass the disease to every other."""

    name: str
    compartments: tuple[str, ...]
    strata: tuple[int, ...]  # (0,) if the model has none
    positions: tuple[int, ...]  # in F and V


@functools.lru_cache(maxsize=64)
def parts_of(model: Model) -> tuple[IndependentPart, ...]:
    cycles, count = _cycles(model), int(np.prod(model.shape))
    found = []
    for cycle in cycles:
        groups = _meeting_strata(model, cycle)
        for strata in groups:
            strain = ["+".join([name for name in cycle if name in model.infectious] or cycle)] * (len(cycles) > 1)
            place = [_named(model, strata)] * (len(groups) > 1)
            positions = tuple(model.infected.index(name) * count + stratum for name in cycle for stratum in strata)
            found.append(IndependentPart(" in ".join(strain + place), cycle, strata, positions))
    return tuple(found)


def rivals_of(model: Model) -> tuple[IndependentPart, ...]:
    """The parts, if there is more than one."""
    return parts if len(parts := parts_of(model)) > 1 else ()


def _cycles(model: Model) -> list[tuple[str, ...]]:
    roles = model.roles
    joined = (
        reachable([name], roles.edges) & reachable([name], reversed_edges(roles.edges)) for name in model.infected
    )
    return [
        roles.network.in_order(cycle)
        for cycle in dict.fromkeys(joined)
        if any(flow.target in cycle and cycle & roles.causes.get(flow, set()) for flow in roles.generations)
    ]


def _meeting_strata(model: Model, cycle: tuple[str, ...]) -> list[tuple[int, ...]]:
    if model.strata is None:
        return [(0,)]
    is_mixed = any(model.mixes(flow) for flow in model.roles.transmitting if flow.target in cycle)
    links = is_mixed * model.strata.matrix.T + np.eye(model.shape[0])
    links += model.strata.next_group if model.strata.ageing_years else 0
    for _ in range(len(links).bit_length()):  # each squaring doubles the length of the paths
        links = (links @ links > 0).astype(float)
    return list(dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in links * links.T))


def _named(model: Model, strata: tuple[int, ...]) -> str:
    names = [model.strata.names[stratum] for stratum in strata] if model.strata else []
    return "+".join(names) if len(names) <= _MOST_NAMED else f"{names[0]} and {len(names) - 1} more"


def _for_each(linear: Linearised, function: Callable[[Linearised], Found]) -> list[Found]:
    """Parts of one size are worked out together."""
    parts = parts_of(linear.model)
    found: dict[IndependentPart, Found] = {}
    for size in dict.fromkeys(len(part.positions) for part in parts):
        alike = [part for part in parts if len(part.positions) == size]
        rows = np.array([part.positions for part in alike])
        blocks = jax.tree.map(
            lambda matrix, rows=rows: matrix.at[rows[:, :, None], rows[:, None]].get(mode="promise_in_bounds"), linear
        )
        together = jax.vmap(function)(blocks)
        found |= {part: jax.tree.map(lambda x, i=i: x[i], together) for i, part in enumerate(alike)}
    return [found[part] for part in parts]


def reproduction_numbers(linear: Linearised) -> Float[Array, " parts"]:
    return jnp.stack(_for_each(linear, reproduction.radius_of_block))


def growth_rates(linear: Linearised) -> Float[Array, " parts"]:
    return jnp.stack([rate for rate, _ in _for_each(linear, reproduction.growth)])


def steady_growth(linear: Linearised) -> tuple[Infected | Float[Array, ""], Infected]:
    """Each state's rate of growth, and its members for each infected host. Parts share the hosts by their sizes."""
    model = linear.model
    is_host = np.repeat([name in model.infected_hosts for name in model.infected], int(np.prod(model.shape)))
    if not (parts := rivals_of(model)):
        rate, shares = reproduction.growth(linear)
        return rate, shares if is_host.all() else shares / jnp.sum(shares * is_host)
    sizes = np.array([sum(model.strata.shares[i] for i in part.strata) if model.strata else 1.0 for part in parts])
    rates = members = jnp.zeros(len(is_host), linear.transitions.dtype)
    for part, size, (rate, shares) in zip(
        parts, sizes / sizes.sum(), _for_each(linear, reproduction.growth), strict=True
    ):
        placed = np.eye(len(is_host), dtype=bool)[:, part.positions]
        hosts = is_host[list(part.positions)]
        rates += rate * placed.any(1)
        members += jnp.sum(placed * shares, 1) * size / jnp.sum(shares * (hosts if hosts.any() else 1))
    return rates, members

"""From the normal scores of the parameters that have priors to their values.

Priors of one family are worked out together, and a list by stratum is taken from them at once. So the program is no
longer for many strata than for few.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.binding import bind, names_in
from seirjax.distributions import Distribution
from seirjax.machine.programs import replaced
from seirjax.models.setup import Setup
from seirjax.models.values import Value


class ParameterValues(NamedTuple):
    setup: Setup
    values: Float[Array, " named"]
    log_ratio: Scalar  # of the priors' density to that of normal scores, where those are only near


def valued(
    setup: Setup, priors: Mapping[str, Distribution], scores: Float[AnyArray, " named"], without: Collection[str] = ()
) -> ParameterValues:
    """The scores are in the names' alphabetical order. A prior that names other parameters waits for their values."""
    places = {name: place for place, name in enumerate(sorted(priors))}
    alike: dict[tuple[object, ...], list[str]] = {}
    for name in (name for name in places if name not in without):
        prior = priors[name]
        alike.setdefault((prior.family, prior.names, np.shape(cast(AnyArray, prior.chebyshev_series))), []).append(name)
    waiting, done, values, found = list(alike.values()), dict[str, int](), jnp.zeros(len(places)), setup
    log_ratio: Scalar = 0.0
    while waiting:
        named = [{name: found.bound(name) for name in priors[names[0]].names if name} for names in waiting]
        for names, numbers in [pair for pair in zip(waiting, named, strict=True) if not names_in(pair[1])]:
            own = np.array([places[name] for name in names])
            together = _together([priors[name] for name in names], cast(dict[str, Numbers], numbers))
            drawn, ratio = together.from_score(jnp.asarray(scores)[own])
            values, log_ratio = values.at[own].set(drawn, unique_indices=True), log_ratio + ratio
            done |= {name: places[name] for name in names}
            waiting.remove(names)
        found = _with_values(setup, values, done)
    return ParameterValues(found, values, log_ratio)


def _together(priors: list[Distribution], named: Mapping[str, Numbers]) -> Distribution:
    """One whose numbers have a last axis, with a place for each of those."""
    numbers, series = jax.tree.map(
        lambda *each: jnp.stack(each, -1), *((prior.numbers, prior.chebyshev_series) for prior in priors)
    )
    strata = np.array([prior.stratum or 0 for prior in priors])
    for position, name in enumerate(priors[0].names):
        if name:
            numbers = numbers.at[position].set(
                jnp.asarray(named[name])[strata] if jnp.ndim(named[name]) else named[name]
            )
    return replaced(priors[0], numbers=numbers, chebyshev_series=series)


def _with_values(setup: Setup, values: Float[Array, " named"], places: Mapping[str, int]) -> Setup:
    def whole(value: Value) -> Value:
        if not (names := names_in(value) & places.keys()):
            return value
        if isinstance(value, tuple) and all(isinstance(item, str) and item in places for item in value):
            return values[np.array([places[str(item)] for item in value])]
        return bind(value, {name: values[places[name]] for name in names if "[" in name})

    lists = replace(setup, values={name: whole(value) for name, value in setup.values.items()})
    return lists.changed({name: values[place] for name, place in places.items() if "[" not in name})

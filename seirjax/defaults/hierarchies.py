"""The random walks of parameters, and the spreads that a search must integrate over."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from seirjax.defaults.priors import is_given
from seirjax.distributions import WITH_A_SPREAD, Distribution, parse_distribution
from seirjax.infer.density import SCORES, HierarchyScale
from seirjax.models.setup import Setup
from seirjax.posterior import walks
from seirjax.posterior.clock import Clock
from seirjax.posterior.density import JointDensity
from seirjax.posterior.priors import behind
from seirjax.posterior.walks import ParameterWalk

# The prior mean of a walk's sd over the whole fit, on its own scale: a positive parameter may well double or halve.
_USUAL_DRIFT = 0.7
_KNOT_PADDING = 4
_TINY = 1e-12  # stands for a spread of zero


def walking(setup: Setup) -> list[str]:
    return [name for name, value in setup.values.items() if isinstance(value, walks.WalkPath)]


def smoothness_priors(setup: Setup, priors: Mapping[str, Distribution], days: int) -> dict[str, Distribution]:
    """Exponential, which favours no change at all. What has no natural scale moves in units of its prior's sd."""
    found = {}
    for name in walking(setup):
        start = priors[walks.start_of(name)]
        unit = start.from_normal(1.0) - start.median if walks.link_of(name, start) == "identity" else 1
        if not is_given(walks.smoothness_of(name), setup, priors):
            found[walks.smoothness_of(name)] = parse_distribution(f"exponential({days**0.5 / _USUAL_DRIFT / unit:.2g})")
    return found


def walks_of(setup: Setup, priors: Mapping[str, Distribution], clock: Clock) -> tuple[ParameterWalk, ...]:
    steps = _KNOT_PADDING * math.ceil((clock.end - clock.seeded_at) / clock.knot_days / _KNOT_PADDING)
    days = float(clock.seeded_at) + float(clock.knot_days) * np.arange(steps + 1)
    return tuple(
        ParameterWalk.of(name, walks.link_of(name, priors[walks.start_of(name)]), days) for name in walking(setup)
    )


def spreads_of(
    setup: Setup, priors: Mapping[str, Distribution], walked: Sequence[ParameterWalk]
) -> tuple[HierarchyScale, ...]:
    """Each fitted parameter that does nothing but set the spread of priors or walks, by itself or in one expression."""
    places, effects, first = {name: i for i, name in enumerate(sorted(priors))}, dict[str, list[int]](), len(priors)
    centres = set[str]()
    for name, prior in priors.items():
        for position, own in enumerate(prior.names):
            if own and position == 1 and prior.family in WITH_A_SPREAD:
                effects.setdefault(own, []).append(places[name])
            elif own:
                centres |= behind(setup, own)
    for walk in walked:
        effects.setdefault(walks.smoothness_of(walk.name), []).extend(range(first, first := first + walk.steps))
    sources = {name: behind(setup, name) & priors.keys() for name in effects}
    found = []
    for name, own_effects in effects.items():
        others = centres.union(*(own for other, own in sources.items() if other != name))
        if len(sources[name]) == 1 and sources[name].isdisjoint(others) and not setup.needs(*sources[name]):
            (source,) = sources[name]
            values = np.asarray(setup.changed({source: priors[source].from_normal(SCORES)}).bound(name))
            found.append(
                HierarchyScale(np.array(places[source]), np.array(own_effects), np.log(np.maximum(values, _TINY)))
            )
    return tuple(found)


def unintegrated(density: JointDensity) -> list[str]:
    """The fitted parameters that shape a hierarchy's spread and are only optimised, as those of beta(a, b) are."""
    shaping = {walks.smoothness_of(walk.name) for walk in density.walks}
    for prior in density.priors.values():
        first = 1 if prior.family in (*WITH_A_SPREAD, "exponential") else 0
        shaping |= set(filter(None, prior.names[first:]))
    integrated = {density.names[spread.coordinate] for spread in density.hierarchies}
    return sorted({own for name in shaping for own in behind(density.setup, name)} & density.priors.keys() - integrated)

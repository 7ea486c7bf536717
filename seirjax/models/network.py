"""A model's flows as a graph, and as numbers at ordinary values: all that is needed to ask what depends on what."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from seirjax import expressions
from seirjax.lazy import cached_property
from seirjax.models.flow import Flow

ORDINARY_PEOPLE, ORDINARY_POPULATION = 100.0, 1000.0  # in a compartment and in all, when a flow is probed
_FIRST_VALUE, _LAST_VALUE = 0.4, 0.1  # of the parameters in the order of their names: rates or shares, and no two alike
# A term such as `max(0, celsius - 15)`, `1 - t / T` or a pulse acts only at other values. Those are sought among draws
# that are even in the logarithm: so many that a range a few percent wide is found.
_CANDIDATES, _LEAST, _MOST = 10_000, 1e-4, 1e4

Edge = tuple[str, str]
Point = dict[str, float]
Probes = Float[np.ndarray, "*candidates"]


@dataclass(frozen=True)
class Network:
    compartments: tuple[str, ...]
    flows: tuple[Flow, ...]
    groups: Mapping[str, tuple[str, ...]]
    defaults: Mapping[str, float]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        used = set().union(*(expressions.names(flow.rate) for flow in self.flows))
        return tuple(sorted(used - {*self.compartments, *self.groups, "N", "t"}))

    @cached_property
    def _point(self) -> Point:
        """Ordinary values, moved as little as will make every flow positive that can be so together."""
        step = (_LAST_VALUE - _FIRST_VALUE) / max(1, len(self.parameters))
        point = {name: _FIRST_VALUE + step * i for i, name in enumerate(self.parameters)}
        # A default of 0 or 1 may switch a term off, and a user may give another value.
        point |= {name: value for name, value in self.defaults.items() if value not in (0, 1)}
        point |= dict.fromkeys(self.compartments, ORDINARY_PEOPLE) | {"N": ORDINARY_POPULATION, "t": 1.0}
        for flow in self.flows:
            if not self._is_flowing(flow, point):
                point = self._nearest_flowing(flow, point)
        return point

    def _nearest_flowing(self, flow: Flow, point: Point) -> Point:
        candidates = self._candidates(flow)
        suits = self._is_flowing(flow, point | candidates)
        for other in self.flows:
            if suits.any() and self._is_flowing(other, point):
                suits = suits & self._is_flowing(other, point | candidates)
        if not suits.any():
            return point
        distances = sum(np.abs(np.log(draws / abs(point[name]))) for name, draws in candidates.items())
        nearest = np.argmin(np.where(suits, distances, np.inf))
        return point | {name: float(draws[nearest]) for name, draws in candidates.items()}

    def _candidates(self, flow: Flow) -> dict[str, Probes]:
        names = sorted(expressions.names(flow.rate) & {*self.parameters, "t"})
        return {name: _draws(i) for i, name in enumerate(names)}

    def _is_flowing(self, flow: Flow, values: Mapping[str, float | Probes]) -> Bool[np.ndarray, "*candidates"]:
        rates = self._evaluated(flow, values)
        return (rates > 0) & np.isfinite(rates)

    def ordinary(self, name: str) -> float:
        return self._point[name]

    def rate(self, flow: Flow, changes: Mapping[str, float], contacts: float = 1.0) -> float:
        """At ordinary values of everything but `changes`, and with `mix` multiplying by `contacts`."""
        return float(self._evaluated(flow, self._point | dict(changes), contacts))

    def _evaluated(self, flow: Flow, values: Mapping[str, float | Probes], contacts: float = 1.0) -> Probes:
        numbers = {
            name: np.asarray(sum(values[member] for member in self.groups.get(name, (name,))), float)
            for name in expressions.names(flow.rate)
        }
        with np.errstate(all="ignore"):
            return np.asarray(expressions.evaluate(flow.rate, numbers, np, lambda met: contacts * met))

    def uses(self, flow: Flow) -> frozenset[str]:
        """The compartments in a flow's rate, alone or within a group."""
        names = {member for name in expressions.names(flow.rate) for member in self.groups.get(name, (name,))}
        return frozenset(names).intersection(self.compartments)

    def raisers(self, flow: Flow, among: Collection[str]) -> frozenset[str]:
        """Those of `among` whose presence can raise a flow while the others are empty. Its source is no such cause."""
        causes = self.uses(flow).intersection(among) - {flow.source}
        ordinary = self._point | dict.fromkeys(causes, 0.0)

        def raises(name: str, values: Mapping[str, float | Probes], least: float) -> bool:
            without = np.nan_to_num(self._evaluated(flow, values))  # with nobody, I / (I + R) is no number
            return bool(np.any(self._evaluated(flow, {**values, name: 1.0}) > np.maximum(without, least)))

        others = ordinary | self._candidates(flow)  # among which a share above 1 may turn the flow negative
        return frozenset(name for name in causes if raises(name, ordinary, -np.inf) or raises(name, others, 0))

    def needs_others(self, flow: Flow, among: Collection[str]) -> bool:
        """Whether a flow stops while all those compartments but its own source are empty."""
        alone = self._point | dict.fromkeys(set(among) - {flow.source}, 0.0)
        return not (self._is_flowing(flow, alone) or self._is_flowing(flow, alone | self._candidates(flow)).any())

    def falls_with(self, flow: Flow, name: str, empty: Collection[str]) -> bool:
        """Whether the first people in a compartment lower a flow, as W does in the net flow `xi * (I - W)`."""
        nobody = dict.fromkeys(empty, 0.0)
        return name in self.uses(flow) and self.rate(flow, nobody | {name: 1.0}) < self.rate(flow, nobody)

    def doubles_with(self, flow: Flow, names: Iterable[str]) -> bool:
        doubled = {name: 2 * self.ordinary(name) for name in names}
        return bool(np.isclose(self.rate(flow, doubled), 2 * self.rate(flow, {}), 1e-12, 0))

    @cached_property
    def moves(self) -> list[Edge]:
        """From where to where people go without being infected."""
        return [(flow.source, flow.target) for flow in self.flows if flow.source and flow.target and not flow.infection]

    @cached_property
    def populations(self) -> list[frozenset[str]]:
        """The sets of compartments that nobody passes between: species, sexes, reservoirs and counters."""
        links = [(flow.source, flow.target) for flow in self.flows if flow.source and flow.target]
        both_ways = [*links, *reversed_edges(links)]
        return list(dict.fromkeys(reachable([name], both_ways) for name in self.compartments))

    def population_of(self, name: str) -> frozenset[str]:
        return next(population for population in self.populations if name in population)

    def in_order(self, names: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in self.compartments if name in names)


@cache
def _draws(position: int) -> Probes:
    return np.exp(np.random.default_rng(position).uniform(np.log(_LEAST), np.log(_MOST), _CANDIDATES))


def reversed_edges(edges: Iterable[Edge]) -> list[Edge]:
    return [(to, at) for at, to in edges]


def reachable(start: Iterable[str], edges: Collection[Edge], barred: Collection[str] = ()) -> frozenset[str]:
    """The start, and all that the edges lead to from it without entering anything `barred`."""
    found = set(start)
    while new := {to for at, to in edges if at in found and to not in barred} - found:
        found |= new
    return frozenset(found)

"""What each compartment and flow is, from what the rates depend on and not from names or positions."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from seirjax import expressions
from seirjax.lazy import cached_property
from seirjax.models.flow import Flow
from seirjax.models.network import Edge, Network, reachable, reversed_edges

Causes = dict[Flow, frozenset[str]]


def _edges(causes: Causes, moves: Iterable[Flow]) -> list[Edge]:
    raising = [(cause, str(flow.target)) for flow, own in causes.items() for cause in own]
    return [*raising, *((str(flow.source), str(flow.target)) for flow in moves)]


@dataclass(frozen=True)
class Roles:
    network: Network
    dead: tuple[str, ...]
    declared_non_host: tuple[str, ...]
    declared_naive: tuple[str, ...]

    @cached_property
    def _marked(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.network.flows if flow.infection is not False)

    # Who is susceptible

    @cached_property
    def _naive_sources(self) -> tuple[str, ...]:
        """The sources of infections that hold people who have met neither the disease nor a vaccine.

        A source that is filled from another one holds the recovered or the vaccinated, unless the infected make the
        same move, as they do between ages, places or groups of risk.
        """
        if self.declared_naive:
            apart = set(self.network.compartments).difference(*map(self.network.population_of, self.declared_naive))
            return (*self.declared_naive, *self._first_sources(apart))
        return self._first_sources(self.network.compartments)

    def _first_sources(self, among: Collection[str]) -> tuple[str, ...]:
        sources = list(dict.fromkeys(flow.source for flow in self._marked if flow.source and flow.source in among))
        paths = [(flow.source, flow.target) for flow in self.network.flows if flow.source and flow.target]
        paths = [path for path in paths if not self._is_mirrored(*path)]
        onward = {name: reachable([name], paths) for name in sources}

        def follows_another(name: str) -> bool:
            return any(name in onward[other] and other not in onward[name] for other in sources)

        # Where each leads to the other, as with waning immunity, only the name or the order of the flows can tell.
        found: list[str] = []
        for name in sorted(sources, key=lambda name: (follows_another(name), name != "S")):
            found += [] if any(name in onward[earlier] for earlier in found) else [name]
        return tuple(found)

    def _is_mirrored(self, source: str, target: str) -> bool:
        """Whether people who move between these two sources of infections also do so once they are infected."""
        first, second = ({flow.target for flow in self._marked if flow.source == name} for name in (source, target))
        return (source, target) in self.network.moves and any(
            at in first and to in second and not first & second for at, to in self.network.moves
        )

    @cached_property
    def _spread(self) -> tuple[frozenset[str], tuple[str, ...]]:
        """All that infections lead to, by moving people or by raising a flow; and the susceptibles met on the way."""
        network, naive = self.network, list(self._naive_sources)
        found = frozenset(str(flow.target) for flow in self._marked)
        while True:
            found = reachable(found, network.moves, naive)
            raised = [
                flow
                for flow in network.flows
                if flow.target and flow.target not in (*found, *naive) and network.raisers(flow, found)
            ]
            if not raised:
                return found, tuple(naive)
            # Those that take from a compartment go first, or the births into it would pass for shedding.
            flow = min(raised, key=lambda flow: flow.source is None)
            if flow.source and network.population_of(flow.source).isdisjoint(naive):
                naive.append(flow.source)
            found |= {str(flow.target)}

    @cached_property
    def after_infection(self) -> frozenset[str]:
        return self._spread[0]

    @cached_property
    def naive(self) -> tuple[str, ...]:
        """Where everyone is before the disease or a vaccine arrives. The first holds people, and is the remainder."""
        return tuple(sorted(self._spread[1], key=lambda name: name in self.non_host))

    @cached_property
    def susceptibles(self) -> tuple[str, ...]:
        """The hosts who can be infected and have not been, which includes those with a leaky vaccine."""
        sources = {flow.source for flow in self.transmitting if flow.source} - self.after_infection
        return self.network.in_order({*sources, *self.naive} - self.non_host)

    # Who is infected

    @cached_property
    def _raisers(self) -> Causes:
        flows = [flow for flow in self.network.flows if flow.target in self.after_infection]
        return {flow: causes for flow in flows if (causes := self.network.raisers(flow, self.after_infection))}

    @cached_property
    def _moves(self) -> list[Flow]:
        """The flows that only move people on after infection. What hastens one, as tracing does, infects nobody.

        A move that waits for other cases, of people who would not otherwise infect again, is a reinfection instead.
        """
        network, after = self.network, self.after_infection
        unmarked = [flow for flow in network.flows if flow not in self._marked and after >= {flow.source, flow.target}]
        waiting = [flow for flow in unmarked if flow in self._raisers and network.needs_others(flow, after)]
        causes = {flow: raisers for flow, raisers in self._raisers.items() if flow not in unmarked}
        surely = self._leading_to_infection(causes, [flow for flow in unmarked if flow not in waiting])
        return [flow for flow in unmarked if flow not in waiting or flow.source in surely or flow.target not in surely]

    @cached_property
    def causes(self) -> Causes:
        """For each flow but the moves, the compartments after infection that raise it, other than its source."""
        return {flow: raisers for flow, raisers in self._raisers.items() if flow not in self._moves}

    @cached_property
    def edges(self) -> list[Edge]:
        """From each compartment after infection to those that it fills, by any means."""
        return _edges(self.causes, self._moves)

    def _leading_to_infection(self, causes: Causes, moves: Iterable[Flow]) -> frozenset[str]:
        infecting = [cause for flow in self._marked for cause in causes.get(flow, ())]
        return reachable(infecting, reversed_edges(_edges(causes, moves)))

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """All on the way from one infection to the next: people, vectors and whatever is shed."""
        return self.network.in_order(self._leading_to_infection(self.causes, self._moves))

    @cached_property
    def contagious(self) -> tuple[Flow, ...]:
        """Other flows that feed on those whom they have moved: an unmarked strain, or the spread of a behaviour."""
        network, found = self.network, []
        for flow in network.flows:
            if flow.source and flow.target and flow.source not in self.infected and flow not in self.transmitting:
                later = reachable([flow.target], network.moves, [flow.source, *self.naive])
                found += [flow] if network.raisers(flow, later) and network.needs_others(flow, later) else []
        return tuple(found)

    @cached_property
    def transmitting(self) -> tuple[Flow, ...]:
        """The flows by which the infected pass the disease on: infections, marked or not, and shedding."""
        return tuple(
            flow
            for flow in self.network.flows
            if (flow in self._marked and flow not in self.from_outside)
            or (flow.target in self.infected and flow in self.causes and not self._is_a_move(flow))
        )

    @cached_property
    def from_outside(self) -> tuple[Flow, ...]:
        """Spillover and imports: they add to the infected whether there are any or not, and so are no part of R0."""
        arriving = [flow for flow in self.network.flows if flow.target in self.infected]
        return tuple(flow for flow in arriving if flow.source not in self.infected and flow not in self.causes)

    def _is_a_move(self, flow: Flow) -> bool:
        """Such as tracing or treatment, which other cases may speed up; or one written as a loss and a gain."""
        return flow.source in self.infected or self._takes_up_a_loss(flow)

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        """The hosts who pass the disease on, or where hosts are a dead end, whatever infects them."""
        found = set(self.infected).intersection(set().union(*(self.causes.get(flow, ()) for flow in self.transmitting)))
        return self.network.in_order(found - self.non_host or found)

    @cached_property
    def met(self) -> tuple[str, ...]:
        """What an infection with no `mix` meets in other strata: the infectious who were infected themselves."""
        flows = [flow for flow in self._marked if flow.infection]
        infected = reachable((str(flow.target) for flow in flows), self.network.moves, self.naive)
        return self.network.in_order(infected & set().union(*(self.causes.get(flow, ()) for flow in flows)))

    @cached_property
    def infections(self) -> tuple[Flow, ...]:
        """Those that are counted as cases."""
        return tuple(flow for flow in self._marked if flow.target not in self.non_host) or self._marked

    @cached_property
    def generations(self) -> tuple[Flow, ...]:
        """The infections that each begin a generation, which make up F: those of hosts, if hosts pass it on."""
        onward = [flow for flow in self._marked if flow.target in self.infected and flow not in self.from_outside]
        return tuple(flow for flow in onward if flow.target not in self.non_host) or tuple(onward)

    @cached_property
    def indirect(self) -> tuple[Flow, ...]:
        """The other flows that pass the disease on, within a generation."""
        return tuple(
            flow for flow in self.transmitting if flow.target in self.infected and flow not in self.generations
        )

    @cached_property
    def further_routes(self) -> tuple[Flow, ...]:
        """Unmarked flows that infect the same people as a marked one does."""
        infectable = {name for flow in self.generations for name in self.network.population_of(str(flow.target))}
        spillover = [flow for flow in self.from_outside if flow.source in self.susceptibles and not flow.infection]
        return (*(flow for flow in self.indirect if flow.source in infectable), *spillover)

    @cached_property
    def lifelong(self) -> tuple[str, ...]:
        """The infected compartments from which no way leads out of the infected."""
        network, infected = self.network, self.infected
        exits = [
            name
            for name in infected
            for flow in network.flows
            if (flow.source == name and flow.target not in infected)
            or (flow.target == name and flow.source not in infected and network.falls_with(flow, name, infected))
        ]
        trapped = network.in_order(set(infected) - reachable(exits, reversed_edges(network.moves)))
        return tuple(name for name in trapped if all(at != name for at, _ in network.moves)) or trapped

    # Who is a host

    def _takes_up_a_loss(self, gain: Flow) -> bool:
        """Whether a flow from outside seems to be the far end of one that leads outside, as equations are written."""
        network, parameters = self.network, set(self.network.parameters) & expressions.names(gain.rate)
        return gain.source is None and any(
            loss.target is None
            and loss.source != gain.target
            and loss.source in network.uses(gain)
            and network.population_of(str(loss.source)) != network.population_of(str(gain.target))
            and (
                parameters & expressions.names(loss.rate) or np.isclose(network.rate(loss, {}), network.rate(gain, {}))
            )
            for loss in network.flows
        )

    @cached_property
    def _detached(self) -> dict[frozenset[str], list[Flow]]:
        """The undeclared populations that have no susceptibles, with the flows from outside that fill them."""
        network = self.network
        found = {
            population: [flow for flow in network.flows if flow.source is None and flow.target in population]
            for population in network.populations
            if population.isdisjoint({*self._spread[1], *self.declared_non_host, *self.dead})
        }
        return {own: gains for own, gains in found.items() if any(network.uses(gain) - own for gain in gains)}

    @cached_property
    def maybe_counters(self) -> tuple[str, ...]:
        """Those that nobody moves into, and that are still taken for people, since they gain what others lose."""
        found = [own for own, gains in self._detached.items() if any(map(self._takes_up_a_loss, gains))]
        return self.network.in_order(frozenset().union(*found))

    @cached_property
    def inferred_non_host(self) -> tuple[str, ...]:
        """Reservoirs and counters: they fill as others do, and take nobody from them."""
        return self.network.in_order(frozenset().union(*self._detached) - set(self.maybe_counters))

    @cached_property
    def dead_non_host(self) -> tuple[str, ...]:
        """Vectors or a reservoir that were listed as dead, to keep them out of N."""
        found = [own for own in self.network.populations if own <= set(self.dead) and own & set(self.infected)]
        return self.network.in_order(frozenset().union(*found) - set(self.declared_non_host))

    @cached_property
    def outside(self) -> frozenset[str]:
        """What `population` does not count."""
        return frozenset({*self.declared_non_host, *self.inferred_non_host})

    @cached_property
    def non_host(self) -> frozenset[str]:
        return self.outside.union(self.dead_non_host)

    # Where everyone was before

    @cached_property
    def origins(self) -> dict[str, tuple[str, ...]]:
        """For each compartment, where its members are in the disease-free state. What was shed or counted has none."""
        return {name: self._origins_of(name) for name in self.network.compartments}

    def _origins_of(self, name: str) -> tuple[str, ...]:
        network, is_host = self.network, name not in self.non_host
        if name in self.naive:
            return (name,)
        alike = [other for other in self.naive if (other not in self.non_host) == is_host]
        back = [(flow.target, flow.source) for flow in network.flows if flow.source and flow.target]
        earlier = {name}
        while (more := {to for at, to in back if at in earlier} - earlier) and earlier.isdisjoint(alike):
            earlier |= more
        if nearest := tuple(other for other in alike if other in earlier):
            return nearest if is_host or name in self.after_infection else (name,)
        if not is_host:  # larvae, say, which the disease never reaches
            return () if name in self.after_infection else (name,)
        return tuple(other for other in alike if other in network.population_of(name)) or tuple(alike[:1])

    @cached_property
    def standing(self) -> tuple[str, ...]:
        """The compartments that may hold something in the disease-free state."""
        return tuple(name for name, origins in self.origins.items() if origins == (name,))

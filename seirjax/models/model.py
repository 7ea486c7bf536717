"""A model as an immutable value: compartments and flows. All its other properties derive from the flows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from seirjax import expressions
from seirjax.errors import InputError, listing, unknown
from seirjax.lazy import cached_property
from seirjax.models.flow import Ageing, Flow
from seirjax.models.network import Network
from seirjax.models.roles import Roles
from seirjax.models.strata import Strata
from seirjax.records.common import FlowDescription, ModelDescription

MAX_COMPARTMENTS = 100
MAX_FLOWS = 500
_RESERVED = ("N", "t", "pi", "day", "incidence", "population")

People = TypeVar("People")


@dataclass(frozen=True, init=False)
class Model:
    """Compartments and the flows between them. Who is susceptible and who is infected follows from the rates.

    `dead` compartments are left out of `N`. `non_host` compartments are not people at all, but vectors, water or
    counters: they are outside `N`, the population, the final size and deaths, and R0 is from host to host. `groups`
    name sums of compartments. `defaults` are numbers or expressions for parameters that the user need not give.
    `fully_susceptible` names the compartments that hold everyone in the disease-free state, if the flows leave it open.

    >>> sis = Model(["S", "I"], [Flow("S", "I", "beta * S * I / N"), Flow("I", "S", "gamma * I")])
    >>> sis.parameters
    ('beta', 'gamma')
    """

    compartments: tuple[str, ...]
    flows: tuple[Flow, ...]
    name: str
    dead: tuple[str, ...]
    groups: tuple[tuple[str, tuple[str, ...]], ...]
    defaults: tuple[tuple[str, float | str], ...]
    strata: Strata | None
    non_host: tuple[str, ...]
    fully_susceptible: tuple[str, ...]

    def __init__(
        self,
        compartments: Sequence[str],
        flows: Sequence[Flow],
        name: str = "custom",
        dead: Sequence[str] = (),
        groups: Mapping[str, Sequence[str]] | Iterable[tuple[str, Sequence[str]]] = (),
        defaults: Mapping[str, float | str] | Iterable[tuple[str, float | str]] = (),
        strata: Strata | None = None,
        non_host: Sequence[str] = (),
        fully_susceptible: Sequence[str] = (),
    ) -> None:
        fields = {
            "compartments": tuple(compartments),
            "flows": tuple(flow for flow in flows if not isinstance(flow, Ageing)),
            "name": name,
            "dead": tuple(dead),
            "groups": tuple((group, tuple(members)) for group, members in dict(groups).items()),
            "defaults": tuple((key, x if isinstance(x, str) else float(x)) for key, x in dict(defaults).items()),
            "strata": strata,
            "non_host": tuple(non_host),
            "fully_susceptible": tuple(fully_susceptible),
        }
        self.__dict__.update(fields)
        self._check_names()
        self._check_flows()
        if routes := self.roles.further_routes:
            self.__dict__["flows"] = tuple(flow.left_open() if flow in routes else flow for flow in self.flows)
            del self.__dict__["roles"]
        self._check_roles()
        if strata and strata.ageing_years:
            self.__dict__["flows"] += tuple(map(Ageing.of, self.living))
        self.__dict__["_hash"] = hash(tuple(getattr(self, name) for name in fields))

    def __hash__(self) -> int:
        return self.__dict__["_hash"]  # asked for on every call of a compiled program

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Text hashes differ between processes, so a copy must compute its own.
        return Model, (
            self.compartments,
            self.flows,
            self.name,
            self.dead,
            self.groups,
            self.defaults,
            self.strata,
            self.non_host,
            self.fully_susceptible,
        )

    def _check_names(self) -> None:
        if len(self.compartments) > MAX_COMPARTMENTS or len(self.flows) > MAX_FLOWS:
            raise InputError(f"A model may have {MAX_COMPARTMENTS} compartments and {MAX_FLOWS} flows at most.")
        for name in self.state_names:
            if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in _RESERVED:
                raise InputError(
                    f"'{name}' cannot name a compartment: use letters, digits and _, and none of {listing(_RESERVED)}."
                )
            if self.state_names.count(name) > 1:
                raise InputError(f"The model has two compartments named '{name}'. Rename one.")
        grouped = [member for _, members in self.groups for member in members]
        for name in (*self.dead, *self.non_host, *self.fully_susceptible, *grouped):
            if name not in self.compartments:
                raise unknown("compartment", name, self.compartments)
        if both := [name for name in self.dead if name in self.non_host]:
            raise InputError(f"{both[0]} is listed as dead, which is for people, and as non_host. Choose one.")

    def _check_flows(self) -> None:
        for flow in self.flows:
            for end in (flow.source, flow.target):
                if end is not None and end not in self.compartments:
                    raise flow.error(str(unknown("compartment", end, self.compartments)).rstrip("."))
        network = self.roles.network
        for flow in self.flows:
            if not np.isfinite(network.rate(flow, network.defaults)):
                raise flow.error(f"'{flow.rate}' is not a finite number for ordinary values")
            if flow.source is not None and abs(network.rate(flow, {**network.defaults, flow.source: 0.0})) > 0:
                raise flow.error(
                    f"'{flow.rate}' would go on draining {flow.source} when it is empty. {self._slip(flow)}A rate is "
                    f"people a day: multiply by {flow.source}, or write limit({flow.rate}, {flow.source}) for a fixed "
                    "number a day"
                )

    def _slip(self, flow: Flow) -> str:
        """A question, if a name in the rate may have been meant for the flow's source."""
        used, source = expressions.names(flow.rate), str(flow.source)
        instead = [name for name in sorted(used) if name.lower() == source.lower() or name in self.compartments]
        is_likely = len(instead) == 1 and source not in used and not flow.infection
        return f"Should {instead[0]} be {source}? " if is_likely else ""

    def _check_roles(self) -> None:
        roles = self.roles
        if not roles.infectious or not roles.naive:
            for flow in self.flows:
                if flow.infection and roles.network.rate(flow, {}) < 0:
                    raise flow.error(f"'{flow.rate}' is negative. Leave out the sign: `from` and `to` give the way")
            raise InputError(
                "No flow of the model is an infection caused by infected people. Give one a rate such as "
                "'beta * S * I / N', or mark it with infection = true."
            )
        for flow in self.flows:
            ends = [name in self.non_host for name in (flow.source, flow.target) if name]
            if ends == [True, False] or (ends == [False, True] and flow.target in roles.infected):
                host, other = (flow.target, flow.source) if ends[0] else (flow.source, flow.target)
                raise flow.error(
                    f"it moves members between {host}, which holds people, and {other}, which is non_host. List all "
                    "of a species under non_host; and for shedding, leave out `from`, since it takes nobody away"
                )
        if self.non_host and roles.infections[0].target in self.non_host:
            into_hosts = [flow for flow in roles.network.flows if flow.source and flow.source not in self.non_host]
            for flow in into_hosts:
                if flow in roles.causes:
                    raise flow.error("it infects people, but is not counted as an infection. Add infection = true")
            raise InputError("Every infection of the model is in a non_host compartment. Take the hosts off that list.")
        sources = {flow.source for flow in roles.transmitting}
        for name in self.fully_susceptible:
            if name not in sources:
                raise InputError(f"{name} is listed as fully_susceptible, but no infection leaves it. Take it off.")

    @cached_property
    def roles(self) -> Roles:
        numbers = {name: value for name, value in self.defaults if not isinstance(value, str)}
        network = Network(self.compartments, self.own_flows, dict(self.groups), numbers)
        return Roles(network, self.dead, self.non_host, self.fully_susceptible)

    @property
    def own_flows(self) -> tuple[Flow, ...]:
        """All but the ageing that strata bring."""
        return tuple(flow for flow in self.flows if not isinstance(flow, Ageing))

    @property
    def lifelong(self) -> tuple[str, ...]:
        """The infected compartments that nobody leaves, as in SI. With any, R0 is infinite."""
        return self.roles.lifelong

    def require_finite_r0(self, what: str) -> None:
        if self.lifelong:
            raise InputError(
                f"No flow leaves the infected compartment {self.lifelong[0]}, so R0 is infinite, and {what}. "
                "Add one, or simulate the model with a value of beta."
            )

    def with_groups(self, state: Mapping[str, People]) -> dict[str, People]:
        """The state, and each group's sum."""
        sums = {group: sum(state[name] for name in members) for group, members in self.groups}  # type: ignore[misc]
        return {**state, **cast(dict[str, People], sums)}

    def members(self, name: str) -> tuple[str, ...]:
        """The compartments that a compartment or group name stands for."""
        if name not in self.state_names:
            raise unknown("compartment", name, self.state_names)
        return dict(self.groups).get(name, (name,))

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return (*self.compartments, *dict(self.groups))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(sorted({*self.roles.network.parameters, *self.settings}))

    @cached_property
    def settings(self) -> tuple[str, ...]:
        """The parameters that multiply each setting's contacts."""
        return tuple(self.strata.by_setting) if self.strata else ()

    @cached_property
    def assumed(self) -> dict[str, float | str]:
        """The value of each parameter that need not be given."""
        return dict.fromkeys(self.settings, 1.0) | dict(self.defaults)

    @property
    def infections(self) -> tuple[Flow, ...]:
        """The infections of hosts."""
        return self.roles.infections

    @property
    def susceptible(self) -> str:
        """The compartment that holds whoever is left at the start."""
        return self.roles.naive[0]

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        """The compartments of people, living or dead."""
        return tuple(name for name in self.compartments if name not in self.roles.non_host)

    @cached_property
    def living(self) -> tuple[str, ...]:
        return tuple(name for name in self.hosts if name not in self.dead)

    @cached_property
    def closed(self) -> bool:
        """Whether nobody is born or dies, or leaves a stratum."""
        elsewhere = {None, *self.roles.outside}
        ends = [{flow.source, flow.target} for flow in self.flows]
        return self.flows == self.own_flows and all(both <= set(self.living) or both <= elsewhere for both in ends)

    @property
    def infectious(self) -> tuple[str, ...]:
        """The compartments of hosts whose presence alone raises a flow of infections, or of shedding."""
        return self.roles.infectious

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments on the way from one infection to the next, those of vectors and reservoirs included."""
        return self.roles.infected

    @cached_property
    def infected_hosts(self) -> tuple[str, ...]:
        """Those of them that hold people; or all, where people are a dead end."""
        return tuple(name for name in self.infected if name in self.hosts) or self.infected

    @cached_property
    def has_imports(self) -> bool:
        """Whether people become infected even while nobody is."""
        network = self.roles.network
        nobody = {**network.defaults, **dict.fromkeys(self.infected, 0.0)}
        return any(flow.target in self.infected and network.rate(flow, nobody) > 0 for flow in self.own_flows)

    @cached_property
    def immune(self) -> str | None:
        """Where people who start out immune are put: R, or else the last compartment that could hold them."""
        return self.immune_of(self.susceptible)

    def immune_of(self, kind: str) -> str | None:
        """The same, for one kind of susceptible."""
        roles = self.roles
        others = [name for name in self.living if name not in (*self.infected, *roles.naive)]
        own = [name for name in others if kind in roles.origins[name]]
        recovered = [name for name in own if name in roles.after_infection]
        if "R" in self.state_names and self.members("R")[0] in own:
            return self.members("R")[0]
        return next(reversed(recovered or own), None)

    @cached_property
    def active(self) -> tuple[str, ...]:
        """The compartments whose sum has the peak: I, or else all the infectious, or the ill at a dead end."""
        if "I" in self.state_names and set(self.members("I")) <= set(self.hosts):
            return self.members("I")
        if self.infectious[0] in self.hosts:
            return self.infectious
        return tuple(dict.fromkeys(str(flow.target) for flow in self.infections))

    @cached_property
    def scales_with_beta(self) -> bool:
        """Whether R0 is proportional to `beta`, so that `r0` can be given in its place."""
        network = self.roles.network
        return "beta" in self.parameters and all(
            np.isclose(
                network.rate(flow, {"beta": 0.6}),
                (2 if flow in self.roles.generations else 1) * network.rate(flow, {"beta": 0.3}),
            )
            for flow in self._touching_infected
            if flow.infection is not None or flow.source in self.roles.standing  # else it has nobody to infect at R0
        )

    @property
    def _touching_infected(self) -> list[Flow]:
        touching = [flow for flow in self.own_flows if {flow.source, flow.target} & set(self.infected)]
        return [flow for flow in touching if flow not in self.roles.from_outside]

    @cached_property
    def infection_parameters(self) -> frozenset[str] | None:
        """Those of the flows into and out of the infected; None unless such flows double when all people do."""
        flows, network = self._touching_infected, self.roles.network
        if not all(network.doubles_with(flow, (*self.compartments, "N")) for flow in flows):
            return None
        return frozenset(self.parameters).intersection(set().union(*(expressions.names(flow.rate) for flow in flows)))

    def mixes(self, flow: Flow) -> bool:
        """Whether a flow in one stratum depends on the others, by `mix` or as an infection does without it."""
        return expressions.mixes(flow.rate) or self.mixes_unasked(flow)

    def mixes_unasked(self, flow: Flow) -> bool:
        meets = not self.roles.network.uses(flow).isdisjoint(self.roles.met)
        return bool(flow.infection and flow.source) and meets and not expressions.mixes(flow.rate)

    @cached_property
    def dose_flows(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.own_flows if "doses" in expressions.names(flow.rate))

    @property
    def dosed(self) -> tuple[str, ...]:
        """The compartments whose people get `doses`."""
        return self.roles.network.in_order({flow.source for flow in self.dose_flows if flow.source})

    def is_birth(self, flow: Flow) -> bool:
        """Whether a flow brings newborn people, who enter the youngest stratum where there is ageing."""
        is_newborn = flow.target not in self.infected or flow in self.roles.transmitting
        return flow.source is None and is_newborn and flow.target in set(self.living) - set(self.roles.maybe_counters)

    @cached_property
    def counters(self) -> dict[str, tuple[int, ...]]:
        """For each name that can be counted, the positions of its flows. Flows may share a name."""
        found: dict[str, tuple[int, ...]] = {}
        for position, flow in enumerate(self.flows):
            found[flow.name] = (*found.get(flow.name, ()), position)
        found["infection"] = tuple(i for i, flow in enumerate(self.flows) if flow in self.infections)
        ill = self.infectious if self.infectious[0] in self.hosts else self.active
        found["incidence"] = tuple(
            i
            for i, flow in enumerate(self.flows)
            if flow.target in ill and (flow.source or flow in self.infections) and flow.source not in ill
        )
        found.setdefault("onset", found["incidence"])
        return found

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one compartment's value."""
        return () if self.strata is None else (len(self.strata.names),)

    def _repr_html_(self) -> str:
        from seirjax.report import diagram

        return diagram.for_notebook(self.description())

    def description(self) -> ModelDescription:
        """The model as plain data: what a study file holds, and all that a diagram needs."""
        flows: list[FlowDescription] = [
            {
                "from": flow.source,
                "to": flow.target,
                "rate": flow.rate,
                "name": flow.name,
                "infection": flow.infection,
            }
            for flow in self.own_flows
        ]
        found: ModelDescription = {
            "name": self.name,
            "compartments": list(self.compartments),
            "flows": flows,
            "dead": list(self.dead),
            "groups": {group: list(members) for group, members in self.groups},
            "defaults": dict(self.defaults),
        }
        if self.non_host:
            found["non_host"] = list(self.non_host)
        if self.fully_susceptible:
            found["fully_susceptible"] = list(self.fully_susceptible)
        return found

"""Everything that defines one epidemic, as named values: the common input of simulate, fit and ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import Numbers, Scalar
from seirjax.binding import bind, names_in
from seirjax.errors import InputError, one_of
from seirjax.machine.programs import Structure
from seirjax.models import reproduction, start, steady
from seirjax.models.family import named
from seirjax.models.model import Model
from seirjax.models.parameters import PERIODS, accepted, overridden, partner
from seirjax.models.system import State, System
from seirjax.models.values import (
    Derived,
    Factor,
    Formula,
    Given,
    Value,
    as_value,
    fingerprint,
    numbers_in,
    require_numbers,
    with_numbers,
)
from seirjax.transmission import Form, Product, Trigger, as_form

Transmission: TypeAlias = Factor | Trigger | float | str | Sequence[Factor | Trigger | float | str] | None
"""Factors on beta, and triggers. In a fit, also short names such as "smooth"."""
Otherwise = TypeVar("Otherwise")

INITIAL, EQUILIBRIUM = STARTS = ("initial", "equilibrium")


class ReferenceScenario(eqx.Module):
    """How to get back from a scenario to its study, from which it takes beta or R0."""

    model: Model = eqx.field(static=True)
    values: dict[str, Value]  # the study's, where the scenario has others or none
    own: tuple[str, ...] = eqx.field(static=True)  # the names of the scenario's that are not the study's
    hold: Literal["beta", "r0"] = eqx.field(static=True)
    lends_start: bool = eqx.field(static=True)  # whether the scenario starts at the study's equilibrium


class Setup(Structure):
    """`values` holds numbers, expressions and forms; the population and the initial state are named values too."""

    model: Model = eqx.field(static=True)
    values: dict[str, Value]
    factors: tuple[Form, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    start_at: str = eqx.field(static=True, default=INITIAL)
    baseline: ReferenceScenario | None = None
    users_code: str = eqx.field(static=True, default="")  # its fingerprint, so that a change in it is compiled

    def changed(self, changes: Mapping[str, Value]) -> "Setup":
        return replace(self, values=overridden(self.values, changes))

    def for_member(self, values: Mapping[str, Value]) -> "Setup":
        """With a member's values. Those that a scenario sets for itself go to its study alone."""
        if self.baseline is None:
            return self.changed(values)
        theirs = {name: value for name, value in values.items() if self.only_study_takes(name)}
        baseline = replace(self.baseline, values=overridden(self.baseline.values, theirs))
        return replace(self, baseline=baseline).changed({name: x for name, x in values.items() if name not in theirs})

    def only_study_takes(self, name: str) -> bool:
        if self.baseline is None:
            return False
        is_unused = name in self.study().uses - self.uses
        return is_unused or not {name, partner(name)}.isdisjoint(self.baseline.own)

    def study(self) -> "Setup":
        """What this is a scenario of, before any factor; or else itself."""
        if (baseline := self.baseline) is None:
            return self.bare()
        shared = {name: value for name, value in self.values.items() if name not in baseline.own}
        return Setup(baseline.model, overridden(shared, baseline.values), start_at=self.start_at)

    def bare(self) -> "Setup":
        """Without factors or triggers: R0 and a start at equilibrium are before any measure."""
        return replace(self, factors=(), triggers=())

    def holds(self, name: str) -> bool:
        return self.baseline is not None and self.baseline.hold == name

    def with_defaults(self) -> dict[str, Value]:
        assumed = self.model.assumed.items()
        return overridden({name: as_value(name, x) if isinstance(x, str) else x for name, x in assumed}, self.values)

    @property
    def references(self) -> set[str]:
        """The names that stand in its expressions, forms and triggers."""
        return names_in((self.with_defaults(), self.factors, self.triggers))

    @property
    def uses(self) -> set[str]:
        """Every name that would set something."""
        referenced = self.references
        return {
            *accepted(self.model),
            *referenced,
            *filter(None, map(partner, referenced)),
            *["r0"] * self.holds("beta"),
        }

    @property
    def reported(self) -> list[str]:
        """The derived values that the user asked to see."""
        return sorted(name for name, value in self.values.items() if isinstance(value, Derived) and value.reported)

    def needs(self, *names: str) -> bool:
        """Whether a rate, a form or the start is worked out from one of these."""
        if self.references.isdisjoint(names):
            return False
        rest = with_numbers({name: value for name, value in self.with_defaults().items() if name not in names})
        in_use = {*accepted(self.model), *names_in((self.factors, self.triggers))}
        return not names_in(([rest.get(name) for name in in_use], self.factors, self.triggers)).isdisjoint(names)

    def scope(self) -> dict[str, Value]:
        """Every value, with defaults filled in and names replaced by their numbers."""
        return with_numbers(self.with_defaults(), self._shares)

    @property
    def _shares(self) -> Sequence[float]:
        return self.model.strata.shares if self.model.strata else ()

    def resolved(self) -> dict[str, Numbers]:
        """The values that do not change with time."""
        return numbers_in(self.scope())

    def resolved_on_host(self, name: str, otherwise: Otherwise) -> Float[np.ndarray, "*strata"] | Otherwise:
        """One value, if it is a plain number or numbers."""
        value = self.values.get(name)
        return np.asarray(value) if isinstance(value, np.ndarray | np.floating) else otherwise

    @property
    def derived_names(self) -> list[str]:
        return sorted(name for name, value in self.values.items() if isinstance(value, Derived))

    def derived(self, t: Scalar, r0: Scalar, beta: Numbers) -> dict[str, Scalar]:
        """Each expression's value at time t, and in each stratum. It may use R0 and beta, whichever was given."""
        scope = with_numbers({"r0": r0, "beta": beta} | self.with_defaults(), self._shares)
        found: dict[str, Array] = {}
        for name in self.derived_names:
            value = cast(Array, x(t) if isinstance(x := scope[name], Form) else x)
            strata = self.model.strata.names if self.model.strata and jnp.ndim(value) else ()
            found |= {f"{name}[{stratum}]": value[i] for i, stratum in enumerate(strata)} or {name: value}
        return cast(dict[str, Scalar], found)

    def _as_given(self, t: Scalar) -> tuple[System, Numbers | None]:
        """Before any factor, and with a beta of 1 if it is `r0` that was given; and that r0."""
        model, scope = self.model, self.scope()
        forms = {
            name: form for name, form in scope.items() if isinstance(form, Form) and name in {*model.parameters, "r0"}
        }
        forms |= {
            rate: Formula("1 / days", {"days": period})
            for rate, days in PERIODS.items()
            if isinstance(period := scope.get(days), Form) and rate in model.parameters
        }
        schedules = {"beta" if name == "r0" else name: form for name, form in forms.items()}
        values: dict[str, Numbers] = {**numbers_in(scope), **dict.fromkeys(forms, 1.0)}
        values |= {rate: 1 / values[days] for rate, days in PERIODS.items() if days in values}
        if "doses" in values and not ("doses" in forms and jnp.ndim(forms["doses"](t))):
            values["doses"] = start.spread(model, values["doses"])
        population, visitors = (
            start.spread(model, jnp.asarray(values[name])) if name in values else None
            for name in ("population", "infectious_visitors")
        )
        rates = {name: values[name] for name in model.parameters if name in values} | (
            {"beta": 1.0} if "r0" in values else {}
        )
        in_shares, everyone = jnp.ndim(values["population"]) == 0, cast(Array, population)
        naive = start.disease_free(model, values, everyone)
        return System(model, rates, everyone, schedules, (), visitors, in_shares, naive), values.get("r0")

    def system(self, start: Scalar = 0.0) -> System:
        """The model with its rates. `r0` is turned into beta as things stand at time `start`."""
        system, r0 = self._as_given(start)
        if r0 is not None:
            calibrated = self.study()._as_given(start)[0] if self.holds("beta") else system
            system = replace(system, parameters=system.parameters | {"beta": r0 / _level(calibrated, start)})
        elif self.holds("r0"):
            ratio = _level(self.study()._as_given(start)[0], start) / _level(system, start)
            system = replace(system, parameters=system.parameters | {"beta": ratio * system.parameters["beta"]})
        if not (self.factors or self.triggers):
            return system
        factors, triggers = self.bound((self.factors, self.triggers))
        system = replace(system, triggers=triggers)
        return system.scheduled("beta", Product(factors)) if factors else system

    def bound(self, tree: Otherwise) -> Otherwise:
        """Forms or triggers, with numbers for their names."""
        if not (names := names_in(tree)):
            return tree
        found = with_numbers(self.with_defaults() | {f" {name}": name for name in names})
        needed = {name: found[f" {name}"] for name in names}
        require_numbers(needed)
        return bind(tree, needed)

    def beta(self, start: Scalar) -> Float[Array, "*strata"]:
        """At `start`, before any factor; 0 in a model that has no beta."""
        bare = self.bare().system(start)
        return jnp.asarray((bare.parameters | bare.at(start)).get("beta", 0.0))

    def initial_state(self, system: System, t: Scalar = 0.0, seeded_at: Scalar | None = None) -> State:
        """The state at time t. `initial_infections` are the number that steady growth reaches at `seeded_at`."""
        values = self.resolved()
        state = start.given_state(system, values)
        if self.baseline and self.baseline.lends_start:
            study = self.study()
            return state | {
                self.model.members(name)[0]: x for name, x in study.initial_state(study.system(t), t).items()
            }
        if self.start_at == EQUILIBRIUM:
            return steady.endemic(self.bare().system(t), t, state)
        if "initial_infections" in values:
            return start.seeded(system, state, values["initial_infections"], t, seeded_at)
        return state

    @property
    def seed_names(self) -> list[str]:
        """The parameters that would say who is infected at the start."""
        names = [name for name in self.model.state_names if set(self.model.members(name)) & set(self.model.infected)]
        return [f"initial_{name}" for name in (*names, "infections")]

    @property
    def seeded(self) -> bool:
        """Whether the user said who is infected at the start."""
        return self.start_at == EQUILIBRIUM or any(
            name in {*self.values, *self.model.assumed} for name in self.seed_names
        )


def _level(system: System, t: Scalar) -> Float[Array, ""]:
    """R0, before beta's own course in time."""
    others = {name: form for name, form in system.schedules.items() if name != "beta"}
    return reproduction.basic_number(replace(system, schedules=others, visitors=None, in_shares=False), t)


def describe(
    model: str | Model | Setup,
    parameters: Mapping[str, Given] | None,
    population: Given = None,
    initial: Mapping[str, Given] | None = None,
    transmission: Transmission = None,
    derived: Mapping[str, str] | None = None,
    start_at: str | None = None,
) -> Setup:
    """Gather a user's arguments. Nothing is required yet; `readiness.check` comes once all names are in.

    A `Setup`, as a study's scenario is, takes further `parameters` alone.
    """
    given = dict(parameters or {})
    if isinstance(model, Setup):
        return model.changed({name: as_value(name, value) for name, value in given.items()})
    model = named(model)
    if population is not None:
        given["population"] = population
    for name, count in (initial or {}).items():
        model.members(name)
        given[f"initial_{name}"] = count
    values = {name: as_value(name, value, given) for name, value in given.items()}
    for name, text in (derived or {}).items():
        if name in values:
            raise InputError(f"{name} is both set to a value and derived. Choose one.")
        if not name.isidentifier() or name in {*model.state_names, "N", "t", "pi"}:
            raise InputError(
                f"'{name}' cannot name a derived value: use letters, digits and _, and no compartment's name."
            )
        values[name] = Derived.of(name, text, reported=True)
    parts = transmission if isinstance(transmission, list | tuple) else [transmission]
    parts = [part for part in parts if part is not None and not (isinstance(part, str) and part == "constant")]
    factors = tuple(as_form(part) for part in parts if not isinstance(part, Trigger))
    triggers = tuple(part for part in parts if isinstance(part, Trigger))
    how = one_of("start", start_at or INITIAL, STARTS)
    return Setup(model, values, factors, triggers, how, users_code=fingerprint([*values.values(), *factors]))

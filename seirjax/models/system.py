"""A model with numbers: the vector field that solvers step."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax import expressions
from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.models.contacts import Contacts, across
from seirjax.models.flow import AGEING_RATE, Ageing, Flow
from seirjax.models.model import Model
from seirjax.models.strata import Strata
from seirjax.transmission import Form, Product, Trigger

People: TypeAlias = Float[Array, "*strata"]
"""A number of people, or of people a day: a scalar, or a value for each stratum."""
State: TypeAlias = dict[str, People]
"""By compartment, or by the name of a flow that is counted."""
Field: TypeAlias = Callable[[Scalar, tuple[State, State]], tuple[State, State]]
"""(time, (compartments, running totals of flows)) -> their derivatives."""

_NEXT_TO_NOBODY = 1e-30
_PRESENT = "_present_"  # before a compartment's name, in a divisor that is held while a slope is taken


class System(eqx.Module):
    """A parameter's value at time t is its entry in `parameters` times its schedule, if it has one."""

    model: Model = eqx.field(static=True)
    parameters: dict[str, Numbers]
    population: People
    schedules: dict[str, Form]
    triggers: tuple[Trigger, ...] = ()
    visitors: People | None = None  # infectious people from outside, who infect others and are never counted
    in_shares: bool = eqx.field(static=True, default=False)  # whether the population is divided as the strata's sizes
    disease_free: State | None = None  # None where that is simply the population, all in one compartment
    held_size: People | None = None  # N in the rates, whatever the compartments add up to

    def scheduled(self, name: str, form: Form) -> "System":
        """The system with one more factor on a parameter."""
        form = Product((self.schedules[name], form)) if name in self.schedules else form
        return dataclasses.replace(self, schedules=self.schedules | {name: form})

    def jumps(self) -> Float[AnyArray, " jumps"]:
        times = [jnp.ravel(times) for form in self.schedules.values() for times in form.jumps()]
        return jnp.concatenate(times) if times else np.zeros(0)

    def at(self, t: Scalar) -> dict[str, Numbers]:
        """The values of the parameters that change with time."""
        return {name: self.parameters[name] * form(t) for name, form in self.schedules.items()}

    def rates(self, present: State | None = None) -> Callable[[Scalar, State], list[People]]:
        """A function from time and state to each flow, in people a day.

        With `present`, N and any other divisor that counts the uninfected is taken from that state instead. So the
        infected can be set aside to find a slope, and still be among those whom a person meets.
        """
        model, strata = self.model, self.model.strata
        constants = self.parameters | ({"N": self.population} if model.closed else {})
        if strata and strata.ageing_years:
            constants[AGEING_RATE] = strata.ageing_rates.astype(jnp.result_type(self.population))
        texts = [flow.rate if present is None else _with_present_divisors(model, flow) for flow in model.flows]
        flows = [
            expressions.specialise(text, constants, jnp, self.schedules, stratified=bool(strata)) for text in texts
        ]
        contacts = Contacts(strata, self.parameters, self.schedules.keys()) if strata else None

        def evaluate(t: Scalar, state: State) -> list[People]:
            size, factors = self.size(present or state), {name: form(t) for name, form in self.schedules.items()}
            mix = contacts.mixing(factors) if contacts else None

            @functools.cache
            def values(with_visitors: bool, as_met: bool) -> dict[str, Numbers]:
                def seen(people: State) -> State:
                    first = model.infectious[0]
                    people = people | {first: people[first] + cast(People, self.visitors)} if with_visitors else people
                    if as_met and mix:
                        people = people | {name: self._met(people[name], size, mix) for name in model.roles.met}
                    return model.with_groups(people)

                as_present = {_PRESENT + name: people for name, people in seen(present).items()} if present else {}
                return {**seen(state), **as_present, **factors, "t": t, "N": size}

            visited = model.roles.transmitting if self.visitors is not None else ()
            rates = [
                rate(values(flow in visited, bool(strata) and model.mixes_unasked(flow)), mix)
                for flow, rate in zip(model.flows, flows, strict=True)
            ]
            return _in_each_stratum(model, strata, rates) if strata else cast(list[People], rates)

        return evaluate

    def size(self, state: State) -> People:
        if self.model.closed or self.held_size is not None:
            return self.population if self.held_size is None else self.held_size
        size = _total([state[name] for name in self.model.living])
        return jnp.maximum(size, _NEXT_TO_NOBODY) if self.model.strata else size  # by chance, a stratum may empty

    def _met(self, people: People, size: People, mix: expressions.Mix) -> People:
        """The infectious that a stratum meets, scaled to that stratum's own size."""
        strata = self.model.strata
        if strata and self.in_shares and self.model.closed and not strata.settings:
            return across(people, strata.mixing.T)
        return cast(People, mix(people / size)) * size

    def field(self, counters: Sequence[str] = ()) -> Field:
        """The derivative of a state and of running totals of the named flows."""
        rates = self.rates()

        def derivative(t: Scalar, y: tuple[State, State]) -> tuple[State, State]:
            flows = rates(t, y[0])
            counted = {name: _total([flows[i] for i in self.model.counters[name]]) for name in counters}
            return net_change(self.model, flows, y[0]), counted

        return derivative

    def measure(self, expression: str, t: Scalar, state: State) -> Float[Array, ""]:
        """An expression of the state and parameters, such as "0.01 * I", summed over strata."""
        return jnp.sum(self.by_stratum(expression, t, state))

    def by_stratum(self, expression: str, t: Scalar, state: State, more: Mapping[str, object] | None = None) -> People:
        """`more` has the numbers for any names that are not the model's."""
        size, strata = sum(state[name] for name in self.model.living), self.model.strata
        values: dict[str, Numbers] = {
            **cast(dict[str, Numbers], more or {}),
            **self.parameters,
            **self.at(t),
            **self.model.with_groups(state),
            "t": t,
            "N": size,
        }
        mix = Contacts(strata, values, ()).mixing({}) if strata and expressions.mixes(expression) else None
        return cast(People, expressions.evaluate(expression, values, jnp, mix))


def _with_present_divisors(model: Model, flow: Flow) -> str:
    uninfected = [name for name in model.state_names if not set(model.members(name)) <= set(model.infected)]
    return expressions.with_divisors_renamed(
        flow.rate, uninfected, {name: _PRESENT + name for name in model.state_names}
    )


def _in_each_stratum(model: Model, strata: Strata, rates: Sequence[Numbers]) -> list[People]:
    each = [jnp.broadcast_to(rate, model.shape) for rate in rates]
    if not strata.ageing_years:
        return each
    pairs = zip(model.flows, each, strict=True)
    return [across(rate, strata.youngest_group) if model.is_birth(flow) else rate for flow, rate in pairs]


def arrivals(model: Model, flow: Flow, people: People) -> People:
    """In which strata the people of a flow arrive."""
    return across(people, model.strata.next_group) if model.strata and isinstance(flow, Ageing) else people


def _total(terms: Sequence[People]) -> People:
    return sum(terms[1:], terms[0])


def net_change(
    model: Model, flows: Sequence[People], state: State, *, arriving: Sequence[bool] = (), leaving: bool = True
) -> State:
    """Each compartment's inflows less its outflows; or only the inflows that are `arriving`, or with none `leaving`."""
    change, each = {}, list(zip(model.flows, flows, arriving or [True] * len(flows), strict=True))
    for name in model.compartments:
        inward = [arrivals(model, flow, rate) for flow, rate, arrives in each if flow.target == name and arrives]
        outward = [rate for flow, rate, _ in each if flow.source == name and leaving]
        if inward and outward:
            change[name] = _total(inward) - _total(outward)
        else:
            change[name] = _total(inward) if inward else -_total(outward or [0 * state[name]])
    return change


def total(state: State, names: Sequence[str]) -> Float[Array, ""]:
    """The people in those compartments, over all strata."""
    return jnp.sum(_total([state[name] for name in names]))

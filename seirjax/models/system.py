"""A model with numbers: the vector field that solvers step."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from seirjax.models import expressions
from seirjax.models.model import Model
from seirjax.transmission import Form, Product, Trigger

State = dict[str, Any]
"""People in each compartment: a scalar, or a value for each stratum."""


class System(eqx.Module):
    """A parameter's value at time t is its entry in `parameters` times its schedule, if it has one."""

    model: Model = eqx.field(static=True)
    parameters: dict[str, Any]
    population: Any
    schedules: dict[str, Form]
    triggers: tuple[Trigger, ...] = ()

    def scheduled(self, name: str, form: Form) -> "System":
        """The system with one more factor on a parameter."""
        form = Product((self.schedules[name], form)) if name in self.schedules else form
        return System(self.model, self.parameters, self.population, self.schedules | {name: form}, self.triggers)

    def jumps(self) -> Any:
        times = [jnp.ravel(times) for form in self.schedules.values() for times in form.jumps()]
        return jnp.concatenate(times) if times else np.zeros(0)

    def at(self, t: Any) -> dict[str, Any]:
        """The values of the parameters that change with time."""
        return {name: self.parameters[name] * form(t) for name, form in self.schedules.items()}

    def rates(self, xp: Any = jnp) -> Callable[[Any, State], list[Any]]:
        """A function from time and state to each flow, in people a day."""
        model = self.model
        constants = {name: value for name, value in self.parameters.items() if name not in self.schedules}
        if model.closed:
            constants["N"] = self.population
        flows = [expressions.specialise(flow.rate, constants, xp) for flow in model.flows]

        def evaluate(t: Any, state: State) -> list[Any]:
            size = self.population if model.closed else sum(state[name] for name in model.living)
            values = model.with_groups(state) | self.at(t) | {"t": t, "N": size}
            met = values
            if model.strata is not None:
                # Infections see the infectious that a stratum meets, scaled to that stratum's own size.
                contacts = np.array(model.strata.contacts, xp.result_type(size)).T
                mixed = {name: size * ((state[name] / size) @ contacts) for name in model.infectious}
                met = values | model.with_groups(state | mixed)
            rates = [rate(met if flow.infection else values) for flow, rate in zip(model.flows, flows, strict=True)]
            return [xp.broadcast_to(rate, model.shape) for rate in rates] if model.shape else rates

        return evaluate

    def field(self, counters: Sequence[str] = ()) -> Callable[[Any, tuple[State, State]], tuple[State, State]]:
        """The derivative of a state and of running totals of the named flows."""
        rates = self.rates()

        def derivative(t: Any, y: tuple[State, State]) -> tuple[State, State]:
            flows = rates(t, y[0])
            counted = {name: _total([flows[i] for i in self.model.counters[name]]) for name in counters}
            return net_change(self.model, flows, y[0]), counted

        return derivative

    def measure(self, expression: str, t: Any, state: State) -> Any:
        """An expression of the state and parameters, such as "0.01 * I", summed over strata."""
        return jnp.sum(self.by_stratum(expression, t, state))

    def by_stratum(self, expression: str, t: Any, state: State) -> Any:
        size = sum(state[name] for name in self.model.living)
        values = self.parameters | self.at(t) | self.model.with_groups(state) | {"t": t, "N": size}
        return expressions.evaluate(expression, values, jnp)


def _total(terms: Sequence[Any]) -> Any:
    return sum(terms[1:], terms[0])


def net_change(model: Model, flows: Sequence[Any], state: Mapping[str, Any]) -> State:
    """Each compartment's inflows less its outflows."""
    change = {}
    for name in model.compartments:
        inward = [rate for flow, rate in zip(model.flows, flows, strict=True) if flow.target == name]
        outward = [rate for flow, rate in zip(model.flows, flows, strict=True) if flow.source == name]
        if inward and outward:
            change[name] = _total(inward) - _total(outward)
        else:
            change[name] = _total(inward) if inward else -_total(outward or [0 * state[name]])
    return change


def total(state: Mapping[str, Any], names: Sequence[str]) -> Any:
    """The people in those compartments, over all strata."""
    return jnp.sum(_total([state[name] for name in names]))

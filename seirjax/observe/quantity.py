"""What a series observes: an expression of compartments, flows and parameters, and how it adds up.

It is worked out in each stratum on each day. A number of people is summed. A share is averaged, weighted by what it
is a share of, so that R / N or J / (I + J) is the ratio of the sums.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax import expressions
from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.errors import InputError
from seirjax.models.model import Model
from seirjax.models.system import State, System
from seirjax.models.values import Value
from seirjax.solve.march import Days, SolvedPath
from seirjax.transmission import Form

NEXT_TO_NOBODY = 1e-30  # added to every number of people in an expression, so that no share is 0 / 0

_SIZES = ("N", "population")
_VAST = 1e15  # people, beside whom any constant in an expression is nothing
_ORDINARY_VALUE = 0.4  # of a parameter, for probing


def flows_in(model: Model, text: str, parameters: Collection[str] = ()) -> tuple[str, ...]:
    """A flow's name stands for the flow if it stands alone, or if nothing else has that name."""
    countable = {name for name, flows in model.counters.items() if flows}
    if text in countable:
        return (text,)
    return tuple(sorted(expressions.names(text) & countable - {*model.state_names, *model.parameters, *parameters}))


def probed(model: Model, text: str, flows: Collection[str], population: float, flowing: float = 1) -> float:
    """The expression with the people spread over the compartments, and each parameter at an ordinary value."""
    names, generator = sorted(expressions.names(text)), np.random.default_rng(0)
    shares = dict.fromkeys(_SIZES, 1.0) | {name: generator.uniform(0.1, 0.3) for name in (*model.state_names, *flows)}
    shares |= {name: flowing * shares[name] for name in flows}
    values = {name: np.float64(population * shares[name] if name in shares else _ORDINARY_VALUE) for name in names}
    with np.errstate(all="ignore"):
        return float(expressions.evaluate(text, values))


def weight_of(model: Model, text: str, flows: Collection[str]) -> str | None:
    """None for a number of people, which doubles when they do. Else its first divisor that counts people, or N."""
    if text in flows or abs(probed(model, text, flows, 2 * _VAST)) > 2**0.5 * abs(probed(model, text, flows, _VAST)):
        return None
    people = {*model.state_names, *flows, *_SIZES}
    return next((divisor for divisor in expressions.divisors(text) if expressions.names(divisor) & people), "N")


@dataclass(frozen=True)
class ObservedQuantity:
    texts: tuple[str, ...]  # one, or one for each category
    flows: tuple[str, ...]  # that they name
    weights: tuple[str, ...]  # of each text, if they are shares
    adds_days: bool  # whether a row is the sum of its days, and not their mean
    at_midday: bool  # whether the compartments are those of the middle of each day, as suits a rate, or of its end
    flow_days: float  # in a mean, a flow stands for its total over a row of so many days

    @classmethod
    def of(
        cls, model: Model, texts: Collection[str], row_days: float, *, are_counts: bool, are_events: bool
    ) -> "ObservedQuantity":
        """Counts are always sums; if they `are_events`, over the days of a row too.

        Anything else adds up over days only if it is nothing without its flows. A baseline makes it a level.
        """
        flows = tuple(dict.fromkeys(name for text in texts for name in flows_in(model, text)))
        weights = [None if are_counts else weight_of(model, text, flows) for text in texts]
        if any(weights) and not all(weights):
            raise InputError("Some categories are numbers of people and some are proportions. Write them all alike.")
        shares = tuple(filter(None, weights))
        is_of_events = any(expressions.names(weight) & set(flows) for weight in shares)
        is_level = not are_counts and any(text not in flows and probed(model, text, flows, 1, 0) for text in texts)
        adds_days = are_events or (bool(flows) and not is_of_events and not is_level)
        return cls(tuple(texts), flows, shares, adds_days, are_events, row_days if flows and not adds_days else 1)

    def __str__(self) -> str:
        return "; ".join(self.texts)

    @property
    def is_one_flow(self) -> bool:
        return self.texts == self.flows and len(self.flows) == 1

    @property
    def names(self) -> set[str]:
        """All that it uses but flows."""
        return {name for text in self.texts if text not in self.flows for name in expressions.names(text)} - {
            *self.flows
        }

    def parameters(self, model: Model) -> set[str]:
        return self.names - {*model.state_names, *_SIZES, "t"}

    def at(
        self, system: System, scope: Mapping[str, Value], t: Scalar, labelled: Scalar, state: State, counted: State
    ) -> Float[Array, "parts columns"]:
        """The value, or for a share its weighted value and its weight. A column is a stratum of a category.

        A parameter that only the observation uses is taken at the time that is `labelled` with the day's date.
        """
        own = {name: scope[name] for name in self.parameters(system.model) - system.parameters.keys()}
        more = {name: value(labelled) if isinstance(value, Form) else value for name, value in own.items()}
        totals = {name: self.flow_days * counted[name] for name in self.flows}
        more |= {name: total + NEXT_TO_NOBODY for name, total in totals.items()} | {"population": system.population}
        state = {name: people + NEXT_TO_NOBODY for name, people in state.items()}

        def columns(texts: tuple[str, ...]) -> Float[Array, " columns"]:
            each = [totals[text] if text in self.flows else system.by_stratum(text, t, state, more) for text in texts]
            return jnp.concatenate([jnp.broadcast_to(values, system.model.shape or (1,)) for values in each])

        values = columns(self.texts)
        return jnp.stack([values * (weights := columns(self.weights)), weights]) if self.weights else values[None]

    def daily(
        self,
        system: System,
        scope: Mapping[str, Value],
        path: SolvedPath | Days,
        times: Float[AnyArray, " days+1"],
        label: Numbers,
    ) -> Float[Array, "parts columns days"]:
        """`label` is from the start of a day to the time that bears its name."""
        if self.is_one_flow:
            return path.counted[self.flows[0]].reshape(len(times) - 1, -1).T[None]
        when, states = jax.tree.map(
            lambda x: (x[:-1] + x[1:]) / 2 if self.at_midday else x[1:], (times, dict(path.states))
        )
        counted = {name: path.counted[name] for name in self.flows}
        return jax.vmap(lambda *day: self.at(system, scope, *day), out_axes=-1)(
            when, times[:-1] + label, states, counted
        )

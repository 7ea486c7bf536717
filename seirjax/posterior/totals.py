"""Derived values that need the epidemic itself: of compartments as the data end, and of flows' totals until then."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax import expressions
from seirjax.errors import InputError
from seirjax.models.model import Model
from seirjax.models.values import Derived
from seirjax.observe.quantity import NEXT_TO_NOBODY, flows_in, weight_of

Each = Float[np.ndarray, " draws *strata"]


class DerivedTotal(NamedTuple):
    name: str
    written: str
    text: str  # with any other such value written out
    flows: tuple[str, ...]
    parameters: tuple[str, ...]

    def values(
        self,
        model: Model,
        day: float,
        people: Mapping[str, Each],
        totals: Mapping[str, Each],
        parameters: Mapping[str, Each],
    ) -> dict[str, Float[np.ndarray, " draws"]]:
        """Over all strata, by the rule of `observe.quantity`, and then in each."""
        counted = {name: x + NEXT_TO_NOBODY for name, x in {**totals, **model.with_groups(people)}.items()}
        known = {**counted, "N": sum(counted[name] for name in model.living), **parameters}
        names = {name: np.reshape(x, (len(x), -1)) for name, x in known.items()}
        if "population" in names and model.strata:
            names["population"] = names["population"] * np.array(model.strata.shares)

        def each(text: str) -> Float[np.ndarray, "draws strata"]:
            return np.broadcast_to(expressions.evaluate(text, {**names, "t": day}), names["N"].shape)

        weight, values = weight_of(model, self.text, self.flows), each(self.text)
        whole = values.sum(1) if weight is None else np.average(values, 1, each(weight))
        strata = model.strata.names if model.strata else ()
        return {self.name: whole} | {f"{self.name}[{stratum}]": values[:, i] for i, stratum in enumerate(strata)}


def separated(
    model: Model, derived: Mapping[str, str], parameters: Collection[str]
) -> tuple[dict[str, str], tuple[DerivedTotal, ...]]:
    """Those of the parameters alone, and the others. One that a rate uses stays with the first, to be judged there."""
    taken, found = {*parameters, *derived}, dict[str, DerivedTotal]()
    for _ in derived:  # each round finds those that rest on the last round's
        for name, written in derived.items():
            text = Derived.of(name, written).text
            for other in expressions.names(text) & found.keys() - {name}:
                text = expressions.substitute(text, other, f"({found[other].text})")
            used, flows = (
                expressions.names(text),
                tuple(own for own in flows_in(model, text) if own not in taken - {name}),
            )
            if name not in model.parameters and (flows or used & {*model.state_names, "N"} - taken):
                rest = used - {*flows, *model.state_names, "N", "t"}
                found[name] = DerivedTotal(name, str(written), text, flows, tuple(sorted(rest)))
    for name, own in found.items():
        if not name.isidentifier() or name in {*parameters, *model.state_names, "N", "t", "pi", "r0"}:
            raise InputError(f"'{name}' cannot name a derived value: give a plain name that nothing else has.")
        if circle := found.keys() & own.parameters:
            raise InputError(f"{name} and {min(circle)} are derived from each other. Give one another expression.")
    return {name: text for name, text in derived.items() if name not in found}, tuple(found.values())

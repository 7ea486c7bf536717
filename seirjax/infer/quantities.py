"""The named quantities that a posterior's points imply."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seirjax.infer.uncertainty import Outputs
from seirjax.models.parameters import partner
from seirjax.posterior import growth
from seirjax.posterior.problem import Problem

_FIRST = ("r0", "beta", "sigma", "gamma", "latent_days", "infectious_days", "generation_days")
DRAWN = ("generation", "rates")


class Quantity(NamedTuple):
    linked: np.ndarray  # at each point, on a scale where it is near normal
    unlink: Callable[[Any], Any]


def susceptible_share(problem: Problem, values: dict[str, Any]) -> Any:
    return 1 - (
        values["immune_fraction"]
        if "immune_fraction" in values
        else np.mean(problem.setup.resolved_on_host("immune_fraction", 0.0))
    )


def quantities(problem: Problem, points: Outputs) -> dict[str, Quantity]:
    def positive(values: np.ndarray) -> Quantity:
        return Quantity(np.log(np.maximum(values, 1e-300)), np.exp)

    share = susceptible_share(problem, {})
    found = {
        "r0": Quantity(growth.link(share * points["r0"]), lambda linked: growth.unlink(linked) / share),
        "generation_days": positive(points["generation"][:, 0]),
        "growth_rate": Quantity(points["growth"][:, 0], np.asarray),
        "final_rt": Quantity(growth.link(points["rt"][:, -1]), growth.unlink),
        "final_growth_rate": Quantity(points["growth"][:, 1], np.asarray),
    }
    if "beta" in problem.setup.model.parameters:
        scale = points["beta"][0] / max(share * points["r0"][0], 1e-300)  # so that it shares R0's scale
        found["beta"] = Quantity(growth.link(points["beta"] / scale), lambda linked: growth.unlink(linked) * scale)
    for position, name in enumerate(problem.names):
        if name != "r0" or not problem.by_growth:
            found[name] = Quantity(points["vector"][:, position], problem.priors[name].from_normal)
    for name, value in problem.setup.values.items():
        if isinstance(value, np.ndarray) and not value.ndim and name != "population":
            found[name] = Quantity(np.full(len(points["r0"]), value), np.asarray)
    for name, (linked, unlink) in list(found.items()):
        if (other := partner(name)) and name not in ("r0", "beta") and np.all(unlink(linked[0]) > 0):
            found[other] = Quantity(linked, lambda linked, unlink=unlink: 1 / unlink(linked))  # type: ignore[misc]
    return {name: found[name] for name in (*_FIRST, *found) if name in found}


def named_draws(problem: Problem, points: Outputs) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each fitted parameter's value, and the walk's log factor at each knot."""
    values = {
        name: problem.priors[name].from_normal(points["vector"][:, i])
        for i, name in enumerate(problem.names)
        if name != "r0" or not problem.by_growth
    }
    logs = growth.log_number(points["rates"], points["generation"][:, :1], points["generation"][:, 1:])
    if problem.by_growth:
        values["r0"] = np.exp(logs[:, 0]) / susceptible_share(problem, values)
    return values, logs - logs[:, :1]

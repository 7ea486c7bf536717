"""The named quantities that a posterior's points imply."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.infer.uncertainty import Draws, Linked, Unlink
from seirjax.models.parameters import partner
from seirjax.models.parts import rivals_of
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity, Outputs

_FIRST = ("r0", "beta", "sigma", "gamma", "latent_days", "infectious_days", "generation_days")  # in any table
_TINY = 1e-300  # stands for zero where a logarithm or a division follows
_ROUNDING = 1e-13  # a quantity that differs by less between points is fixed


class Quantity(NamedTuple):
    linked: Linked
    unlink: Unlink

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.linked) > _ROUNDING)


def _fixed_susceptible_share(density: JointDensity) -> float:
    return 1 - float(np.mean(density.setup.resolved_on_host("immune_fraction", 0.0)))


def _reciprocal(unlink: Unlink, linked: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return 1 / unlink(linked)


def quantities(density: JointDensity, points: Outputs) -> dict[str, Quantity]:
    """Those that every fit has, each parameter whether fitted or fixed, and each parameter's other spelling."""
    susceptible = _fixed_susceptible_share(density)  # the link suits R in this population, not R0
    found = {
        "r0": Quantity(growth.link(susceptible * points.r0), lambda linked: growth.unlink(linked) / susceptible),
        "generation_days": Quantity(np.log(np.maximum(points.generation[:, 0], _TINY)), np.exp),
        "growth_rate": Quantity(points.realised_growth[:, 0], np.asarray),
        "final_rt": Quantity(growth.link(points.rt[:, -1]), growth.unlink),
        "final_growth_rate": Quantity(points.realised_growth[:, 1], np.asarray),
    }
    if "beta" in density.setup.model.parameters:
        scale = points.beta[0] / max(susceptible * points.r0[0], _TINY)  # so that it shares R0's link
        found["beta"] = Quantity(growth.link(points.beta / scale), lambda linked: growth.unlink(linked) * scale)
    for position, name in enumerate(density.names):
        if density.is_z_score(name):
            found[name] = Quantity(points.vector[:, position], density.priors[name].from_normal)
    for name, value in density.setup.values.items():
        is_idle = name == "infectious_visitors" and isinstance(value, np.ndarray) and not value.any()
        if isinstance(value, np.ndarray) and not value.ndim and name != "population" and not is_idle:
            found[name] = Quantity(np.full(len(points.r0), value), np.asarray)
    found |= _of_parts(density, points) | _derived(density, points)
    for name, (linked, unlink) in list(found.items()):
        if (other := partner(name)) and name not in ("r0", "beta") and np.all(unlink(linked[0]) > 0):
            found[other] = Quantity(linked, partial(_reciprocal, unlink))
    return {name: found[name] for name in (*_FIRST, *found) if name in found}


def _of_parts(density: JointDensity, points: Outputs) -> dict[str, Quantity]:
    found = {}
    for position, part in enumerate(rivals_of(density.setup.model)):
        r0, rate, rt = points.by_part[:, :, position].T
        found[f"r0[{part.name}]"] = Quantity(growth.link(r0), growth.unlink)
        found[f"growth_rate[{part.name}]"] = Quantity(rate, np.asarray)
        found[f"final_rt[{part.name}]"] = Quantity(growth.link(rt), growth.unlink)
    return found


def _derived(density: JointDensity, points: Outputs) -> dict[str, Quantity]:
    """On a log scale where that is possible, as most are products."""
    if not density.setup.derived_names:
        return {}
    typical = density.setup.changed({name: np.array(prior.median) for name, prior in density.priors.items()})
    names = typical.derived(0.0, np.array(1.0), np.array(1.0))
    return {
        name: Quantity(np.log(values), np.exp) if (values > 0).all() else Quantity(values, np.asarray)
        for name, values in zip(names, points.derived.T, strict=True)
        if name not in ("r0", "beta")
    }


def log_factors(draws: Draws) -> Float[np.ndarray, "draws knots"]:
    """The walk's log factor on beta at each knot."""
    mean_days, shape = draws("generation").T[..., None]
    at_knots, at_opening = draws("growth_rates"), draws("opening_rate")[:, None]
    return growth.log_number(at_knots, mean_days, shape) - growth.log_number(at_opening, mean_days, shape)


def r0_of(
    density: JointDensity, draws: Draws, parameters: Mapping[str, Float[np.ndarray, " draws"]]
) -> Float[np.ndarray, " draws"]:
    """From its growth rate. `parameters` may hold a fitted immune fraction."""
    fitted = "immune_fraction" in parameters
    susceptible = 1 - parameters["immune_fraction"] if fitted else _fixed_susceptible_share(density)
    mean_days, shape = draws("generation").T
    return np.exp(growth.log_number(draws("opening_rate"), mean_days, shape)) / susceptible


def perturbed_r0(
    density: JointDensity, r0: Float[np.ndarray, " draws"], sd: float, generator: np.random.Generator
) -> Float[np.ndarray, " draws"]:
    """With a further normal error on its linked scale."""
    susceptible = _fixed_susceptible_share(density)
    return growth.unlink(growth.link(susceptible * r0) + sd * generator.standard_normal(len(r0))) / susceptible


def parameter_draws(density: JointDensity, draws: Draws) -> dict[str, Float[np.ndarray, " draws"]]:
    """The value of each parameter that has a prior."""
    values = {
        name: density.priors[name].from_normal(draws("vector")[:, position])
        for position, name in enumerate(density.names)
        if density.is_z_score(name)
    }
    if density.by_growth:
        values["r0"] = r0_of(density, draws, values)
    return values

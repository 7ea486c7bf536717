"""What parameters are called, which stand in for each other, and what values they may take."""

import math
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float

from seirjax import expressions
from seirjax.arrays import AnyArray, Numbers
from seirjax.distributions import Distribution
from seirjax.errors import InputError, listing, unknown
from seirjax.models.model import Model
from seirjax.surveillance.quantities import Dimension

PERIODS = {
    "sigma": "latent_days",
    "gamma": "infectious_days",
    "omega": "immunity_days",
    "delta": "maternal_days",
    "mu": "lifespan_days",
}
"""Each rate, and the period that may be given in its place."""

OFFSPRING_DISPERSION = "offspring_dispersion"
"""Superspreading. It is no part of any rate, and a fit has no use for it."""

_PAIRS = PERIODS | {"beta": "r0", "dispersion": "overdispersion"}
_PARTNERS = _PAIRS | {second: first for first, second in _PAIRS.items()}

Value = TypeVar("Value")

_NEGLIGIBLE_TAIL = 1e-4  # so that normal(5, 1) will do for a period, though it can be negative


def partner(name: str) -> str | None:
    """The other way to give this parameter, if it has one. A series' own are prefixed: deaths_dispersion."""
    prefix, _, last = name.rpartition("_")
    if prefix and last in ("dispersion", "overdispersion"):
        return f"{prefix}_{_PARTNERS[last]}"
    return _PARTNERS.get(name)


def dimension_of(name: str) -> Dimension:
    """As far as its name says. A duration is in days, and a rate is by the day."""
    if name.endswith("_days"):
        return "duration"
    return "rate" if name in (*PERIODS, "beta", "doses") or name.endswith("_rate") else ""


def overridden(values: Mapping[str, Value], changes: Mapping[str, Value]) -> dict[str, Value]:
    """`values` with `changes`, where a change to `r0` also displaces `beta`, and so on."""
    return {name: value for name, value in values.items() if partner(name) not in changes} | dict(changes)


def accepted(model: Model) -> list[str]:
    """Every name that sets something in this model."""
    aliases = [PERIODS[name] for name in model.parameters if name in PERIODS]
    starts = ["initial_infections", "immune_fraction", *(f"initial_{name}" for name in model.state_names)]
    everyone = ["population", "infectious_visitors"]
    return [*model.parameters, *(["r0"] if model.scales_with_beta else []), *aliases, *everyone, *starts]


def check_known(model: Model, given: Collection[str], extra: Collection[str] = ()) -> list[str]:
    """Every name given must be one of those returned, and given once."""
    known = [*accepted(model), *extra, *filter(None, map(partner, extra))]
    for name in given:
        if name == "r0" and name not in known:
            raise InputError(
                f"r0 cannot be set in the model {model.name}, whose infections do not all scale with beta. "
                "Give beta instead, or write each route with beta, as in beta * S * (I + k * W) / N."
            )
        if name not in known:
            raise unknown(f"parameter of the model {model.name}:", name, known)
        if partner(name) in given:
            raise InputError(f"Both {name} and {partner(name)} are given, and each fixes the other. Give only one.")
    return known


def missing(model: Model, given: Collection[str], extra: Collection[str] = ()) -> list[str]:
    """The names that are needed, `extra` among them, and have neither a value nor a default."""
    had = {*given, *model.assumed}
    return [
        name
        for name in dict.fromkeys(("population", *model.parameters, *sorted(extra)))
        if not {name, partner(name)} & had
    ]


def check_names(model: Model, given: Collection[str], extra: Collection[str] = ()) -> None:
    """Every name given must be known, and every name needed must be given. `extra` are needed too."""
    known = check_known(model, given, extra)
    if lacking := missing(model, given, extra):
        if lacking[0] == "population":
            raise InputError("The size of the population is needed. Give --population N.")
        users = [flow.name for flow in model.flows if expressions.names(flow.rate) & set(lacking)]
        wanted = listing(f"{name} (or {partner(name)})" if partner(name) in known else name for name in lacking)
        where = f", used by the flow {listing(dict.fromkeys(users))}" if users else ""
        raise InputError(f"No value for {wanted}{where}. Give each with --set NAME=VALUE or under [parameters].")
    if "initial_infections" in given and any(f"initial_{name}" in given for name in model.infected):
        raise InputError("Give initial_infections or the initial infected compartments, not both.")


def bounds(name: str) -> tuple[float, float]:
    """The range that a parameter's name implies. Any other name may take any value."""
    name = name.partition("[")[0]
    if name.endswith(("fraction", "fatality")):
        return 0.0, 1.0
    not_negative = partner(name) or name.endswith(("_days", "_visitors", "_smoothness")) or name.startswith("initial_")
    return (0.0 if not_negative or name in ("population", "doses", "isolation_rate") else -math.inf), math.inf


def possible(name: str, value: Numbers, xp: ModuleType = np) -> Bool[AnyArray, "..."]:
    """Whether each value is one that the parameter can take."""
    low, high = bounds(name)
    divides = name.partition("[")[0].endswith(("_days", "dispersion", "reporting_fraction")) or name == "population"
    return xp.isfinite(value) & ((value > low) if divides else (value >= low)) & (value <= high)


def check_distribution(name: str, distribution: Distribution) -> None:
    low, high = bounds(name)
    tail = 0.5 if distribution.names else _NEGLIGIBLE_TAIL  # a hierarchy's tails are for the data to find
    least, most = distribution.quantile(np.array([tail, 1 - tail]))
    if low <= least and most <= high:
        return
    remedy = "Narrow it, or use lognormal, positivenormal or uniform."
    if high < math.inf:  # only a prior with two ends can be sure to stay between them
        first, last = np.clip(distribution.quantile(np.array([0.01, 0.99])), low, high)
        family = "loguniform" if distribution.family == "lognormal" and first > 0 else "uniform"
        example = f", such as {family}({first:.2g}, {last:.2g})" * bool(first < last)
        remedy = f"Narrow it, or give a prior with two ends{example}."
    raise InputError(
        f"{distribution} reaches values that {name} cannot take (outside {low:g} to {high:g}): its tails run from "
        f"{least:.2g} to {most:.2g}. {remedy}"
    )


def check_value(model: Model, name: str, value: Float[np.ndarray, "*strata"]) -> None:
    if name in model.settings and (value < 0).any():
        raise InputError(f"{name} multiplies a setting's contacts, so it must be at least 0, not {value.tolist()}.")
    if not np.isfinite(value).all():
        raise InputError(f"{name} comes to {value.tolist()}, which is no finite number. Check what it is derived from.")
    if not possible(name, value).all():
        low, high = bounds(name)
        least = "at least" if possible(name, np.float64(low)) else "above"
        most = f" and at most {high:g}" if high < math.inf else ""
        raise InputError(f"{name} must be {least} {low:g}{most}, not {value.tolist()}.")
    if name == "immune_fraction" and (value == 1).all():
        raise InputError("immune_fraction is 1, which leaves nobody to infect. Give a proportion below 1.")
    is_single = name in ("r0", "population", "initial_infections", OFFSPRING_DISPERSION)
    if value.shape not in ((), model.shape) or (value.shape and is_single):
        each = f", or one for each of the {model.shape[0]} strata" if model.shape and value.shape != model.shape else ""
        raise InputError(f"{name} takes one number{each}, not {value.size}.")

"""Priors as users write them, turned into one prior for each number that is fitted.

`each(DIST)` and a list give a parameter a list of names, such as u[0-4], and each of those names a prior.
`walk(DIST)` gives it a path, whose start and smoothness have priors.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from seirjax import expressions
from seirjax.binding import names_in
from seirjax.distributions import Distribution, parse_distribution
from seirjax.errors import InputError, listing
from seirjax.models import parameters
from seirjax.models.setup import Setup
from seirjax.models.values import Value, as_value
from seirjax.posterior import walks

Written: TypeAlias = str | Distribution | Sequence[str | float | Distribution]
Labels: TypeAlias = Sequence[str | None]
"""For each of a model's strata, the name under which it has a value: its own or its band's. None if it needs none."""

_WRAPPED = re.compile(r"\s*(each|walk)\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)
_NEGLIGIBLE_TAIL = 1e-4


class ExpandedPriors(NamedTuple):
    priors: dict[str, Distribution]
    values: dict[str, Value]  # of the parameters that are lists or walks


def wrapper_of(written: object) -> str | None:
    """ "each" or "walk", if the text is one."""
    return found[1].lower() if isinstance(written, str) and (found := _WRAPPED.fullmatch(written)) else None


def unwrapped(written: str) -> str:
    return found[2] if (found := _WRAPPED.fullmatch(written)) else written


def is_prior(given: object) -> bool:
    """Whether a value, or any in a list, is a prior and no expression."""
    if isinstance(given, list | tuple):
        return any(map(is_prior, given))
    return isinstance(given, Distribution) or (isinstance(given, str) and expressions.is_call_of_other(given))


def expanded(
    written: Mapping[str, Written], labels_of: Callable[[str], Labels], in_days: Callable[[str], str] = str
) -> ExpandedPriors:
    found = ExpandedPriors({}, {})

    def parsed(name: str, text: str | Distribution, stratum: int | None = None) -> Distribution:
        if wrapper_of(text):
            raise InputError(
                f"The prior on {name} has each or walk inside another. Give them to two parameters and multiply those, "
                'as in u = "by_age * trend".'
            )
        text = in_days(text) if isinstance(text, str) else text
        return parse_distribution(text, f"prior on {name}", named=True).of_stratum(stratum)

    for name, given in written.items():
        if wrapper_of(given) == "walk":
            found.priors[walks.start_of(name)] = parsed(name, unwrapped(str(given)))
            found.values[name] = walks.WalkPath([0.0], [walks.start_of(name)])
        elif wrapper_of(given) == "each" or isinstance(given, list | tuple):
            labels = labels_of(name)
            entries = _entries(name, given, list(dict.fromkeys(filter(None, labels))))
            values: dict[str | None, Value] = {None: np.array(1.0)}
            for label, entry in entries.items():
                if is_prior(entry) or isinstance(given, str):
                    values[label] = own = f"{name}[{label}]"
                    found.priors[own] = parsed(name, cast(str, entry), labels.index(label))
                else:
                    values[label] = as_value(name, cast(str | float, entry))
            found.values[name] = tuple(values[label] for label in labels)
        else:
            found.priors[name] = parsed(name, cast(str, given))
    for name in found.priors.keys() & {name for name in written if "[" in name}:  # one stratum's own, after the rest
        found.priors[name] = parsed(name, cast(str, written[name]), found.priors[name].stratum)
    return found


def _entries(name: str, given: Written, labels: list[str]) -> dict[str, str | float | Distribution]:
    if not labels:
        raise InputError(
            f"{name} is given a value for each stratum, and the model has no strata. Add [[model.strata]], or fit "
            "regions with --by, or give one prior."
        )
    if isinstance(given, str):
        return dict.fromkeys(labels, unwrapped(given))
    entries = cast(Sequence[str | float], given)
    if len(entries) != len(labels):
        raise InputError(
            f"The list for {name} has {len(entries)} entries. Give one for each of {len(labels)}: {listing(labels)}."
        )
    return dict(zip(labels, entries, strict=True))


def hyperparameters(priors: Mapping[str, Distribution]) -> set[str]:
    return {name for prior in priors.values() for name in prior.names if name}


def behind(setup: Setup, name: str) -> set[str]:
    """The name, and all that its value is worked out from."""
    values, found, waiting = setup.with_defaults(), set[str](), {name}
    while waiting:
        found.add(own := waiting.pop())
        waiting |= names_in(values.get(own, values.get(parameters.partner(own) or "", ()))) - found
    return found


def with_typical_numbers(setup: Setup, priors: Mapping[str, Distribution]) -> dict[str, Distribution]:
    """Each name in a prior gets its parameter's typical value, so that the prior has a median too."""
    found = {name: prior for name, prior in priors.items() if not prior.names}
    while waiting := [name for name in priors if name not in found]:
        typical = setup.changed({name: np.array(prior.median) for name, prior in found.items()})
        values = {name: typical.bound(name) for name in hyperparameters(priors)}
        known = {name: value for name, value in values.items() if not names_in(value)}
        if not (ready := [name for name in waiting if set(filter(None, priors[name].names)) <= known.keys()]):
            lacking = sorted(names_in(list(values.values())) - priors.keys())
            raise InputError(
                f"The prior {priors[waiting[0]]} on {waiting[0]} cannot be worked out. "
                + (
                    f"Give {listing(lacking)} a value or a prior."
                    if lacking
                    else "Priors may not depend on each other in a circle."
                )
            )
        for name in ready:
            _check_named(name, priors[name], known, found)
            found[name] = priors[name].at(known, f"prior on {name}")
    return {name: found[name] for name in priors}


def _check_named(
    name: str, prior: Distribution, known: Mapping[str, object], fitted: Mapping[str, Distribution]
) -> None:
    for own, must_be_positive in zip(prior.names, prior.positive, strict=True):
        if own and np.ndim(cast(np.ndarray, known[own])) and prior.stratum is None:
            raise InputError(f"{own} has a value for each stratum, so the prior on {name} must be each({prior}).")
        if own and own in fitted and must_be_positive and fitted[own].quantile(np.array(_NEGLIGIBLE_TAIL)) < 0:
            raise InputError(
                f"{own} must be above zero in {prior}, and its own prior {fitted[own]} goes below. Give it a "
                "lognormal, positivenormal or exponential one."
            )

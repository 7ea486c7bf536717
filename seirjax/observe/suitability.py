"""Refusing a likelihood or an expression that cannot suit its data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from seirjax import expressions
from seirjax.errors import InputError
from seirjax.findings import Code, note
from seirjax.models.model import Model
from seirjax.observe.likelihood import Likelihood
from seirjax.observe.quantity import ObservedQuantity, probed, weight_of
from seirjax.surveillance.series import Series

NOISE_ALLOWANCE = 1.5  # noise can carry a row past the most that its mean can be
_PROBES, _DECADES = 1000, 15  # at which an expression is tried; and the powers of ten that a parameter may take
_SMALLEST_POPULATION = 100  # even there, a number of people is over 1


def divided(series: Series) -> Series:
    """For a multinomial: each row is out of the total of its interval. An interval with nobody says nothing."""
    if series.strata is None or len(series.labels) < 2:
        raise InputError(
            f"A multinomial divides a total among strata or categories, and {series.name} has none. Name their column "
            "as strata_column."
        )
    _, interval, rows = np.unique(np.column_stack([series.start, series.end]), False, True, True, 0)
    if (rows != len(series.labels)).any():
        day = series.label(series.end[rows[interval.ravel()] != len(series.labels)][0])
        raise InputError(
            f"A multinomial needs one row of each stratum on each date, and {series.name} lacks or repeats one on "
            f"{day}. Correct it, or give --absent-zero."
        )
    out_of = np.bincount(interval.ravel(), series.count)[interval.ravel()]
    if series.out_of is not None and (series.out_of != out_of).any():
        raise InputError(f"A multinomial's total is the sum of its rows. Leave out out_of for {series.name}.")
    said = [note(Code.MISSING_COUNTS, f"Dates on which all of {series.name} is zero are left out.")] * (
        not out_of.all()
    )
    return replace(series, out_of=out_of).select(out_of > 0).noted(*said)


def check(
    series: Series, name: str, noise: Likelihood, quantity: ObservedQuantity, model: Model, completeness: str | float
) -> None:
    if not len(series):
        raise InputError(f"The series {name} has no row left to fit. Check its column and its strata.")
    _check_values(series, name, noise)
    if noise.takes != "counts" and completeness not in ("auto", "full"):
        raise InputError(
            f"Only counts can be right-truncated, and the series {name} is {noise}. Leave out completeness."
        )
    for text in (text for text in quantity.texts if noise.takes != "categories"):
        if noise.takes == "shares":
            _check_a_share(model, text, quantity, name)
        elif text not in quantity.flows:
            _check_reaches(model, text, quantity.flows, series, noise)
            is_rounded = any(found.code == Code.FRACTIONS_ROUNDED for found in series.findings)
            if is_rounded and not quantity.flows and not series.prevalence:  # a census may be a day's average
                raise InputError(
                    f"{series.name} holds fractions and '{text}' is no flow, so these are not counts. For "
                    "measurements, give likelihood lognormal or normal; or else round them."
                )
            if quantity.at_midday and quantity.adds_days and not series.timeless and _is_a_sum(model, text):
                raise InputError(
                    f"'{text}' is the people in a state, and {series.name} is read as new counts. Give --kind "
                    "prevalence; or count a flow, such as onset."
                )


def _is_a_sum(model: Model, text: str) -> bool:
    return all(term.strip() in model.state_names for term in text.split("+"))


def _check_values(series: Series, name: str, noise: Likelihood) -> None:
    if noise.takes == "shares" and series.out_of is None:
        raise InputError(
            f"A {noise} likelihood is for k positives out of n tested. Name the column of n as out_of; or if the "
            f"series {name} holds the proportions themselves, give likelihood normal or lognormal."
        )
    if noise.takes in ("counts", "measurements") and series.out_of is not None:
        raise InputError(
            f"The series {name} has positives out of a number tested, so it cannot be {noise}. Give binomial or "
            "betabinomial."
        )
    if noise.takes != "measurements" and series.measured:
        raise InputError(f"The series {name} holds measurements, so it cannot be {noise}. Give normal or lognormal.")
    if noise.takes == "measurements" and noise.link != "identity" and (wrong := series.count <= 0).any():
        raise InputError(
            f"A {noise} likelihood needs values above zero, and the series {name} has {series.count[wrong][0]:g} on "
            f"{series.label(series.end[wrong][0])}. Give likelihood normal; or replace such values, as by half "
            "the limit of detection."
        )


def _check_a_share(model: Model, text: str, quantity: ObservedQuantity, name: str) -> None:
    if text in quantity.flows or (
        weight_of(model, text, quantity.flows) is None
        and (not expressions.divisors(text) and probed(model, text, quantity.flows, _SMALLEST_POPULATION) > 1)
    ):
        raise InputError(
            f"'{text}' is a number of people, and the series {name} has positives out of a number tested. Give a "
            f"proportion, as in '({text}) / N'."
        )


def most_of(model: Model, text: str, flows: Collection[str]) -> float:
    """The largest value found, with the people spread in any way and each parameter at any size."""
    generator = np.random.default_rng(0)
    sizes = {name: 10 ** generator.uniform(-_DECADES, _DECADES, _PROBES) for name in sorted(expressions.names(text))}
    people = {name: 10 ** generator.uniform(0, 2 * _DECADES, _PROBES) for name in model.compartments}
    people |= {name: np.sum([people[own] for own in model.members(name)], 0) for name in model.state_names}
    everyone = sum(people[name] for name in model.living)
    people |= {name: everyone / 10 ** generator.uniform(0, _DECADES, _PROBES) for name in flows}
    with np.errstate(all="ignore"):
        values = expressions.evaluate(text, sizes | people | {"N": everyone, "population": everyone}, mix=lambda x: x)
    return float(np.nanmax(values, initial=0))


def _check_reaches(model: Model, text: str, flows: Collection[str], series: Series, noise: Likelihood) -> None:
    if series.count.max() <= NOISE_ALLOWANCE * most_of(model, text, flows) or weight_of(model, text, flows) is None:
        return
    opening = f"'{text}' is a proportion, and {series.name} holds"
    if noise.takes == "measurements":
        raise InputError(
            f"{opening} values of up to {series.count.max():,.4g}. Multiply it by their unit, as in '100 * ({text})'; "
            f"or by a parameter that has a prior, as in 'scale * ({text})'."
        )
    raise InputError(
        f"{opening} counts of up to {series.count.max():,.0f}. If they are among so many tested, name that column as "
        f"out_of. For counts among everyone, give '({text}) * N'."
    )

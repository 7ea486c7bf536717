"""Refusing what cannot be fitted, before anything is traced."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from seirjax import expressions
from seirjax.distributions import Distribution
from seirjax.errors import InputError, listing
from seirjax.models import parameters, readiness
from seirjax.models.model import Model
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.observe.observation import Observation, prefixes_of
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.surveillance.series import Series

_NOISE_ALLOWANCE = 1.5  # noise can carry the reported share of a whole population past its mean
_NEARLY_NOBODY = 1e-6  # so that no ratio is 0 / 0


def check_posterior(
    setup: Setup, priors: Mapping[str, Distribution], observations: Sequence[Observation], smooth: bool
) -> None:
    model, prefixes = setup.model, prefixes_of(observations)
    extra = [f"{prefix}reporting_fraction" for prefix in prefixes]
    extra += [name for name in ("start_day", *(f"{p}delay_days" for p in prefixes)) if name in {*priors, *setup.values}]
    extra += [
        f"{prefix}dispersion" for prefix, o in zip(prefixes, observations, strict=True) if o.likelihood == "negbin"
    ]
    readiness.check(setup, {name: prior.median for name, prior in priors.items()}, extra)
    for name, prior in priors.items():
        parameters.check_distribution(name, prior)
    if setup.start_at == EQUILIBRIUM and "start_day" in extra:
        raise InputError("At equilibrium the disease has always been there, so start_day has no use. Leave one out.")
    if smooth and not model.scales_with_beta:
        raise InputError(
            f"Smooth transmission needs every infection in {model.name} to scale with beta. "
            "Use --transmission constant."
        )
    if not priors and not smooth:
        raise InputError(
            "Every parameter is fixed, so there is nothing to fit. Give one a --prior, or use `seirjax simulate`."
        )
    _check_someone_infected(setup, priors)
    for observation in observations:
        _check_not_a_share(model, observation)
    if "population" in setup.values:
        for observation, prefix in zip(observations, prefixes, strict=True):
            _check_enough_people(setup, observation.series, prefix)


def _check_someone_infected(setup: Setup, priors: Mapping[str, Distribution]) -> None:
    given = {name: setup.resolved_on_host(name, 1) for name in setup.seed_names if name in setup.values}
    if (
        given
        and not any(map(np.any, given.values()))
        and not priors.keys() & setup.seed_names
        and not setup.model.has_imports
    ):
        raise InputError(
            f"Nobody is infected at the start ({listing(given)} is 0), so the model can never give a case. "
            "Give --initial a number above 0, or leave it out to have it fitted."
        )


def _check_not_a_share(model: Model, observation: Observation) -> None:
    """An expression that is the same in any population is a share, which is largest with all in one compartment."""
    text, series = str(observation.flow), observation.series
    if not series.prevalence or not expressions.names(text) <= {*model.state_names, "N"}:
        return
    people = dict(zip(model.compartments, np.eye(len(model.compartments)) + _NEARLY_NOBODY, strict=True))
    sums = {name: sum(people[own] for own in model.members(name)) for name in model.state_names}
    few, many = (
        expressions.evaluate(
            text, {name: size * x for name, x in (sums | {"N": sum(people.values())}).items()}, mix=lambda x: x
        )
        for size in (1, 2)
    )
    if np.allclose(few, many) and series.count.max() > _NOISE_ALLOWANCE * np.max(few):
        raise InputError(
            f"'{text}' is a share of the population, and {series.name} holds counts of up to "
            f"{series.count.max():,.0f}. For counts among everyone, give '({text}) * N'; for a sample, multiply by its "
            f"size, as in '({text}) * 1000'."
        )


def _check_enough_people(setup: Setup, series: Series, prefix: str) -> None:
    values = setup.resolved()
    only_once = only_infection_moves_susceptibles(setup.model) and not series.prevalence
    seen = series.count.sum() if only_once else series.count.max()
    limits = {
        "population": float(values["population"]),
        "reporting fraction": float(np.max(values.get(f"{prefix}reporting_fraction", 1))),
        "susceptible share": 1 - float(np.min(values.get("immune_fraction", 0))),
    }
    if seen > min(limits["population"], _NOISE_ALLOWANCE * math.prod(limits.values())):
        allowed = listing(f"{name} {value:,.10g}" for name, value in limits.items() if value != 1)
        raise InputError(
            f"{series.name} has {seen:,.0f} cases, more than there are people to have them ({allowed}). "
            "Check --population and --kind, or choose a model in which people can be infected again, such as seirs."
        )

"""Refusing what cannot be fitted, before anything is traced."""

import math
from collections.abc import Collection, Mapping, Sequence

import jax
import numpy as np

from seirjax.binding import names_in
from seirjax.defaults.priors import changes_with_time
from seirjax.distributions import Distribution
from seirjax.errors import InputError, listing
from seirjax.models import parameters, readiness
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.observe.observation import Observation, prefixes_of
from seirjax.observe.suitability import NOISE_ALLOWANCE
from seirjax.posterior import walks
from seirjax.posterior.priors import behind, hyperparameters
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.surveillance.series import Series
from seirjax.transmission import Distancing, Steps


def check_set_once(setup: Setup, with_priors: Collection[str]) -> None:
    for name in with_priors:
        if both := {name, parameters.partner(name)} & setup.values.keys():
            raise InputError(f"{both.pop()} is both set to a value and given a distribution. Choose one.")


def check_posterior(
    setup: Setup,
    priors: Mapping[str, Distribution],
    observations: Sequence[Observation],
    smooth: bool,
    observed_names: Collection[str],
) -> None:
    """`observed_names` are the parameters that the series' expressions and the derived totals use."""
    model, prefixes = setup.model, prefixes_of(observations)
    extra = [f"{prefix}reporting_fraction" for prefix in prefixes]
    extra += [name for name in ("start_day", *(f"{p}delay_days" for p in prefixes)) if name in {*priors, *setup.values}]
    noises = zip(prefixes, (observation.noise.parameter for observation in observations), strict=True)
    extra += [f"{prefix}{parameter}" for prefix, parameter in noises if parameter]
    extra += [walks.smoothness_of(name) for name, value in setup.values.items() if isinstance(value, walks.WalkPath)]
    extra += sorted({*hyperparameters(priors), *observed_names} - {*model.parameters, "population"})
    for name, prior in priors.items():
        parameters.check_distribution(name, prior)
    readiness.check(setup, {name: prior.median for name, prior in priors.items()}, extra)
    if setup.start_at == EQUILIBRIUM and "start_day" in extra and not changes_with_time(setup, priors):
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
    for observation, prefix in zip(observations, prefixes, strict=True):
        _check_smooth_in_days(setup, priors, f"{prefix}reporting_fraction")
        quantity = observation.quantity(model)
        are_people = quantity.is_one_flow or observation.series.prevalence
        if "population" in setup.resolved() and observation.noise.takes == "counts" and are_people:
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


def _check_smooth_in_days(setup: Setup, priors: Mapping[str, Distribution], name: str) -> None:
    """An ascertainment is taken once a day, so it has no slope in the day of a jump."""
    forms = [setup.values.get(own) for own in behind(setup, name)]
    for form in jax.tree.leaves(forms, lambda node: isinstance(node, Steps | Distancing)):
        days = form.days if isinstance(form, Steps) else (form.start, form.end) if isinstance(form, Distancing) else ()
        if fitted := {own for day in names_in(days) for own in behind(setup, day)} & priors.keys():
            raise InputError(
                f"{min(fitted)} is the day of a jump in {name}, which cannot be fitted. Fix the day, or use the form "
                "change_points."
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
    if seen > min(limits["population"], NOISE_ALLOWANCE * math.prod(limits.values())):
        allowed = listing(f"{name} {value:,.10g}" for name, value in limits.items() if value != 1)
        raise InputError(
            f"{series.name} has {seen:,.0f} cases, more than there are people to have them ({allowed}). "
            "Check --population and --kind, or choose a model in which people can be infected again, such as seirs."
        )

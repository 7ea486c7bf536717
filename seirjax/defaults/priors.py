"""The priors and values that a fit assumes where the user gives none."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from seirjax.defaults import silences
from seirjax.distributions import Distribution, lognormal
from seirjax.errors import InputError
from seirjax.literature import preset
from seirjax.models import ordinary, parameters
from seirjax.models.model import Model
from seirjax.models.readiness import period_priors
from seirjax.models.setup import Setup
from seirjax.models.values import Value
from seirjax.observe.observation import Observation
from seirjax.posterior.decisions import rounded
from seirjax.posterior.walks import WalkPath
from seirjax.surveillance.series import Series
from seirjax.transmission import Form

# 0.35 to 18 for every disease, so that a comparison with the literature is not circular.
R0_PRIOR = lognormal(2.5, 1.0)

_SEED_LOG_SD = 3.0  # a factor of 350 either way, so that the first counts alone decide
_MOST_SEEDED_SHARE = 0.01  # of the population, at the prior's median
_UNSEEN_SEEDED_SHARE = 1e-4  # where no count tells: the prior then spans from under one in a million to 3%
_VISITING_INFECTIONS = 0.01  # a day, where R is 1: too few to show in counts, and enough to start an outbreak anew
_USUAL_GENERATION_DAYS = 7.0  # for a model whose periods go by other names


def typical_values(setup: Setup, priors: Mapping[str, Distribution]) -> dict[str, Value]:
    """What is fixed, and the medians of what is fitted."""
    medians: dict[str, Value] = {name: np.array(prior.median) for name, prior in priors.items()}
    found = replace(setup, values=medians | setup.values).scope()
    return {name: found[name] for name in (*priors, *setup.values)}


def changes_with_time(setup: Setup, priors: Mapping[str, Distribution]) -> bool:
    """Whether a factor on transmission or a parameter of the model does."""
    typical = typical_values(setup, priors)
    return bool(setup.factors) or any(isinstance(typical.get(own), Form) for own in parameters.accepted(setup.model))


def is_seeded(setup: Setup, priors: Mapping[str, Distribution]) -> bool:
    """Whether those infected at the start are given, as a value or by a prior."""
    return setup.changed(dict.fromkeys(priors, 1.0)).seeded


def fixes_start(setup: Setup, priors: Mapping[str, Distribution]) -> bool:
    """Whether the user gave the first day, or who was infected then. A saved study's default prior says neither."""
    seed = priors.get("initial_infections")
    is_vague = seed is not None and seed.family == "lognormal" and seed.numbers[1] == _SEED_LOG_SD
    telling = {name: prior for name, prior in priors.items() if not (is_vague and prior is seed)}
    return is_seeded(setup, telling) or "start_day" in {*setup.values, *priors}


def is_given(name: str, setup: Setup, priors: Collection[str]) -> bool:
    return bool({name, parameters.partner(name)} & {*setup.values, *priors})


def add_periods(setup: Setup, priors: dict[str, Distribution], disease: str | None) -> None:
    if disease is not None:
        preset(disease)
        priors |= {
            name: lognormal(*prior)
            for name, prior in period_priors(setup.model, disease).items()
            if not is_given(name, setup, priors)
        }
    wanted = [parameters.PERIODS[rate] for rate in ("sigma", "gamma") if rate in setup.model.parameters]
    if missing := [name for name in wanted if not is_given(name, setup, {*priors, *setup.model.assumed})]:
        # A misspelt period is better named as such than as missing.
        alike = [name for name in (*setup.values, *priors) if name.startswith(("lat", "inf", "sig", "gam"))]
        parameters.check_known(setup.model, alike, setup.references)
        raise InputError(
            f"The fit needs {' and '.join(missing)}: a case curve shows how fast an epidemic grows, and only the "
            "generation time, from one infection to the next, turns that into R0. Give --disease NAME (see `seirjax "
            "literature`), "
            f'or --set {missing[0]}=DAYS, or --prior "{missing[0]}=lognormal(DAYS,0.2)".'
        )


def _plain(typical: Mapping[str, Value], name: str) -> float:
    """The value if it is a positive number, else 0. Bad values are refused later, by name."""
    value = typical.get(name)
    value = np.array(value.values) if isinstance(value, WalkPath) else value
    return max(float(np.mean(value)), 0.0) if isinstance(value, float | np.ndarray) else 0.0


def rough_period(typical: Mapping[str, Value], rate: str) -> float:
    """In days, however it was given; 0 if it was not."""
    return _plain(typical, parameters.PERIODS[rate]) or 1 / (_plain(typical, rate) or np.inf)


def rough_generation(model: Model, typical: Mapping[str, Value]) -> float:
    if model.roles.indirect:  # the time spent in vectors or water counts too
        known = {name: _plain(typical, name) for name in model.parameters}
        known |= {rate: 1 / (rough_period(typical, rate) or np.inf) for rate in parameters.PERIODS}
        return ordinary.generation_days(model, {name: x for name, x in known.items() if x}) or _USUAL_GENERATION_DAYS
    return rough_period(typical, "sigma") + rough_period(typical, "gamma") or _USUAL_GENERATION_DAYS


def seed_prior(
    observation: Observation, prefix: str | None, model: Model, typical: Mapping[str, Value]
) -> Distribution:
    """For the people infected at the start: about a generation's worth of the first counts.

    `prefix` is that of the series of counts, and None if there is none.
    """
    series = observation.series
    if prefix is None:
        return lognormal(rounded(max(_UNSEEN_SEEDED_SHARE * _plain(typical, "population"), 1), 2), _SEED_LOG_SD)
    opening_rate = series.count[:3].sum() / series.days[:3].sum() + 0.1  # never zero
    of_compartments = series.prevalence and not observation.stay_days
    days_infected = 1 if of_compartments else rough_generation(model, typical) / (observation.stay_days or 1)
    people = opening_rate * days_infected / (_plain(typical, f"{prefix}reporting_fraction") or 1)
    median = min(people, _MOST_SEEDED_SHARE * (_plain(typical, "population") or np.inf))
    return lognormal(rounded(median, 2), _SEED_LOG_SD)


def visitors(series: Series, prefix: str, model: Model, typical: Mapping[str, Value]) -> float:
    """Infectious people from outside, without whom a silence would be crossed by a billionth of a person."""
    generation_days = rough_generation(model, typical)
    if not len(silences.resumptions(series, generation_days)):
        return 0.0
    infections = _VISITING_INFECTIONS * silences.unit(series) / (_plain(typical, f"{prefix}reporting_fraction") or 1)
    return rounded(infections * (rough_period(typical, "gamma") or generation_days), 2)

"""The priors and values that a fit assumes where the user gives none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seirjax.distributions import Distribution, lognormal, parse_distribution
from seirjax.errors import InputError
from seirjax.literature import preset
from seirjax.models import parameters
from seirjax.models.setup import Setup, period_priors
from seirjax.observe.observation import Observation
from seirjax.transmission import names_in, numbers

# 0.35 to 18 for every disease, so that a comparison with the literature is not circular.
R0_PRIOR = lognormal(2.5, 1.0)
DISPERSION_PRIOR = lognormal(20.0, 2.0)
PERIOD_NAMES = ("latent_days", "infectious_days", "sigma", "gamma")


def _is_given(name: str, setup: Setup, priors: Mapping[str, Any]) -> bool:
    return bool({name, parameters.partner(name)} & {*setup.values, *priors})


def with_reporting(
    setup: Setup, priors: dict[str, Distribution], observations: tuple[Observation, ...], prefixes: list[str]
) -> Setup:
    for observation, prefix in zip(observations, prefixes, strict=True):
        name, fraction = f"{prefix}reporting_fraction", observation.fraction
        if not _is_given(name, setup, priors):
            if isinstance(fraction, str):
                priors[name] = parse_distribution(fraction, f"prior on {name}")
            else:
                setup = setup.changed({name: numbers(1.0 if fraction is None else fraction)})
        if observation.likelihood == "negbin" and not _is_given(f"{prefix}dispersion", setup, priors):
            priors[f"{prefix}dispersion"] = DISPERSION_PRIOR
    return setup


def add_periods(setup: Setup, priors: dict[str, Distribution], disease: str | None) -> None:
    if disease is not None:
        preset(disease)
        priors |= {
            name: lognormal(*prior)
            for name, prior in period_priors(setup.model, disease).items()
            if not _is_given(name, setup, priors)
        }
    wanted = [parameters.PERIODS[rate] for rate in ("sigma", "gamma") if rate in setup.model.parameters]
    if missing := [name for name in wanted if not _is_given(name, setup, priors)]:
        parameters.check_known(
            setup.model,
            [name for name in (*setup.values, *priors) if name.startswith(("lat", "inf", "sig", "gam"))],
            names_in(setup),
        )
        raise InputError(
            f"The fit needs {' and '.join(missing)}: a case curve shows how fast an epidemic grows, and only "
            "the time from one "
            "infection to the next turns that into R0. Give --disease NAME (see `seirjax literature`), or --set "
            f"{missing[0]}=DAYS, "
            f'or --prior "{missing[0]}=lognormal(DAYS,0.2)".'
        )


def _plain(typical: Mapping[str, Any], name: str) -> float:
    """The value if it is a positive number, else 0. Bad values are refused later, by name."""
    value = typical.get(name)
    return max(float(np.mean(value)), 0.0) if isinstance(value, float | np.ndarray) else 0.0


def rough_period(typical: Mapping[str, Any], rate: str) -> float:
    return _plain(typical, parameters.PERIODS[rate]) or 1 / (_plain(typical, rate) or np.inf)


def rough_generation(typical: Mapping[str, Any]) -> float:
    return rough_period(typical, "sigma") + rough_period(typical, "gamma") or 7.0


def seed_prior(observation: Observation, typical: Mapping[str, Any]) -> Distribution:
    """Centred on the first counts, and so wide (a factor of 350 either way) that they alone decide."""
    series = observation.series
    opening = series.count[:3].sum() / series.days[:3].sum() + 0.1
    people = (
        opening * (1 if series.prevalence else rough_generation(typical)) / (_plain(typical, "reporting_fraction") or 1)
    )
    return lognormal(float(f"{min(people, 0.01 * (_plain(typical, 'population') or np.inf)):.2g}"), 3.0)

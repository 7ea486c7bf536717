"""The parameters of reporting, for each series: the share seen, the delay's mean, and the noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from seirjax.binding import numbers
from seirjax.defaults.counted import published_outcome
from seirjax.defaults.immunity import YEAR_DAYS
from seirjax.defaults.priors import is_given
from seirjax.distributions import Distribution, lognormal, parse_distribution
from seirjax.errors import InputError
from seirjax.models.model import Model
from seirjax.models.parameters import partner
from seirjax.models.portable import from_plain
from seirjax.models.setup import Setup
from seirjax.models.values import Given, Value, as_value, fingerprint
from seirjax.observe.delays import MAX_DELAY_DAYS, delay_shares
from seirjax.observe.observation import Observation, prefixes_of
from seirjax.posterior.decisions import rounded
from seirjax.posterior.priors import Labels, Written, is_prior
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.transmission import Form

_DELAY_LOG_SD = 0.15  # of a published delay's mean: about the spread between countries
_USUAL_DELAY_SPREAD = 0.5  # sd over mean, where only the mean is given
_SHARE_OF_FIRST = "loguniform(0.0001, 1)"  # beside a first series that sees an unknown share, nothing published applies
_MOST_INFECTED = 0.5  # of the susceptible, at a share's prior median; or the search would start with nobody left
_MOST_SHARE_MEDIAN = 0.02  # from above it, a lognormal's tail could pass 1


def with_fractions(
    setup: Setup, priors: Mapping[str, Written], observations: Sequence[Observation]
) -> tuple[Setup, dict[str, Written]]:
    """Each series' own `fraction` becomes a parameter or a prior, unless one of that name is given."""
    written = dict(priors)
    for observation, prefix in zip(observations, prefixes_of(observations), strict=True):
        name, given = f"{prefix}reporting_fraction", observation.fraction
        if given is None or is_given(name, setup, priors):
            continue
        if is_prior(given) or isinstance(given, list | tuple):
            written[name] = cast(Written, given)
        else:
            value = as_value(name, cast(Given, from_plain(given)))
            setup = replace(setup.changed({name: value}), users_code=setup.users_code + fingerprint([value]))
    return setup, written


def _own_names(observation: Observation, prefix: str) -> list[str]:
    """Of the parameter of its noise, in either spelling."""
    name = f"{prefix}{observation.noise.parameter}"
    return [name, *filter(None, [partner(name)])] if observation.noise.parameter else []


def labels_of(model: Model, observations: Sequence[Observation], name: str) -> Labels:
    """A parameter of a series by stratum has a value for each of that series' own bands."""
    strata = model.strata.names if model.strata else ()
    for observation, prefix in zip(observations, prefixes_of(observations), strict=True):
        is_own = name in (f"{prefix}reporting_fraction", *_own_names(observation, prefix))
        if is_own and observation.series.strata is not None and not isinstance(observation.flow, Mapping):
            bands = zip(observation.series.labels, observation.members(model), strict=True)
            of_stratum = {stratum: label for label, members in bands for stratum in members}
            return [of_stratum.get(stratum) for stratum in range(len(strata))]
    return strata


def noise_differs(observation: Observation, prefix: str, typical: Mapping[str, Value]) -> bool:
    """Between its strata."""
    values = {name: typical[name] for name in _own_names(observation, prefix) if name in typical}
    for name, value in values.items():
        if isinstance(value, Form) or np.any(np.asarray(value) < 0):
            raise InputError(f"{name} is the noise of a series, which must be above zero and cannot change with time.")
    return any(np.ndim(cast(np.ndarray, value)) for value in values.values())


def with_reporting(
    setup: Setup, priors: dict[str, Distribution], observations: Sequence[Observation], disease: str | None
) -> Setup:
    """Give each series the parameters that it still lacks: fixed ones in the result, and fitted ones in `priors`."""
    for observation, prefix in zip(observations, prefixes_of(observations), strict=True):
        outcome, name, noise = published_outcome(observation, disease), f"{prefix}reporting_fraction", observation.noise
        if not is_given(name, setup, priors):
            if outcome is None:
                setup = setup.changed({name: numbers(1.0)})
            elif prefix and np.all(setup.resolved_on_host("reporting_fraction", 0.0) == 1):
                priors[name] = parse_distribution(_SHARE_OF_FIRST)
            else:
                priors[name] = _leaving_susceptibles(parse_distribution(outcome.share), setup, observation)
        if outcome and observation.delay == outcome.delay and not is_given(f"{prefix}delay_days", setup, priors):
            priors[f"{prefix}delay_days"] = lognormal(outcome.mean_days, _DELAY_LOG_SD)
        if noise.parameter and not is_given(name := f"{prefix}{noise.parameter}", setup, priors):
            priors[name] = parse_distribution(noise.default_prior(observation.series.count), f"prior on {name}")
    return setup


def _leaving_susceptibles(prior: Distribution, setup: Setup, observation: Observation) -> Distribution:
    """The prior on a share, raised if the counts would otherwise need more infections than there are people.

    Where immunity wanes, the people need only suffice for the worst year.
    """
    people = setup.resolved_on_host("population", np.inf) * (
        1 - np.mean(setup.resolved_on_host("immune_fraction", 0.0))
    )
    series = observation.series
    totals = np.append(0, series.count.cumsum())
    in_worst_year = np.max(totals[1:] - totals[np.searchsorted(series.end, series.end - YEAR_DAYS, "right")])
    only_once = only_infection_moves_susceptibles(setup.model)
    events = (totals[-1] if only_once else in_worst_year) / (observation.stay_days or 1)
    least = rounded(events / (_MOST_INFECTED * max(people, 1)), 2)
    if prior.family != "lognormal" or least <= prior.median:
        return prior
    if least <= _MOST_SHARE_MEDIAN:
        return lognormal(least, float(prior.numbers[1]))
    return parse_distribution(f"uniform({min(least / 2, 0.5)}, 1)")


def delay_range(prefix: str, setup: Setup, priors: Mapping[str, Distribution]) -> tuple[float, float] | None:
    """The median and the far end of the delay's mean, if it is a parameter."""
    name = f"{prefix}delay_days"
    if name not in priors and name not in setup.values:
        return None
    fixed = setup.resolved_on_host(name, np.nan)
    usual, longest = priors[name].quantile(np.array([0.5, 0.975])) if name in priors else np.full(2, np.max(fixed))
    if np.ndim(fixed) or not 0 < usual <= longest <= MAX_DELAY_DAYS / 4:
        raise InputError(
            f"{name} must be one number of days, above 0 and up to {MAX_DELAY_DAYS / 4:g}. Narrow it or its prior."
        )
    return float(usual), float(longest)


def with_delays(
    observations: Sequence[Observation], setup: Setup, priors: Mapping[str, Distribution]
) -> tuple[Observation, ...]:
    """Where a delay's mean is a parameter, at its median."""
    ranges = (delay_range(prefix, setup, priors) for prefix in prefixes_of(observations))
    return tuple(_with_delay_at(own, days[0]) if days else own for own, days in zip(observations, ranges, strict=True))


def _with_delay_at(observation: Observation, mean_days: float) -> Observation:
    """With a gamma delay of that mean, as spread out beside its mean as the delay that it had."""
    shares = delay_shares(observation.delay or 0, "delay")
    lags = np.arange(len(shares))
    mean = shares @ lags
    if abs(mean - mean_days) < _DELAY_LOG_SD**2 * mean_days:  # the same but for rounding
        return observation
    spread = max(np.sqrt(shares @ (lags - mean) ** 2) / mean, _DELAY_LOG_SD) if mean else _USUAL_DELAY_SPREAD
    return replace(observation, delay=f"gamma({mean_days:.4g}, {spread * mean_days:.4g})")

"""The parameters of reporting, for each series: the share seen, the delay's mean, and the noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from seirjax.binding import numbers
from seirjax.defaults.counted import published_outcome
from seirjax.defaults.immunity import YEAR_DAYS
from seirjax.defaults.priors import is_given
from seirjax.distributions import Distribution, lognormal, parse_distribution
from seirjax.errors import InputError
from seirjax.models.setup import Setup
from seirjax.observe.delays import MAX_DELAY_DAYS, delay_shares
from seirjax.observe.observation import Observation, prefixes_of
from seirjax.posterior.decisions import rounded
from seirjax.solve.outcomes import only_infection_moves_susceptibles

DISPERSION_PRIOR = lognormal(20.0, 2.0)  # k from 0.4, as in the most erratic reporting, to 1,000, near Poisson

_DELAY_LOG_SD = 0.15  # of a published delay's mean: about the spread between countries
_USUAL_DELAY_SPREAD = 0.5  # sd over mean, where only the mean is given
_SHARE_OF_FIRST = "loguniform(0.0001, 1)"  # beside a first series that sees an unknown share, nothing published applies
_MOST_INFECTED = 0.5  # of the susceptible, at a share's prior median; or the search would start with nobody left
_MOST_SHARE_MEDIAN = 0.02  # from above it, a lognormal's tail could pass 1


def with_reporting(
    setup: Setup, priors: dict[str, Distribution], observations: Sequence[Observation], disease: str | None
) -> Setup:
    """Give each series its parameters: fixed ones in the result, and fitted ones in `priors`."""
    for observation, prefix in zip(observations, prefixes_of(observations), strict=True):
        outcome, name = published_outcome(observation, disease), f"{prefix}reporting_fraction"
        if not is_given(name, setup, priors):
            if isinstance(observation.fraction, str):
                priors[name] = parse_distribution(observation.fraction, f"prior on {name}")
            elif observation.fraction is not None or outcome is None:
                setup = setup.changed({name: numbers(1.0 if observation.fraction is None else observation.fraction)})
            elif prefix and np.all(setup.resolved_on_host("reporting_fraction", 0.0) == 1):
                priors[name] = parse_distribution(_SHARE_OF_FIRST)
            else:
                priors[name] = _leaving_susceptibles(parse_distribution(outcome.share), setup, observation)
        if outcome and observation.delay == outcome.delay and not is_given(f"{prefix}delay_days", setup, priors):
            priors[f"{prefix}delay_days"] = lognormal(outcome.mean_days, _DELAY_LOG_SD)
        if observation.likelihood == "negbin" and not is_given(f"{prefix}dispersion", setup, priors):
            priors[f"{prefix}dispersion"] = DISPERSION_PRIOR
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


def with_delay_at(observation: Observation, mean_days: float) -> Observation:
    """With a gamma delay of that mean, as spread out beside its mean as the delay that it had."""
    shares = delay_shares(observation.delay or 0, "delay")
    lags = np.arange(len(shares))
    mean = shares @ lags
    if abs(mean - mean_days) < _DELAY_LOG_SD**2 * mean_days:  # the same but for rounding
        return observation
    spread = max(np.sqrt(shares @ (lags - mean) ** 2) / mean, _DELAY_LOG_SD) if mean else _USUAL_DELAY_SPREAD
    return replace(observation, delay=f"gamma({mean_days:.4g}, {spread * mean_days:.4g})")

"""From a posterior to the named estimates of a summary."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from seirjax.fitting.predictive import FittedCurve
from seirjax.models.values import Derived
from seirjax.posterior import growth
from seirjax.posterior.compiled import Drawn
from seirjax.posterior.draws import Draws
from seirjax.posterior.quantities import LATEST_RT, varies
from seirjax.posterior.specification import Optimum, Specification
from seirjax.records.fits import Estimate, Information, R0ByGeneration, TradeOff

_NO_GROWTH = 1e-10  # a day: below this is rounding, as at an equilibrium
_TRADING_OFF = 0.4  # a correlation from which fixing one would plainly narrow the other: by a sixth of its variance
_GENERATION_FACTORS = (0.6, 0.8, 1.0, 1.25, 1.5)  # about the spread between published estimates for one disease


def estimates(spec: Specification, draws: Draws, named: Drawn) -> dict[str, Estimate]:
    """A doubling time is given only where there is surely growth."""
    density, table = spec.density, dict[str, Estimate]()
    for name, values in named.items():
        is_doubling = name.partition("[")[0] == "doubling_days"
        if name == LATEST_RT or (
            is_doubling and table[name.replace("doubling_days", "growth_rate", 1)]["lower"] <= _NO_GROWTH
        ):
            continue
        entry = table[name] = _estimate(values, draws, fitted=name in density.priors)
        if name in density.priors:
            _add_prior(entry, name, draws)
        if name in spec.day_names and spec.calendar.dated:
            entry["dates"] = [spec.calendar.date_of(day) for day in (entry["estimate"], entry["lower"], entry["upper"])]
        if isinstance(value := density.setup.values.get(name.partition("[")[0]), Derived):
            entry["expression"] = value.text
        elif own := next((own for own in density.totals if own.name == name.partition("[")[0]), None):
            entry["expression"] = own.written
    return table | _under_own_name(spec, table)


def _under_own_name(spec: Specification, table: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The first series' fractions by stratum, with its name before them as any other series' have."""
    prefix = f"{spec.observations[0].name}_"
    bare = [name for name in table if name.startswith("reporting_fraction[") and name in spec.density.priors]
    return {prefix + name: table[name] | {"same_as": name} for name in bare}


def estimate_of(table: Mapping[str, Estimate], name: str, otherwise: float) -> float:
    return table[name]["estimate"] if name in table else otherwise


def _estimate(values: Float[np.ndarray, " draws"], draws: Draws, *, fitted: bool) -> Estimate:
    fixed = not fitted and not varies(values)
    estimate, lower, upper = [float(values[0])] * 3 if fixed else draws.band(values).tolist()
    entry: Estimate = {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "source": "fitted" if fitted else "fixed" if fixed else "derived",
    }
    if draws.chains:
        entry["mean"] = float(np.mean(values))
    return entry


def _add_prior(entry: Estimate, name: str, draws: Draws) -> None:
    """On its prior's scale a parameter starts as a standard normal, so its mean and sd there say what was learned."""
    prior, z_scores = draws.density.priors[name], draws.of_scalars["z_scores"][:, draws.density.names.index(name)]
    entry["prior"], entry["prior_median"] = str(prior), prior.median
    entry["narrowed"], entry["shifted"] = max(0.0, 1 - float(z_scores.std())), float(draws.band(z_scores)[0])
    entry["prior_lower"], entry["prior_upper"] = prior.quantile(np.array([0.025, 0.975])).tolist()


def trade_offs(draws: Draws) -> list[TradeOff]:
    """Pairs that the data cannot well tell apart, the most correlated first."""
    if len(names := draws.density.names) < 2:
        return []
    correlations = np.corrcoef(draws.of_scalars["z_scores"].T)
    pairs: list[TradeOff] = [
        {"between": [names[i], names[j]], "correlation": float(correlations[i, j])}
        for i, j in itertools.combinations(range(len(names)), 2)
        if abs(correlations[i, j]) > _TRADING_OFF
    ]
    return sorted(pairs, key=lambda pair: -abs(pair["correlation"]))


def generation_and_rate(draws: Draws) -> tuple[float, float, float]:
    """The estimates of the generation interval's mean and shape, and of R0's growth rate."""
    mean_days, shape = draws.band(draws.of_scalars["generation"])[0]
    return mean_days, shape, draws.band(draws.of_scalars["opening_rate"])[0]


def r0_by_generation_time(draws: Draws, susceptible_share: float) -> list[R0ByGeneration]:
    """The same growth rate under shorter and longer periods."""
    mean_days, shape, rate = generation_and_rate(draws)
    days = float(draws.band(draws.of_scalars["generation_days"])[0])
    numbers = np.exp(growth.log_number(rate * np.array(_GENERATION_FACTORS), mean_days, shape)) / susceptible_share
    return [
        {"generation_days": factor * days, "r0": r0} for factor, r0 in zip(_GENERATION_FACTORS, numbers, strict=True)
    ]


def information(optimum: Optimum, fits: Sequence[FittedCurve]) -> Information:
    """AIC = 2 (p - log likelihood), where p is the trace of the data's information times the posterior covariance.

    In that effective number of parameters (Spiegelhalter et al. 2002), a smoothed or prior-bound one is a fraction.
    """
    local, used = optimum.modes[0], [observed.used for observed in optimum.specification.density.observations]
    effective = float(np.sum((local.information @ local.root) * local.root))
    log_likelihood = float(np.sum(np.array(used) * local.linear.log_likelihoods))
    return {
        "log_likelihood": log_likelihood,
        "effective_parameters": effective,
        "aic": 2 * (effective - log_likelihood),
        "elpd_loo": float(sum(own.loo[own.used].sum() for own in fits)),
    }

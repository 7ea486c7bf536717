"""From a posterior to the named estimates of a summary."""

import itertools
from collections.abc import Mapping

import numpy as np

from seirjax.infer.local import Local
from seirjax.infer.quantities import Quantity, quantities
from seirjax.infer.uncertainty import Posterior, Sampled
from seirjax.models.values import Derived
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity
from seirjax.posterior.specification import Specification
from seirjax.report.records.fits import Estimate, Information, R0ByGeneration, Span, TradeOff
from seirjax.surveillance.series import label

_FIXED = 1e-8  # an sd this small is rounding
_TRADING_OFF = 0.6  # a correlation at which each explains over a third of the other's variance
_GENERATION_FACTORS = (0.6, 0.8, 1.0, 1.25, 1.5)  # about the spread between published estimates for one disease


def estimates(
    spec: Specification, density: JointDensity, posterior: Posterior, further_sds: Mapping[str, float]
) -> dict[str, Estimate]:
    table = {}
    for name, quantity in quantities(density, posterior.points).items():
        entry = table[name] = _estimate(quantity, posterior, further_sds.get(name, 0.0), fitted=name in density.priors)
        if name in density.priors:
            _add_prior(entry, name, density, posterior)
        if name in spec.day_names and spec.calendar.dated:
            entry["dates"] = [spec.calendar.date_of(day) for day in (entry["estimate"], entry["lower"], entry["upper"])]
        if isinstance(value := density.setup.values.get(name.partition("[")[0]), Derived):
            entry["expression"] = value.text
    for name, rate in list(table.items()):
        if name.partition("[")[0] == "growth_rate" and rate["lower"] > 0:
            days = (np.log(2) / np.array([rate["estimate"], rate["upper"], rate["lower"]])).tolist()
            doubling = name.replace("growth_rate", "doubling_days", 1)
            table[doubling] = {"estimate": days[0], "lower": days[1], "upper": days[2], "source": "derived"}
    return table


def estimate_of(table: Mapping[str, Estimate], name: str, otherwise: float) -> float:
    return table[name]["estimate"] if name in table else otherwise


def _estimate(quantity: Quantity, posterior: Posterior, further_sd: float, *, fitted: bool) -> Estimate:
    band = posterior.band(*quantity, further_sd)
    fixed = not fitted and band.sd < _FIXED
    entry: Estimate = {
        "estimate": float(band.estimate),
        "lower": float(band.estimate if fixed else band.lower),
        "upper": float(band.estimate if fixed else band.upper),
        "source": "fitted" if fitted else "fixed" if fixed else "derived",
    }
    if isinstance(posterior, Sampled):
        entry["mean"] = float(np.mean(quantity.unlink(quantity.linked)))
    return entry


def _add_prior(entry: Estimate, name: str, density: JointDensity, posterior: Posterior) -> None:
    """On its prior's scale a parameter starts as a standard normal, so its mean and sd there say what was learned."""
    prior = density.priors[name]
    z_score = posterior.band(posterior.points.z_scores[:, density.names.index(name)], np.asarray)
    entry["prior"], entry["prior_median"] = str(prior), prior.median
    entry["narrowed"], entry["shifted"] = max(0.0, 1 - float(z_score.sd)), float(z_score.estimate)
    entry["prior_lower"], entry["prior_upper"] = prior.quantile(np.array([0.025, 0.975])).tolist()


def trade_offs(density: JointDensity, posterior: Posterior) -> list[TradeOff]:
    """Pairs that the data cannot well tell apart, the most correlated first."""
    found = quantities(density, posterior.points)
    names = [name for name in density.names if found[name].varies]
    if len(names) < 2:
        return []
    rows = posterior.deviations(np.stack([found[name].linked for name in names], 1))
    rows = rows / np.linalg.norm(rows, axis=0)
    correlations = rows.T @ rows
    pairs: list[TradeOff] = [
        {"between": [names[i], names[j]], "correlation": float(correlations[i, j])}
        for i, j in itertools.combinations(range(len(names)), 2)
        if abs(correlations[i, j]) > _TRADING_OFF
    ]
    return sorted(pairs, key=lambda pair: -abs(pair["correlation"]))


def r0_days(spec: Specification) -> Span:
    """The days of infection that R0 describes. A form of transmission may leave it at once."""
    clock, density = spec.density.clock, spec.density
    first = int(clock.opens) + 1
    last = int(clock.closes) if density.knots else first if density.setup.factors else int(clock.end)
    first_label, last_label = (
        label(spec.calendar.zero + day, spec.calendar.dated) for day in (first, max(first, last))
    )
    return {"first": first_label, "last": last_label}


def r0_by_generation_time(local: Local, susceptible_share: float) -> list[R0ByGeneration]:
    """The same growth rate under shorter and longer periods."""
    (mean_days, shape), rate = local.values.generation, local.values.opening_rate
    return [
        {"generation_days": days, "r0": np.exp(growth.log_number(rate, days, shape)) / susceptible_share}
        for days in (factor * mean_days for factor in _GENERATION_FACTORS)
    ]


def information(local: Local) -> Information:
    """AIC = 2 (p - log likelihood), where p is the trace of the data's information times the posterior covariance.

    In that effective number of parameters (Spiegelhalter et al. 2002), a smoothed or prior-bound one is a fraction.
    """
    effective = float(np.sum((local.information @ local.root) * local.root))
    log_likelihood = float(np.sum(local.used * local.log_likelihoods))
    return {
        "log_likelihood": log_likelihood,
        "effective_parameters": effective,
        "aic": 2 * (effective - log_likelihood),
    }

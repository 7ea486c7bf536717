"""From a posterior to named estimates and tables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seirjax.fitting import growth
from seirjax.fitting.local import Local
from seirjax.fitting.posterior import Outputs, Posterior, Sampled
from seirjax.fitting.prepare import Plan
from seirjax.fitting.problem import Problem
from seirjax.models.parameters import partner
from seirjax.observe import noise
from seirjax.surveillance.series import label

_FIRST = ("r0", "beta", "sigma", "gamma", "latent_days", "infectious_days", "generation_days")
DRAWN = ("generation", "rates")


class Quantity(NamedTuple):
    linked: np.ndarray  # at each point, on a scale where it is near normal
    unlink: Callable[[Any], Any]


def susceptible_share(problem: Problem, values: dict[str, Any]) -> Any:
    return 1 - (
        values["immune_fraction"]
        if "immune_fraction" in values
        else np.mean(problem.setup.resolved_on_host("immune_fraction", 0.0))
    )


def quantities(problem: Problem, points: Outputs) -> dict[str, Quantity]:
    def positive(values: np.ndarray) -> Quantity:
        return Quantity(np.log(np.maximum(values, 1e-300)), np.exp)

    share = susceptible_share(problem, {})
    found = {
        "r0": Quantity(growth.link(share * points["r0"]), lambda linked: growth.unlink(linked) / share),
        "generation_days": positive(points["generation"][:, 0]),
        "growth_rate": Quantity(points["growth"][:, 0], np.asarray),
        "final_rt": Quantity(growth.link(points["rt"][:, -1]), growth.unlink),
        "final_growth_rate": Quantity(points["growth"][:, 1], np.asarray),
    }
    if "beta" in problem.setup.model.parameters:
        scale = points["beta"][0] / max(share * points["r0"][0], 1e-300)  # so that it shares R0's scale
        found["beta"] = Quantity(growth.link(points["beta"] / scale), lambda linked: growth.unlink(linked) * scale)
    for position, name in enumerate(problem.names):
        if name != "r0" or not problem.by_growth:
            found[name] = Quantity(points["vector"][:, position], problem.priors[name].from_normal)
    for name, value in problem.setup.values.items():
        if isinstance(value, np.ndarray) and not value.ndim and name != "population":
            found[name] = Quantity(np.full(len(points["r0"]), value), np.asarray)
    for name, (linked, unlink) in list(found.items()):
        if (other := partner(name)) and name not in ("r0", "beta") and np.all(unlink(linked[0]) > 0):
            found[other] = Quantity(linked, lambda linked, unlink=unlink: 1 / unlink(linked))  # type: ignore[misc]
    return {name: found[name] for name in (*_FIRST, *found) if name in found}


def estimates(plan: Plan, problem: Problem, posterior: Posterior) -> dict[str, dict[str, Any]]:
    """`narrowed` is the share of the prior's spread that the data removed, and `shifted` the move in prior sds."""
    table = {}
    for name, (linked, unlink) in quantities(problem, posterior.points).items():
        band = posterior.band(linked, unlink)
        entry: dict[str, Any] = {
            "estimate": float(band.estimate),
            "lower": float(band.lower),
            "upper": float(band.upper),
        }
        entry["source"] = "fitted" if name in problem.priors else "fixed" if band.sd < 1e-8 else "derived"
        if entry["source"] == "fixed":
            entry["lower"] = entry["upper"] = entry["estimate"]
        if isinstance(posterior, Sampled):
            entry["mean"] = float(np.mean(unlink(linked)))
        if name in problem.priors:
            normal = posterior.band(posterior.points["normals"][:, problem.names.index(name)], np.asarray)
            prior = problem.priors[name]
            entry |= {
                "prior": str(prior),
                "prior_median": prior.median,
                "narrowed": max(0.0, 1 - float(normal.sd)),
                "shifted": float(normal.estimate),
            }
            entry["prior_lower"], entry["prior_upper"] = prior.quantile(np.array([0.025, 0.975])).tolist()
        if name in plan.day_names and plan.calendar.dated:
            entry["dates"] = [plan.calendar.date_of(entry[key]) for key in ("estimate", "lower", "upper")]
        table[name] = entry
    rate = table["growth_rate"]
    if rate["lower"] > 0:
        doubling = np.log(2) / np.array([rate["estimate"], rate["upper"], rate["lower"]])
        table["doubling_days"] = dict(zip(("estimate", "lower", "upper"), doubling.tolist(), strict=True)) | {
            "source": "derived"
        }
    return table


def trade_offs(problem: Problem, posterior: Posterior) -> list[dict[str, Any]]:
    """Pairs that the data cannot well tell apart."""
    found = quantities(problem, posterior.points)
    names = [name for name in problem.names if np.ptp(found[name].linked) > 1e-13]
    if len(names) < 2:
        return []
    rows = posterior.deviations(np.stack([found[name].linked for name in names], 1))
    rows = rows / np.linalg.norm(rows, axis=0)
    correlations = rows.T @ rows
    pairs = sorted(
        zip(*np.nonzero(np.triu(np.abs(correlations) > 0.6, 1)), strict=True),
        key=lambda pair: -abs(correlations[pair]),
    )
    return [{"between": [names[i], names[j]], "correlation": float(correlations[i, j])} for i, j in pairs]


def r0_by_generation_time(local: Local, share: float) -> list[dict[str, float]]:
    """The same growth rate under shorter and longer periods."""
    mean_days, shape = local.values["generation"]
    return [
        {
            "generation_days": factor * mean_days,
            "r0": np.exp(growth.log_number(local.values["rates"][0], factor * mean_days, shape)) / share,
        }
        for factor in (0.6, 0.8, 1.0, 1.25, 1.5)
    ]


def rt_table(plan: Plan, posterior: Posterior, latent_days: float) -> pd.DataFrame:
    """`informed` is False on the last days, when fewer than half of that day's infections have been reported."""
    clock = plan.problem.clock
    first, end = int(clock.start), int(clock.end)
    nodes = np.arange(int(clock.seeded_at) + 1, end + 1)
    band = posterior.band(growth.link(posterior.points["rt"][:, nodes - first]), growth.unlink)
    lag = min(
        np.searchsorted(np.cumsum(o.delay_shares()), 0.5) + (o.flow != "infection") * latent_days
        for o in plan.observations
    )
    columns = {
        "date": label(plan.calendar.zero + nodes, plan.calendar.dated),
        **dict(zip(("estimate", "lower", "upper"), band, strict=False)),
    }
    return pd.DataFrame(columns | {"informed": nodes <= end - round(lag)})


def fitted_columns(plan: Plan, local: Local, posterior: Posterior, position: int) -> dict[str, np.ndarray]:
    """`lower` and `upper` bound the curve; the predictive pair adds reporting noise, and bounds the counts."""
    series = plan.observations[position].series
    rows = len(series)
    band = posterior.band(posterior.points["log_means"][:, position, :rows], np.exp)
    spread = local.spreads[position]
    widened = (1 + spread) * np.exp(np.minimum(band.sd, 1.5) ** 2) - 1
    return {
        "start": series.label(series.start), "end": series.label(series.end), "count": series.count.astype(np.int64),
        "estimate": band.estimate, "lower": band.lower, "upper": np.minimum(band.upper, 1e12),
        "predictive_lower": noise.quantile(0.025, band.estimate, widened),
        "predictive_upper": noise.quantile(0.975, band.estimate, widened),
        "residual": noise.residuals(series.count, band.estimate, spread),
        "log_likelihood": local.values["log_likelihoods"][position, :rows],
        "used": local.used[position, :rows] > 0,
    }  # fmt: skip


def named_draws(problem: Problem, points: Outputs) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each fitted parameter's value, and the walk's log factor at each knot."""
    values = {
        name: problem.priors[name].from_normal(points["vector"][:, i])
        for i, name in enumerate(problem.names)
        if name != "r0" or not problem.by_growth
    }
    logs = growth.log_number(points["rates"], points["generation"][:, :1], points["generation"][:, 1:])
    if problem.by_growth:
        values["r0"] = np.exp(logs[:, 0]) / susceptible_share(problem, values)
    return values, logs - logs[:, :1]


def draws_table(problem: Problem, posterior: Posterior, generator: np.random.Generator) -> pd.DataFrame:
    sampled = isinstance(posterior, Sampled)
    points = posterior.points if sampled else posterior.draws(generator, 1000, DRAWN)
    values, logs = named_draws(problem, points)
    if "r0" not in values:
        values["r0"] = np.exp(growth.log_number(points["rates"][:, 0], *points["generation"].T)) / susceptible_share(
            problem, values
        )
    clock = problem.clock
    knots = int(np.ceil((clock.end - clock.first_knot) / clock.knot_days)) + 1 if problem.knots else 0
    names = [*values, "generation_days", *(f"log_factor_{knot}" for knot in range(knots))]
    table = pd.DataFrame(
        np.column_stack([*values.values(), points["generation"][:, 0], logs[:, :knots]]), columns=names
    )
    return table.assign(diverging=posterior.divergent) if isinstance(posterior, Sampled) else table

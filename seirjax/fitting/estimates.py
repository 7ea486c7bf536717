"""From a posterior to named estimates and tables."""

from typing import Any

import numpy as np
import pandas as pd

from seirjax.infer.local import Local
from seirjax.infer.quantities import DRAWN, named_draws, quantities, susceptible_share
from seirjax.infer.uncertainty import Posterior, Sampled
from seirjax.observe import noise
from seirjax.posterior import growth
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem
from seirjax.surveillance.series import label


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

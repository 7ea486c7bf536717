"""Reasons to doubt a fit, in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seirjax.errors import listing
from seirjax.findings import Code, Finding, at_level, note, warning
from seirjax.infer import profiles
from seirjax.infer.local import Local
from seirjax.infer.search import Optimum
from seirjax.infer.solver_check import SOLVER_TOLERANCE
from seirjax.literature import preset
from seirjax.observe import screening
from seirjax.posterior.defaults import PERIOD_NAMES
from seirjax.posterior.prepare import Plan
from seirjax.solve.outcomes import only_infection_moves_susceptibles

Columns = dict[str, np.ndarray]


def checks(columns: Columns) -> dict[str, float]:
    """How well the counts agree with the fitted curve and its noise."""
    used = columns["used"]
    count, residual = columns["count"][used], columns["residual"][used]
    inside = (count >= columns["predictive_lower"][used]) & (count <= columns["predictive_upper"][used])
    busy = residual[np.maximum(count, columns["estimate"][used]) >= 1]  # a run of zeros says nothing
    return {
        "rows": int(used.sum()),
        "coverage": float(inside.mean()),
        "autocorrelation": float(busy[1:] @ busy[:-1] / max(busy @ busy, 0.5 * len(busy), 1)),
        "informative_rows": len(busy),
    }


def information(local: Local) -> dict[str, float]:
    """AIC, with the effective number of parameters: a smoothed or prior-bound one counts as a fraction."""
    effective = float(np.sum((local.information @ local.root) * local.root))
    log_likelihood = float(np.sum(local.used * local.values["log_likelihoods"]))
    return {
        "log_likelihood": log_likelihood,
        "effective_parameters": effective,
        "aic": 2 * (effective - log_likelihood),
    }


def about_search(optimum: Optimum) -> Iterator[Finding]:
    if optimum.solver_error > SOLVER_TOLERANCE:
        yield warning(
            Code.SOLVER_ERROR,
            f"The solver differs from a tighter solve by {optimum.solver_error:.2%}. Try --solver auto or kvaerno5.",
        )
    if not optimum.converged:
        yield warning(
            Code.NOT_CONVERGED,
            "The fit did not converge: do not use these numbers. Try a shorter window, or fewer free parameters.",
        )
    if optimum.rivals:
        yield warning(
            Code.SEVERAL_OPTIMA,
            "Another start reached a different answer that fits about as well, so the intervals are too narrow. "
            "Narrow the priors.",
        )


def about_laplace(local: Local) -> Iterator[Finding]:
    if poor := profiles.poorly_normal(local):
        yield warning(
            Code.LAPLACE_POOR,
            f"The Laplace interval is a poor fit to the posterior of {listing(poor)}. "
            "Check it with --uncertainty nuts.",
        )


def about_meaning(plan: Plan, table: dict[str, Any]) -> Iterator[Finding]:
    """When the number called R0 is something else."""
    problem, series = plan.problem, plan.observations[0].series
    given = {*problem.setup.values, *problem.priors}
    disease = plan.request.epidemic.disease
    if disease and preset(disease).endemic and not given & {"immune_fraction", "initial_R", "initial_S"}:
        yield warning(
            Code.IMMUNITY_UNSET,
            f"Many people are already immune to {disease}, and no immunity was set, so the estimate is R in "
            "this population, "
            "not R0. Give --set immune_fraction=SHARE for R0.",
        )
    rate = series.count / series.days
    opening = np.median(rate[:3])
    already = (
        series.earlier > max(20, 0.1 * series.count.sum())
        or series.earlier > 5000
        or (opening >= 5 and opening > 0.25 * rate.max())
    )
    if already and "initial_infections" in problem.priors and "start_day" not in given:
        yield warning(
            Code.OPENS_MID_EPIDEMIC,
            f"The window seems to open mid-epidemic, so the estimate is R on {series.label(series.start[0])}, not R0.",
        )
    fraction = table["reporting_fraction"]["estimate"] if "reporting_fraction" in table else 1
    infected = (
        series.count.sum()
        / fraction
        / table.get("population", {}).get("estimate", problem.setup.resolved_on_host("population", np.inf))
    )
    if (
        only_infection_moves_susceptibles(problem.setup.model)
        and series.end[-1] - series.start[0] > 550
        and infected > 0.1
        and not series.prevalence
    ):
        yield warning(
            Code.SUSCEPTIBLES_NOT_RENEWED,
            f"Over years, with {infected:.0%} of the population infected, immunity wanes and children are born. "
            "This model has "
            "neither, so transmission rises to make up for it. Rt stands; for beta try --model seirs --set "
            "immunity_days=DAYS.",
        )


def about_data(plan: Plan, fitted: list[Columns], table: dict[str, Any]) -> Iterator[Finding]:
    for observation, columns in zip(plan.observations, fitted, strict=True):
        yield from at_level(observation.series.findings, "warning")
        if not columns["used"].all():
            yield screening.set_aside_warning(observation.series, columns["used"])
        if len(observation.series) > 20:
            batched = [found for found in observation.series.findings if found.code == Code.BATCHED_REPORTS]
            yield from (warning(Code.BATCHED_REPORTS, found.text) for found in batched)
        measured = checks(columns)
        patterned = measured["autocorrelation"] > max(0.45, 3 / np.sqrt(max(measured["informative_rows"], 1)))
        if patterned or measured["coverage"] < 0.93 - 2.5 * np.sqrt(0.05 / measured["rows"]):
            remedy = (
                "--likelihood negbin"
                if observation.likelihood == "poisson"
                else "a smaller --knot-days"
                if plan.problem.knots
                else "--transmission smooth"
            )
            yield warning(
                Code.POOR_FIT,
                f"The model does not fit {observation.name} well: {measured['coverage']:.0%} of counts lie in the "
                "95% band, and residuals "
                f"have an autocorrelation of {measured['autocorrelation']:.2f}. The intervals are too "
                f"narrow. Try {remedy}.",
            )
    series = plan.observations[0].series
    recent = series.count[series.end > series.end[-1] - max(14, 2 * table["generation_days"]["estimate"])].sum()
    if recent < 10:
        yield warning(
            Code.FEW_RECENT_CASES,
            f"There are few or no cases ({recent:.0f}) in the last weeks, so the latest Rt is poorly known: its "
            "wide interval is no sign of resurgence.",
        )
    conflicts = [
        name for name, entry in table.items() if abs(entry.get("shifted", 0)) > 3 and not name.endswith("dispersion")
    ]
    if conflicts:
        yield warning(
            Code.PRIOR_CONFLICT,
            f"The data push {listing(conflicts)} to the edge of the prior. Check the prior, the "
            "population and the model.",
        )


def about_periods(plan: Plan, local: Local, table: dict[str, Any]) -> Iterator[Finding]:
    periods = [name for name in PERIOD_NAMES if name in plan.problem.priors]
    if local.problem.tuning.pins.any():
        yield note(
            Code.PERIODS_HELD,
            "The periods come from the prior: the fit held them there, "
            "as smooth transmission can match the curve under any.",
        )
    elif unmoved := [name for name in periods if table[name]["narrowed"] < 0.25 and abs(table[name]["shifted"]) < 1]:
        subject, them = ("The periods come", "them") if unmoved == periods else (f"{listing(unmoved)} comes", "it")
        yield note(Code.PERIODS_FROM_PRIOR, f"{subject} from the prior: the data hardly moved {them}.")

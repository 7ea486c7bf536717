"""Reasons to doubt a fit, in plain words."""

from typing import Any

import numpy as np

from seirjax.errors import listing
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


def about_search(optimum: Optimum) -> list[str]:
    found = []
    if optimum.solver_error > SOLVER_TOLERANCE:
        found.append(
            f"The solver differs from a tighter solve by {optimum.solver_error:.2%}. Try --solver auto or kvaerno5."
        )
    if not optimum.converged:
        found.append(
            "The fit did not converge: do not use these numbers. Try a shorter window, or fewer free parameters."
        )
    if optimum.rivals:
        found.append(
            "Another start reached a different answer that fits about as well, so the intervals are too narrow. "
            "Narrow the priors."
        )
    return found


def about_sampling(sampling: dict[str, Any]) -> list[str]:
    found = []
    if not sampling["rhat"] < 1.02:
        found.append(
            f"The NUTS chains disagree (R-hat {sampling['rhat']:.2f}; it should be near 1.00). Raise --draws, or "
            "narrow the priors."
        )
    if not sampling["effective_draws"] >= 400:
        found.append(
            f"NUTS has only {sampling['effective_draws']:.0f} effective draws, so interval ends are "
            "rough. Raise --draws."
        )
    if sampling["divergences"] > 0.002 * sampling["chains"] * sampling["draws"]:
        found.append(
            f"NUTS diverged {sampling['divergences']} times, so it may have missed part of the posterior. "
            "Narrow the priors."
        )
    return found


def about_meaning(plan: Plan, table: dict[str, Any]) -> list[str]:
    """When the number called R0 is something else."""
    problem, series, found = plan.problem, plan.observations[0].series, []
    given = {*problem.setup.values, *problem.priors}
    disease = plan.request.disease
    if disease and preset(disease).endemic and not given & {"immune_fraction", "initial_R", "initial_S"}:
        found.append(
            f"Many people are already immune to {disease}, and no immunity was set, so the estimate is R in "
            "this population, "
            "not R0. Give --set immune_fraction=SHARE for R0."
        )
    rate = series.count / series.days
    opening = np.median(rate[:3])
    already = (
        series.earlier > max(20, 0.1 * series.count.sum())
        or series.earlier > 5000
        or (opening >= 5 and opening > 0.25 * rate.max())
    )
    if already and "initial_infections" in problem.priors and "start_day" not in given:
        found.append(
            f"The window seems to open mid-epidemic, so the estimate is R on {series.label(series.start[0])}, not R0."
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
        found.append(
            f"Over years, with {infected:.0%} of the population infected, immunity wanes and children are born. "
            "This model has "
            "neither, so transmission rises to make up for it. Rt stands; for beta try --model seirs --set "
            "immunity_days=DAYS."
        )
    return found


def about_data(plan: Plan, fitted: list[Columns], table: dict[str, Any]) -> list[str]:
    found = []
    for observation, columns in zip(plan.observations, fitted, strict=True):
        found += observation.series.warnings
        if not columns["used"].all():
            found.append(screening.set_aside_warning(observation.series, columns["used"]))
        if len(observation.series) > 20:
            found += [note for note in observation.series.notes if note.startswith("Batched")]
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
            found.append(
                f"The model does not fit {observation.name} well: {measured['coverage']:.0%} of counts lie in the "
                "95% band, and residuals "
                f"have an autocorrelation of {measured['autocorrelation']:.2f}. The intervals are too "
                f"narrow. Try {remedy}."
            )
    series = plan.observations[0].series
    recent = series.count[series.end > series.end[-1] - max(14, 2 * table["generation_days"]["estimate"])].sum()
    if recent < 10:
        found.append(
            f"There are few or no cases ({recent:.0f}) in the last weeks, so the latest Rt is poorly known: its "
            "wide interval is no sign of resurgence."
        )
    conflicts = [
        name for name, entry in table.items() if abs(entry.get("shifted", 0)) > 3 and not name.endswith("dispersion")
    ]
    if conflicts:
        found.append(
            f"The data push {listing(conflicts)} to the edge of the prior. Check the prior, the "
            "population and the model."
        )
    return found


def notes_on_periods(plan: Plan, local: Local, table: dict[str, Any]) -> list[str]:
    periods = [name for name in PERIOD_NAMES if name in plan.problem.priors]
    if local.problem.tuning.pins.any():
        return [
            "The periods come from the prior: the fit held them there, as smooth transmission can match the "
            "curve under any."
        ]
    unmoved = [name for name in periods if table[name]["narrowed"] < 0.25 and abs(table[name]["shifted"]) < 1]
    if not unmoved:
        return []
    return [
        f"{'The periods come' if unmoved == periods else f'{listing(unmoved)} comes'} from the prior: the data "
        f"hardly moved {'them' if unmoved == periods else 'it'}."
    ]

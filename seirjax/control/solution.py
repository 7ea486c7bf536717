"""A posed problem, searched; and its best plan checked, compared and written down."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from seirjax.control import comparison, rebound, replay, supplies
from seirjax.control.constant import best_constant
from seirjax.control.controls import Plan
from seirjax.control.evaluation import PlanEvaluator, aim_of
from seirjax.control.formulation import Formulation
from seirjax.control.options import OptimiseOptions
from seirjax.control.result import PlanResult
from seirjax.control.search import Attempt, PlanSearch
from seirjax.control.trajectories import PlanTrajectories, is_controlled
from seirjax.errors import SolveError, listing
from seirjax.findings import Code, Finding, to_saved, warning
from seirjax.machine import storage
from seirjax.machine.storage import Json
from seirjax.models.setup import EQUILIBRIUM
from seirjax.posterior.forms import Calendar
from seirjax.records.plans import PlanOutcomes, PlanSummary
from seirjax.wording import number

_CHECKED = 16  # fresh draws that the adaptive solver repeats
_TRUSTED = 0.01  # a relative error of the fixed step that leaves its draws' peaks in the right order
_NEGLIGIBLE_AIM = 1e-6  # of what it is if nothing is done
_NEGLIGIBLE_EFFORT, _NEGLIGIBLE_COST = 1.0, 0.01  # days; and a share of the cost of doing a little, as it may be zero


def answer(formulation: Formulation, options: OptimiseOptions, seed: int, calendar: Calendar | None) -> PlanResult:
    problem, draws, nothing = formulation.problem, formulation.draws, formulation.nothing
    # One epidemic is judged adaptively throughout. Thousands take the fixed step, and some are then checked.
    evaluator = PlanEvaluator(
        problem, draws.seen, problem.method if draws.exists else formulation.adaptive, options.probability
    )
    found = _searched(PlanSearch(evaluator, _floor(evaluator, nothing), seed))
    plan, setup = found.best.plan, problem.epidemic.job.setup
    shares = np.array(setup.model.strata.shares if setup.model.strata else 1.0)
    constant = best_constant(evaluator, plan, shares, has_measures=is_controlled((setup.factors, setup.triggers), plan))
    plans = {"best": plan, **({"constant": constant.plan} if constant else {}), "nothing": nothing}
    compared = {name: replace(evaluator, members=draws.fresh).trajectories(own) for name, own in plans.items()}
    if not compared["best"].ok.any():
        raise SolveError("No plan could be solved. Check the parameters, the cost, and the controls' bounds.")
    checker = replace(evaluator, members=draws.fresh.taken(slice(_CHECKED)), method=formulation.adaptive)
    error = _difference(compared["best"], checker.trajectories(plan)) if draws.exists else None
    outcomes = {name: comparison.outcomes_of(problem, own) for name, own in compared.items() if own.ok.any()}
    probability = options.probability if draws.exists else None
    findings = [
        *_warnings(found, outcomes["best"], compared["best"], probability, error),
        *rebound.postponement(checker, plan, nothing),
        *formulation.findings,
    ]
    details: PlanSummary = {
        "kind": "optimise",
        "aim": problem.aim,
        "feasible": found.best.fits,
        "plans": outcomes,
        "constant_reduction": float(constant.plan.reduction.max()) if constant else None,
        "controls": {name: float(value) for name, value in plan.named.items()},
        "doses": {name: float(doses.sum()) for name, doses in comparison.doses_by_day(problem, plan).items()},
        "prices": list(comparison.prices_of(problem, found)),
        "probability": probability,
        "fresh_draws": len(draws.fresh.resumed) * draws.exists,
        "solver": formulation.adaptive.name,
        "error": error,
        **to_saved(findings),
    }
    return PlanResult(
        storage.plain(details),
        comparison.plan_table(problem, plan, compared["best"], calendar),
        comparison.curves_table(problem, {name: compared[name] for name in outcomes}),
        _replay(formulation, plan, compared["best"], options),
        setup.model.description(),
    )


def _floor(evaluator: PlanEvaluator, nothing: Plan) -> float:
    if (aim := evaluator.problem.aim) == "effort":
        return _NEGLIGIBLE_EFFORT
    if not np.isfinite(size := abs(evaluator(nothing).aim)):
        raise SolveError("The epidemic cannot be solved even with no plan. Try it with `seirjax simulate` first.")
    if aim != "cost":
        return _NEGLIGIBLE_AIM * size or 1.0
    return (
        _NEGLIGIBLE_COST
        * (size or abs(evaluator(evaluator.problem.controls.plan(evaluator.problem.controls.setting(0.1))).aim))
        or 1.0
    )


def _searched(search: PlanSearch) -> Attempt:
    found, controls = search.best(), search.evaluator.problem.controls
    if controls.leeway is not None and controls.step_days > 1:
        found = search.on_whole_days(found)
    if controls.most_doses is not None:
        filled = search.evaluator(supplies.used_up(search.evaluator.problem, found.best.plan))
        found = replace(found, best=min(filled, found.best, key=lambda verdict: verdict.rank))
    return found


def _difference(fixed: PlanTrajectories, adaptive: PlanTrajectories) -> float:
    ours, true = (np.column_stack([own.peaks, own.totals["infections"]])[:_CHECKED] for own in (fixed, adaptive))
    return float(np.max(np.nan_to_num(np.abs(ours - true) / np.maximum(np.abs(true), 1), nan=1.0)))


def _warnings(
    found: Attempt, best: PlanOutcomes, draws: PlanTrajectories, probability: float | None, error: float | None
) -> Iterator[Finding]:
    if not found.best.fits:
        passed = [
            f"{name} reaches {number(own['limit'] * np.exp(over))}"
            + (f" or more in {1 - probability:.0%} of draws" if probability else "")
            + f", against {number(own['limit'])}"
            for (name, own), over in zip(best["capacities"].items(), found.best.over, strict=True)
            if over > 0
        ]
        yield warning(
            Code.NO_PLAN_FITS,
            "No plan was found that meets the constraints. In the nearest one, "
            f"{'; '.join(passed) or 'a budget is passed'}. " + _remedy(best, draws, probability),
        )
    elif short := [name for name, own in best["capacities"].items() if own["kept"]["upper"] < (probability or 0)]:
        yield warning(
            Code.PROBABILITY_MISSED,
            f"On held-out draws, {listing(short)} stays within capacity less often than the {probability:.0%} that "
            "you asked for. Ask for a higher --probability, or fit with more draws.",
        )
    if found.best.fits and not found.settled:
        yield warning(
            Code.PLAN_UNSETTLED,
            "The search had not converged when it stopped. The plan meets its constraints and its outcomes are "
            "correct, but a better one may exist, and the shadow prices are rough. Try another --seed or more "
            "--step-days.",
        )
    if failed := int(np.sum(~draws.ok)):
        yield warning(
            Code.MEMBERS_FAILED, f"{failed:,} held-out draws could not be solved. They count as over capacity."
        )
    if error and error > _TRUSTED:
        yield warning(
            Code.SOLVER_ERROR,
            f"The draws' peaks differ from adaptive solves by up to {error:.1%}. Narrow what is varied, and check the "
            "plan with `seirjax ensemble replay.toml`.",
        )


def _remedy(best: PlanOutcomes, draws: PlanTrajectories, probability: float | None) -> str:
    at_first = np.quantile(draws.watched[draws.ok, 1:, 0], probability or 1, axis=0)
    capacities = zip(best["capacities"].items(), at_first, strict=True)
    if full := [name for (name, own), demand in capacities if demand > own["limit"]]:
        return (
            f"Demand for {listing(full)} is over the limit on day 0, which no plan can change. For a plan that stays "
            "within a limit from then on, raise the capacity above that demand."
        )
    return "Allow a larger reduction, more effort or doses, or an earlier start; or raise the capacity."


def _replay(formulation: Formulation, plan: Plan, found: PlanTrajectories, options: OptimiseOptions) -> dict[str, Json]:
    """Under uncertainty, of the fresh draw with the median peak."""
    solved, fresh = np.flatnonzero(found.ok), formulation.draws.fresh
    middle = solved[np.argsort(aim_of(found, "peak")[solved])[len(solved) // 2]]
    values, state = jax.tree.map(lambda column: np.asarray(column[middle]), (fresh.values, found.first_state))
    is_endemic = formulation.problem.epidemic.job.setup.start_at == EQUILIBRIUM  # which the plan itself would move
    needs_state = bool(fresh.resumed[middle]) or plan.doses_first is not None or is_endemic
    study = replay.study_of(formulation.problem.epidemic, plan, values, state if needs_state else None)
    return study | ({"ensemble": {"vary": dict(options.vary)}} if options.vary and not needs_state else {})

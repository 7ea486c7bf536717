"""The plan beside the others, as tables and plain records."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from seirjax.control.controls import Plan
from seirjax.control.evaluation import aim_of
from seirjax.control.objective import ControlProblem
from seirjax.control.search import Attempt
from seirjax.control.trajectories import PlanTrajectories
from seirjax.ensembles.outbreak_probabilities import share
from seirjax.posterior.forms import Calendar
from seirjax.records.common import INTERVAL_LEVELS, interval_of
from seirjax.records.plans import PlanOutcomes, Price


def outcomes_of(problem: ControlProblem, found: PlanTrajectories) -> PlanOutcomes:
    ok, peaks = np.asarray(found.ok), np.asarray(found.peaks)
    columns = {"effort": found.totals["effort"], "peak": peaks[:, 0]}
    columns |= {
        name: found.totals[name] for name in ("infections", "final_size", "deaths", "cost") if name in found.totals
    }
    demands = zip(problem.epidemic.job.demands, problem.limits, peaks.T[1:], strict=True)
    return {
        "aim": float(aim_of(found, problem.total)[ok].mean()),
        "outcomes": {name: interval_of(np.asarray(values)[ok]) for name, values in columns.items()},
        "capacities": {
            name: {"limit": float(limit), "peak": interval_of(peak[ok]), "kept": share(ok & (peak <= limit))}
            for (name, _), limit, peak in demands
        },
    }


def prices_of(problem: ControlProblem, found: Attempt) -> Iterator[Price]:
    """A limit's multiplier is the share of the aim that would be gained by a share more of that limit."""
    if found.weights.nearest or not found.best.fits:
        return
    gains = iter(np.asarray(found.weights.multipliers) * math.hypot(found.best.aim, float(found.weights.floor)))
    for (name, _), limit in zip(problem.epidemic.job.demands, problem.limits, strict=True):
        yield {"limit": name, "is_capacity": True, "gain": next(gains) / float(limit)}
    amounts = {"effort": problem.effort, "supply": problem.supply, "daily_supply": problem.daily_supply}
    for name, parts in problem.budgets(found.best.plan, found.best.effort).items():
        gain = sum(next(gains) for _ in parts)
        if name in amounts:
            yield {"limit": name, "is_capacity": False, "gain": gain / float(np.asarray(amounts[name]))}


def doses_by_day(problem: ControlProblem, plan: Plan) -> dict[str, Float[np.ndarray, " days"]]:
    """By stratum. Those given all at once stand on day 0."""
    strata, days = problem.epidemic.job.setup.model.strata, problem.controls.days
    if plan.doses is None and plan.doses_first is None:
        return {}
    doses = np.multiply.outer(np.arange(days) == 0, np.asarray(plan.doses_first)) if plan.doses is None else plan.doses
    return dict(zip(strata.names if strata else [""], np.reshape(doses, (days, -1)).T, strict=True))


def plan_table(problem: ControlProblem, plan: Plan, found: PlanTrajectories, calendar: Calendar | None) -> pd.DataFrame:
    """`reduction` is by all of the plan's measures, as a mean over the day and over any draws."""
    day = np.arange(problem.controls.days)
    columns: dict[str, object] = {"day": day, "reduction": np.round(np.mean(found.reduction[found.ok], 0), 10) + 0.0}
    columns |= {f"doses[{name}]" if name else "doses": x for name, x in doses_by_day(problem, plan).items()}
    columns |= {f"control[{name}]" if name in (*columns, "date") else name: float(x) for name, x in plan.named.items()}
    if calendar and calendar.dated:
        columns["date"] = [calendar.date_of(problem.epidemic.first_day + own) for own in day]
    return pd.DataFrame(columns)


def curves_table(problem: ControlProblem, compared: Mapping[str, PlanTrajectories]) -> pd.DataFrame:
    quantities = ["active", *(f"{name}_demand" for name, _ in problem.epidemic.job.demands)]
    tables = []
    for plan, found in compared.items():
        curves = dict(zip(quantities, found.watched[found.ok].swapaxes(0, 1), strict=True))
        for quantity, values in (curves | {"reduction": found.reduction[found.ok]}).items():
            levels = dict(zip(INTERVAL_LEVELS, np.quantile(values, list(INTERVAL_LEVELS.values()), 0), strict=True))
            tables.append(
                pd.DataFrame({"day": np.arange(values.shape[1]), "plan": plan, "quantity": quantity, **levels})
            )
    return pd.concat(tables, ignore_index=True)

"""What follows a plan's last day: whether it prevented anything, or only put it off."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.control.controls import Plan
from seirjax.control.evaluation import PlanEvaluator
from seirjax.control.trajectories import EpidemicDraws
from seirjax.findings import Code, Finding, warning
from seirjax.wording import number

_LEAST_DAYS_AFTER, _SPANS_AFTER = 730, 3  # regrowth from almost nothing can take longer than the plan did
_LOST_SHARE = 0.2  # of a gain: to lose more after the last day changes the answer
_HIGHER = 1.02  # a later peak counts if it is that much above


class _Rebound(NamedTuple):
    """Medians over the draws."""

    within: float  # the total, by the last day
    in_the_end: float
    peaks: Float[np.ndarray, " curves"]
    later_peaks: Float[np.ndarray, " curves"]


def _outlook(evaluator: PlanEvaluator, plan: Plan, total: str) -> _Rebound:
    days, spans = evaluator.problem.controls.days, [evaluator.trajectories(plan)]
    for span in range(max(_SPANS_AFTER, math.ceil(_LEAST_DAYS_AFTER / days))):
        members = EpidemicDraws(evaluator.members.values, spans[-1].last_state, np.ones_like(evaluator.members.resumed))
        spans.append(replace(evaluator, members=members).trajectories(plan, (span + 1.0) * days))
    totals = np.array([span.totals[total] for span in spans])
    in_the_end = totals[-1] if total == "deaths" else totals.sum(0)
    later = np.max([span.peaks for span in spans[1:]], 0)
    return _Rebound(np.median(totals[0]), np.median(in_the_end), np.median(spans[0].peaks, 0), np.median(later, 0))


def postponement(evaluator: PlanEvaluator, plan: Plan, nothing: Plan) -> Iterator[Finding]:
    problem, signs = evaluator.problem, []
    if not (plan.reduction.any() or plan.doses_in_all or plan.named):
        return
    total = "deaths" if problem.aim == "deaths" else "infections"
    ours = _outlook(evaluator, plan, total)
    if problem.aim == "peak" and ours.later_peaks[0] > _HIGHER * ours.peaks[0]:
        signs.append(f"active cases peak at {number(ours.later_peaks[0])}, not {number(ours.peaks[0])}")
    if problem.aim in ("final_size", "deaths", "cost"):
        free = _outlook(evaluator, nothing, total)
        gain, lasting = free.within - ours.within, free.in_the_end - ours.in_the_end
        if gain - lasting > _LOST_SHARE * gain > 0 and ours.in_the_end > _HIGHER * ours.within:
            signs.append(
                f"of the {number(gain)} {total} that it averts by then, only {number(max(lasting, 0))} stay averted"
            )
    demands = zip(problem.epidemic.job.demands, problem.limits, ours.peaks[1:], ours.later_peaks[1:], strict=True)
    for (name, _), limit, peak, later in demands:
        if later > _HIGHER * max(float(limit), peak):
            signs.append(f"{name} reaches {number(later)}, against a capacity of {number(float(limit))}")
    if signs:
        yield warning(
            Code.EPIDEMIC_POSTPONED,
            f"This plan postpones the epidemic until after its last day, day {problem.controls.days}. If the "
            f"interventions end then, {'; and '.join(signs)}. That helps only if something else arrives, such as a "
            "vaccine. For a plan that lasts, give more --days, extending well beyond the --window for interventions.",
        )

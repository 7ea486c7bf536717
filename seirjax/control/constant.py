"""The best plan that never changes: one level of reduction, and doses by the size of each stratum."""

import numpy as np
from jaxtyping import Float

from seirjax.control import supplies
from seirjax.control.controls import Plan
from seirjax.control.evaluation import PlanEvaluation, PlanEvaluator

_FIRST_POINTS, _HALVINGS = 9, 8  # levels tried evenly, then about the best: to 1 in 2,000 of the range


def best_constant(
    evaluator: PlanEvaluator, best: Plan, shares: Float[np.ndarray, "*strata"], *, has_measures: bool
) -> PlanEvaluation | None:
    """With the best plan's window and named controls, in place of their measures. None if it cannot differ."""
    problem, controls = evaluator.problem, evaluator.problem.controls
    if controls.edges is None and controls.most_doses is None and not has_measures:
        return None
    plan = supplies.by_size(problem, best._replace(acting=np.zeros(())), shares)
    if controls.edges is None and not has_measures:
        return evaluator(plan)
    fullest = np.ones(controls.days) if controls.edges is None else _fullest(evaluator, best)
    top = 1.0 if problem.effort is None else min(1.0, float(problem.effort) / fullest.sum())
    tried: dict[float, PlanEvaluation] = {}

    def rank(level: float) -> tuple[float, float, float]:
        if level not in tried:
            tried[level] = evaluator(plan._replace(reduction=top * level * fullest))
        return tried[level].rank

    level, gap = min(np.linspace(0, 1, _FIRST_POINTS).tolist(), key=rank), 1 / (_FIRST_POINTS - 1)
    for _ in range(_HALVINGS):
        gap /= 2
        level = min((near for near in (level, level - gap, level + gap) if 0 <= near <= 1), key=rank)
    return tried[level]


def _fullest(evaluator: PlanEvaluator, best: Plan) -> Float[np.ndarray, " days"]:
    controls = evaluator.problem.controls
    setting = controls.setting(1.0)
    if controls.leeway is not None:
        first = np.argmax(best.reduction > 0) - np.asarray(controls.edges)[0]
        setting["start"] = np.clip(first / max(float(controls.leeway), 1e-9), 0, 1)
    return np.asarray(controls.plan(setting).reduction)

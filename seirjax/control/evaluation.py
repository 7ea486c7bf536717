"""How a plan really does, by a finer measure than the search's own."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from seirjax.control import trajectories
from seirjax.control.controls import Plan
from seirjax.control.objective import ControlProblem, overflow
from seirjax.control.trajectories import EpidemicDraws, PlanTrajectories
from seirjax.solve.method import Method

_Z_ONE_SIDED = 1.645  # for 95%
_NO_LOAD = 0.01  # of a capacity: any less is as good, and zero has no logarithm
_SAME = 1e-9  # a limit that is passed by less is met


class PlanEvaluation(NamedTuple):
    plan: Plan
    aim: float
    effort: float
    over: Float[np.ndarray, " capacities"]  # the logarithm of each peak of demand over its limit
    overflow: float  # of all the days over capacity
    overspent: Float[np.ndarray, " budgets"]
    strain: Float[np.ndarray, " draws"]  # orders the draws: by their fullest capacity, or else by the aim

    @property
    def excess(self) -> Float[np.ndarray, " limits"]:
        return np.concatenate([self.over, self.overspent])

    @property
    def fits(self) -> bool:
        return bool(np.all(self.excess <= _SAME)) and math.isfinite(self.aim)

    @property
    def rank(self) -> tuple[float, float, float]:
        """The lower the better: a plan must be affordable, then keep the capacities, and then serve the aim."""
        spent, over = (float(np.max(np.where(x <= _SAME, 0, x), initial=0)) for x in (self.overspent, self.over))
        order = (spent, over + self.overflow if over else 0.0, self.aim)
        return order if math.isfinite(sum(order)) else (math.inf,) * 3


def share_to_keep(probability: float, draws: int) -> float:
    """Of so many draws, for 95% confidence that the probability itself is reached."""
    return min(1.0, probability + _Z_ONE_SIDED * math.sqrt(probability * (1 - probability) / draws))


def aim_of(found: PlanTrajectories, total: str) -> Float[np.ndarray, " draws"]:
    return np.asarray(found.peaks[:, 0] if total == "peak" else found.totals[total])


@dataclass(frozen=True)
class PlanEvaluator:
    problem: ControlProblem
    members: EpidemicDraws
    method: Method
    probability: float

    def trajectories(self, plan: Plan, from_day: float = 0.0) -> PlanTrajectories:
        return jax.device_get(
            trajectories.trajectories(self.problem.epidemic, plan, self.members, self.method, np.array(from_day))
        )

    def __call__(self, plan: Plan) -> PlanEvaluation:
        """A draw that cannot be solved counts as passing every capacity."""
        found, problem = self.trajectories(plan), self.problem
        ok, aims = np.asarray(found.ok), aim_of(found, problem.total)
        aim, effort = (float(np.mean(x[ok])) if ok.any() else math.inf for x in (aims, found.totals["effort"]))
        loads = np.where(ok[:, None], found.peaks[:, 1:], np.inf) / np.array(problem.limits)
        highest = np.quantile(loads, share_to_keep(self.probability, len(loads)), 0, method="higher")
        over, strain = np.log(np.maximum(highest, _NO_LOAD)), loads.max(1) if problem.limits else aims
        spilt = float(overflow(found.watched[ok, 1:] / np.array(problem.limits)[:, None])) if ok.any() else math.inf
        return PlanEvaluation(plan, aim, effort, over, spilt, np.asarray(problem.overspent(plan, effort)), strain)

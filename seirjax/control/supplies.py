"""Doses that use up their supplies exactly."""

import numpy as np
from jaxtyping import Float

from seirjax.control.controls import Plan
from seirjax.control.objective import ControlProblem

_NEARLY_ALL = 0.998  # of a supply: the search stops a little inside each limit
_PER_DOSE = 1000  # parts that a dose is rounded down to, which keeps plan.csv short


def by_size(problem: ControlProblem, plan: Plan, shares: Float[np.ndarray, "*strata"]) -> Plan:
    """As soon as they come, to each stratum by its share of the population."""
    controls, supply = problem.controls, np.inf if problem.supply is None else float(problem.supply)
    if problem.daily_supply is not None:
        a_day, day = float(problem.daily_supply), np.arange(controls.days)
        return plan._replace(doses=np.multiply.outer(np.clip(supply - a_day * day, 0, a_day), shares))
    if controls.most_doses is not None:
        return plan._replace(doses_first=np.asarray(np.minimum(supply * shares, controls.most_doses)))
    return plan


def used_up(problem: ControlProblem, plan: Plan) -> Plan:
    """A plan that gives nearly all of a supply gives all of it."""
    in_all = 1.0 if problem.supply is None else float(plan.doses_in_all / problem.supply)
    if plan.doses_first is not None and in_all > _NEARLY_ALL:
        return plan._replace(doses_first=_rounded(np.asarray(plan.doses_first) / in_all))
    if plan.doses is None or problem.daily_supply is None:
        return plan
    by_day = np.reshape(plan.doses, (len(plan.doses), -1))
    used = by_day.sum(1) / float(problem.daily_supply)
    is_full = used > _NEARLY_ALL
    by_day = by_day / np.where(is_full, used, 1)[:, None]
    if problem.supply is not None and in_all > _NEARLY_ALL:
        left, others = float(problem.supply) - by_day[is_full].sum(), by_day[~is_full].sum()
        if left < 0:
            by_day *= float(problem.supply) / by_day.sum()
        elif others:
            by_day[~is_full] *= min(left / others, 1 / used[~is_full].max())
    return plan._replace(doses=_rounded(by_day).reshape(plan.doses.shape))


def _rounded(doses: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    return np.asarray(np.floor(np.round(doses * _PER_DOSE, 4)) / _PER_DOSE)

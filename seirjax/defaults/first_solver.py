"""The solver that a fit starts with. The adaptive check at the optimum has the last word."""

from collections.abc import Mapping

import numpy as np

from seirjax.defaults.priors import rough_period
from seirjax.models.model import Model
from seirjax.models.values import Value
from seirjax.posterior.solver_check import ADAPTIVE_RTOL, FEWEST_SUBSTEPS, MOST_SUBSTEPS, stiff_method
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.options import FIXED_STEP, ROSENBROCK, STIFF

_YEARS_OF_DAYS = 1000  # then steps outweigh all else that a fit costs, so one a day is tried where it is stable
_STEPS_A_STAY = 1.5  # RK4 steps in the briefest mean stay, for an error of about 1e-4 at worst
_FASTEST_FOR_RK4 = 32  # a day: such a rate takes MOST_SUBSTEPS
_SLOW_PERIOD_DAYS = 10.0  # stands in where the model has no period that is known by name


def first_method(solver: str, model: Model, typical: Mapping[str, Value], days: int) -> Method:
    """A step short enough for the briefest period, for a fit of so many days."""
    periods = {rate: rough_period(typical, rate) for rate in ("sigma", "gamma")}
    stages = max((len(members) for _, members in model.groups), default=1)
    rate = stages / min(days for days in (*periods.values(), _SLOW_PERIOD_DAYS) if days)
    if solver not in ("auto", *STIFF) and rate > method.STIFF_RATE:
        fastest = "sigma" if periods["sigma"] < periods["gamma"] else "gamma"
        rates = np.array([rate * (fastest in flow.rate) for flow in model.flows])
        method.check_pace(solver, model, rates, 1 / MOST_SUBSTEPS)
    if solver == ROSENBROCK or (solver == "auto" and rate >= _FASTEST_FOR_RK4):
        return stiff_method()
    if solver not in ("auto", *FIXED_STEP):
        return Method(solver, rtol=ADAPTIVE_RTOL)
    if solver == "euler":
        return Method("euler", MOST_SUBSTEPS)
    if days >= _YEARS_OF_DAYS and rate <= 1:
        return Method("rk4")
    power_of_two = 2 ** np.ceil(np.log2(_STEPS_A_STAY * rate))  # so that few programs are ever compiled
    return Method("rk4", int(np.clip(power_of_two, FEWEST_SUBSTEPS, MOST_SUBSTEPS)))

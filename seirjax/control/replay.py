"""A plan as a study that `simulate` runs, from the plan's day 0."""

from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jaxtyping import Float

from seirjax import expressions
from seirjax.arrays import AnyArray
from seirjax.control.controls import Plan
from seirjax.control.trajectories import ControlledEpidemic, with_choices
from seirjax.kernels.job import Member
from seirjax.machine.programs import replaced
from seirjax.machine.storage import FORMAT, Json
from seirjax.models.portable import setup_to_plain
from seirjax.models.setup import INITIAL, Setup
from seirjax.models.values import Derived, Value
from seirjax.transmission import Covariate, Form, Product, Repeating, Steps, Walk, as_form

_TIMES = ("days", "start", "end", "peak_day")  # the fields of forms that are days
_SAME = 1e-9  # levels that differ by rounding are one step


def _steps(daily: Float[AnyArray, " days *strata"], afterwards: float) -> Steps:
    values = np.round(np.concatenate([daily, np.full((1, *daily.shape[1:]), afterwards)]), 12)
    changes = 1 + np.flatnonzero((np.abs(np.diff(values, axis=0)) > _SAME).reshape(len(daily), -1).any(1))
    return Steps(changes, values[[0, *changes]])


def _earlier(form: Form, by: float) -> Form:
    """With the clock set back. Its names must have their numbers."""
    if isinstance(form, Product):
        return Product(tuple(_earlier(factor, by) for factor in form.factors))
    if isinstance(form, Repeating):
        return Repeating(_earlier(form.form, by), form.period, np.asarray(form.start) - by)
    if isinstance(form, Walk):  # a study has no walk, but the last knots of one are a covariate
        knots = np.asarray(form.start) + np.asarray(form.spacing) * np.arange(len(form.log_values))
        knots[-1] = knots[-1] if form.end is None else form.end
        return Covariate(knots[-2:] - by, np.array(form.log_values, float)[-2:], 1.0)
    times = {name: getattr(form, name, None) for name in _TIMES}
    return replaced(form, **{name: np.asarray(day, float) - by for name, day in times.items() if day is not None})


def _without_orphans(setup: Setup, before: Setup) -> Setup:
    """Less the values that only something now gone had a use for."""
    unused = {"start_day", *before.references} - setup.uses
    return replace(setup, values={name: value for name, value in setup.values.items() if name not in unused})


def _from_day(setup: Setup, day: float) -> Setup:
    def shifted(text: str) -> str:
        return expressions.substitute(text, "t", f"(t + {day:g})")

    def set_back(value: Value) -> Value:
        if isinstance(value, Derived):
            return replace(value, text=shifted(value.text))
        return _earlier(setup.bound(value), day) if isinstance(value, Form) else value

    factors, triggers = setup.bound((setup.factors, setup.triggers))
    later = replace(
        setup,
        model=replace(setup.model, flows=tuple(replace(flow, rate=shifted(flow.rate)) for flow in setup.model.flows)),
        values={name: set_back(value) for name, value in setup.values.items()},
        factors=tuple(_earlier(factor, day) for factor in factors),
        triggers=triggers,
    )
    return _without_orphans(later, setup)


def _starting_with(setup: Setup, state: dict[str, Float[np.ndarray, "*strata"]]) -> Setup:
    model = setup.model
    kept = {
        name: x for name, x in setup.values.items() if not name.startswith("initial_") and name != "immune_fraction"
    }
    people: dict[str, Value] = {f"initial_{name}": np.maximum(count, 0) for name, count in state.items()}
    # Births may have outgrown the first population.
    counted = np.sum([count for name, count in state.items() if name not in model.roles.outside])
    everyone = np.maximum(setup.resolved()["population"], 0 if model.closed else counted)
    return _without_orphans(replace(setup, values=kept | people | {"population": everyone}, start_at=INITIAL), setup)


def _standing_alone(setup: Setup, t: float) -> Setup:
    """A scenario, with the beta that its study gave it."""
    if setup.baseline is None:
        return setup
    beta, level = (
        np.asarray(setup.bare().system(t).parameters["beta"]),
        setup.values.get("r0", setup.values.get("beta")),
    )
    return replace(setup, baseline=None).changed({"beta": level * float(beta) if isinstance(level, Form) else beta})


def study_of(
    epidemic: ControlledEpidemic,
    plan: Plan,
    values: Member,
    first_state: dict[str, Float[np.ndarray, "*strata"]] | None,
) -> dict[str, Json]:
    """For the draw with those `values`. Its `first_state` is needed if the plan or a fit's past has changed that."""
    job = epidemic.job
    setup, correction = jax.device_get(with_choices(job, values, plan, job.start))
    setup = _standing_alone(setup, job.start)
    setup = _from_day(setup, epidemic.first_day) if epidemic.first_day else setup
    setup = setup if first_state is None else _starting_with(setup, first_state)
    if plan.doses is not None:
        setup = setup.changed({"doses": _steps(np.asarray(epidemic.efficacy) * np.asarray(plan.doses), 0.0)})
    factors = [as_form(float(correction))] if correction is not None and abs(correction - 1) > _SAME else []
    factors += [_steps(1 - plan.reduction, 1.0)] if np.any(plan.reduction) else []
    plain = setup_to_plain(replace(setup, factors=(*setup.factors, *factors)))
    return {
        "format": FORMAT,
        "days": epidemic.days,
        "population": cast(dict[str, Json], plain["parameters"]).pop("population"),
        **({"deaths": job.deaths} if job.deaths else {}),
        **plain,
        "capacities": {name: {"demand": demand, "limit": float(job.limits[name])} for name, demand in job.demands},
    }

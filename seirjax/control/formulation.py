"""From a user's epidemic and options to the problem that is searched, with all that is assumed said aloud."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.binding import names_in
from seirjax.control import uncertainty
from seirjax.control.controlled_system import REDUCTION
from seirjax.control.controls import Controls, Plan
from seirjax.control.objective import ControlProblem
from seirjax.control.options import AIMS, OptimiseOptions
from seirjax.control.trajectories import VACCINATED, ControlledEpidemic, EpidemicDraws, states_on_first_day
from seirjax.control.uncertainty import ParameterDraws
from seirjax.ensembles import from_fit, jobs
from seirjax.errors import InputError, SolveError, listing, suggestion
from seirjax.findings import Code, Finding, note
from seirjax.kernels.job import EnsembleJob, InitialCondition, Member
from seirjax.machine.programs import Program
from seirjax.models import parameters, with_vaccination
from seirjax.models.model import Model
from seirjax.models.setup import Setup
from seirjax.models.values import Value
from seirjax.native.kernel import Columns
from seirjax.solve import method, outcomes
from seirjax.solve.method import Method
from seirjax.solve.options import EXPLICIT, FIXED_STEP, ROSENBROCK, STIFF, RunOptions

_LONGEST_LOAD = 0.6  # a rate times the step: RK4 then errs by under 1e-3, which the adaptive check makes up for
_STABLE_LOAD = 2.5  # just inside RK4's limit
_MOST_STEPS = 16  # a day; beyond it the Rosenbrock step is cheaper
_PACE_SAMPLES = 64  # days on which the rates are looked at
_MOST_DAYS = 3660  # ten years: each is a number to find, and the gradient stores every step
_SURVEYED, _USUAL_SHARE = 256, 0.9  # draws whose rates are looked at, and the share that the step is to suit


class Formulation(NamedTuple):
    problem: ControlProblem
    draws: ParameterDraws
    nothing: Plan
    adaptive: Method
    findings: list[Finding]


def formulate(
    base: Setup,
    fitted: from_fit.FitDraws | None,
    disease: str | None,
    run: RunOptions,
    options: OptimiseOptions,
    solver: str,
    seed: int,
) -> Formulation:
    if run.days > _MOST_DAYS:
        raise InputError(f"A plan may cover {_MOST_DAYS:,} days at most, not {run.days:,}. Give fewer --days.")
    vary = jobs.distributions_of(options.vary)
    seen, fresh = uncertainty.drawn(
        jobs.rows_given(vary, {}, fitted, base), fitted.final_rts if fitted else None, vary, seed
    )
    base, findings = _with_controls(base, options, set(seen))
    job = jobs.job_of(base, seen, fitted, disease, run)
    findings += jobs.reviewed(job, seen, gives_doses=options.gives_doses)
    aim, cost = _aim(job, options)
    _check(job, options, aim)
    first_day = fitted.last_day if fitted else 0.0
    epidemic = ControlledEpidemic(job, first_day, run.days, np.array(options.efficacy), cost)
    paces, susceptible = jax.device_get(_survey(job, first_day, _trial_values(job, seen, options)))
    fixed, adaptive = _methods(job.setup.model, np.asarray(paces), solver)
    controls = Controls.of(options, run.days, np.asarray(susceptible[0]))
    effort, supply, daily_supply = (
        None if amount is None else np.array(amount)
        for amount in (options.effort, options.supply, options.daily_supply)
    )
    nothing = controls.nothing(job.setup.values)

    def members(columns: Columns) -> EpidemicDraws:
        found = uncertainty.members_of(job.setup.model, columns)
        if not fitted:
            return found
        state, ok = jax.device_get(states_on_first_day(epidemic, nothing, found, adaptive))
        if not np.all(ok):
            raise SolveError("Some of the fit's draws cannot be solved. Check that it converged.")
        return EpidemicDraws(found.values, state, ~found.resumed)

    findings += _about_a_fit(fitted)
    problem = ControlProblem(epidemic, controls, aim, effort, supply, daily_supply, fixed)
    return Formulation(problem, ParameterDraws(members(seen), members(fresh)), nothing, adaptive, findings)


def _with_controls(setup: Setup, options: OptimiseOptions, uncertain: set[str]) -> tuple[Setup, list[Finding]]:
    """With somewhere for doses to go, and a value of each named control for when nothing is done."""
    model, findings, of_measures = setup.model, [], names_in((setup.factors, setup.triggers))
    has_flow, has_place = "doses" in model.parameters, VACCINATED in model.compartments
    if options.gives_doses and not has_flow:
        model = with_vaccination(model)
    elif options.supply and not options.daily_supply and not has_place:
        model = replace(model, compartments=(*model.compartments, VACCINATED))
    values: dict[str, Value] = {"doses": np.array(0.0)} if options.gives_doses and "doses" not in uncertain else {}
    for name, (low, high) in options.controls.items():
        partner = parameters.partner(name)
        if {name, partner} & uncertain:
            raise InputError(f"{name} is a control, and is also fitted or varied. Choose one.")
        if partner in setup.values:
            raise InputError(f"{name} is a control, but {partner} is given, which fixes it. Use one name for both.")
        if name in setup.values and setup.resolved_on_host(name, np.zeros(2)).ndim:
            raise InputError(f"A control is one number, and {name} is not. Multiply it by a name, and control that.")
        for bound in (low, high):
            parameters.check_value(model, name, np.array(bound))
        if name not in setup.values:
            # A trigger needs its `off` below its `on`, whatever else.
            is_lower = name not in of_measures or name in names_in([trigger.off for trigger in setup.triggers])
            is_lower |= name in names_in([getattr(factor, "start", None) for factor in setup.factors])
            values[name] = np.array(low if is_lower else high)
            if name not in of_measures:
                findings.append(
                    note(
                        Code.PLAN_ASSUMES,
                        f"{name} is taken to be {low:g} if nothing is done. Give --set to change that.",
                    )
                )
    return replace(setup, model=model, values=values | setup.values), findings


def _aim(job: EnsembleJob, options: OptimiseOptions) -> tuple[str, str | None]:
    """With the expression, if it is a cost."""
    has_effort = options.most_reduction or names_in((job.setup.factors, job.setup.triggers)) & options.controls.keys()
    text = options.minimise or ("effort" if job.demands and has_effort else "final_size")
    if (word := str(text).strip().lower().replace(" ", "_").replace("-", "_")) not in AIMS:
        try:
            return "cost", outcomes.checked_expression(job.setup.model, "the cost", text, REDUCTION)
        except InputError as error:
            aims = f"minimise takes {listing(AIMS)} or a cost.{suggestion(word, AIMS)}"
            raise InputError(f"{aims} As a cost: {error}") from None
    if (word == "effort" or options.effort) and not has_effort:
        raise InputError(
            "No control cuts transmission, so there is no effort. Give max_reduction, or leave effort out."
        )
    return word, None


def _check(job: EnsembleJob, options: OptimiseOptions, aim: str) -> None:
    if not (options.most_reduction or options.controls or options.gives_doses):
        raise InputError("There is nothing to choose. Give max_reduction above 0, a supply of doses, or controls.")
    if options.most_reduction and not job.setup.model.scales_with_beta:
        raise InputError("A reduction multiplies beta, and this model's infections do not. Use controls instead.")
    if aim == "deaths" and not job.deaths:
        raise InputError('The model counts no deaths. Add +deaths to it, or give deaths = "0.01 * R" in a study.')
    if aim == "effort" and not job.demands:
        raise InputError(
            "With no capacity to stay within, the least effort is to do nothing. Give a capacity, as in --capacity "
            "I=500."
        )
    if empty := [name for name, limit in job.limits.items() if not limit]:
        raise InputError(f"The capacity '{empty[0]}' is 0, which the equations never reach. Give a limit above zero.")


def _trial_values(job: EnsembleJob, seen: Columns, options: OptimiseOptions) -> Columns:
    """Some of the draws. The first has the named controls as if nothing is done, and the others at either bound."""
    columns = {name: np.resize(column, _SURVEYED) for name, column in seen.items()}
    for position, (name, (low, high)) in enumerate(options.controls.items()):
        columns[name] = np.where(np.arange(_SURVEYED) >> position % 8 & 1, high, low)
        columns[name][0] = job.setup.resolved_on_host(name, low)
    return columns


@Program
def _survey(
    job: EnsembleJob, first_day: float, columns: Columns
) -> tuple[Float[Array, "draws flows"], Float[Array, " draws *strata"]]:
    """Each flow's pace over the plan's days, and those who could be vaccinated at the start."""

    def one(values: Member) -> tuple[Float[Array, " flows"], Float[Array, "*strata"]]:
        system, state, _ = InitialCondition.of(job, values)
        times = first_day + jnp.linspace(0, job.days, _PACE_SAMPLES)
        waiting = [state[name] for name in system.model.dosed or [system.model.susceptible]]
        return method.paces(system, times), sum(waiting[1:], waiting[0])

    return jax.vmap(one, axis_size=_SURVEYED if columns else 1)(cast(Member, columns))


def _methods(model: Model, paces: Float[np.ndarray, "draws flows"], solver: str) -> tuple[Method, Method]:
    """The fixed step that is differentiated, and the adaptive solver that checks it."""
    if solver in FIXED_STEP:
        raise InputError(f"A plan is checked by an adaptive solver, and {solver} is not one. Use --solver auto.")
    method.check_pace(solver, model, paces.max(0), 0.0)
    # Accurate for most draws, and stable for all.
    needed = np.ceil(np.maximum(np.quantile(paces, _USUAL_SHARE, 0) / _LONGEST_LOAD, paces.max(0) / _STABLE_LOAD))
    infects = np.array([flow.infection is not False for flow in model.flows])
    spreading, moving = (int(np.max(needed[flows], initial=1)) for flows in (infects, ~infects))
    named = solver if solver in (*EXPLICIT, *STIFF) else None
    if moving <= _MOST_STEPS:
        return Method("rk4", max(moving, min(spreading, _MOST_STEPS))), Method(named or "tsit5")
    return Method(ROSENBROCK, min(_MOST_STEPS, 1 + spreading), control="none"), Method(named or ROSENBROCK)


def _about_a_fit(fitted: from_fit.FitDraws | None) -> Iterator[Finding]:
    if fitted:
        yield from fitted.findings
        when = fitted.calendar.date_of(fitted.last_day) if fitted.calendar.dated else f"day {fitted.last_day:.0f}"
        yield note(
            Code.PLAN_ASSUMES,
            f"Day 0 is {when}, where the data end. Transmission is taken to stay as it was then, with whatever "
            "interventions were in force, and the plan's reductions come on top of those.",
        )

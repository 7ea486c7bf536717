"""Running one epidemic, with an estimate of the solver's error."""

import dataclasses
from collections.abc import Iterator, Mapping
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import Numbers, Scalar
from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, note, texts, warning
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice, SeedOptions
from seirjax.machine.programs import Program, replaced
from seirjax.models import reproduction
from seirjax.models.curve_gaps import CoveredDays
from seirjax.models.model import Model
from seirjax.models.readiness import ready_to_run
from seirjax.models.review import Review, review
from seirjax.models.setup import EQUILIBRIUM, Setup, Transmission, describe
from seirjax.models.values import Given
from seirjax.solve import method, outcomes
from seirjax.solve.method import Method
from seirjax.solve.options import (
    FIXED_STEP,
    LEAP_TOLERANCE,
    STIFF,
    STOCHASTIC,
    EpidemicOptions,
    ProcessOptions,
    RunOptions,
    SimulationOptions,
)
from seirjax.solve.outcomes import Capacity, GivenCapacity, is_unfinished
from seirjax.solve.simulation import Simulation
from seirjax.solve.solved import Results, SolvedSimulation, solve
from seirjax.solve.stochastic import checks, single_run
from seirjax.solve.switching import NEVER

_TRUSTED = 1e-3  # a relative error that no printed figure would show
_DAYS_FOR_WHOLE_ERROR = 50  # so that the day of the peak is trusted to a twentieth of a day
_MOST_CELLS = 2_000_000  # their states must fit in memory
_FEW_PEOPLE = 1e-3  # a compartment that never holds more has no relative error worth the name


def simulate(
    model: str | Model = "seir",
    parameters: Mapping[str, Given] | None = None,
    *,
    population: Given = None,
    initial: Mapping[str, Given] | None = None,
    derived: Mapping[str, str] | None = None,
    start_at: str | None = None,
    days: int = 180,
    transmission: Transmission = None,
    disease: str | None = None,
    capacities: Mapping[str, GivenCapacity] | None = None,
    deaths: str | None = None,
    solver: str = "auto",
    step: float | None = None,
    rtol: float = 1e-8,
    compare_solvers: bool = False,
    process: str = "ode",
    seed: int | None = None,
    max_hours: float = 1.0,
    device: DeviceChoice = None,
    **values: Given,
) -> Simulation:
    """Run one epidemic, and estimate the solver's error by a tighter solve. It works under jit, grad and vmap.

    Args:
        model: A name such as "seir+births", or a `Model`.
        parameters, **values: Values by name, in a dict or as keywords: numbers, lists for strata, expressions or forms.
        population: The number of people.
        initial: People in compartments on day 0. S is the remainder, and one case is assumed if none is given.
        derived: Expressions of the parameters, by name, such as {"gamma": "1 / D"}. They are reported too.
        start_at: "equilibrium" starts at the endemic equilibrium, in place of a first case.
        days: How many days to run.
        transmission: A factor on beta, or a list of factors and triggers.
        disease: A preset, whose median periods are used for any that are not given.
        capacities: For each name a limit on that compartment, or (demand, limit) with a demand such as "0.01 * I".
        deaths: An expression such as "0.04 * R", for a model with no dead compartment.
        solver: `auto` is Tsit5, or Kvaerno5 where the rates are stiff.
        step: In days, for `euler` and `rk4`. It must divide a day.
        rtol: The tolerance of an adaptive solver.
        compare_solvers: Also solve by a solver of the other kind, and give a `verdict`.
        process: "stochastic" gives one random trajectory of whole people, and does not work under jit, grad or vmap.
        seed: The seed of that trajectory, by default 0. The trajectory is the first member of an ensemble with the same
            seed.
        max_hours: A stochastic run that may take longer is refused.
        device: "cpu" or "gpu". By default the CPU, which is faster for one epidemic.

    Returns:
        The daily values and the outcomes.

    Raises:
        InputError: If a value is missing, unknown or impossible.
        SolveError: If the solver cannot reach the last day. Under a JAX transformation `ok` is False instead.

    >>> run = simulate("seir", r0=3.5, sigma=0.2, gamma=0.5, population=10_000, days=100)
    >>> round(float(run.peak), 2), round(float(run.peak_day), 2)
    (995.66, 36.83)
    """
    arguments = dict(locals())
    setup = describe(model, {**(parameters or {}), **values}, population, initial, transmission, derived, start_at)
    if seed is not None and "seed" in {*setup.model.parameters, *setup.references} - setup.values.keys():
        setup, seed = setup.changed(describe(model, {"seed": seed}).values), None  # the model's own name comes first
    setup, how = ready_to_run(setup, disease), ProcessOptions.taken_from(arguments)
    solver, days = EpidemicOptions.taken_from(arguments).solver, RunOptions.taken_from(arguments).days
    rtol = SimulationOptions.taken_from(arguments).rtol
    reproduction.check_affordable(setup.model, 2 * days)
    limits = outcomes.capacities_from(setup.model, capacities)
    demands = {name: capacity.demand for name, capacity in limits.items()}
    deaths = outcomes.deaths_expression(setup.model, deaths)
    reviewed = Review([], {}) if runtime.is_traced(setup) else review(setup, CoveredDays(0, days))
    if how.stochastic:
        checks.refuse_solvers(solver=solver != "auto", step=step is not None, compare_solvers=compare_solvers)
        with runtime.computing(device):
            found, findings = single_run.run(setup, days, demands, deaths, SeedOptions(seed or 0).seed, how.max_hours)
        _refuse_chatter(setup, found)
        return _with_findings(_simulation(found, LEAP_TOLERANCE, setup.model, STOCHASTIC, limits), reviewed, findings)
    with runtime.computing_on(setup, device):
        rates = _known_paces(setup, days)
        chosen, cells_a_day = _plan(setup.model, rates, solver, step, rtol, days)

        longest = method.longest_step(setup) * cells_a_day

        def run(setup: Setup, chosen: Method) -> SolvedSimulation:
            solved = solve(
                setup,
                replaced(chosen, longest=np.asarray(min(chosen.longest, longest))),
                days,
                cells_a_day,
                demands,
                deaths,
            )
            return solved if runtime.is_traced(solved) else runtime.on_host(solved)

        found = run(setup, chosen)
        traced = runtime.is_traced(found)
        if not traced and not found.ok and solver == "auto" and chosen.name not in STIFF:
            _refuse_chatter(setup, found)
            chosen = Method("kvaerno5", rtol=rtol)
            found = run(setup, chosen)
        reference = method.reference(max(rates), chosen.name, method.tighter(rtol), longest / 2)
        exact = run(runtime.without_gradient(setup), reference)
        error = _difference(found.results, exact.results, jnp if traced else np)
        result = _simulation(found, error, setup.model, chosen.name, limits)
        if traced:
            return result
        _refuse_chatter(setup, found)
        if not result.ok:
            raise SolveError(f"{chosen.name} could not reach day {days}. Check the rates, or try --solver kvaerno5.")
        findings = [*_warnings(result), *_unfinished(result, setup), *checks.unused_dispersion(setup.values)]
        verdict = None
        if compare_solvers:
            other = "tsit5" if chosen.name in STIFF else "kvaerno5"
            findings.append(_compared(result, other, run(setup, Method(other, rtol=rtol))))
            verdict = findings[-1].text
    return _with_findings(result, reviewed, findings, verdict)


def _with_findings(result: Simulation, reviewed: Review, own: list[Finding], verdict: str | None = None) -> Simulation:
    findings = (*reviewed.findings, *own)
    warnings = tuple(texts(findings, "warning"))
    return dataclasses.replace(result, findings=findings, warnings=warnings, verdict=verdict, derived=reviewed.numbers)


def _simulation(
    found: SolvedSimulation, error: Scalar, model: Model, solver: str, limits: dict[str, Capacity]
) -> Simulation:
    results = found.results._asdict()
    return Simulation(
        day=np.arange(len(found.results.rt)),
        _demands=results.pop("demands"),
        **results,
        population=found.population,
        error=error,
        ok=found.ok,
        _switches=found.switches,
        model=model,
        solver=solver,
        capacities=tuple(limits.items()),
    )


@Program
def _paces(setup: Setup, days: int) -> Float[Array, " flows"]:
    return method.paces(setup.system(), jnp.arange(days + 1.0))


def _known_paces(setup: Setup, days: int) -> Float[np.ndarray, " flows"]:
    """Under jit or vmap some values are unknown; an ordinary one stands in, so that the rest still count."""

    def known(leaf: object) -> object:
        if not isinstance(leaf, jax.core.Tracer):
            return leaf
        value = leaf.to_concrete_value()
        return np.full(leaf.shape, 0.5) if value is None else np.asarray(value)

    try:
        with jax.core.eval_context():
            return np.asarray(_paces(jax.tree.map(known, setup), days))
    except (jax.errors.UnexpectedTracerError, jax.errors.TracerArrayConversionError):
        # A Function closes over a tracer.
        return np.zeros(len(setup.model.flows))


def _plan(
    model: Model, rates: Float[np.ndarray, " flows"], name: str, step: float | None, rtol: float, days: int
) -> tuple[Method, int]:
    """The method, and the cells in a day: enough for cubic pieces to follow the curve to its peak."""
    spreading = max(rate for flow, rate in zip(model.flows, rates, strict=True) if flow.infection)
    # Two cells for each infection that a case causes in a day, as a power of two from 4 to 64.
    per_day = int(2 ** np.clip(np.ceil(np.log2(2 * np.nan_to_num(spreading) + 1e-9)), 2, 6))
    if step is not None:
        if name not in FIXED_STEP:
            raise InputError(f"A step is for euler and rk4; {name} chooses its own. Leave it out, or change --solver.")
        if not 1 / _MOST_CELLS * days <= step <= 1 or abs(1 / step - round(1 / step)) > 1e-6:
            raise InputError(
                f"The step must divide a day, as 1, 0.5 or 0.1 do, in at most {_MOST_CELLS:,} steps in all; not {step}."
            )
        per_day = round(1 / step)
    elif name in FIXED_STEP:
        steps_a_stay = 100 if name == "euler" else 10
        per_day = int(np.clip(np.ceil(np.nan_to_num(max(rates))), 1, 100)) * steps_a_stay
    per_day = min(per_day, _MOST_CELLS // days)
    method.check_pace(name, model, rates, 1 / per_day)
    return Method(method.reference(max(rates)).name if name == "auto" else name, rtol=rtol), per_day


def _difference(found: Results, exact: Results, xp: ModuleType) -> Scalar:
    """The largest difference in any compartment, relative to that compartment's largest size."""
    pairs: list[tuple[Numbers, Numbers]] = [(found.states[name], people) for name, people in exact.states.items()]
    pairs.append((found.peak, exact.peak))
    errors = [xp.max(xp.abs(ours - true)) / xp.maximum(xp.max(xp.abs(true)), _FEW_PEOPLE) for ours, true in pairs]
    error = xp.max(xp.stack(errors))
    return jax.lax.stop_gradient(error) if xp is jnp else error


def _refuse_chatter(setup: Setup, found: SolvedSimulation) -> None:
    for trigger, times in zip(setup.triggers, found.switches, strict=True):
        if (last := float(np.asarray(times)[-1])) < NEVER:
            raise SolveError(
                f"The trigger on {trigger.compartment} switches too often: it switched more than "
                f"{trigger.max_switches} times by day {last:.1f}. Widen the gap between on and off, or raise "
                "max_switches."
            )


def _unfinished(result: Simulation, setup: Setup) -> Iterator[Finding]:
    days = int(result.day[-1])
    if setup.start_at != EQUILIBRIUM and is_unfinished(np.asarray(result.incidence)):
        what = "peak and final size are" if result.peak_day >= days else "final size is"
        yield note(
            Code.EPIDEMIC_NOT_OVER,
            f"The epidemic is not over on day {days}, so its {what} only what has been reached by then. To follow it "
            "further, give more --days.",
        )


def _warnings(result: Simulation) -> Iterator[Finding]:
    if not result.error <= _TRUSTED:
        yield warning(
            Code.SOLVER_ERROR,
            f"{result.solver} differs from a solution at a tighter tolerance by {result.error:.2%}, so these numbers "
            "are not to be trusted beyond that. Use --solver auto, or a smaller --step.",
        )
    if negative := [name for name, people in result.states.items() if people.min() < 0]:
        yield warning(
            Code.NEGATIVE_COMPARTMENT,
            f"{negative[0]} goes below zero. Check the flows that leave it, or use a smaller step.",
        )


def _compared(result: Simulation, other: str, found: SolvedSimulation) -> Finding:
    pair = f"{result.solver} and {other}"
    if not found.ok:
        return note(
            Code.SOLVERS_NOT_COMPARED,
            f"{other} cannot solve this problem, so {pair} cannot be compared; rely on the error estimate.",
        )
    gaps = {
        name: abs(getattr(found.results, name) - getattr(result, name)) for name in ("peak", "peak_day", "final_size")
    }
    gaps["peak"] /= max(float(result.peak), 1e-9)
    gaps["final_size"] /= max(float(result.final_size), 1e-9)
    trusted = max(gaps["peak"], gaps["final_size"], gaps["peak_day"] / _DAYS_FOR_WHOLE_ERROR) <= _TRUSTED
    text = (
        f"Peak, peak day and final size {'can' if trusted else 'cannot'} be trusted: {pair} differ by "
        f"{gaps['peak']:.1e} of the peak, {gaps['peak_day']:.1e} days and {gaps['final_size']:.1e} of the final size."
    )
    return note(Code.SOLVERS_AGREE, text) if trusted else warning(Code.SOLVERS_DISAGREE, text)

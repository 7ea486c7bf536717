"""The public function."""

from collections.abc import Mapping, Sequence
from typing import cast

from seirjax.control.formulation import formulate
from seirjax.control.options import OptimiseOptions
from seirjax.control.result import PlanResult
from seirjax.control.solution import answer
from seirjax.ensembles.jobs import about_cancelling, base_of
from seirjax.errors import InputError
from seirjax.fitting.result import FitResult
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice, DeviceOptions, SeedOptions
from seirjax.models.model import Model
from seirjax.models.scenarios import Changes, scenarios_of
from seirjax.models.setup import Transmission
from seirjax.models.values import Given
from seirjax.solve.options import EpidemicOptions, RunOptions
from seirjax.solve.outcomes import GivenCapacity


def optimise(
    model: str | Model | FitResult = "seir",
    parameters: Mapping[str, Given] | None = None,
    *,
    minimise: str | None = None,
    max_reduction: float | None = None,
    effort: float | None = None,
    step_days: int = 7,
    window: Sequence[float] | None = None,
    window_days: float | None = None,
    supply: float | None = None,
    daily_supply: float | None = None,
    efficacy: float = 1.0,
    controls: Mapping[str, Sequence[float]] | None = None,
    vary: Mapping[str, str] | None = None,
    probability: float = 0.9,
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
    seed: int = 0,
    device: DeviceChoice = None,
    **values: Given,
) -> PlanResult:
    """Solve an optimal control problem: find the intervention that best meets an objective within the constraints.

    Args:
        model: A name, a `Model`, or a fit. A fit's plan starts where its data end, and holds for its draws.
        parameters, **values, derived, population, initial, start_at: As for `simulate`.
        days, transmission, disease, deaths: As for `simulate`.
        capacities: As for `simulate`. Demand must stay within them.
        minimise: "peak", "final_size", "deaths", "effort", or a cost a day such as "I + 500 * reduction^2". By default
            the effort if there are capacities, and otherwise the final size.
        max_reduction: The most by which transmission may be cut. By default 1, or none beside other controls.
        effort: The most that the daily reductions may add up to.
        step_days: The days between changes in the reduction.
        window: The first and last day of the reduction.
        window_days: The length of one period of reduction, whose start is to be found.
        supply, daily_supply: The vaccine doses to allocate among strata, in total and on each day. With no
            `daily_supply` they are all given on day 0.
        efficacy: The proportion of people whom a dose protects fully.
        controls: Parameters to choose, each with its (low, high).
        vary: Distributions by parameter, as for `ensemble`. The objective is then the mean over them.
        probability: With `vary` or a fit, the probability with which demand must stay within each capacity.
        solver: The adaptive solver that checks the plan.
        seed: The seed for the draws, and for the starting values of named controls.
        device: "cpu" or "gpu". By default the CPU.

    Returns:
        The plan, beside the best constant one and doing nothing. If no plan meets the constraints, this is the nearest
        one, and `feasible` is False.

    Raises:
        InputError: If a value is missing, unknown or impossible, or there is nothing to choose.
        SolveError: If no plan can be solved.
    """
    arguments = dict(locals())
    return planned(arguments | {"parameters": {**(parameters or {}), **values}})


def planned(arguments: Mapping[str, object], scenario: Changes | None = None) -> PlanResult:
    """From the arguments of `optimise`, and for one scenario of that epidemic if one is given."""
    options, run = OptimiseOptions.taken_from(arguments), RunOptions.taken_from(arguments)
    epidemic, seed = EpidemicOptions.taken_from(arguments), SeedOptions.taken_from(arguments).seed
    base, fitted = base_of(epidemic, cast(Transmission, arguments.get("transmission")))
    if runtime.is_traced(base):
        raise InputError("optimise cannot run under jit, grad or vmap. Its `prices` are the slopes in each limit.")
    varied = {*options.vary, *(fitted.draws if fitted else ())}
    findings = list(about_cancelling(base, fitted, epidemic, options.vary))
    if scenario is not None:
        base, held = scenarios_of(base, {"plan": scenario}, epidemic.disease, varied)["plan"]
        findings += held
    device = cast(DeviceChoice, arguments.get("device"))
    with runtime.computing(device and DeviceOptions(device).device):
        formulation = formulate(base, fitted, epidemic.disease, run, options, epidemic.solver, seed)
        formulation = formulation._replace(findings=[*findings, *formulation.findings])
        return answer(formulation, options, seed, fitted.calendar if fitted else None)

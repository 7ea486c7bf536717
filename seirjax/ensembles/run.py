"""From a user's arguments to a solved ensemble."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from seirjax.distributions import Distribution
from seirjax.ensembles import accuracy, from_fit, stochastic
from seirjax.ensembles import members as designs
from seirjax.ensembles.design import Design
from seirjax.ensembles.jobs import about_cancelling, base_of, distributions_of, job_of, reviewed, rows_given, typical_of
from seirjax.ensembles.options import USUAL_MEMBERS, USUAL_TOLERANCE, EnsembleOptions
from seirjax.ensembles.result import EnsembleResult, ScenarioRun
from seirjax.ensembles.scenarios import ScenarioCase, cases_of, r0_of
from seirjax.ensembles.sensitivity import sobol_indices
from seirjax.ensembles.solved import findings_of, outcomes_of, run_of
from seirjax.ensembles.work import Work
from seirjax.errors import InputError, listing, unknown, whole_number
from seirjax.findings import Finding, by_scenario
from seirjax.fitting.result import FitResult
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.placement import place_of
from seirjax.machine import memory, parallel, runtime
from seirjax.machine.options import DeviceOptions, SeedOptions
from seirjax.machine.programs import replaced
from seirjax.machine.runtime import DeviceChoice
from seirjax.models.model import Model
from seirjax.models.scenarios import Changes
from seirjax.models.setup import Transmission
from seirjax.models.values import Given
from seirjax.native.kernel import Columns
from seirjax.solve.options import LEAP_TOLERANCE, EpidemicOptions, ProcessOptions, RunOptions
from seirjax.solve.outcomes import GivenCapacity
from seirjax.solve.stochastic.checks import unused_dispersion
from seirjax.surveillance.side_tables.members import ParameterTable

_OUTCOMES, _CHANCE_OUTCOMES = 4, 8  # columns for each scenario, its flags counted as one
_MOST_OPERATIONS = 1e10  # for one member; a block of them would then run for an hour with no sign of progress
_OPERATIONS_AN_HOUR = 1e13
_SOBOL_POINTS = 1 << 14  # indices are then within about 0.01
_LEAST_FLOAT32_TOLERANCE = 1e-5  # its rounding adds up to this over a run


def ensemble(
    model: str | Model | FitResult = "seir",
    parameters: Mapping[str, Given] | None = None,
    *,
    vary: Mapping[str, str] | None = None,
    members: int | None = None,
    sampling: str = "random",
    grid: Mapping[str, ArrayLike] | None = None,
    table: ParameterTable | None = None,
    population: Given = None,
    initial: Mapping[str, Given] | None = None,
    derived: Mapping[str, str] | None = None,
    start_at: str | None = None,
    days: int | None = None,
    transmission: Transmission = None,
    disease: str | None = None,
    capacities: Mapping[str, GivenCapacity] | None = None,
    deaths: str | None = None,
    scenarios: Mapping[str, Changes] | None = None,
    process: str = "ode",
    major_cases: int | None = None,
    max_hours: float = 1.0,
    sensitivity: bool = False,
    gradients: str | Sequence[str] = (),
    keep: int = 0,
    solver: str = "auto",
    precision: str = "float64",
    tolerance: float | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
    engine: str = "auto",
    block: int | None = None,
    scheduler: str | None = None,
    progress: parallel.Progress | None = None,
    **values: Given,
) -> EnsembleResult:
    """Run a model, or a fit's draws, many times, with each member's accuracy checked.

    Args:
        model: A name, a `Model`, or a fit whose draws are to be the members.
        parameters, **values, population, initial, transmission, disease, capacities, deaths: As for `simulate`.
        derived, start_at: As for `simulate`.
        vary: Distributions by parameter, as text such as "uniform(1.5, 4)".
        members: How many. By default 1,000, or one for each row of the grid, the table or the fit's draws.
        sampling: "random"; "sobol", to spread the members evenly; or "device", to draw them where they are solved.
        grid: Lists of values by parameter. Every combination is run.
        table: A row of parameters for each member: a DataFrame, a dict of columns, or a file.
        days: By default 180, or for a fit until 60 days past its data.
        scenarios: By name, changes of model, parameters, population, initial or transmission. All use the same draws.
        process: "stochastic" makes each member a random trajectory of whole people. Nothing else need vary.
        major_cases: The cases that make such an outbreak major. By default the susceptibles^(2/3), and 1,000 at most.
        max_hours: A stochastic run that may take longer is refused.
        sensitivity: Whether to add Sobol indices of the parameters in `vary`.
        gradients: Outcomes to differentiate with respect to each varied parameter, giving columns such as
            `d_peak_d_r0`.
        keep: How many whole trajectories to store.
        solver: `auto` is RK4 with the steps that each member needs, and a Rosenbrock step for stiff members.
        precision: "float64" or "float32".
        tolerance: The relative error allowed. By default 1e-4; 1e-3 in float32; 0.005 in a stochastic leap.
        seed: The same seed gives the same members, however the work is divided.
        device: "cpu" or "gpu". By default a GPU if there is one; with a `scheduler`, on its workers.
        engine: "auto" uses seirjax's own compiled code on a CPU or NVIDIA GPU where it can, and "xla" always uses XLA.
        block: How many members XLA, or one launch on a GPU, solves together. By default what suits the device.
        scheduler: The address of a Dask cluster to spread the work over.
        progress: Called with the members done and the members in all.

    Returns:
        Every member's outcomes. One that is impossible or unsolved has `ok` False, and gives a warning.

    Raises:
        InputError: If nothing varies, or a value is missing, unknown or impossible.
        SolveError: If no member can be solved, or the cluster fails.

    >>> result = ensemble(vary={"r0": "uniform(1.5, 4)"}, sigma=0.2, gamma=0.2, population=1e6, members=100)
    >>> list(result.members.columns)
    ['r0', 'peak', 'peak_day', 'final_size', 'ok']
    """
    arguments = dict(locals())
    options, seed = EnsembleOptions.taken_from(arguments), SeedOptions(seed).seed
    solver = EpidemicOptions.taken_from(arguments).solver
    how = ProcessOptions.taken_from(arguments)
    if how.stochastic:
        stochastic.refuse_options(options, solver)
    elif options.major_cases:
        raise InputError(
            "major_cases is the threshold for a major outbreak in a stochastic model. Add --process stochastic, or "
            "leave it out."
        )
    tolerance = _tolerance(options, how)
    if scheduler is None:
        place_of(device, options.engine)
    elif not isinstance(device, str | None):
        raise InputError('A cluster\'s workers have devices of their own. Give device="gpu" or "cpu".')
    device = device and DeviceOptions(device).device
    epidemic = EpidemicOptions.taken_from(arguments | {"parameters": {**(parameters or {}), **values}})
    base, fitted = base_of(epidemic, transmission)
    distributions = distributions_of(options.vary)
    of_table: list[Finding] = []
    listed = designs.listed(table, grid, {*base.uses, *(fitted.draws if fitted else ())}, of_table)
    count = _count(distributions, listed, fitted, options, by_chance=how.stochastic)
    # A few members come first, so that a mistake is found before millions are drawn.
    given, few = rows_given(distributions, listed, fitted, base), min(count, USUAL_MEMBERS)
    pilot = designs.cycled(given, few) | designs.sampled(distributions, few, options.sampling, seed)
    if not (pilot or how.stochastic):
        raise InputError(
            'Nothing varies between members. Give --vary, as in --vary "r0=uniform(1.5,4)"; a grid, table or fit; '
            "or --process stochastic."
        )
    if sensitivity and (len(distributions) < 2 or len(pilot) > len(distributions)):
        raise InputError(
            "Sensitivity indices need two or more independent distributions in vary, and no grid, table or fit."
        )
    if days is None:
        arguments["days"] = fitted.days if fitted else RunOptions().days
    run = RunOptions.taken_from(arguments)
    each = cases_of(base, scenarios or {"all": {}}, pilot, disease)
    jobs = {}
    for name, (setup, own, _) in each.items():
        job = job_of(setup, own, fitted, disease, run)
        jobs[name] = replaced(
            job,
            gradients=_gradients(job, options.gradients, own),
            chance_from=fitted.last_day if fitted and how.stochastic else None,
            device=device,
            engine=options.engine,
            block=options.block,
        )
    remarks = [
        *(from_fit.about_members(fitted, by_chance=how.stochastic) if fitted else ()),
        *of_table,
        *by_scenario({name: [*reviewed(jobs[name], own), *held] for name, (_, own, held) in each.items()}),
        *about_cancelling(base, fitted, epidemic, [*distributions, *listed]),
    ]
    keep = _affordable(whole_number("keep", options.keep, 0, count), list(jobs.values()))
    _check_time(list(jobs.values()), count)
    usual = _CHANCE_OUTCOMES if how.stochastic else _OUTCOMES
    outputs = sum(usual + 2 * len(job.demands) + len(job.gradients) for job in jobs.values())
    designs.check_room(count, len(pilot) + outputs)
    design = Design(
        {name: list(case.pilot) for name, case in each.items()}, given, distributions, count, options.sampling, seed
    )
    with parallel.executor(scheduler, max(2, runtime.cores())) as pool:
        if how.stochastic:
            checked = {
                name: stochastic.StochasticScenario.checked(
                    jobs[name], own, typical_of(own), seed, tolerance, how.max_hours
                )
                for name, (_, own, _) in each.items()
            }
            stochastic.check_time(checked.values(), count, how.max_hours, pool)
            major = options.major_cases or stochastic.usual_major_cases(checked.values())
            runs = _sound_runs(
                checked, lambda name: stochastic.run(*design.work(name, checked[name].job, pool, progress), major, keep)
            )
            remarks += stochastic.findings_of([*checked.values()])
            return EnsembleResult(_compared(runs, jobs, each), [*findings_of(runs, tolerance), *remarks])
        solver_for = partial(
            accuracy.CheckedSolver, name=solver, float64=options.precision == "float64", tolerance=tolerance
        )
        solve = partial(_solved, solver_for, design=design, keep=keep, sensitivity=sensitivity)
        runs = _sound_runs(jobs, lambda name: solve(*design.work(name, jobs[name], pool, progress)))
    notes = unused_dispersion({*pilot, *(name for job in jobs.values() for name in job.setup.values)})
    return EnsembleResult(_compared(runs, jobs, each), [*findings_of(runs, tolerance), *remarks, *notes])


def _sound_runs(scenarios: Collection[str], solve: Callable[[str], ScenarioRun]) -> dict[str, ScenarioRun]:
    """A card that is caught in a wrong result is not used again, and all that it had done before is done anew."""
    while True:
        runs = {name: solve(name) for name in scenarios}
        if not any(fault.spoils_earlier for run in runs.values() for fault in run.faults):
            return runs


def _compared(
    runs: dict[str, ScenarioRun], jobs: dict[str, EnsembleJob], each: dict[str, ScenarioCase]
) -> dict[str, ScenarioRun]:
    """With each scenario's R0, and without the values that only its study took."""
    return {
        name: replace(
            run,
            values={key: values for key, values in run.values.items() if not jobs[name].setup.only_study_takes(key)},
            r0=r0_of(jobs[name], each[name].pilot) if len(runs) > 1 else None,
        )
        for name, run in runs.items()
    }


def _tolerance(options: EnsembleOptions, how: ProcessOptions) -> float:
    tolerance = options.tolerance or (LEAP_TOLERANCE if how.stochastic else USUAL_TOLERANCE[options.precision])
    if options.precision != "float64" and tolerance < _LEAST_FLOAT32_TOLERANCE:
        raise InputError(
            f"In float32 the tolerance must be at least {_LEAST_FLOAT32_TOLERANCE:g}, not {tolerance}. "
            "Raise it, or use float64."
        )
    return tolerance


def _gradients(job: EnsembleJob, wanted: Sequence[str], own: Columns) -> tuple[tuple[str, str], ...]:
    for outcome in wanted:
        if outcome == "peak_day" or outcome.endswith("_days_over"):
            choices = listing(job.smooth_outcomes)
            raise InputError(f"{outcome} is a whole number of days, so it has no gradient. Choose among {choices}.")
        if outcome not in job.smooth_outcomes:
            raise unknown("outcome for a gradient:", outcome, job.smooth_outcomes)
    names = [name for name in own if not (from_fit.is_knot(name) or job.setup.only_study_takes(name))]
    return tuple((outcome, name) for outcome in wanted for name in names)


def _solved(
    solver_for: Callable[[EnsembleJob, Work], accuracy.CheckedSolver],
    job: EnsembleJob,
    work: Work,
    design: Design,
    keep: int,
    *,
    sensitivity: bool,
) -> ScenarioRun:
    varies = work.values or job.draws  # a scenario may fix all that the others vary
    done = solver_for(job, work if varies else replace(work, values={"no parameter": np.zeros(work.count)})).solve(keep)
    run = run_of(done, work.values | done.drawn, keep)
    if not (sensitivity and varies):
        return run

    def outcomes_at(points: Columns) -> Columns:
        at_points = replace(work, values=points, count=len(next(iter(points.values()))))
        return outcomes_of(solver_for(replaced(job, gradients=(), draws=None), at_points).solve(None))

    vary = {name: design.distributions[name] for name in run.values}
    return replace(run, sensitivity=sobol_indices(outcomes_at, vary, min(work.count, _SOBOL_POINTS), design.seed))


def _count(
    vary: dict[str, Distribution],
    listed: Columns,
    fitted: from_fit.FitDraws | None,
    options: EnsembleOptions,
    *,
    by_chance: bool,
) -> int:
    if both := sorted(vary.keys() & listed.keys()):
        raise InputError(f"{both[0]} is both varied and listed. Choose one.")
    rows = len(next(iter(listed.values()))) if listed else 0
    usual = rows or (len(next(iter(fitted.draws.values()))) if fitted else USUAL_MEMBERS)
    count = options.members or (usual * math.ceil(USUAL_MEMBERS / usual) if by_chance else usual)
    if rows and count != rows and (count % rows or not (vary or fitted or by_chance)):
        raise InputError(
            f"The grid or table has {rows:,} rows. Leave out members, or with vary or a stochastic process give a "
            "multiple of that."
        )
    return count


def _check_time(jobs: list[EnsembleJob], count: int) -> None:
    """Mixing is a matrix product at each of RK4's four stages, at the least once a day."""
    each = max(4 * 2 * job.days * math.prod(job.setup.model.shape) ** 2 for job in jobs)
    if each > _MOST_OPERATIONS:
        raise InputError(
            f"Each member needs {each:.0e} operations at the least, or {count * each / _OPERATIONS_AN_HOUR:,.1f} hours "
            "of a core for them all. Ask for fewer days or strata."
        )


def _affordable(keep: int, jobs: list[EnsembleJob]) -> int:
    size = sum(8 * keep * (job.days + 1) * (len(job.setup.model.state_names) + 1 + len(job.demands)) for job in jobs)
    allowed = memory.available()
    if size > allowed / 4:
        raise InputError(
            f"Keeping {keep:,} trajectories takes {size / 1e9:,.1f} GB, "
            f"more than a quarter of the {allowed / 1e9:.1f} GB that this process may use. "
            f"Keep {int(keep * allowed / 4 / size):,} at most; outcomes and bands need none."
        )
    return keep

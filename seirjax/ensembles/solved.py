"""What a solver found, as a scenario's run and its findings."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from seirjax.ensembles import accuracy, failures, outbreak_probabilities, steps
from seirjax.ensembles.result import ScenarioRun, parameter_columns
from seirjax.ensembles.work import Rows
from seirjax.errors import SolveError
from seirjax.findings import Code, Finding, note, warning
from seirjax.kernels.job import EnsembleJob, gradient_column
from seirjax.native.kernel import Columns
from seirjax.records.ensembles import Accuracy
from seirjax.solve.options import FIXED_STEP

_FIRST_OUTCOMES = ("cases", "peak", "peak_day", "final_size", "deaths")

_LEAST_RISING = 0.01  # of the members: fewer would hardly move the end of a 95% range


def _in_order(outcomes: Columns) -> Columns:
    return {name: outcomes[name] for name in (*_FIRST_OUTCOMES, *outcomes) if name in outcomes}


def outcomes_of(solver: accuracy.CheckedSolver) -> Columns:
    last = [gradient_column(*pair) for pair in solver.job.gradients]
    rest = [name for name in solver.found if name not in ("ok", *last)]
    return _in_order({name: solver.found[name] for name in (*rest, *last)})


def _accuracy(solver: accuracy.CheckedSolver) -> Accuracy:
    words = {steps.EXPLICIT_TIER: "adaptive", steps.IMPLICIT_TIER: "stiff", steps.ROSENBROCK_TIER: "stiff"}
    ways: Counter[str] = Counter()
    for tier, count in solver.members_by_tier().items():
        ways[words.get(tier, f"{tier} step{'s' * (tier > 1)} a day")] += count
    return {
        "error": solver.error if solver.checked else None,
        "checked": solver.checked,
        "precision": "float64" if solver.float64 else "float32",
        "solved_by": dict(ways),
        "paths": solver.paths,
    }


def run_of(solver: accuracy.CheckedSolver, values: Columns, keep: int) -> ScenarioRun:
    ok = solver.found["ok"]
    run = run_from(solver.job, values, outcomes_of(solver), ok, _accuracy(solver), solver.trajectories, keep)
    return replace(
        run,
        unchecked=solver.unchecked,
        unfinished=solver.unfinished,
        replacement=_replacement(solver),
        faults=solver.work.faults,
    )


def _replacement(solver: accuracy.CheckedSolver) -> str | None:
    if solver.job.gradients and solver.name.startswith("kvaerno"):
        return f"With gradients, one member that fails would stop {solver.name} for all, so rodas4 solved them instead."
    if solver.name in FIXED_STEP and steps.EXPLICIT_TIER in solver.members_by_tier():
        return (
            f"Where {solver.name} would miss the tolerance even in {steps.MOST_STEPS} steps a day, tsit5 solved the "
            f"member instead. To keep {solver.name}, raise --tolerance."
        )
    return None


def run_from(
    job: EnsembleJob,
    values: Columns,
    outcomes: Columns,
    ok: Bool[np.ndarray, " members"],
    how: Accuracy,
    trajectories: Callable[[Rows], Columns],
    keep: int,
) -> ScenarioRun:
    causes = "" if ok.all() else failures.causes(job, values, ok)
    if not ok.any():
        remedy = f"Check the parameters, or {'raise --max-hours' if job.stochastic else 'try --solver auto'}."
        raise SolveError(f"None of the {len(ok):,} members could be solved. {causes or remedy}")
    model, (first_day, days) = job.setup.model, job.reported_days
    return ScenarioRun(
        values,
        _in_order(outcomes),
        ok,
        (first_day + np.arange(days + 1)).astype(int),
        {name: float(limit) for name, limit in job.limits.items()},
        how,
        model.description(),
        "I" if "I" in model.state_names else model.active[0],
        trajectories,
        kept=trajectories(np.arange(keep)) if keep else {},
        causes=causes,
    )


def findings_of(runs: dict[str, ScenarioRun], tolerance: float) -> Iterator[Finding]:
    for name, run in runs.items():
        where = f" in {name}" if len(runs) > 1 else ""
        if failed := len(run.ok) - np.count_nonzero(run.ok):
            yield warning(
                Code.MEMBERS_FAILED,
                f"{failed:,} of {len(run.ok):,} members{where} are impossible or could not be solved. "
                f"They have ok = False and are left out of every summary. {run.causes}".rstrip(),
            )
        if run.unchecked:
            yield warning(
                Code.MEMBERS_UNCHECKED,
                f"Adaptive solvers failed on {run.unchecked} of the {run.unchecked + run.accuracy['checked']} members"
                f"{where} that were to be checked, so the accuracy of such members is unknown. A rate may be undefined "
                "between their steps: simulate one of them before you rely on these numbers.",
            )
        if (run.accuracy["error"] or 0) > tolerance:
            yield warning(
                Code.SOLVER_ERROR,
                f"Members{where} differ from adaptive solves by up to {run.accuracy['error']:.1e}. "
                "Use --solver auto and float64.",
            )
        if run.major_cases:
            yield from outbreak_probabilities.findings_of(run.outcomes, run.ok, run.major_cases, where)
        elif (rising := np.count_nonzero(run.outcomes["peak_day"] >= run.day[-1]) / len(run.ok)) >= _LEAST_RISING:
            yield note(
                Code.EPIDEMIC_NOT_OVER,
                f"{rising:.0%} of members{where} are at their highest on the last day, {run.day[-1]}, so their peaks "
                "and final sizes are only what has been reached by then. To follow them further, give more --days.",
            )
        elif run.unfinished:
            yield note(
                Code.EPIDEMIC_NOT_OVER,
                f"The epidemic is not over on day {run.day[-1]} in {run.unfinished} of the {run.accuracy['checked']} "
                f"members{where} that were checked, so the final sizes of such members are only what has been reached "
                "by then. To follow them further, give more --days.",
            )
    for text in dict.fromkeys(run.replacement for run in runs.values() if run.replacement):
        yield note(Code.SOLVER_REPLACED, text)
    for name, column in parameter_columns(runs).items():
        if column != name:
            yield note(
                Code.PARAMETER_RENAMED,
                f"The members have a result named {name}, so the parameter {name} is in the column {column}.",
            )

"""What a solver found, as a scenario's run and its findings."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from seirjax.ensembles import accuracy, chances, failures, steps
from seirjax.ensembles.result import Run, parameter_columns
from seirjax.ensembles.work import Rows
from seirjax.errors import SolveError
from seirjax.findings import Code, Finding, note, warning
from seirjax.kernels.chunks import Path
from seirjax.kernels.job import Job, gradient_column
from seirjax.native.kernel import Columns
from seirjax.report.records.ensembles import Accuracy

_FIRST_OUTCOMES = ("cases", "peak", "peak_day", "final_size", "deaths")


def _in_order(outcomes: Columns) -> Columns:
    return {name: outcomes[name] for name in (*_FIRST_OUTCOMES, *outcomes) if name in outcomes}


def outcomes_of(solver: accuracy.Solver) -> Columns:
    last = [gradient_column(*pair) for pair in solver.job.gradients]
    rest = [name for name in solver.found if name not in ("ok", *last)]
    return _in_order({name: solver.found[name] for name in (*rest, *last)})


def _accuracy(solver: accuracy.Solver) -> Accuracy:
    words = {steps.EXPLICIT_TIER: "adaptive", steps.IMPLICIT_TIER: "stiff", steps.ROSENBROCK_TIER: "stiff"}
    ways: Counter[str] = Counter()
    paths: Counter[Path] = Counter()
    for tier, count in solver.members_by_tier().items():
        ways[words.get(tier, f"{tier} step{'s' * (tier > 1)} a day")] += count
        paths[solver.paths[tier]] += count
    return {
        "error": solver.error if solver.checked else None,
        "checked": solver.checked,
        "precision": "float64" if solver.float64 else "float32",
        "solved_by": dict(ways),
        "paths": [
            {"engine": path.engine, "hardware": path.hardware, "reason": path.reason, "members": count}
            for path, count in paths.most_common()
        ],
    }


def run_of(solver: accuracy.Solver, values: Columns, keep: int) -> Run:
    ok = solver.found["ok"]
    run = run_from(solver.job, values, outcomes_of(solver), ok, _accuracy(solver), solver.trajectories, keep)
    is_replaced = bool(solver.job.gradients) and solver.name.startswith("kvaerno")
    return replace(run, unchecked=solver.unchecked, replaced_solver=solver.name if is_replaced else None)


def run_from(
    job: Job,
    values: Columns,
    outcomes: Columns,
    ok: Bool[np.ndarray, " members"],
    how: Accuracy,
    trajectories: Callable[[Rows], Columns],
    keep: int,
) -> Run:
    causes = "" if ok.all() else failures.causes(job, values, ok)
    if not ok.any():
        remedy = f"Check the parameters, or {'raise --max-hours' if job.chance else 'try --solver auto'}."
        raise SolveError(f"None of the {len(ok):,} members could be solved. {causes or remedy}")
    model, (first_day, days) = job.setup.model, job.reported_days
    return Run(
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


def findings_of(runs: dict[str, Run], tolerance: float) -> Iterator[Finding]:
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
            yield from chances.findings_of(run.outcomes, run.ok, run.major_cases, where)
    for solver in {run.replaced_solver for run in runs.values()} - {None}:
        yield note(
            Code.SOLVER_REPLACED,
            f"With gradients, one member that fails would stop {solver} for all, so rodas4 solved them instead.",
        )
    for name, column in parameter_columns(runs).items():
        if column != name:
            yield note(
                Code.PARAMETER_RENAMED,
                f"The members have a result named {name}, so the parameter {name} is in the column {column}.",
            )

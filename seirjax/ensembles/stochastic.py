"""A stochastic ensemble: its checks, a trial of its speed, and its members' fates."""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from seirjax.ensembles import members
from seirjax.ensembles.options import EnsembleOptions
from seirjax.ensembles.result import ScenarioRun
from seirjax.ensembles.solved import run_from
from seirjax.ensembles.work import ChunkTask, Rows, Work, take_drawn
from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note
from seirjax.kernels.job import EnsembleJob
from seirjax.machine import parallel, runtime
from seirjax.machine.programs import replaced
from seirjax.models.parameters import OFFSPRING_DISPERSION
from seirjax.native.kernel import Columns
from seirjax.records.ensembles import Accuracy
from seirjax.solve.method import Method
from seirjax.solve.stochastic import checks
from seirjax.solve.stochastic.process import StochasticSettings
from seirjax.solve.stochastic.streams import key_of

_MEANS = Method("rk4")  # of a leap
_FIRST_TRIAL, _TRIAL_GROWTH = 16, 8  # members
_TRIAL_SECONDS = 2.0  # a trial that long is no longer mostly the cost of starting it
_MOST_MINOR_CASES = 1000  # nobody would call a larger outbreak minor, however large the country


def refuse_options(options: EnsembleOptions, solver: str) -> None:
    if options.gradients:
        raise InputError(checks.NO_GRADIENT)
    if options.sensitivity:
        raise InputError(
            "Sensitivity indices would count stochastic variation as part of every parameter's effect. Compute them "
            "with --process ode, or compare stochastic members over a --grid."
        )
    if options.precision != "float64":
        raise InputError("float32 cannot count whole people past 16 million, so a stochastic run needs float64.")
    checks.refuse_solvers(solver=solver != "auto")


@dataclass(frozen=True)
class StochasticScenario:
    """A job that has passed its checks. `values` are those of its first members."""

    job: EnsembleJob
    values: Columns
    survey: checks.InitialRates
    effort: checks.Effort

    @classmethod
    def checked(
        cls,
        job: EnsembleJob,
        values: Columns,
        typical: Mapping[str, float],
        seed: int,
        tolerance: float,
        max_hours: float,
    ) -> "StochasticScenario":
        if job.chance_from is None:
            checks.refuse_fractions(job.setup)
        elif job.reported_days[1] < 1:
            raise InputError(
                f"The stochastic simulation begins where the fit's data end, {job.chance_from - job.start:.0f} days "
                "after its start. Give more --days than that."
            )
        usual = job.setup.for_member({name: np.array(value) for name, value in typical.items()})
        with runtime.computing():
            survey = checks.surveyed(usual, job.start, job.days)
            if OFFSPRING_DISPERSION in values:
                highest = np.array(np.max(values[OFFSPRING_DISPERSION]))
                checks.surveyed(usual.changed({OFFSPRING_DISPERSION: highest}), job.start, job.days)
        effort = checks.effort(job.setup.model, survey, job.days, tolerance, max_hours)
        stochastic = StochasticSettings(key_of(seed), np.array(tolerance), np.array(effort.turns_allowed))
        return cls(replaced(job, stochastic=stochastic, seconds_each=np.array(effort.seconds)), values, survey, effort)

    def seconds(self, count: int, allowed: float, pool: parallel.Pool) -> float:
        """For so many members, by trials. They grow until they are sure, or promise less than is `allowed`."""
        turns = _TRIAL_SECONDS / self.effort.seconds_a_turn
        stochastic = cast(StochasticSettings, self.job.stochastic)
        job = replaced(self.job, stochastic=replaced(stochastic, most_turns=np.minimum(stochastic.most_turns, turns)))

        def trial(size: int) -> tuple[float, bool]:
            began = time.perf_counter()
            found = _solved(job, Work(members.cycled(self.values, size), size, pool))
            return time.perf_counter() - began, bool(found["ok"].all())

        size = min(count, _FIRST_TRIAL)
        trial(size)  # this one compiles, and meets most impossible rates
        estimate = count * self.effort.seconds
        while estimate > allowed:
            seconds, finished = trial(size)
            estimate = seconds * count / size * (1 if finished else max(1, self.effort.turns / turns))
            if seconds > _TRIAL_SECONDS or size == count:
                break
            size = min(count, size * _TRIAL_GROWTH)
        return estimate

    @property
    def is_rounded(self) -> bool:
        people = [x for name, x in self.values.items() if name == "population" or name.startswith("initial_")]
        return bool(self.survey.has_fractions) or any((column % 1).any() for column in people)


def check_time(scenarios: Collection[StochasticScenario], count: int, max_hours: float, pool: parallel.Pool) -> None:
    allowed = 3600 * max_hours
    seconds = sum(scenario.seconds(count, allowed / len(scenarios), pool) for scenario in scenarios)
    if seconds > allowed:
        fewer = max(1, float(f"{count * allowed / seconds / 2:.0e}"))
        raise InputError(
            f"By a trial, these {count:,} stochastic members may take {checks.duration(seconds)}. Run {fewer:,.0f}, "
            f"which give any probability to within {100 / math.sqrt(fewer):.2g} percentage points; use a cluster; or "
            f"to wait, give --max-hours {math.ceil(1.5 * seconds / 3600)}."
        )


def usual_major_cases(scenarios: Collection[StochasticScenario]) -> int:
    """An outbreak at R = 1 seldom passes the susceptibles to the power 2/3 (Martin-Lof 1998). Above that it runs on."""
    fewest = min(float(scenario.survey.susceptible) for scenario in scenarios)
    return int(np.clip(round(max(fewest, 0) ** (2 / 3)), 2, _MOST_MINOR_CASES))


def _solved(job: EnsembleJob, work: Work) -> Columns:
    found = work.solved(ChunkTask(job, _MEANS, False, True), None)
    flows, reached = found.pop("impossible_flow"), found.pop("reached")
    if flows[first := np.argmax(flows >= 0)] >= 0:
        checks.refuse_rate(job.setup.model, int(flows[first]), float(reached[first]))
    return found


def run(job: EnsembleJob, work: Work, major_cases: int, keep: int) -> ScenarioRun:
    found = _solved(job, work)
    paths = work.paths_taken(found)
    ok, drawn = found.pop("ok"), take_drawn(job, found)
    for column in found.values():
        column[~ok] = np.nan
    found["end_day"] = found.pop("end_day")  # last, beside the columns that it decides
    found["major"] = found["cases"] >= major_cases
    found["died_out"] = np.isfinite(found["end_day"]) & ~found["major"]

    def trajectories(rows: Rows) -> Columns:
        daily = work.later(ChunkTask(job, _MEANS, True, True), rows)
        for values in daily.values():
            values[~ok[rows]] = np.nan
        return daily

    accuracy: Accuracy = {
        "error": None,
        "checked": 0,
        "precision": "float64",
        "solved_by": {"by chance": int(np.count_nonzero(ok))},
        "paths": paths,
    }
    made = run_from(job, work.values | drawn, found, ok, accuracy, trajectories, keep)
    return replace(made, major_cases=major_cases, faults=work.faults)


def findings_of(scenarios: list[StochasticScenario]) -> Iterator[Finding]:
    if (day := scenarios[0].job.chance_from) is not None:
        yield note(
            Code.CHANCE_AFTER_DATA,
            "What has happened is known, so each member follows its draw of the fit until the data end, on day "
            f"{day:.0f}. It is then rounded to whole people, and is stochastic from there on. Peaks and cases count "
            "from then.",
        )
    elif any(scenario.is_rounded for scenario in scenarios):
        yield checks.rounding()

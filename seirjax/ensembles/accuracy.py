"""Giving each member a step that is short enough, and proving it against diffrax's adaptive solves.

A pilot finds the longest steps that meet the tolerance, and a last check, on other members, can shorten them. A small
shift in time hardly changes a peak but shows on every other day, so daily values have steps of their own.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from seirjax.ensembles import members
from seirjax.ensembles.reference import Errors, Reference
from seirjax.ensembles.steps import (
    EXPLICIT_TIER,
    FAILED,
    IMPLICIT_TIER,
    MOST_STEPS,
    ROSENBROCK_TIER,
    PerRow,
    StepSizes,
    Tiers,
)
from seirjax.ensembles.work import ChunkTask, OutputColumns, Rows, Work, take_drawn
from seirjax.kernels.draws import drawn_column
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.stiffness import STABLE_LOAD
from seirjax.models.setup import EQUILIBRIUM
from seirjax.native.kernel import Columns
from seirjax.records.ensembles import PathRecord
from seirjax.solve.method import longest_step
from seirjax.solve.options import FIXED_STEP, ROSENBROCK, STIFF
from seirjax.solve.outcomes import is_unfinished

_PILOT = 8192  # members: enough to meet the hard tail, and still a few milliseconds
_CHECKED = 64  # of each kind, hard and random; an adaptive solve costs hundreds of fixed-step ones
_FEW_CHECKED = 16  # of a kind that those may have missed
_MOST_TIGHTENINGS = 8  # each at least halves a step, so this leads from one a day to the Rosenbrock step, and on
_REDONE_AT_ONCE = 1 << 20  # members, to bound memory
_NEARLY_ALL = 0.9  # of members: solving the rest twice then costs less than scattering rows of daily values
_POSITIVE_LOAD = 1.0  # up to it, a step of RK4 leaves no compartment of a linear chain below zero
# The pilot steps so that its easiest quarter is stable. All members then go once through the tier that suits this
# share of them, and the rest again through their own.
_PILOT_SHARE, _FIRST_PASS_SHARE = 0.25, 0.4


@dataclass
class CheckedSolver:
    job: EnsembleJob
    work: Work
    name: str
    float64: bool
    tolerance: float
    found: Columns = field(default_factory=dict)
    drawn: Columns = field(default_factory=dict)  # the parameters that the job drew for itself
    paths: list[PathRecord] = field(default_factory=list)
    error: float = 0.0
    checked: int = 0
    unchecked: int = 0  # members that were to be checked, and that diffrax could not solve
    unfinished: int = 0  # checked members whose epidemics are not over on the last day

    def __post_init__(self) -> None:
        self.tiers = np.zeros(self.work.count, np.int8)
        self._used: set[int] = set()
        self._hardness: PerRow = np.zeros(0)
        self._has_days = True
        longest = longest_step(self.job.setup)
        self._steps = StepSizes(self.name, self.tolerance, longest, bool(self.job.gradients), rtol=self.tolerance)
        self._daily_steps = replace(self._steps, load=_POSITIVE_LOAD)
        self._reference = Reference(self.job, self.work, self._steps)

    def solve(self, keep: int | None) -> "CheckedSolver":
        """`keep` members will have their trajectories stored. With None, no daily value will be asked for."""
        self._has_days = keep is not None
        is_named = self.name not in ("auto", ROSENBROCK, *FIXED_STEP)
        first = (IMPLICIT_TIER if self.name in STIFF else EXPLICIT_TIER) if is_named else self._pilot()
        self.found, self.tiers[:] = self._solved(None, first), first
        self._hardness = self.found["hardness"]
        self._used.add(first)
        if is_named:
            self._check(np.random.default_rng(1))
        else:
            self._refine(first)
            self._match_trajectories(np.arange(keep or 0))
        failed = np.flatnonzero(~self.found["ok"])
        self.tiers[failed] = FAILED
        del self.found["hardness"]
        self.drawn, self.paths = take_drawn(self.job, self.found), self.work.paths_taken(self.found)
        for name in self.found.keys() - {"ok"}:
            self.found[name][failed] = np.nan
        return self

    def members_by_tier(self) -> dict[int, int]:
        counts = {tier: int(np.count_nonzero(self.tiers == tier)) for tier in sorted(self._used)}
        return {tier: count for tier, count in counts.items() if count}

    def _task(self, steps: StepSizes, tier: int, *, daily: bool) -> ChunkTask:
        return ChunkTask(self.job, steps.method(tier), daily, self.float64 or tier < 0)

    def _solved(self, rows: Rows | None, tier: int, steps: StepSizes | None = None) -> Columns:
        return self.work.solved(self._task(steps or self._steps, tier, daily=False), rows)

    def _store(self, rows: Rows, tier: int, found: Columns) -> None:
        for name, values in found.items():
            self.found[name][rows] = values
            members.let_go()
        self._used.add(tier)
        self.tiers[rows] = tier

    def _redo(self, rows: Rows, tier: int) -> None:
        for at in range(0, len(rows), _REDONE_AT_ONCE):
            part = rows[at : at + _REDONE_AT_ONCE]
            self._store(part, tier, self._solved(part, tier))

    def _pilot(self) -> int:
        """Set the largest load and the Rosenbrock step's tolerance, and choose the tier of the first pass."""
        count = self.work.count
        rows = np.arange(count) if count <= _PILOT else np.random.default_rng(0).choice(count, _PILOT, replace=False)
        found = self._solved(rows, 1)
        hardness = found["hardness"]

        def tier_for(share: float) -> int:
            level = np.quantile(np.nan_to_num(hardness, nan=np.inf), [share], method="lower")
            return int(self._steps.tiers(level)[0])

        if (tier := tier_for(_PILOT_SHARE)) != EXPLICIT_TIER:
            stable = np.flatnonzero((hardness > 0) & (hardness <= (tier * STABLE_LOAD if tier > 0 else np.inf)))
            hardest = stable[np.argsort(hardness[stable])][-3 * _CHECKED :: 3]
            extreme = self._extreme(rows, found, stable)
            chosen = np.union1d(np.union1d(stable[: _CHECKED - len(extreme)], extreme), hardest)
            if len(chosen):
                found = members.taken(found, chosen) if tier == 1 else self._solved(rows[chosen], tier)
                found, chosen = members.taken(found, np.flatnonzero(found["ok"])), chosen[found["ok"]]
                tiers = np.full(len(chosen), tier)
                errors = self._errors(rows[chosen], tiers, found, self._days_to_check(rows[chosen], tiers))
                self._tighten(errors, tiers, tiers, hardness[chosen])
        first = tier_for(_FIRST_PASS_SHARE)
        return MOST_STEPS if first == EXPLICIT_TIER else first

    def _extreme(self, rows: Rows, found: Columns, among: Rows) -> Rows:
        """Those with the least and the most of a parameter: hardness does not see all, such as a pulse's width."""
        columns = [found[drawn_column(name)] for name in (self.job.draws.distributions if self.job.draws else ())]
        columns += members.taken(dict(itertools.islice(self.work.values.items(), _FEW_CHECKED)), rows).values()
        ends = [end(column[among]) for column in columns for end in (np.argmin, np.argmax) if len(among)]
        return among[ends[: 2 * _FEW_CHECKED]]

    def _refine(self, first: int) -> None:
        generator, applied = np.random.default_rng(1), None
        for _ in range(_MOST_TIGHTENINGS):
            if applied and self._steps.rtol < applied.rtol:
                self._redo(np.flatnonzero((self.tiers == ROSENBROCK_TIER) & self.found["ok"]), ROSENBROCK_TIER)
            if self._steps != applied:
                if first > 0:
                    self._promote(np.flatnonzero(~(self._hardness <= first * self._steps.load)))
                self._retry()
            applied = self._steps
            rows, daily_tiers, errors = self._check(generator)
            if self.error <= self.tolerance:
                break
            if not (errors.outcomes > self.tolerance).any():  # the bands are no reason to solve every member again
                errors = errors._replace(outcomes=np.zeros(len(rows)))
            self._tighten(errors, self.tiers[rows], daily_tiers, self._hardness[rows])

    def _tighten(self, errors: Errors, tiers: Tiers, daily_tiers: Tiers, hardness: PerRow) -> None:
        self._steps = self._steps.tightened(errors.outcomes, tiers, hardness)
        self._daily_steps = self._daily_steps.tightened(errors.days, daily_tiers, hardness).within(self._steps)

    def _promote(self, rows: Rows) -> None:
        """Solve these again, each in the tier that it needs."""
        now = self.tiers[rows]
        needed = self._steps.promoted(now, self._hardness[rows])
        due = needed != now
        for tier in np.unique(needed[due]):
            self._redo(rows[due & (needed == tier)], int(tier))

    def _retry(self) -> None:
        """Give those whose steps failed to slower solvers: all but the impossible ones."""
        rows = np.flatnonzero(~self.found["ok"])
        rows = rows[self._hardness[rows] != 0]
        self._redo(rows[self.tiers[rows] > 0], ROSENBROCK_TIER if self.name == "auto" else EXPLICIT_TIER)
        # A rate that is not a number stops diffrax too, only more slowly. Tsit5 is last, for rates that have no slope.
        for failed, following in ((ROSENBROCK_TIER, IMPLICIT_TIER), (IMPLICIT_TIER, EXPLICIT_TIER)):
            rows = rows[~self.found["ok"][rows] & (self._hardness[rows] > 0)]
            self._redo(rows[self.tiers[rows] == failed], following)

    def _check(self, generator: np.random.Generator) -> tuple[Rows, Tiers, Errors]:
        """The members checked, the tiers of their daily values, and their errors."""
        rows = self._to_check(generator)
        daily_tiers = self._daily_tiers(rows)
        days = self._days_to_check(rows, daily_tiers)
        errors = self._errors(rows, self.tiers[rows], members.taken(self.found, rows), days)
        self.error, self.unchecked = float(np.nan_to_num(errors).max(initial=0)), int(np.isnan(errors.outcomes).sum())
        self.checked = len(rows) - self.unchecked
        if days and self.job.setup.start_at != EQUILIBRIUM:
            self.unfinished = int(np.sum(is_unfinished(days["incidence"]) & ~np.isnan(errors.outcomes)))
        return rows, daily_tiers, errors

    def _to_check(self, generator: np.random.Generator) -> Rows:
        """Hard members and random ones, and some of any tier that those leave out."""
        ok, tiers = self.found["ok"], set(self._used)
        if not any(path.engine == "xla" and path.platform != "cpu" for path in self.work.paths):
            tiers -= {EXPLICIT_TIER, IMPLICIT_TIER}  # on a CPU, these are the check itself
        rows = np.append(self._hardest(), generator.integers(self.work.count, size=_CHECKED))
        rows = rows[ok[rows] & np.isin(self.tiers[rows], list(tiers))]
        added = np.zeros(0, int)
        for tier in sorted(tiers - set(self.tiers[rows].tolist())):
            missed = np.flatnonzero((self.tiers == tier) & ok)
            added = np.append(added, generator.choice(missed, min(len(missed), _FEW_CHECKED), replace=False))
        return np.union1d(rows[: 2 * _CHECKED - len(added)], added)  # in the place of random ones

    def _hardest(self) -> Rows:
        """The member with the greatest load in each of many slices: one cheap pass, where a sort would not be."""

        def loads(span: slice) -> PerRow:
            hardness = self._hardness[span]
            if len(self._used) == 1:
                return hardness
            return np.where(self.tiers[span] > 0, hardness / np.maximum(self.tiers[span], 1), 0)

        edges = np.unique(np.linspace(0, self.work.count, _CHECKED + 1).astype(int))
        return np.array([first + np.argmax(loads(slice(first, last))) for first, last in itertools.pairwise(edges)])

    def _days_to_check(self, rows: Rows, daily_tiers: Tiers) -> Columns:
        return self._daily(rows, daily_tiers, self.work.solved) if self._has_days else {}

    def _errors(self, rows: Rows, tiers: Tiers, found: Columns, days: Columns) -> Errors:
        return self._reference.errors(rows, tiers < EXPLICIT_TIER, found, days)

    def _daily_tiers(self, rows: Rows) -> Tiers:
        return self._daily_steps.promoted(self.tiers[rows], self._hardness[rows])

    def _match_trajectories(self, rows: Rows) -> None:
        """Give these the outcomes of their daily values' steps, so that a stored trajectory has its member's peak."""
        rows = rows[self.found["ok"][rows]]
        tiers, is_tighter = self._daily_tiers(rows), self._daily_steps.rtol < self._steps.rtol
        due = (tiers != self.tiers[rows]) | (is_tighter & (tiers == ROSENBROCK_TIER))
        for tier in map(int, np.unique(tiers[due])):
            part = rows[due & (tiers == tier)]
            found = self._solved(part, tier, self._daily_steps)
            self._store(part[found["ok"]], tier, members.taken(found, np.flatnonzero(found["ok"])))

    def _daily(self, rows: Rows, tiers: Tiers, solve: Callable[[ChunkTask, Rows, OutputColumns], Columns]) -> Columns:
        found: Columns = {}

        def fill(among: Rows, tier: int) -> Rows:
            """Returns those that the solver failed on."""
            solve(self._task(self._daily_steps, tier, daily=True), rows[among], OutputColumns(found, len(rows), among))
            return among[np.isnan(found[self.job.setup.model.compartments[0]][among, -1])]

        for tier in map(int, np.unique(tiers[tiers != FAILED])):
            is_nearly_all = tier > 0 and not found and np.mean(tiers == tier) > _NEARLY_ALL
            failed = fill(np.flatnonzero((tiers == tier) | is_nearly_all), tier)
            failed = failed[tiers[failed] == tier]
            for other in (EXPLICIT_TIER, IMPLICIT_TIER):  # the outcomes may have had another solver, or a looser one
                failed = fill(failed, other) if len(failed) else failed
        for values in found.values():
            values[tiers == FAILED] = np.nan
        return found

    def trajectories(self, rows: Rows) -> Columns:
        """Daily values of those members, by the steps that were checked. A failed one is NaN."""
        return self._daily(rows, self._daily_tiers(rows), self.work.later)

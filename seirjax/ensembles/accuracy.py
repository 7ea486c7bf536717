"""Giving each member a step that is short enough, and proving it against adaptive solves.

A member's hardness is the size of its rates, and its load is the hardness in one of its steps. A pilot finds the
largest load that meets the tolerance; each member then gets the steps a day that it needs, or an adaptive solver. A
last check, on other members, can tighten that.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from seirjax.ensembles import members
from seirjax.kernels import blocks
from seirjax.kernels.blocks import Columns
from seirjax.kernels.member import Job
from seirjax.machine import parallel
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.options import EXPLICIT, STIFF

Rows = Int[np.ndarray, " rows"]
"""Members, by their positions."""

EXPLICIT_TIER, STIFF_TIER, FAILED = -1, -2, 0  # beside these, a member's tier is its steps a day
MOST_STEPS = 64  # beyond it an adaptive solver is cheaper
_PILOT = 8192  # members: enough to meet the hard tail, and still a few milliseconds
_CHECKED = 64  # of each kind, hard and random; an adaptive solve costs hundreds of fixed-step ones
_SAFETY = 0.5  # of the tolerance, since the members checked are only a sample
_STABLE_LOAD = 1.5  # well inside the limits of Euler's method and RK4
_MOST_TIGHTENINGS = 5
_REDONE_AT_ONCE = 1 << 20  # members, to bound memory
# The pilot steps so that its easiest quarter is stable. All members then go once through the tier that suits this
# share of them, and the rest again through their own.
_PILOT_SHARE, _FIRST_PASS_SHARE = 0.25, 0.4


@dataclass
class Solver:
    job: Job
    values: Columns
    name: str
    float64: bool
    tolerance: float
    pool: parallel.Pool
    progress: parallel.Progress | None = None
    found: Columns = field(default_factory=dict)
    tiers: Int[np.ndarray, " members"] = field(init=False)
    error: float = 0.0
    checked: int = 0

    def __post_init__(self) -> None:
        self.count = len(next(iter(self.values.values())))
        self.tiers = np.zeros(self.count, np.int8)

    def _method(self, tier: int) -> Method:
        if tier > 0:
            pieces = None if tier == 1 else np.array(tier, np.int32)
            return Method("euler" if self.name == "euler" else "rk4", pieces=pieces)
        kind, usual = (STIFF, "kvaerno5") if tier == STIFF_TIER else (EXPLICIT, "tsit5")
        return Method(self.name if self.name in kind else usual, forward=True, rtol=min(1e-7, self.tolerance / 100))

    def _chunks(self, rows: Rows | None, tier: int, daily: bool) -> Iterator[tuple[slice, Columns]]:
        """Each chunk's positions among `rows`, and its results. No rows means every member."""
        chosen, float64 = self._method(tier), self.float64 or tier < 0
        size, count = blocks.capacity(self.job, chosen, daily), self.count if rows is None else len(rows)

        def values_in(span: slice) -> Columns:
            return {
                name: np.asarray(column[span if rows is None else rows[span]]) for name, column in self.values.items()
            }

        spans = (slice(at, min(at + size, count)) for at in range(0, count, size))
        tasks = ((span, (self.job, chosen, daily, float64, values_in(span))) for span in spans)
        return parallel.as_they_finish(self.pool, blocks.solve_chunk, tasks)

    def _collected(self, rows: Rows | None, tier: int, *, daily: bool = False) -> Columns:
        count, done = self.count if rows is None else len(rows), 0
        found: Columns = {}
        for span, part in self._chunks(rows, tier, daily):
            for name, values in part.items():
                if name not in found:
                    shape = (count, *values.shape[1:])
                    found[name] = np.empty(shape, values.dtype) if daily else members.column(count, values.dtype)
                found[name][span] = values
            done += span.stop - span.start
            if self.progress and count > _PILOT:
                self.progress(done, count)
        return found

    def _redo(self, rows: Rows, tier: int) -> None:
        for at in range(0, len(rows), _REDONE_AT_ONCE):
            part = rows[at : at + _REDONE_AT_ONCE]
            for name, values in self._collected(part, tier).items():
                self.found[name][part] = values
        self.tiers[rows] = tier

    def _errors(self, rows: Rows, found: Columns) -> Float[np.ndarray, " rows"]:
        """Relative to an adaptive solve. A fraction of a person is no error."""
        exact = self._collected(rows, EXPLICIT_TIER)
        names = [name for name in exact if name in ("final_size", "deaths") or name.endswith("peak")]
        errors = np.max([np.abs(found[name] - exact[name]) / np.maximum(np.abs(exact[name]), 1) for name in names], 0)
        return np.where(exact["ok"], np.nan_to_num(errors, nan=1.0), 0)

    def _tightened(self, limit: float, errors: Float[np.ndarray, " rows"], loads: Float[np.ndarray, " rows"]) -> float:
        """A method of order p errs as the load to the power p, so this load would have brought every error within."""
        order, allowed = 1 if self.name == "euler" else 4, _SAFETY * self.tolerance
        over = errors > allowed
        return float(np.min(loads[over] * (allowed / errors[over]) ** (1 / order), initial=limit))

    def _pilot(self) -> tuple[float, int]:
        """The largest load allowed, and the steps a day for the first pass."""
        rows = (
            np.arange(self.count)
            if self.count <= _PILOT
            else np.random.default_rng(0).choice(self.count, _PILOT, replace=False)
        )
        found = self._collected(rows, 1)
        hardness = found["hardness"]
        easy = np.quantile(np.nan_to_num(hardness, posinf=1e9), _PILOT_SHARE)
        tier = min(int(_steps_needed(np.asarray(easy), _STABLE_LOAD)), MOST_STEPS)
        found = found if tier == 1 else self._collected(rows, tier)
        stable = np.flatnonzero(hardness / tier <= _STABLE_LOAD)
        hardest = stable[np.argsort(hardness[stable])][-3 * _CHECKED :: 3]
        chosen, limit = np.union1d(stable[:_CHECKED], hardest), _STABLE_LOAD
        if len(chosen):
            errors = self._errors(rows[chosen], {name: column[chosen] for name, column in found.items()})
            limit = self._tightened(limit, errors, hardness[chosen] / tier)
        first_pass = np.quantile(_steps_needed(hardness, limit), _FIRST_PASS_SHARE, method="lower")
        return limit, min(int(first_pass), MOST_STEPS)

    def solve(self) -> "Solver":
        if self.name in (*EXPLICIT, *STIFF) or self.job.setup.triggers:
            tier = STIFF_TIER if self.name in STIFF else EXPLICIT_TIER
            self.found, self.tiers[:] = self._collected(None, tier), tier
        else:
            self._on_grids()
        if self.name == "auto":
            unsolved = self._unsolved()
            self._redo(unsolved[self.tiers[unsolved] == EXPLICIT_TIER], STIFF_TIER)
        failed = np.flatnonzero(~self.found["ok"])
        self.progress = None
        self.tiers[failed] = FAILED
        del self.found["hardness"]
        for name in self.found.keys() - {"ok"}:
            self.found[name][failed] = np.nan
        return self

    def _unsolved(self) -> Rows:
        """Those that another solver might yet solve: not the impossible ones."""
        rows = np.flatnonzero(~self.found["ok"])
        return rows[self.found["hardness"][rows] != 0]

    def _on_grids(self) -> None:
        limit, base = self._pilot()
        self.found, self.tiers[:] = self._collected(None, base), base
        hardness, generator = self.found["hardness"], np.random.default_rng(1)
        for _ in range(_MOST_TIGHTENINGS):
            self._promote(np.flatnonzero(~(hardness <= base * limit) & (self.tiers > 0)), limit)
            rows = np.union1d(self._hardest(), generator.integers(self.count, size=_CHECKED))
            rows = rows[self.tiers[rows] > 0]
            if not len(rows):
                return
            errors = self._errors(rows, {name: values[rows] for name, values in self.found.items()})
            self.error, self.checked = float(errors.max()), len(rows)
            if self.error <= self.tolerance:
                return
            limit = self._tightened(limit, errors, hardness[rows] / self.tiers[rows])

    def _promote(self, rows: Rows, limit: float) -> None:
        """Solve these again, each in the tier that it needs; and adaptively, any member whose steps failed."""
        hardness = self.found["hardness"][rows]
        needed = _steps_needed(hardness, limit)
        for tier in np.unique(needed[needed <= MOST_STEPS]).astype(int):
            self._redo(rows[(needed == tier) & (self.tiers[rows] < tier)], tier)
        stiff = (hardness > method.STIFF_RATE) & (self.name == "auto")
        self._redo(rows[stiff], STIFF_TIER)
        self._redo(rows[(needed > MOST_STEPS) & ~stiff], EXPLICIT_TIER)
        unsolved = self._unsolved()
        self._redo(unsolved[self.tiers[unsolved] > 0], EXPLICIT_TIER)

    def _hardest(self) -> Rows:
        """The member with the greatest load in each of many slices: one cheap pass, where a sort would not be."""

        def loads(span: slice) -> Float[np.ndarray, " rows"]:
            return self.found["hardness"][span] / np.maximum(self.tiers[span], 1) * (self.tiers[span] > 0)

        edges = np.unique(np.linspace(0, self.count, _CHECKED + 1).astype(int))
        return np.array([first + np.argmax(loads(slice(first, last))) for first, last in itertools.pairwise(edges)])

    def trajectories(self, rows: Rows) -> Columns:
        """Daily values of those members, each by the solver that it was given. A failed one is NaN."""
        with parallel.executor(None, 2) as self.pool:  # bands are drawn later, when any cluster has gone
            return self._trajectories(rows)

    def _trajectories(self, rows: Rows) -> Columns:
        found: Columns = {}
        tiers = self.tiers[rows]
        for tier in np.unique(tiers[tiers != FAILED]):
            if (tiers == tier).all():
                return self._collected(rows, int(tier), daily=True)
            for name, values in self._collected(rows[tiers == tier], int(tier), daily=True).items():
                if name not in found:
                    found[name] = np.full((len(rows), values.shape[1]), np.nan)
                found[name][tiers == tier] = values
        return found


def _steps_needed(hardness: Float[np.ndarray, "*rows"], limit: float) -> Float[np.ndarray, "*rows"]:
    """A power of two, which is over MOST_STEPS if no fixed step will do."""
    return 2 ** np.ceil(np.log2(np.clip(np.nan_to_num(hardness, nan=np.inf) / limit, 1, 2 * MOST_STEPS)))

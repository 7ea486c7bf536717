"""Giving each member a step that is short enough, and proving it against adaptive solves.

A member's hardness is the size of its rates. A pilot finds how much hardness one step can take; each member
then gets the steps a day that it needs, or an adaptive solver. A last check, on other members, can tighten that.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seirjax.ensembles import members
from seirjax.ensembles.members import Columns
from seirjax.kernels import blocks
from seirjax.kernels.member import Job
from seirjax.machine import parallel
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.options import EXPLICIT, STIFF

EXPLICIT_TIER, STIFF_TIER, FAILED = -1, -2, 0  # beside these, a member's tier is its steps a day
_MOST_STEPS = 64
_PILOT = 8192
_CHECKED = 64
_SAFETY = 0.5
_STABLE = 1.5  # hardness in one step


@dataclass
class Solver:
    job: Job
    values: Columns
    name: str
    float64: bool
    tolerance: float
    pool: Any
    progress: parallel.Progress | None = None
    found: Columns = field(default_factory=dict)
    tiers: np.ndarray = field(init=False)
    error: float = 0.0
    checked: int = 0

    def __post_init__(self) -> None:
        self.count = len(next(iter(self.values.values())))
        self.tiers = np.zeros(self.count, np.int8)

    def _method(self, tier: int) -> Method:
        if tier < 0:
            own = self.name in (STIFF if tier == STIFF_TIER else EXPLICIT)
            return Method(
                self.name if own else "kvaerno5" if tier == STIFF_TIER else "tsit5",
                forward=True,
                rtol=min(1e-7, self.tolerance / 100),
            )
        return Method("euler" if self.name == "euler" else "rk4", pieces=None if tier == 1 else np.int32(tier))

    def _chunks(self, rows: np.ndarray | None, tier: int, daily: bool) -> Iterator[tuple[Any, Columns]]:
        """Each chunk's positions among `rows`, and its results. No rows means every member."""
        chosen = self._method(tier)
        size, count = blocks.capacity(self.job, chosen, daily), self.count if rows is None else len(rows)
        spans = (slice(at, min(at + size, count)) for at in range(0, count, size))
        tasks = (
            (
                span,
                (
                    self.job,
                    chosen,
                    daily,
                    self.float64 or tier < 0,
                    {name: np.asarray(v[span if rows is None else rows[span]]) for name, v in self.values.items()},
                ),
            )
            for span in spans
        )
        return parallel.as_they_finish(self.pool, blocks.solve_chunk, tasks)

    def _collected(self, rows: np.ndarray | None, tier: int, *, daily: bool = False) -> Columns:
        count, done = self.count if rows is None else len(rows), 0
        found: Columns = {}
        for span, part in self._chunks(rows, tier, daily):
            for name, values in part.items():
                if name not in found:
                    found[name] = (
                        np.empty((count, *values.shape[1:]), values.dtype)
                        if daily
                        else members.column(count, values.dtype)
                    )
                found[name][span] = values
            done += span.stop - span.start
            if self.progress and count > _PILOT:
                self.progress(done, count)
        return found

    def _redo(self, rows: np.ndarray, tier: int) -> None:
        for at in range(0, len(rows), 1 << 20):
            part = rows[at : at + (1 << 20)]
            for name, values in self._collected(part, tier).items():
                self.found[name][part] = values
        self.tiers[rows] = tier

    def _errors(self, rows: np.ndarray, found: Columns) -> np.ndarray:
        """Relative to an adaptive solve. A fraction of a person is no error."""
        exact = self._collected(rows, EXPLICIT_TIER)
        names = [name for name in exact if name in ("final_size", "deaths") or name.endswith("peak")]
        errors = np.max([np.abs(found[name] - exact[name]) / np.maximum(np.abs(exact[name]), 1) for name in names], 0)
        return np.where(exact["ok"], np.nan_to_num(errors, nan=1.0), 0)

    def _needed(self, hardness: np.ndarray, limit: float) -> np.ndarray:
        return 2 ** np.ceil(np.log2(np.clip(np.nan_to_num(hardness, nan=np.inf) / limit, 1, 2 * _MOST_STEPS)))

    def _tightened(self, limit: float, errors: np.ndarray, loads: np.ndarray) -> float:
        order = 1 if self.name == "euler" else 4
        over = errors > _SAFETY * self.tolerance
        return float(np.min(loads[over] * (_SAFETY * self.tolerance / errors[over]) ** (1 / order), initial=limit))

    def _pilot(self) -> tuple[float, int]:
        """The hardness that one step can take, and the steps a day that suit most members."""
        rows = (
            np.arange(self.count)
            if self.count <= _PILOT
            else np.random.default_rng(0).choice(self.count, _PILOT, replace=False)
        )
        found = self._collected(rows, 1)
        hardness = found["hardness"]
        tier = min(int(self._needed(np.quantile(np.nan_to_num(hardness, posinf=1e9), 0.25), _STABLE)), _MOST_STEPS)
        found = found if tier == 1 else self._collected(rows, tier)
        stable = np.flatnonzero(hardness / tier <= _STABLE)
        chosen = np.union1d(stable[:_CHECKED], stable[np.argsort(hardness[stable])][-3 * _CHECKED :: 3])
        limit = _STABLE
        if len(chosen):
            limit = self._tightened(
                limit,
                self._errors(rows[chosen], {name: v[chosen] for name, v in found.items()}),
                hardness[chosen] / tier,
            )
        return limit, int(min(np.quantile(self._needed(hardness, limit), 0.4, method="lower"), _MOST_STEPS))

    def solve(self) -> "Solver":
        if self.name in (*EXPLICIT, *STIFF) or self.job.setup.triggers:
            tier = STIFF_TIER if self.name in STIFF else EXPLICIT_TIER
            self.found, self.tiers[:] = self._collected(None, tier), tier
        else:
            self._on_grids()
        if self.name == "auto":
            self._redo(self._unsolved(lambda tiers: tiers == EXPLICIT_TIER), STIFF_TIER)
        failed = np.flatnonzero(~self.found["ok"])
        self.progress = None
        self.tiers[failed] = FAILED
        del self.found["hardness"]
        for name in self.found.keys() - {"ok"}:
            self.found[name][failed] = np.nan
        return self

    def _unsolved(self, tried: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        rows = np.flatnonzero(~self.found["ok"])
        return rows[tried(self.tiers[rows]) & (self.found["hardness"][rows] != 0)]

    def _on_grids(self) -> None:
        limit, base = self._pilot()
        self.found, self.tiers[:] = self._collected(None, base), base
        hardness, generator = self.found["hardness"], np.random.default_rng(1)
        for _ in range(5):
            rows = np.flatnonzero(~(hardness <= base * limit) & (self.tiers > 0))
            needed = self._needed(hardness[rows], limit)
            for tier in np.unique(needed[needed <= _MOST_STEPS]).astype(int):
                self._redo(rows[(needed == tier) & (self.tiers[rows] < tier)], tier)
            stiff = (hardness[rows] > method.STIFF_RATE) & (self.name == "auto")
            self._redo(rows[stiff], STIFF_TIER)
            self._redo(rows[(needed > _MOST_STEPS) & ~stiff], EXPLICIT_TIER)
            self._redo(self._unsolved(lambda tiers: tiers > 0), EXPLICIT_TIER)
            rows = np.union1d(self._hardest(), generator.integers(self.count, size=_CHECKED))
            rows = rows[self.tiers[rows] > 0]
            if not len(rows):
                return
            errors = self._errors(rows, {name: values[rows] for name, values in self.found.items()})
            self.error, self.checked = float(errors.max()), len(rows)
            if self.error <= self.tolerance:
                return
            limit = self._tightened(limit, errors, hardness[rows] / self.tiers[rows])

    def _hardest(self) -> np.ndarray:
        """For its own step, the hardest member of each of many slices: one cheap pass, where a sort would not be."""
        edges = np.unique(np.linspace(0, self.count, _CHECKED + 1).astype(int))
        spans = [slice(first, last) for first, last in itertools.pairwise(edges)]
        return np.array(
            [
                span.start
                + np.argmax(self.found["hardness"][span] / np.maximum(self.tiers[span], 1) * (self.tiers[span] > 0))
                for span in spans
            ]
        )

    def trajectories(self, rows: np.ndarray) -> Columns:
        """Daily values of those members, each by the solver that it was given. A failed one is NaN."""
        with parallel.executor(None, 2) as self.pool:  # bands are drawn later, when any cluster has gone
            return self._trajectories(rows)

    def _trajectories(self, rows: np.ndarray) -> Columns:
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

"""Handing members to threads or workers in chunks, and gathering what comes back."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seirjax.cuda.faults import Fault
from seirjax.ensembles import members
from seirjax.kernels import chunks
from seirjax.kernels.chunks import EnginePath, SolvedChunk
from seirjax.kernels.draws import NUMBER, drawn_column
from seirjax.kernels.job import EnsembleJob
from seirjax.kernels.sizes import chunks_for
from seirjax.machine import parallel, runtime
from seirjax.machine.programs import replaced
from seirjax.native.kernel import Columns
from seirjax.records.ensembles import PathRecord
from seirjax.solve.method import Method

Rows = Int[np.ndarray, " rows"]
"""Members, by their positions."""

PATH = "path taken"  # a position in `Work.paths`. With its space, it is the name of no outcome.

_WORTH_SHOWING = 8192  # members; fewer are done before a bar could be read


class ChunkTask(NamedTuple):
    """The arguments of `solve_chunk` that every chunk shares."""

    job: EnsembleJob
    method: Method
    daily: bool
    float64: bool


class OutputColumns(NamedTuple):
    """Longer columns, and the rows in them for some members. Daily values are too many to be copied there after."""

    columns: Columns
    length: int
    rows: Rows


def take_drawn(job: EnsembleJob, found: Columns) -> Columns:
    """Remove from what was found the parameters that the job drew for itself, and return them."""
    return {name: found.pop(drawn_column(name)) for name in (job.draws.distributions if job.draws else ())}


@dataclass
class Work:
    """`values` has every member's parameters, but for those that a job draws for itself."""

    values: Columns
    count: int
    pool: parallel.Pool
    progress: parallel.Progress | None = None
    paths: list[EnginePath] = field(default_factory=list)  # all that any member has taken
    faults: list[Fault] = field(default_factory=list)  # of cards. Daily values may add to them long after.

    def solved(self, task: ChunkTask, rows: Rows | None, into: OutputColumns | None = None) -> Columns:
        """No rows means every member. Outcomes come with the column `PATH`."""
        count, done = self.count if rows is None else len(rows), 0
        found, length = (into.columns, into.length) if into else ({}, count)
        for span, (part, path, faults) in self._chunks(task, rows, count):
            self.paths += [path] * (path not in self.paths)
            self.faults += [fault for fault in faults if fault not in self.faults]
            if not task.daily:
                part[PATH] = np.broadcast_to(np.int16(self.paths.index(path)), span.stop - span.start)
            for name, values in part.items():
                if name not in found:
                    shape = (length, *values.shape[1:])
                    # Day by day, as native code writes them: transposing would take longer than solving did.
                    found[name] = (
                        np.empty(shape, values.dtype, "F") if shape[1:] else members.column(length, values.dtype)
                    )
                found[name][into.rows[span] if into and count < length else span] = values
            members.let_go()
            done += span.stop - span.start
            if self.progress and count > _WORTH_SHOWING:
                self.progress(done, count)
        return found

    def paths_taken(self, found: Columns) -> list[PathRecord]:
        """By the members that are ok, the commonest first. Their column is removed."""
        taken, counts = found.pop(PATH), Counter[EnginePath]()
        for number, path in enumerate(self.paths):
            counts[path] = int(np.count_nonzero((taken == number) & found["ok"]))
        return [
            {"engine": path.engine, "hardware": path.hardware, "reason": path.reason, "members": count}
            for path, count in counts.most_common()
            if count
        ]

    def later(self, task: ChunkTask, rows: Rows, into: OutputColumns | None = None) -> Columns:
        """On this machine, when the pool has gone, and any cluster's kind of device with it."""
        task = task._replace(job=replaced(task.job, device=None)) if self.pool.remote else task
        with parallel.executor(None, runtime.cores()) as pool:
            return replace(self, pool=pool, progress=None).solved(task, rows, into)

    def _chunks(self, task: ChunkTask, rows: Rows | None, count: int) -> Iterator[tuple[slice, SolvedChunk]]:
        size, at_once = chunks_for(task.job, task.method, task.daily, count, runtime.cores(), remote=self.pool.remote)
        pool = self.pool._replace(width=lambda: at_once) if at_once else self.pool

        def values_in(span: slice) -> Columns:
            found = members.taken(self.values, span if rows is None else rows[span])
            if task.job.draws or task.job.stochastic:
                numbers = np.arange(span.start, span.stop, dtype=np.uint32) if rows is None else rows[span]
                found[NUMBER] = numbers.astype(np.uint32, copy=False)
            return found

        spans = (slice(at, min(at + size, count)) for at in range(0, count, size))
        return parallel.as_they_finish(pool, chunks.solve_chunk, ((s, (*task, values_in(s))) for s in spans))

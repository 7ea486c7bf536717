"""How far some members are from diffrax's adaptive solves: in each outcome, and in each quantity on each day."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from seirjax.ensembles import members
from seirjax.ensembles.steps import DIFFRAX_RTOL, SAFETY, PerRow, StepSizes
from seirjax.ensembles.work import ChunkTask, Rows, Work, take_drawn
from seirjax.kernels.job import EnsembleJob, daily_column, gradient_column
from seirjax.kernels.stiffness import is_linear
from seirjax.machine import runtime
from seirjax.machine.programs import replaced
from seirjax.native.kernel import Columns
from seirjax.solve.method import Method
from seirjax.solve.options import ROSENBROCK

_GRADIENT_ALLOWANCE = 10  # times the tolerance: an error that goes as a rate^5 has 5 times the relative slope
_SMOOTH_RTOL = 1e-6  # with linear flows and no trigger the error is within it, at half the cost of the usual one
_LEAST_SIZE = 1e-3  # a quantity that never passes it has no relative error worth the name
# diffrax misses a threshold that is passed and regained within one of its steps. So where an error is many times that
# of most members, it looks again, in steps of this many days.
_OUTLYING, _USUAL_SHARE, _CLOSE_LOOK = 20, 0.9, 1 / 32


class Errors(NamedTuple):
    """Relative ones, and NaN where diffrax fails."""

    outcomes: PerRow
    days: PerRow


@dataclass(frozen=True)
class Reference:
    job: EnsembleJob
    work: Work
    steps: StepSizes

    def errors(self, rows: Rows, stiff: Bool[np.ndarray, " rows"], found: Columns, days: Columns) -> Errors:
        """`found` and `days` are the outcomes and the daily values of those members."""
        errors = Errors(np.zeros(len(rows)), np.zeros(len(rows)))
        job = replaced(self.job, device="cpu" if self.work.pool.remote else runtime.host(), with_days=True)

        model = job.setup.model
        is_smooth = not job.setup.triggers and all(is_linear(model, flow) for flow in model.flows)

        def judge(among: Rows, method: Method) -> None:
            if len(among):
                exact = self.work.solved(ChunkTask(job, method, False, True), rows[among])
                values = take_drawn(job, exact) | members.taken(self.work.values, rows[among])
                errors.outcomes[among] = self._in_outcomes(members.taken(found, among), exact, values)
                errors.days[among] = _in_days(members.taken(days, among), exact)

        for kind, name, other in ((~stiff, "tsit5", ROSENBROCK), (stiff, ROSENBROCK, "tsit5")):
            among, method = (
                np.flatnonzero(kind),
                self.steps.by_diffrax(name, _SMOOTH_RTOL if is_smooth else DIFFRAX_RTOL),
            )
            judge(among, method)
            if job.setup.triggers:
                doubted = self._outlying(errors.outcomes[among]) | self._outlying(errors.days[among])
                judge(among[doubted], replaced(method, longest=np.array(_CLOSE_LOOK)))
            judge(among[np.isnan(errors.outcomes[among])], self.steps.by_diffrax(other))
        return errors

    def _outlying(self, errors: PerRow) -> Bool[np.ndarray, " rows"]:
        usual = np.quantile(np.append(np.nan_to_num(errors), 0), _USUAL_SHARE)
        return errors > max(SAFETY * self.steps.tolerance, _OUTLYING * usual)

    def _in_outcomes(self, found: Columns, exact: Columns, values: Columns) -> PerRow:
        """A fraction of a person is no error. A gradient is judged as the change for a share more of its parameter."""
        sizes = {name: np.maximum(np.abs(exact[name]), 1) for name in self.job.smooth_outcomes}
        with np.errstate(invalid="ignore"):
            errors = [np.abs(found[name] - exact[name]) / size for name, size in sizes.items()]
            for outcome, name in self.job.gradients:
                ours, true = (values[name] * columns[gradient_column(outcome, name)] for columns in (found, exact))
                # Where two days tie for a peak, either one's slope is right.
                same_day = found["peak_day"] == exact["peak_day"] if outcome == "peak" else True
                error = np.abs(ours - true) / np.maximum(np.abs(true), sizes[outcome])
                errors.append(same_day * error / _GRADIENT_ALLOWANCE)
        return _worst(errors, exact)


def _in_days(days: Columns, exact: Columns) -> PerRow:
    """As a share of the most that the quantity comes to in that member."""
    errors = [np.zeros(len(exact["ok"]))]
    with np.errstate(invalid="ignore"):
        for name, ours in days.items():
            true = exact[daily_column(name)]
            errors.append(np.abs(ours - true).max(1) / np.maximum(np.abs(true).max(1), _LEAST_SIZE))
    return _worst(errors, exact)


def _worst(errors: list[PerRow], exact: Columns) -> PerRow:
    """No error counts as more than the whole, so that one wild member cannot shorten every step without end."""
    return np.where(exact["ok"], np.fmin(np.max(errors, 0), 1), np.nan)

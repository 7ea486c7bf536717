"""Checking a fit's solver against a tighter one."""

import numpy as np

from seirjax.infer.local import Local
from seirjax.posterior import compiled
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem
from seirjax.solve import method
from seirjax.solve.method import Method

SOLVER_TOLERANCE = 1e-3  # relative, on every expected count


def checking(problem: Problem, rate: float) -> Problem:
    return problem.replaced(method=method.reference(rate, problem.method.name, 1e-8))


def solver_error(local: Local) -> tuple[float, float]:
    """How far the expected counts are from an adaptive solve's, and the fastest rate."""
    log_means, ok, rates = compiled.verify(checking(local.problem, 0), local.vector)
    rate = float(np.max(np.asarray(rates)))
    if not ok:
        log_means, ok, _ = compiled.verify(checking(local.problem, np.inf), local.vector)
    exact = np.exp(np.asarray(log_means))
    error = np.max(local.used * np.abs(np.exp(local.values["log_means"]) - exact) / (exact + 1))
    return float(error) if ok else np.inf, rate


def refined(plan: Plan, current: Method, error: float) -> Method | None:
    if current.adaptive:
        return Method(current.name, rtol=1e-9) if current.rtol > 1e-8 and np.isfinite(error) else None
    if current.substeps < 64 or (current.name == "euler" and current.substeps < 1024):
        return Method(current.name, current.substeps * 4)
    return Method("kvaerno5", rtol=1e-7) if plan.request.epidemic.solver == "auto" else None

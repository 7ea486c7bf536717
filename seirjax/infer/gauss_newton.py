"""Damped Gauss-Newton on log counts."""

import numpy as np

from seirjax.infer.local import Local
from seirjax.posterior.problem import Problem


def approach(problem: Problem, vector: np.ndarray) -> Local:
    """Damped Gauss-Newton on log counts, which unlike the likelihood is well behaved far from the data."""
    counts = np.stack([channel.count for channel in problem.channels])
    weights = np.sqrt(np.stack([channel.used for channel in problem.channels]) / (1 / (counts + 0.5) + 0.1))
    offset = np.where(counts > 0, 0, 0.5)

    def squares(local: Local) -> tuple[np.ndarray, np.ndarray]:
        means, (prior, prior_rows) = np.exp(local.values["log_means"]), local.prior_terms()
        rows = (weights * means / (means + offset))[..., None] * local.jacobians["log_means"]
        residuals = weights * np.log((means + offset) / (counts + offset))
        return np.append(residuals, prior), np.concatenate([rows.reshape(-1, len(vector)), prior_rows])

    local, damping = Local.at(problem, vector), 0.0
    if not local.finite:
        return local
    residuals, rows = squares(local)
    for _ in range(80):
        normal, slope = rows.T @ rows, residuals @ rows
        step = -np.linalg.solve(normal + (damping + 1e-13) * np.diag(np.diag(normal) + 1e-9), slope)
        if -step @ slope < 0.1 * residuals @ residuals / (1 + 1e6 * damping) or damping > 1e4:
            break
        for shrink in (1, 0.3):
            trial = Local.at(problem, local.vector + shrink * step)
            if trial.finite and np.sum((new := squares(trial))[0] ** 2) < residuals @ residuals:
                local, (residuals, rows), damping = trial, new, damping / 10 if damping > 1e-9 else 0.0
                break
        else:
            damping = max(30 * damping, 1e-7)
    return local

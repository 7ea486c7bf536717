"""Scoring quantile forecasts, and the baseline that forecast hubs compare them with."""

import numpy as np

from seirjax.forecasting.hubverse import LEVELS


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """At the 23 levels it is twice the mean pinball loss (Bracher et al. 2021)."""
    miss = np.asarray(observed)[..., None] - quantiles
    return 2 * np.mean(np.maximum(LEVELS * miss, (LEVELS - 1) * miss), -1)


def covers(quantiles: np.ndarray, observed: np.ndarray, level: float) -> np.ndarray:
    low, high = (quantiles[..., np.argmin(np.abs(LEVELS - tail))] for tail in ((1 - level) / 2, (1 + level) / 2))
    return (low <= observed) & (observed <= high)


def last_value(history: np.ndarray, horizons: int, generator: np.random.Generator) -> np.ndarray:
    """The median is the last value. The spread sums past changes, of either sign, and stops at zero."""
    changes = np.diff(history)
    changes = changes[np.isfinite(changes)]
    pool = np.concatenate([changes, -changes]) if len(changes) else np.zeros(1)
    walks = (
        np.quantile(pool, generator.random((2000, horizons))).cumsum(1)
        if len(pool) < 8
        else generator.choice(pool, (2000, horizons)).cumsum(1)
    )
    return np.maximum(history[-1] + np.quantile(np.concatenate([walks, -walks]), LEVELS, axis=0).T, 0)

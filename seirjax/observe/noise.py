"""Reporting noise on the host. `spread` is 1 / k: the variance is mean + spread * mean^2, and 0 is Poisson."""

from typing import Any

import numpy as np
from scipy import special


def _size(spread: Any) -> Any:
    return 1 / np.maximum(spread, 1e-9)


def at_most(count: Any, mean: Any, spread: Any) -> Any:
    """The probability of `count` or fewer."""
    k = _size(spread)
    return np.where(count < 0, 0, special.betainc(k, np.maximum(count, 0) + 1, k / (mean + k)))


def quantile(level: float, mean: Any, spread: Any) -> Any:
    # A gamma of the same mean and variance lands within a count or two; whole steps finish it.
    scale = 1 + spread * mean
    count = np.round(special.gammaincinv(np.maximum(mean / scale, 1e-9), level) * scale)
    for _ in range(4):
        move = (at_most(count, mean, spread) < level).astype(int) - (at_most(count - 1, mean, spread) >= level)
        count = count + move
        if not move.any():
            break
    return count


def residuals(count: Any, mean: Any, spread: Any) -> Any:
    """Mid-quantile residuals: about standard normal if the model is right."""
    middle = (at_most(count, mean, spread) + at_most(count - 1, mean, spread)) / 2
    return special.ndtri(np.clip(middle, 1e-15, 1 - 1e-15))


def sample(generator: np.random.Generator, mean: Any, spread: Any) -> Any:
    k = np.broadcast_to(_size(spread), np.shape(mean))
    return generator.poisson(np.minimum(mean * generator.gamma(k, 1 / k), 1e15))

"""Reporting noise on the host: negative binomial, with variance mean + overdispersion * mean^2. At 0 it is Poisson."""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

Rows = Float[np.ndarray, "*rows"]
Overdispersion = float | Float[np.ndarray, "..."]
"""1 / k. It broadcasts against the rows."""

_LEAST_OVERDISPERSION = 1e-9  # Poisson, to more digits than any count has
_QUANTILE_STEPS = 4  # the gamma's guess is within a count or two
_LEAST_TAIL = 1e-15  # so that a residual is finite: about 8 sd
_LARGEST_MEAN = 1e15  # numpy's Poisson sampler refuses means near 2^63


def _size(overdispersion: Overdispersion) -> Float[np.ndarray, "..."]:
    return 1 / np.maximum(np.asarray(overdispersion), _LEAST_OVERDISPERSION)


def at_most(count: Rows, mean: Rows, overdispersion: Overdispersion) -> Rows:
    """The probability of `count` or fewer: the incomplete beta function I(k / (mean + k); k, count + 1)."""
    k = _size(overdispersion)
    return np.where(count < 0, 0, special.betainc(k, np.maximum(count, 0) + 1, k / (mean + k)))


def quantile(level: float, mean: Rows, overdispersion: Overdispersion) -> Rows:
    """A gamma of the same mean and variance gives a first guess, and whole steps finish it."""
    scale = 1 + overdispersion * mean
    count = np.round(special.gammaincinv(np.maximum(mean / scale, 1e-9), level) * scale)
    for _ in range(_QUANTILE_STEPS):
        too_low = at_most(count, mean, overdispersion) < level
        too_high = at_most(count - 1, mean, overdispersion) >= level
        move = too_low.astype(int) - too_high
        count = count + move
        if not move.any():
            break
    return count


def residuals(count: Rows, mean: Rows, overdispersion: Overdispersion) -> Rows:
    """Quantile residuals (Dunn and Smyth 1996), about standard normal if the model is right.

    Each is the normal score of (F(y - 1) + F(y)) / 2. Their paper draws at random between the two; the middle repeats.
    """
    middle = (at_most(count, mean, overdispersion) + at_most(count - 1, mean, overdispersion)) / 2
    return special.ndtri(np.clip(middle, _LEAST_TAIL, 1 - _LEAST_TAIL))


def sample(generator: np.random.Generator, mean: Rows, overdispersion: Overdispersion) -> Int[np.ndarray, "*rows"]:
    """A Poisson count whose mean is itself gamma."""
    return generator.poisson(np.minimum(mean * mean_of_one(generator, np.shape(mean), overdispersion), _LARGEST_MEAN))


def mean_of_one(generator: np.random.Generator, shape: tuple[int, ...], overdispersion: Overdispersion) -> Rows:
    """The gamma factors on such means."""
    k = np.broadcast_to(_size(overdispersion), shape)
    return generator.gamma(k, 1 / k)

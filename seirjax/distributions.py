"""Distributions for priors, ensembles and delays, each an increasing map from a standard normal."""

import math
import re
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from seirjax.errors import InputError, one_of

SIGNATURES = {
    "lognormal": "median, log sd",
    "normal": "mean, sd",
    "positivenormal": "mean, sd",
    "uniform": "low, high",
    "loguniform": "low, high",
    "exponential": "rate",
    "gamma": "mean, sd",
    "beta": "a, b",
}
# Gamma and beta quantiles have no JAX form, so a Chebyshev series stands in over this many sd.
_REACH = 6.0


class Distribution(eqx.Module):
    """A family and its numbers. The numbers are arrays, so changing a prior compiles nothing."""

    family: str = eqx.field(static=True)
    numbers: Any
    series: Any = None

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.12g}' for number in self.numbers)})"

    def from_normal(self, z: Any, xp: Any = np) -> Any:
        """The value whose rank is that of the standard normal `z`. `xp` is numpy or jax.numpy."""
        special = scipy.special if xp is np else jax.scipy.special
        a, b = self.numbers[0], self.numbers[-1]
        match self.family:
            case "lognormal":
                return a * xp.exp(b * z)
            case "normal":
                return a + b * z
            case "positivenormal":
                return xp.maximum(a - b * special.ndtri(special.ndtr(-z) * special.ndtr(a / b)), 1e-300)
            case "exponential":
                return -special.log_ndtr(-z) / a
            case "uniform" | "loguniform":
                return self.quantile(special.ndtr(z), xp)
        if xp is np:
            return self.quantile(special.ndtr(z))
        x = jnp.clip(z / _REACH, -1, 1)
        current, later = 0.0, 0.0
        for coefficient in self.series[:0:-1]:  # Clenshaw's recurrence
            current, later = coefficient + 2 * x * current - later, current
        unbounded = self.series[0] + x * current - later
        return jnp.exp(unbounded) if self.family == "gamma" else special.expit(unbounded)

    def quantile(self, level: Any, xp: Any = np) -> Any:
        a, b = self.numbers[0], self.numbers[-1]
        match self.family:
            case "uniform":
                return a + (b - a) * level
            case "loguniform":
                return a * xp.exp(xp.log(b / a) * level)
            case "gamma":
                return scipy.special.gammaincinv((a / b) ** 2, level) * b**2 / a
            case "beta":
                return scipy.special.betaincinv(a, b, level)
        return self.from_normal(scipy.special.ndtri(level))

    @property
    def median(self) -> float:
        return float(self.from_normal(0.0))

    @property
    def support(self) -> tuple[float, float]:
        if self.family in ("uniform", "loguniform"):
            return float(self.numbers[0]), float(self.numbers[1])
        return {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}.get(self.family, (0.0, math.inf))


def lognormal(median: float, log_sd: float) -> Distribution:
    return Distribution("lognormal", np.array([median, log_sd], float))


def parse_distribution(text: "str | Distribution", what: str = "distribution") -> Distribution:
    """Read text such as `lognormal(5, 0.2)`. `what` says whose it is, for the error."""
    if isinstance(text, Distribution):
        return text
    match = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\(([^()]*)\)\s*", str(text))
    if match is None:
        raise InputError(f"Cannot read the {what} '{text}'. Write it like uniform(1.5,4) or lognormal(5,0.2).")
    family = one_of("distribution", re.sub("[_-]", "", match[1]), SIGNATURES)
    usage = f"The {what} '{text}' is not possible: write {family}({SIGNATURES[family]})"
    try:
        numbers = np.array([float(part) for part in match[2].split(",")])
    except ValueError:
        raise InputError(f"{usage}, with numbers.") from None
    if len(numbers) != SIGNATURES[family].count(",") + 1 or not np.isfinite(numbers).all():
        raise InputError(f"{usage}.")
    if family in ("uniform", "loguniform") and numbers[0] >= numbers[1]:
        raise InputError(f"{usage} with low below high.")
    positive: Any = {"uniform": [], "normal": numbers[1:], "positivenormal": numbers[1:]}.get(family, numbers)
    if any(number <= 0 for number in positive):
        raise InputError(f"{usage} with {'sd' if len(positive) < len(numbers) else 'numbers'} above zero.")
    return Distribution(family, numbers, _series(family, *numbers) if family in ("gamma", "beta") else None)


def _series(family: str, a: float, b: float) -> np.ndarray:
    def unbounded(x: np.ndarray) -> np.ndarray:
        level = scipy.special.ndtr(x * _REACH)
        if family == "gamma":
            return np.log(np.maximum(Distribution(family, (a, b)).quantile(level), 1e-300))
        share, rest = scipy.special.betaincinv(a, b, level), scipy.special.betaincinv(b, a, 1 - level)
        return np.log(np.maximum(share, 1e-300)) - np.log(np.maximum(rest, 1e-300))

    return chebyshev.chebinterpolate(unbounded, 20)

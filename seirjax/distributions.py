"""Distributions for priors, ensembles and delays, each an increasing map from a standard normal."""

import math
import re
from types import ModuleType
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from seirjax.arrays import AnyArray, Values
from seirjax.errors import InputError, one_of
from seirjax.machine.programs import Structure

SIGNATURES = {
    "lognormal": "median, log sd",
    "normal": "mean, sd",
    "positivenormal": "mean, sd",
    "uniform": "low, high",
    "loguniform": "low, high",
    "exponential": "rate",
    "gamma": "mean, sd",
    "beta": "a, b",
    "weibull": "shape, scale",
}
# Gamma and beta quantiles have no JAX form, so a Chebyshev series stands in over this many sd.
_REACH = 6.0
_DEGREE = 20  # of that series; it is then within 1e-4 of scipy for ordinary shapes
_TINY = 1e-300  # stands for zero where a logarithm or a division follows


class Distribution(Structure):
    """A family and its numbers. The numbers are arrays, so changing a prior compiles nothing."""

    family: str = eqx.field(static=True)
    numbers: Float[AnyArray, " numbers"]
    chebyshev_series: Float[AnyArray, " terms"] | None = None  # of the log or logit of the value, for gamma and beta

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.12g}' for number in self.numbers)})"

    def from_normal(self, z: Values, xp: ModuleType = np) -> Values:
        """The value whose rank is that of the standard normal `z`. `xp` is numpy or jax.numpy."""
        special: ModuleType = scipy.special if xp is np else jax.scipy.special
        a, b = self.numbers[0], self.numbers[-1]
        match self.family:
            case "lognormal":
                return a * xp.exp(b * z)
            case "normal":
                return cast(Values, a + b * z)
            case "positivenormal":
                return xp.maximum(a - b * special.ndtri(special.ndtr(-z) * special.ndtr(a / b)), _TINY)
            case "exponential":
                return -special.log_ndtr(-z) / a
            case "weibull":
                return cast(Values, b * (-special.log_ndtr(-z)) ** (1 / a))
            case "uniform" | "loguniform":
                return self.quantile(special.ndtr(z), xp)
        if xp is np:
            return self.quantile(special.ndtr(z))
        unbounded = _clenshaw(cast(AnyArray, self.chebyshev_series), jnp.clip(z / _REACH, -1, 1))
        return xp.exp(unbounded) if self.family == "gamma" else special.expit(unbounded)

    def quantile(self, level: Values, xp: ModuleType = np) -> Values:
        a, b = self.numbers[0], self.numbers[-1]
        match self.family:
            case "uniform":
                return cast(Values, a + (b - a) * level)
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


def _clenshaw(coefficients: Float[AnyArray, " terms"], x: Array) -> Array:
    """The sum of c_k T_k(x), by Clenshaw's (1955) recurrence."""
    current: float | Array = 0.0
    later: float | Array = 0.0
    for coefficient in coefficients[:0:-1]:
        current, later = coefficient + 2 * x * current - later, current
    return coefficients[0] + x * current - later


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
    positive = {"uniform": numbers[:0], "normal": numbers[1:], "positivenormal": numbers[1:]}.get(family, numbers)
    if any(number <= 0 for number in positive):
        raise InputError(f"{usage} with {'sd' if len(positive) < len(numbers) else 'numbers'} above zero.")
    return Distribution(family, numbers, _series(family, *numbers) if family in ("gamma", "beta") else None)


def _series(family: str, a: float, b: float) -> Float[np.ndarray, " terms"]:
    def unbounded(x: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
        level = scipy.special.ndtr(x * _REACH)
        if family == "gamma":
            return np.log(np.maximum(Distribution(family, np.array([a, b])).quantile(level), _TINY))
        share, rest = scipy.special.betaincinv(a, b, level), scipy.special.betaincinv(b, a, 1 - level)
        return np.log(np.maximum(share, _TINY)) - np.log(np.maximum(rest, _TINY))

    return chebyshev.chebinterpolate(unbounded, _DEGREE)

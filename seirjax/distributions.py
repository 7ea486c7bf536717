"""Distributions for priors, ensembles and delays, each an increasing map from a standard normal."""

import math
import re
from collections.abc import Mapping
from types import ModuleType
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from seirjax.arrays import AnyArray, Scalar, Values
from seirjax.errors import InputError, one_of
from seirjax.machine.programs import Structure, replaced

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
    "logitnormal": "median, logit sd",
}
WITH_A_SPREAD = ("lognormal", "normal", "positivenormal", "logitnormal", "gamma")
"""The families whose second number is a spread about the first."""

# Gamma and beta quantiles have no JAX form, so a Chebyshev series stands in over this many sd.
_REACH = 6.0
_SERIES_ERROR = 1e-4  # as a share of the value, or where that changes faster, in its normal score
_DEGREES = (20, 40, 80, 160, 320, 640)  # the first suits ordinary shapes, and the last a beta that is all at 0 and 1
_CHECKS_A_NODE = 4  # points at which a series is compared with scipy, for each that it passes through
_LEADING_TERM_BELOW = -100.0  # the log of a value so small that the density is a power of it, to rounding
_TINY = 1e-300  # stands for zero where a logarithm or a division follows


class Distribution(Structure):
    """A family and its numbers. The numbers are arrays, so changing a prior compiles nothing."""

    family: str = eqx.field(static=True)
    numbers: Float[AnyArray, " numbers"]
    chebyshev_series: Float[AnyArray, " terms"] | None = None  # of the log or logit of the value, for gamma and beta
    # In a hierarchy: the parameter that gives each number, or None. `numbers` then holds their typical values.
    names: tuple[str | None, ...] = eqx.field(static=True, default=())
    stratum: int | None = eqx.field(static=True, default=None)  # whose value is meant, if such a parameter has several

    def __str__(self) -> str:
        each = zip(self.names or [None] * len(self.numbers), self.numbers, strict=True)
        return f"{self.family}({', '.join(name or f'{number:.12g}' for name, number in each)})"

    @property
    def positive(self) -> list[bool]:
        """Which of its numbers must be above zero."""
        free = {"uniform": 2, "normal": 1, "positivenormal": 1}.get(self.family, 0)
        return [position >= free for position in range(len(self.numbers))]

    def of_stratum(self, stratum: int | None) -> "Distribution":
        return replaced(self, stratum=stratum) if self.names else self

    def at(self, values: Mapping[str, object], what: str) -> "Distribution":
        """On the host: with those values as the typical ones of its names."""
        given = [np.asarray(values[name] if name else x) for name, x in zip(self.names, self.numbers, strict=True)]
        found = replaced(self, numbers=np.array([x[self.stratum] if x.ndim else x for x in given], float))
        found._check(f"The {what} '{self}' is not possible at the typical values of its names")
        return found

    def _check(self, opening: str) -> None:
        usage, numbers = f"{opening}: write {self.family}({SIGNATURES[self.family]})", np.asarray(self.numbers)
        if self.family in ("uniform", "loguniform") and numbers[0] >= numbers[1]:
            raise InputError(f"{usage} with low below high.")
        if (numbers[self.positive] <= 0).any():
            raise InputError(f"{usage} with {'numbers' if all(self.positive) else 'sd'} above zero.")
        if self.family == "logitnormal" and numbers[0] >= 1:
            raise InputError(f"{usage} with a median below 1.")

    def from_score(self, z: Array) -> tuple[Array, Scalar]:
        """Under JAX: the values, and the log of their density in z over the standard normal's.

        That is 0, but for a gamma or a beta whose numbers are parameters, as no series can stand for its quantiles.
        There z is the log or the logit of the value, less its mean and over its sd.
        """
        if not self.names or self.family not in ("gamma", "beta"):
            return self.from_normal(z, jnp), 0.0
        special, (a, b) = jax.scipy.special, self.numbers
        if self.family == "gamma":
            shape, sd = (a / b) ** 2, jnp.sqrt(special.polygamma(1, (a / b) ** 2))
            logs = special.digamma(shape) + sd * z
            values, log_density = jnp.exp(logs) * a / shape, shape * logs - jnp.exp(logs) - special.gammaln(shape)
        else:
            sd = jnp.sqrt(special.polygamma(1, a) + special.polygamma(1, b))
            logits = special.digamma(a) - special.digamma(b) + sd * z
            values = special.expit(logits)
            log_density = a * logits - (a + b) * jnp.logaddexp(0, logits) - special.betaln(a, b)
        return values, jnp.sum(log_density + jnp.log(sd) + (z**2 + math.log(2 * math.pi)) / 2)

    def from_normal(self, z: Values, xp: ModuleType = np) -> Values:
        """The value whose rank is that of the standard normal `z`. `xp` is numpy or jax.numpy."""
        special: ModuleType = scipy.special if xp is np else jax.scipy.special
        a, b = self.numbers[0], self.numbers[-1]
        match self.family:
            case "lognormal":
                return a * xp.exp(b * z)
            case "normal":
                return cast(Values, a + b * z)
            case "logitnormal":
                return cast(Values, special.expit(special.logit(a) + b * z))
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
        unbounded = jnp.maximum(unbounded, math.log(_TINY))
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
        return {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0), "logitnormal": (0.0, 1.0)}.get(
            self.family, (0.0, math.inf)
        )


def _clenshaw(coefficients: Float[AnyArray, " terms"], x: Array) -> Array:
    """The sum of c_k T_k(x), by Clenshaw's (1955) recurrence."""
    current: float | Array = 0.0
    later: float | Array = 0.0
    for coefficient in coefficients[:0:-1]:
        current, later = coefficient + 2 * x * current - later, current
    return coefficients[0] + x * current - later


def lognormal(median: float, log_sd: float) -> Distribution:
    return Distribution("lognormal", np.array([median, log_sd], float))


def parse_distribution(text: "str | Distribution", what: str = "distribution", *, named: bool = False) -> Distribution:
    """Read text such as `lognormal(5, 0.2)`. `what` says whose it is, for the error.

    If its numbers may be `named` parameters, `Distribution.at` must give them values before it is used.
    """
    if isinstance(text, Distribution):
        return text
    match = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\(([^()]*)\)\s*", str(text))
    if match is None:
        raise InputError(f"Cannot read the {what} '{text}'. Write it like uniform(1.5,4) or lognormal(5,0.2).")
    family = one_of("distribution", re.sub("[_-]", "", match[1]), SIGNATURES)
    opening, parts = f"The {what} '{text}' is not possible", [part.strip() for part in match[2].split(",")]
    usage = f"{opening}: write {family}({SIGNATURES[family]})"
    names = tuple(part if named and part.isidentifier() and part not in ("inf", "nan") else None for part in parts)
    try:
        numbers = np.array([math.nan if name else float(part) for name, part in zip(names, parts, strict=True)])
    except ValueError:
        raise InputError(f"{usage}, with numbers{' or names of parameters' * named}.") from None
    if len(numbers) != SIGNATURES[family].count(",") + 1 or np.isfinite(numbers).sum() < names.count(None):
        raise InputError(f"{usage}.")
    found = Distribution(family, numbers, names=names if any(names) else ())
    found._check(opening)
    has_series = family in ("gamma", "beta") and not found.names
    return replaced(found, chebyshev_series=_series(family, *numbers)) if has_series else found


def _series(family: str, a: float, b: float) -> Float[np.ndarray, " terms"]:
    """The shortest that follows the exact quantiles."""

    def unbounded(x: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
        z = x * _REACH
        if family == "gamma":
            return _log_gamma_quantile((a / b) ** 2, z) + math.log(b**2 / a)
        return _log_beta_quantile(a, b, z) - _log_beta_quantile(b, a, -z)

    for degree in _DEGREES:
        series: Float[np.ndarray, " terms"] = chebyshev.chebinterpolate(unbounded, degree)
        points = chebyshev.chebpts2(_CHECKS_A_NODE * degree + 1)
        exact = unbounded(points)
        allowed = _SERIES_ERROR * np.maximum(np.gradient(exact, points * _REACH), 1)
        if (np.abs(chebyshev.chebval(points, series) - exact) <= allowed).all():
            break
    return series


def _log_gamma_quantile(shape: float, z: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
    special = scipy.special
    value = np.where(z < 0, special.gammaincinv(shape, special.ndtr(z)), special.gammainccinv(shape, special.ndtr(-z)))
    return _log_of(value, (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape)


def _log_beta_quantile(a: float, b: float, z: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
    special = scipy.special
    value = np.where(z < 0, special.betaincinv(a, b, special.ndtr(z)), special.betainccinv(a, b, special.ndtr(-z)))
    return _log_of(value, (special.log_ndtr(z) + math.log(a) + special.betaln(a, b)) / a)


def _log_of(value: Float[np.ndarray, " nodes"], leading: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
    """Where the value underflows its log goes on as the `leading` term, since no series could follow a floor's kink."""
    return np.where(leading < _LEADING_TERM_BELOW, leading, np.log(np.maximum(value, _TINY)))

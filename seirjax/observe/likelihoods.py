"""Reporting noise. A likelihood gives `log_prob` and its `information` to a fit, and `sample` and the rest to the host.

The second argument of each is the overdispersion, as in variance = mean + overdispersion * mean^2.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int
from scipy import special

from seirjax.arrays import AnyArray
from seirjax.machine.programs import Structure

Rows = Float[np.ndarray, "*rows"]
Traced = Float[AnyArray, "*rows"]
Overdispersion = float | Float[np.ndarray, "..."]
"""1 / k. It broadcasts against the rows."""

_LEAST_OVERDISPERSION = 1e-9  # Poisson, to more digits than any count has
_QUANTILE_STEPS = 4  # the gamma's guess is within a count or two
_LEAST_TAIL = 1e-15  # so that a residual is finite: about 8 sd
_LARGEST_MEAN = 1e15  # numpy's Poisson sampler refuses means near 2^63


def _size(overdispersion: Overdispersion) -> Float[np.ndarray, "..."]:
    return 1 / np.maximum(np.asarray(overdispersion), _LEAST_OVERDISPERSION)


class NegativeBinomial(Structure):
    """Gamma(y + k) / (Gamma(k) y!) * (1 + m / k)^-k * (1 + k / m)^-y, for k = 1 / overdispersion (Lawless 1987)."""

    def log_prob(self, count: Traced, mean: Traced, overdispersion: Traced) -> Float[Array, " rows"]:
        y, k = count, 1 / overdispersion
        top, *bottom = gammaln(jnp.stack([y + k, k, y + 1]))  # in one call, as each is long to compile
        return top - sum(bottom) - k * jnp.log1p(mean / k) - y * jnp.log1p(k / mean)

    def information(self, mean: Traced, overdispersion: Traced) -> Float[Array, " rows"]:
        """Fisher's, on the log of the mean."""
        return jnp.divide(mean, 1 + overdispersion * mean)

    def curvature(self, count: Traced, mean: Traced, overdispersion: Traced) -> Float[Array, " rows"]:
        """The information, unless the count is r times its mean for a large r, as a stray case is.

        A normal of that information would promise a gain in proportion to r for reaching the count, where the true
        one goes as log r. This curvature promises no more than about twice the true gain.
        """
        ratio = jnp.maximum(count / mean, math.e)
        return self.information(mean, overdispersion) * jnp.maximum(ratio / (4 * jnp.log(ratio)), 1)

    def sample(
        self, generator: np.random.Generator, mean: Rows, overdispersion: Overdispersion
    ) -> Int[np.ndarray, "*rows"]:
        """A Poisson count whose mean is itself gamma."""
        return generator.poisson(
            np.minimum(mean * mean_of_one(generator, np.shape(mean), overdispersion), _LARGEST_MEAN)
        )

    def loss_of_zero(self, mean: Rows, overdispersion: Overdispersion) -> Rows:
        """Minus the log of the probability of no count."""
        return _size(overdispersion) * np.log1p(mean / _size(overdispersion))

    def at_most(self, count: Rows, mean: Rows, overdispersion: Overdispersion) -> Rows:
        """The probability of `count` or fewer: the incomplete beta function I(k / (mean + k); k, count + 1)."""
        k = _size(overdispersion)
        return np.where(count < 0, 0, special.betainc(k, np.maximum(count, 0) + 1, k / (mean + k)))

    def quantile(self, level: float, mean: Rows, overdispersion: Overdispersion) -> Rows:
        """A gamma of the same mean and variance gives a first guess, and whole steps finish it."""
        scale = 1 + overdispersion * mean
        count = np.round(special.gammaincinv(np.maximum(mean / scale, 1e-9), level) * scale)
        for _ in range(_QUANTILE_STEPS):
            too_low = self.at_most(count, mean, overdispersion) < level
            too_high = self.at_most(count - 1, mean, overdispersion) >= level
            move = too_low.astype(int) - too_high
            count = count + move
            if not move.any():
                break
        return count

    def residuals(self, count: Rows, mean: Rows, overdispersion: Overdispersion) -> Rows:
        """Quantile residuals (Dunn and Smyth 1996), about standard normal if the model is right.

        Each is the normal score of (F(y - 1) + F(y)) / 2. Their paper draws between the two; the middle repeats.
        """
        middle = (self.at_most(count, mean, overdispersion) + self.at_most(count - 1, mean, overdispersion)) / 2
        return special.ndtri(np.clip(middle, _LEAST_TAIL, 1 - _LEAST_TAIL))


class Poisson(NegativeBinomial):
    """The limit of no overdispersion."""

    def log_prob(self, count: Traced, mean: Traced, overdispersion: Traced) -> Float[Array, " rows"]:
        return count * jnp.log(mean) - mean - gammaln(count + 1)

    def information(self, mean: Traced, overdispersion: Traced) -> Float[Array, " rows"]:
        return jnp.asarray(mean)


def mean_of_one(generator: np.random.Generator, shape: tuple[int, ...], overdispersion: Overdispersion) -> Rows:
    """The gamma factors on the means of Poisson counts that make them negative binomial."""
    k = np.broadcast_to(_size(overdispersion), shape)
    return generator.gamma(k, 1 / k)

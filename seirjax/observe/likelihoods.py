"""The likelihoods that have names."""

import math
from typing import ClassVar

import numpy as np
from jaxtyping import Float
from scipy import special

from seirjax.observe.likelihood import Likelihood, Link, Noise, Rows, Takes, Traced, libraries

_LEAST_OVERDISPERSION = 1e-9  # Poisson, to more digits than any count has
_QUANTILE_STEPS = 4  # the gamma's guess is within a count or two
_LEAST_TAIL = 1e-15  # so that a residual is finite: about 8 sd
_LARGEST_MEAN = 1e15  # numpy's Poisson sampler refuses means near 2^63
_USUAL_ERROR = 0.1  # of a measurement, beside the size of its series
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _size(overdispersion: Noise) -> Float[np.ndarray, "..."]:
    return 1 / np.maximum(np.asarray(overdispersion), _LEAST_OVERDISPERSION)


def _log_gammas(*values: Traced) -> list[Traced]:
    """Under JAX in one call, as each is long to compile."""
    xp, functions = libraries(*values)
    return list(map(special.gammaln, values) if xp is np else functions.gammaln(xp.stack(xp.broadcast_arrays(*values))))


class NegativeBinomial(Likelihood):
    """Gamma(y + k) / (Gamma(k) y!) * (1 + m / k)^-k * (1 + k / m)^-y, for the dispersion k (Lawless 1987).

    As for every likelihood whose parameter is a dispersion, the noise is its inverse, the overdispersion.
    """

    title, takes = "negative binomial", "counts"
    parameter: ClassVar[str | None] = "dispersion"
    prior = "lognormal(20, 2)"  # k from 0.4, as in the most erratic reporting, to 1,000, near Poisson

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        y, k, xp = observed, 1 / noise, libraries(observed, mean, noise)[0]
        top, *bottom = _log_gammas(y + k, k, y + 1)
        return top - sum(bottom) - k * xp.log1p(mean / k) - y * xp.log1p(k / mean)

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return mean * (1 + noise * mean)

    def curvature(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        """The information, unless the count is r times its mean for a large r, as a stray case is.

        A normal of that information would promise a gain in proportion to r for reaching the count, where the true
        one goes as log r. This curvature promises no more than about twice the true gain.
        """
        xp = libraries(observed, mean, noise)[0]
        ratio = xp.maximum(observed / mean, math.e)
        return super().curvature(observed, mean, noise) * xp.maximum(ratio / (4 * xp.log(ratio)), 1)

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        """A Poisson count whose mean is itself gamma."""
        return generator.poisson(np.minimum(mean * mean_of_one(generator, np.shape(mean), noise), _LARGEST_MEAN))

    def at_most(self, count: Rows, mean: Rows, overdispersion: Noise) -> Rows:
        """The probability of `count` or fewer: the incomplete beta function I(k / (mean + k); k, count + 1)."""
        k = _size(overdispersion)
        return np.where(count < 0, 0, special.betainc(k, np.maximum(count, 0) + 1, k / (mean + k)))

    def quantile(self, level: float, mean: Rows, overdispersion: Noise) -> Rows:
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

    def residuals(self, count: Rows, mean: Rows, overdispersion: Noise) -> Rows:
        """Quantile residuals (Dunn and Smyth 1996), about standard normal if the model is right.

        Each is the normal score of (F(y - 1) + F(y)) / 2. Their paper draws between the two; the middle repeats.
        """
        middle = (self.at_most(count, mean, overdispersion) + self.at_most(count - 1, mean, overdispersion)) / 2
        return special.ndtri(np.clip(middle, _LEAST_TAIL, 1 - _LEAST_TAIL))


class Poisson(NegativeBinomial):
    """The limit of no overdispersion."""

    title, parameter = "Poisson", None

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        return observed * libraries(observed, mean)[0].log(mean) - mean - _log_gammas(observed + 1)[0]

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return mean


class ProportionalNegativeBinomial(Likelihood):
    """The variance is mean + mean / dispersion: NB1 (Cameron and Trivedi 1986), as in a quasi-Poisson regression."""

    title, takes, parameter = "negative binomial with a variance in proportion to its mean", "counts", "dispersion"
    prior = "lognormal(0.5, 2)"  # from near Poisson to 100 times its variance

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        return NegativeBinomial().log_prob(observed, mean, noise / mean)

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return mean * (1 + noise)

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        return NegativeBinomial().sample(generator, mean, noise / np.maximum(mean, _LEAST_OVERDISPERSION))


class Binomial(Likelihood):
    title = "binomial"
    takes: ClassVar[Takes] = "shares"
    link: ClassVar[Link] = "logit"

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        k, n, functions = observed, self.out_of, libraries(observed, mean)[1]
        top, *bottom = _log_gammas(n + 1, k + 1, n - k + 1)
        return top - sum(bottom) + functions.xlogy(k, mean) + functions.xlog1py(n - k, -mean)

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return mean * (1 - mean) / self.out_of

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        return generator.binomial(np.asarray(self.out_of, np.int64), np.clip(mean, 0, 1))


class BetaBinomial(Binomial):
    """Each row's own share is beta(a, b) around the mean, where a + b is the dispersion."""

    title, parameter = "beta-binomial", "dispersion"
    prior = "lognormal(200, 2.5)"  # from shares that are all but unrelated, to binomial in samples of thousands

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        k, n, a, b = observed, self.out_of, mean / noise, (1 - mean) / noise
        terms = _log_gammas(n + 1, k + a, n - k + b, a + b, k + 1, n - k + 1, n + a + b, a, b)
        return sum(terms[1:4], terms[0]) - sum(terms[4:])

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return super().variance(mean, noise) * (1 + self.out_of * noise) / (1 + noise)

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        mean = np.clip(mean, _LEAST_TAIL, 1 - _LEAST_TAIL)
        return super().sample(generator, generator.beta(mean / noise, (1 - mean) / noise), noise)


class Multinomial(Binomial):
    """Rows of one interval divide their total among them. Each is binomial by itself, as `sample` gives it.

    They are Poisson counts, given their total. Each row takes its share of the log probability of that total.
    """

    title, takes, link = "multinomial", "categories", "log"

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        n, poisson = self.out_of, Poisson()
        return poisson.log_prob(observed, n * mean, noise) - observed / n * poisson.log_prob(n, n, noise)

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return mean / self.out_of


class Normal(Likelihood):
    title, link, parameter = "normal", "identity", "sd"

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        return -(((observed - mean) / noise) ** 2) / 2 - libraries(noise)[0].log(noise) - _LOG_ROOT_TWO_PI

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return noise**2 + 0 * mean

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        return generator.normal(mean, noise)

    def default_prior(self, observed: Rows) -> str:
        return f"lognormal({_USUAL_ERROR * (np.sqrt(np.mean(observed**2)) or 1):.2g}, 2)"


class LogNormal(Likelihood):
    """The model gives the median, and the sd is that of the logarithm."""

    title, parameter, prior = "lognormal", "sd", "lognormal(0.3, 1.5)"

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        log = libraries(observed, mean)[0].log
        return Normal().log_prob(log(observed), log(mean), noise) - log(observed)

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        return (mean * noise) ** 2

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        return mean * generator.lognormal(0, noise, np.shape(mean))


NAMED: dict[str, type[Likelihood]] = {
    "negbin": NegativeBinomial,
    "poisson": Poisson,
    "negbin1": ProportionalNegativeBinomial,
    "binomial": Binomial,
    "betabinomial": BetaBinomial,
    "multinomial": Multinomial,
    "normal": Normal,
    "lognormal": LogNormal,
}


def mean_of_one(generator: np.random.Generator, shape: tuple[int, ...], overdispersion: Noise) -> Rows:
    """The gamma factors on the means of Poisson counts that make them negative binomial."""
    k = np.broadcast_to(_size(overdispersion), shape)
    return generator.gamma(k, 1 / k)

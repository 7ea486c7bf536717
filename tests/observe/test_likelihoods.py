import jax
import numpy as np
import pytest
from scipy import stats

from seirjax.machine import runtime
from seirjax.observe.likelihoods import NAMED

N, NOISE = 40.0, 0.2
EXACT = {
    "negbin": lambda m: stats.nbinom(1 / NOISE, 1 / (1 + NOISE * m)),
    "poisson": stats.poisson,
    "negbin1": lambda m: stats.nbinom(m / NOISE, 1 / (1 + NOISE)),
    "binomial": lambda p: stats.binom(N, p),
    "betabinomial": lambda p: stats.betabinom(int(N), p / NOISE, (1 - p) / NOISE),
    "normal": lambda m: stats.norm(m, NOISE),
    "lognormal": lambda m: stats.lognorm(NOISE, scale=m),
}


def made(name):
    is_share = NAMED[name].takes == "shares"
    means = np.array([0.02, 0.3, 0.9] if is_share else [0.5, 7, 300])
    return NAMED[name](out_of=N if is_share else 1.0), means, EXACT[name](means)


@pytest.mark.parametrize("name", EXACT)
def test_the_log_probability_is_scipys_on_the_host_and_traced(name):
    likelihood, means, exact = made(name)
    observed = exact.ppf([[0.01], [0.5], [0.999]])
    expected = (exact.logpmf if hasattr(exact, "pmf") else exact.logpdf)(observed)
    np.testing.assert_allclose(likelihood.log_prob(observed, means, NOISE), expected, rtol=1e-9)
    with runtime.computing():
        np.testing.assert_allclose(jax.jit(likelihood.log_prob)(observed, means, NOISE), expected, rtol=1e-9)


@pytest.mark.parametrize("name", EXACT)
def test_samples_and_the_variance_are_of_that_distribution(name):
    likelihood, means, exact = made(name)
    rows = likelihood.sample(np.random.default_rng(0), np.tile(means, (40_000, 1)), NOISE * bool(likelihood.parameter))
    for level in (0.1, 0.5, 0.9):
        np.testing.assert_allclose(np.mean(rows <= exact.ppf(level), 0), exact.cdf(exact.ppf(level)), atol=0.01)
    variance = likelihood.variance(means, NOISE) * likelihood.out_of**2
    np.testing.assert_allclose(variance, exact.var(), rtol=0.07 if name == "lognormal" else 1e-9)


def test_the_rows_of_a_multinomial_add_up_to_scipys():
    counts, shares = np.array([0.0, 12, 30, 8]), np.array([0.01, 0.29, 0.5, 0.2])
    rows = NAMED["multinomial"](out_of=50.0).log_prob(counts, shares, 0.0)
    assert rows.sum() == pytest.approx(stats.multinomial.logpmf(counts, 50, shares))

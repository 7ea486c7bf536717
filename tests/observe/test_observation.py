import numpy as np
import pytest
from scipy import stats

from seirjax import InputError, Observation, read_cases
from seirjax.defaults import screening
from seirjax.distributions import parse_distribution
from seirjax.machine import runtime
from seirjax.models.setup import describe
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.posterior.scalars import valued


@pytest.mark.parametrize("k", [0.5, 5, 200])
def test_noise_matches_scipy(k):
    mean = np.geomspace(0.01, 1e5, 30)
    exact = stats.nbinom(k, k / (k + mean))
    np.testing.assert_allclose(NegativeBinomial().at_most(np.round(mean), mean, 1 / k), exact.cdf(np.round(mean)))
    for level in (0.025, 0.975):
        np.testing.assert_allclose(NegativeBinomial().quantile(level, mean, 1 / k), exact.ppf(level), rtol=0.002)


def test_a_delay_keeps_its_mean():
    for delay, mean in (("gamma(7, 3)", 7), (2.25, 2.25)):
        shares = Observation([], delay=delay).delay_shares()
        assert (shares.sum(), shares @ np.arange(len(shares))) == pytest.approx((1, mean), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("lognormal(5,0.2)", stats.lognorm(0.2, scale=5)),
        ("uniform(1.5, 4)", stats.uniform(1.5, 2.5)),
        ("positivenormal(0.4,0.5)", stats.truncnorm(-0.8, np.inf, 0.4, 0.5)),
        ("exponential(5)", stats.expon(scale=0.2)),
        ("gamma(6,3)", stats.gamma(4, scale=1.5)),
        ("beta(2,10)", stats.beta(2, 10)),
    ],
)
def test_distributions_match_scipy(text, exact):
    import jax.numpy as jnp

    z = np.linspace(-3, 3, 13)
    for xp in (np, jnp):
        np.testing.assert_allclose(parse_distribution(text).from_normal(z, xp), exact.ppf(stats.norm.cdf(z)), rtol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_gamma_or_beta_of_any_shape_is_right_under_jax(seed):
    import jax.numpy as jnp

    a, b = np.round(10 ** np.random.default_rng(seed).uniform(-3, 1.5, 2), 5)
    z = np.linspace(-5, 5, 777)
    for text, exact in {
        f"gamma(1, {1 / np.sqrt(a)})": stats.gamma(a, scale=1 / a),
        f"beta({a}, {b})": stats.beta(a, b),
        f"beta({a}, {a})": stats.beta(a, a),
    }.items():
        with runtime.computing():
            found = np.asarray(parse_distribution(text).from_normal(z, jnp))
        least, most = (exact.ppf(stats.norm.cdf(z + slip)) for slip in (-2e-4, 2e-4))
        assert np.all((found >= least * (1 - 2e-4) - 1e-290) & (found <= most * (1 + 2e-4) + 1e-290)), text


def test_a_fit_takes_an_ordinary_and_a_skewed_prior_of_one_family():
    priors = {"gamma": parse_distribution("gamma(0.2, 0.1)"), "sigma": parse_distribution("gamma(1, 10)")}
    with runtime.computing():
        found = valued(describe("seir", None, 1e6, {"I": 1}, None), priors, np.array([1.0, 2.0])).values
    expected = stats.gamma([4, 0.01], scale=[0.05, 100]).ppf(stats.norm.cdf([1, 2]))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("text", ["uniform(4,1)", "lognormal(5)", "cauchy(0,1)", "normal(a,b)", "5"])
def test_bad_distributions(text):
    with pytest.raises(InputError):
        parse_distribution(text)


def test_screening_leaves_ordinary_series_alone():
    generator = np.random.default_rng(0)
    for mean in (0.5, 3, 50):
        series = read_cases(generator.negative_binomial(10, 10 / (10 + mean), 200))
        assert len(screening.unbatched(series)) == 200
        assert not screening.dumps(series).any()

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from seirjax.infer import descent, evidence, heavy_tails, laplace
from seirjax.infer.density import Prior


def test_descent_finds_rosenbrocks_minimum_past_a_region_of_nan():
    def loss(x):
        return jnp.where(x[0] > 1.5, jnp.nan, (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)

    point = descent.descend(loss, np.array([-1.2, 1.0]), np.eye(2), 1e-6, 2000)["vector"]
    np.testing.assert_allclose(point, 1, atol=1e-4)


@pytest.mark.parametrize("start", [0.05, 1.0, 8.0])
def test_the_scale_is_the_exact_posterior_mean_in_a_linear_model(start):
    seen = np.random.default_rng(0).normal(0, np.hypot(2, 1), 40)  # effects of sd 2 under noise of sd 1
    root = laplace.covariance_root(np.eye(40) * (1 + start**-2))
    found = evidence.choose_scale(root @ root.T @ seen, root @ root.T, start, 1.0)
    scales = np.linspace(0.01, 8, 2000)
    weights = np.exp(stats.norm.logpdf(seen, 0, np.hypot(scales, 1)[:, None]).sum(1) - scales)
    assert found.scale == pytest.approx(weights @ scales / weights.sum(), rel=1e-3)


def test_matching_follows_the_exact_posterior_of_correlated_terms():
    generator = np.random.default_rng(0)
    design, seen = generator.normal(size=(9, 4)), 5 * generator.normal(size=9)

    def posterior(stand_in):
        covariance = np.linalg.inv(design.T @ design + np.diag(stand_in.scale**-2))
        return evidence.EffectsPosterior(covariance @ (design.T @ seen + stand_in.mean / stand_in.scale**2), covariance)

    first = Prior.normal(np.full(4, 0.2))
    found = heavy_tails.matched(posterior(first), first, first._replace(is_heavy=np.ones(4, bool)), None)
    before, after = posterior(first), posterior(found.stand_in)
    sd, earlier_sd = np.sqrt(np.diag(after.covariance)), np.sqrt(np.diag(before.covariance))
    assert found.change > 1
    assert found.change == pytest.approx(np.max(np.abs([after.mean - before.mean, sd - earlier_sd]) / sd))


@pytest.mark.parametrize(("seen", "noise"), [(0, 1e3), (1, 1), (4, 1), (30, 0.5), (0.2, 0.05)])
def test_a_stand_in_gives_the_mean_variance_and_evidence_of_students_t(seen, noise):
    grid = np.linspace(-300, 300, 600_001)
    weights = stats.t.pdf(grid, 4) * stats.norm.pdf(seen, grid, noise)
    mean = np.average(grid, weights=weights)
    prior, stand_in = Prior(np.zeros(1), np.ones(1), np.ones(1, bool)), Prior.normal(np.ones(1))
    for _ in range(3):
        variance = 1 / (noise**-2.0 + stand_in.scale**-2)
        found = evidence.EffectsPosterior(
            variance * (seen / noise**2 + stand_in.mean / stand_in.scale**2), variance[None]
        )
        ratio = heavy_tails.log_mass_ratio(found, stand_in, prior)
        log_mass = ratio + stats.norm.logpdf(seen, stand_in.mean, np.hypot(stand_in.scale, noise))
        stand_in = heavy_tails.matched(found, stand_in, prior, None).stand_in
    assert found.mean == pytest.approx(mean, abs=0.01)
    assert variance == pytest.approx(np.average((grid - mean) ** 2, weights=weights), rel=0.2 if seen == 4 else 0.01)
    assert log_mass == pytest.approx(np.log(weights.sum() * 1e-3), abs=0.01)


@pytest.mark.parametrize("terms", [2, 3, 4])
def test_neighbours_that_share_one_jump_settle_near_their_posterior(terms):
    jump, prior = 8, Prior(np.zeros(terms), np.ones(terms), np.ones(terms, bool))  # their sum, seen with an sd of 1
    drawn = np.random.default_rng(0).standard_t(4, (400_000, terms))
    weights = stats.norm.pdf(jump, drawn.sum(1))
    mean, square = (np.average(drawn**power, 0, weights).mean() for power in (1, 2))
    stand_in = Prior.normal(np.linspace(1.3, 1.5, terms))
    for _ in range(5):
        covariance = np.linalg.inv(1 + np.diag(stand_in.scale**-2))
        found = evidence.EffectsPosterior(covariance @ (jump + stand_in.mean / stand_in.scale**2), covariance)
        stand_in, _, change = heavy_tails.matched(found, stand_in, prior, None)
    assert change < 0.03
    np.testing.assert_allclose(found.mean, mean, rtol=0.1)
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, np.sqrt(square - mean**2), rtol=0.3)


def test_the_scale_of_students_t_is_found_through_noise():
    generator = np.random.default_rng(0)
    seen = 2 * generator.standard_t(4, 300) + generator.standard_normal(300)
    prior, stand_in = Prior(np.zeros(300), np.ones(300), np.ones(300, bool)), Prior.normal(np.ones(300))
    for _ in range(4):
        variance = 1 / (1 + stand_in.scale**-2)
        found = evidence.EffectsPosterior(variance * (seen + stand_in.mean / stand_in.scale**2), np.diag(variance))
        stand_in, scale, _ = heavy_tails.matched(found, stand_in, prior, 1.0)
        prior = prior.rescaled(slice(None), scale)
    assert scale == pytest.approx(2, rel=0.12)


def test_the_product_of_large_sparse_rows_is_the_plain_one():
    generator = np.random.default_rng(0)
    rows = np.vstack([np.eye(250) - np.eye(250, k=1), generator.normal(size=(9, 250)) * (np.arange(250) % 2)])
    np.testing.assert_allclose(laplace.sparse_square(rows), rows.T @ rows, atol=1e-12)
    root = laplace.covariance_root(rows.T @ rows)
    np.testing.assert_allclose(root @ root.T @ rows.T @ rows, np.eye(250), atol=1e-6)

"""The fast sampler on densities whose answers are known."""

from typing import NamedTuple

import arviz
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

from seirjax.infer.chains import diagnose
from seirjax.infer.coordinates import Coordinates, Ridge
from seirjax.infer.density import Evaluation, Prior
from seirjax.infer.hierarchy import Centring
from seirjax.infer.hmc import by_hmc
from seirjax.machine import runtime

SIZE = 3


class Counts(NamedTuple):
    """A Poisson regression with few counts and a heavy-tailed prior, so its posterior is skewed."""

    design: np.ndarray
    counts: np.ndarray
    prior: Prior = Prior(np.zeros(SIZE), np.array([1.5, 1.0, 0.4]), np.array([False, False, True]))
    wall: np.ndarray = np.array(-np.inf)  # below it, the first coordinate has no likelihood

    def evaluate(self, vector):
        predictors = self.design @ vector
        misfit = jnp.sum(jnp.exp(predictors) - self.counts * predictors)
        return Evaluation(jnp.where(vector[0] < self.wall, jnp.nan, misfit), vector, predictors, jnp.zeros(0))


def sample(density, seed=0, chains=16, draws=125, centre=0.0, sd=1.0):
    """From a poor guess at the posterior's place and scale, unless one is given."""
    flat = Centring(np.zeros(0, int), np.zeros((SIZE, 0)))
    coordinates = Coordinates(centre + np.zeros(SIZE), sd * np.eye(SIZE), flat, Ridge.straight(SIZE))
    with runtime.computing():
        return by_hmc(density, coordinates, [seed], chains, draws)


def made(generator):
    design, prior = np.c_[np.ones(4), generator.uniform(-1, 1, (4, 2))], Counts._field_defaults["prior"]
    truth = prior.scale * np.where(prior.is_heavy, generator.standard_t(4, SIZE), generator.standard_normal(SIZE))
    return Counts(design, generator.poisson(np.exp(design @ truth)).astype(float)), truth


def test_the_truth_has_a_uniform_rank_among_the_draws():
    """Simulation-based calibration (Talts et al. 2018), of each coordinate and of the likelihood."""
    generator, ranks = np.random.default_rng(0), []
    for seed in range(150):
        density, truth = made(generator)
        points = np.vstack([truth, sample(density, seed, chains=8, draws=25).vectors.reshape(-1, SIZE)])
        predictors = points @ density.design.T
        values = np.c_[points, np.sum(np.exp(predictors) - density.counts * predictors, 1)]
        ranks.append((np.sum(values[1:] < values[0], 0) + generator.random(SIZE + 1)) / len(values))
    assert min(stats.kstest(own, "uniform").pvalue for own in np.transpose(ranks)) > 0.005


def test_its_tails_are_those_of_a_grid():
    density = Counts(np.array([[1, 0.5, 1], [1, -1, 0.3], [1, 1, -1.0]]), np.array([0, 3, 0.0]))
    axis = np.linspace(-8, 6, 141)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1)
    weights = stats.poisson.pmf(density.counts, np.exp(grid @ density.design.T)).prod(-1)
    weights *= stats.norm.pdf(grid[..., :2], 0, [1.5, 1]).prod(-1) * stats.t.pdf(grid[..., 2], 4, 0, 0.4)
    found = sample(density, draws=2500)
    assert not found.divergent.any()
    for place in range(SIZE):
        marginal = np.moveaxis(weights, place, 0).sum((1, 2)) / weights.sum()
        exact = np.interp([0.025, 0.5, 0.975], marginal.cumsum(), axis + 0.05)
        assert np.mean(found.vectors[..., place, None] < exact, (0, 1)) == pytest.approx(
            [0.025, 0.5, 0.975], rel=0.15, abs=0
        )
        assert np.mean(found.vectors[..., place] > exact[2]) == pytest.approx(0.025, rel=0.15)


@pytest.mark.parametrize("sd", [0.1, 10])
def test_it_runs_until_its_draws_are_near_independent_however_it_is_scaled(sd):
    found = diagnose(sample(made(np.random.default_rng(1))[0], sd=sd).vectors)
    assert found.effective_draws.min() > 900
    assert found.rhat.max() < 1.02


def test_a_wall_is_never_crossed_and_is_reported():
    density = Counts(np.zeros((4, SIZE)), np.zeros(4), wall=np.array(-3.0))
    found, shares = sample(density), [0.25, 0.5, 0.75]
    assert found.divergent.any()
    assert -3 <= found.vectors[..., 0].min() < -2.9
    exact = stats.truncnorm.ppf(shares, -2, np.inf, scale=1.5)
    assert np.quantile(found.vectors[..., 0], shares) == pytest.approx(exact, abs=0.15)


def test_chains_that_a_wall_holds_up_claim_no_more_precision_than_they_have():
    """No shorter step keeps a trajectory off a wall, so tuning shrinks the step in vain."""
    found = sample(Counts(np.zeros((4, SIZE)), np.zeros(4), wall=np.array(0.0)), centre=0.5)
    mean, sd = stats.halfnorm.mean(scale=1.5), stats.halfnorm.std(scale=1.5)
    standard_error = sd / np.sqrt(diagnose(found.vectors).effective_draws[0])
    assert found.vectors[..., 0].mean() == pytest.approx(mean, abs=3 * standard_error)


def test_the_draws_depend_on_the_seed_and_not_on_the_cores(monkeypatch):
    density = made(np.random.default_rng(2))[0]
    first, other = (sample(density, seed, chains=19, draws=20).vectors for seed in (0, 1))
    monkeypatch.setattr(runtime, "cores", lambda: 1)
    assert first.shape == (19, 20, SIZE)
    np.testing.assert_array_equal(sample(density, chains=19, draws=20).vectors, first)
    assert not np.isin(other, first).any()


@pytest.mark.parametrize(("memory", "apart"), [(0, 0), (0.9, 0), (-0.5, 0), (0.5, 1)])
def test_the_diagnostics_are_arvizs(memory, apart):
    noise = np.random.default_rng(0).standard_normal((4, 1001))
    chains = np.exp(signal.lfilter([1], [1, -memory], noise) + apart * np.arange(4)[:, None])
    found = diagnose(chains[:, :1000, None])
    assert found.effective_draws[0] == pytest.approx(float(arviz.ess(chains[:, :1000], method="bulk")), rel=0.03)
    assert found.rhat[0] == pytest.approx(float(arviz.rhat(chains[:, :1000], method="z_scale")), rel=1e-6)

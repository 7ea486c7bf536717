"""Whether 95% intervals hold the truth, in enough independent epidemics to tell 95% from 85%."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from validation import calibration, coverage, outbreaks

TRIALS = 200
RISK = 0.01  # of passing intervals that hold the truth 85% of the time, and of failing those that do so 95%


def covers(held):
    """Each trial gives 0 or 1, or a mean of those. A mean varies less, so the binomial's risks are upper bounds."""
    least = stats.binom.isf(RISK, len(held), 0.85) + 1
    assert stats.binom.cdf(least - 1, len(held), 0.95) <= RISK, "There are too few trials to tell 95% from 85%."
    return np.sum(held) >= least


def test_the_criterion_tells_95_from_85():
    uniform = np.random.default_rng(0).random((1000, TRIALS))
    assert np.mean([covers(own < 0.95) for own in uniform]) > 1 - 2 * RISK
    assert np.mean([covers(own < 0.85) for own in uniform]) < 2 * RISK
    with pytest.raises(AssertionError, match="too few"):
        covers(np.ones(40))


@pytest.mark.parametrize("is_stochastic", [False, pytest.param(True, marks=pytest.mark.long)])
def test_r0_and_rt_of_a_season(is_stochastic):
    trials = pd.DataFrame([coverage.trial(1000 + seed, random_spread=is_stochastic) for seed in range(TRIALS)])
    assert trials["converged"].all()
    assert covers(trials["r0_covered"])
    assert covers(trials["rt_covered"])
    assert trials["rt_covered"].mean() <= 0.995  # nor are they so wide as to say nothing


@pytest.mark.long
def test_r0_and_rt_of_brief_outbreaks():
    trials = pd.DataFrame([outbreaks.trial(own, seed, "auto") for own in ("ship", "ward") for seed in range(TRIALS)])
    assert covers(trials["r0 covered"])
    assert covers(trials["rt covered"])
    assert trials["wrong side"].mean() <= 0.01


@pytest.mark.long
@pytest.mark.parametrize(("case", "uncertainty"), [("negbin", "laplace"), ("binomial", "laplace"), ("one_row", "mcmc")])
def test_parameters_drawn_from_their_priors(case, uncertainty):
    """Simulation-based calibration. The same draws' 85% intervals must fail, so the 95% ones are not too wide."""
    ranks = np.array([calibration.trial(case, 5000 + seed, uncertainty)["rank"] for seed in range(TRIALS)])
    assert covers((abs(ranks - 0.5) <= 0.475).mean(1))
    assert not covers((abs(ranks - 0.5) <= 0.425).mean(1))

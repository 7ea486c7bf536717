"""Which method gives a fit its intervals, and posteriors with several modes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax.fitting import uncertainty
from seirjax.machine import gathering
from seirjax.machine.programs import Program
from seirjax.native import engines

DAYS = np.arange(1, 31)
RISE = np.exp(0.15 * DAYS) - np.exp(0.15 * (DAYS - 1))


def growing(fraction, seed=0):
    """New infections while all are susceptible: 0.4 I a day, with I = 10 exp(0.15 t)."""
    return seirjax.read_cases(np.random.default_rng(seed).poisson(fraction * 0.4 * 10 * RISE / 0.15), kind="new")


def known_but_for(fraction, priors):
    """Only the fraction reported is fitted, so the posterior is a prior times one Poisson likelihood."""
    return {
        "model": "sir",
        "population": 1e12,
        "parameters": {"gamma": 0.25},
        "initial": {"I": 10},
        "priors": {"beta": "lognormal(0.4, 0.0001)"} | priors,
        "derived": {"reporting_fraction": fraction},
        "likelihood": "poisson",
        "transmission": "constant",
        "completeness": "full",
        "weekdays": False,
        "screen": False,
    }


def exact(series, grid, prior, fraction):
    weights = prior * stats.poisson.pmf(series.count.sum(), fraction * 4 * RISE.sum() / 0.15)
    return np.cumsum(weights) / weights.sum()


def codes(fit, level):
    return {found.code for found in fit.findings if found.level == level}


# Much of the prior gives next to no reports beyond a floor, which the data can hardly tell from the truth.
SKEWED = known_but_for("0.1 + 0.02 * x", {"x": "lognormal(1, 2)"})
TWO_MODES = known_but_for("0.02 + 0.1 * x * x", {"x": "normal(0.3, 1)"})


def test_where_laplace_fails_its_check_the_fit_samples(tmp_path):
    series, grid = growing(0.095), np.geomspace(1e-5, 50, 20_000)
    warned, fit = seirjax.fit(series, uncertainty="laplace", **SKEWED), seirjax.fit(series, **SKEWED)
    assert "laplace_poor" in codes(warned, "warning")
    assert warned.estimates["x"]["unreliable"]
    assert "sampled" in codes(fit, "note")
    assert "laplace_poor" not in codes(fit, "warning")
    assert "unreliable" not in fit.estimates["x"]
    assert (fit.details["uncertainty"], fit.details["sampling"]["sound"]) == ("mcmc", True)
    assert "MCMC mixed well" in fit.summary()
    below = exact(series, grid, stats.norm.pdf(np.log(grid), 0, 2), 0.1 + 0.02 * grid)
    ends = [fit.estimates["x"][end] for end in ("lower", "estimate", "upper")]
    assert np.interp(ends, grid, below) == pytest.approx([0.025, 0.5, 0.975], abs=0.03)
    assert np.interp(ends[::2], grid, below) == pytest.approx([0.025, 0.975], abs=0.012)

    fit.save(tmp_path, figures=None, report=False)
    again = seirjax.load(tmp_path)
    assert again.study["fit"]["uncertainty"] == "auto"
    assert again.to_arviz().posterior["x"].shape == (16, 125)


def test_where_it_passes_nothing_is_sampled():
    auto, laplace = (seirjax.fit(growing(0.6), uncertainty=how, **SKEWED) for how in ("auto", "laplace"))
    assert (auto.details["uncertainty"], auto.details["sampling"]) == ("laplace", None)
    pd.testing.assert_frame_equal(auto.draws, laplace.draws)
    assert "not_sampled" in codes(seirjax.fit(growing(0.6), draws=50, **SKEWED), "note") - codes(auto, "note")


def test_chains_that_do_not_converge_leave_the_approximation_and_its_warning(monkeypatch):
    monkeypatch.setattr(uncertainty, "CONVERGED_RHAT", 0.9)
    fit = seirjax.fit(growing(0.095), **SKEWED)
    assert (fit.converged, fit.details["uncertainty"]) == (True, "laplace")
    assert any("MCMC was tried" in text for text in fit.warnings)


def test_chains_and_draws_are_as_given():
    fit = seirjax.fit(growing(0.095), uncertainty="mcmc", chains=3, draws=40, **SKEWED)
    assert (fit.details["sampling"]["chains"], fit.details["sampling"]["draws"], len(fit.draws)) == (3, 40, 120)


def test_rivals_are_shown_with_their_shares(tmp_path):
    series, grid = growing(0.12), np.linspace(-3, 3, 60_001)
    fit = seirjax.fit(series, uncertainty="laplace", **TWO_MODES)
    negative = exact(series, grid, stats.norm.pdf(grid, 0.3), 0.02 + 0.1 * grid**2)[len(grid) // 2]
    likeliest, rival = fit.details["optima"]
    assert likeliest["estimates"]["x"] == pytest.approx(fit.estimates["x"]["estimate"]) == pytest.approx(1, abs=0.1)
    assert rival["estimates"]["x"] == pytest.approx(-likeliest["estimates"]["x"], rel=0.01)
    assert rival["share"] == pytest.approx(negative, abs=0.01)
    assert "several_optima" in codes(fit, "warning")
    assert "Other mode 1" in fit.summary()
    fit.save(tmp_path)
    assert "Other modes of the posterior" in (tmp_path / "report.html").read_text()
    assert json.loads((tmp_path / "summary.json").read_text())["optima"] == fit.details["optima"]


@pytest.mark.parametrize("seed", range(4))
def test_no_seed_misses_a_mode_in_a_tail_of_the_prior(seed):
    fit = seirjax.fit(growing(0.12), seed=seed, **TWO_MODES | {"priors": TWO_MODES["priors"] | {"x": "normal(1.1, 1)"}})
    assert [round(own["estimates"]["x"]) for own in fit.details["optima"]] == [1, -1]
    assert "several_optima" in codes(fit, "warning")  # no chain can cross so deep a valley


@pytest.mark.parametrize(("slope", "reported"), [(0.02, 2), (0.008, -12.5)])
def test_the_priors_choose_only_between_modes_too_close_to_rank(slope, reported):
    """The fraction is right at x = 2 and at -0.1 / slope. The second is the broader, and the less expected."""
    given = known_but_for(f"0.02 + max(0.05 * x, -{slope} * x)", {"x": "normal(1, 15)"})
    fit = seirjax.fit(growing(0.12), uncertainty="laplace", **given)
    shares = [own["share"] for own in fit.details["optima"]]
    assert fit.estimates["x"]["estimate"] == pytest.approx(reported, rel=0.15)
    assert (shares[0] < shares[1]) == any("nearest to the priors" in text for text in fit.warnings) == (reported > 0)


def test_a_saved_study_is_searched_from_as_many_starts_as_its_fit(cli, wave):
    wave.frame.to_csv("cases.csv", index=False)
    given = ["--population", 1e8, "--disease", "covid-19", "--counts", "admissions", "--figures", "none"]
    assert cli("fit", "cases.csv", *given, "--uncertainty", "laplace", "--out", "a").status == 0
    assert cli("fit", "a/study.toml", "--out", "b", "--figures", "none").status == 0
    assert seirjax.load("b").estimates == seirjax.load("a").estimates


def test_the_shares_of_many_modes_are_each_their_own():
    series, grid = growing(0.12), np.linspace(-12, 12, 240_001)
    given = known_but_for("0.12 + 0.1 * sin(x)", {"x": "normal(0.5, 5)"})
    found = seirjax.fit(series, starts=64, uncertainty="laplace", **given).details["optima"]
    below = exact(series, grid, stats.norm.pdf(grid, 0.5, 5), 0.12 + 0.1 * np.sin(grid))
    assert len(found) > 5
    for own in found:
        mass = np.diff(np.interp(own["estimates"]["x"] + np.array([-1.5, 1.5]), grid, below))[0]
        assert own["share"] == pytest.approx(mass, abs=0.01)


def test_a_peak_at_a_kink_is_sampled():
    series, grid = growing(0.08), np.linspace(-4, 4, 80_001)
    given = known_but_for("0.1 + 0.001 * max(x, -x)", {"x": "normal(0.2, 1)"})
    assert not seirjax.fit(series, uncertainty="laplace", **given).converged
    fit = seirjax.fit(series, **given)
    assert fit.converged
    below = exact(series, grid, stats.norm.pdf(grid, 0.2), 0.1 + 0.001 * np.abs(grid))
    ends = [fit.estimates["x"][end] for end in ("lower", "upper")]
    assert np.interp(ends, grid, below) == pytest.approx([0.025, 0.975], abs=0.015)


def test_a_tail_that_flattens_out_fails_the_check():
    assert seirjax.fit(growing(0.105), **SKEWED).details["uncertainty"] == "mcmc"


@pytest.fixture
def card(monkeypatch):
    """From its call on, the CPU is taken for a GPU. It returns the size of each batch that is then gathered."""

    def plug_in():
        sizes, on_stacks = [], Program._on_stacks
        monkeypatch.setattr(gathering, "suits_device", lambda *_: True)
        monkeypatch.setattr(engines.NativeProgram, "variant", lambda *_: pytest.fail("Native code ran."))
        monkeypatch.setattr(
            Program,
            "_on_stacks",
            lambda self, key, stacks: sizes.append(len(stacks[0])) or on_stacks(self, key, stacks),
        )
        return sizes

    return plug_in


def test_on_a_card_hundreds_of_chains_run_as_one_batch(card):
    on_cpu = seirjax.fit(growing(0.095), **SKEWED)
    card()
    fit = seirjax.fit(growing(0.095), **SKEWED)
    assert (fit.details["sampling"]["chains"], fit.details["sampling"]["sound"]) == (256, True)
    assert stats.ks_2samp(fit.draws["x"], on_cpu.draws["x"]).statistic < 0.06


@pytest.mark.long
def test_on_a_card_starts_and_regions_are_batched_and_end_as_on_a_cpu(card):
    regions = {f"r{seed}": growing(0.1 + 0.05 * seed, seed) for seed in range(5)}

    def both():
        given = TWO_MODES | {"uncertainty": "laplace"}
        return seirjax.fit(regions["r0"], starts=5, **given), seirjax.fit_regions(regions, starts=1, **given)

    one, many = both()
    sizes = card()
    batched_one, batched = both()
    assert set(sizes) >= {5}
    assert len(sizes) < 200
    assert batched_one.estimates["x"]["upper"] == pytest.approx(one.estimates["x"]["upper"], rel=1e-4)
    for name in regions:
        pd.testing.assert_frame_equal(batched.fits[name].draws, many.fits[name].draws, rtol=1e-4)

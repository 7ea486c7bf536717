"""Whole fits of a user's own parameters and data, against the truth that scipy made them from."""

import json

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import seirjax
from seirjax import Flow, Model, Observation
from seirjax.transmission import Steps, Table
from validation import by_age, calibration, synthetic
from validation import calibration_cases as cases

pytestmark = pytest.mark.long

PERIODS = {"latent_days": cases.LATENT, "infectious_days": cases.INFECTIOUS}
PLAIN = {"population": cases.PEOPLE, "parameters": PERIODS, "transmission": "constant"}


def holds(entry, truth):
    """Within about three standard errors."""
    return 1.5 * entry["lower"] - 0.5 * entry["estimate"] <= truth <= 1.5 * entry["upper"] - 0.5 * entry["estimate"]


def test_a_study_by_age_from_its_files_to_a_rerun_and_an_ensemble(cli, tmp_path):
    truth = by_age.write(tmp_path, 4)
    study = by_age.study().replace(
        'each(lognormal(1, 0.5))" }', "each(lognormal(1, 0.5))\" }\nderived.attack = 'onset / N'"
    )
    (tmp_path / "ages.toml").write_text(study)
    assert cli("fit", "ages.toml", "--forecast", 7, "--out", "out").status == 0
    fit = seirjax.load("out")
    assert holds(fit.estimates["r0"], by_age.R0)
    for place, age in enumerate(truth.ages):
        for name in ("admissions", "deaths"):
            assert holds(fit.estimates[f"{name}_reporting_fraction[{age}]"], truth.fractions[name][place])
        ratios = fit.draws[f"u[{age}]"] / fit.draws["u[60+]"]
        assert ratios.median() == pytest.approx(truth.susceptibility[place] / truth.susceptibility[-1], rel=0.05)
    assert fit.estimates["attack"]["estimate"] == pytest.approx(truth.means["cases"].sum() / 0.3 / 5e6, rel=0.03)
    assert {"parameters": [f"u[{age}]" for age in truth.ages], "determined": 3, "combination": None} in fit.details[
        "unidentified"
    ]

    ahead = fit.forecasts["deaths"].query("output_type_id == 0.5 and horizon == 1").set_index("stratum")["value"]
    assert list(ahead.index) == ["all", *truth.ages]
    assert ahead["60+"] == pytest.approx(truth.means["deaths"][-1, -1], rel=0.25)

    assert cli("fit", "out/study.toml", "--out", "again", "--figures", "none").status == 0
    pd.testing.assert_frame_equal(seirjax.load("again").draws, fit.draws, rtol=0.01, atol=0.01)
    members = seirjax.ensemble(fit, members=200)
    assert not [found for found in members.findings if found.level == "warning"]
    assert members.members["final_size"].median() == pytest.approx(5e6 * fit.estimates["attack"]["estimate"], rel=0.03)


@pytest.mark.parametrize("change", ["a step", "tests done"])
def test_a_known_change_in_ascertainment_is_not_taken_for_one_in_rt(change):
    days, rt = np.arange(1, 61), 0.85
    onsets = synthetic.deterministic(lambda _: rt, 3.0, 2.5, 5e7, 50_000, 60).onsets
    if change == "a step":
        seen, given = np.where(days > 50, 0.5, 0.2), {"fraction": Steps([51], [0.2, 0.5])}
        options = {}
    else:
        tests = 1000 * 1.05 ** np.maximum(days - 30, 0)
        seen, given = tests / 10_000, {"fraction": "tests / 10000"}
        options = {"parameters": {"tests": Table(days, tests)}}
    counts = pd.DataFrame({"day": days, "cases": synthetic.noisy(seen * onsets, 100, np.random.default_rng(0))})
    latest = seirjax.fit([Observation(counts, **given)], population=5e7, disease="covid-19", **options).details[
        "latest"
    ]
    assert latest["lower"] < rt < latest["upper"] < 1


def test_the_combination_that_is_identified_is_named():
    flows = [Flow("S", "E", "beta * S * I / N"), Flow("E", "I", "sigma * E"), Flow("I", "R", "gamma * I")]
    case = cases.negbin(cases.Draw([0]))
    priors = {"tested": "lognormal(0.3, 0.3)", "missed": "lognormal(3, 0.3)", "unused": "lognormal(1, 1)"}
    series = Observation(case.series[0]["series"], fraction="tested / missed + 0 * unused")
    fit = seirjax.fit([series], model=Model(list("SEIR"), flows), priors=priors, **PLAIN)
    found = {tuple(own["parameters"]): own["combination"] for own in fit.details["unidentified"]}
    assert found.keys() == {("missed", "tested"), ("unused",)}
    assert found["missed", "tested"] in ("tested / missed", "missed / tested")
    assert "not_identified" in [finding.code for finding in fit.findings]


def test_a_survey_alone_matches_a_grid_and_cross_validates_as_refits_do():
    """One parameter, so that the exact posterior and each row's left-out score are sums over a grid."""
    days, grid = cases.DAY[19::10], np.exp(np.linspace(0.6, 0.8, 101))
    shares = np.array([cases.solved(r0 / cases.INFECTIOUS, 50).recovered[days - 1] for r0 in grid]) / cases.PEOPLE
    positive = np.random.default_rng(0).binomial(300, shares[50])
    rows = stats.binom.logpmf(positive, 300, shares)
    logs = rows.sum(1) + stats.norm.logpdf(np.log(grid), np.log(2), 0.2)
    chances = special.softmax(logs)
    ends = np.interp([0.025, 0.975], chances.cumsum() - chances / 2, grid)
    left_out = special.logsumexp(logs) - special.logsumexp(logs[:, None] - rows, 0)

    survey = Observation(**cases.surveys(days, positive, 300, flow="R / N"))
    fit = seirjax.fit([survey], initial={"I": 50}, priors={"r0": "lognormal(2, 0.2)"}, forecast=7, checks=True, **PLAIN)
    assert (fit.estimates["r0"]["lower"], fit.estimates["r0"]["upper"]) == pytest.approx(ends, abs=0.003)
    np.testing.assert_allclose(fit.fitted["loo"], left_out, atol=0.05)
    assert arviz.loo(fit.to_arviz()).elpd_loo == pytest.approx(left_out.sum(), abs=0.5)
    assert shares[50, -1] < fit.forecast["value"].median() < 0.8  # the final size at an R0 of 2

    assert (fit.fitted["prior_lower"] <= fit.fitted["predictive_lower"]).all()
    mean = next(own for own in fit.details["checks"] if own["statistic"] == "mean")
    assert mean["posterior"]["lower"] < mean["observed"] == pytest.approx(positive.mean() / 300)
    lowest, highest = (cases.solved(2 * np.exp(0.2 * z) / cases.INFECTIOUS, 50).recovered for z in (-1.96, 1.96))
    expected = np.array([lowest[days - 1].mean(), highest[days - 1].mean()]) / cases.PEOPLE
    assert (mean["prior"]["lower"], mean["prior"]["upper"]) == pytest.approx(expected, abs=0.05)


def test_a_users_likelihood_gives_the_fit_of_the_named_one():
    import jax.scipy.stats

    class Own(seirjax.Likelihood):
        parameter, link = "sd", "identity"

        def log_prob(self, observed, mean, noise):
            return jax.scipy.stats.norm.logpdf(observed, mean, noise)

        def variance(self, mean, noise):
            return noise**2 + 0 * mean

        def sample(self, generator, mean, noise):
            return generator.normal(mean, noise)

    case = cases.normal(cases.Draw([0]))
    named, own = (
        seirjax.fit([Observation(**case.series[0] | {"likelihood": likelihood})], priors=case.priors, **PLAIN)
        for likelihood in ("normal", Own)
    )
    pd.testing.assert_frame_equal(own.draws, named.draws, rtol=1e-4)
    assert all(holds(own.estimates[name], truth) for name, truth in case.truth.items())
    assert seirjax.compare({"named": named, "own": own})["loo_difference"].max() < 0.01


@pytest.mark.parametrize("sampler", ["mcmc", pytest.param("nuts", marks=pytest.mark.long)])
def test_laplace_and_sampling_agree_on_a_hierarchy(sampler):
    case = cases.hierarchy(cases.Draw([1]))
    laplace, chains = (seirjax.fit(**calibration.arguments(case), uncertainty=how) for how in ("laplace", sampler))
    assert chains.details["sampling"]["rhat"] < 1.03
    assert "optima" not in laplace.details
    for name in case.truth:
        ours, sampled = (np.log(fit.draws[name]) for fit in (laplace, chains))
        assert ours.median() == pytest.approx(sampled.median(), abs=0.3 * sampled.std()), name
        assert ours.std() == pytest.approx(sampled.std(), rel=0.25), name


@pytest.mark.parametrize("sampler", ["mcmc", pytest.param("nuts", marks=pytest.mark.long)])
def test_a_sampler_crosses_a_thin_curved_ridge(sampler):
    """Exponential growth fixes beta - gamma and beta * I, and the priors decide the rest. A grid is then exact."""
    days, generator = np.arange(1, 41), np.random.default_rng(0)
    counts = generator.poisson(50 * np.exp(0.2 * days))
    rate = np.polyfit(days, np.log(counts), 1, w=np.sqrt(counts))[0]
    beta_times_seed = rate * counts.sum() / np.expm1(rate * days[-1])
    gamma = np.linspace(0.005, 4, 4000)
    beta = gamma + rate
    density = stats.lognorm.pdf(beta, 0.5, scale=0.5) * stats.lognorm.pdf(gamma, 0.5, scale=0.3)
    density *= stats.lognorm.pdf(beta_times_seed / beta, 1, scale=100) / beta
    expected = np.interp([0.05, 0.5, 0.95], density.cumsum() / density.sum(), gamma)

    priors = {"beta": "lognormal(0.5, 0.5)", "gamma": "lognormal(0.3, 0.5)", "initial_I": "lognormal(100, 1)"}
    options = {"likelihood": "poisson", "transmission": "constant", "completeness": "full", "uncertainty": sampler}
    series = seirjax.read_cases(counts, kind="new")
    fit = seirjax.fit(series, model="sir", population=1e11, priors=priors, **options)
    assert fit.details["sampling"]["effective_draws"] > 80  # about 10 if the ridge is left curved
    assert fit.draws["gamma"].quantile([0.05, 0.5, 0.95]).tolist() == pytest.approx(expected, rel=0.1)


def test_a_walk_is_saved_as_a_path_and_reruns(cli, tmp_path):
    case = max((cases.walking_rate(cases.Draw([seed])) for seed in range(5)), key=lambda own: own.paths["gamma"].std())
    seirjax.fit(**calibration.arguments(case)).save("out", figures=None)
    path, truth = pd.read_csv("out/paths.csv"), case.paths["gamma"]
    assert list(path.columns) == ["date", "parameter", "estimate", "lower", "upper"]
    assert all(holds(row, value) for row, value in zip(path.to_dict("records"), truth, strict=True))
    assert np.corrcoef(path["estimate"], truth)[0, 1] > 0.7
    assert cli("fit", "out/study.toml", "--out", "again", "--forecast", 14, "--figures", "none").status == 0
    pd.testing.assert_frame_equal(seirjax.load("again").paths, seirjax.load("out").paths, rtol=0.01)


JOINT = """
population = 200_000
data = { source = "cases.csv", fraction = 0.1 }
transmission = { kind = "distancing", start = "lockdown", reduction = "reduction" }
fit = { by = "region", likelihood = "poisson", screen = false, completeness = "full" }
initial.I = 50
priors.reduction = "normal(0.5, 0.1)"

[parameters]
latent_days = 3
infectious_days = 4
r0 = { source = "regions.csv", column = "r0" }
lockdown = { source = "regions.csv", column = "lockdown" }
"""


def test_a_shared_parameter_has_the_posterior_of_all_regions_together(cli, tmp_path):
    regions = pd.DataFrame({"region": list("ABC"), "r0": [1.8, 2.2, 2.0], "lockdown": [30, 20, 25]})
    grid, logs, tables = np.linspace(0.48, 0.52, 41), 0, []
    for place, (name, r0, day) in enumerate(regions.itertuples(index=False)):
        means = 0.1 * np.array(
            [cases.solved(lambda t, x=x, r0=r0, day=day: r0 / 4 * (1 - x * (t >= day)), 50).onsets for x in grid]
        )
        counts = np.random.default_rng(place).poisson(means[20])
        logs = logs + stats.poisson.logpmf(counts, means).sum(1)
        tables.append(pd.DataFrame({"region": name, "day": cases.DAY, "cases": counts}))
    chances = special.softmax(logs + stats.norm.logpdf(grid, 0.5, 0.1))
    ends = np.interp([0.025, 0.975], chances.cumsum() - chances / 2, grid)
    pd.concat(tables).to_csv("cases.csv", index=False)
    regions[::-1].to_csv("regions.csv", index=False)
    (tmp_path / "joint.toml").write_text(JOINT)

    done = cli("fit", "joint.toml", "--share", "reduction", "--out", "out")
    assert done.status == 0, done.err
    shared = json.loads((tmp_path / "out/summary.json").read_text())["estimates"]["reduction"]
    assert (shared["lower"], shared["upper"]) == pytest.approx(ends, abs=0.15 * np.ptp(ends))
    first, *others = (seirjax.load(tmp_path / "out" / own) for own in pd.read_csv("out/regions.csv")["folder"])
    assert all(np.allclose(fit.draws["reduction"], first.draws["reduction"]) for fit in others)

    for flags, message in [
        (["--share", "r0"], "r0 is fixed"),
        (["--share", "reducton"], "reduction"),
        (["--share", "reduction", "--uncertainty", "nuts"], "Laplace intervals only"),
    ]:
        refused = cli("fit", "joint.toml", *flags, "--out", "refused")
        assert (refused.status, message in refused.err) == (2, True), refused.err


def test_categories_each_with_their_own_expression():
    epidemic, generator, days = cases.solved(0.5, 50), np.random.default_rng(0), cases.DAY[9::10]
    states = np.array([epidemic.infectious[days - 1], epidemic.recovered[days - 1]])
    counts = [generator.multinomial(2000, own / own.sum()) for own in states.T]
    table = pd.DataFrame({"day": days.repeat(2), "state": ["ill", "well"] * len(days), "people": np.ravel(counts)})
    series = Observation(table, flow={"well": "R", "ill": "I"}, strata_column="state", likelihood="multinomial")
    fit = seirjax.fit([series], initial={"I": 50}, **PLAIN)
    assert holds(fit.estimates["r0"], 2)
    assert fit.estimates["r0"]["upper"] - fit.estimates["r0"]["lower"] < 0.1


def test_a_baseline_is_of_the_row_and_a_prior_in_the_wrong_unit_hides_no_optimum():
    weekly = cases.solved(1.7 / cases.INFECTIOUS, 50).onsets[:84].reshape(12, 7).sum(1) / cases.PEOPLE
    shares = np.random.default_rng(0).normal(0.012 + 0.5 * weekly, 0.0005)
    table = pd.DataFrame({"day": cases.DAY[6:84:7], "visits": shares})
    series = Observation(table, flow="baseline + scale * onset / N", likelihood="normal")
    fit = seirjax.fit([series], priors={"baseline": "uniform(0, 5)", "scale": "lognormal(50, 1)"}, **PLAIN)
    assert all(
        holds(fit.estimates[name], truth) for name, truth in {"baseline": 0.012, "scale": 0.5, "r0": 1.7}.items()
    )
    assert "prior_conflict" in [finding.code for finding in fit.findings]

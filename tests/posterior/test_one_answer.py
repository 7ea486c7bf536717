"""Every interval, forecast and ensemble is a summary of one set of draws."""

from functools import partial

import numpy as np
import pytest

import seirjax
from seirjax.fitting.laplace_check import about_profile
from seirjax.forecasting import forecast
from seirjax.infer import profiles
from validation import synthetic

NOROVIRUS = {"cases": [2, 8, 24, 44, 93, 75, 45, 24, 15, 10], "population": 2000, "disease": "norovirus"}


@pytest.fixture(scope="module")
def tutorial():
    return {"cases": seirjax.read_cases("sars-hong-kong-2003", to_date=41), "population": 6.7e6, "disease": "sars"}


def ends(entry):
    return [entry["lower"], entry["upper"]]


def assert_draws_give_the_intervals(fit):
    intervals = {name: entry for name, entry in fit.estimates.items() if entry["source"] != "fixed"}
    for name, entry in (intervals | {"latest_rt": fit.details["latest"]}).items():
        assert fit.draws[name].quantile([0.025, 0.975]).tolist() == pytest.approx(ends(entry), rel=1e-9), name
    assert ends(fit.rt.iloc[-1]) == pytest.approx(ends(fit.estimates["final_rt"]))


def test_the_draws_give_every_interval(wave_fit, tutorial):
    for fit in (wave_fit, seirjax.fit(**tutorial), seirjax.fit(**NOROVIRUS)):
        assert_draws_give_the_intervals(fit)


def test_each_draw_is_one_consistent_epidemic(wave_fit):
    draws = wave_fit.draws
    np.testing.assert_allclose(draws["r0"], draws["beta"] / draws["gamma"])
    np.testing.assert_allclose(draws["generation_days"], draws["latent_days"] + draws["infectious_days"])
    np.testing.assert_allclose(draws["doubling_days"], np.log(2) / draws["growth_rate"])


def test_a_forecast_and_an_ensemble_carry_the_doubt_of_the_headline(tutorial, monkeypatch):
    monkeypatch.setattr(forecast, "TrendDynamics", partial(forecast.TrendDynamics, steady=1, drift=0, inherited=0))
    fit = seirjax.fit(**tutorial, forecast=7, reference_date=42, forecast_period="week")
    final = fit.estimates["final_rt"]
    assert ends(fit.details["outlook"][0]["rt"]) == pytest.approx(ends(final), rel=0.01)
    members = seirjax.ensemble(fit, members=2000, days=41).members
    last = members["r0"] * np.exp(members.filter(like="log_factor_").iloc[:, -1])
    assert last.quantile([0.025, 0.975]).tolist() == pytest.approx(ends(final), rel=0.03)


@pytest.mark.parametrize("rows", [38, 41, 42])
def test_members_go_on_at_the_last_growth_rate_wherever_the_data_end_among_the_knots(rows):
    counts = np.random.default_rng(0).poisson(200 * np.exp(0.15 * np.arange(rows) - 0.002 * np.arange(rows) ** 2))
    fit = seirjax.fit(counts, population=1e12, parameters={"latent_days": 3, "infectious_days": 3}, completeness="full")
    bands = seirjax.ensemble(fit, members=2000).bands.query("quantity == 'I'")
    rates = np.log(bands[["q025", "q975"]]).diff().iloc[-1].to_numpy()
    assert (1 + 3 * rates) ** 2 == pytest.approx(ends(fit.estimates["final_rt"]), rel=0.02)


def test_members_retrace_a_fit_across_a_silence():
    waves = [synthetic.deterministic(synthetic.falling(2.2, r, 20, 2), 3, 2.5, 1e6, 4, 45).onsets for r in (0.2, 0.9)]
    counts = np.random.default_rng(0).poisson(np.concatenate([waves[0], np.zeros(35), waves[1]]))
    fit = seirjax.fit(counts, population=1e6, disease="covid-19", completeness="full")
    found = seirjax.ensemble(fit)
    last = found.bands.query("quantity == 'incidence'").iloc[-61]
    assert last[["q025", "q975"]].tolist() == pytest.approx(ends(fit.fitted.iloc[-1]), rel=0.06)
    assert [finding.code for finding in found.findings] == ["epidemic_not_over", "from_fit"]
    assert f"end on day {len(counts) - 1}," in " ".join(found.summary().split())


def test_members_that_cannot_retrace_their_fit_say_so(wave):
    fit = seirjax.fit(wave.frame.head(20), transmission="constant", completeness="full", **wave.options)
    assert "Solved from the start" not in seirjax.ensemble(fit, members=8).summary()
    fit.draws["infected_at_1"] *= 3
    assert "Solved from the start" in seirjax.ensemble(fit, members=8).summary()


def test_a_profile_agrees_or_says_that_it_does_not(tutorial):
    fit = seirjax.fit(**tutorial, profile=["latest_rt", "final_rt", "r0"])
    assert ends(fit.details["profiles"]["latest_rt"]) == pytest.approx(ends(fit.details["latest"]), rel=0.1)
    for name in ("final_rt", "r0"):
        differ = (fit.details["profiles"][name]["lower"] > 1) != (fit.estimates[name]["lower"] > 1)
        assert not differ or f"The profile of {name} " in " ".join(fit.warnings)


def test_a_profile_that_is_flat_towards_zero_agrees_with_an_interval_from_zero():
    flat = {"values": [0.001, 0.3, 1.1], "drop": [0.5, 0, 4], "lower": None, "upper": 0.87}
    assert not list(about_profile("latest_rt", flat, {"estimate": 0.3, "lower": 0, "upper": 0.96}))
    (found,) = about_profile("latest_rt", flat, {"estimate": 0.6, "lower": 0.4, "upper": 0.96})
    assert "from under 0.001" in found.text


@pytest.mark.long
@pytest.mark.parametrize("case", ["tutorial", "norovirus"])
def test_nuts_agrees_with_laplace(tutorial, case):
    arguments = tutorial if case == "tutorial" else NOROVIRUS
    laplace, nuts = (seirjax.fit(**arguments, uncertainty=how) for how in ("laplace", "nuts"))
    assert nuts.converged
    assert_draws_give_the_intervals(nuts)
    for name in ("r0", "latest_rt"):
        expected = nuts.draws[name].quantile([0.025, 0.5, 0.975])
        assert laplace.draws[name].quantile([0.025, 0.5, 0.975]).tolist() == pytest.approx(
            expected.tolist(), abs=0.15 * np.ptp(expected)
        )


def test_an_interval_that_fails_the_check_is_marked_wherever_it_is_shown(wave, monkeypatch, tmp_path):
    monkeypatch.setattr(profiles, "_ACCEPTED", (2, 3))
    ahead = seirjax.fit(wave.frame, forecast=7, uncertainty="laplace", **wave.options)
    assert ahead.details["forecast"][0]["unreliable"]
    assert ahead.outlook["unreliable"].all()
    fit = seirjax.fit(wave.frame, uncertainty="laplace", **wave.options)
    assert fit.rt["unreliable"].iloc[[0, len(fit.rt) // 2, -1]].tolist() == [True, False, True]
    assert fit.estimates["r0"]["unreliable"]
    assert fit.details["latest"]["unreliable"]
    assert "the latest Rt" in " ".join(fit.warnings)
    assert all("unreliable" in line for line in fit.summary().splitlines()[2:4])
    assert "perhaps shrinking" in fit.summary()
    fit.save(tmp_path, figures=None)
    assert (tmp_path / "report.html").read_text().partition('class="answer"')[2].partition("</p>")[0].count(
        "unreliable"
    ) == 3
    assert "based on a fit that had a warning" in seirjax.ensemble(fit, members=8).summary()
    regions = seirjax.fit_regions({"a": wave.frame}, uncertainty="laplace", **wave.options)
    assert regions.summary().count("unreliable") >= 2
    assert "clearly shrinking" not in regions.summary()


def test_the_report_writes_out_the_model(wave_fit, tmp_path):
    wave_fit.save(tmp_path, figures=None)
    page, written = (tmp_path / "report.html").read_text(), wave_fit.details["methods"]
    smoothness = f"{wave_fit.study['decisions']['smoothness']:.3g}"
    assert all(text in page for text in (f"StudentT(4, 0, {smoothness}", "r0 ~ lognormal(2.5, 1)", "NegativeBinomial("))
    assert all(text in written["paragraph"] for text in (smoothness, "2021-03-01", "5,000,000", "credible intervals"))

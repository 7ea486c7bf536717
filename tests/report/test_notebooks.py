import re

import jax
import pandas as pd
import pytest

import seirjax
from seirjax.wording import interval, number

MARKUP = "<script>alert(1)</script>"
SIR = {"model": "sir", "gamma": 0.25, "population": 1e6}


def text_of(result):
    html = result._repr_html_()
    assert "<script" not in html
    styles = "".join(re.findall(r"<style>(.*?)</style>", html, re.DOTALL))
    assert all(rule.strip().startswith(".seirjax") for rule in re.split(r"\{.*?\}|, (?![^{]*\})", styles)[:-1])
    return re.sub(r"<style>.*?</style>|<[^>]+>", "", html, flags=re.DOTALL).replace("&#39;", "'")


def test_a_fit_shows_its_answer_figures_and_every_finding(wave_fit):
    text = text_of(wave_fit)
    assert interval(wave_fit.estimates["r0"]) in text
    assert wave_fit._repr_html_().count("<img") == 2
    assert wave_fit.findings
    assert all(finding.text in text for finding in wave_fit.findings)


def test_a_series_shows_what_was_inferred_and_its_names_stay_text():
    series = seirjax.read_cases(pd.DataFrame({"day": range(1, 31), MARKUP: [3, 9, 4] * 10}))
    assert "Counts from" in text_of(series)
    assert series._repr_html_().count("<tr") < 15


def test_a_model_shows_its_equations():
    model = seirjax.Model(["S", "I"], [seirjax.Flow("S", "I", "beta * S * I / N")], name=MARKUP)
    assert "dI/dt = beta * S * I / N" in text_of(model)


def test_a_simulation_shows_its_warnings_and_a_batch_falls_back_to_text():
    run = seirjax.simulate(**SIR, r0=6, solver="euler", step=1)
    assert number(run.peak) in text_of(run)
    assert "solver_error" in text_of(run)
    batch = jax.vmap(lambda r0: seirjax.simulate(**SIR, r0=r0, solver="rk4", days=10))(jax.numpy.array([2.0, 3.0]))
    assert batch._repr_html_() is None


@pytest.mark.parametrize("process", ["ode", "stochastic"])
def test_an_ensemble_shows_its_outcomes(process):
    members = seirjax.ensemble(**SIR, vary={"r0": "uniform(2,3)"}, members=100, process=process)
    assert number(members.details["scenarios"]["all"]["outcomes"]["peak"]["upper"]) in text_of(members)


def test_regions_show_each_fit_and_each_failure(wave):
    regions = seirjax.fit_regions({MARKUP: wave.frame, "empty": wave.frame.assign(cases=0)}, **wave.options)
    assert interval(regions.fits[MARKUP].estimates["r0"]) in text_of(regions)
    assert "region_failed" in text_of(regions)


def test_a_backtest_shows_its_score(wave):
    scored = seirjax.backtest(wave.frame, **wave.options, origins=2)
    assert f"{scored.to_frame().loc['all', 'relative_log_wis']:.2f}" in text_of(scored)


@pytest.mark.long
def test_a_plan_shows_its_effort():
    plan = seirjax.optimise(**SIR, r0=2, initial={"I": 10_000}, days=100, max_reduction=0.5, effort=10)
    assert f"an effort of {number(plan.to_frame().loc['best', 'effort'])} days" in text_of(plan)

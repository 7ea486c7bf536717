"""R0 belongs to the take-off, whatever the file opens with."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax.defaults.take_off import take_off
from validation import synthetic

COVID = {"population": 5e6, "disease": "covid-19"}
SPORADIC = [1, 1, 0, 0, 6, 0, 1, 0, 0, 3, 1, 0, 1, 1, 1, 1, 0, 0, 1, 0, 1, 0, 1, 0]
RISE = [4, 1, 4, 3, 6, 12, 9, 20, 31, 39, 50, 66, 85, 110, 150, 190, 250, 320]


def dated(counts, days=1):
    dates = pd.date_range("2021-03-01", periods=len(counts), freq=f"{days}D")
    return seirjax.read_cases(pd.DataFrame({"date": dates, "new_cases": counts}), kind="new")


def codes(result):
    return {finding.code for finding in result.findings}


def outbreak(before, after, day, days):
    return synthetic.deterministic(synthetic.falling(before, after, day, 2), 3, 2.5, 5e6, 4, days).onsets


def test_sporadic_cases_are_kept_and_do_not_set_r0():
    result = seirjax.fit(dated(SPORADIC + RISE), **COVID)
    assert result.estimates["r0"]["estimate"] == pytest.approx(3.1, abs=0.4)  # cases grow by 0.28 a day
    assert result.fitted["count"].sum() == sum(SPORADIC + RISE)
    assert "2021-03-22" <= result.details["r0_days"]["first"] <= "2021-03-28"
    assert "take_off" in codes(result)
    usual = 0.25 / 5.5 / result.details["clock"]["knot_days"] ** 0.5
    step = next(line for line in result.details["methods"]["equations"] if "into those days" in line)
    assert float(step.split(", ")[1].split()[0]) == pytest.approx(10 * usual, rel=0.01)
    assert "from {first} to {last}".format(**result.details["r0_days"]) in result.summary()


def test_an_ensemble_replays_the_lead_in_and_the_take_off():
    result = seirjax.fit(dated(SPORADIC + RISE), **COVID)
    members = seirjax.ensemble(result, members=200, days=len(SPORADIC + RISE)).members
    assert members["r0"].median() == pytest.approx(result.estimates["r0"]["estimate"], rel=0.05)
    assert 1 < members["final_size"].median() / sum(SPORADIC + RISE) < 3  # the exposed are not yet cases


def test_without_a_walk_the_fit_starts_at_the_take_off():
    result = seirjax.fit(dated(SPORADIC + RISE), transmission="constant", **COVID)
    assert result.estimates["r0"]["estimate"] == pytest.approx(3.1, abs=0.4)
    assert "before the take-off" in " ".join(result.details["series"][0]["notes"])


def test_a_season_rises_out_of_its_background():
    season = synthetic.deterministic(lambda t: 1.3, 1.6, 1, 5e6, 2, 105).onsets.reshape(-1, 7).sum(1)
    counts = np.random.default_rng(0).poisson(30 + np.pad(season, (12, 0)))
    result = seirjax.fit(dated(counts, 7), population=5e6, disease="influenza")
    assert result.estimates["r0"]["estimate"] == pytest.approx(1.3, abs=0.06)


def test_tripling_the_counts_hardly_moves_r0():
    sars = seirjax.read_cases("sars-hong-kong-2003")
    once, thrice = (
        seirjax.fit(dataclasses.replace(sars, count=factor * sars.count), population=6.7e6, disease="sars")
        for factor in (1, 3)
    )
    assert thrice.details["r0_days"] == once.details["r0_days"]
    assert thrice.estimates["r0"]["estimate"] == pytest.approx(once.estimates["r0"]["estimate"], rel=0.1)


@pytest.mark.long
def test_rt_is_unknown_in_a_silence_and_both_outbreaks_are_kept():
    means = np.concatenate([outbreak(2.2, 0.4, 10, 35), np.zeros(120), outbreak(2.5, 0.7, 30, 70)])
    counts = np.random.default_rng(0).poisson(means)
    result = seirjax.fit(dated(counts), **COVID)
    assert result.converged
    assert result.fitted["count"].sum() == counts.sum()
    silence = result.rt[result.rt["date"].between("2021-04-20", "2021-07-25")]
    assert not silence["informed"].any()
    assert (silence["lower"] < 1).all()
    assert result.details["latest"]["estimate"] == pytest.approx(0.7, abs=0.1)
    assert "silence" in codes(result)
    assert "I + infectious_visitors" in " ".join(result.details["methods"]["equations"])


def test_cases_that_resume_at_full_size_were_missed_before():
    growing = np.random.default_rng(0).poisson(150 * np.exp(0.05 * np.arange(50)))
    result = seirjax.fit(dated([1, 0, 1, *[0] * 30, *growing]), **COVID)
    assert result.estimates["r0"]["estimate"] == pytest.approx((1 + 0.05 * 3) * (1 + 0.05 * 2.5), abs=0.1)
    assert "unseen_growth" in codes(result)


def test_an_epidemic_that_grows_from_its_start_has_no_lead_in():
    found = [take_off(seirjax.read_cases(synthetic.random_case(seed)["cases"], kind="new"), 5.5) for seed in range(30)]
    assert not any(found)


def test_england(real):
    cases = seirjax.read_cases(
        real / "england_cases_by_specimen_date.csv", where={"Area name": "England"}, column="Daily lab-confirmed cases"
    )
    result = seirjax.fit(cases, population=56e6, disease="covid-19")
    assert result.estimates["r0"]["estimate"] == pytest.approx(3, abs=0.4)
    assert result.details["latest"]["lower"] < 0.8 < result.details["latest"]["upper"]


def test_visitors_infect_as_infectious_people_do():
    """With R = 0.5, infections settle at beta * visitors / (1 - R) a day."""
    parameters = {"beta": 0.1, "gamma": 0.2, "sigma": 0.5, "infectious_visitors": 3}
    table = seirjax.simulate("seir", parameters=parameters, population=1e9, initial={"I": 0}, days=300).to_frame()
    assert table["incidence"].iloc[-1] == pytest.approx(0.1 * 3 / 0.5, rel=1e-4)


def test_a_burst_of_cases_is_no_take_off():
    result = seirjax.fit(seirjax.read_cases("sars-hong-kong-2003", to_date=41), population=6.7e6, disease="sars")
    assert result.details["r0_days"]["first"] == 1
    assert not result.warnings

"""Outbreaks of ten days and of twenty years. Rates of coverage are in `python -m validation.outbreaks`."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import seirjax
from validation import outbreaks, synthetic

SHIP = [2, 8, 24, 44, 93, 75, 45, 24, 15, 10]  # R0 3.5, cut to 0.2 on the fifth day


def holds(entry, truth):
    return entry["lower"] <= truth <= entry["upper"]


def codes(result):
    return {finding.code for finding in result.findings}


def test_ten_days_that_are_final_show_an_outbreak_that_is_over():
    result = seirjax.fit(SHIP, population=2000, disease="norovirus", completeness="full")
    assert holds(result.estimates["r0"], 3.5)
    assert holds(result.details["latest"], 0.17)
    assert ": shrinking" in result.summary()


def test_ten_days_that_may_be_unfinished_get_both_readings():
    result = seirjax.fit(SHIP, population=2000, disease="norovirus")
    assert holds(result.estimates["r0"], 3.5)
    assert all(holds(result.details["latest"], rt) for rt in (0.17, 1))
    assert "ending_in_doubt" in codes(result)
    assert result.nowcast["lower"].iloc[-1] == 10 < result.nowcast["upper"].iloc[-1]


def test_an_outbreak_that_infects_nearly_everyone():
    counts = [3, 0, 2, 2, 1, 3, 3, 13, 17, 27, 30, 52, 45, 27, 26, 11, 8, 8, 4, 2, 1, 1]
    result = seirjax.fit(counts, population=300, disease="norovirus")
    assert 1.7 < result.estimates["r0"]["lower"] < 3 < result.estimates["r0"]["upper"] < 5
    assert result.details["latest"]["upper"] < 0.6


def test_depletion_in_a_town_leaves_r0_well_known():
    counts = np.random.default_rng(0).poisson(synthetic.deterministic(lambda t: 2.5, 3, 4, 2e5, 10, 100).onsets)
    r0 = seirjax.fit(counts, population=2e5, disease="covid-19").estimates["r0"]
    assert 1.9 < r0["lower"] < 2.5 < r0["upper"] < 3.2


def test_one_straggler_after_an_outbreak_is_no_resurgence():
    case = outbreaks.random_case(outbreaks.SETTINGS["ward"], np.random.default_rng([86, 1]))
    assert case.series.count[-13:].tolist() == [0] * 12 + [1]
    result = seirjax.fit(case.series, completeness="full", **case.options)
    assert holds(result.details["latest"], case.rt[-1])
    assert result.details["latest"]["estimate"] < 0.6
    assert "few_recent_cases" in codes(result)


@pytest.mark.long
def test_an_earlier_start_leaves_the_last_rt_alone():
    onsets = synthetic.deterministic(synthetic.falling(1.6, 0.5, 70, 4), 3, 2.5, 6e7, 2000, 112).onsets
    counts = synthetic.noisy(onsets.reshape(-1, 7).sum(1), 100, np.random.default_rng(0))
    frame = pd.DataFrame({"date": pd.date_range("2021-01-07", periods=16, freq="7D"), "new_cases": counts})
    usual, early = (
        seirjax.fit(frame, population=6e7, disease="covid-19", parameters=own).details["latest"]
        for own in ({}, {"start_day": -28})
    )
    assert [early["lower"], early["upper"]] == pytest.approx([usual["lower"], usual["upper"]], abs=0.04)


@pytest.mark.long
def test_growth_over_twenty_years_is_growth():
    counts = np.random.default_rng(0).poisson(40 * 25 ** (np.arange(20) / 19))
    series = seirjax.read_cases(pd.DataFrame({"year": range(2000, 2020), "cases": counts}), kind="new")
    result = seirjax.fit(series, population=1e7, parameters={"latent_days": 700, "infectious_days": 400}, forecast=28)
    assert result.details["peak"] is None
    assert holds(result.estimates["growth_rate"], np.log(25) / 19 / 365.25)
    assert all(text in result.summary() for text in ("Latest Rt", ": growing", " years ("))


@pytest.mark.long
def test_r0_is_that_of_the_take_off_after_a_brief_level_start(real):
    cases = seirjax.read_cases(real / "Ebola_outbreak_West_Africa_data.csv", column="Total_Cases", kind="cumulative")
    result = seirjax.fit(cases, population=2.2e7, disease="ebola")
    assert 1.1 < result.estimates["r0"]["lower"] < 1.4 < result.estimates["r0"]["upper"]
    assert "take_off" in codes(result)


@pytest.mark.parametrize("level_days", [6, 10, 14])
def test_a_brief_level_start_does_not_set_r0(level_days):
    onsets = synthetic.deterministic(synthetic.falling(1, 2.5, level_days, 0.1), 3, 3, 1e9, 600, 40).onsets
    series = seirjax.read_cases(np.random.default_rng(0).poisson(onsets), kind="new")
    result = seirjax.fit(series, population=1e9, parameters={"latent_days": 3, "infectious_days": 3})
    assert result.estimates["r0"]["estimate"] == pytest.approx(2.5, rel=0.06)


def test_a_start_that_grows_well_keeps_r0_though_growth_then_quickens():
    onsets = synthetic.deterministic(synthetic.falling(2.5, 3.6, 18, 0.1), 3, 3, 1e9, 600, 40).onsets
    series = seirjax.read_cases(np.random.default_rng(0).poisson(onsets), kind="new")
    result = seirjax.fit(series, population=1e9, parameters={"latent_days": 3, "infectious_days": 3})
    assert result.estimates["r0"]["estimate"] == pytest.approx(2.5, rel=0.06)


def test_a_forecast_from_long_rows_is_saved_with_its_report(tmp_path):
    rows = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=12, freq="MS"), "new_cases": range(100, 340, 20)})
    periods = {"latent_days": 40, "infectious_days": 40}
    result = seirjax.fit(rows, population=1e7, parameters=periods, forecast=28)
    result.save(tmp_path)
    assert "the average week of the last count" in " ".join(result.summary().split())
    assert "Peak:" not in (tmp_path / "report.html").read_text()


def test_months_of_zeros_after_a_dwindling_outbreak_are_its_end():
    counts = [
        1,
        4,
        5,
        6,
        10,
        9,
        7,
        17,
        17,
        26,
        18,
        38,
        56,
        51,
        56,
        51,
        44,
        36,
        30,
        29,
        23,
        16,
        13,
        8,
        6,
        6,
        7,
        2,
        1,
        5,
        2,
    ]
    periods = {"latent_days": 1.5, "infectious_days": 1.5}
    result = seirjax.fit(counts + [0] * 90, population=1e6, parameters=periods, forecast=14)
    assert result.details["peak"]["chance_passed"] > 0.97


def test_four_weeks_of_zeros_rule_out_a_resurgence():
    result = seirjax.fit(SHIP + [4, 2, 1, 1] + [0] * 28, population=1e5, disease="influenza", forecast=14)
    assert result.forecast.query("output_type_id == 0.975")["value"].max() <= 5


def test_weeks_that_start_at_the_first_cases_give_r0():
    weeks = pd.DataFrame({"week": range(1, 9), "new_cases": [7, 46, 111, 130, 70, 31, 9, 2]})
    assert seirjax.fit(weeks, population=500, parameters={"latent_days": 3, "infectious_days": 3}).details["is_r0"]


@pytest.mark.long
def test_a_few_long_carriers_do_not_upset_the_walk():
    flows = [("S", "I", "beta * S * (I + 0.1 * C) / N"), ("I", "C", "0.05 * gamma * I"), ("I", "R", "0.95 * gamma * I")]
    model = seirjax.Model(list("SICR"), [seirjax.Flow(*flow) for flow in [*flows, ("C", "R", "C / 100")]])

    def change(t, y):
        infections = (2.5 if t < 25 else 0.7) / 5.5 * y[0] * (y[1] + 0.1 * y[2]) / 1e6
        return [-infections, infections - 0.2 * y[1], 0.01 * y[1] - y[2] / 100]

    left = integrate.solve_ivp(change, (0, 60), [1e6 - 20, 20, 0], t_eval=np.arange(61), rtol=1e-9, max_step=0.5).y[0]
    counts = synthetic.noisy(-np.diff(left), 30, np.random.default_rng(1))
    result = seirjax.fit(counts, model=model, population=1e6, parameters={"gamma": 0.2})
    assert holds(result.estimates["r0"], 2.5)
    assert holds(result.details["latest"], 0.7 * left[-1] / 1e6)


def test_a_curve_with_no_noise_is_no_poor_fit():
    onsets = synthetic.deterministic(synthetic.falling(2.5, 0.8, 45, 0.3), 3, 4, 1e7, 10, 120).onsets
    assert not seirjax.fit(onsets.round(), population=1e7, disease="covid-19").warnings


def test_an_old_rt_is_not_given_as_the_present(wave):
    result = seirjax.fit([*wave.frame["cases"][:50], *[0] * 40], **wave.options)
    assert "rt_is_old" in codes(result)
    assert "Last known Rt" in result.summary()
    assert "Latest Rt" not in result.summary()


@pytest.mark.long
def test_a_past_correction_does_not_hold_the_date_back(real):
    reading = {"column": "value", "snapshot_column": "as_of", "as_of": "2025-02-26", "where": {"location": "04"}}
    cases = seirjax.read_cases(real / "covidhub_snapshots.csv", **reading)
    latest = seirjax.fit(cases, population=7.4e6, disease="covid-19", counts="admissions").details["latest"]
    assert latest["date"] >= "2025-01-29"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flow": "R / N"}, r"is a proportion.*\* N"),
        ({"fraction": "lognormal(0.02, 1.5)"}, r"loguniform\("),
    ],
)
def test_what_cannot_suit_the_counts_is_refused_with_a_remedy(wave, options, message):
    series = seirjax.read_cases(wave.frame, kind="prevalence")
    with pytest.raises(seirjax.InputError, match=message):
        seirjax.fit(seirjax.Observation(series, **options), **wave.options)


def test_where_nobody_may_be_left_to_infect_rt_may_be_zero():
    counts = [1, 4, 5, 15, 17, 10, 11, 6, 7, 4, 1, 0, 1, 1]  # with the first case, all 84
    result = seirjax.fit(counts, population=84, disease="norovirus", completeness="full", forecast=7)
    assert result.details["latest"]["lower"] == 0 < result.details["latest"]["upper"] < 1
    assert result.forecast["value"].between(0, 5).all()


def test_a_brief_rise_that_ends_in_a_fall_may_be_a_lag():
    counts = [2, 4, 6, 6, 8, 12, 19, 19, 18, 36, 39, 53, 64, 85, 87, 76, 61, 40]  # Rt 1.53, with a lag of 1.5 days
    result = seirjax.fit(counts, population=2e4, parameters={"latent_days": 1.2, "infectious_days": 1.5})
    assert "ending_in_doubt" in codes(result)
    assert all(holds(result.details["latest"], rt) for rt in (0.8, 1.53))


def test_a_dump_does_not_hide_in_the_noise_that_it_makes():
    counts = np.random.default_rng(0).poisson(17 * np.exp(0.09 * np.arange(41)))
    counts[11] *= 9
    counts[-6:] = counts[-6:] * np.array([0.85, 0.78, 0.68, 0.56, 0.4, 0.15])
    result = seirjax.fit(counts, population=1e8, parameters={"latent_days": 3, "infectious_days": 3})
    assert {"rows_set_aside", "unfinished_rows"} <= codes(result)
    assert holds(result.details["latest"], 1.27**2)


def test_the_first_days_in_a_ward_are_not_mid_epidemic():
    counts, periods = [2, 6, 5, 8, 11, 9, 6, 4, 3, 1, 1, 0, 1], {"latent_days": 1.2, "infectious_days": 1.5}
    assert seirjax.fit(counts, population=60, parameters=periods, completeness="full").details["is_r0"]

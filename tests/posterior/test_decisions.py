"""Each automatic decision is in the saved study, and can be overridden there."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import seirjax


def fit(wave, **decisions):
    return seirjax.fit(wave.frame, decisions=decisions, **wave.options)


def said(result):
    return " ".join(finding.text for finding in result.findings if finding.code == "decisions")


def width(entry):
    return entry["upper"] - entry["lower"]


def test_its_own_decisions_give_the_same_digits_and_no_remark(wave):
    counts = wave.frame["cases"].to_numpy() * np.pad([0.9, 0.75, 0.6], (95, 0), constant_values=1)
    counts[[40, 41]], counts[42], counts[60] = 0, 3 * counts[42], 8 * counts[60]
    frame = wave.frame.assign(cases=counts.round())
    first = seirjax.fit(frame, **wave.options)
    decided = first.study["decisions"]
    assert decided["series"]["cases"]["merged"] == ["2021-04-10", "2021-04-11"]
    assert decided["series"]["cases"]["set_aside"] == ["2021-04-30"]
    again = seirjax.fit(frame, decisions=decided, **wave.options)
    assert again.details == first.details
    assert again.study == first.study


def test_an_edit_of_the_saved_study_is_obeyed_and_named(wave_fit, cli):
    wave_fit.save("first", figures=None, report=False)
    study = tomllib.loads(Path("first/study.toml").read_text())
    study["decisions"]["smoothness"] *= 5
    Path("first/edited.toml").write_text(tomli_w.dumps(study))
    assert "[decisions] set smoothness" in cli("fit", "first/edited.toml", "--figures", "none", "--out", "rough").out
    assert width(seirjax.load("rough").details["latest"]) > 1.3 * width(wave_fit.details["latest"])
    assert cli("fit", "first/edited.toml", "--smoothness", 0.001, "--figures", "none", "--out", "flag").status == 0
    assert seirjax.load("flag").details["smoothness"] == 0.001


@pytest.mark.parametrize("smoothness", [1e-4, 1e-3, 0.3])
def test_a_given_smoothness_changes_no_other_decision(wave, wave_fit, smoothness):
    result = seirjax.fit(wave.frame, smoothness=smoothness, **wave.options)
    for key in ("r0_days", "held", "demographic_sd", "series"):
        assert result.study["decisions"][key] == wave_fit.study["decisions"][key]
    assert result.converged
    assert result.details["smoothness"] == pytest.approx(smoothness)
    assert result.estimates["r0"]["estimate"] == pytest.approx(2.6, abs=0.2)


def test_rows_can_be_chosen(wave):
    rows = {"first": "2021-03-08", "merged": ["2021-04-01"], "set_aside": ["2021-05-01"], "weekday_sd": 0.1}
    result = fit(wave, series={"cases": rows})
    table = result.fitted.set_index("end")
    assert table["start"].iloc[0] == "2021-03-08"
    assert table.loc["2021-04-02", "count"] == wave.frame["cases"][31:33].sum()
    assert table.index[~table["used"]].tolist() == ["2021-05-01"]
    assert result.details["series"][0]["weekday_factors"]
    assert result.study["decisions"]["series"]["cases"] == rows


def test_the_days_of_r0_can_be_chosen(wave):
    result = fit(wave, r0_days=["2021-05-01", "2021-05-14"])
    assert result.details["r0_days"] == {"first": "2021-05-01", "last": "2021-05-14"}
    assert result.estimates["r0"]["estimate"] == pytest.approx(0.8, abs=0.06)


def test_demographic_noise_widens_r0_and_can_be_turned_off(wave):
    known = {"population": 5e6, "parameters": {"latent_days": 3, "infectious_days": 2.5}}
    off, on = (seirjax.fit(wave.frame, decisions=own, **known) for own in ({"demographic_sd": 0}, {}))
    assert width(off.estimates["r0"]) < width(on.estimates["r0"])
    assert "Demographic" not in off.details["methods"]["paragraph"]


def test_a_held_period_keeps_its_prior_and_r0_its_doubt(wave, wave_fit):
    result = fit(wave, held=["latent_days", "infectious_days"])
    entry = result.estimates["latent_days"]
    assert [entry["lower"], entry["upper"]] == pytest.approx([entry["prior_lower"], entry["prior_upper"]], rel=0.03)
    assert width(result.estimates["r0"]) == pytest.approx(width(wave_fit.estimates["r0"]), rel=0.15)


def test_readings_are_mixed_by_their_chances(wave):
    lag = {"cases": {"cause": "lag", "shares": np.linspace(0.9, 0.1, 14).tolist()}}
    final, late, both = (
        fit(wave, readings=readings).draws["final_rt"]
        for readings in ([{}], [{"endings": lag}], [{"chance": 3}, {"chance": 1, "endings": lag}])
    )
    assert both.mean() == pytest.approx(0.75 * final.mean() + 0.25 * late.mean(), rel=0.02)
    assert late.mean() > 1.5 * final.mean()


def test_what_was_not_edited_follows_new_data_and_settings(wave, wave_fit):
    saved = wave_fit.study["decisions"]
    result, fresh = (seirjax.fit(wave.frame[9:-3], decisions=own, **wave.options) for own in (saved, {}))
    assert result.details == fresh.details
    edited = seirjax.fit(wave.frame[9:-3], decisions=saved | {"smoothness": 0.05}, **wave.options)
    assert "set smoothness." in said(edited)
    assert seirjax.fit(wave.frame[9:-3], decisions=edited.study["decisions"], **wave.options).details == edited.details
    assert "as given" in edited.details["methods"]["paragraph"]


def test_without_checksums_every_value_is_kept(wave, wave_fit):
    pinned = {key: value for key, value in wave_fit.study["decisions"].items() if key != "checksums"}
    assert fit(wave, **pinned).estimates == wave_fit.estimates
    assert "smoothness" in said(fit(wave, **pinned))


def test_the_latest_rt_rests_on_rows_that_are_used(wave):
    result = fit(wave, series={"cases": {"set_aside": wave.frame["date"][-10:].tolist()}}, readings=[{}])
    assert result.details["latest"]["age_days"] >= 10 + 3  # and a latent period


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ({"smothness": 1}, "Did you mean 'smoothness'"),
        ({"smoothness": "rough"}, "decisions.smoothness"),
        ({"smoothness": -1}, "above 0"),
        ({"demographic_sd": -1}, "decisions.demographic_sd cannot be negative"),
        ({"readings": [{"chance": 0}]}, "delete it"),
        ({"readings": [{"endings": {"cases": {"cause": "lag", "shares": [90, 50]}}}]}, "completeness"),
        ({"readings": [{"endings": {"cases": {"cause": "lag", "shares": [0]}}}]}, "no case"),
        ({"held": ["latent"]}, "latent_days"),
        ({"demographic_sd": [0.1, 0.1]}, "one for each of"),
        ({"held": ["r0"]}, "cannot be among"),
        ({"r0_days": ["2021-03-20"]}, "two days"),
        ({"r0_days": ["2021-03-20", "2021-03-10"]}, "in order"),
        ({"series": {"deaths": {"weekday_sd": 0}}}, "cases"),
        ({"series": {"cases": {"set_aside": ["2020-01-01"]}}}, "no fitted row"),
        ({"series": {"cases": {"first": "2021-06-05"}}}, "leave 2 row"),
        ({"readings": [{"endings": {"cases": {"cause": "lag", "shares": [0.5], "errors": []}}}]}, "as many errors"),
        ({"readings": [{"endings": {"cases": {"cause": "late", "shares": [0.5]}}}]}, "cut_short"),
    ],
)
def test_a_bad_decision_is_named(wave, decisions, message):
    with pytest.raises(seirjax.InputError, match=message):
        fit(wave, **decisions)

"""Files for a hub, and other models' files from one."""

import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import InputError
from seirjax.forecasting.hubverse import LEVELS

FLU = ["--column", "value", "--disease", "influenza", "--counts", "admissions"]
HUB = ["--forecast", 28, "--target", "wk inc flu hosp", "--by", "location", "--pool"]


def test_a_total_is_the_sum_of_its_regions(admissions, cli):
    """The file ends as the fourth winter's rise begins."""
    admissions[admissions["date"] <= "2024-11-30"].tail(-15).groupby("location").tail(160).to_csv(
        "file.csv", index=False
    )
    done = cli("fit", "file.csv", *FLU, *HUB, "--reference-date", "2024-12-07", "--population", "people", "--out", "a")
    assert done.status == 0, done.err
    assert "US is the sum" in done.out
    table = pd.read_csv("a/forecast.csv", dtype={"location": str}).merge(
        admissions, left_on=["location", "target_end_date"], right_on=["location", "date"], suffixes=("", "_seen")
    )
    levels = table.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    seen = table.groupby(["location", "horizon"])["value_seen"].first()
    assert seen.between(levels[0.025], levels[0.975]).mean() >= 0.9
    medians = levels[0.5].unstack("location")
    assert medians["US"].to_numpy() == pytest.approx(medians.drop(columns="US").sum(axis=1), rel=0.1)
    regions = pd.read_csv("a/regions.csv", dtype={"region": str}).set_index("region")
    assert regions["shared"].isna().tolist() == [False] * 4 + [True]
    assert (regions["chance_of_rise"] > 0.75).all()
    assert (regions["chance_peak_passed"] < 0.1).all()


def test_a_hubs_week_includes_the_days_already_seen(wave, wave_fit, tmp_path):
    """The data end on Sunday 6 June, so the week to the next Saturday begins with that day."""
    result = seirjax.fit(wave.frame, forecast=14, reference_date="2021-06-07", target="=hub", **wave.options)
    medians = result.forecast.query("output_type_id == 0.5").set_index("horizon")
    assert medians["target_end_date"].to_dict() == {0: "2021-06-07", 1: "2021-06-14"}
    assert medians["value"][0] == pytest.approx(wave.onsets[-7:].sum(), rel=0.15)
    assert (result.forecast["value"] % 1 == 0).all()
    assert "includes the last 6 day(s)" in " ".join(result.summary().split())
    result.save(tmp_path, figures=None)
    assert seirjax.load(tmp_path).forecast["target"][0] == "=hub"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference_date": "2021-06-12"}, "Add --forecast"),
        ({"target": "x"}, "Add --forecast"),
        ({"forecast": 7, "reference_date": "2021-06-05"}, "--as-of"),
        ({"forecast": 7, "reference_date": "2031-06-05"}, "over a year"),
        ({"forecast": 7, "reference_date": "12/06/2021"}, "must be a date"),
    ],
)
def test_a_reference_date_that_cannot_be(wave, options, words):
    with pytest.raises(InputError, match=words):
        seirjax.fit(wave.frame, **options, **wave.options)


def test_the_outlook_of_a_falling_wave(wave, wave_fit):
    outlook, peak = wave_fit.outlook, wave_fit.details["peak"]
    assert outlook["end"].tolist() == wave_fit.forecast["target_end_date"].unique().tolist()
    assert (outlook["rt_lower"] < wave.rt[-1]).all()
    assert (wave.rt[-1] < outlook["rt_upper"]).all()
    assert (outlook["chance_of_fall"] > 0.7).all()
    weekly = wave.frame["cases"].to_numpy().reshape(-1, 7).sum(1)
    assert (peak["estimate"], peak["week"]) == (weekly.max(), wave.frame["date"][7 * weekly.argmax() + 6])
    assert peak["chance_passed"] > 0.99


def test_a_rising_wave_has_no_peak_yet(wave):
    result = seirjax.fit(wave.frame.head(25), forecast=7, **wave.options)
    assert result.outlook["chance_of_rise"].item() > 0.95
    assert "probably not by" in result.summary()


def test_a_backtest_of_regions_beside_another_model(admissions, cli, tmp_path):
    """The other model is ours, doubled and written as FluSight writes it, a file for each week."""
    options = {"by": "location", "pool": True, "population": "people", "column": "value", "origins": 4, "horizon": 14}
    ours = seirjax.backtest(admissions, disease="influenza", counts="admissions", completeness="full", **options)
    assert ours.scores.groupby("location").size().to_dict() == dict.fromkeys(["01", "02", "03", "04", "US"], 8)
    assert ours.to_frame().loc["all", "relative_log_wis"] < 0.8
    (tmp_path / "team-double").mkdir()
    for day, rows in ours.forecasts.groupby("reference_date"):
        reference = (pd.Timestamp(day) + pd.Timedelta(days=7)).date()
        rows = rows.assign(reference_date=reference, horizon=rows["horizon"] - 1, value=2 * rows["value"])
        pd.concat([rows, rows.assign(target="other")]).to_csv(f"team-double/{reference}-team-double.csv", index=False)
    admissions.to_csv("file.csv", index=False)
    command = ["backtest", "file.csv", *FLU, "--completeness", "full", "--population", "people", "--origins", 4]
    command += ["--horizon", 14, "--beside", "team-double", "--out", "a"]
    pooled, target = ["--by", "location", "--pool"], ["--beside-target", ours.forecasts["target"][0]]
    assert "Choose one with --beside-target" in cli(*command, *pooled).err
    assert "no such file or folder" in cli(*command, *pooled, "--beside", "team-triple").err
    assert "no forecast in common" in cli(*command, *pooled, *target, "--to", "2024-06-01").err
    done = cli(*command, *pooled, *target)
    assert (done.status, "40 forecasts that team-double made" in " ".join(done.out.split())) == (0, True)
    row = pd.read_csv("a/beside.csv").iloc[0]
    miss = ours.scores["observed"].to_numpy()[:, None] - 2 * ours.forecasts["value"].to_numpy().reshape(-1, 23)
    assert row["wis"] == pytest.approx(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean())
    assert row["seirjax_wis"] == pytest.approx(ours.scores["wis"].mean())
    assert "On the 8 forecasts" in " ".join(cli(*command, *target, "--where", "location=02").out.split())

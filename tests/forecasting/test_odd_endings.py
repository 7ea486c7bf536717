"""One odd last row, or one early revision, multiplies no forecast."""

import numpy as np
import pandas as pd
import pytest

import seirjax
from validation import spoiled

LEVEL = [205, 190, 210, 198, 202, 195]


def weeks_after_the_climb(last_rows):
    climb = 21000 * np.exp(-0.2 * np.arange(25, 0, -1)) * np.random.default_rng(0).lognormal(0, 0.15, 25)
    counts = [*climb.round(), 21000, 29000, 35000, 40000, *last_rows]
    rows = pd.DataFrame({"date": pd.date_range("2021-12-01", periods=len(counts)), "cases": counts})
    options = {"population": 6e7, "disease": "covid-19", "forecast": 21, "reference_date": "2022-01-06"}
    return seirjax.fit(seirjax.read_cases(rows, kind="new"), **options).forecast.query("output_type_id == 0.5")["value"]


@pytest.mark.parametrize("last", [0, 2000, 400_000])
def test_an_odd_last_day_leaves_the_forecast_of_the_day_before(last):
    assert weeks_after_the_climb([last]).tolist() == pytest.approx(weeks_after_the_climb([]).tolist(), rel=0.12)


@pytest.mark.parametrize("first_report", [2, 600, 2000])
@pytest.mark.parametrize("week", [1, 3])
def test_one_revision_leaves_a_level_series_a_sane_interval(first_report, week):
    dates = pd.date_range("2024-11-09", periods=6, freq="7D")
    rows = [
        (dates[release] + pd.Timedelta(days=4), dates[row], first_report if release == row == week else LEVEL[row])
        for release in range(6)
        for row in range(release + 1)
    ]
    series = seirjax.read_cases(pd.DataFrame(rows, columns=["as_of", "date", "value"]), snapshot_column="as_of")
    last = seirjax.fit(series, population=5e6, disease="covid-19", counts="admissions", forecast=28).details[
        "forecast"
    ][-1]
    assert last["estimate"] == pytest.approx(200, rel=0.15)
    assert 30 < last["lower"] < last["upper"] < 1000


@pytest.mark.long
def test_real_series_under_every_habit(real):
    table = spoiled.by_habit(spoiled.trials(6))
    assert table.loc[[*spoiled.ONE_ROW, spoiled.REVISED], "most_ratio"].max() < 2
    assert table.loc["all", "covered_95"] > 0.8

"""k of n, measurements, totals with no date, long tables by stratum, and values from side tables."""

import numpy as np
import pandas as pd
import pytest

from seirjax import InputError, read_cases


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "rows.csv").write_text(text)
        return read_cases(tmp_path / "rows.csv", **options)

    return call


def said(series, level):
    return " ".join(found.text for found in series.findings if found.level == level)


def test_one_survey_keeps_its_days(read):
    series = read("start,end,positive,tested\n2020-05-04,2020-05-07,83,775\n", column="positive", out_of="tested")
    assert series.to_frame()[["start", "end", "count", "out_of"]].values.tolist() == [
        ["2020-05-04", "2020-05-07", 83, 775]
    ]


def test_rising_positives_are_not_taken_for_totals_and_empty_samples_are_named(read):
    rows = [f"2021-03-{day:02},{day * day},{0 if day == 5 else 900}" for day in range(1, 21)]
    series = read("\n".join(["date,k,n", *rows]).replace("25,0", "0,0"), column="k", out_of="n")
    assert series.count.tolist() == [day * day for day in range(1, 21) if day != 5]
    assert "lines 6" in said(series, "note")


@pytest.mark.parametrize(("row", "message"), [("50,40", "more than the 40"), ("0.3,40", "no number of people")])
def test_impossible_samples_are_refused_by_line(read, row, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read(f"date,k,n\n2021-03-01,1,40\n2021-03-02,{row}\n", column="k", out_of="n")


def test_measurements_keep_their_fractions_and_replicates(read):
    series = read("date;copies\n2021-03-01;0,5\n2021-03-01;1,25\n2021-03-04;<0,1\n2021-03-08;-2,5\n", measured=True)
    assert series.count.tolist() == [0.5, 1.25, -2.5]
    assert "limit of detection" in said(series, "warning")


def test_samples_of_different_places_are_not_mixed(read):
    with pytest.raises(InputError, match="differ in plant"):
        read("date,plant,copies\n" + "".join(f"2021-03-0{d},{p},1.5\n" for d in "12" for p in "AB"), measured=True)


def test_totals_with_no_date(read):
    series = read("age,deaths\n0-59,3\n60+,41\n", strata_column="age")
    assert (series.timeless, series.labels, series.count.tolist()) == (True, ["0-59", "60+"], [3, 41])


@pytest.mark.parametrize("shape", ["new", "cumulative", "no zeros", "linelist"])
def test_a_long_table_by_stratum_in_each_shape(shape):
    counts = np.random.default_rng(0).poisson([[0.6], [9], [4]], (3, 30))
    counts[:, 0] = 1
    dates = pd.date_range("2021-03-01", periods=30).strftime("%Y-%m-%d")
    table = pd.DataFrame({"date": np.tile(dates, 3), "age": np.repeat(["0-19", "20-59", "60+"], 30)})
    table["cases"] = (counts.cumsum(1) if shape == "cumulative" else counts).ravel()
    table = table[table["cases"] > 0] if shape == "no zeros" else table
    table = table.loc[table.index.repeat(table["cases"]), ["date", "age"]] if shape == "linelist" else table
    kind = shape if shape in ("cumulative", "linelist") else None
    frame = read_cases(table.sample(frac=1, random_state=0), strata_column="age", kind=kind).to_frame()
    found = frame.pivot(index="stratum", columns="end", values="count").to_numpy()
    np.testing.assert_array_equal(found, counts[:, 1:] if shape == "cumulative" else counts)


def test_an_absent_row_is_zero_only_amid_small_counts():
    young, old = [2, None, 1, 3, 1, 2, 4, None], [None, None, 900, 1200, None, 1500, 1400, 1100]
    table = pd.DataFrame({"day": [*range(1, 9)] * 2, "age": ["young"] * 8 + ["old"] * 8, "cases": young + old}).dropna()
    series = read_cases(table, strata_column="age")
    assert series.count[series.strata == "young"].tolist() == [2, 0, 1, 3, 1, 2, 4, 0]
    assert series.end[series.strata == "old"].tolist() == [3, 4, 6, 7, 8]
    assert "3 absent row(s) of old" in said(series, "warning")
    assert len(read_cases(table, strata_column="age", absent_zero=True)) == 16

"""Inputs of the kinds that break similar tools."""

import io

import numpy as np
import pandas as pd
import pytest

from seirjax import InputError, read_cases


def read(text, **options):
    return read_cases(io.StringIO(text), **options)


def daily(values, name="cases"):
    days = pd.date_range("2020-03-01", periods=len(values)).strftime("%Y-%m-%d")
    return f"date,{name}\n" + "".join(f'{day},"{value}"\n' for day, value in zip(days, values, strict=True))


def said(series):
    return " ".join(series.notes)


@pytest.mark.parametrize(
    ("values", "kind", "counts", "days"),
    [
        ([5, 9, -3, 12, 20], "new", [5, 6, 12, 20], [1, 2, 1, 1]),
        ([10, 25, 22, 40], "cumulative", [12, 18], [2, 1]),
        ([5, 2, -6, 4], "new", [1, 4], [3, 1]),
        ([-2, 1, 5, 4], "new", [4, 4], [3, 1]),
    ],
)
def test_corrections_keep_the_total(values, kind, counts, days):
    series = read(daily(values), kind=kind)
    assert (series.count.tolist(), series.days.tolist()) == (counts, days)
    assert "correction" in said(series)


def test_a_column_that_never_falls():
    totals = np.cumsum(np.arange(30))
    assert "cumulative" in said(read(daily(totals, "total_cases")))
    assert read(daily(totals, "total_cases")).count.tolist() == list(range(1, 30))
    with pytest.raises(InputError, match="--kind"):
        read(daily(totals))


def test_missing_is_not_zero():
    assert read(daily([40, 44, "", "", 55])).count.tolist() == [40, 44, 55]
    absent = "date,cases\n2020-03-01,40\n2020-03-02,44\n2020-03-05,55\n"
    assert read(absent).days.tolist() == [1, 1, 1]
    assert read(absent, absent_zero=True).count.tolist() == [40, 44, 0, 0, 55]


@pytest.mark.parametrize(("marks", "first"), [(None, "2020-03-01"), ("start", "2020-03-07")])
def test_weeks_are_detected_and_the_first_is_kept(marks, first):
    series = read("date,cases\n2020-03-07,4\n2020-03-14,9\n2020-03-28,7\n", date_marks=marks)
    assert (series.label(series.start[0]), series.days.tolist()) == (first, [7, 7, 7])
    assert "weekly" in said(series)


def test_irregular_totals_cover_their_own_intervals():
    series = read("day,n\n0,10\n3,20\n7,45\n10,50\n14,90\n", kind="cumulative")
    assert (series.count.tolist(), series.days.tolist()) == ([10, 25, 5, 40], [3, 4, 3, 4])


@pytest.mark.parametrize(
    ("text", "options", "starts", "days"),
    [
        ("month,cases\n2020-01,4\n2020-02,3\n", {}, ["2020-01-01", "2020-02-01"], [31, 29]),
        (
            "date,cases\n2020-01-31,4\n2020-02-29,3\n2020-03-31,3\n",
            {},
            ["2020-01-01", "2020-02-01", "2020-03-01"],
            [31, 29, 31],
        ),
        ("year,week,cases\n2014,53,4\n2015,1,3\n", {}, ["2014-12-28", "2015-01-04"], [7, 7]),
        ("year,week,cases\n2015,53,4\n2016,1,3\n", {}, ["2015-12-28", "2016-01-04"], [7, 7]),
        ("year,week,cases\n2020,10,4\n", {"weeks": "iso"}, ["2020-03-02"], [7]),
        ("week,cases\n2020-W53,4\n2021-W01,3\n", {}, ["2020-12-28", "2021-01-04"], [7, 7]),
        (
            "date,cases\n03/04/2020,1\n04/04/2020,2\n05/04/2020,1\n",
            {},
            ["2020-04-03", "2020-04-04", "2020-04-05"],
            [1, 1, 1],
        ),
        ("date,cases\n31/01/2020,1\n1/2/2020,2\n", {}, ["2020-01-31", "2020-02-01"], [1, 1]),
        ("place,3/13/20,3/14/20,3/15/20\nA,1,5,2\n", {}, ["2020-03-13", "2020-03-14", "2020-03-15"], [1, 1, 1]),
        ("place,43903,43904,43905\nA,1,5,2\n", {}, ["2020-03-13", "2020-03-14", "2020-03-15"], [1, 1, 1]),
        ("start,end,count\n1,3,7\n5,5,2\n", {}, [1, 5], [3, 1]),
        ("cases\n4\n\n2\n", {}, [0, 2], [1, 1]),
        (
            "id,onset\na,2020-03-03\nb,2020-03-01\nc,2020-03-03\n",
            {"kind": "linelist"},
            ["2020-03-01", "2020-03-02", "2020-03-03"],
            [1, 1, 1],
        ),
    ],
)
def test_shapes(text, options, starts, days):
    series = read(text, **options)
    assert (series.label(series.start).tolist(), series.days.tolist()) == (starts, days)


@pytest.mark.parametrize("spelled", ["1,234", "1.234", "1 234", "1'234", "1\u202f234", "1234.0", "1.234e3"])
def test_thousands(spelled):
    assert read(daily([950, spelled, 870])).count.tolist() == [950, 1234, 870]


@pytest.mark.parametrize("marker", ["NA", "X", "-", "<5"])
def test_markers_are_missing_and_named(marker):
    series = read(daily([7, marker, 9]))
    assert series.count.tolist() == [7, 9]
    assert marker in said(series)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (daily([1, 4, 9, 6, 3]), {"kind": "cumulative"}, "looks like new counts"),
        (daily([0.35, 1.2, 4.9]), {}, "line 2.*rates or averages"),
        (daily(["1.234", "2.456"]), {}, "--thousands"),
        (daily([1, "1O", 3]), {}, "line 3: '1O'"),
        ("date,cases\n2020-03-01,950\n2020-03-02,1,234\n", {}, "line 3.*more cells"),
        ("date,cases\n2020-03-01,1\n,5\n2020-03-03,2\n", {}, "line 3.*no date"),
        ("date,cases\n2020-03-01,1\n2020-03-02,2\n,5\n", {}, "line 4.*no date"),
        ("date,cases\n2020-03-01,1\n2020-03-02,2\n2020-03-02,5\n", {}, "lines 3 and 4.*twice"),
        ("date,cases\n2020-02-28,1\n2020-02-30,2\n", {}, "line 3.*calendar"),
        ("date,cases\n2020-03-01,1\n2202-03-02,2\n2020-03-03,5\n", {}, "line 3: 2202"),
        ("date,cases\n01/02/2020,1\n03/05/2020,2\n", {}, "--date-order"),
        ("date,area,cases\n2020-03-01,N,1\n2020-03-01,S,2\n", {}, "area: N, S.*--where"),
        ("date,area,cases\n2020-03-01,N,1\n2020-03-01,Total,2\n", {"sum_rows": True}, "is a total"),
        ("date,a,b\n2020-03-01,1,2\n", {}, "a, b.*--column"),
        (daily([1, 2]), {"column": "cses"}, "Did you mean 'cases'"),
        (daily([1, 2]), {"from_date": "2021-01-01"}, "Widen"),
        ("date,cases\n20-03-01,4\n20-03-02,5\n20-03-03,5\n", {}, "two-digit year"),
        ("", {}, "empty"),
        ("<!DOCTYPE html><html></html>", {}, "web page"),
    ],
)
def test_refusals_name_the_cause(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_frames_series_and_arrays():
    days = pd.date_range("2020-03-01", periods=3)
    for source in (
        pd.DataFrame({"date": days, "n": [1, None, 3]}),
        pd.Series([1, np.nan, 3], days),
        np.array([1, np.nan, 3]),
    ):
        series = read_cases(source)
        assert (series.count.tolist(), (series.start - series.start[0]).tolist()) == ([1, 3], [0, 2])

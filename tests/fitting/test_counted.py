"""Deaths, admissions, beds and imported cases, each made by convolving scipy's onsets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax import InputError, Observation
from seirjax.surveillance.subjects import subject_of
from validation import synthetic

COVID = {"population": 2e7, "disease": "covid-19"}
DATES = pd.date_range("2021-03-01", periods=126).strftime("%Y-%m-%d")
CUT = 40
ONSETS = synthetic.deterministic(synthetic.falling(2.8, 0.7, CUT, 0.5), 3, 2.5, 2e7, 5, len(DATES)).onsets


def delayed(events, mean, sd):
    shares = np.diff(stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(np.arange(-0.5, 80)))
    return np.convolve(events, shares)[: len(events)]


def frame(**columns):
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {"date": DATES, **{name: synthetic.noisy(mean, 200, generator) for name, mean in columns.items()}}
    )


def crossing(result):
    """The day on which Rt falls through 1."""
    return (pd.Timestamp(result.rt["date"][result.rt["estimate"] < 1].iloc[0]) - pd.Timestamp(DATES[0])).days


def finding(result, code):
    return next(found.text for found in result.findings if found.code == code)


DEATHS = frame(deaths=0.01 * delayed(ONSETS, 19, 8))
BEDS = frame(hospitalized_currently=np.convolve(0.04 * delayed(ONSETS, 7, 4), 0.88 ** np.arange(80))[: len(DATES)])


@pytest.mark.parametrize(
    ("table", "counts", "source"),
    [(DEATHS, "deaths", "Verity"), pytest.param(BEDS, "beds", "Faes", marks=pytest.mark.long)],
)
def test_rt_is_dated_by_infection(table, counts, source, cli):
    table.to_csv("file.csv", index=False)
    done = cli(
        "fit",
        "file.csv",
        "--population",
        2e7,
        "--disease",
        "covid-19",
        "--forecast",
        7,
        "--out",
        "a",
        "--figures",
        "none",
    )
    result = seirjax.load("a")
    assert done.status == 0
    assert crossing(result) == pytest.approx(CUT, abs=4)
    assert result.estimates["r0"]["lower"] < 2.8 < result.estimates["r0"]["upper"]
    assert f"taken as {counts}" in done.out
    assert source in finding(result, "counts_assumed")
    assert result.estimates["delay_days"]["upper"] > 1.2 * result.estimates["delay_days"]["estimate"]
    tomorrow = result.forecast.query("horizon == 1 and output_type_id == 0.5")["value"].item()
    assert tomorrow == pytest.approx(result.fitted["estimate"].iloc[-1], rel=0.2, abs=1)
    assert cli("fit", "a/study.toml", "--out", "b", "--figures", "none").status == 0
    assert seirjax.load("b").estimates == result.estimates
    assert seirjax.ensemble(result, members=8).members["ok"].all()


def test_with_no_delay_known_the_summary_says_how_late_rt_is():
    result = seirjax.fit(DEATHS, population=2e7, parameters={"latent_days": 3, "infectious_days": 2.5})
    assert "two to three weeks" in finding(result, "rt_is_late")
    assert crossing(result) > CUT + 14


def test_counts_overrides_the_header():
    assert crossing(seirjax.fit(DEATHS, counts="cases", **COVID)) > CUT + 14
    assert crossing(seirjax.fit(DEATHS.rename(columns={"deaths": "value"}), counts="deaths", **COVID)) < CUT + 5


@pytest.mark.long
def test_a_second_series_shows_its_delay():
    table = frame(cases=ONSETS, died=0.01 * delayed(ONSETS, 15, 6))
    both = [Observation(table[["date", "cases"]]), Observation(table[["date", "died"]], "deaths")]
    found = seirjax.fit(both, **COVID).estimates
    assert found["deaths_delay_days"]["estimate"] == pytest.approx(15, abs=0.7)
    assert found["deaths_reporting_fraction"]["estimate"] == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": "bodies"}, "counts"),
        ({"priors": {"delay_days": "uniform(1,400)"}}, "delay_days must be"),
        ({"imported_column": "deaths"}, "column of counts"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        seirjax.fit(DEATHS, **arguments, **COVID)


def test_beds_are_never_new_counts():
    with pytest.raises(InputError, match="--kind prevalence"):
        seirjax.fit(seirjax.read_cases(DEATHS), counts="beds", **COVID)


@pytest.mark.parametrize(
    ("name", "context", "prevalence", "expected"),
    [
        ("new_deaths", [], False, "deaths"),
        ("Todesfälle", [], False, "deaths"),
        ("deaths in hospital", [], False, "deaths"),
        ("newAdmissions", [], False, "admissions"),
        ("hospitalised cases", [], False, "admissions"),
        ("totale_ospedalizzati", [], True, "beds"),
        ("in_bed", [], True, None),
        ("cases", ["deaths.csv"], False, None),
        ("counts", ["time_series_deaths_global.csv"], False, "deaths"),
        ("value", ["cases_and_deaths.csv"], False, None),
        ("value", ["targets.csv", "wk inc flu hosp"], False, "admissions"),
    ],
)
def test_the_words_that_say_what_is_counted(name, context, prevalence, expected):
    assert subject_of(name, context, prevalence=prevalence) == expected


@pytest.mark.long
def test_imports_leave_a_local_r_below_1(cli):
    """Each import starts a chain of R / (1 - R) local cases."""
    generator = np.random.default_rng(0)
    imported = generator.poisson(20, len(DATES))
    pd.DataFrame({"date": DATES, "local": generator.poisson(20 * 0.6 / 0.4, len(DATES)), "abroad": imported}).to_csv(
        "c.csv", index=False
    )
    flags = ["--population", 2e7, "--disease", "covid-19", "--imported-column", "abroad", "--forecast", 14]
    done = cli("fit", "c.csv", *flags, "--out", "a", "--figures", "none")
    result = seirjax.load("a")
    assert f"{imported.sum():,} imported" in done.out + done.err
    assert result.details["latest"]["estimate"] == pytest.approx(0.6, abs=0.06)
    assert result.forecast.query("horizon == 14 and output_type_id == 0.5")["value"].item() == pytest.approx(
        30, rel=0.3
    )
    assert cli("fit", "a/study.toml", "--out", "b", "--figures", "none").status == 0
    assert seirjax.load("b").estimates == result.estimates
    assert seirjax.ensemble(result, members=8).members["ok"].all()


def test_mers(real):
    path, options = real / "mers_saudi_2014_15.csv", {"population": 31e6, "disease": "mers"}
    result = seirjax.fit(path, imported_column="imported", transmission="constant", **options)
    # Cori's method gives 0.88 (0.80 to 0.97) for Poisson offspring. Those of SEIR have the variance R (1 + R).
    by_cori = 0.88 + 1.96 * np.sqrt(0.88 * 1.88 / (459 + 64)) * np.array([0, -1, 1])
    assert [result.estimates["r0"][key] for key in ("estimate", "lower", "upper")] == pytest.approx(by_cori, abs=0.04)


def test_regions_and_backtests_know_what_is_counted(cli):
    both = pd.concat([DEATHS.assign(region="a"), DEATHS.assign(region="b", deaths=2 * DEATHS["deaths"])])
    both.to_csv("both.csv", index=False)
    done = cli("fit", "both.csv", "--by", "region", "--population", 2e7, "--disease", "covid-19", "--figures", "none")
    assert done.status == 0
    for folder in pd.read_csv("seirjax-out/fit/regions.csv")["folder"]:
        assert crossing(seirjax.load(f"seirjax-out/fit/{folder}")) == pytest.approx(CUT, abs=4)
    assert seirjax.backtest(DEATHS, origins=2, horizon=7, **COVID).scores["covered_95"].all()

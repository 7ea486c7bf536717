import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax.observe import reported_completeness
from validation import synthetic

EPIDEMIC = {"population": 5e8, "disease": "covid-19"}
DELAY = np.diff(stats.gamma(2, scale=2).cdf([*range(21), np.inf]))
DATES = pd.date_range("2021-03-01", periods=140)


def reports(seed=0, r=1.2, days=84, by_weekday=(1,) * 7, delay=lambda day: DELAY):
    """Every report that will ever be made, of an epidemic that ends on 400 cases a day."""
    generator = np.random.default_rng(seed)
    onsets = synthetic.deterministic(lambda t: r, 3, 2.5, 1e12, 1, days).onsets
    rows = []
    for day, count in enumerate(synthetic.noisy(400 * onsets / onsets[-1], 100, generator)):
        shares = delay(day) * np.array(by_weekday)[(day + np.arange(21)) % 7]
        rows += [
            (DATES[day], DATES[day + age], n)
            for age, n in enumerate(generator.multinomial(count, shares / shares.sum()))
        ]
    return pd.DataFrame(rows, columns=["date", "reported_on", "count"])


def read(table, today=83):
    return seirjax.read_cases(table, report_date_column="reported_on", as_of=DATES[today].date())


def shares_of(series):
    return reported_completeness.estimated(series, series.reports).share[::-1]


def test_the_delay_is_found_with_its_weekdays():
    by_weekday = np.array([1.5, 1.2, 1, 1, 1, 0.3, 0.1])
    for today in (79, 83):  # a Wednesday and a Sunday
        cells = [DELAY * by_weekday[(today - age + np.arange(21)) % 7] for age in range(10)]
        expected = [row[: age + 1].sum() / row.sum() for age, row in enumerate(cells)]
        np.testing.assert_allclose(shares_of(read(reports(by_weekday=by_weekday), today))[:10], expected, atol=0.03)


def test_a_delay_that_has_shortened_is_followed():
    faster = np.diff(stats.gamma(2, scale=1).cdf([*range(21), np.inf]))
    found = shares_of(read(reports(delay=lambda day: DELAY if day < 50 else faster)))
    np.testing.assert_allclose(found[:6], faster.cumsum()[:6], atol=0.04)


def test_nowcasts_hold_what_came_and_rt_is_not_fooled():
    held, rts = [], []
    for seed in range(12):
        table = reports(seed)
        result = seirjax.fit(read(table), **EPIDEMIC)
        nowcast = result.nowcast.tail(8).set_index("end")
        final = table.groupby(table["date"].dt.strftime("%Y-%m-%d"))["count"].sum()[nowcast.index]
        held += final.between(nowcast["lower"], nowcast["upper"]).tolist()
        rts.append(result.details["latest"]["estimate"])
        assert (nowcast["lower"] >= nowcast["reported"]).all()
        assert (nowcast["upper"] < 2 * final).all()
    assert np.mean(held) >= 0.9
    np.testing.assert_allclose(rts, 1.2, atol=0.1)


def test_weekly_snapshots_that_are_revised_down():
    weeks, finals = DATES[6::7], np.random.default_rng(0).poisson(2000, 20)
    rows = [
        (
            weeks[release] + pd.Timedelta(days=5),
            weeks[week],
            round(finals[week] * {0: 1.3, 1: 1.1}.get(release - week, 1)),
        )
        for release in range(8, 20)
        for week in range(release + 1)
    ]
    series = seirjax.read_cases(pd.DataFrame(rows, columns=["as_of", "date", "new"]), snapshot_column="as_of")
    result = seirjax.fit(series, forecast=7, **EPIDEMIC)
    np.testing.assert_allclose(result.nowcast["estimate"], finals[-2:], rtol=0.02)
    assert result.details["latest"]["estimate"] == pytest.approx(1, abs=0.05)
    assert result.forecast.query("output_type_id == 0.5")["value"].item() == pytest.approx(2000, rel=0.1)


def test_one_large_correction_is_not_a_habit():
    weeks = DATES[6::7]
    rows = [(weeks[week] + pd.Timedelta(days=5), weeks[week], 1000) for week in range(20)]
    rows += [(weeks[18] + pd.Timedelta(days=5), weeks[17], 400)]
    series = seirjax.read_cases(pd.DataFrame(rows, columns=["as_of", "date", "new"]), snapshot_column="as_of")
    np.testing.assert_allclose(shares_of(series), 1)


@pytest.mark.long
def test_a_list_that_one_late_report_has_stretched_is_named(real):
    cases = seirjax.read_cases(
        real / "mpox_nyc_2022_linelist.csv", date_column="dx_date", report_date_column="dx_report_date"
    )
    assert "give --as-of 2022-10-12" in " ".join(seirjax.fit(cases, population=8.3e6, disease="mpox").warnings)


def test_a_burst_of_first_reports_is_not_taken_for_a_delay():
    table = reports(days=30)
    table["reported_on"] = table["reported_on"].clip(
        lower=DATES[26] + pd.to_timedelta(table.index % 3, "D").to_series(index=table.index)
    )
    result = seirjax.fit(
        seirjax.read_cases(table, report_date_column="reported_on", sum_rows=True, as_of=DATES[29].date()), **EPIDEMIC
    )
    assert "too_few_reports" in [finding.code for finding in result.findings]


def test_the_command_writes_shows_loads_and_reruns_a_nowcast(cli, tmp_path):
    reports().to_csv("reports.csv", index=False)
    flags = [
        "--report-date-column",
        "reported_on",
        "--as-of",
        "2021-05-23",
        "--population",
        5e8,
        "--disease",
        "covid-19",
    ]
    done = cli("fit", "reports.csv", *flags, "--out", "first")
    assert (done.status, "Nowcast " in done.out) == (0, True)
    assert (tmp_path / "first/nowcast.csv").read_text().startswith("start,end,reported,estimate,lower,upper\n")
    assert "<h2>Nowcast</h2>" in (tmp_path / "first/report.html").read_text()
    seirjax.load("first").save("copy", figures=None, report=False)
    assert cli("fit", "copy/study.toml", "--out", "second", "--figures", "none").status == 0
    first, second = seirjax.load("first"), seirjax.load("second")
    assert first.nowcast["end"].is_monotonic_increasing
    assert first.nowcast.equals(second.nowcast)
    assert first.estimates == second.estimates
    assert cli("fit", "reports.csv", *flags, "--completeness", "full", "--out", "first").status == 0
    assert not (tmp_path / "first/nowcast.csv").exists()


def test_each_region_has_its_own_nowcast_and_a_new_report_is_not_resumed_over(cli):
    table = pd.concat([reports(seed).assign(area=name) for seed, name in enumerate("ab")])
    table.to_csv("reports.csv", index=False)
    command = ["fit", "reports.csv", "--by", "area", "--report-date-column", "reported_on", "--as-of", "2021-05-23"]
    command += ["--population", 5e8, "--disease", "covid-19", "--out", "out", "--figures", "none"]
    assert cli(*command).status == 0
    assert all(len(seirjax.load(f"out/{folder}").nowcast) > 5 for folder in pd.read_csv("out/regions.csv")["folder"])
    table.iloc[21 * 70 : 21 * 70 + 2, 2] += [3, -3]  # the same counts, known on other days
    table.to_csv("reports.csv", index=False)
    assert "1 regions were already done" in cli(*command).err


def test_a_backtest_sees_only_what_had_been_reported():
    table = reports()
    later = table.assign(count=table["count"] * np.where(table["reported_on"] > DATES[55], 2, 1))
    honest, altered = (seirjax.backtest(read(own), horizon=7, **EPIDEMIC) for own in (table, later))
    early = [run.forecasts.query("reference_date <= '2021-04-25'") for run in (honest, altered)]
    assert len(early[0])
    pd.testing.assert_frame_equal(*early)
    assert honest.scores["target_end_date"].max() < "2021-05-23"  # that week is unfinished
    assert honest.scores["covered_95"].mean() > 0.8


@pytest.mark.parametrize(("backlog", "code"), [(250, "late_outlier"), (1000, "rows_set_aside")])
def test_a_backlog_in_an_incomplete_row_is_not_scaled_up(backlog, code):
    generator, complete = np.random.default_rng(0), stats.gamma(2, scale=2).cdf(np.arange(84)[::-1] + 0.5)
    onsets = synthetic.deterministic(lambda t: 1.2, 3, 2.5, 1e12, 1, 84).onsets
    cases = synthetic.noisy(400 * complete * onsets / onsets[-1], 100, generator)
    cases[-1] += backlog
    result = seirjax.fit(pd.DataFrame({"date": DATES[:84], "cases": cases}), completeness="gamma(4,2.83)", **EPIDEMIC)
    assert code in [finding.code for finding in result.findings]
    assert result.nowcast["estimate"].iloc[-1] - backlog == pytest.approx(400, rel=0.25)

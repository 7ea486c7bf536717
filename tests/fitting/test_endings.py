"""How a file ends must not set the latest Rt. Rates of coverage are in `python -m validation.reporting`."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import seirjax
from seirjax.defaults import truncation_probabilities as ending
from seirjax.defaults.truncation_causes import TruncationCandidates
from seirjax.observe import completeness
from validation import synthetic

LEVEL = [100, 104, 97, 101, 95, 103, 99] * 4


def fit(counts, every=1, header="date", **options):
    dates = pd.date_range("2021-03-01", periods=len(counts), freq=f"{every}D")
    frame = pd.DataFrame({header: dates, "new_cases": np.round(counts)})
    return seirjax.fit(frame, population=5e8, disease="covid-19", **options)


def codes(result):
    return {finding.code for finding in result.findings}


def holds(result, truth):
    return result.details["latest"]["lower"] <= truth <= result.details["latest"]["upper"]


def steady(r, level, days=60, seed=0):
    onsets = synthetic.deterministic(lambda t: r, 3, 2.5, 1e12, 1, days).onsets
    return synthetic.noisy(onsets * level / onsets[-1], 200, np.random.default_rng(seed))


def lagged(counts, seed=0):
    shares = stats.gamma(25 / 9, scale=9 / 5).cdf(np.arange(len(counts))[::-1] + 0.5)
    return np.random.default_rng(seed).binomial(counts, shares)


def test_last_days_that_fall_away_are_named_unless_they_are_said_to_be_final():
    doubted, believed = (fit([*LEVEL, 80, 50, 20, 5], completeness=choice) for choice in ("auto", "full"))
    assert doubted.details["latest"]["estimate"] == pytest.approx(1, abs=0.1)
    assert "unfinished_rows" in codes(doubted) - codes(believed)
    assert "2021-04-01" in " ".join(doubted.warnings)
    assert believed.details["latest"]["estimate"] < 0.2
    assert believed.details["latest"]["upper"] < 1


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("seed", range(4))
def test_a_growing_epidemic_reported_late_is_still_growing(every, seed):
    counts = lagged(steady(1.3, 500, 70, seed), seed).reshape(-1, every).sum(1)
    assert holds(fit(counts, every), 1.3)


@pytest.mark.long
def test_a_given_completeness_needs_no_guess_and_suits_any_transmission():
    counts = lagged(steady(1.3, 500))
    for options in ({}, {"transmission": "constant"}, {"uncertainty": "nuts", "draws": 100, "chains": 2}):
        result = fit(counts, completeness="gamma(5,3)", **options)
        assert "completeness_given" in codes(result)
        assert result.details["latest"]["estimate"] == pytest.approx(1.3, abs=0.08)


@pytest.mark.parametrize(
    ("counts", "least"),
    [([150, 300, 520, 700, 650, 495, 312, 194, 8], 50), ([4900, 5600, 6500, 7266, 7882, 8820, 0], 7000)],
)
def test_a_last_week_that_is_nearly_empty_does_not_empty_the_forecast(counts, least):
    result = fit(counts, 7, forecast=7)
    assert codes(result) & {"unfinished_rows", "not_updated"}
    assert result.forecast.query("output_type_id == 0.5")["value"].item() > least


@pytest.mark.parametrize("silent_days", [8, 40])
def test_a_file_that_is_no_longer_updated_gives_rt_as_of_then(silent_days):
    result = fit([*steady(1, 1500, 40), *[0] * silent_days])
    assert "since 2021-04-09" in " ".join(result.warnings)
    assert result.details["latest"]["date"] == "2021-04-06"
    assert holds(result, 1)


@pytest.mark.parametrize(("r", "factors"), [(0.9, [2]), (1.14, [0.7, 0.5, 0.5, 0.6]), (1.14, [0.3, 0.3, 1])])
def test_a_backlog_or_a_holiday_does_not_set_the_trend(r, factors):
    counts = steady(r, 300) * np.pad(factors, (60 - len(factors), 0), constant_values=1)
    assert holds(fit(counts), r)


@pytest.mark.parametrize("days_ago", [9, 14, 20])
def test_a_true_fall_is_still_seen(days_ago):
    epidemic = synthetic.deterministic(synthetic.falling(1.5, 0.6, 70 - days_ago, 0.5), 3, 2.5, 5e8, 30, 70)
    result = fit(synthetic.noisy(epidemic.onsets, 200, np.random.default_rng(0)))
    assert result.details["latest"]["upper"] < 1
    assert "unfinished_rows" not in codes(result)


def test_finished_rows_seldom_change_the_fit():
    pairs = [
        [fit(steady(1.1, 200, seed=seed), completeness=choice) for choice in ("auto", "full")] for seed in range(20)
    ]
    latest = [[result.estimates["final_rt"]["estimate"] for result in pair] for pair in pairs]
    assert sum(judged == pytest.approx(believed, abs=0.01) for judged, believed in latest) >= 17


def test_a_telling_header_is_said_and_survives_in_the_saved_study(cli):
    first = fit(lagged(steady(1.1, 15)), header="onset_date")
    assert "dated_by_event" in [finding["code"] for finding in first.details["series"][0]["findings"]]
    first.save("first", figures=None, report=False)
    for folder, flags in (("same", []), ("full", ["--completeness", "FULL"])):
        assert cli("fit", "first/study.toml", *flags, "--figures", "none", "--out", folder).status == 0
    assert seirjax.load("same").estimates == first.estimates != seirjax.load("full").estimates


@pytest.mark.long
def test_what_was_not_tested_is_said():
    assert "were not tested" in " ".join(fit(LEVEL, transmission="constant").details["assumptions"])


def test_england_is_not_called_over(real):
    path = real / "england_cases_by_specimen_date.csv"
    cases = seirjax.read_cases(path, where={"Area name": "England"}, column="Daily lab-confirmed cases")
    result = seirjax.fit(cases, population=56e6, disease="covid-19")
    assert "unfinished_rows" in codes(result)
    assert holds(result, 0.8)


@pytest.mark.parametrize("today", ["2021-01-08", "2021-01-15"])
def test_the_scatter_of_christmas_is_not_taken_for_a_lag(real, today):
    path = real / "dpc-covid19-ita-andamento-nazionale.csv"
    cases = seirjax.read_cases(path, column="nuovi_positivi", from_date="2020-10-01", to_date=today)
    result = seirjax.fit(cases, population=59e6, disease="covid-19")
    assert "unfinished_rows" not in codes(result)
    assert result.details["latest"]["estimate"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("given", "message"), [("ful", "Did you mean 'full'"), ("gamma(5)", "completeness"), (900, "200 days")]
)
def test_a_bad_completeness_is_named(given, message):
    with pytest.raises(seirjax.InputError, match=message):
        fit(LEVEL, completeness=given)


def test_a_rows_share_is_the_mean_of_its_days():
    weeks = seirjax.Series(np.array([1, 8, 15]), np.array([7, 14, 21]), np.ones(3))
    np.testing.assert_allclose(completeness.row_means(weeks, np.arange(10) / 10), [1, (0.7 + 0.8 + 0.9 + 4) / 7, 0.3])


def test_the_evidence_matches_quadrature():
    count, predicted, slope, k = np.array([30.0, 12]), np.log([40.0, 44]), np.array([[0.2], [0.4]]), 50
    tried = TruncationCandidates(np.zeros((1, 2)), np.zeros((1, 2)), np.array(["trend"]), np.zeros(1))

    def exact(means):
        def density(u):
            return stats.norm.pdf(u) * stats.nbinom.pmf(count, k, k / (k + np.exp(means + slope[:, 0] * u))).prod()

        return np.log(integrate.quad(density, -10, 10, epsabs=0)[0])

    regime = ending._Regime(1, slope, 1 / k)
    found = [ending._weighed(tried, count, count > 0, predicted + shift, regime).log_evidence[0] for shift in (0, -1)]
    assert found[0] - found[1] == pytest.approx(exact(predicted) - exact(predicted - 1), abs=0.02)


def test_one_high_week_seldom_sets_the_latest_rt():
    files = [steady(0.9, 1000, 70, seed).reshape(-1, 7).sum(1) * np.append(np.ones(9), 1.3) for seed in range(10)]
    assert sum(holds(fit(weeks, 7), 0.9) for weeks in files) >= 8


def test_a_backlog_is_seen_beside_a_known_delay():
    counts = lagged(steady(0.9, 2000))
    counts[-3:] *= [1, 1, 6]
    result = fit(counts, completeness="gamma(5,3)")
    assert holds(result, 0.9)
    assert "completeness_given" in codes(result)
    weeks = fit([11, 11, 14, 16, 22, 24, 30, 200], 7, completeness=1, forecast=7, forecast_period="week")
    assert weeks.forecast.query("output_type_id == 0.05")["value"].item() < 200
    assert weeks.nowcast["lower"].iloc[-1] >= 200

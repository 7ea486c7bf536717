"""People in a state are told from new cases by their numbers and their neighbours, whatever their name."""

import shlex

import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import read_cases
from seirjax.surveillance.reader import read_regions
from validation import synthetic

DAYS = 110
DATES = pd.date_range("2021-03-01", periods=DAYS)
OPTIONS = {"population": 5e6, "disease": "covid-19"}
EPIDEMIC = synthetic.deterministic(synthetic.falling(2.5, 0.8, 35, 3), 3.0, 2.5, 5e6, 60, DAYS)


def new_cases(seed=0, dispersion=1e6, share=1.0):
    return synthetic.noisy(share * EPIDEMIC.onsets, dispersion, np.random.default_rng(seed))


def listed(new, days=14):
    """Confirmed, deaths, recovered and active, where every case stays listed for so many days."""
    left = np.append(np.zeros(days), new[:-days])
    deaths = np.random.default_rng(1).binomial(left.astype(int), 0.02)
    return new.cumsum(), deaths.cumsum(), (left - deaths).cumsum(), (new - left).cumsum()


def in_care(new, stay=12, seed=2):
    """Those in care, and those who leave each day."""
    generator, people, rows = np.random.default_rng(seed), 0, []
    for admitted in new.astype(int):
        leaving = generator.binomial(people, 1 / stay)
        rows.append((people := people + admitted - leaving, leaving))
    return np.array(rows).T


def table(names, columns):
    return pd.DataFrame({"date": DATES, **dict(zip(names.split(), columns, strict=True))})


def guesses(result):
    return [finding for finding in result.findings if finding.code == "reading_guessed"]


@pytest.mark.parametrize("names", ["Confirmed Deaths Recovered Active", "w x y z"])
@pytest.mark.parametrize("rows", [slice(30), slice(None), slice(45, None), slice(None, None, 7)])
def test_of_a_list_of_cases_only_the_last_column_is_a_stock(names, rows):
    frame = table(names, listed(new_cases(dispersion=20)))[rows]
    *totals, active = names.split()
    assert read_cases(frame, column=active).subject == "active"
    for name in totals:
        try:
            assert not read_cases(frame, column=name).prevalence
        except seirjax.InputError as error:
            assert "kind='prevalence'" not in str(error)


@pytest.mark.parametrize("names", ["Susceptible Infected Recovered", "S I R", "甲 乙 丙"])
def test_a_table_of_compartments_and_the_advice_on_it(names, cli):
    people, leaving = in_care(new_cases(dispersion=20), 2.5)
    table(names, [5e6 - people - leaving.cumsum(), people, leaving.cumsum()]).to_csv("sir.csv", index=False)
    done = cli(*shlex.split(cli("read", "sir.csv").err.splitlines()[-1])[1:])
    assert f"Read {names.split()[1]} as prevalence" in done.err
    assert [int(line.split(",")[2]) for line in done.out.splitlines()[1:]] == people.tolist()


@pytest.mark.parametrize("beside", [["a", "b"], ["a"]])
@pytest.mark.parametrize("seed", range(4))
def test_people_in_care_are_known_by_those_who_enter(beside, seed):
    frame = table("a x b", [new := new_cases(seed, 20), *in_care(new)])[["date", "x", *beside]]
    assert read_cases(frame, column="x").prevalence
    assert not any(read_cases(frame, column=name).prevalence for name in beside)


@pytest.mark.parametrize("seed", range(10))
def test_alone_a_stock_is_known_by_its_noise_and_new_counts_are_not(seed):
    stock = read_cases(table("potilaat", [in_care(new_cases(seed, share=0.05), seed=seed)[0]]))
    assert (stock.prevalence, guesses(stock)[0].level) == (True, "warning")
    for dispersion in (5, 1e6):
        flow = read_cases(table("potilaat", [new_cases(seed, dispersion, 0.05)]))
        assert (flow.prevalence, guesses(flow)[0].level) == (False, "note")


def test_regions_share_the_kind_that_the_larger_ones_show():
    shares = {"a": 0.1, "b": 0.05, "c": 0.00001}
    frames = [table("x", [in_care(new_cases(share=share))[0]]).assign(region=name) for name, share in shares.items()]
    assert all(
        series.prevalence and guesses(series) for series in read_regions(pd.concat(frames), "region")[0].values()
    )


@pytest.mark.parametrize("name", ["Tote", "死亡", "умерло", "zgony", "사망자"])
def test_deaths_in_other_languages(name):
    assert read_cases(table(name, [new_cases(share=0.01)])).subject == "deaths"


def test_deaths_under_an_unknown_word_are_doubted_by_their_lag():
    frame = table("cases mirtys", [new_cases(), np.append(np.zeros(16), new_cases(1, share=0.01)[:-16])])
    assert "follows it by about 16 days" in read_cases(frame, column="mirtys").warnings[0]
    assert not guesses(read_cases(frame, column="mirtys", subject="deaths"))


def test_active_cases_give_the_true_r0_and_rt_and_the_saved_study_repeats_it(cli):
    table("Confirmed Deaths Recovered Active", listed(np.round(EPIDEMIC.onsets))).to_csv("c.csv", index=False)
    flags = ["--population", 5e6, "--disease", "covid-19", "--forecast", 7, "--figures", "none"]
    first = cli("fit", "c.csv", "--column", "Active", *flags, "--out", "a")
    result = seirjax.load("a")
    assert result.estimates["r0"]["estimate"] == pytest.approx(2.5, rel=0.03)
    assert result.details["latest"]["estimate"] == pytest.approx(EPIDEMIC.rt[-10], rel=0.12)
    assert result.study["data"][0]["stay_days"] == 14
    assert "listed as active, and not as the infectious" in " ".join(first.out.split())
    assert cli("fit", "a/study.toml", "--figures", "none", "--out", "b").out == first.out


def test_a_guess_is_dropped_once_python_says_otherwise(wave):
    series = seirjax.read_cases(wave.frame.rename(columns={"cases": "obs"}))
    assert "reading_guessed" in [found.code for found in series.findings]
    assert "guess" not in seirjax.fit(series, counts="admissions", **wave.options).summary()


def test_a_guess_is_in_the_first_lines_and_in_a_rerun(cli, wave):
    wave.frame.rename(columns={"cases": "obs"}).to_csv("c.csv", index=False)
    flags = ["--population", 5e6, "--disease", "covid-19", "--figures", "none", "--out", "a"]
    first = cli("fit", "c.csv", *flags).out
    assert first.splitlines()[1].startswith("A guess: obs is read as cases")
    assert cli("fit", "a/study.toml", "--figures", "none", "--out", "b").out == first
    assert "guess" not in cli("fit", "c.csv", *flags, "--counts", "cases").out


def test_no_real_new_count_is_taken_for_a_stock_with_the_names_hidden(real):
    regions = pd.read_csv(real / "dpc-covid19-ita-regioni.csv").groupby("denominazione_regione")
    names = {"nuovi_positivi": "a", "totale_positivi": "b", "totale_casi": "c", "deceduti": "d", "dimessi_guariti": "e"}
    frames = [own.set_index("data")[list(names)].rename(columns=names) for _, own in regions]
    assert not any(read_cases(frame, column="a").prevalence for frame in frames)
    assert sum(read_cases(frame, column="b").subject == "active" for frame in frames) >= 20  # of 21

"""Programs, studies and results from each release still work. Mend the code, never what is recorded here."""

import hashlib
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seirjax
from tests.released import interface

RELEASES = {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/interface.json"))}
FIXTURES = Path(__file__).parents[1] / "fixtures"
# Defaults that are spelled anew and do as they did; script.py shows it.
SAME_MEANING = [
    ("seirjax.Series", (f"{name} POSITIONAL_OR_KEYWORD ()", f"{name} POSITIONAL_OR_KEYWORD None"))
    for name in ("notes", "warnings")
]
# NUTS still has 4 chains of 500. And "auto" is Laplace, but for intervals that Laplace itself marked as wrong.
SAME_MEANING += [
    ("seirjax.fit", (f"{name} KEYWORD_ONLY {old}", f"{name} KEYWORD_ONLY {new}"))
    for name, old, new in [("chains", 4, None), ("draws", 500, None), ("uncertainty", "'laplace'", "'auto'")]
]


def each_saved(kind):
    """Run a test on each fixture of that kind. A region's own folder is a fit."""
    paths = sorted(FIXTURES.rglob("summary.json"))
    folders = [path.parent for path in paths if json.loads(path.read_text())["kind"] == kind]
    assert folders, kind
    return pytest.mark.parametrize("folder", folders, ids=lambda folder: folder.name)


def assert_same_tables(folder, copy):
    for path in folder.rglob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(copy / path.relative_to(folder)), pd.read_csv(path))


def succeed(cli, *arguments):
    done = cli(*arguments, "--figures", "none")
    assert done.status == 0, done.err


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def recorded(release):
    return json.loads((release / "interface.json").read_text())


def broken_calls(old, new):
    """What a call that fitted the old arguments could meet in the new ones."""
    old_positional, new_positional = ([item for item in items if " POSITIONAL" in item] for items in (old, new))
    moved = old_positional if new_positional[: len(old_positional)] != old_positional else []
    demanded = [item for item in new if item not in old and item.endswith(" required") and " VAR_" not in item]
    return [*(item for item in old if item not in new), *moved, *demanded]


def test_a_break_in_a_signature_would_be_seen():
    old = interface.arguments(lambda a, b=1, *, c=2: None)
    assert not broken_calls(old, interface.arguments(lambda a, b=1, more=0, *, d=3, c=2: None))
    for changed in (
        lambda a, more=0, b=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert broken_calls(old, interface.arguments(changed))


def test_python_names_and_their_arguments(recorded):
    now = interface.python_names()
    for name, (old, new) in SAME_MEANING:
        recorded["python"][name] = [item.replace(old, new) for item in recorded["python"][name]]
    assert recorded["python"].keys() <= now.keys()
    broken = {name: broken_calls(old, now[name]) for name, old in recorded["python"].items() if old is not None}
    assert not {name: items for name, items in broken.items() if items}


def test_flags(recorded):
    now = interface.flags()
    for command, flags in recorded["flags"].items():
        repeating = {flag: kind.replace("list[str]", "str") for flag, kind in now[command].items()}
        assert flags.items() <= now[command].items() | repeating.items()  # a flag that repeats can be given once


def test_study_keys(recorded):
    assert not set(recorded["study"]) - set(interface.study_keys())


@pytest.mark.parametrize("command", interface.COMMANDS)
def test_files_and_their_columns(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = interface.written_by(command)
    for release, folder in RELEASES.items():
        for name, old in json.loads((folder / "interface.json").read_text())["files"].get(command, {}).items():
            assert not set(old) - set(now[name]), (release, name)
            if name.endswith(".csv"):  # a reader may count on a column's position
                assert now[name][: len(old)] == old, (release, name)


def test_a_script(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(release / "script.py"))["result"].converged


def test_the_first_study(wave, cli):
    shutil.copy(RELEASES["becf10d"] / "study.toml", ".")
    wave.frame.assign(place="north").to_csv("cases.csv", index=False)
    for command in ("fit", "backtest", "simulate"):
        done = cli(command, "study.toml", "--out", command, "--figures", "none")
        assert done.status == 0, done.err
    fit = seirjax.load("fit")
    assert fit.estimates["r0"]["estimate"] == pytest.approx(2.6, rel=0.1)
    assert fit.forecast[["target", "location"]].drop_duplicates().values.tolist() == [["wk inc onsets", "north"]]
    assert len(pd.read_csv("backtest/scores.csv")) == 4
    assert pd.read_csv("simulate/trajectory.csv").groupby("scenario").size().tolist() == [121, 121]
    done = cli("ensemble", "study.toml", "--vary", "r0=uniform(1.5,3)", "--out", "ensemble", "--figures", "none")
    assert done.status == 0, done.err
    assert len(pd.read_parquet("ensemble/members.parquet")) == 2 * 60


def test_a_study_of_pooled_regions(cli):
    shutil.copy(RELEASES["8b8dff7"] / "study.toml", ".")
    reports = interface.reports()
    reports.to_csv("reports.csv", index=False)
    succeed(cli, "fit", "study.toml", "--out", "fit")
    table, forecast = pd.read_csv("fit/regions.csv"), pd.read_csv("fit/forecast.csv")
    assert table["r0"].tolist() == pytest.approx([2.6, 2.6], rel=0.15)
    assert (table["shared"] > 0.5).all()
    assert table["cases"].sum() == reports["cases"][reports["reported"] <= "2021-06-05"].sum()
    assert set(zip(forecast["reference_date"], forecast["target"], strict=True)) == {("2021-06-12", "wk inc onsets")}
    # The other model is sure of 1,000 cases, so its score is its miss.
    other = forecast.query("location == 'north' and horizon == 1").assign(target_end_date="2021-05-29", value=1000)
    pd.concat([other, other.assign(target="deaths")]).drop(columns="reference_date").to_csv("other.csv", index=False)
    succeed(cli, "backtest", "study.toml", "--out", "backtest")
    week = reports[(reports["place"] == "north") & reports["date"].between("2021-05-23", "2021-05-29")]
    assert pd.read_csv("backtest/beside.csv")["wis"].tolist() == pytest.approx([week["cases"].sum() - 1000])


def test_a_study_of_imports_releases_and_beds(cli):
    shutil.copy(RELEASES["8b8dff7"] / "wards.toml", ".")
    north = interface.reports().query("place == 'north'")
    tested = north.groupby("date")["cases"].cumsum() // 2
    north[["date"]].assign(release=north["reported"], cases=tested).to_csv("releases.csv", index=False)
    daily = north.groupby("date")[["cases"]].sum()[:-3]  # the rest are unfinished
    admitted, days = 0.05 * daily["cases"].shift(2, fill_value=0), np.arange(len(daily))
    beds = np.convolve(admitted, np.exp(-(days + 0.5) / 7))[days]
    daily.assign(abroad=days < 3, beds=beds.round()).astype(int).to_csv("wards.csv")
    succeed(cli, "fit", "wards.toml", "--out", "fit")
    fit = seirjax.load("fit")
    assert fit.estimates["r0"]["estimate"] == pytest.approx(2.6, rel=0.15)
    assert fit.estimates["beds_reporting_fraction"]["estimate"] == pytest.approx(0.05, rel=0.1)
    assert {"imports", "completeness_estimated"} <= {finding.code for finding in fit.findings}


def test_a_study_of_chance(cli):
    for command in ("simulate", "ensemble"):
        succeed(cli, command, RELEASES["8b8dff7"] / "chance.toml", "--out", command)
    members, first = pd.read_parquet("ensemble/members.parquet"), pd.read_parquet("ensemble/trajectories.parquet")
    assert pd.read_csv("simulate/trajectory.csv")["I"].tolist() == first["I"].tolist()
    assert members["major"].astype(bool).tolist() == (members["cases"] >= 100).tolist()
    assert members["died_out"].mean() == pytest.approx(0.5**2, abs=0.04)  # two cases, at R0 2


def test_a_study_of_a_plan_under_doubt(cli):
    for command in ("ensemble", "optimise"):
        succeed(cli, command, RELEASES["8b8dff7"] / "doses.toml", "--out", command)
    members = pd.read_parquet("ensemble/members.parquet")
    assert (members["d_final_size_d_beta"] > 0).tolist() == [True] * 4
    plan, plans = pd.read_csv("optimise/plan.csv"), json.loads(Path("optimise/summary.json").read_text())["plans"]
    assert plan["reduction"].sum() == pytest.approx(10, rel=0.01)
    assert plan["doses"].sum() == pytest.approx(100_000, rel=0.01)
    assert plan["doses"].max() < 5001
    assert plan["closure"].between(0, 30).all()
    assert plans["best"]["capacities"]["I"]["kept"]["estimate"] > 0.78
    assert plans["best"]["aim"] < 0.7 * plans["nothing"]["aim"]


def test_nothing_released_was_refreshed(release, root):
    for line in (release / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((root / name).read_bytes()).hexdigest() == digest, name


@each_saved("fit")
def test_a_saved_fit_opens_whole(folder, cli):
    saved, old = json.loads((folder / "summary.json").read_text()), seirjax.load(folder)
    for key in ("estimates", "latest", "is_r0", "converged", "warnings", "notes", "assumptions", "literature"):
        assert old.details[key] == saved[key]
    summary = " ".join(old.summary().split())
    assert all(text in summary for text in (f"{saved['estimates']['r0']['estimate']:.2f}", *saved["warnings"]))
    old.save("copy")
    assert_same_tables(folder, Path("copy"))
    assert seirjax.load("copy").details == old.details
    assert Path("copy/report.html").exists()
    assert seirjax.ensemble(old, members=10).members["ok"].all()


@each_saved("fit")
def test_a_saved_study_reruns(folder, cli):
    assert cli("fit", folder / "study.toml", "--uncertainty", "laplace", "--out", "new").status == 0
    old, new = (seirjax.load(place).estimates["r0"]["estimate"] for place in (folder, "new"))
    assert new == pytest.approx(old, rel=0.05)
    if (folder / "nowcast.csv").exists():
        old, new = (seirjax.load(place).nowcast.iloc[-1] for place in (folder, "new"))
        assert new["reported"] == old["reported"]
        assert old["lower"] < new["estimate"] < old["upper"]


@each_saved("regions")
def test_saved_regions_open_whole(folder, cli):
    saved, table = json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "regions.csv")
    fits = {row.region: seirjax.load(folder / row.folder) for row in table.itertuples()}
    populations = dict(zip(table["region"], table["population"], strict=True))
    old = seirjax.RegionsResult.of("place", fits, populations, [seirjax.Finding(**item) for item in saved["findings"]])
    assert old.converged
    assert old.notes == saved["notes"]
    assert all(name in old.summary() for name in fits)
    old.save("copy", figures=None)
    assert_same_tables(folder, Path("copy"))
    assert json.loads(Path("copy/summary.json").read_text()).items() >= saved.items()


@each_saved("regions")
def test_saved_regions_are_pooled_again_in_their_folder(folder, cli):
    old = pd.read_csv(folder / "regions.csv")
    parts = [
        pd.read_csv(folder / row.folder / "reports.csv").assign(place=row.region, people=row.population)
        for row in old.itertuples()
    ]
    pd.concat(parts).to_csv("reports.csv", index=False)
    shutil.copytree(folder, "again")
    options = "--by place --pool --population people --report-date-column known_on --disease covid-19"
    succeed(cli, "fit", "reports.csv", *options.split(), "--out", "again")
    new = pd.read_csv("again/regions.csv")
    assert new[["region", "folder", "cases"]].equals(old[["region", "folder", "cases"]])
    for column in ("r0", "latest_rt", "shared"):
        assert new[column].tolist() == pytest.approx(old[column].tolist(), rel=0.05)


@each_saved("optimise")
def test_a_saved_plan_replays(folder, cli):
    succeed(cli, "simulate", folder / "replay.toml", "--out", "replay")
    active = pd.read_csv(folder / "trajectory.csv").query("plan == 'best' and quantity == 'active'")
    new = pd.read_csv("replay/trajectory.csv")
    assert new["day"].tolist() == active["day"].tolist()
    assert new["I"].tolist() == pytest.approx(active["estimate"].tolist(), rel=1e-5)
    outcomes = json.loads((folder / "summary.json").read_text())["plans"]["best"]["outcomes"]
    assert new["S"].iloc[0] - new["S"].iloc[-1] == pytest.approx(outcomes["infections"]["estimate"], rel=1e-5)
    r0 = pd.read_csv("replay/reproduction.csv")["r0"]
    assert r0.min() / r0.max() == pytest.approx(1 - pd.read_csv(folder / "plan.csv")["reduction"].max(), rel=1e-5)

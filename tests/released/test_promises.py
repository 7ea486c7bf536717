"""Programs, studies and results from each release still work. Mend the code, never what is recorded here."""

import hashlib
import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import seirjax
from tests.released import interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FIXTURES = Path(__file__).parents[1] / "fixtures"
# Defaults that are spelled anew and do as they did; script.py shows it.
SAME_MEANING = [
    ("seirjax.Series", (f"{name} POSITIONAL_OR_KEYWORD ()", f"{name} POSITIONAL_OR_KEYWORD None"))
    for name in ("notes", "warnings")
]
SAVED_FITS = sorted(path.parent for path in FIXTURES.glob("*/summary.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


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
        now[name] = [item.replace(new, old) for item in now[name]]
    assert recorded["python"].keys() <= now.keys()
    broken = {name: broken_calls(old, now[name]) for name, old in recorded["python"].items() if old is not None}
    assert not {name: items for name, items in broken.items() if items}


def test_flags(recorded):
    now = interface.flags()
    for command, flags in recorded["flags"].items():
        assert flags.items() <= now[command].items()


def test_study_keys(recorded):
    assert not set(recorded["study"]) - set(interface.study_keys())


@pytest.mark.parametrize("command", interface.COMMANDS)
def test_files_and_their_columns(recorded, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = interface.written_by(command)
    for name, old in recorded["files"].get(command, {}).items():
        assert not set(old) - set(now[name]), name
        if name.endswith(".csv"):  # a reader may count on a column's position
            assert now[name][: len(old)] == old


def test_a_script(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(release / "script.py"))["result"].converged


def test_a_study(release, wave, cli):
    shutil.copy(release / "study.toml", ".")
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


def test_nothing_released_was_refreshed(release, root):
    for line in (release / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((root / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.parametrize("folder", SAVED_FITS, ids=lambda folder: folder.name)
def test_a_saved_fit_opens_whole(folder, cli):
    saved, old = json.loads((folder / "summary.json").read_text()), seirjax.load(folder)
    for key in ("estimates", "latest", "is_r0", "converged", "warnings", "notes", "assumptions", "literature"):
        assert old.details[key] == saved[key]
    summary = " ".join(old.summary().split())
    assert all(text in summary for text in (f"{saved['estimates']['r0']['estimate']:.2f}", *saved["warnings"]))
    old.save("copy")
    for path in folder.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(Path("copy", path.name)), pd.read_csv(path))
    assert seirjax.load("copy").details == old.details
    assert Path("copy/report.html").exists()
    assert seirjax.ensemble(old, members=10).members["ok"].all()


@pytest.mark.parametrize("folder", SAVED_FITS, ids=lambda folder: folder.name)
def test_a_saved_study_reruns(folder, cli):
    assert cli("fit", folder / "study.toml", "--uncertainty", "laplace", "--out", "new").status == 0
    old, new = (seirjax.load(place).estimates["r0"]["estimate"] for place in (folder, "new"))
    assert new == pytest.approx(old, rel=0.05)

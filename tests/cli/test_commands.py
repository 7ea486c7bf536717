import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from validation import synthetic

SARS = ["fit", "sars-hong-kong-2003", "--population", "6,700,000", "--disease", "sars"]
RUN = ["--population", 1e6, "--disease", "covid-19"]


def header(path):
    return path.read_text().partition("\n")[0]


def test_fit_writes_the_promised_files(cli, tmp_path):
    done = cli(*SARS, "--forecast", 7, "--out", ".")
    assert (done.status, "Riley" in done.out) == (0, True)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format"], summary["converged"]) == (1, True)
    assert {"r0", "beta", "sigma", "gamma", "latent_days", "infectious_days", "generation_days"} <= summary[
        "estimates"
    ].keys()
    assert all(entry["lower"] <= entry["estimate"] <= entry["upper"] for entry in summary["estimates"].values())
    assert {"citation", "doi", "value", "low", "high"} <= summary["literature"][0].keys()
    assert header(tmp_path / "rt.csv").startswith("date,estimate,lower,upper")
    assert header(tmp_path / "fitted.csv").startswith("start,end,count,estimate,lower,upper")
    assert {"forecast.csv", "study.toml", "series.csv", "draws.parquet", "fit.png", "report.html"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_flags_override_a_study(cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        "population = 1e6\ndays = 50\nparameters = { beta = 1, sigma = 0.25, gamma = 0.2 }"
    )
    assert cli("simulate", "study.toml", "--set", "r0=2", "--days", 180, "--initial", "I=7", "--out", "out").status == 0
    table = pd.read_csv("out/trajectory.csv")
    assert list(table.columns) == ["day", "S", "E", "I", "R", "incidence"]
    assert (len(table), table["I"][0], pd.read_csv("out/reproduction.csv")["r0"][0]) == (181, 7, pytest.approx(2))


def test_ensemble_writes_members_and_bands(cli, tmp_path):
    assert (
        cli("ensemble", *RUN, "--vary", "r0=uniform(1.5,4)", "--members", 200, "--keep", 3, "--out", "out").status == 0
    )
    assert list(pd.read_parquet("out/members.parquet").columns) == ["r0", "peak", "peak_day", "final_size", "ok"]
    assert header(tmp_path / "out/bands.csv") == "day,quantity,q025,q250,q500,q750,q975"
    assert len(pd.read_parquet("out/trajectories.parquet")) == 3 * 181


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", *RUN], "absent.csv: no such file"),
        (["fit", "absent.toml"], "absent.toml"),
        ([*SARS, "--column", "case"], "Did you mean 'cases'"),
        ([*SARS, "--solver", "tsit"], "Did you mean 'tsit5'"),
        ([*SARS, "--set", "r0"], "NAME=VALUE"),
        ([*SARS, "--set", "r0=nan"], "finite"),
        ([*SARS, "--forecast", -1], "whole number"),
        ([*SARS, "--population", "lots"], "'lots'"),
        ([*SARS, "--out", "study.toml/x"], "Cannot write"),
        (["simulate", "study.toml"], "Did you mean 'population'"),
        (["simulate", *RUN], "beta"),
        (["ensemble", "."], "summary.json"),
        (["literature", "measels"], "Did you mean 'measles'"),
    ],
)
def test_bad_input_gets_one_message(cli, tmp_path, arguments, message):
    (tmp_path / "study.toml").write_text("populaton = 5")
    done = cli(*arguments)
    assert (done.status, done.err.count("Error: "), done.out) == (2, 1, "")
    assert message in done.err


def test_help_read_and_literature_import_no_jax(python):
    script = """
import sys
from seirjax.cli import run
for command in ("", "read", "fit", "simulate", "ensemble", "backtest", "literature", "devices"):
    assert run([*command.split(), "--help"]) == 0
assert run(["read", "-"]) == run(["literature"]) == run(["literature", "sars"]) == 0
assert "jax" not in sys.modules
"""
    done = python("-c", script, input="day,n\n1,4\n2,3\n")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Example:") == 8
    assert "start,end,count\n1,1,4\n2,2,3\n" in done.stdout


def test_the_library_changes_no_global_state(python):
    script = """
import os, jax, seirjax
run = seirjax.simulate(r0=2, sigma=0.2, gamma=0.2, population=1e6, days=5)
assert run["I"].dtype == "float64" and not jax.config.jax_enable_x64 and "XLA_FLAGS" not in os.environ
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_two_runs_at_once_then_a_corrupt_cache_then_no_home(python, tmp_path):
    command = ["-m", "seirjax", "simulate", *RUN, "--set", "r0=2", "--out", "out", "--figures", "none"]

    def finish(run):
        out, err = run.communicate()
        assert (run.returncode, err.splitlines()[:-1]) == (0, [])
        return out

    runs = [python(*command, wait=False, env={"SEIRJAX_CACHE": "cache"}) for _ in range(2)]
    answers = set(map(finish, runs))
    for path in (tmp_path / "cache").glob("*/*"):
        path.write_bytes(path.read_bytes()[:200])
    (tmp_path / "file").touch()  # nothing can be made under a file, even by root
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(tmp_path / "file/home")) | {
        "SEIRJAX_CACHE": ""
    }
    answers |= set(
        map(finish, [python(*command, wait=False, env=env) for env in ({"SEIRJAX_CACHE": "cache"}, homeless)])
    )
    assert len(answers) == 1
    assert len(pd.read_csv(tmp_path / "out/trajectory.csv")) == 181


def test_ctrl_c_ends_cleanly(python, tmp_path):
    run = python("-m", "seirjax", *SARS, wait=False, env={"SEIRJAX_CACHE": "empty"})
    run.stderr.readline()
    time.sleep(1)
    run.send_signal(signal.SIGINT)
    _, err = run.communicate()
    assert (run.returncode, "Traceback" in err) == (130, False)
    assert not (tmp_path / "seirjax-out").exists()


INTERRUPTED_WORK = {
    "dropped_by_the_collector": """
    def callback(*_):
        gc.callbacks.remove(callback)
        signal.raise_signal(2)
    gc.callbacks.append(callback)
    gc.collect()
    while True:
        pass""",
    "dropped_by_a_finaliser": """
    weakref.finalize(set(), signal.raise_signal, 2)
    while True:
        pass""",
    "turned_into_another_error": """
    try:
        signal.raise_signal(2)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None""",
}


def command_doing(work):
    return f"""
import gc, signal, weakref
from seirjax import cli

def work():{work}

def run(arguments):
    try:
        work()
    finally:
        print("tidied up")
    return 0

signal.signal(2, signal.default_int_handler)
cli.run = run
cli.main()
"""


@pytest.mark.parametrize("fate", INTERRUPTED_WORK)
def test_ctrl_c_ends_cleanly_whatever_becomes_of_its_exception(python, fate):
    done = python("-c", command_doing(INTERRUPTED_WORK[fate]))
    assert (done.returncode, done.stdout) == (130, "tidied up\n")
    assert done.stderr == "Interrupted. Earlier results are unchanged.\n"


def test_without_ctrl_c_no_fault_is_hidden(python):
    done = python("-c", command_doing("\n    weakref.finalize(set(), divmod, 1, 0)\n    raise ImportError"))
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr and "ImportError" in done.stderr


def test_analysis_from_a_study(cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        "population = 1e6\nparameters = { beta = 0.6, sigma = 0.25, gamma = 0.2 }\n"
        "analysis = { numbers = true, equilibria = true, elasticities = ['r0'], thresholds = { beta = [0.1, 1] } }"
    )
    done = cli("simulate", "study.toml", "--out", "out")
    for expected in ("generation_days 9.00", "stability saddle", "none exists", "gamma -1.00", "at: beta 0.200"):
        assert expected in " ".join(done.out.split())


@pytest.mark.long
def test_a_covariate_from_a_file(cli, wave, tmp_path):
    mobility = np.interp(np.arange(98), [25, 40], [0, -0.6])
    epidemic = synthetic.deterministic(
        lambda t: 2.4 * np.exp(2 * np.interp(t, np.arange(98), mobility)), 3, 2.5, 5e6, 50, 98
    )
    wave.frame.assign(cases=synthetic.noisy(epidemic.onsets, 200, np.random.default_rng(0)), retail=mobility).to_csv(
        "both.csv", index=False
    )
    (tmp_path / "study.toml").write_text(
        "population = 5e6\nparameters = { latent_days = 3, infectious_days = 2.5 }\ndata.source = 'both.csv'\n"
        "transmission = { kind = 'covariate', source = 'both.csv', column = 'retail', effect = 'mobility' }"
    )
    assert cli("fit", "study.toml", "--out", "out").status == 0
    found = json.loads((tmp_path / "out/summary.json").read_text())["estimates"]
    assert (found["r0"]["estimate"], found["mobility"]["estimate"]) == pytest.approx((2.4, 2), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("stage", ["Compiling", "Sampling"])
def test_a_terminal_sees_progress_and_ctrl_c_stops_it(tmp_path, stage):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "seirjax", *map(str, SARS), "--uncertainty", "nuts", "--draws", "100000"]
    cache = {"SEIRJAX_CACHE": "empty"} if stage == "Compiling" else {}
    with subprocess.Popen(command, cwd=tmp_path, stderr=theirs, env=os.environ | cache) as run:
        os.close(theirs)
        try:
            seen = b""
            while stage.encode() not in seen:
                seen += os.read(ours, 1000)
            run.send_signal(signal.SIGINT)
            assert run.wait(20) == 130  # the draws alone would take minutes
        finally:
            run.kill()
    assert b"Interrupted" in os.read(ours, 10_000)


def test_a_study_may_give_its_data_as_a_name_alone(cli, tmp_path):
    (tmp_path / "study.toml").write_text('population = 6700000\ndisease = "sars"\ndata = "sars-hong-kong-2003"\n')
    flags = cli("fit", "sars-hong-kong-2003", "--population", 6700000, "--disease", "sars", "--figures", "none")
    assert cli("fit", "study.toml", "--figures", "none").out == flags.out != ""

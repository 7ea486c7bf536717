import gc
import importlib
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
gc.set_threshold(200_000, 50, 100)  # as the command does: tracing makes many objects and little garbage
os.environ.setdefault("SEIRJAX_CACHE", str(ROOT / ".pytest_cache" / "programs"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
signal.signal(signal.SIGINT, signal.default_int_handler)  # in a background job, commands would inherit an ignored one
if "SEIRJAX_REAL_DATA" in os.environ:
    os.environ["SEIRJAX_REAL_DATA"] = str(Path(os.environ["SEIRJAX_REAL_DATA"]).resolve())

import seirjax  # noqa: E402
from seirjax.cli import run  # noqa: E402
from seirjax.cuda import driver  # noqa: E402
from validation import synthetic  # noqa: E402

seirjax.configure(host_devices=2)


def pytest_configure(config):
    """The tests are the same on a machine with a card. Its driver stays unloaded, so that the stand-in can be."""
    if config.getoption("markexpr") != "gpu":
        driver._LIBRARY, os.environ["CUDA_VISIBLE_DEVICES"] = "no driver", ""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """The day's first import of ArviZ writes a file, and fails if another worker is writing it too."""
    with warnings.catch_warnings(action="ignore"):
        importlib.import_module("arviz")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real():
    if "SEIRJAX_REAL_DATA" not in os.environ:
        pytest.skip("SEIRJAX_REAL_DATA does not name the folder of publishers' files")
    return Path(os.environ["SEIRJAX_REAL_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def python(tmp_path):
    """Run Python afresh, without this process's XLA flags."""

    def call(*arguments, wait=True, env=(), **options):
        environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"} | dict(env)
        command = [sys.executable, *map(str, arguments)]
        options |= {
            "cwd": tmp_path,
            "env": environment,
            "text": True,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        return subprocess.run(command, timeout=400, **options) if wait else subprocess.Popen(command, **options)

    return call


@pytest.fixture(scope="session")
def wave():
    """A wave made by scipy, with the covid-19 preset's periods: R0 2.6, cut to 0.8 around day 35."""
    epidemic = synthetic.deterministic(synthetic.falling(2.6, 0.8, 35, 3), 3.0, 2.5, 5e6, 60, 98)
    counts = synthetic.noisy(epidemic.onsets, 60, np.random.default_rng(1))
    frame = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=98).strftime("%Y-%m-%d"), "cases": counts})
    return SimpleNamespace(
        frame=frame, onsets=epidemic.onsets, rt=epidemic.rt, options={"population": 5e6, "disease": "covid-19"}
    )


@pytest.fixture(scope="session")
def wave_fit(wave):
    return seirjax.fit(wave.frame, forecast=21, forecast_period="week", **wave.options)

"""Clocks, subprocesses and the series that the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REAL_DATA = Path(os.environ["SEIRJAX_REAL_DATA"]).resolve() if "SEIRJAX_REAL_DATA" in os.environ else None
ITALY = 60_461_828
RELEASE = "8b8dff7"  # against which a fit's time is measured


def seconds(work, repeats=1):
    """The fastest of several runs: on a shared machine, noise only ever adds."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def process(*arguments, cache=None, repeats=1, python=sys.executable):
    """Seconds and peak gigabytes of `python ARGUMENTS`. With no `cache`, every run has an empty one."""
    results = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            environment = os.environ | {"SEIRJAX_CACHE": str(cache or folder)}
            for name in ("PYTHONDONTWRITEBYTECODE", "PYTHONPATH"):  # as for a user who has installed it
                environment.pop(name, None)
            with open(Path(folder, "log"), "w+") as log:
                child = subprocess.Popen(
                    [python, *map(str, arguments)], cwd=folder, env=environment, stdout=log, stderr=log
                )
                _, status, usage = os.wait4(child.pid, 0)
                results.append((time.perf_counter() - start, usage.ru_maxrss / 1e6))
                if os.waitstatus_to_exitcode(status) not in (0, 3):
                    log.seek(0)
                    raise RuntimeError(log.read())
    return min(results)


def command(*arguments, **options):
    return process("-m", "seirjax", *arguments, **options)


def peer(module, *arguments, python=sys.executable, keep_flags=False):
    """Run a peer as its user would, without seirjax's XLA flags, and return the JSON that it prints last."""
    environment = {name: value for name, value in os.environ.items() if keep_flags or name != "XLA_FLAGS"}
    done = subprocess.run(
        [python, "-m", f"benchmarks.peers.{module}", *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    return json.loads(done.stdout.splitlines()[-1])


def environment(name, *packages):
    """A peer's own Python, kept between runs; None if it does not install here."""
    folder = Path(tempfile.gettempdir(), f"seirjax-peer-{name}")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = folder / "bin" / "python"
    installed = subprocess.run([python, "-m", "pip", "install", "-q", *packages], capture_output=True)
    return None if installed.returncode else python


def released():
    """The Python of that release, with the libraries that it pinned; None if it does not install here."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
        if archive.returncode:
            return None
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return environment(RELEASE, "-c", Path(folder, "constraints.txt"), folder)


def report(what, value, target=""):
    print(f"{what:<72} {value}{f'   (target: {target})' if target else ''}", flush=True)


def first_wave(days=120):
    """Italy's, where the file is at hand; otherwise a synthetic one like it."""
    import numpy as np
    import pandas as pd

    if REAL_DATA:
        table = pd.read_csv(REAL_DATA / "dpc-covid19-ita-andamento-nazionale.csv").head(days)
        return pd.DataFrame({"date": table["data"].str[:10], "new_cases": table["nuovi_positivi"]})
    from validation import synthetic

    print("SEIRJAX_REAL_DATA is not set, so the series is synthetic.")
    means = synthetic.deterministic(synthetic.falling(2.7, 0.8, 20, 4), 3, 2.5, ITALY, 400, days).onsets
    counts = synthetic.noisy(means * np.resize([0.8, 1, 1.1, 1.15, 1.15, 1, 0.8], days), 25, np.random.default_rng(0))
    return pd.DataFrame({"date": pd.date_range("2020-02-24", periods=days).strftime("%Y-%m-%d"), "new_cases": counts})

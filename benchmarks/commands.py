"""Whole commands, from the shell to the written files. Name any of the functions below to run only those."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peers.seir_members import RANGES
from benchmarks.timing import ITALY, REAL_DATA, RELEASE, command, first_wave, process, released, report

COVID = ["--disease", "covid-19"]


def one_fit(folder):
    baseline, _ = process("-c", "import jax, diffrax, optax, pandas, matplotlib.pyplot", repeats=5)
    report("importing jax, diffrax, optax, pandas and matplotlib.pyplot", f"{baseline:.2f} s")
    first_wave(126).tail(110).to_csv(folder / "other.csv", index=False)
    cold, memory = command("fit", folder / "first.csv", "--population", ITALY, *COVID, repeats=3)
    report("fit, empty cache", f"{cold:.1f} s, {cold / baseline:.2f} times; {memory:.2f} GB", "4.5; 1.5 GB")
    command("fit", folder / "first.csv", "--population", ITALY, *COVID, cache=folder)
    later, _ = command("fit", folder / "other.csv", "--population", 5e7, *COVID, cache=folder, repeats=3)
    report("fit, later, of another series", f"{later:.1f} s, {later / baseline:.2f} times", "1.6")


def against_the_release(folder):
    """The two take turns, and each one's fastest counts."""
    if not (old := released()):
        return report(RELEASE, "did not install")
    fit = ["fit", folder / "first.csv", "--population", ITALY, *COVID]
    for state, cache, turns, target in (("empty cache", None, 3, "0.9"), ("later", folder, 10, "0.8")):
        times = [[command(*fit, cache=cache, python=own)[0] for own in (sys.executable, old)] for _ in range(turns)]
        ours, theirs = np.min(times, 0)
        report(f"fit against {RELEASE}, {state}", f"{ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f}", target)


def compared(title, many, one, folder, target):
    """With an empty cache, and again with a filled one."""
    for state, cache in (("empty cache", None), ("later", folder)):
        for arguments in (many, one) if cache else ():
            command(*arguments, cache=cache)
        (large, _), (small, _) = (
            command(*arguments, cache=cache, repeats=2 if cache else 1) for arguments in (many, one)
        )
        report(f"{title}, {state}", f"{large:.1f} s against {small:.1f} s, {large / small:.2f} times", target)


def ensembles(folder):
    base = [
        "ensemble",
        "--population",
        1e6,
        "--initial",
        "I=100",
        *(f"--vary={name}=uniform({low},{high})" for name, (low, high) in RANGES.items()),
    ]
    compared(
        "4 million members against 1,000", [*base, "--members", 4_000_000], [*base, "--members", 1000], folder, "2"
    )
    for members in (1, 4, 10):
        time, memory = command(*base, "--members", members * 10**6, cache=folder)
        report(f"{members} million members", f"{time:.1f} s, {memory:.2f} GB", "1 GB" * (members == 10))


def plans(folder):
    """The least effort under a cap, with a level for each of 400 days."""
    plan = ["optimise", "--model", "sir", "--population", 1e6, "--set", "infectious_days=14"]
    plan += ["--capacity", "I=100000", "--days", 400, "--step-days", 1]
    fit = ["fit", folder / "first.csv", "--population", ITALY, *COVID]
    compared("a 400-day plan against one fit", [*plan, "--set", "r0=3"], fit, folder, "3")
    compared("the same with R0 in doubt", [*plan, "--vary", "r0=uniform(2.5,3.5)"], fit, folder, "")


def real_files(folder):
    national = [
        REAL_DATA / "dpc-covid19-ita-andamento-nazionale.csv",
        "--column",
        "nuovi_positivi",
        "--population",
        ITALY,
        *COVID,
    ]
    year = [*national, "--to", "2020-12-31"]
    compared("backtest of 30 origins against one fit", ["backtest", *year], ["fit", *year], folder, "3")
    compared("1,781 days against 178", ["fit", *national], ["fit", *national, "--to", "2020-08-19"], folder, "")
    regional = ["fit", REAL_DATA / "dpc-covid19-ita-regioni.csv", "--column", "nuovi_positivi", *COVID]
    every = [
        "--by",
        "denominazione_regione",
        "--population",
        REAL_DATA / "popolazione-istat-regione-range.csv",
        "--alias",
        "P.A. Bolzano=Bolzano",
        "--alias",
        "P.A. Trento=Trento",
    ]
    compared(
        "Italy's 21 regions against one",
        [*regional, *every],
        [*regional, "--where", "denominazione_regione=Lombardia", "--population", 1e7],
        folder,
        "3",
    )
    world = [
        REAL_DATA / "time_series_covid19_confirmed_global.csv",
        "--kind",
        "cumulative",
        "--by",
        "Country/Region",
        *COVID,
    ]
    time, _ = command(
        "fit",
        *world,
        "--population",
        REAL_DATA / "UID_ISO_FIPS_LookUp_Table.csv",
        "--out",
        folder / "world",
        cache=folder,
    )
    status = pd.read_csv(folder / "world" / "regions.csv").set_index("region")["status"] == "ok"
    large = pd.read_csv(world[0]).groupby("Country/Region")["5/17/20"].sum().loc[lambda cases: cases > 1000].index
    report(
        "Johns Hopkins countries that converge",
        f"{status.sum()} of {len(status)} in {time:.0f} s; over 1,000 cases {status[large].sum()} of {len(large)}",
        "95%",
    )


def hub(folder):
    week = [
        "fit", REAL_DATA / "flusight_snapshots.csv", "--column", "value", "--date-column", "date",
        "--snapshot-column", "as_of", "--as-of", "2025-01-09", "--disease", "influenza", "--counts", "admissions",
        "--forecast", 28, "--reference-date", "2025-01-11", "--target", "wk inc flu hosp",
    ]  # fmt: skip
    every = [*week, "--by", "location", "--pool", "--population", REAL_DATA / "flusight_locations.csv"]
    one = [*week, "--where", "location=01", "--population", 5_157_699]
    compared("FluSight's 53 locations, pooled, against one", every, one, folder, "4")
    report("the memory of that", f"{command(*every)[1]:.2f} GB", "2 GB")


with tempfile.TemporaryDirectory() as name:
    first_wave().to_csv(Path(name, "first.csv"), index=False)
    for part in (one_fit, against_the_release, plans, ensembles, real_files, hub):
        if part in (real_files, hub) and not REAL_DATA:
            print(f"SEIRJAX_REAL_DATA is not set, so {part.__name__} is skipped.")
        elif part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(Path(name))

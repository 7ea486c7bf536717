"""Forecasts of real series whose ends are spoiled by each habit of reporting.  python -m validation.spoiled [ORIGINS]

Each is scored against the weeks that really followed, and held beside the forecast from the same rows unspoiled.
Needs SEIRJAX_REAL_DATA.
"""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import seirjax
from seirjax.forecasting import scores
from validation.reporting import HABITS, Habit

WEEKS_AHEAD = 3
HISTORY_DAYS = 84
RELEASES = 6  # of a file with snapshots: so few that one revision is a large part of what is known
MULTIPLIED = 2  # times the unspoiled forecast's median


class Case(NamedTuple):
    counts: pd.Series  # by day or by week, up to the origin
    later: np.ndarray  # the totals of the weeks that followed
    options: dict[str, object]

    @property
    def is_weekly(self) -> bool:
        return (self.counts.index[1] - self.counts.index[0]).days == 7


def _last_row(least: float, most: float) -> Habit:
    return lambda counts, generator: np.append(counts[:-1], round(counts[-1] * generator.uniform(least, most)))


ONE_ROW = {"last row zero": _last_row(0, 0), "last row low": _last_row(0.02, 0.5), "last row high": _last_row(3, 10)}
REVISED = "early revision"


def cases(count: int) -> Iterator[Case]:
    """A third each: Italy's days in its steepest rises, its days at any time, and US states' weekly admissions."""
    folder, generator = Path(os.environ["SEIRJAX_REAL_DATA"]), np.random.default_rng(0)
    italy = pd.read_csv(folder / "dpc-covid19-ita-andamento-nazionale.csv", index_col="data", parse_dates=True)
    days = italy["nuovi_positivi"].clip(lower=0).rename(lambda time: time.normalize())
    ends = np.arange(HISTORY_DAYS, len(days) - 7 * WEEKS_AHEAD)
    weekly = days.rolling(7).sum()
    steep = ends[np.argsort(-(weekly / weekly.shift(7)).to_numpy()[ends - 1])[: len(ends) // 10]]
    for end in (*generator.choice(steep, count // 3, False), *generator.choice(ends, count // 3, False)):
        later = days.iloc[end : end + 7 * WEEKS_AHEAD].to_numpy().reshape(-1, 7).sum(1)
        yield Case(days.iloc[end - HISTORY_DAYS : end], later, {"disease": "covid-19", "population": 59e6})
    people = pd.read_csv(folder / "flusight_locations.csv", index_col="location")["population"]
    for hub, disease, least_weeks in (("covidhub", "covid-19", 12), ("flusight", "influenza", 90)):
        rows = pd.read_csv(folder / f"{hub}_final.csv", dtype={"location": str}, parse_dates=["date"])
        states = rows.pivot(index="date", columns="location", values="value").dropna(axis=1).astype(int)
        for state in generator.choice(states.columns[states.mean() > 100], count // 6):
            end, weeks = generator.integers(least_weeks, len(states) - WEEKS_AHEAD), states[state]
            options = {"disease": disease, "counts": "admissions", "population": people[state]}
            yield Case(weeks.iloc[:end], weeks.iloc[end : end + WEEKS_AHEAD].to_numpy(), options)


def _with_early_revision(case: Case, generator: np.random.Generator) -> seirjax.Series:
    """Each release adds a final row, but one of the first rows was far off until the release after it."""
    rows = case.counts.rename("cases").rename_axis("date").reset_index()
    rows["as_of"] = rows["date"].clip(lower=rows["date"].iloc[-RELEASES])
    wrong = len(rows) - RELEASES + generator.integers(2)
    first = rows.loc[[wrong]].assign(cases=round(rows["cases"][wrong] * generator.choice([0.02, 0.1, 0.3, 3, 10])))
    rows.loc[wrong, "as_of"] = rows["date"][wrong + 1]
    return seirjax.read_cases(pd.concat([first, rows]), date_column="date", snapshot_column="as_of", kind="new")


def spoiled(case: Case, habit: str, generator: np.random.Generator) -> seirjax.Series:
    if habit == REVISED:
        return _with_early_revision(case, generator)
    counts, width = case.counts.to_numpy(), 7 if case.is_weekly else 1
    if habit in ONE_ROW:
        counts = ONE_ROW[habit](counts, generator)
    else:
        daily = np.diff(np.round(np.append(0, np.repeat(counts / width, width).cumsum()))).astype(int)
        counts = HABITS[habit].habit(daily, generator).reshape(-1, width).sum(1)
    rows = pd.DataFrame({"date": case.counts.index, "cases": counts}).dropna()
    return seirjax.read_cases(rows, kind="rolling" if habit == "rolling sums" else "new")


def trial(number: int, case: Case, habit: str) -> dict[str, object]:
    series = spoiled(case, habit, np.random.default_rng(number))
    ahead = {"forecast": 7 * WEEKS_AHEAD, "reference_date": (case.counts.index[-1] + pd.Timedelta(days=7)).date()}
    result = seirjax.fit(series, uncertainty="laplace", **ahead, **case.options)
    quantiles = result.forecast["value"].to_numpy().reshape(WEEKS_AHEAD, -1)
    found = scores.every_score(quantiles, case.later)
    return {
        "case": number,
        "habit": habit,
        "weekly": case.is_weekly,
        "score": found["log_wis"].mean(),
        "covered": found["covered_95"].mean(),
        "median": np.median(quantiles, 1).sum() + 1,
    }


def trials(count: int) -> pd.DataFrame:
    jobs = [
        (number, case, habit)
        for habit in (*HABITS, *ONE_ROW, REVISED)
        for number, case in enumerate(cases(count))
        if not (case.is_weekly and habit in HABITS and HABITS[habit].daily_only)
    ]
    with ThreadPoolExecutor(2) as pool:
        table = pd.DataFrame(pool.map(lambda job: trial(*job), jobs))
    clean = table[table["habit"] == "clean"].set_index("case")["median"]
    return table.assign(ratio=table["median"] / table["case"].map(clean))


def by_habit(table: pd.DataFrame) -> pd.DataFrame:
    """The score is on log(1 + count), and a ratio is of the median to that from the unspoiled rows."""
    table = pd.concat([table, table.assign(habit="all")])
    return table.groupby("habit", sort=False).agg(
        mean_score=("score", "mean"),
        worst_score=("score", "max"),
        covered_95=("covered", "mean"),
        least_ratio=("ratio", "min"),
        most_ratio=("ratio", "max"),
        multiplied=("ratio", lambda ratios: np.mean(ratios > MULTIPLIED)),
    )


if __name__ == "__main__":
    seirjax.configure()
    print(by_habit(trials(int(sys.argv[1]) if sys.argv[1:] else 90)).round(2).to_string())

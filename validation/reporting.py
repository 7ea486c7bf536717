"""Does the latest Rt survive the way that a file ends?  python -m validation.reporting [EPIDEMICS [FIRST_SEED]]

Each epidemic is made without seirjax, and reported under every habit, at a strength drawn for it.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import seirjax
from validation import synthetic

Habit = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""From daily counts to the values in today's file, with NaN on days that have no row."""

NAMED = {"unfinished_rows", "not_updated", "late_outlier"}


def _thinned(counts: np.ndarray, shares_by_age: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    shares = np.pad(shares_by_age[::-1], (len(counts) - len(shares_by_age), 0), constant_values=1)
    return generator.binomial(counts, shares)


def _lagging(least: float, most: float) -> Habit:
    """Lognormal delays, which are not among the curves that seirjax tries."""

    def habit(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        delay = stats.lognorm(generator.uniform(0.4, 0.9), scale=generator.uniform(least, most))
        return _thinned(counts, delay.cdf(np.arange(40) + generator.uniform(0.5, 1.5)), generator)

    return habit


def _stale(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return _thinned(counts, np.zeros(generator.integers(3, 18)), generator)


def _cut_short(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The file was made part way through a day, up to five days before its last row ends."""
    return _thinned(counts, np.append(np.zeros(generator.integers(0, 6)), generator.uniform(0.1, 0.8)), generator)


def _holiday(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    dip = np.full(generator.integers(1, 5), generator.uniform(0.2, 0.7))
    return _thinned(counts, np.append(np.ones(generator.integers(0, 4)), dip), generator)


def _backlog(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return np.append(counts[:-1], round(counts[-1] * generator.uniform(2, 6)))


def _earlier_backlog(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    factors = np.ones(len(counts))
    factors[-generator.integers(2, 15)] = generator.uniform(2, 6)
    return np.round(counts * factors)


def _held(counts: np.ndarray, reports: np.ndarray, between: float) -> np.ndarray:
    """Each report holds the days since the last."""
    values = np.full(len(counts), between, float)
    values[reports] = np.diff(counts.cumsum()[reports], prepend=0)
    return values


def _batches(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """On five days of the week, or three, two or one, with zeros between."""
    weekdays = [(0, 1, 2, 3, 4), (0, 2, 4), (0, 3), (0,)][generator.integers(4)]
    return _held(counts, np.isin((np.arange(len(counts)) + generator.integers(7)) % 7, weekdays), 0)


def _changed_rhythm(counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Daily until the last weeks, then weekly or on working days; the other days are absent, or zero."""
    age = np.arange(len(counts))[::-1]
    reports = (age >= 7 * generator.integers(1, 5)) | (age % 7 < generator.choice([1, 5]))
    return _held(counts, reports, generator.choice([0, np.nan]))


def _rolling(counts: np.ndarray, _: np.random.Generator) -> np.ndarray:
    return pd.Series(counts).rolling(7).sum().to_numpy()


class Reporting(NamedTuple):
    habit: Habit
    daily_only: bool = False
    headers: tuple[str, str] = ("new_cases", "new_cases")  # of the counts: neutral, and telling


HABITS = {
    "clean": Reporting(lambda counts, _: counts),
    "short lag": Reporting(_lagging(0.7, 2.5)),
    "long lag": Reporting(_lagging(2.5, 7)),
    "not updated": Reporting(_stale),
    "cut short": Reporting(_cut_short),
    "holiday": Reporting(_holiday),
    "backlog": Reporting(_backlog),
    "earlier backlog": Reporting(_earlier_backlog),
    "batches": Reporting(_batches, daily_only=True),
    "changed rhythm": Reporting(_changed_rhythm, daily_only=True),
    "rolling sums": Reporting(_rolling, daily_only=True, headers=("cases", "cases_last_7_days")),
}


class Case(NamedTuple):
    counts: np.ndarray
    rt: pd.Series
    weekly: bool
    telling: bool
    late_turn: bool


def random_case(generator: np.random.Generator) -> Case:
    """Ending on 10 to 10,000 cases a day. One in five is cut by a real lockdown in its last three weeks."""
    days, late_turn = 7 * int(generator.integers(8, 15)), generator.random() < 0.2
    before, after = generator.uniform(1.1, 1.5), generator.uniform(0.8, 1.35)
    if late_turn:
        r0 = synthetic.falling(before, generator.uniform(0.5, 0.9), days - generator.uniform(7, 21), 0.7)
    else:
        r0 = synthetic.falling(before, after, generator.uniform(10, days - 25), 4)
    latent, infectious = generator.lognormal(np.log([3.0, 2.5]), [0.2, 0.25])
    epidemic = synthetic.deterministic(r0, latent, infectious, 1e12, 1, days)
    means = epidemic.onsets * 10 ** generator.uniform(1, 4) / epidemic.onsets[-7:].mean()
    if generator.random() < 0.5:
        means = means * np.roll(np.resize([0.8, 1, 1.1, 1.15, 1.15, 1, 0.8], days), generator.integers(7))
    dates = pd.date_range("2021-03-01", periods=days).strftime("%Y-%m-%d")
    counts = synthetic.noisy(means, 10 ** generator.uniform(1.2, 2.5), generator)
    return Case(counts, pd.Series(epidemic.rt, dates), generator.random() < 0.33, generator.random() < 0.5, late_turn)


def trial(seed: int, habit: str, completeness: str = "auto") -> dict[str, object]:
    generator = np.random.default_rng(seed)
    case = random_case(generator)
    reporting = HABITS[habit]
    width = 7 if case.weekly and not reporting.daily_only else 1
    counts = reporting.habit(case.counts, generator).reshape(-1, width).sum(1)
    dates = {"onset_date" if case.telling else "date": case.rt.index[width - 1 :: width]}
    frame = pd.DataFrame(dates | {reporting.headers[case.telling]: counts}).dropna()
    try:
        series = seirjax.read_cases(frame)
    except seirjax.InputError:  # rolling sums that only rise could be totals, and the user is asked
        series = seirjax.read_cases(frame, kind="rolling")
    result = seirjax.fit(series, population=1e10, disease="covid-19", completeness=completeness, uncertainty="laplace")
    latest = result.details["latest"]
    truth = case.rt[latest["date"]]
    return {
        "habit": "real late fall" if habit == "clean" and case.late_turn else habit,
        "weekly": width == 7,
        "converged": result.converged,
        "covered": latest["lower"] <= truth <= latest["upper"],
        "error": abs(latest["estimate"] - truth),
        "width": latest["upper"] - latest["lower"],
        "age": (pd.Timestamp(case.rt.index[-1]) - pd.Timestamp(latest["date"])).days,
        "wrong_side": latest["upper"] < 1 < truth or truth < 1 < latest["lower"],
        "fall_seen": latest["upper"] < 1 if truth < 1 else np.nan,
        "named": any(finding.code in NAMED for finding in result.findings),
    }


def main(count: int = 200, first_seed: int = 8000) -> None:
    seirjax.configure()
    for completeness in ("auto", "full"):
        jobs = [(seed, habit, completeness) for habit in HABITS for seed in range(first_seed, first_seed + count)]
        with ThreadPoolExecutor(2) as pool:
            table = pd.DataFrame(pool.map(lambda job: trial(*job), jobs)).astype({"fall_seen": float})
        means = table.drop(columns="weekly").groupby("habit", sort=False).mean()
        for name, rows in (("daily", ~table["weekly"]), ("weekly", table["weekly"]), ("all", table.index)):
            means.loc[name] = table.loc[rows].drop(columns=["habit", "weekly"]).mean()
        print(f"\n--completeness {completeness}: {count} epidemics\n{means.round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

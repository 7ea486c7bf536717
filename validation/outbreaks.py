"""Do the intervals hold at any time scale?  python -m validation.outbreaks [OUTBREAKS [FIRST_SEED]]

Each outbreak is of whole people, made without seirjax, and every case is reported. Half meet a control measure, and
the rest run until too few are left to infect. Each is fitted as final counts, and again on defaults, which do not know
that they are final. The periods are drawn from the priors that the fit is given.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import seirjax
from validation import synthetic

PERIOD_LOG_SD, LEAST_CASES = 0.15, 30


class Setting(NamedTuple):
    people: tuple[float, float]
    generation_days: tuple[float, float]
    r0: tuple[float, float]
    row_days: tuple[int, ...]
    first_cases: tuple[float, float]
    rows: int | None = None  # None if the file runs until the outbreak is over, or nearly so


SETTINGS = {
    "ship": Setting((800, 4000), (2, 4), (2, 5), (1,), (3, 12)),
    "ward": Setting((60, 300), (2, 6), (2, 5), (1,), (2, 5)),
    "village": Setting((200, 3000), (8, 20), (1.8, 6), (1, 7), (2, 6)),
    "months": Setting((1e4, 1e6), (40, 200), (1.3, 2.5), (28,), (10, 100), 39),
    "years": Setting((1e6, 1e7), (400, 1500), (1.2, 2.5), (365,), (50, 2000), 16),
}


class Case(NamedTuple):
    series: seirjax.Series
    options: dict[str, object]
    r0: float
    rt: np.ndarray  # at the end of each row


def random_case(setting: Setting, generator: np.random.Generator) -> Case:
    def between(ends: tuple[float, float]) -> float:
        return float(np.exp(generator.uniform(*np.log(ends))))

    while True:
        people, usual, r0 = round(between(setting.people)), between(setting.generation_days), between(setting.r0)
        medians = usual * np.array([0.55, 0.45])
        row_days = int(generator.choice(setting.row_days))
        latent, infectious = generator.lognormal(np.log(medians), PERIOD_LOG_SD) / row_days  # time is in rows
        generation = latent + infectious
        rows = setting.rows or round(30 * generation)
        measure = rows * generator.uniform(0.4, 0.8) if setting.rows else generation * generator.uniform(2, 4)
        after = generator.uniform(0.2, 0.9) if generator.random() < 0.5 else r0
        course = synthetic.falling(r0, after, measure, generation / 8)
        found = synthetic.stochastic(course, latent, infectious, people, between(setting.first_cases), rows, generator)
        if not setting.rows:
            cases = found.onsets.cumsum()
            rows = int(np.searchsorted(cases, cases[-1] * generator.choice([0.95, 1]))) + 1
        if found.onsets[:rows].sum() >= LEAST_CASES and rows >= 8:
            break
    ends = row_days * np.arange(1, rows + 1)
    priors = {
        name: f"lognormal({median:.4g}, {PERIOD_LOG_SD})"
        for name, median in zip(("latent_days", "infectious_days"), medians, strict=True)
    }
    series = seirjax.Series(ends - row_days + 1, ends, found.onsets[:rows])
    return Case(series, {"population": people, "priors": priors}, r0, found.rt[:rows])


def trial(name: str, seed: int, completeness: str) -> dict[str, object]:
    case = random_case(SETTINGS[name], np.random.default_rng([seed, list(SETTINGS).index(name)]))
    result = seirjax.fit(case.series, completeness=completeness, uncertainty="laplace", **case.options)
    r0, latest = result.estimates["r0"], result.details["latest"]
    rt = np.interp(latest["date"], case.series.end, case.rt)
    return {
        "setting": name,
        "converged": result.converged,
        "r0 covered": r0["lower"] <= case.r0 <= r0["upper"],
        "r0 error": r0["estimate"] / case.r0 - 1,
        "r0 width": (r0["upper"] - r0["lower"]) / case.r0,
        "rt covered": latest["lower"] <= rt <= latest["upper"],
        "rt width": latest["upper"] - latest["lower"],
        "wrong side": r0["upper"] < 1 or latest["upper"] < 1 < rt or rt < 1 < latest["lower"],
        "marked unreliable": bool(r0.get("unreliable") or latest.get("unreliable")),
    }


def main(count: int = 200, first_seed: int = 7000) -> None:
    seirjax.configure()
    for completeness in ("full", "auto"):
        jobs = [(name, seed, completeness) for name in SETTINGS for seed in range(first_seed, first_seed + count)]
        with ThreadPoolExecutor(2) as pool:
            table = pd.DataFrame(pool.map(lambda job: trial(*job), jobs))
        groups = pd.concat([table, table.assign(setting="all")]).groupby("setting", sort=False)
        means = groups.mean().assign(**groups[["r0 error", "r0 width", "rt width"]].median())
        print(f"\n--completeness {completeness}: {count} of each; errors and widths are medians")
        print(means.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Does Rt follow a lockdown?  python -m validation.sudden [EPIDEMICS [FIRST_SEED]]

The scenario is that of Gostic et al. (2020): stochastic SEIR in 2 million people, with both periods 4 days and onsets
seen directly. R0 is 2 until day 60, falls to 0.8 by day 67, and rises from day 90 to 1.15 by day 97. Successive
epidemics shift it by a day, so that it falls everywhere among the walk's weekly knots.
"""

import sys

import numpy as np
import pandas as pd

import seirjax
from validation import synthetic

PEOPLE, PERIOD, DAYS = 2e6, 4, 150
SCORED = slice(20, 127)  # days 21 to 127


def trial(seed: int) -> dict[str, float]:
    turns = np.array([60, 67, 90, 97]) + seed % 7

    def r0(day: float) -> float:
        return float(np.interp(day, turns, [2, 0.8, 0.8, 1.15]))

    epidemic = synthetic.stochastic(r0, PERIOD, PERIOD, PEOPLE, 60, DAYS, np.random.default_rng(seed))
    cases = pd.DataFrame({"day": np.arange(1, DAYS + 1), "new_cases": epidemic.onsets})
    periods = {"latent_days": PERIOD, "infectious_days": PERIOD}
    rt = seirjax.fit(cases, population=PEOPLE, parameters=periods, uncertainty="laplace").rt.set_index("date")
    truth = pd.Series(epidemic.rt, cases["day"]).iloc[SCORED]
    rt = rt.loc[truth.index]
    return {
        "shift": seed % 7,
        "covered": truth.between(rt["lower"], rt["upper"]).mean(),
        "error": (rt["estimate"] - truth).abs().mean(),
        "width": (rt["upper"] - rt["lower"]).mean(),
    }


def main(count: int = 70, first_seed: int = 1400) -> None:
    seirjax.configure()
    table = pd.DataFrame(map(trial, range(first_seed, first_seed + count)))
    means = table.groupby("shift").mean()
    means.loc["all"] = table.drop(columns="shift").mean()
    print(means.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

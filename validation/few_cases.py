"""Rt from a few cases a day, where chance moves the epidemic.  python -m validation.few_cases [EPIDEMICS]"""

import sys

import numpy as np
import pandas as pd

import seirjax
from validation import pooling, synthetic

LEAST_LATE_CASES = 5  # in the last two weeks: the epidemic has not died out


def trial(seed: int) -> dict[str, float]:
    generator = np.random.default_rng(seed)
    while True:
        r0 = np.exp(pooling.course(generator))
        epidemic = synthetic.stochastic(
            lambda t, r0=r0: np.interp(t, range(pooling.DAYS + 1), r0),
            pooling.LATENT,
            pooling.INFECTIOUS,
            pooling.POPULATION,
            10 ** generator.uniform(1, 2),
            pooling.DAYS,
            generator,
        )
        if epidemic.onsets[-14:].sum() > LEAST_LATE_CASES and epidemic.onsets.mean() < pooling.SMALL:
            break
    cases = pd.DataFrame({"date": pooling.DATES, "new_cases": synthetic.noisy(epidemic.onsets, 30, generator)})
    return pooling.measured(seirjax.fit(cases, **pooling.OPTIONS), epidemic.rt)


def main(count: int = 200) -> None:
    seirjax.configure()
    print(pd.DataFrame(map(trial, range(1000, 1000 + count))).drop(columns="shared").mean().round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

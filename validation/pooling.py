"""Does pooling sharpen Rt in small regions, and do no harm to unrelated ones?

python -m validation.pooling [COUNTRIES [FIRST_SEED]]

Each country has 12 regions, whose epidemics are made without seirjax and report from about 3 to 1,000 cases a day.
"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import seirjax
from validation import synthetic

DAYS, POPULATION, LATENT, INFECTIOUS = 119, 1e8, 3.0, 2.5
DATES = pd.date_range("2021-03-01", periods=DAYS).strftime("%Y-%m-%d")
OPTIONS = {
    "population": POPULATION,
    "parameters": {"latent_days": LATENT, "infectious_days": INFECTIOUS},
    "uncertainty": "laplace",
}
SIZES = np.geomspace(3, 1000, 12)
SMALL = 20  # cases a day
KINDS = {"alike": 0.95, "half alike": 0.5, "unrelated": 0.0, "one small region unlike the rest": 0.95}
"""The share of the variance in log R that is common."""


def course(generator: np.random.Generator) -> np.ndarray:
    """Of log R, which turns every few weeks."""
    smooth = gaussian_filter1d(generator.standard_normal(DAYS + 101), 8)[50:-50]
    return 0.22 * (smooth - smooth.mean()) / smooth.std()


def country(seed: int, kind: str, sizes: np.ndarray = SIZES) -> tuple[dict[str, pd.DataFrame], dict[str, np.ndarray]]:
    """Each region's counts and its true Rt."""
    generator = np.random.default_rng(seed)
    common, cases, truth = course(generator), {}, {}
    for number, size in enumerate(sizes):
        shared = 0.0 if kind.startswith("one") and number == 2 else KINDS[kind]
        r0 = np.exp(np.sqrt(shared) * common + np.sqrt(1 - shared) * course(generator))
        epidemic = synthetic.deterministic(
            lambda t, r0=r0: np.interp(t, range(DAYS + 1), r0), LATENT, INFECTIOUS, POPULATION, 100, DAYS
        )
        counts = synthetic.noisy(epidemic.onsets * size / epidemic.onsets.mean(), 30, generator)
        cases[str(number)], truth[str(number)] = pd.DataFrame({"date": DATES, "new_cases": counts}), epidemic.rt
    return cases, truth


def measured(fit: seirjax.FitResult, truth: np.ndarray) -> dict[str, float]:
    """Over the days that the reports inform, after the first two weeks; and for the latest Rt."""
    rt = fit.rt.assign(truth=fit.rt["date"].map(dict(zip(DATES, truth, strict=True))))
    rt = rt[rt["informed"] & (rt["date"] >= DATES[14])]
    error, held = (rt["estimate"] - rt["truth"]).abs(), rt["truth"].between(rt["lower"], rt["upper"])
    return {
        "error": error.mean(),
        "width": (rt["upper"] - rt["lower"]).mean(),
        "in 95%": held.mean(),
        "latest error": error.iloc[-1],
        "latest in 95%": float(held.iloc[-1]),
        "shared": fit.details.get("shared", 0.0),
    }


def main(countries: int = 12, first_seed: int = 200) -> None:
    seirjax.configure()
    rows = []
    for kind in KINDS:
        for seed in range(first_seed, first_seed + countries):
            cases, truth = country(seed, kind)
            for pool in (False, True):
                for name, fit in seirjax.fit_regions(cases, pool=pool, **OPTIONS).fits.items():
                    if name == "2" or not kind.startswith("one"):
                        size = "small" if SIZES[int(name)] < SMALL else "large"
                        rows.append({"regions": kind, "size": size, "pooled": pool} | measured(fit, truth[name]))
    print(pd.DataFrame(rows).groupby(["regions", "size", "pooled"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

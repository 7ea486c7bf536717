"""An epidemic by age, made by numpy and scipy alone, and written as the files that a modeller would have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, stats

PEOPLE, R0, LATENT, INFECTIOUS, DISPERSION = 5e6, 2.3, 3.0, 4.0, 30
DELAYS = {"cases": (4, 2), "admissions": (8, 4), "deaths": (18, 8)}  # the mean and sd of a gamma
_LEAD_DAYS = 40  # before the first row, so that the delays are full

STUDY = """population = 5e6
parameters = { latent_days = 3, infectious_days = 4 }
priors = { u = "each(lognormal(1, 0.5))" }

[model]
compartments = ["S", "E", "I", "R"]
flows = [
  { from = "S", to = "E", rate = "beta * u * S * mix(I / N)" },
  { from = "E", to = "I", rate = "sigma * E" },
  { from = "I", to = "R", rate = "gamma * I" },
]
strata = [{ sizes = "people.csv", contacts = "contacts.csv" }]
"""
SERIES = """
[[data]]
name = "{name}"
source = "by-age.csv"
column = "{column}"
strata_column = "age"
delay = "gamma{delay}"
fraction = {fraction}
"""


class Truth(NamedTuple):
    ages: list[str]
    susceptibility: np.ndarray
    fractions: dict[str, np.ndarray]
    means: dict[str, np.ndarray]  # by age and day


def write(folder: Path, ages: int, days: int = 120, seed: int = 0) -> Truth:
    """by-age.csv, people.csv and contacts.csv. Transmission falls by 55% around day 50."""
    generator, width, place = np.random.default_rng(seed), 80 // ages, np.arange(ages) / ages
    names = [f"{width * i}-{width * (i + 1) - 1}" for i in range(ages - 1)] + [f"{width * (ages - 1)}+"]
    sizes = np.round(PEOPLE / ages * np.linspace(1.3, 0.7, ages))
    contacts = (1 + 3 * np.exp(-np.abs(place[:, None] - place) / 0.12)) * sizes / PEOPLE
    susceptibility = generator.lognormal(0, 0.3, ages)
    beta = R0 / INFECTIOUS / np.abs(np.linalg.eigvals(susceptibility[:, None] * contacts)).max()

    def change(t: float, y: np.ndarray) -> np.ndarray:
        s, e, i, _ = y.reshape(4, ages)
        infections = beta * (1 - 0.55 / (1 + np.exp((50 - t) / 4))) * susceptibility * s * (contacts @ (i / sizes))
        return np.r_[-infections, infections - e / LATENT, e / LATENT - i / INFECTIOUS, e / LATENT]

    times, start = np.arange(-_LEAD_DAYS, days + 1), np.outer([1, 3e-7, 3e-7, 0], sizes).ravel()
    onsets = np.diff(integrate.solve_ivp(change, times[[0, -1]], start, t_eval=times, rtol=1e-9).y[3 * ages :])
    fractions = {
        "cases": np.full(ages, 0.3),
        "admissions": np.geomspace(0.003, 0.1, ages),
        "deaths": np.geomspace(2e-5, 0.04, ages),
    }
    dates = pd.date_range("2021-03-01", periods=days).strftime("%Y-%m-%d")
    table, means = pd.DataFrame({"date": np.tile(dates, ages), "age": np.repeat(names, days)}), {}
    for name, (mean, sd) in DELAYS.items():
        lags = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).rvs(200_000, generator) + generator.random(200_000)
        shares = np.bincount(lags.astype(int)) / len(lags)
        late = np.array([np.convolve(own, shares)[_LEAD_DAYS : _LEAD_DAYS + days] for own in onsets])
        means[name] = fractions[name][:, None] * late
        table[name] = generator.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means[name])).ravel()
    table.to_csv(folder / "by-age.csv", index=False)
    pd.DataFrame({"age": names, "people": sizes.astype(int)}).to_csv(folder / "people.csv", index=False)
    pd.DataFrame(contacts, names, names).to_csv(folder / "contacts.csv")
    return Truth(names, susceptibility, fractions, means)


def study(series: int = 3) -> str:
    """Of those files. Beyond three, the series are admissions again under other names."""
    columns = [*DELAYS, *["admissions"] * series][:series]
    return STUDY + "".join(
        SERIES.format(
            name=column + str(position) * (position >= len(DELAYS)),
            column=column,
            delay=DELAYS[column],
            fraction='"each(loguniform(1e-6, 1))"' if position else 0.3,
        )
        for position, column in enumerate(columns)
    )

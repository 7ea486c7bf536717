"""Simulates the tutorial's outbreak with scipy alone, and writes its four tables beside this file."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats

AGES = ["0-19", "20-59", "60+"]
PEOPLE = np.array([220_000, 530_000, 250_000])
CONTACTS = np.array([[8.0, 5.3, 1.0], [2.2, 9.0, 1.5], [0.88, 3.18, 3.0]])  # reciprocal at those sizes
SYMPTOMATIC = np.array([0.3, 0.55, 0.75])
LATENT_DAYS, INFECTIOUS_DAYS, ASYMPTOMATIC_INFECTIOUSNESS = 3, 5, 0.5

# What the tutorial estimates.
R0, SUSCEPTIBILITY, REDUCTION, ASCERTAINMENT, DISPERSION = 2.4, np.array([0.5, 1.0, 1.3]), 0.65, 0.4, 25

DAYS, LOCKDOWN_DAY, SURVEY_DAY, TESTED = 98, 35, 90, 1500
DELAY = stats.gamma(4, scale=1)  # a mean of 4 days, and an sd of 2
LEAD_DAYS = 30  # the outbreak starts before the first row

infectiousness = SYMPTOMATIC + ASYMPTOMATIC_INFECTIOUSNESS * (1 - SYMPTOMATIC)
next_generation = (SUSCEPTIBILITY * PEOPLE)[:, None] * CONTACTS * (infectiousness / PEOPLE) * INFECTIOUS_DAYS
BETA = R0 / np.abs(np.linalg.eigvals(next_generation)).max()


def change(t: float, state: np.ndarray) -> np.ndarray:
    """Of S, E, I, A and R, and of the symptomatic onsets so far."""
    s, e, i, a, _, _ = state.reshape(6, -1)
    beta = BETA * (1 - REDUCTION * (t >= LOCKDOWN_DAY))
    infection = beta * SUSCEPTIBILITY * s * (CONTACTS @ ((i + ASYMPTOMATIC_INFECTIOUSNESS * a) / PEOPLE))
    onset, silent_onset = SYMPTOMATIC * e / LATENT_DAYS, (1 - SYMPTOMATIC) * e / LATENT_DAYS
    return np.r_[
        -infection,
        infection - e / LATENT_DAYS,
        onset - i / INFECTIOUS_DAYS,
        silent_onset - a / INFECTIOUS_DAYS,
        (i + a) / INFECTIOUS_DAYS,
        onset,
    ]


def main() -> None:
    folder, generator, times = Path(__file__).parent, np.random.default_rng(0), np.arange(-LEAD_DAYS, DAYS + 1)
    start = np.outer([1 - 1e-5, 1e-5, 0, 0, 0, 0], PEOPLE).ravel()
    solved = integrate.solve_ivp(change, times[[0, -1]], start, t_eval=times, rtol=1e-9, max_step=0.25)
    susceptible, *_, recovered, onsets = solved.y.reshape(6, len(AGES), -1)
    lags = DELAY.rvs(500_000, generator) + generator.random(500_000)  # onset is at any time of its day
    by_lag = np.bincount(lags.astype(int)) / len(lags)
    means = ASCERTAINMENT * np.array([np.convolve(own, by_lag)[LEAD_DAYS:][:DAYS] for own in np.diff(onsets)])
    cases = generator.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))
    positive = generator.binomial(TESTED, recovered[:, LEAD_DAYS + SURVEY_DAY + 1] / PEOPLE)
    dates = pd.date_range("2021-03-01", periods=DAYS)
    tables = {
        "cases-by-age": {"date": dates.repeat(len(AGES)), "age": AGES * DAYS, "cases": cases.T.ravel()},
        "serosurvey": {"date": dates[SURVEY_DAY], "age": AGES, "positive": positive, "tested": TESTED},
        "population": {"age": AGES, "people": PEOPLE},
        "contact-matrix": {"age": AGES, **dict(zip(AGES, CONTACTS.T, strict=True))},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    print(f"beta is {BETA:.4f}, and the attack rate is {1 - susceptible[:, -1].sum() / PEOPLE.sum():.3f}.")


if __name__ == "__main__":
    main()

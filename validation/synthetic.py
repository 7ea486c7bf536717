"""Epidemics with a known truth, made by scipy or by random draws. Nothing here uses seirjax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.special import expit


class Epidemic(NamedTuple):
    onsets: np.ndarray  # on days 1, 2, ...
    rt: np.ndarray  # at the end of those days


def seeds(r0: float, latent: float, infectious: float, people: float) -> tuple[float, float]:
    """E and I in steady growth."""
    sigma, gamma = 1 / latent, 1 / infectious
    rate = max(np.roots([1, sigma + gamma, -sigma * gamma * (r0 - 1)]))
    share = (rate + gamma) / (rate + gamma + sigma)
    return people * share, people * (1 - share)


def deterministic(
    r0: Callable[[float], float], latent: float, infectious: float, population: float, infected: float, days: int
) -> Epidemic:
    def change(t: float, y: np.ndarray) -> list[float]:
        infections = r0(t) / infectious * y[0] * y[2] / population
        return [-infections, infections - y[1] / latent, y[1] / latent - y[2] / infectious, y[1] / latent]

    start = [population - infected, *seeds(r0(0), latent, infectious, infected), 0]
    y = solve_ivp(change, (0, days), start, "DOP853", np.arange(days + 1), rtol=1e-9, atol=1e-9, max_step=1).y
    return Epidemic(
        np.maximum(np.diff(y[3]), 0), np.array([r0(day) for day in range(1, days + 1)]) * y[0, 1:] / population
    )


def stochastic(
    r0: Callable[[float], float],
    latent: float,
    infectious: float,
    population: float,
    infected: float,
    days: int,
    generator: np.random.Generator,
) -> Epidemic:
    """Whole people, moving by binomial draws twenty times a day."""
    step, onsets, rt = 0.05, np.zeros(days), np.zeros(days)
    exposed, ill = (max(1, round(people)) for people in seeds(r0(0), latent, infectious, infected))
    susceptible = int(population) - exposed - ill
    for tick in range(20 * days):
        caught = generator.binomial(susceptible, min(1, step * r0(tick * step) / infectious * ill / population))
        fell_ill, recovered = generator.binomial(exposed, step / latent), generator.binomial(ill, step / infectious)
        susceptible, exposed, ill = susceptible - caught, exposed + caught - fell_ill, ill + fell_ill - recovered
        onsets[tick // 20] += fell_ill
        rt[tick // 20] = r0((tick + 1) * step) * susceptible / population
    return Epidemic(onsets, rt)


def noisy(means: np.ndarray, dispersion: float, generator: np.random.Generator) -> np.ndarray:
    return generator.poisson(means * generator.gamma(dispersion, 1 / dispersion, len(means)))


def falling(before: float, after: float, day: float, width: float) -> Callable[[float], float]:
    return lambda t: before + (after - before) * expit((t - day) / width)


def wandering(r0: Callable[[float], float], days: int, generator: np.random.Generator) -> Callable[[float], float]:
    """After its first week, times a random walk that moves by 5 to 20% a week."""
    steps = generator.normal(0, generator.uniform(0.05, 0.2) / np.sqrt(7), days + 1) * (np.arange(days + 1) > 7)
    logs = steps.cumsum()
    return lambda t: r0(t) * np.exp(np.interp(t, np.arange(days + 1), logs))


def random_case(
    seed: int, *, random_spread: bool = False, known_periods: bool = False, wanders: bool = False
) -> dict[str, Any]:
    """One epidemic with its reports. The periods are drawn from the covid-19 preset's priors."""
    generator = np.random.default_rng(seed)
    while True:
        r0, population = generator.uniform(1.3, 4), 10 ** generator.uniform(5, 8)
        latent, infectious = generator.lognormal(np.log([3.0, 2.5]), [0.2, 0.25])
        measure, days = generator.choice(["none", "sudden", "gradual"]), 7 * int(generator.integers(10, 19))
        after, width = (
            (r0, 1) if measure == "none" else (generator.uniform(0.6, 1.2), 0.3 if measure == "sudden" else 3)
        )
        course = falling(r0, after, generator.uniform(20, 45), width)
        arguments = (
            wandering(course, days, generator) if wanders else course,
            latent,
            infectious,
            population,
            10 ** generator.uniform(1, 2.5),
            days,
        )
        epidemic = stochastic(*arguments, generator) if random_spread else deterministic(*arguments)
        width, dispersion = generator.choice([1, 1, 7]), 10 ** generator.uniform(0.7, 2.5)
        means = epidemic.onsets * (
            np.resize([0.8, 1, 1.1, 1.15, 1.15, 1, 0.8], days) if generator.random() < 0.5 else 1
        )
        counts = noisy(means.reshape(-1, width).sum(1), dispersion, generator)
        if 300 < counts.sum() <= population:  # it took off, and the reports are possible
            break
    dates = pd.date_range("2021-03-01", periods=days)
    periods = (
        {"parameters": {"latent_days": latent, "infectious_days": infectious}}
        if known_periods
        else {"disease": "covid-19"}
    )
    return {
        "cases": pd.DataFrame({"date": dates[width - 1 :: width], "new_cases": counts}),
        "options": {"population": population, **periods},
        "r0": r0,
        "rt": pd.Series(epidemic.rt, dates.strftime("%Y-%m-%d")),
        "measure": measure,
        "weekly": width == 7,
    }

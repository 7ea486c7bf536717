"""Data for simulation-based calibration, made by numpy and scipy alone: one case for each likelihood and kind of block.

Each case draws its parameters from the very priors that it gives the fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, special

PEOPLE, DAYS, LATENT, INFECTIOUS = 200_000, 90, 3.0, 4.0
DAY = np.arange(1, DAYS + 1)
AGES, SHARES = ["0-14", "15-29", "30-44", "45-59", "60-74", "75+"], np.array([0.2, 0.2, 0.2, 0.18, 0.14, 0.08])
CONTACTS = (1 + 3 * np.eye(6)) * SHARES
RADIUS = np.abs(np.linalg.eigvals(CONTACTS)).max()


class Case(NamedTuple):
    series: list[dict[str, Any]]  # each an `Observation`'s arguments
    priors: dict[str, str]
    truth: dict[str, float]
    options: dict[str, Any] = {}  # noqa: RUF012
    paths: dict[str, np.ndarray] = {}  # noqa: RUF012


class Epidemic(NamedTuple):
    """By age, if there are ages, and then at the end of each day."""

    onsets: np.ndarray
    infectious: np.ndarray
    recovered: np.ndarray


def solved(
    beta: float | np.ndarray | Callable[[float], float],
    seed: float,
    gamma: Callable[[float], float] = lambda _: 1 / INFECTIOUS,
    *,
    ages: bool = False,
) -> Epidemic:
    """`beta` is a number, one for each age, or a function of time."""
    shares, contacts = (SHARES, CONTACTS) if ages else (np.ones(1), np.ones((1, 1)))

    def change(t: float, y: np.ndarray) -> np.ndarray:
        s, e, i, _, _ = y.reshape(5, -1)
        infections = (beta(t) if callable(beta) else beta) * s * (contacts @ (i / shares / PEOPLE))
        return np.r_[-infections, infections - e / LATENT, e / LATENT - gamma(t) * i, gamma(t) * i, e / LATENT]

    start = np.outer([PEOPLE - seed, 0, seed, 0, 0], shares).ravel()
    path = integrate.solve_ivp(change, (0, DAYS), start, t_eval=np.arange(DAYS + 1), rtol=1e-7, atol=1e-8, max_step=1).y
    _, _, infectious, recovered, onsets = path.reshape(5, -1, DAYS + 1).squeeze()
    return Epidemic(np.diff(onsets), infectious[..., 1:], recovered[..., 1:])


class Draw:
    """Parameters with their priors, as they are drawn."""

    def __init__(self, seed: list[int]) -> None:
        self.generator, self.priors, self.truth = np.random.default_rng(seed), dict[str, str](), dict[str, float]()

    def lognormal(self, name: str, median: float, sd: float) -> float:
        return self.kept(name, f"lognormal({median}, {sd})", median * self.generator.lognormal(0, sd))

    def kept(self, name: str, prior: str, value: float) -> float:
        self.priors[name], self.truth[name] = prior, value
        return value

    def by_age(self, name: str, prior: str, values: np.ndarray, ages: list[str] = AGES) -> np.ndarray:
        self.priors[name] = f"each({prior})"
        self.truth |= {f"{name}[{age}]": value for age, value in zip(ages, values, strict=True)}
        return values

    def epidemic(self) -> Epidemic:
        return solved(self.lognormal("r0", 2, 0.15) / INFECTIOUS, self.seed())

    def seed(self) -> float:
        return self.lognormal("initial_I", 50, 0.5)

    def counts(self, means: np.ndarray, name: str = "dispersion") -> np.ndarray:
        k = self.lognormal(name, 20, 0.7)
        return self.generator.negative_binomial(k, k / (k + means))

    def walk(self, name: str, start: float) -> np.ndarray:
        """On its own scale, at weekly knots."""
        smoothness = self.kept(f"{name}_smoothness", "exponential(25)", self.generator.exponential(1 / 25))
        return start + np.append(0, smoothness * np.sqrt(7) * self.generator.standard_normal(13).cumsum())

    def case(self, *series: dict[str, Any], paths: dict[str, np.ndarray] | None = None, **options: object) -> Case:
        return Case(list(series), self.priors, self.truth, options, paths or {})


def daily(values: np.ndarray, **more: object) -> dict[str, Any]:
    return {"series": pd.DataFrame({"day": DAY, "value": values}), **more}


def by_age(values: np.ndarray, ages: list[str] = AGES, **more: object) -> dict[str, Any]:
    table = pd.DataFrame({"day": np.tile(DAY, len(ages)), "age": np.repeat(ages, DAYS), "value": values.ravel()})
    return {"series": table, "strata_column": "age", **more}


def surveys(days: np.ndarray, positive: np.ndarray, tested: int, **more: object) -> dict[str, Any]:
    return {"series": pd.DataFrame({"day": days, "positive": positive, "tested": tested}), "out_of": "tested", **more}


def negbin(draw: Draw) -> Case:
    return draw.case(daily(draw.counts(draw.lognormal("reporting_fraction", 0.1, 0.4) * draw.epidemic().onsets)))


def poisson(draw: Draw) -> Case:
    means = draw.lognormal("reporting_fraction", 0.02, 0.4) * draw.epidemic().onsets
    return draw.case(daily(draw.generator.poisson(means), likelihood="poisson"))


def negbin1(draw: Draw) -> Case:
    means = draw.lognormal("reporting_fraction", 0.1, 0.4) * draw.epidemic().onsets
    extra = draw.lognormal("overdispersion", 4, 0.5)
    return draw.case(daily(draw.generator.negative_binomial(means / extra, 1 / (1 + extra)), likelihood="negbin1"))


def binomial(draw: Draw) -> Case:
    """Serosurveys by an imperfect test, and no counts at all."""
    days, sensitivity = DAY[14::15], draw.kept("sensitivity", "beta(85, 15)", draw.generator.beta(85, 15))
    share = draw.epidemic().recovered[days - 1] / PEOPLE
    positive = draw.generator.binomial(1500, sensitivity * share + 0.01 * (1 - share))
    return draw.case(surveys(days, positive, 1500, flow="sensitivity * R / N + 0.01 * (1 - R / N)"))


def betabinomial(draw: Draw) -> Case:
    days, size = DAY[2::3], draw.lognormal("dispersion", 500, 0.7)
    share = draw.epidemic().infectious[days - 1] / PEOPLE
    positive = draw.generator.binomial(4000, draw.generator.beta(size * share, size * (1 - share)))
    return draw.case(surveys(days, positive, 4000, flow="I / N", likelihood="betabinomial"))


def _susceptibility(draw: Draw) -> Epidemic:
    susceptibility = draw.by_age("u", "lognormal(1, 0.25)", draw.generator.lognormal(0, 0.25, len(AGES)))
    return solved(0.5 / RADIUS * susceptibility, draw.seed(), ages=True)


def multinomial(draw: Draw) -> Case:
    """Daily cases of all ages, and the ages of a sample of them."""
    onsets = _susceptibility(draw).onsets
    ages = pd.DataFrame({"age": AGES, "value": draw.generator.multinomial(3000, onsets.sum(1) / onsets.sum())})
    totals = {"series": ages, "strata_column": "age", "likelihood": "multinomial", "name": "ages"}
    return draw.case(daily(draw.counts(0.1 * onsets.sum(0)), fraction=0.1), totals, ages=True)


def normal(draw: Draw) -> Case:
    means = draw.lognormal("scale", 100, 0.5) * draw.epidemic().infectious / PEOPLE
    values = draw.generator.normal(means, draw.lognormal("sd", 0.5, 0.5))
    return draw.case(daily(values, flow="scale * I / N", likelihood="normal"))


def lognormal(draw: Draw) -> Case:
    """Wastewater, twice a week."""
    medians = draw.lognormal("shedding", 1e6, 1) * draw.epidemic().infectious / PEOPLE
    sampled = daily(medians * draw.generator.lognormal(0, draw.lognormal("sd", 0.4, 0.4), DAYS), likelihood="lognormal")
    return draw.case(sampled | {"series": sampled["series"][np.isin(DAY % 7, (1, 4))], "flow": "shedding * I / N"})


def one_row(draw: Draw) -> Case:
    """Early cases, and one serosurvey that tells what share they are."""
    epidemic, fraction = (
        draw.epidemic(),
        draw.kept("reporting_fraction", "uniform(0.02, 0.5)", draw.generator.uniform(0.02, 0.5)),
    )
    cases, positive = (
        daily(draw.counts(fraction * epidemic.onsets)),
        draw.generator.binomial(800, epidemic.recovered[[44]] / PEOPLE),
    )
    return draw.case(
        cases | {"series": cases["series"][:45]}, surveys(DAY[[44]], positive, 800, flow="R / N", name="survey")
    )


def each(draw: Draw) -> Case:
    """Cases by age, and deaths in coarser bands."""
    onsets, bands = _susceptibility(draw).onsets, ["0-29", "30-59", "60+"]
    fatality = draw.by_age(
        "deaths_reporting_fraction", "loguniform(1e-4, 0.1)", 10 ** draw.generator.uniform(-4, -1, 3), bands
    )
    late = np.pad(onsets.reshape(3, 2, DAYS).sum(1), ((0, 0), (10, 0)))[:, :DAYS]
    deaths = by_age(
        draw.generator.poisson(fatality[:, None] * late), bands, name="deaths", delay=10, likelihood="poisson"
    )
    return draw.case(by_age(draw.counts(0.1 * onsets), fraction=0.1), deaths, ages=True)


def hierarchy(draw: Draw) -> Case:
    typical = draw.lognormal("typical", 0.02, 0.5)
    spread = draw.kept("spread", "positivenormal(0, 0.4)", abs(draw.generator.normal(0, 0.4)))
    seen = draw.by_age(
        "reporting_fraction", "lognormal(typical, spread)", typical * draw.generator.lognormal(0, spread, 6)
    )
    onsets = solved(0.5 / RADIUS, draw.seed(), ages=True).onsets
    return draw.case(by_age(draw.counts(seen[:, None] * onsets)), ages=True, parameters={"u": 1})


def walking_rate(draw: Draw) -> Case:
    knots = np.exp(draw.walk("gamma", np.log(0.25) + draw.generator.normal(0, 0.1)))
    draw.priors["gamma"] = "walk(lognormal(0.25, 0.1))"
    epidemic = solved(0.5, draw.seed(), lambda t: np.interp(t, 7 * np.arange(14), knots))
    paths = {"gamma": np.interp(DAY, 7 * np.arange(14), knots)}
    return draw.case(daily(draw.counts(0.1 * epidemic.onsets), fraction=0.1), paths=paths, parameters={"beta": 0.5})


def walking_ascertainment(draw: Draw) -> Case:
    epidemic, days = draw.epidemic(), DAY[6::7]
    knots = special.expit(draw.walk("reporting_fraction", special.logit(draw.generator.beta(4, 12))))
    draw.priors["reporting_fraction"], seen = "walk(beta(4, 12))", np.interp(DAY, 7 * np.arange(14), knots)
    survey = surveys(
        days, draw.generator.binomial(5000, epidemic.infectious[days - 1] / PEOPLE), 5000, flow="I / N", name="survey"
    )
    return draw.case(daily(draw.counts(seen * epidemic.onsets)), survey, paths={"reporting_fraction": seen})


def covariate(draw: Draw) -> Case:
    """Ascertainment goes as a power of the tests done."""
    tests = np.exp(0.02 * DAY + 0.3 * draw.generator.standard_normal(DAYS))
    seen = draw.lognormal("base", 0.03, 0.3) * tests ** draw.kept("power", "uniform(0, 1)", draw.generator.uniform())
    return draw.case(daily(draw.counts(seen * draw.epidemic().onsets), fraction="base * tests^power"), tests=tests)


def regions(draw: Draw) -> Case:
    """Each has its own date, and its own R0 in a hierarchy. All share what the measure does."""
    reduction = draw.kept("reduction", "uniform(0.2, 0.8)", draw.generator.uniform(0.2, 0.8))
    typical = draw.lognormal("typical", 2, 0.1)
    spread = draw.kept("spread", "positivenormal(0, 0.15)", abs(draw.generator.normal(0, 0.15)))
    tables, truth, days = [], dict(draw.truth), dict(zip("ABCDEF", range(25, 55, 5), strict=True))
    for name, day in days.items():
        truth[f"r0[{name}]"] = r0 = typical * draw.generator.lognormal(0, spread)
        onsets = solved(lambda t, r0=r0, day=day: r0 / INFECTIOUS * (1 - reduction * (t >= day)), draw.seed()).onsets
        tables.append(daily(draw.counts(0.1 * onsets))["series"].assign(region=name))
    draw.priors["r0"], draw.truth = "each(lognormal(typical, spread))", truth
    return draw.case({"series": pd.concat(tables), "fraction": 0.1}, days=days)


CASES: dict[str, Callable[[Draw], Case]] = {
    case.__name__: case
    for case in (
        negbin, poisson, negbin1, binomial, betabinomial, multinomial, normal, lognormal,
        one_row, each, hierarchy, walking_rate, walking_ascertainment, covariate, regions,
    )
}  # fmt: skip

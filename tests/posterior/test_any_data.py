"""The density of a model with every kind of series and prior, against numpy and scipy; and what is refused."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import seirjax
from seirjax import Flow, InputError, Model, Observation, Strata
from seirjax.defaults.draft import prepare
from seirjax.machine import runtime
from seirjax.posterior.request import Request
from seirjax.transmission import Steps

AGES, SIZES, DAYS = ["0-19", "20-59", "60+"], np.array([2e4, 5e4, 3e4]), np.arange(1, 29)
CONTACTS = np.array([[4, 2.5, 0.6], [1, 4, 1.2], [0.4, 2, 2]])
FLOWS = [Flow("S", "I", "beta * u * S * mix(I / N)", "onset"), Flow("I", "R", "gamma * I")]
BY_AGE = Model(list("SIR"), FLOWS, strata=Strata(AGES, SIZES, CONTACTS))
BASE = {"model": BY_AGE, "population": 1e5, "transmission": "constant", "screen": False}

COUNTS = np.random.default_rng(0).poisson(30, (2, 28)) * (DAYS > 2)
CASES = pd.DataFrame({"day": np.tile(DAYS, 2), "age": np.repeat(["0-59", "60+"], 28), "cases": COUNTS.ravel()})
SURVEY = pd.DataFrame({"day": [20, 20, 20], "age": AGES, "k": [9, 14, 4], "n": [200, 300, 250]})
WATER = pd.DataFrame({"day": [5, 12, 12, 26], "copies": [0.8, 2.5, 1.9, 11.0]})
DEATHS = pd.DataFrame({"age": AGES, "deaths": [0, 7, 31]})


def density_of(series, **options):
    with runtime.computing():
        return prepare(Request.of(series, **BASE | options)).density


def by_scipy(z, steps):
    typical, spread = np.exp(0.3 * z["typical"]), stats.halfnorm.ppf(stats.norm.cdf(z["spread"]), scale=0.5)
    u = typical * np.exp(spread * np.array([z[f"u[{age}]"] for age in AGES]))
    knots = 0.2 * np.exp(0.1 * z["gamma[start]"] + 0.03 * np.sqrt(7) * np.append(0, steps.cumsum()))

    def change(t, y):
        s, i, _ = y.reshape(3, 3)
        infections = 0.06 * u * s * (CONTACTS @ (i / SIZES))
        recoveries = np.interp(t, 7 * np.arange(len(knots)), knots) * i
        return np.r_[-infections, infections - recoveries, recoveries]

    seeds = np.array([20, 30 * np.exp(0.5 * z["seed"]), 0])
    path = integrate.solve_ivp(change, (0, 28), np.r_[SIZES - seeds, seeds, 0, 0, 0], "DOP853", range(29), rtol=1e-11)
    s, i, r = path.y.reshape(3, 3, 29)
    onsets, later = -np.diff(s), special.expit(0.5 * z["later"])
    seen = np.pad(onsets, ((0, 0), (2, 0)))[:, :28] * np.where(DAYS < 15, 0.2, later)
    means, k = np.array([seen[:2].sum(0), seen[2]]), 20 * np.exp(2 * z["dispersion"])
    k = 1 / (1 / k + 1e-6)
    total = stats.nbinom.logpmf(COUNTS, k, k / (k + means)).sum()
    total += stats.binom.logpmf(SURVEY["k"], SURVEY["n"], 0.9 * r[:, 20] / SIZES + 0.01).sum()
    total += stats.lognorm.logpdf(WATER["copies"], 0.4, scale=300 * i.sum(0)[WATER["day"]] / 1e5).sum()
    dying = onsets.sum(1) * [1e-4, 0.01 * np.exp(z["deaths_reporting_fraction[20-59]"]), 0.1]
    total += stats.multinomial.logpmf(DEATHS["deaths"].to_numpy(), 38, dying / dying.sum())
    return total + stats.norm.logpdf([*z.values(), *steps]).sum()


def test_the_density_of_every_kind_of_series_and_prior():
    fatality = [1e-4, "lognormal(0.01, 1)", 0.1]
    density = density_of(
        [
            Observation(CASES, strata_column="age", delay=2, fraction=Steps([15], [0.2, "later"])),
            Observation(SURVEY, "survey", "0.9 * R / N + 0.01", column="k", out_of="n", strata_column="age"),
            Observation(WATER, "water", "300 * I / N", likelihood="lognormal"),
            Observation(DEATHS, "deaths", fraction=fatality, likelihood="multinomial", strata_column="age"),
        ],
        parameters={"beta": 0.06, "gamma_smoothness": 0.03, "water_sd": 0.4},
        initial={"I": [20, "seed", 0]},
        knot_days=7,
        priors={
            "u": "each(lognormal(typical, spread))",
            "typical": "lognormal(1, 0.3)",
            "spread": "positivenormal(0, 0.5)",
            "gamma": "walk(lognormal(0.2, 0.1))",
            "seed": "lognormal(30, 0.5)",
            "later": "logitnormal(0.5, 0.5)",
        },
    )
    vectors, steps = np.zeros((4, density.size)), density.blocks.place("steps")
    vectors[:, : steps.stop] = np.random.default_rng(1).normal(0, 0.6, (4, steps.stop))
    with runtime.computing():
        found = jax.jit(jax.vmap(density.evaluate))(vectors)
    ours = stats.norm.logpdf(np.asarray(found.terms)[:, : steps.stop]).sum(1) - found.misfit
    theirs = [by_scipy(dict(zip(density.names, vector, strict=False)), vector[steps]) for vector in vectors]
    assert np.ptp(theirs) > 10
    np.testing.assert_allclose(ours, theirs, rtol=2e-4)


def test_the_program_does_not_grow_with_strata_or_like_series():
    def operations(ages, series):
        names = [f"{5 * age}-{5 * age + 4}" for age in range(ages)]
        table = pd.DataFrame({"day": np.tile(DAYS, ages), "age": np.repeat(names, 28), "cases": 5})
        density = density_of(
            [
                Observation(table, f"s{i}", delay=3, fraction="each(beta(2, 2))", strata_column="age")
                for i in range(series)
            ],
            model=Model(list("SIR"), FLOWS, strata=Strata(names, np.ones(ages), np.ones((ages, ages)))),
            parameters={"gamma": 0.2},
            priors={"u": "each(lognormal(1, 0.5))"},
        )
        with runtime.computing():
            return str(jax.make_jaxpr(density.evaluate)(np.zeros(density.size))).count(" = ")

    few = operations(3, 3)
    assert operations(16, 3) < 1.1 * few
    assert operations(3, 6) < 1.25 * few


ALL_AGES = pd.DataFrame({"day": DAYS, "cases": COUNTS[0]})
SHARE = {"column": "k", "out_of": "n", "strata_column": "age"}


@pytest.mark.parametrize(
    ("series", "priors", "message"),
    [
        (Observation(ALL_AGES, flow="R / N"), {}, "is a proportion.*out_of"),
        (Observation(ALL_AGES, flow="onset / (onset + u * N)"), {}, "is a proportion.*out_of"),
        (Observation(WATER.assign(copies=500.5), flow="u * I / N"), {}, "give likelihood lognormal"),
        (Observation(ALL_AGES, flow="I + R"), {}, "people in a state.*prevalence"),
        (Observation(ALL_AGES, flow="Rr / M"), {}, "names no compartment"),
        (Observation(ALL_AGES, flow="onset * scale"), {}, "scale"),
        (Observation(ALL_AGES, likelihood="binomial", flow="R / N"), {}, "Name the column of n"),
        (Observation(ALL_AGES, likelihood="multinomial"), {}, "strata_column"),
        (Observation(ALL_AGES, fraction="lognormal(0.02, 1.5)"), {}, "beta|logitnormal|uniform"),
        (Observation(SURVEY, **SHARE), {}, 'flow = "R / N"'),
        (Observation(SURVEY, flow="R", **SHARE), {}, r"Give a proportion, as in '\(R\) / N'"),
        (Observation(SURVEY, flow="R / N", likelihood="poisson", **SHARE), {}, "binomial or betabinomial"),
        (Observation(WATER, flow="I / N", likelihood="normal"), {}, "Multiply it by their unit"),
        (Observation(WATER.assign(copies=0.0), flow="I", likelihood="lognormal"), {}, "above zero"),
        (Observation(ALL_AGES), {"u": ["lognormal(1, 1)", 1]}, "2 entries.*each of 3"),
        (Observation(ALL_AGES), {"u": "each(walk(lognormal(1, 1)))"}, "two parameters"),
        (Observation(ALL_AGES), {"u": "each(lognormal(1, spread))"}, "Give spread a value or a prior"),
        (Observation(ALL_AGES), {"u": "each(lognormal(1, s))", "s": "normal(0, 1)"}, "s must be above zero"),
        (Observation(ALL_AGES), {"u": "lognormal(v, 1)", "v": "lognormal(u, 1)"}, "depend on each other"),
    ],
)
def test_what_cannot_suit_is_refused_with_the_remedy(series, priors, message):
    parameters = {"gamma": 0.2} | ({} if priors else {"u": 1})
    with pytest.raises(InputError, match=message):
        seirjax.fit([series], parameters=parameters, priors=priors, **BASE)


def test_a_census_in_fractions_is_rounded_and_not_refused():
    census = seirjax.read_cases(ALL_AGES.assign(cases=500.4), kind="prevalence")
    density = density_of([Observation(census, flow="I")], parameters={"gamma": 0.2, "u": 1})
    assert (density.observations[0].count[:28] == 500).all()

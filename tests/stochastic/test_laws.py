"""Stochastic runs against exact laws. Each seeded estimate must be within four of its standard errors."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special

import seirjax
from seirjax import Flow, Model, Strata
from seirjax.models import named, stratify, with_stages
from seirjax.solve.stochastic.streams import RandomStream
from seirjax.transmission import Distancing, Seasonal, Trigger

SIR = {"model": "sir", "r0": 2, "gamma": 0.25, "initial": {"I": 1}, "process": "stochastic"}
SEIR = {"r0": 2.5, "sigma": 0.25, "gamma": 0.2}


def assert_mean(values, expected, allowance=0):
    values = np.asarray(values, float)
    error = 4 * values.std(0) / np.sqrt(len(values)) + allowance * np.abs(expected) + 1 / len(values)
    np.testing.assert_array_less(np.abs(values.mean(0) - expected), error)


def assert_law(cases, chances):
    assert_mean(np.asarray(cases)[:, None] == 1 + np.arange(len(chances)), chances)


def balls_law(people, r0, k):
    """Of further cases from one, where a case's total infectiousness is gamma with shape k (Ball 1986)."""
    escapes = (1 + r0 * (people - 1 - np.arange(people)) / people / k) ** -k
    j, n = np.arange(people)[:, None], np.arange(people)
    terms = special.comb(people - 1 - n, j - n) / escapes[:, None] ** (n + 1)
    return linalg.solve_triangular(terms, special.comb(people - 1, n), lower=True)


def dies_out(r0, k):
    return optimize.brentq(lambda q: (1 + r0 * (1 - q) / k) ** -k - q, 0, 1 - 1e-9)


def test_the_generator_is_numpys():
    theirs = np.random.SFC64(5)
    stream = RandomStream(*np.array(theirs.state["state"]["state"]).view(np.int64)[:, None])
    for expected in theirs.random_raw(20).view(np.int64):
        drawn, stream = stream.bits()
        assert drawn == expected


def test_households_follow_the_exact_law():
    five, ten = (seirjax.ensemble(**SIR, population=n, members=60_000).members["cases"] for n in (5, 10))
    assert_law(five, [0.384615, 0.127146, 0.104647, 0.136463, 0.247129])
    assert_law(ten, balls_law(10, 2, 1))
    assert_mean(ten - 1, 3.571004)


def test_a_large_outbreak_dies_out_as_often_and_as_soon_as_a_branching_process():
    """Binomial steps of a day would make that 0.377."""
    result = seirjax.ensemble(**SIR, population=1e7, members=20_000)
    members, day = result.members, np.array([1, 2, 5, 10, 30])
    assert_mean(members["died_out"], 0.5)
    assert_mean(members["end_day"].to_numpy()[:, None] <= day, (np.exp(day / 4) - 1) / (2 * np.exp(day / 4) - 1))
    chances = result.details["scenarios"]["all"]["chances"]
    assert chances["died_out"]["estimate"] == result.probability("died_out", 0) == members["died_out"].mean()
    assert chances["over_by_day"][5] == (members["end_day"] <= 5).mean()
    assert chances["given_major"]["cases"]["estimate"] == pytest.approx(0.796812e7, rel=1e-4)
    assert sum(chances["sizes"]["shares"]) == pytest.approx(1)


def test_leaps_have_the_mean_of_the_equations_and_the_variance_of_the_linear_noise():
    """Plain Poisson leaps of this length would be out by a tenth in the variance."""
    size, first, days = 1e8, 1e5, np.arange(0, 61, 10)
    moves = np.array([[-1, 1], [0, -1]]).T

    def field(t, y):
        (s, i), covariance = y[:2], y[2:].reshape(2, 2)
        rates = np.array([0.5 * s * i / size, 0.25 * i])
        drift = moves @ np.array([[0.5 * i / size, 0.5 * s / size], [0, 0.25]]) @ covariance
        return [*moves @ rates, *(drift + drift.T + moves * rates @ moves.T).ravel()]

    exact = integrate.solve_ivp(field, (0, 60), [size - first, first, 0, 0, 0, 0], t_eval=days, rtol=1e-10).y
    result = seirjax.ensemble(**SIR | {"initial": {"I": first}}, population=size, members=20_000, keep=20_000)
    paths = result.trajectories()
    assert_mean(paths["I"][:, days], exact[1], 1e-6)
    assert_mean((paths["I"][:, days] - exact[1]) ** 2, exact[5], 0.005)
    assert (paths["S"] + paths["I"] + paths["R"] == size).all()
    np.testing.assert_array_equal(paths["I"].max(1), result.members["peak"])


def test_superspreading_gives_negative_binomial_offspring():
    clustered = SIR | {"offspring_dispersion": 0.2}
    large = seirjax.ensemble(**clustered, population=1e6, members=12_000).members
    assert_mean(large["died_out"], dies_out(2, 0.2))
    assert_mean(large["cases"][large["major"]], 796_812, 1e-4)
    assert_law(seirjax.ensemble(**clustered, population=8, members=40_000).members["cases"], balls_law(8, 2, 0.2))


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (with_stages(named("seir"), "I", 3), {"sigma": 0.3, "initial": {"E": 2}}, dies_out(2, 3) ** 2),
        (with_stages(named("sir"), "I", 4), {"offspring_dispersion": 1.5}, dies_out(2, 1.5)),
    ],
)
def test_analyse_gives_the_chance_of_extinction(model, values, expected):
    found = seirjax.analyse(model, r0=2, gamma=0.25, population=1e9, days=5, **values)
    assert found["extinction_probability"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.long
def test_the_chance_of_extinction_at_and_below_the_threshold_and_its_slope():
    epidemic = {"model": "sir", "gamma": 0.25, "population": 1e15, "days": 5}
    for r0, expected in ((0, 1), (0.7, 1), (1, 1), (1.001, 1 / 1.001), (40, 1 / 40)):
        assert seirjax.analyse(**epidemic, r0=r0)["extinction_probability"] == pytest.approx(expected, rel=1e-6)
    assert seirjax.elasticities("extinction_probability", **epidemic, r0=2)["r0"] == pytest.approx(-1)


@pytest.mark.long
@pytest.mark.parametrize("values", [{}, {"offspring_dispersion": 0.3}])
def test_analyse_and_simulation_agree_where_no_closed_form_does(values):
    ages = Strata(["young", "old"], [1, 3], [[6, 2], [1, 2]])
    epidemic = SEIR | values | {"population": 1e6, "undetected_fraction": [0.6, 0.2], "isolation_rate": 0.1}
    epidemic |= {"model": stratify(named("seir+undetected+quarantine"), ages), "initial": {"E": 2}, "days": 300}
    result = seirjax.ensemble(**epidemic, process="stochastic", members=10_000)
    assert_mean(result.members["died_out"], seirjax.analyse(**epidemic)["extinction_probability"])
    assert [finding.code for finding in result.findings] == ["people_rounded"]


@pytest.mark.long
def test_infected_births_count_towards_survival():
    flows = [*named("sir").flows, Flow(None, "I", "born * I", "vertical")]
    found = seirjax.analyse(Model(["S", "I", "R"], flows), beta=0.3, born=0.1, gamma=0.25, population=1e9, days=5)
    assert found["extinction_probability"] == pytest.approx(0.25 / 0.4)


@pytest.mark.long
def test_changing_transmission_follows_kendalls_law():
    """By day t a linear birth and death process has died out with chance 1 - 1 / (exp(r(t)) + the integral below)."""
    forms = [Seasonal(0.9, 0, 6), Distancing(2.4, 0.8, 7.7)]

    def field(t, y):
        births = 0.5 * (1 + 0.9 * np.cos(2 * np.pi * t / 6)) * (0.2 if 2.4 <= t < 7.7 else 1)
        return [0.25 - births, births * np.exp(y[0])]

    day = np.array([1, 3, 8, 12])
    r, integral = integrate.solve_ivp(field, (0, 12), [0, 0], t_eval=day, max_step=0.01, rtol=1e-9).y
    members = seirjax.ensemble(**SIR, transmission=forms, population=1e9, days=12, members=400_000).members
    assert_mean(members["end_day"].to_numpy()[:, None] <= day, 1 - 1 / (np.exp(r) + integral))


HOSPITAL = {"hospital_fraction": 0.05, "hospital_days": 8, "icu_fraction": 0.2, "icu_days": 2, "icu_fatality": 0.4}
TOWNS = Strata.patches(["city", "village"], [199, 1], 0.02)
MIXED = {
    "a hospital": {"model": "seihrd", **HOSPITAL},
    "stages": {"model": with_stages(with_stages(named("seir"), "E", 3), "I", 2)},
    "a village beside a city": {"model": stratify(named("seir"), TOWNS)},
    "births, waning and doses": {"model": "seirs+births+vaccination", "mu": 1e-3, "omega": 0.01, "doses": 300},
    "a trigger in a season": {"transmission": [Trigger("I", 1000, 500, 0.2), Seasonal(0.3, 0, 60)]},
    "superspreading": {"offspring_dispersion": 0.3},
    "a stay of an hour": {"sigma": 24},
}


@pytest.mark.long
@pytest.mark.parametrize("name", MIXED)
def test_leaping_agrees_with_every_event_and_keeps_people_whole(name):
    epidemic = SEIR | MIXED[name] | {"population": 40_000, "initial": {"I": 200}, "days": 60, "process": "stochastic"}
    leaping, exact = (
        seirjax.ensemble(**epidemic, members=3000, keep=3000, **how).trajectories()
        for how in ({}, {"tolerance": 1e-8, "seed": 1})
    )
    for quantity, values in leaping.items():
        assert (values >= 0).all()
        assert (values % 1 == 0).all()
        ours, true = values[:, 10::10], exact[quantity][:, 10::10]
        assert_mean(ours - true + true.mean(0), true.mean(0), 0.005)
        assert_mean(np.abs(ours - ours.mean(0)) - np.abs(true - true.mean(0)) + true.std(0), true.std(0), 0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", MIXED)
def test_a_country_follows_the_equations(name):
    epidemic = SEIR | MIXED[name] | {"population": 1e9, "initial": {"I": 1e6}, "days": 100}
    if "transmission" in epidemic:
        epidemic["transmission"] = [Trigger("I", 2e7, 1e7, 0.2), Seasonal(0.3, 0, 60)]
    paths = seirjax.ensemble(**epidemic, process="stochastic", members=200, keep=200).trajectories()
    exact = seirjax.simulate(**epidemic)
    for quantity in exact.model.compartments:
        np.testing.assert_allclose(paths[quantity].mean(0), exact[quantity], atol=0.003 * exact[quantity].max())

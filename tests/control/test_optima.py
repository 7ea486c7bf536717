"""Plans against optima that are known, each replayed by scipy from the rows of plan.csv."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import seirjax
from seirjax import Flow, Model, Strata
from seirjax.transmission import Distancing, Trigger

N = 1e6
SIR = {"model": "sir", "population": N, "days": 400, "step_days": 1}
FAST = SIR | {"r0": 2, "gamma": 0.25, "initial": {"I": 1e4}}
SLOW = SIR | {"r0": 3, "gamma": 1 / 14, "initial": {"I": 1}}


def replayed(epidemic, reductions):
    """The peak and the new infections, as shares."""
    gamma, first = epidemic["gamma"], epidemic["initial"]["I"] / N

    def field(t, y, beta):
        return [-beta * y[0] * y[1], (beta * y[0] - gamma) * y[1]]

    state, peak = [1 - first, first], 0
    for reduction in reductions:
        beta = epidemic["r0"] * gamma * (1 - reduction)
        day = integrate.odeint(field, state, np.linspace(0, 1, 9), (beta,), tfirst=True, rtol=1e-10, atol=1e-18)
        state, peak = day[-1], max(peak, day[:, 1].max())
    return peak, 1 - first - state[0]


def least_effort(r0, gamma, cap, first=1e-6):
    """Wait until the cap is met, then hold it until herd immunity (Miclo, Spiro and Weibull 2022)."""
    s1 = optimize.brentq(lambda s: 1 - s + np.log(s / (1 - first)) / r0 - cap, 1 / r0, 1)
    return (s1 - 1 / r0 - np.log(r0 * s1) / r0) / (gamma * cap)


def test_the_least_effort_under_a_cap_and_the_worth_of_a_bed():
    result = seirjax.optimise(**SLOW, capacities={"I": 0.1 * N})
    reduction = result.plan["reduction"]
    assert least_effort(3, 1 / 14, 0.1) == pytest.approx(28.06, abs=0.01)
    assert 28.05 < reduction.sum() < 1.01 * 28.06
    assert replayed(SLOW, reduction)[0] <= 0.1
    assert list(result.plan) == ["day", "reduction"]
    assert not result.findings
    slope = (least_effort(3, 1 / 14, 0.099) - least_effort(3, 1 / 14, 0.101)) / (0.002 * N)
    assert result.details["prices"] == [{"limit": "I", "is_capacity": True, "gain": pytest.approx(slope, rel=0.03)}]
    constant = optimize.brentq(lambda r: 1 - (1 + np.log(r)) / r - 0.1, 1.01, 3)
    assert result.details["constant_reduction"] == pytest.approx(1 - constant / 3, abs=0.001)


@pytest.mark.parametrize(("r0", "days", "cap"), [(2, 5, 0.03), (6, 20, 0.25), (1.6, 4, 0.02)])
def test_the_least_effort_in_other_epidemics(r0, days, cap):
    result = seirjax.optimise(**SLOW | {"r0": r0, "gamma": 1 / days}, capacities={"I": cap * N})
    assert result.plan["reduction"].sum() == pytest.approx(least_effort(r0, 1 / days, cap), rel=0.03)


def test_when_no_plan_fits_the_nearest_is_given():
    result = seirjax.optimise(**SLOW, capacities={"I": 0.05 * N}, max_reduction=0.3)
    assert not result.feasible
    assert result.findings[0].code == "no_plan_fits"
    assert replayed(SLOW, result.plan["reduction"])[0] == pytest.approx(1 - (1 + np.log(2.1)) / 2.1, rel=1e-3)


def test_demand_that_starts_over_its_limit_is_brought_down_at_once():
    result = seirjax.optimise(**SLOW | {"initial": {"I": 0.02 * N}}, capacities={"I": 0.005 * N}, max_reduction=0.9)
    assert not result.feasible
    assert "over the limit on day 0" in result.findings[0].text
    assert result.plan["reduction"][:14].min() > 0.89


def test_a_plan_that_only_puts_the_epidemic_off_is_named():
    result = seirjax.optimise(**SLOW, capacities={"I": 0.002 * N})
    assert result.feasible
    assert "epidemic_postponed" in [finding.code for finding in result.findings]


@pytest.mark.long
def test_one_more_dose_is_worth_the_slope_of_the_final_size():
    def infections(doses):
        susceptible = 0.99 - doses / N
        return N * optimize.brentq(lambda z: susceptible * -np.expm1(-2 * (z + 0.01)) - z, 0.1, 1)

    result = seirjax.optimise(**FAST, supply=2e5)
    assert result.plan["doses"].tolist() == [2e5] + [0] * 399
    assert result.to_frame()["infections"]["best"] == pytest.approx(infections(2e5), rel=1e-5)
    slope = (infections(199_000) - infections(201_000)) / 2000
    assert result.details["prices"][0]["gain"] == pytest.approx(slope, rel=0.02)


@pytest.mark.long
def test_the_smallest_final_size_for_a_budget():
    """One block at full strength (Bliman and Duprez 2021)."""
    ten, more = (seirjax.optimise(**FAST, minimise="final_size", max_reduction=0.5, effort=e) for e in (10, 10.2))
    reduction = ten.plan["reduction"]
    assert replayed(FAST, reduction)[1] == pytest.approx(0.5985, rel=5e-4)
    assert reduction.sum() <= 10
    assert reduction[15:34].tolist() == pytest.approx([0.5] * 19, abs=1e-3)
    gain = (ten.to_frame() - more.to_frame())["infections"]["best"] / 0.2
    assert ten.details["prices"][0]["gain"] == pytest.approx(gain, rel=0.02)
    assert ten.to_frame()["infections"]["nothing"] == pytest.approx(0.7902 * N, rel=1e-4)
    assert not ten.findings
    short = seirjax.optimise(**FAST | {"initial": {"I": 1}}, minimise="final_size", max_reduction=0.5, effort=190)
    assert [finding.code for finding in short.findings if finding.code != "plan_unsettled"] == ["epidemic_postponed"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("window", "peak"),
    [({"window_days": 28}, 0.13831), ({"window_days": 14}, 0.18159), ({"window": (85.585, 113.585)}, 0.13831)],
)
def test_the_lowest_peak_in_one_window(window, peak):
    """Morris et al. (2021)."""
    reduction = seirjax.optimise(**SLOW, minimise="peak", **window).plan["reduction"]
    assert replayed(SLOW, reduction)[0] == pytest.approx(peak, rel=0.005)


@pytest.mark.long
def test_a_window_that_moves_still_changes_only_weekly():
    reduction = seirjax.optimise(**SLOW | {"step_days": 7}, minimise="peak", window_days=28).plan["reduction"]
    changes = np.flatnonzero(np.abs(np.diff(reduction)) > 1e-8)
    assert set(changes - changes[0]) <= {0, 7, 14, 21, 28}
    assert replayed(SLOW, reduction)[0] < 1.06 * 0.13831


@pytest.mark.long
def test_a_start_and_an_end_are_found_as_named_parameters():
    measure, controls = Distancing("start_day", 0.5, "end_day"), {"start_day": (0, 100), "end_day": (0, 200)}
    result = seirjax.optimise(**FAST, transmission=measure, controls=controls, effort=10)
    assert result.details["controls"] == pytest.approx({"start_day": 14.4, "end_day": 34.4}, abs=0.1)
    assert replayed(FAST, result.plan["reduction"])[1] == pytest.approx(0.5985, rel=5e-4)


@pytest.mark.long
def test_a_triggers_thresholds_come_close_to_the_best_of_all_plans():
    controls = {"on": (1e4, 2e5), "off": (1e3, 2e5)}
    trigger = Trigger("I", "on", "off", 0.3)
    result = seirjax.optimise(**SLOW, transmission=trigger, controls=controls, capacities={"I": 0.1 * N})
    assert result.details["controls"]["off"] <= 0.9 * result.details["controls"]["on"] <= 0.09 * N
    assert 28.06 < result.plan["reduction"].sum() < 1.15 * 28.06


@pytest.mark.long
def test_a_cost_is_no_worse_than_scipy_finds():
    epidemic = FAST | {"days": 80, "step_days": 20}

    def cost(levels):
        def field(t, y, level):
            return [-0.5 * (1 - level) * y[0] * y[1], (0.5 * (1 - level) * y[0] - 0.25) * y[1], y[1] + 0.1 * level**2]

        y = [0.99, 0.01, 0]
        for level in levels:
            y = integrate.odeint(field, y, [0, 20], (level,), tfirst=True, rtol=1e-11, atol=1e-14)[-1]
        return y[2]

    best = min(optimize.minimize(cost, [x] * 4, bounds=[(0, 1)] * 4).fun for x in (0.1, 0.5, 0.9))
    result = seirjax.optimise(**epidemic, minimise="I + 1e5 * reduction^2")
    assert result.to_frame()["cost"]["best"] == pytest.approx(N * cost(result.plan["reduction"][::20]), rel=1e-6)
    assert result.to_frame()["cost"]["best"] < 1.001 * N * best


@pytest.mark.long
@pytest.mark.parametrize(
    ("r0", "aim", "cut"), [(1.5, "final_size", 0.355), (1.5, "deaths", 0.432), (1.15, "deaths", 0.668)]
)
def test_vaccines_by_age_beat_either_order_of_priority(real, r0, aim, cut):
    """A simpler case after Bubar et al. (2021)."""
    table = pd.read_csv(real / "bubar2021_usa_contacts.csv")
    flows = [
        Flow("S", "E", "beta * susceptibility * S * I / N"),
        Flow("E", "I", "sigma * E"),
        Flow("I", "R", "(1 - fatality) * gamma * I"),
        Flow("I", "D", "fatality * gamma * I"),
    ]
    ages = Strata(table["age_from"].astype(str), table["population_share"], table.iloc[:, 2:])
    fatality = np.array([0.000981, 0.003278, 0.010954, 0.036607, 0.12234, 0.40885, 1.36637, 4.56633, 15.26045]) / 100
    result = seirjax.optimise(
        Model(list("SEIRD"), flows, strata=ages),
        {"susceptibility": [0.40, 0.38, 0.79, 0.86, 0.80, 0.82, 0.88, 0.74, 0.74], "fatality": fatality},
        **{"r0": r0, "latent_days": 3, "infectious_days": 5, "population": N, "initial": {"I": 0.005 * N}},
        **{"minimise": aim, "supply": 0.1 * N, "efficacy": 0.9, "deaths": "D", "days": 730},
    )
    outcome = result.to_frame()["deaths" if aim == "deaths" else "infections"]
    assert 1 - outcome["best"] / outcome["nothing"] > cut
    assert result.plan.filter(like="doses").to_numpy().sum() == pytest.approx(0.1 * N, abs=0.01)

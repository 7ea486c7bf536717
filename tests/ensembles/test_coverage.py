"""What is checked covers what is reported: every compartment on every day, against scipy."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seirjax
from seirjax import Flow, Model, SolveError
from seirjax.findings import Code
from seirjax.kernels.stiffness import is_linear
from seirjax.transmission import Function, Seasonal

N, DAYS = 1e6, 120
BASE = {"population": N, "initial": {"I": 100}, "days": DAYS}
BETA = {"beta": "uniform(0.3, 0.9)"}
ENGINES = ["auto", pytest.param("xla", marks=pytest.mark.long)]


def hospital(discharge, *more):
    flows = [Flow("S", "I", "beta * S * I / N"), Flow("I", "R", "0.196 * I"), Flow("I", "H", "0.004 * I")]
    return Model(["S", "I", "H", "R"], [*flows, Flow("H", "R", discharge, "discharge"), *more])


def by_scipy(beta, discharge, factor=lambda t: 1, longest=np.inf):
    def field(t, y):
        infections, leaving = factor(t) * beta * y[0] * y[1] / N, discharge(t, y[2])
        return [-infections, infections - 0.2 * y[1], 0.004 * y[1] - leaving, 0.196 * y[1] + leaving]

    options = {"t_eval": np.arange(DAYS + 1), "rtol": 1e-10, "atol": 1e-10, "max_step": longest}
    return dict(zip("SIHR", solve_ivp(field, (0, DAYS), [N - 100, 100, 0, 0], "LSODA", **options).y, strict=True))


def assert_like_scipy(result, solve):
    """Of members that are all kept, with a capacity named beds on H."""
    assert not result.warnings
    exact = [solve(beta) for beta in result.members["beta"]]
    for name in "SIHR":
        paths = np.array([member[name] for member in exact])
        sizes = paths.max(1, keepdims=True)
        np.testing.assert_allclose(result.trajectories()[name] / sizes, paths / sizes, atol=1e-4, rtol=0)
        median = result.bands.query("quantity == @name")["q500"]
        np.testing.assert_allclose(median, np.median(paths, 0), atol=1e-4 * paths.max(), rtol=0)
        assert result.trajectories()[name].min() > -1e-3
    np.testing.assert_allclose(result.members["beds_peak"], [member["H"].max() for member in exact], rtol=1e-4)
    np.testing.assert_allclose(result.members["final_size"], [N - member["S"][-1] for member in exact], rtol=1e-4)


def pulse(t, xp=np):
    return xp.exp(-(((t - 30.23) / 0.02) ** 2))


DISCHARGES = {
    "300 * H / (H + 20)": lambda t, h: 300 * h / (h + 20),
    "min(200, 24 * H)": lambda t, h: min(200, 24 * h),
    "300 * H / (H + 0.01)": lambda t, h: 300 * h / (h + 0.01),
    "H * (0.1 + 20 * exp(-((t - 30.23) / 0.02)^2))": lambda t, h: h * (0.1 + 20 * pulse(t)),
}


@pytest.mark.parametrize(
    "rate", [pytest.param(rate, marks=[pytest.mark.long] * (i == 2)) for i, rate in enumerate(DISCHARGES)]
)
def test_a_compartment_that_no_usual_outcome_shows(rate):
    result = seirjax.ensemble(hospital(rate), vary=BETA, members=7, keep=7, capacities={"beds": ("H", 500)}, **BASE)
    assert_like_scipy(result, lambda beta: by_scipy(beta, DISCHARGES[rate], longest=0.02 if "exp" in rate else np.inf))


def test_bands_are_right_when_no_outcome_depends_on_them():
    rate = "300 * H / (H + 20)"
    result = seirjax.ensemble(hospital(rate), grid={"beta": [0.4, 0.6, 0.8]}, **BASE)
    exact = np.median([by_scipy(beta, DISCHARGES[rate])["H"] for beta in (0.4, 0.6, 0.8)], 0)
    np.testing.assert_allclose(result.bands.query("quantity == 'H'")["q500"], exact, atol=1e-4 * exact.max())


@pytest.mark.long
def test_a_pulse_in_a_users_function():
    form = Function(lambda t: 1 + 30 * pulse(t, jnp))
    options = {"vary": BETA, "members": 3, "keep": 3, "capacities": {"beds": ("H", 500)}} | BASE
    result = seirjax.ensemble(hospital("0.1 * H"), transmission=form, **options)
    assert_like_scipy(result, lambda beta: by_scipy(beta, lambda t, h: 0.1 * h, lambda t: 1 + 30 * pulse(t), 0.02))


def test_a_simulation_follows_a_pulse_of_an_hour():
    rate = "H * (0.1 + 20 * exp(-((t - 30.23) / 0.02)^2))"
    run = seirjax.simulate(hospital(rate), beta=0.6, **BASE)
    assert not run.warnings
    np.testing.assert_allclose(run["H"], by_scipy(0.6, DISCHARGES[rate], longest=0.02)["H"], rtol=1e-5, atol=1e-6)


def test_a_simulation_that_steps_over_a_pulse_is_not_trusted():
    rate = "H * (0.1 + 100 * exp(-((t - 30.19) / 0.006)^2))"
    run = seirjax.simulate(hospital(rate), beta=0.6, **BASE | {"days": 40})
    without = by_scipy(0.6, lambda t, h: 0.1 * h)["H"][31]
    assert run.warnings or run["H"][31] < 0.5 * without


@pytest.mark.parametrize("engine", ENGINES)
def test_a_rate_that_is_not_a_number_is_named(engine):
    model = hospital("0.1 * H * max(sqrt(1 - k * t), 0.2)")
    options = {"beta": 0.5, "engine": engine} | BASE | {"days": 60}
    result = seirjax.ensemble(model, grid={"k": [1 / 90, 1 / 30]}, **options)
    assert result.members["ok"].tolist() == [True, False]
    assert result.runs["all"].accuracy["checked"] == 1
    assert "member 1, the flow 'discharge'" in result.warnings[0]
    with pytest.raises(SolveError, match=r"'discharge'.* not a finite number near day 30"):
        seirjax.ensemble(model, grid={"k": [1 / 30, 1 / 20]}, **options)


@pytest.mark.parametrize("rate", ["k * I", pytest.param("k * I * cos(t / 9)", marks=pytest.mark.long)])
def test_a_model_that_goes_below_zero_is_not_reported(rate):
    model = hospital("0.1 * H", Flow(None, "H", rate, "transfer"))
    result = seirjax.ensemble(model, grid={"k": [0.001, -0.1]}, beta=0.5, **BASE)
    assert result.members["ok"].tolist() == [True, False]
    assert "H goes below zero near day 0, drained by the flow 'transfer'" in result.warnings[0]


@pytest.mark.long
def test_members_that_cannot_be_checked_give_a_warning():
    """The rate is undefined for a tenth of a day, which a whole day's step does not meet."""
    model = hospital("0.1 * H * (1 + 1e-9 * sqrt((t - 30.25)^2 - 0.0025))")
    result = seirjax.ensemble(model, grid={"beta": [0.3, 0.4]}, **BASE)
    assert Code.MEMBERS_UNCHECKED in [finding.code for finding in result.findings]


@pytest.mark.parametrize("solver", ["auto", pytest.param("kvaerno5", marks=pytest.mark.long)])
def test_a_rate_with_no_slope_has_no_gradient(solver):
    flows = [Flow("S", "E", "beta * S * I^0.95 / N", "infection"), Flow("E", "I", "0.3 * E"), Flow("I", "R", "0.2 * I")]
    options = {"beta": 0.8, "population": N, "initial": {"E": 100}, "days": DAYS, "gradients": "peak"}
    result = seirjax.ensemble(Model("SEIR", flows), grid={"initial_I": [50, 0]}, solver=solver, **options)
    assert result.members["ok"].tolist() == [True, False]
    assert "'infection' (beta * S * I^0.95 / N) has no finite slope on day 0" in result.warnings[0]

    def peak(seed):
        def field(t, y):
            infections = 0.8 * y[0] * y[2] ** 0.95 / N
            return [-infections, infections - 0.3 * y[1], 0.3 * y[1] - 0.2 * y[2]]

        return solve_ivp(field, (0, DAYS), [N - 100 - seed, 100, seed], t_eval=range(DAYS), rtol=1e-11).y[2].max()

    assert result.members["d_peak_d_initial_I"][0] == pytest.approx((peak(50.1) - peak(49.9)) / 0.2, rel=0.02)


@pytest.mark.parametrize(
    ("rate", "linear"),
    [
        ("k * H / 3 + H * (I + k * R) / N", True),
        ("(1 - k) * exp(k) * H", True),
        ("H * H", False),
        ("H / (H + 20)", False),
        ("H * (I - R)", False),
        ("H * sin(t)", False),
    ],
)
def test_which_flows_are_linear(rate, linear):
    model = hospital(rate)
    assert is_linear(model, model.flows[-1]) is linear


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("peak_day", {"gradients": "peak"}),
        ("ok", {"sampling": "device", "scenarios": {"a": {}, "b": {"parameters": {"gamma": 0.3}}}}),
        pytest.param("hardness", {"sampling": "device", "engine": "xla"}, marks=pytest.mark.long),
        pytest.param("peak", {"sampling": "device", "gradients": "peak", "sensitivity": True}, marks=pytest.mark.long),
        pytest.param("scenario", {"scenarios": {"a": {}, "b": {}}}, marks=pytest.mark.long),
        pytest.param("cases", {"sampling": "device", "process": "stochastic"}, marks=pytest.mark.long),
    ],
)
def test_a_parameter_named_as_a_result_keeps_a_column_of_its_own(name, options, tmp_path):
    vary = BETA | {name: "uniform(200, 300)"}
    result = seirjax.ensemble(
        "sir", vary=vary, gamma=0.2, transmission=Seasonal(0.3, name), members=20, **BASE | options
    )
    result.save(tmp_path / "out", figures=None)
    column = name if name == "hardness" else f"parameter_{name}"
    assert any(finding.code == Code.PARAMETER_RENAMED for finding in result.findings) is (column != name)
    assert not result.warnings
    for members in (result.members, pd.read_parquet(tmp_path / "out/members.parquet")):
        assert members[column].between(200, 300).all()
        assert members["ok"].tolist() == [True] * len(members)
        first = members.iloc[0]
        season = lambda t, day=first[column]: 1 + 0.3 * np.cos(2 * np.pi * (t - day) / 365.25)  # noqa: E731
        exact = by_scipy(first["beta"], lambda t, h: 0, season)["I"]
        if "process" not in options:
            assert (first["peak"], first["peak_day"]) == pytest.approx((exact.max(), exact.argmax()), rel=1e-4)

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import seirjax
from seirjax import InputError, SolveError
from seirjax.transmission import ChangePoints, Covariate, Decay, Distancing, Function, Seasonal, Steps, Table, Trigger

BASE = {"beta": 0.5, "sigma": 0.25, "gamma": 0.2, "population": 1e6}


def by_scipy(factor=lambda t: 1, jumps=(), days=180, beta=0.5, sigma=0.25, gamma=0.2, population=1e6):
    """Daily S, E, I and onsets so far, restarting at each jump."""

    def change(t, y, low, high):
        infections = beta * factor(np.clip(t, low + 1e-9, high - 1e-9)) * y[0] * y[2] / population
        return [-infections, infections - sigma * y[1], sigma * y[1] - gamma * y[2], sigma * y[1]]

    y, rows, edges = [population - 1, 0, 1, 0], {}, [0, *jumps, days]
    for low, high in itertools.pairwise(edges):
        part = solve_ivp(change, (low, high), y, "DOP853", args=(low, high), rtol=1e-12, atol=1e-12, dense_output=True)
        rows |= {day: part.sol(day) for day in range(int(np.ceil(low)), int(high) + 1)}
        y = part.y[:, -1]
    return np.array(list(rows.values())).T


@pytest.mark.parametrize("solver", ["tsit5", "dopri5", "kvaerno5", "rk4"])
def test_solvers_match_scipy(solver):
    run = seirjax.simulate(solver=solver, **BASE)
    np.testing.assert_allclose(run["I"], by_scipy()[2], rtol=1e-6)
    assert run.error < 1e-6
    assert not run.warnings


def test_without_transmission_or_recovery_the_exposed_decay():
    run = seirjax.simulate(**BASE | {"beta": 0, "gamma": 0}, initial={"E": 100})
    np.testing.assert_allclose(run["E"][:40], 100 * np.exp(-0.25 * np.arange(40)), rtol=1e-7)


@pytest.mark.parametrize(
    ("form", "factor", "jumps"),
    [
        (Steps([200, 200.5], [1, 10, 1]), lambda t: 10 if 200 <= t < 200.5 else 1, [200, 200.5]),
        (Table([10.3, 50], [1, 3]), lambda t: np.interp(t, [10.3, 50], [1, 3]), [10.3, 50]),
        (
            Decay(0.01, 20, 0.9) * Seasonal(0.2, 30) * ChangePoints([40], [1, 2], 6) * Covariate([0, 90], [0, 1], -0.3),
            lambda t: (
                (0.9 + 0.1 * np.exp(-0.01 * max(t - 20, 0)))
                * (1 + 0.2 * np.cos(2 * np.pi * (t - 30) / 365.25))
                * (1 + 1 / (1 + 81 ** ((40 - t) / 6)))
                * np.exp(-0.3 * min(t / 90, 1))
            ),
            [20, 90],
        ),
        (Function(lambda t: jnp.where(t < 33.3, 3, 1), jump_days=[33.3]), lambda t: 3 if t < 33.3 else 1, [33.3]),
    ],
)
def test_forms_match_a_solve_split_at_the_jumps(form, factor, jumps):
    quiet = BASE | {"beta": 0.2, "days": 220}
    np.testing.assert_allclose(
        seirjax.simulate(transmission=form, **quiet)["I"], by_scipy(factor, jumps, **quiet)[2], rtol=1e-6
    )


def test_incidence_is_the_integral_of_the_flow():
    fast = BASE | {"beta": 12, "sigma": 3, "days": 5}
    np.testing.assert_allclose(seirjax.simulate(**fast).incidence[1:], np.diff(by_scipy(**fast)[3]), rtol=1e-6)


@pytest.mark.parametrize(
    "solver",
    ["tsit5", pytest.param("dopri5", marks=pytest.mark.long), pytest.param("kvaerno5", marks=pytest.mark.long), "rk4"],
)
def test_gradients_match_finite_differences_for_one_case_in_billions(solver):
    def cases(x):  # a rate, and a switch day that is typed as a whole number
        options = BASE | {"beta": x[0], "population": 1.4e9, "days": 40}
        return seirjax.simulate(transmission=Distancing(x[1], 0.6), solver=solver, **options)["R"][-1]

    x = np.array([0.5, 20])
    differences = [(cases(x + step) - cases(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(cases))(x), differences, rtol=1e-5)


def test_jit_and_vmap():
    peaks = jax.jit(jax.vmap(lambda beta: seirjax.simulate(**BASE | {"beta": beta}).peak))(np.array([0.5, 0.7]))
    np.testing.assert_allclose(peaks, [seirjax.simulate(**BASE | {"beta": beta}).peak for beta in (0.5, 0.7)])


def test_a_tiny_latent_period_goes_stiff_or_names_the_rate():
    run = seirjax.simulate(**BASE | {"sigma": 1e6})
    assert run.solver == "kvaerno5"
    assert run.peak == pytest.approx(1e6 * (1 - (1 + np.log(2.5)) / 2.5), rel=1e-5)  # SIR's closed form
    with pytest.raises(SolveError, match=r"sigma \* E.*1e\+06 a day"):
        seirjax.simulate(**BASE | {"sigma": 1e6}, solver="tsit5")


def test_a_coarse_solver_warns():
    run = seirjax.simulate(solver="euler", step=1, compare_solvers=True, **BASE)
    assert run.error > 0.01
    assert "cannot be trusted" in run.verdict
    assert len(run.warnings) == 2


@pytest.mark.long
def test_gradients_pass_through_measures_that_switch_themselves():
    def cases(x):
        return seirjax.simulate(
            **BASE | {"beta": x[0]}, transmission=Trigger("I", x[1], 500, 0.1), days=120, solver="rk4"
        )["R"][-1]

    x = np.array([0.5, 2000])
    differences = [(cases(x + step) - cases(x - step)) / (2 * step.sum()) for step in 1e-5 * np.diag(x)]
    np.testing.assert_allclose(jax.jit(jax.grad(cases))(x), differences, rtol=1e-4)


def test_chatter_is_an_error():
    with pytest.raises(InputError, match="chatter"):
        Trigger("I", 100, 100, 0.1)
    with pytest.raises(SolveError, match="switches too often"):
        seirjax.simulate(transmission=Trigger("E", 1000, 999.9, 0.1), **BASE)


@pytest.mark.long
def test_a_function_of_time_combines_with_a_trigger():
    epidemic = {"r0": 3, "disease": "sars", "population": 1e5}
    own, built_in = (
        seirjax.simulate(transmission=[factor, Trigger("I", 2000, 500, 0.2)], **epidemic)
        for factor in (Function(lambda t: 0.9 + 0 * t), Table([0], [0.9]))
    )
    assert len(own.switches[0])
    np.testing.assert_allclose(own.switches[0], built_in.switches[0], rtol=1e-8)


@pytest.mark.parametrize(
    ("days", "unfinished"), [(180, "peak and final size are"), (240, "final size is"), (730, None)]
)
def test_a_run_that_ends_before_its_epidemic_says_so(days, unfinished):
    run = seirjax.simulate(r0=1.6, sigma=0.3, gamma=0.2, population=1e6, days=days)
    said = [finding.text for finding in run.findings if finding.code == "epidemic_not_over"]
    assert [unfinished in text for text in said] == [True] * bool(unfinished)
    assert (run.final_size < 0.99 * 641_981) == bool(unfinished)  # by the final-size equation
    assert ("have not peaked" in run._repr_html_()) == (days == 180)

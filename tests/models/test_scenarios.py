"""A measure is a measure: it changes R0, and R0 does not cancel it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seirjax
from seirjax import InputError
from tests.models.test_any_model import codes

COVID = 'population = 1e6\ndisease = "covid-19"\ndays = 30\n'
ISOLATION = {"model": "seir+quarantine", "parameters": {"isolation_rate": 0.5}}
QUARANTINE = 'model = "seir+quarantine", parameters.isolation_rate = 0.5'


def ages(contacts):
    return f'model = {{ base = "seir", strata = [{{ sizes = [1, 4], contacts = {contacts} }}] }}'


def compared(cli, study, *scenarios):
    tables = ", ".join(f'{{ name = "{i}", {keys} }}' for i, keys in enumerate(scenarios))
    Path("study.toml").write_text(f"{COVID}{study}\nscenarios = [{tables}]")
    done = cli("simulate", "study.toml", "--out", "out", "--figures", "none")
    assert done.status == 0, done.err
    summary = json.loads(Path("out/summary.json").read_text())
    return [run["r0"] for run in summary["scenarios"].values()], summary


@pytest.mark.parametrize(
    ("study", "scenario", "r0"),
    [
        ("parameters.r0 = 2", QUARANTINE, 0.8 / 0.9),
        ("parameters.r0 = 2", QUARANTINE + ', hold = "r0"', 2),
        ("parameters.beta = 0.8", QUARANTINE + ', hold = "r0"', 2),
        ("parameters.r0 = 2", "parameters.infectious_days = 5", 2),
        ("parameters.r0 = 2", 'parameters.infectious_days = 5, hold = "beta"', 4),
        ("parameters.beta = 0.8", "parameters.infectious_days = 5", 4),
        ("parameters.r0 = 2", QUARANTINE + ", parameters.r0 = 3", 3),
        ('parameters = { r0 = 2, gamma = "1 / D", D = 4 }', "parameters.D = 2", 1),
        ('parameters.r0 = { kind = "steps", days = [9], values = [2, 1] }', QUARANTINE, 0.8 / 0.9),
    ],
)
def test_what_a_scenario_holds(cli, study, scenario, r0):
    assert compared(cli, study, scenario)[0] == pytest.approx([r0])


def test_fewer_contacts_mean_fewer_infections(cli):
    matrices = [[10, 6], [1.5, 5]], [[2, 6], [1.5, 5]], [[5, 3], [0.75, 2.5]]
    found, summary = compared(cli, f"parameters.r0 = 2\n{ages(matrices[0])}", *map(ages, matrices))
    radii = np.array([max(np.linalg.eigvals(matrix)) for matrix in matrices])
    assert found == pytest.approx(2 * radii / radii[0])
    assert not summary["warnings"]
    # The first scenario stands in for a study that has no strata.
    assert compared(cli, "parameters.r0 = 2", *map(ages, matrices))[0] == pytest.approx(found)


def test_the_first_scenario_fills_what_the_study_leaves_open(cli):
    rates = [f"parameters.isolation_rate = {rate}" for rate in (0.1, 0.6)]
    assert compared(cli, 'model = "seiqr"\nparameters.r0 = 2', *rates)[0] == pytest.approx([2, 1])


def test_repeating_the_studys_r0_is_questioned(cli):
    _, summary = compared(cli, "parameters.r0 = 2", QUARANTINE + ", parameters.r0 = 2")
    assert "isolation_rate would change R0" in summary["warnings"][0]


def test_a_measure_starts_from_the_studys_equilibrium(cli):
    study = 'model = "seirs"\nstart_at = "equilibrium"\nparameters = { r0 = 2, omega = 0.01 }'
    compared(cli, study, "parameters = {}", 'model = "seirs+quarantine", parameters.isolation_rate = 0.5')
    first, last = (pd.read_csv("out/trajectory.csv").query(f"day == {day}") for day in (0, 30))
    assert first["S"].tolist() == pytest.approx([5e5, 5e5])
    assert last["I"].iloc[1] < 0.05 * last["I"].iloc[0]


def test_an_ensembles_scenarios_keep_each_members_beta():
    options = {"population": 1e6, "disease": "covid-19", "initial": {"I": 1000}, "days": 60}
    grid = {"r0": [2, 3], "isolation_rate": [0, 0.4]}
    result = seirjax.ensemble("seiqr", grid=grid, scenarios={"as is": {}, "strict": ISOLATION}, **options)
    strict = result.members.query("scenario == 'strict'")
    betas = [r0 * (0.4 + rate) for r0 in grid["r0"] for rate in grid["isolation_rate"]]
    true = [seirjax.simulate(**ISOLATION, beta=beta, **options).final_size for beta in betas]
    assert strict["final_size"].tolist() == pytest.approx(true, rel=1e-3)
    assert strict["isolation_rate"].isna().all()
    assert result.details["scenarios"]["strict"]["r0"]["estimate"] == pytest.approx(np.median(betas) / 0.9)
    assert "R0 at the start" in result.summary()
    assert codes(result, "warning") == {"r0_cancels"}


def test_an_elasticity_at_a_given_r0_is_questioned(cli):
    options = "--model seiqr --population 1e6 --disease sars --set r0=2 --set isolation_rate=0.1 --elasticities r0"
    assert "isolation_rate would change R0" in cli("simulate", *options.split(), "--figures", "none").out


def test_only_what_moves_r0_is_said_to_be_cancelled():
    options = {"population": 1e6, "disease": "covid-19", "days": 5, "members": 4}
    unmoved = seirjax.ensemble("seird", vary={"fatality": "uniform(0, 0.1)"}, r0=2, **options)
    by_beta = seirjax.ensemble("seiqr", vary={"isolation_rate": "uniform(0, 1)"}, beta=1, **options)
    for result in (unmoved, by_beta):
        assert [finding.code for finding in result.findings] == ["epidemic_not_over"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"hold": "R"}, "Unknown hold"), ({"hold": "beta", "parameters": {"r0": 3}}, "gives its own r0")],
)
def test_a_bad_hold_is_named(changes, message):
    with pytest.raises(InputError, match=f"Scenario 'odd'.*{message}"):
        seirjax.ensemble(grid={"r0": [2]}, population=1e6, disease="sars", scenarios={"odd": changes})


def test_doses_may_go_to_anyone_unvaccinated():
    options = {"r0": 2.4, "gamma": 0.2, "doses": 4000, "immune_fraction": 0.4, "population": 1e6, "days": 300}
    run = seirjax.simulate("sir+mass_vaccination", initial={"I": 100}, **options)

    def field(_, y):
        s, i, r = y
        new = 0.48 * s * i / 1e6
        return [-new - 4000 * s / (s + r), new - 0.2 * i, 0.2 * i - 4000 * r / (s + r)]

    true = solve_ivp(field, (0, 200), [599_900, 100, 4e5], t_eval=np.arange(201), rtol=1e-10).y
    np.testing.assert_allclose(run["I"][:201], true[1], rtol=1e-5, atol=1e-4)
    assert run["vaccination"].sum() == pytest.approx(1e6, rel=1e-6)
    assert "Doses are divided among S, R_unvaccinated" in run.summary()
    assert "Every dose goes to a susceptible" in seirjax.simulate("sir+vaccination", **options).summary()


@pytest.mark.long
def test_a_plan_for_a_scenario_keeps_beta_and_replays(cli):
    mild = 'model = "seir+quarantine", parameters.isolation_rate = 0.1'
    Path("study.toml").write_text(
        f'{COVID}parameters.r0 = 3\ninitial.I = 5000\nscenarios = [{{ name = "mild", {mild} }}]'
    )
    done = cli("optimise", "study.toml", "--effort", 3, "--max-reduction", 0.3, "--out", "plan", "--figures", "none")
    assert done.status == 0, done.err
    assert cli("simulate", "plan/replay.toml", "--out", "replay", "--figures", "none").status == 0
    reduction = pd.read_csv("plan/plan.csv")["reduction"][0]
    assert pd.read_csv("replay/reproduction.csv")["r0"][0] == pytest.approx(1.2 / 0.5 * (1 - reduction), rel=1e-5)
    planned = pd.read_csv("plan/trajectory.csv").query("plan == 'best' and quantity == 'active'")["estimate"]
    assert pd.read_csv("replay/trajectory.csv")["I"].tolist() == pytest.approx(planned.tolist(), rel=1e-4)


def test_cleaner_water_lowers_r0(cli):
    study = 'model = "seiwr"\nparameters = { r0 = 3, water_days = 10, water_infectiousness = 0.2 }'
    changes = ["parameters.water_days = 5", "parameters.water_infectiousness = 0"]
    assert compared(cli, study, *changes)[0] == pytest.approx([2, 1])


def test_a_flag_that_undoes_a_scenario_is_named(cli):
    Path("study.toml").write_text(f'{COVID}scenarios = [{{ name = "a" }}, {{ name = "b", parameters.r0 = 1.5 }}]')
    done = cli("simulate", "study.toml", "--set", "r0=2", "--figures", "none")
    assert "a flag replaces r0 in the scenario 'b'" in " ".join(done.err.split())

"""`optimise` as users meet it: studies, doubt, fits, replays and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax import InputError, Strata, expressions
from seirjax.models import named, stratify
from seirjax.transmission import Steps

EPIDEMIC = {"r0": 2.5, "disease": "covid-19", "population": 1e6, "initial": {"I": 100}}


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def replay_of(cli, folder):
    assert cli("simulate", f"{folder}/replay.toml", "--out", "again", "--figures", "none").status == 0
    return summary_of("again")["scenarios"]["run"]


def test_british_columbia_is_kept_within_its_beds_and_replays(cli, root):
    study = root / "calibration/british-columbia-least-distancing.toml"
    done = cli("optimise", study, "--out", "plan")
    found, plan, again = summary_of("plan"), pd.read_csv("plan/plan.csv"), replay_of(cli, "plan")
    best, constant = (found["plans"][name]["outcomes"] for name in ("best", "constant"))
    assert done.status == 0
    assert plan["day"].tolist() == list(range(180))
    assert (plan.groupby(plan["day"] // 14)["reduction"].nunique() == 1).all()
    assert plan["reduction"].sum() == pytest.approx(best["effort"]["estimate"])
    assert best["effort"]["estimate"] < 0.95 * constant["effort"]["estimate"]
    assert 15_990 < again["peak"] <= 16_000
    assert again["deaths"] == pytest.approx(best["deaths"]["estimate"], rel=1e-6)
    assert [price["gain"] > 0 for price in found["prices"]] == [False, True]
    assert "epidemic_postponed" in Path("plan/report.html").read_text()

    refused = cli("optimise", study, "--max-reduction", 0.4, "--out", "plan", "--figures", "none")
    assert refused.status == 3
    assert refused.out.startswith("No plan meets the constraints")
    assert not summary_of("plan")["feasible"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"minimise": "peek"}, "Did you mean 'peak'"),
        ({"minimise": "I + __import__('os')"}, "not allowed"),
        ({"minimise": "deaths"}, "counts no deaths"),
        ({"minimise": "effort"}, "With no capacity to stay within"),
        ({"max_reduction": 0}, "nothing to choose"),
        ({"window": (200, 300)}, "outside the 180 days"),
        ({"window": "30,10"}, "the lower one first"),
        ({"window": (10, 20), "window_days": 30}, "only 10 days"),
        ({"capacities": {"I": 0}}, "limit above zero"),
        ({"controls": {"nonsense": (0, 1)}}, "Unknown parameter"),
        ({"controls": {"beta": (0, 1)}}, "r0 is given"),
        ({"controls": {"r0": (1, 2)}, "vary": {"r0": "uniform(2, 3)"}}, "also fitted or varied"),
        ({"solver": "euler"}, "adaptive solver"),
    ],
)
def test_what_cannot_be_planned_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        seirjax.optimise(**EPIDEMIC | changes)


def test_a_stochastic_study_is_refused_with_what_to_do(cli, root):
    done = cli("optimise", root / "calibration/measles-in-a-school.toml")
    assert done.status == 2
    assert "replay.toml" in done.err


def test_a_cost_splits_into_its_terms():
    values = {"a": 2.0, "b": 3.0, "c": 7.0}
    terms = expressions.terms("a - (b^2 - c * (a + b)) + -a")
    assert [expressions.evaluate(term, values) for term in terms] == [2, -9, 35, -2]


def test_steps_need_a_number_for_each_stratum():
    with pytest.raises(InputError, match="Each step of doses takes one number, not 2"):
        seirjax.simulate("seirv", **EPIDEMIC, doses=Steps([5], [[1, 2], [3, 4]]))


@pytest.mark.long
def test_a_plan_under_doubt_keeps_its_probability(cli):
    flags = ["--population", 1e6, "--disease", "covid-19", "--initial", "I=100", "--capacity", "I=30000", "--days", 250]
    done = cli("optimise", *flags, "--vary", "r0=lognormal(2.2,0.08)", "--probability", 0.8, "--out", "plan")
    kept = summary_of("plan")["plans"]["best"]["capacities"]["I"]["kept"]
    assert done.status == 0
    assert kept["lower"] < 0.83 and kept["upper"] > 0.8
    # By other code, on an even spread of the distribution.
    reduction = pd.read_csv("plan/plan.csv")["reduction"].to_numpy()
    members = seirjax.ensemble(
        **{name: value for name, value in EPIDEMIC.items() if name != "r0"},
        grid={"r0": stats.lognorm(0.08, scale=2.2).ppf(np.linspace(0.0005, 0.9995, 1000))},
        transmission=Steps(np.arange(7, 250, 7), 1 - reduction[::7]),
        days=250,
    ).members
    assert 0.8 <= (members["peak"] <= 30_000).mean() < 0.83
    assert cli("ensemble", "plan/replay.toml", "--out", "many").status == 0
    assert summary_of("many")["scenarios"]["all"]["capacities"]["I"]["probability"] == pytest.approx(0.19, abs=0.04)


@pytest.mark.long
def test_a_fits_plan_starts_where_its_data_end(cli, wave):
    fit = seirjax.fit(seirjax.read_cases(wave.frame.head(30), kind="new"), **wave.options)
    fit.save("fit", figures=None, report=False)
    done = cli("optimise", "--fit", "fit", "--capacity", "I=200000", "--days", 120, "--out", "plan")
    best, plan = summary_of("plan")["plans"]["best"], pd.read_csv("plan/plan.csv")
    assert done.status == 0
    assert plan["date"][0] == "2021-03-31"
    kept = best["capacities"]["I"]["kept"]
    assert kept["upper"] > 0.9 > kept["lower"] - 0.03
    assert replay_of(cli, "plan")["peak"] == pytest.approx(best["outcomes"]["peak"]["estimate"], rel=0.01)
    free = pd.read_csv("plan/trajectory.csv").query("plan == 'nothing' and quantity == 'active'")["estimate"]
    ahead = seirjax.ensemble(fit).bands.query("quantity == 'I'")["q500"].tail(61)
    np.testing.assert_allclose(free[:15], ahead[:15], rtol=0.05)


@pytest.mark.long
def test_daily_doses_keep_to_their_supplies_and_replay(cli, root):
    assert cli("optimise", root / "calibration/vaccines-by-age.toml", "--out", "plan").status == 0
    doses, plans = pd.read_csv("plan/plan.csv").filter(like="doses"), summary_of("plan")["plans"]
    deaths = [plans[name]["outcomes"]["deaths"]["estimate"] for name in ("best", "constant", "nothing")]
    assert doses.sum(axis=1).max() == pytest.approx(2499.995, abs=0.00501)
    assert doses.to_numpy().sum() < 250_000.001
    assert doses.iloc[0].idxmax() == "doses[70+]"
    assert deaths == sorted(deaths)
    assert replay_of(cli, "plan")["deaths"] == pytest.approx(deaths[0], rel=1e-6)


@pytest.mark.long
def test_a_controlled_rate_is_not_undone_by_r0(cli):
    """Were beta to follow r0, isolation would change nothing. A cost that all strata share counts once."""
    model = stratify(named("seiqr"), Strata(["a", "b"], [1, 2]))
    controls = {"isolation_rate": (0, 1)}
    result = seirjax.optimise(model, **EPIDEMIC, controls=controls, minimise="I + 2000 * isolation_rate")
    rate, outcomes = result.details["controls"]["isolation_rate"], result.to_frame()
    result.save("plan", figures=None)
    assert 0.4 < rate < 1
    assert outcomes["infections"]["best"] < 0.1 * outcomes["infections"]["nothing"]
    assert replay_of(cli, "plan")["final_size"] == pytest.approx(outcomes["final_size"]["best"], rel=1e-5)
    active = result.trajectory.query("plan == 'best' and quantity == 'active'")["estimate"]
    assert outcomes["cost"]["best"] == pytest.approx(np.trapezoid(active) + 2000 * rate * 180, rel=1e-3)


@pytest.mark.long
def test_a_stiff_model_gets_the_plan_of_its_limit():
    epidemic = {"r0": 2.5, "gamma": 0.2, "population": 1e6, "initial": {"I": 100}, "capacities": {"I": 1e5}}
    stiff, plain = seirjax.optimise("seir", sigma=1e4, **epidemic), seirjax.optimise("sir", **epidemic)
    assert stiff.details["solver"] == "rodas4"
    assert stiff.plan["reduction"].sum() == pytest.approx(plain.plan["reduction"].sum(), rel=0.005)

"""Stochastic runs as users meet them: seeds, scenarios, results and refusals."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import Flow, InputError, Model, Strata
from seirjax.models import named, stratify
from seirjax.transmission import Distancing, Trigger

SIR = {"model": "sir", "r0": 2, "gamma": 0.25, "population": 50_000, "initial": {"I": 2}, "process": "stochastic"}
FLAGS = ["--model", "sir", "--set", "r0=2", "--set", "gamma=0.25", "--population", 50_000, "--process", "stochastic"]


def test_a_seed_gives_the_same_members_however_they_are_run():
    many = seirjax.ensemble(**SIR, members=3000, seed=4).members
    for how in ({"members": 70}, {"members": 70, "engine": "xla", "block": 5}):
        pd.testing.assert_frame_equal(seirjax.ensemble(**SIR, **how, seed=4).members, many.head(70), check_exact=True)
    assert not seirjax.ensemble(**SIR, members=70, seed=5).members["cases"].equals(many["cases"].head(70))


def test_a_simulation_is_the_first_member():
    run = seirjax.simulate(**SIR, seed=3)
    member = seirjax.ensemble(**SIR, members=1, keep=1, seed=3)
    np.testing.assert_array_equal(run["I"], member.trajectories()["I"][0])
    assert (run.peak, run.final_size) == tuple(member.members.loc[0, ["peak", "final_size"]])
    assert run.final_size > 30_000
    np.testing.assert_array_equal(run["infection"][1:], -np.diff(run["S"]))
    np.testing.assert_allclose(run.rt, 2 * run["S"] / 50_000)
    assert f"has {run.final_size:,.0f} cases" in run.summary()


@pytest.mark.long
def test_a_grid_is_repeated():
    members = seirjax.ensemble(**SIR | {"initial": None}, grid={"initial_I": [1, 2, 3]}).members
    died_out = members.groupby("initial_I")["died_out"].agg(["size", "mean"])
    assert (died_out["size"] == 334).all()
    np.testing.assert_allclose(died_out["mean"], [1 / 2, 1 / 4, 1 / 8], atol=0.1)


def test_the_command_reports_fates_humps_and_paths(cli, tmp_path):
    done = cli("ensemble", *FLAGS, "--capacity", "I=7700", "--major-cases", 500, "--out", "o")
    members = pd.read_parquet(tmp_path / "o/members.parquet")
    chances = json.loads((tmp_path / "o/summary.json").read_text())["scenarios"]["all"]["chances"]
    assert done.status == 0
    assert members["major"].equals(members["cases"] >= 500)
    assert f"dies out {members['died_out'].mean():.1%}" in " ".join(done.out.split())
    assert chances["given_major"]["peak"]["mean"] == pytest.approx(members["peak"][members["major"]].mean())
    passes = members["peak"] > 7700
    assert 0 < chances["capacities"]["I"]["estimate"] == passes.mean() < passes[members["major"]].mean() < 1
    assert chances["capacities_given_major"]["I"]["estimate"] == passes[members["major"]].mean()
    page = (tmp_path / "o/report.html").read_text()
    assert "Histogram of the cases" in page
    assert "each as one line" in page


def test_it_says_when_the_days_or_the_threshold_decide_the_answer():
    slow = seirjax.ensemble(**SIR | {"gamma": 0.005})
    assert "outbreaks_undecided" in [finding.code for finding in slow.findings]
    critical = seirjax.ensemble(**SIR | {"r0": 1.1, "population": 50})
    assert [finding.code for finding in critical.findings] == ["no_clear_humps"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"I": 2.5}}, "initial_I is 2.5.*whole people"),
        ({"population": 100.5}, "population is 100.5"),
        ({"population": 1e14}, "1e\\+12 people at most"),
        ({"gradients": "peak"}, "no gradient: its outcomes are whole numbers"),
        ({"sensitivity": True}, "variation as part of every parameter"),
        ({"precision": "float32"}, "float32 cannot count"),
        ({"solver": "rk4"}, "no use for solver"),
        ({"offspring_dispersion": 3}, "has 1 by itself.*stages"),
        ({"offspring_dispersion": 0}, "must be above 0"),
        ({"gamma": 1e6, "population": 1e11}, "One stochastic path may need.*--max-hours"),
        pytest.param({"members": 5_000_000, "max_hours": 0.001}, "By a trial.*--max-hours", marks=pytest.mark.long),
        ({"process": "ode", "major_cases": 5}, "Add --process stochastic"),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        seirjax.ensemble(**SIR | changes)


def test_gradients_of_a_path_are_refused():
    with pytest.raises(InputError, match="no gradient"):
        jax.grad(lambda r0: seirjax.simulate(**SIR | {"r0": r0}).peak)(2.0)
    with pytest.raises(InputError, match="no gradient"):
        seirjax.elasticities("peak", **SIR)


@pytest.mark.long
@pytest.mark.parametrize("run", [seirjax.simulate, seirjax.ensemble])
def test_a_negative_rate_is_named_with_its_day(run):
    model = Model(["S", "I", "R"], [*named("sir").flows, Flow("S", "R", "0.01 * S * (1 - t / 20)", "doses")])
    with pytest.raises(InputError, match=r"Flow 'doses'.*on day 20.*negative"):
        run(**SIR | {"model": model})


@pytest.mark.long
def test_a_models_own_parameter_may_still_be_called_seed():
    model = Model(["S", "I", "R"], [*named("sir").flows, Flow("S", "I", "seed * S", "imports")])
    run = seirjax.simulate(model, beta=0, gamma=0.25, seed=0.001, population=1000, days=10)
    assert run["S"][-1] == pytest.approx(999 * np.exp(-0.01))


@pytest.mark.long
def test_scenarios_share_their_past_and_their_luck():
    scenarios = {"nothing": {}, "later": {"transmission": Distancing(30, 0.02)}}
    result = seirjax.ensemble(**SIR, scenarios=scenarios, members=500, keep=500)
    before, after = (result.trajectories(name)["I"] for name in scenarios)
    np.testing.assert_array_equal(before[:, :31], after[:, :31])
    gain, cases = result.averted("cases", "later"), result.runs["nothing"].outcomes["cases"]
    assert 0 < gain["lower"] < gain["mean"] < gain["upper"] < gain["lower"] + 0.2 * cases.std() / np.sqrt(500)


@pytest.mark.long
def test_a_trigger_switches_at_the_very_case():
    """With no transmission while it is on, there can never be one more."""
    capped = SIR | {"r0": 4, "transmission": Trigger("I", on=600, off=20, factor=0), "initial": {"I": 30}}
    assert 560 < seirjax.ensemble(**capped, members=2000).members["peak"].max() <= 600
    run = seirjax.simulate(**capped)
    on, off = run.switches[0][:2]
    assert not run["infection"][int(on) + 2 : int(off) + 1].any()
    assert run["I"][int(off)] > 20
    assert run.r0[int(on) + 1] == 0


@pytest.mark.long
def test_shares_become_whole_people_and_a_stratum_may_die_out():
    model = stratify(named("sir+births"), Strata(["a", "b", "c"], [1, 2, 4]))
    epidemic = SIR | {"model": model, "population": 10, "mu": 0.1, "immune_fraction": 0.25, "initial": {"I": 1}}
    result = seirjax.ensemble(**epidemic, members=4000, keep=4000)
    first = {name: result.trajectories()[name][:, 0] for name in "SIR"}
    assert result.members["ok"].all()
    assert (sum(first.values()) == 10).all()
    assert (first["I"] == 1).all()
    assert first["R"].mean() == pytest.approx(2.5, abs=0.1)
    assert (sum(result.trajectories()[name][:, -1] for name in "SIR") == 0).any()


@pytest.mark.long
def test_a_fits_members_meet_chance_where_its_data_end(wave_fit):
    smooth = seirjax.ensemble(wave_fit, members=400, keep=400)
    rough = seirjax.ensemble(wave_fit, members=400, keep=400, process="stochastic")
    ahead, true = rough.trajectories()["I"], smooth.trajectories()["I"][:, -61:]
    np.testing.assert_array_equal(rough.bands["day"].unique(), smooth.bands["day"].unique()[-61:])
    np.testing.assert_allclose(ahead[:, 0], true[:, 0], atol=1, rtol=1e-3)
    np.testing.assert_allclose(ahead[:, 20].mean(), true[:, 20].mean(), rtol=0.03)
    assert "chance_after_data" in [finding.code for finding in rough.findings]
    with pytest.raises(InputError, match="Give more --days"):
        seirjax.ensemble(wave_fit, process="stochastic", days=30)


@pytest.mark.long
def test_the_school_study(cli, root, tmp_path):
    study = root / "calibration/measles-in-a-school.toml"
    assert cli("ensemble", study, "--out", "many").status == cli("simulate", study, "--out", "one").status == 0
    many, one = (json.loads((tmp_path / name / "summary.json").read_text())["scenarios"] for name in ("many", "one"))
    major = [scenario["chances"]["major"]["estimate"] for scenario in many.values()]
    assert major == sorted(major, reverse=True)
    assert 1 - major[0] == pytest.approx(one["70% immune"]["analysis"]["At the start"]["extinction_probability"], 0.15)

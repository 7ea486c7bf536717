"""Every fast path against scipy, closed forms and finite differences, and native code against XLA."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seirjax
from seirjax import Flow, Model
from seirjax.distributions import parse_distribution
from seirjax.kernels import chunks
from seirjax.kernels.draws import NUMBER, DeviceSampler
from seirjax.kernels.job import EnsembleJob
from seirjax.machine.programs import replaced
from seirjax.models.readiness import ready_to_run
from seirjax.models.setup import describe
from seirjax.native.program import NativeProgram
from seirjax.solve.method import Method
from seirjax.transmission import ChangePoints, Decay, Distancing, Function, Seasonal, Steps, Table, Trigger, Walk

N, DAYS = 1e6, 180
BASE = {"population": N, "initial": {"I": 100}}
VARY = {"r0": "uniform(1.5,4)", "latent_days": "uniform(3,6)", "infectious_days": "uniform(4,10)"}


def engines(result):
    return [path["engine"] for run in result.runs.values() for path in run.accuracy["paths"]]


def by_scipy(member, factor=lambda t: 1, jump=None, trigger=None):
    """The largest daily I, and the final size."""
    sigma, gamma = 1 / member["latent_days"], 1 / member["infectious_days"]
    t, y, is_on, peak = 0.0, [N - 100, 0, 100], False, 100
    while t < DAYS:
        end = jump if jump is not None and t < jump else DAYS
        beta = member["r0"] * gamma * (trigger[2] if is_on else 1) * factor((t + end) / 2)

        def field(t, y, beta=beta):
            return [-beta * y[0] * y[2] / N, beta * y[0] * y[2] / N - sigma * y[1], sigma * y[1] - gamma * y[2]]

        def event(t, y, is_on=is_on):
            return (trigger[1] - y[2] if is_on else y[2] - trigger[0]) if trigger else -1

        event.terminal, event.direction = True, 1
        options = {"events": event, "dense_output": True, "rtol": 1e-10, "atol": 1e-9, "max_step": 0.25}
        run = solve_ivp(field, (t, end), y, "LSODA", **options)
        peak = max([peak, *(run.sol(day)[2] for day in np.arange(np.ceil(t), np.floor(run.t[-1]) + 1))])
        t, y, is_on = run.t[-1], run.y[:, -1], is_on != (run.status == 1)
    return peak, N - y[0]


def assert_like_scipy(result, solve, rows=range(8)):
    assert set(engines(result)) == {"native"}
    assert not result.warnings
    for _, member in result.members.iloc[rows].iterrows():
        assert (member["peak"], member["final_size"]) == pytest.approx(solve(member), rel=1e-4)


def test_a_jump_whose_day_differs_by_member():
    days = [-3, 0, 0.25, 30, 41.7, 179.5, 180, 400]
    result = seirjax.ensemble(vary=VARY, grid={"day": days}, transmission=Distancing("day", 0.4), **BASE)
    assert_like_scipy(result, lambda m: by_scipy(m, lambda t: 0.6 if t > m["day"] else 1, jump=min(m["day"], DAYS)))


@pytest.mark.parametrize("latent_days", ["uniform(3,6)", pytest.param("loguniform(1e-6,1e-2)", marks=pytest.mark.long)])
def test_a_trigger_with_hysteresis(latent_days):
    vary = VARY | {"latent_days": latent_days}
    result = seirjax.ensemble(vary=vary, members=300, keep=8, transmission=Trigger("I", 2e4, 5e3, 0.2), **BASE)
    assert_like_scipy(result, lambda member: by_scipy(member, trigger=(2e4, 5e3, 0.2)))
    np.testing.assert_allclose(result.trajectories()["I"].max(1), result.members["peak"][:8])


@pytest.mark.long
def test_a_threshold_that_is_passed_and_regained_within_a_day_is_seen():
    member = {"r0": 3.92, "latent_days": 3, "infectious_days": 4}
    free = seirjax.simulate(**member, **BASE)
    level = (float(free.peak) + free["I"].max()) / 2
    assert level > 1.0001 * free["I"].max()
    table = {name: [value] for name, value in member.items()}
    found = seirjax.ensemble(table=table, transmission=Trigger("I", level, 5e3, 0.2), **BASE).members
    exact = seirjax.simulate(**member, transmission=Trigger("I", level, 5e3, 0.2), solver="rk4", step=0.02, **BASE)
    assert found["final_size"][0] == pytest.approx(exact.final_size, rel=2e-4)
    assert found["final_size"][0] < 0.97 * free.final_size


@pytest.mark.long
def test_a_member_that_chatters_is_left_out():
    trigger = Trigger("I", 2e4, "off", 0.2, max_switches=6)
    result = seirjax.ensemble(grid={"off": [100, 19_900]}, r0=3, sigma=2, gamma=0.2, transmission=trigger, **BASE)
    assert result.members["ok"].tolist() == [True, False]


def test_stiff_members():
    result = seirjax.ensemble(vary=VARY | {"latent_days": "loguniform(1e-8,10)"}, members=2000, **BASE)
    assert_like_scipy(result, by_scipy, range(16))
    assert result.runs["all"].accuracy["solved_by"]["stiff"] > 1000


def test_a_tighter_tolerance_reaches_the_rosenbrock_step():
    options = {"vary": VARY | {"latent_days": "uniform(1e-4,1e-3)"}, "members": 4, "tolerance": 1e-8} | BASE
    for _, member in seirjax.ensemble(**options).members.iterrows():
        assert (member["peak"], member["final_size"]) == pytest.approx(by_scipy(member), rel=2e-8)


@pytest.mark.parametrize("gamma", [0.2, [0.1, 0.2, 0.4]])
def test_strata_reach_the_final_size_of_their_next_generation_matrix(gamma):
    sizes, contacts = np.array([0.2, 0.5, 0.3]), np.array([[5, 2, 0.5], [1, 3, 1], [0.2, 1, 2]])
    model = seirjax.models.stratify(seirjax.models.seir(), seirjax.Strata("abc", sizes, contacts))
    result = seirjax.ensemble(model, grid={"r0": [2, 3]}, sigma=0.5, gamma=gamma, population=N, days=900)
    assert engines(result) == ["native"]
    exposure = contacts / gamma / np.abs(np.linalg.eigvals(contacts / gamma)).max()
    for _, member in result.members.iterrows():
        attacked = np.ones(3)
        for _ in range(500):
            attacked = 1 - np.exp(-member["r0"] * exposure @ attacked)
        assert member["final_size"] == pytest.approx(N * sizes @ attacked, rel=1e-4)


@pytest.mark.parametrize(
    ("own", "options"),
    [
        ({}, {"capacities": {"beds": ("0.01 * I", 500)}}),
        ({"day": 30.0}, {"transmission": Distancing("day", 0.4)}),
        pytest.param({"level": 2e4}, {"transmission": Trigger("I", "level", 5e3, 0.2)}, marks=pytest.mark.long),
        pytest.param({"latent_days": 1e-4}, {}, marks=pytest.mark.long),
    ],
)
def test_gradients_match_finite_differences(own, options):
    centre, share = {"r0": 2.9, "latent_days": 4.0, "infectious_days": 6.0} | own, 1e-4
    outcomes = ["peak", "final_size", *["beds_peak"] * ("capacities" in options)]
    result = seirjax.ensemble(table=pd.DataFrame([centre]), gradients=outcomes, **BASE | options)
    assert engines(result) == ["native"]
    jump, level = own.get("day"), own.get("level")

    def exact(member):
        cut = (lambda t: 0.6 if t > member["day"] else 1) if jump else (lambda t: 1)
        return np.array(by_scipy(member, cut, member.get("day"), level and (member["level"], 5e3, 0.2)))

    for name, value in centre.items():
        above, below = (exact(centre | {name: value * (1 + side * share)}) for side in (1, -1))
        found = [value * result.members[f"d_{outcome}_d_{name}"][0] for outcome in outcomes]
        np.testing.assert_allclose(found[:2], (above - below) / (2 * share), rtol=2e-3, atol=2e-4 * above.max())
        assert found[2:] == pytest.approx([0.01 * found[0]] * len(found[2:]))


def test_gradients_from_a_study_reach_the_files_and_the_report(cli, tmp_path):
    study = 'population = 1e6\ndisease = "sars"\n[ensemble]\ngradients = ["peak"]\nvary = { r0 = "uniform(2,4)" }'
    (tmp_path / "study.toml").write_text(study)
    done = cli("ensemble", "study.toml", "--out", "out", "--figures", "none")
    assert "d_peak_d_r0" in done.out
    assert "native code" in done.out
    assert "d_peak_d_r0" in (tmp_path / "out/report.html").read_text().replace("<wbr>", "")
    assert (pd.read_parquet(tmp_path / "out/members.parquet")["d_peak_d_r0"] > 0).all()
    (path,) = json.loads((tmp_path / "out/summary.json").read_text())["scenarios"]["all"]["accuracy"]["paths"]
    assert (path["engine"], path["members"]) == ("native", 1000)


def test_members_are_drawn_in_native_code_as_under_xla():
    families = ["lognormal(2, 0.3)", "normal(2, 0.1)", "positivenormal(1, 2)", "uniform(1, 2)", "loguniform(1, 9)"]
    families += ["exponential(2)", "gamma(3, 1)", "beta(2, 5)", "weibull(2, 3)", "logitnormal(0.3, 1)", "beta(0.02, 3)"]
    draws = DeviceSampler.seeded({text: parse_distribution(text) for text in families}, 5)
    numbers = np.append(np.arange(5000), 2**32 - 1).astype(np.uint32)
    found = NativeProgram(lambda own, draws: draws.of(own[NUMBER]))({NUMBER: numbers}, draws)
    for name, expected in jax.jit(jax.vmap(draws.of))(numbers).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-11, atol=1e-14, err_msg=name)


def test_a_fits_draws_run_natively(wave_fit):
    assert set(engines(seirjax.ensemble(wave_fit))) == {"native"}


def test_what_cannot_be_compiled_falls_back_and_says_why():
    form = Function(lambda t: 1 + 0.1 * jnp.arctan(t / 50))
    result = seirjax.ensemble(vary=VARY, members=50, transmission=form, **BASE)
    assert engines(result) == ["xla"]
    assert "not as native code, because it uses JAX's 'atan'" in " ".join(result.summary().split())
    member = result.members.iloc[0]
    run = seirjax.simulate(**member[list(VARY)], transmission=form, **BASE)
    assert member["final_size"] == pytest.approx(run.final_size, rel=1e-4)


def test_a_fixed_step_that_cannot_meet_the_tolerance_is_replaced_aloud():
    strict, loose = (seirjax.ensemble(vary=VARY, members=50, solver="euler", tolerance=x, **BASE) for x in (1e-4, 0.1))
    assert ["solver_replaced" in [own.code for own in run.findings] for run in (strict, loose)] == [True, False]
    assert (engines(strict), engines(loose)) == (["xla"], ["native"])


def random_model(generator):
    """A chain of infected stages, with a few other flows, each rate in one of the shapes that the grammar allows."""
    stages = [f"X{i}" for i in range(generator.integers(1, 4))]
    shapes = ["{k} * {x}", "{k} * {x} * (1 + 0.5 * sin(t / 9))", "{k} * {x} * exp(-R / N)", "limit(500 * {k}, {x})"]
    shapes += ["{k} * {x} / sqrt(1 + I / 1000)", "max({k}, 0.25) * {x}", "{k} * {x} * (1 + log(1 + R / N)) ^ 1.5"]
    chain = [*stages, "I", "R"]
    ends = [*itertools.pairwise(chain), *[("R", "S"), ("I", "D"), ("S", "R")][: generator.integers(4)]]
    flows = [Flow("S", stages[0], f"beta * S * (I + {generator.random():.2f} * {stages[-1]}) / N")]
    for source, target in ends:
        rate = generator.choice(shapes).format(k=generator.choice(["a", "b"]), x=source)
        flows.append(Flow(source, target, rate if source in chain[:-1] else f"0.01 * {rate}"))
    model = Model(["S", *chain, "D"], flows, dead=["D"])
    strata = seirjax.Strata("pq", [1, 2], generator.uniform(0.2, 1, (2, 2)))
    return seirjax.models.stratify(model, strata) if generator.random() < 0.3 else model


FORMS = [
    Seasonal(0.3, "day"),
    Distancing("day", 0.5, 50.5),
    Steps([10, 20.5, 30, 44], [1, 0.7, "a", 1.2, 0.9]),
    Table([0, 10, "day", 55, 60], [1, 0.8, 0.5, 1.1, 1]),
    Decay(0.05, "day", 0.4),
    ChangePoints([20, 40], [1, "b", 0.9]),
    Walk(0, 7, [0, "a", -0.2, "b", 0.1, -0.3]),
    Trigger("I", 3000, 1000, "a"),
    Walk(0, 7, [0, "a", -0.2, "b", 0.1, -0.3], by_roots=True, end=31),
]


def random_job(seed, members=37):
    generator = np.random.default_rng(seed)
    model, forms = random_model(generator), [FORMS[seed % len(FORMS)], FORMS[generator.integers(len(FORMS))]]
    ranges = {"beta": (0.4, 0.9), "a": (0.2, 0.5), "b": (0.1, 0.4), "day": (11, 49)}
    values = {name: generator.uniform(*span, members) for name, span in ranges.items()}
    typical = {name: column[0] for name, column in values.items()}
    setup = ready_to_run(describe(model, None, N, {"I": 100}, forms), None, typical, extra=typical)
    return EnsembleJob(setup, {"beds": np.array(20.0)}, (("beds", "0.01 * I"),), "D", 60), values


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_native_code_equals_xla_on_random_models(seed):
    job, values = random_job(seed)
    method = [Method("rk4"), Method("rk4", pieces=np.int32(2)), Method("rodas4", control="course", rtol=1e-4)][seed % 3]
    daily, float64 = seed % 4 == 1, seed % 6 != 0
    native, path, _ = chunks.solve_chunk(job, method, daily, float64, values)
    assert path.engine == "native", path
    for name, expected in chunks.solve_chunk(replaced(job, engine="xla"), method, daily, float64, values)[0].items():
        tolerance = 1e-8 if float64 and name != "hardness" else 1e-4
        np.testing.assert_allclose(native[name], expected, rtol=tolerance, atol=1e-8, err_msg=name)
    assert daily or native["ok"].all()


def test_members_that_have_not_peaked_are_counted():
    found = seirjax.ensemble(grid={"r0": [1.3, 1.5, 3, 4]}, sigma=0.3, gamma=0.2, population=1e6)
    assert "50% of members are at their highest on the last day, 180" in " ".join(found.summary().split())

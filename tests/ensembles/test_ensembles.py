import zlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax import InputError
from seirjax.distributions import parse_distribution
from seirjax.ensembles import members
from seirjax.ensembles.sensitivity import sobol_indices
from seirjax.transmission import Distancing, Trigger

VARY = {"r0": "uniform(1.5,4)", "latent_days": "lognormal(4,0.2)", "infectious_days": "uniform(3,8)"}
BASE = {"population": 1e6, "initial": {"I": 100}}


def assert_like_single_runs(result, rows, names=tuple(VARY), **options):
    for _, member in result.members.iloc[rows].iterrows():
        run = seirjax.simulate(**{name: member[name] for name in names}, **BASE | options)
        assert (member["peak"], member["final_size"]) == pytest.approx((run["I"].max(), run.final_size), rel=1.5e-4)
        assert abs(member["peak_day"] - run["I"].argmax()) <= 1


def test_members_match_adaptive_solves():
    result = seirjax.ensemble(vary=VARY, members=20_000, **BASE)
    hardest = (result.members["r0"] / result.members["infectious_days"]).nlargest(10).index
    assert_like_single_runs(result, [*range(20), *hardest])
    assert result.members["r0"].mean() == pytest.approx(2.75, abs=0.02)


def test_fast_stiff_and_impossible_members():
    table = {"r0": [2, 9, 3, 3, 2], "latent_days": [4, 0.3, 1e-6, -1, 0.01], "infectious_days": [5, 1, 5, 5, 5]}
    result = seirjax.ensemble(table=table, **BASE)
    assert result.members["ok"].tolist() == [True, True, True, False, True]
    assert_like_single_runs(result, [0, 1, 2, 4])
    assert np.isnan(result.members["peak"][3])
    assert "1 of 5 members" in result.warnings[0]
    assert result.details["scenarios"]["all"]["outcomes"]["peak"]["mean"] == pytest.approx(
        result.members["peak"].mean()
    )
    assert np.isfinite(result.bands["q975"]).all()


def test_bands_and_kept_trajectories_agree_with_outcomes():
    result = seirjax.ensemble(vary=VARY, members=300, keep=300, **BASE)
    paths = result.trajectories()["I"]
    np.testing.assert_allclose(paths.max(1), result.members["peak"])
    np.testing.assert_allclose(result.bands.query("quantity == 'I'")["q750"], np.quantile(paths, 0.75, axis=0))
    assert result.probability("peak", 1e5) == np.mean(paths.max(1) > 1e5)


def test_the_block_size_changes_nothing():
    usual = seirjax.ensemble(vary=VARY, members=3000, **BASE).members
    small = seirjax.ensemble(vary=VARY, members=3000, engine="xla", block=24, **BASE).members
    pd.testing.assert_frame_equal(usual, small, rtol=1e-11)


def test_a_seed_gives_numpys_own_stream_however_threads_divide_it(monkeypatch):
    monkeypatch.setattr(members, "_THREADS_PART", 700)
    monkeypatch.setattr(members, "_PAGE", 300)
    found = seirjax.ensemble(vary=VARY, members=3000, seed=7, **BASE).members
    uniform, normal = (np.random.default_rng([7, zlib.crc32(name)]) for name in (b"r0", b"latent_days"))
    np.testing.assert_array_equal(found["r0"], 1.5 + 2.5 * uniform.random(3000))
    np.testing.assert_array_equal(found["latent_days"], 4 * np.exp(0.2 * normal.standard_normal(3000)))


def test_members_drawn_on_the_device():
    options = {"vary": VARY | {"infectious_days": "gamma(6,1.5)"}, "sampling": "device"} | BASE
    result = seirjax.ensemble(members=20_000, keep=3, **options)
    found = result.members
    laws = [stats.uniform(1.5, 2.5), stats.lognorm(0.2, scale=4), stats.gamma(16, scale=6 / 16)]
    assert all(stats.kstest(found[name], law.cdf).pvalue > 0.001 for name, law in zip(VARY, laws, strict=True))
    assert np.abs(np.corrcoef(found[list(VARY)].T) - np.eye(3)).max() < 0.03
    assert_like_single_runs(result, [0, 19_999])
    np.testing.assert_allclose(result.trajectories()["I"].max(1), found["peak"][:3])
    fewer = seirjax.ensemble(members=500, engine="xla", **options).members
    np.testing.assert_allclose(fewer[list(VARY)], found[list(VARY)][:500], rtol=1e-12)
    assert seirjax.ensemble(members=500, seed=1, **options).members["r0"][0] != found["r0"][0]


def test_grids_and_sobol_points():
    grid = seirjax.ensemble(grid={"r0": [2, 3], "latent_days": [3, 4, 5], "infectious_days": [5]}, **BASE).members
    assert len(grid[["r0", "latent_days"]].drop_duplicates()) == 6
    even = seirjax.ensemble(vary=VARY, members=256, sampling="sobol", **BASE).members
    assert (np.histogram(even["r0"], 16, (1.5, 4))[0] == 16).all()


def test_long_columns_spill_to_disk_unchanged(monkeypatch):
    usual = seirjax.ensemble(vary=VARY, members=3000, **BASE).members
    monkeypatch.setattr(members, "_IN_MEMORY", 100)
    np.testing.assert_array_equal(seirjax.ensemble(vary=VARY, members=3000, **BASE).members, usual)


def test_scenarios_share_draws():
    options = {"deaths": "0.01 * R", "capacities": {"icu": ("0.01 * I", 1200)}}
    scenarios = {"none": {"parameters": {"cut": 0}}, "measures": {}}
    form = Distancing(30.5, "cut")
    result = seirjax.ensemble(vary=VARY, cut=0.4, members=500, transmission=form, scenarios=scenarios, **BASE | options)
    assert_like_single_runs(result, [500, 501], transmission=form, cut=0.4)
    assert result.averted("deaths", "measures")["lower"] > 0
    chances = [found["capacities"]["icu"]["probability"] for found in result.details["scenarios"].values()]
    assert chances[0] == np.mean(result.members["peak"][:500] > 120_000) > chances[1]


@pytest.mark.long
def test_measures_that_switch_themselves():
    trigger = Trigger("I", 20_000, 5000, 0.2)
    assert_like_single_runs(
        seirjax.ensemble(vary=VARY, members=4, transmission=trigger, **BASE), range(4), transmission=trigger
    )


def test_float32_holds_at_1_4_billion_people():
    single, double = (
        seirjax.ensemble(vary=VARY, members=2000, population=1.4e9, initial={"I": 1}, precision=p).members
        for p in ("float32", "float64")
    )
    assert single["peak"].dtype == np.float32
    np.testing.assert_allclose(single[["peak", "final_size"]], double[["peak", "final_size"]], rtol=1e-3)


def test_a_fits_draws_reproduce_its_curve(wave, wave_fit):
    result = seirjax.ensemble(wave_fit)
    median = result.bands.query("quantity == 'incidence' and 1 <= day <= 98")["q500"]
    # The wave's last count is low by chance, so the fit expects only a share of the last two days' events.
    np.testing.assert_allclose(median[:-2], wave_fit.fitted["estimate"][:-2], rtol=0.1)
    np.testing.assert_allclose(median[-2:], wave.onsets[-2:], rtol=0.15)


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(x):
        return {"y": np.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * np.sin(x["b"]) ** 2}

    table = sobol_indices(ishigami, dict.fromkeys("abc", parse_distribution(f"uniform({-np.pi},{np.pi})")), 8192, 0)
    for kind, exact in (("first_order", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(table[kind], exact, atol=0.01)
        assert ((table[f"{kind}_lower"] < exact) & (exact < table[f"{kind}_upper"])).all()


@pytest.mark.long
def test_a_measures_start_day_is_not_the_epidemics():
    epidemic = {"r0": 2.5, "disease": "covid-19", "population": 1e6}
    measure = seirjax.transmission.Distancing("start_day", 0.4)
    members = seirjax.ensemble(**epidemic, transmission=measure, grid={"start_day": [40]}).members
    run = seirjax.simulate(**epidemic, transmission=measure, start_day=40)
    assert members["peak_day"][0] == pytest.approx(run.peak_day, abs=1)


def test_the_final_size_depends_on_r0_alone():
    vary = VARY | {"r0": "uniform(3,4)", "infectious_days": "uniform(3,5)"}
    table = seirjax.ensemble(vary=vary, members=1024, sensitivity=True, **BASE).sensitivity.query(
        "outcome == 'final_size'"
    )
    np.testing.assert_allclose(table["total"], [1, 0, 0], atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": VARY, "members": 10**7, "keep": 10**7, "days": 50_000}, "GB"),
        ({"r0": 2, "disease": "sars"}, "Nothing varies"),
        ({"vary": VARY, "beta": 1}, "Both"),
        ({"vary": VARY | {"r00": "uniform(1,2)"}}, "Did you mean 'r0'"),
        ({"vary": VARY, "members": 0}, "whole number"),
        ({"vary": VARY, "gradients": "peak_day"}, "whole number of days.*final_size"),
        ({"vary": VARY, "gradients": ["peek"]}, "Did you mean 'peak'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        seirjax.ensemble(**BASE | options)


@pytest.mark.parametrize("days", [180, 240, 730])
def test_members_that_end_before_their_epidemics_are_noted(days):
    known = {"sigma": 0.3, "gamma": 0.2, "population": 1e6}
    result = seirjax.ensemble(vary={"r0": "uniform(1.6, 1.7)"}, members=100, days=days, **known)
    is_cut_off = result.members["final_size"].min() < 0.99 * 641_981  # by the final-size equation, for an R0 of 1.6
    assert is_cut_off == (days < 730)
    assert [finding.code for finding in result.findings] == ["epidemic_not_over"] * bool(is_cut_off)

"""The studies in calibration/, run by the ordinary commands, against figures from outside the project."""

import json

import pandas as pd
import pytest

import seirjax


@pytest.fixture
def study(cli, root, tmp_path):
    def call(command, name, *flags):
        done = cli(command, root / "calibration" / f"{name}.toml", "--out", "out", *flags)
        assert done.status == 0, done.err
        return json.loads((tmp_path / "out/summary.json").read_text())

    return call


@pytest.fixture
def scenarios(study, tmp_path):
    def call(name, *flags):
        runs = list(study("simulate", name, *flags)["scenarios"].values())
        table = pd.read_csv(tmp_path / "out/trajectory.csv")
        return [
            run | {"R": last} for run, last in zip(runs, table["R"][table["day"] == table["day"].max()], strict=True)
        ]

    return call


def check(run, peak, day, recovered=None):
    assert run["peak"] == pytest.approx(peak, rel=1e-5)
    assert day is None or run["peak_day"] == pytest.approx(day, abs=0.0051)
    assert recovered is None or run["R"] == pytest.approx(recovered, rel=1e-5)


def test_flattening_the_curve(scenarios):
    expected = [(995.6639, 36.83, 9659.615), (774.841, 46.49, 9245.349), (483.8453, 66.54, 7993.184)]
    for run, row in zip(scenarios("flattening-the-curve")[:3], expected, strict=True):
        check(run, *row)
    check(scenarios("flattening-the-curve", "--solver", "euler", "--step", 0.1)[0], 1002.4471, None, 9667.2087)


def test_california(scenarios):
    counted, fast = scenarios("california-back-of-envelope")
    check(counted, 3_375_713, 196.23)
    check(fast, 26_792_660, 18.49)


def test_british_columbia(scenarios):
    expected = [
        (1_141_892, 84.31, 4_827_616, 38_620.9, [42.2, 140.2], [33.5, 152.9]),
        (348_815.4, 87.54, 1_636_065, 13_088.5, [50.9, 136.3], [38.4, 156.5]),
        (69_342.19, 74.36, 543_182.8, 4_345.5, [64.2, 116.5], [48.2, 180]),
        (515_626.4, 114.07, 2_351_371, 18_811.0, [64.2, 180], [48.2, 180]),
        (758_006.8, 118.31, 4_361_547, 34_892.4, [61.8, 180], [48.6, 180]),
        (7_943.938, 180, 48_904.06, 391.2, [], []),
        (516.7053, 13.18, 5_830.223, 46.6, [], []),
    ]
    for run, (*figures, deaths, acute, icu) in zip(
        scenarios("british-columbia-hospital-capacity")[:7], expected, strict=True
    ):
        check(run, *figures)
        assert run["deaths_per_million"] == pytest.approx(deaths, abs=0.051)
        for name, days in (("acute", acute), ("icu", icu)):
            spans = run["capacities"][name]["over"]
            assert ([spans[0][0], spans[-1][1]] if spans else []) == pytest.approx(days, abs=0.051)


def test_distancing_and_vaccination(scenarios):
    expected = [
        (99_820.95, 105.28, 796_845.6),
        (76_885.19, 123.63, 732_464.7),
        (53_105.53, 152.21, 641_562.5),
        (47_883.1, 130.40, 827_749.2),
    ]
    for run, row in zip(scenarios("distancing-and-vaccination"), expected, strict=True):
        check(run, *row)


@pytest.mark.parametrize("solver", ["auto", "dopri5", "kvaerno5", "rk4"])
def test_measures_from_a_date(scenarios, solver):
    (run,) = scenarios("measures-from-a-date", "--solver", solver)
    check(run, 9_615.03, 29.96, 40_973.7)
    assert "can be trusted" in run["verdict"]


def test_measures_that_switch_themselves(scenarios):
    (run,) = scenarios("measures-that-switch-themselves")
    check(run, 17_749.6, None, 501_281.9)
    (times,) = run["switches"]
    assert len(times) == 34
    assert [*times[:4], times[-1]] == pytest.approx([29.6807, 36.2596, 38.3726, 45.2019, 178.0182], abs=5.1e-5)


@pytest.mark.parametrize(
    ("country", "r0", "k", "fatality", "tau"),
    [
        ("guinea", 1.507, 0.00234, 0.737, 110),
        ("sierra-leone", 2.534, 0.00974, 0.484, 34),
        ("liberia", 1.586, None, 0.710, 63),
    ],
)
@pytest.mark.long
def test_ebola(study, real, country, r0, k, fatality, tau):
    found = {name: entry["estimate"] for name, entry in study("fit", f"ebola-{country}-2014")["estimates"].items()}
    assert (found["r0"], found["fatality"]) == pytest.approx((r0, fatality), abs=0.003)
    assert found.get("k") == (k and pytest.approx(k, rel=0.01))
    assert 1 - found["start_day"] == pytest.approx(tau, abs=0.2)


def test_san_francisco(study, real):
    r0 = study("fit", "influenza-san-francisco-1918")["estimates"]["r0"]
    assert r0["estimate"] == pytest.approx(3.164, abs=0.001)
    assert (r0["lower"], r0["upper"]) == pytest.approx((3.08, 3.24), abs=0.015)


@pytest.mark.long
def test_boarding_school_by_nuts(study, real, tmp_path):
    found = study("fit", "influenza-boarding-school-1978")
    r0 = found["estimates"]["r0"]
    assert r0["mean"] == pytest.approx(3.22, abs=0.05)
    assert (r0["lower"], r0["upper"]) == pytest.approx((2.74, 3.83), abs=0.1)
    assert found["sampling"]["rhat"] < 1.01
    assert dict(seirjax.load(tmp_path / "out").to_arviz().posterior.sizes) == {"chain": 4, "draw": 1000}


@pytest.mark.long
def test_germany_turns_only_after_the_third_change(study, real):
    summary = study("fit", "covid-germany-change-points-2020")
    found = summary["estimates"]
    for number, published in enumerate(["2020-03-07", "2020-03-16"], 1):
        assert abs(pd.Timestamp(found[f"change_{number}"]["dates"][0]) - pd.Timestamp(published)).days <= 4
    # The third has two optima that are about as likely, three days apart, and the user must be told.
    assert sorted(own["dates"]["change_3"] for own in summary["optima"]) == ["2020-03-26", "2020-03-29"]
    assert "several_optima" in [finding["code"] for finding in summary["findings"]]
    assert [found[f"beta_{i}"]["estimate"] > 1 / 8 for i in range(4)] == [True, True, True, False]


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("sars-hong-kong-2003", 2, 4.6), ("influenza-baltimore-1918", 1.1, 2.3), ("measles-london-1950-1953", 12, 60)],
)
@pytest.mark.long
def test_bundled_series(study, name, low, high):
    found = study("fit", name)
    assert low < found["estimates"]["r0"]["estimate"] < high
    assert found["series"][0]["coverage"] > 0.9


def test_the_index_lists_every_study(root):
    index = (root / "calibration/README.md").read_text()
    assert not [path.name for path in (root / "calibration").glob("*.toml") if path.name not in index]


def ends(entry):
    return entry["lower"], entry["upper"]


@pytest.mark.long
def test_british_columbia_distancing(study, real, tmp_path):
    found = study("fit", "covid-british-columbia-distancing-2020")["estimates"]
    draws = seirjax.load(tmp_path / "out").draws["contact_fraction"]
    assert draws.quantile([0.05, 0.5, 0.95]).tolist() == pytest.approx([0.11, 0.22, 0.34], abs=0.025)
    assert found["r0b"]["estimate"] == pytest.approx(2.95, abs=0.05)


@pytest.mark.long
def test_swiss_fatality_by_age(study, real):
    found = study("fit", "covid-switzerland-by-age-2020")["estimates"]
    assert ends(found["infection_fatality"]) == pytest.approx((0.004, 0.006), abs=0.0005)
    assert ends(found["infection_fatality[80+]"]) == pytest.approx((0.156, 0.258), abs=0.025)
    assert found["infected"]["estimate"] == pytest.approx(308_000, rel=0.03)


@pytest.mark.long
def test_swiss_serosurvey(study, real):
    summary = study("fit", "covid-switzerland-serosurvey-2020")
    found, (_, rival) = summary["estimates"], summary["optima"]
    assert rival["estimates"]["gamma"] < 0.01  # the priors also allow that all are infected, and few yet recovered
    assert ends(found["reporting_fraction"]) == pytest.approx((0.0254, 0.0402), rel=0.05)
    assert ends(found["r0"]) == pytest.approx((1.94, 6.41), rel=0.15)


@pytest.mark.long
def test_zika_in_yap(study, real):
    found = study("fit", "zika-yap-2007")["estimates"]
    assert ends(found["r0"]) == pytest.approx((6.9, 15.0), rel=0.1)
    assert 0.014 < found["reporting_fraction"]["estimate"] < 0.019


@pytest.mark.long
def test_lockdowns_in_europe(study, real):
    found = study("fit", "covid-europe-lockdowns-2020")["estimates"]
    assert ends(found["usual_reduction"]) == pytest.approx((0.795, 0.848), abs=0.015)
    assert found["usual_r0"]["lower"] < 3.8 < found["usual_r0"]["upper"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "low", "high"), [("tuberculosis-england-wales", 3, 7), ("measles-london-school-terms", 15, 57)]
)
def test_endemic_diseases_from_an_equilibrium(study, real, tmp_path, name, low, high):
    assert low < study("fit", name)["estimates"]["r0"]["estimate"] < high
    fitted = pd.read_csv(tmp_path / "out/fitted.csv")
    assert fitted["count"].corr(fitted["estimate"], method="spearman") > 0.8

import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import InputError
from seirjax.defaults import common_trend
from seirjax.surveillance.regions import Regions
from validation import pooling

SIZES = np.array([3, 5, 300, 500, 1000])
OPTIONS = {"population": pooling.POPULATION, "disease": "covid-19"}


def small_regions(result, truth):
    return pd.DataFrame([pooling.measured(result.fits[name], truth[name]) for name in "01"]).mean()


def test_small_regions_borrow_a_course_that_is_shared():
    cases, truth = pooling.country(0, "alike", SIZES)
    alone, pooled = (small_regions(seirjax.fit_regions(cases, pool=pool, **OPTIONS), truth) for pool in (False, True))
    assert pooled["error"] < 0.8 * alone["error"]
    assert pooled["width"] < alone["width"]
    assert pooled["in 95%"] > 0.9
    assert pooled["shared"] > 0.6


def test_unrelated_regions_are_left_alone():
    cases, truth = pooling.country(0, "unrelated", SIZES)
    alone, pooled = (small_regions(seirjax.fit_regions(cases, pool=pool, **OPTIONS), truth) for pool in (False, True))
    assert pooled["error"] < 1.15 * alone["error"]
    assert pooled["shared"] < 0.3


def test_the_scales_of_known_walks_are_found():
    """Each region sees its 80 steps directly, with noise; its knots fall on the same days as the others'."""
    generator = np.random.default_rng(0)
    shared, days = 0.02 * generator.standard_normal(80), 7.0 * np.arange(80)
    steps = shared + 0.01 * generator.standard_normal((30, 80))
    evidence = [
        common_trend.StepLikelihood(np.eye(80) / 0.005, own / 0.005 + generator.standard_normal(80), days, 7, 0.03)
        for own in steps
    ]
    priors = common_trend.walk_priors(evidence, None)
    assert np.median([np.sqrt(2) * prior.scale for prior in priors]) == pytest.approx(0.01, rel=0.15)
    assert np.median([prior.shared for prior in priors]) == pytest.approx(0.8, abs=0.07)
    errors = (priors[0].means - shared) / np.linalg.norm(priors[0].doubt, axis=1)
    assert 0.5 < errors.std() < 1.5


@pytest.mark.parametrize(("factors", "total"), [((1, 2, 3), "2"), ((1, 2, 4), None), ((1, 1), None), ((1, 1, 0), None)])
def test_the_sum_of_the_rest_is_found_by_its_numbers(wave, factors, total):
    series = {
        str(i): seirjax.read_cases(wave.frame.assign(cases=factor * wave.frame["cases"]))
        for i, factor in enumerate(factors)
    }
    assert Regions("region", series, {}, []).sum_of_the_rest() == total


def test_regions_from_python_are_those_of_the_command(cli, tmp_path):
    cases, _ = pooling.country(1, "alike", SIZES[1:4])
    table = pd.concat(
        [own.assign(area=name) for name, own in (cases | {"none": cases["0"].assign(new_cases=0)}).items()]
    )
    table.to_csv("file.csv", index=False)
    result = seirjax.fit_regions(table, by="area", pool=True, forecast=7, **OPTIONS)
    assert (result.converged, list(result.fits)) == (False, ["0", "1", "2"])
    assert all(result.plot(kind=kind).has_data() for kind in ("regions", "rt", "forecast"))
    result.save("python")
    command = [
        "fit",
        "file.csv",
        "--by",
        "area",
        "--population",
        1e8,
        "--disease",
        "covid-19",
        "--forecast",
        7,
        "--out",
        "a",
    ]
    assert cli(*command, "--pool").status == 3
    for name in ("regions.csv", "forecast.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "python" / name).read_text()
    assert "3 regions were already done" in cli(*command, "--pool").err
    table.query("area != '2'").to_csv("file.csv", index=False)
    assert "already done" not in cli(*command, "--pool").err


def test_what_cannot_be_pooled(cli, wave):
    wave.frame.to_csv("file.csv", index=False)
    assert "Add --by" in cli("fit", "file.csv", "--population", 5e6, "--disease", "covid-19", "--pool").err
    with pytest.raises(InputError, match="add smooth"):
        seirjax.fit_regions({"a": wave.frame, "b": wave.frame}, pool=True, transmission="constant", **wave.options)
    assert "Fewer than two" in seirjax.fit_regions({"a": wave.frame}, pool=True, **wave.options).summary()


def test_a_pooled_backtest_cannot_see_the_future():
    cases, _ = pooling.country(2, "alike", SIZES[1:4])
    altered = {
        name: own.assign(new_cases=own["new_cases"] * np.where(own.index < 112, 1, 3)) for name, own in cases.items()
    }
    honest, other = (seirjax.backtest(own, pool=True, origins=1, horizon=7, **OPTIONS) for own in (cases, altered))
    assert len(honest.scores) == 3
    pd.testing.assert_frame_equal(honest.forecasts, other.forecasts)

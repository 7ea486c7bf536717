"""What the model does to a forecast: measures, doses and its own limits, with earlier years and without."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seirjax
from seirjax.transmission import Distancing, Seasonal, Steps, Trigger

PERIODS = {"latent_days": 3.0, "infectious_days": 4.0}
LEVEL = 5000  # a week


def weekly(counts):
    return pd.DataFrame({"date": pd.date_range(end="2025-01-04", periods=len(counts), freq="7D"), "cases": counts})


def medians(fit):
    return fit.forecast.query("output_type_id == 0.5")["value"].to_numpy()


def ahead(counts, parameters=(), **options):
    given = {"population": 1e9, "forecast": 56, "uncertainty": "laplace", "completeness": "full", "seasons": "on"}
    return seirjax.fit(weekly(counts), parameters=PERIODS | dict(parameters), **(given | options))


@pytest.fixture(scope="module")
def level():
    return np.random.default_rng(0).poisson(LEVEL, 57)


def onsets_over_level(number):
    """SEIR at rest with R = 1, and from day 0 with R = number(t): each of eight weeks' onsets, over those at rest."""

    def field(t, y):
        return [number(t) * y[1] / 4 - y[0] / 3, y[0] / 3 - y[1] / 4, y[0] / 3]

    return np.diff(solve_ivp(field, (0, 56), [3, 4, 0], t_eval=7 * np.arange(9), max_step=0.1, rtol=1e-8).y[2]) / 7


@pytest.mark.parametrize(("start", "day"), [("2025-01-05", 0), ("2025-01-26", 21)])
def test_with_and_without_a_measure_differ_by_the_measure_alone(level, start, day):
    without, measured = ahead(level), ahead(level, transmission=["smooth", Distancing(start, 0.2)])
    assert medians(measured) / medians(without) == pytest.approx(
        onsets_over_level(lambda t: 0.8 if t >= day else 1), rel=0.03
    )
    assert medians(measured)[: day // 7] == pytest.approx(medians(without)[: day // 7], abs=1)
    assert measured.details["latest"]["estimate"] == pytest.approx(without.details["latest"]["estimate"], rel=1e-3)
    assert measured.outlook["rt"].iloc[-1] / without.outlook["rt"].iloc[-1] == pytest.approx(0.8, abs=0.01)
    assert [fit.details["forecast_method"]["name"] for fit in (without, measured)] == ["seasons", "seasons"]
    assert "with the model's planned changes" in " ".join(measured.summary().split())


@pytest.mark.long
def test_a_measure_from_tomorrow_does_not_fade_with_the_trend(level):
    without = ahead(level, seasons="off")
    measured = ahead(level, seasons="off", transmission=["smooth", Distancing("2025-01-05", 0.2)])
    assert medians(measured) / medians(without) == pytest.approx(onsets_over_level(lambda t: 0.8), rel=0.06)
    assert measured.details["forecast_method"]["name"] == "trend"


def test_a_measure_keeps_its_effect_if_it_began_a_day_before_the_data_end(wave):
    early, late = (
        seirjax.fit(wave.frame, forecast=42, transmission=["smooth", Distancing(start, 0.3)], **wave.options).outlook
        for start in ("2021-06-06", "2021-06-07")
    )
    assert early["rt"].tolist() == pytest.approx(late["rt"].tolist(), rel=0.05)


def test_doses_from_tomorrow_count(level):
    """Ten million a day take 1% of the susceptibles each day."""
    none, dosed = (
        ahead(level, {"doses": Steps(["2025-01-05"], [0, doses]), "immunity_days": 1e6}, model="seirs+vaccination")
        for doses in (0, 1e7)
    )
    assert medians(dosed) / medians(none) == pytest.approx(onsets_over_level(lambda t: 1 - 0.01 * t), rel=0.05)


@pytest.mark.long
def test_a_trigger_ahead_counts(level):
    rising = np.round(level * np.exp(0.3 * np.maximum(np.arange(57) - 50, 0)))
    without = ahead(rising)
    measured = ahead(rising, transmission=["smooth", Trigger("I", on=24_000, off=100, factor=0.5)])
    assert medians(measured)[-1] < 0.7 * medians(without)[-1]


@pytest.mark.long
def test_a_season_that_the_user_wrote_is_not_counted_twice():
    """Three years have shown the baseline what the forcing does."""
    counts = np.random.default_rng(0).poisson(LEVEL * np.exp(np.sin(2 * np.pi * np.arange(170) * 7 / 365.25)))
    forced = ahead(counts, transmission=["smooth", Seasonal(0.2, 100)])
    assert medians(forced) == pytest.approx(medians(ahead(counts)), rel=0.02)


@pytest.mark.long
def test_a_users_own_model_cannot_infect_more_people_than_it_has():
    """Each winter has infected 30% for good, and there are too few left for a fourth."""
    weeks = np.arange(3 * 52 + 14)
    counts = np.random.default_rng(0).poisson(np.exp(3 * np.cos(2 * np.pi * (weeks - 26) / 52.18)) * 1200)
    fit = ahead(counts, model=seirjax.models.seir(), population=1e6, forecast=168)
    left = 1e6 - counts.sum()
    assert medians(ahead(counts, forecast=168)).sum() > 2 * left
    assert medians(fit).sum() == pytest.approx(left, abs=0.02 * counts.sum())


def test_a_forecast_that_turns_against_rt_says_why(admissions):
    """The file ends just short of the fourth winter's peak."""
    counts = admissions.query("location == '01'")["value"].to_numpy()
    fit = seirjax.fit(
        weekly(counts[: 156 + counts[156:].argmax() - 1]),
        population=8e6,
        disease="influenza",
        counts="admissions",
        completeness="full",
        forecast=70,
    )
    (turn,) = (found.text for found in fit.findings if found.code == "forecast_turns")
    assert fit.details["latest"]["estimate"] > 1
    assert fit.outlook["chance_of_rise"].min() < 0.25
    assert "above 1" in turn
    assert "earlier years" in turn or "usual level" in turn
    assert turn in " ".join(fit.summary().split())


def test_a_planned_measure_is_named_as_the_reason_for_a_turn(wave):
    measure = ["smooth", Distancing(wave.frame["date"][26], 0.8)]
    fit = seirjax.fit(wave.frame.head(25), forecast=28, **(wave.options | {"transmission": measure}))
    assert "interventions" in next(found.text for found in fit.findings if found.code == "forecast_turns")


def test_pooled_regions_with_no_earlier_year_obey_the_model_and_add_up():
    generator = np.random.default_rng(0)
    counts = {name: generator.poisson(size, 16) for name, size in (("a", 3000), ("b", 1500), ("c", 900))}
    regions = {name: weekly(own) for name, own in (counts | {"all three": sum(counts.values())}).items()}
    given = {"population": 1e9, "parameters": PERIODS, "forecast": 56, "pool": True, "completeness": "full"}
    without = seirjax.fit_regions(regions, **given)
    measured = seirjax.fit_regions(regions, transmission=["smooth", Distancing("2025-01-05", 0.2)], **given)
    for name in regions:
        ratios = medians(measured.fits[name]) / medians(without.fits[name])
        assert ratios == pytest.approx(onsets_over_level(lambda t: 0.8), rel=0.05)
    assert [fit.details["forecast_method"]["name"] for fit in without.fits.values()] == [*["shared_trend"] * 3, "sum"]
    parts = sum(medians(without.fits[name]) for name in counts)
    assert medians(without.fits["all three"]) == pytest.approx(parts, rel=0.06)
    assert "For all three it is the sum of 3 regions" in " ".join(without.summary().split())


def test_a_total_of_daily_regions_is_their_sum(wave):
    generator = np.random.default_rng(0)
    counts = {name: generator.poisson(share * wave.onsets) for name, share in (("a", 1), ("b", 0.5), ("c", 0.3))}
    regions = {name: wave.frame.assign(cases=own) for name, own in (counts | {"all": sum(counts.values())}).items()}
    fits = seirjax.fit_regions(regions, pool=True, forecast=21, forecast_period="week", **wave.options).fits
    assert medians(fits["all"]) == pytest.approx(sum(medians(fits[name]) for name in counts), rel=0.06)
    assert [fit.details["forecast_method"]["name"] for fit in fits.values()] == [*["trend"] * 3, "sum"]

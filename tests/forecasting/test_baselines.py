"""The weekly growth model, on the host alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import seirjax
from seirjax import InputError
from seirjax.defaults.draft import prepare
from seirjax.fitting.origins import spec_until
from seirjax.forecasting import growth_model, prospects
from seirjax.forecasting.baseline import is_seasonal, seasons_ahead
from seirjax.forecasting.panel import Panel
from seirjax.forecasting.record import Record
from seirjax.posterior.request import Request

FLU = {"population": 8e6, "disease": "influenza", "counts": "admissions"}


def record_of(counts):
    ends = 7 * np.arange(len(counts)) + 6
    series = seirjax.Series(ends - 6, ends, np.asarray(counts, float))
    return Record(series, series.count / 7, np.zeros(len(ends)), int(ends[-1]))


def by_region(admissions):
    return {name: own["value"].to_numpy() for name, own in admissions.groupby("location") if name != "US"}


def plan_of(admissions, weeks=190, **options):
    return prepare(Request.of(admissions.query("location == '01'")[["date", "value"]].head(weeks), **(FLU | options)))


def test_the_posterior_is_that_of_one_dense_normal(admissions):
    """All regions' growths at once, with no use of their independence given the shared terms."""
    records = [record_of(counts[:30]) for counts in by_region(admissions).values()]
    panel = Panel(records, records[0].series.end, 2)
    model, regions, weeks = growth_model.GrowthModel(panel, 0), len(records), 29
    prior, difference = np.linalg.inv(model._prior_precision), np.diff(np.eye(30), axis=0)
    design = np.vstack([np.hstack([causes, np.eye(weeks)]) for causes in panel.causes])
    covariance = design @ prior @ design.T + np.kron(np.eye(regions), model._own)
    covariance += np.kron(np.eye(regions), difference) * model._noise.ravel() @ np.kron(np.eye(regions), difference).T
    expected = design @ model._prior_mean
    mean = model._prior_mean + prior @ design.T @ np.linalg.solve(covariance, panel.growth.ravel() - expected)
    assert model.mean == pytest.approx(mean, abs=1e-8)


def test_a_season_is_foreseen_through_its_peak(admissions):
    counts = by_region(admissions)
    peak_week = 156 + counts["01"][156:].argmax()
    known = peak_week - 2
    ahead = seasons_ahead({name: record_of(own[:known]) for name, own in counts.items()}, 42, 0)["01"]
    low, middle, high = np.quantile(ahead.counts[:, :4], [0.025, 0.5, 0.975], axis=0)
    truth = counts["01"][known : known + 4]
    assert ((low <= truth) & (truth <= high)).all()
    assert middle == pytest.approx(truth, rel=0.4)
    assert known + np.median(ahead.counts.argmax(1)) == pytest.approx(peak_week, abs=2)
    assert ahead.season[0] < 7 * known < ahead.season[1]
    assert np.quantile(ahead.counts, 0.99, axis=0).max() < 4 * counts["01"].max()


def test_waves_at_no_time_of_year_are_given_little_season(admissions):
    def seasonal_share(regions):
        records = [record_of(counts) for counts in regions]
        variances = growth_model.GrowthModel(Panel(records, records[0].series.end, 2), 0).variances
        return variances["season"] / (variances["season"] + variances["trend"] + variances["own trend"])

    generator, smoothing = np.random.default_rng(0), stats.norm(0, 4).pdf(np.arange(-15, 16))
    levels = [np.convolve(generator.standard_normal(220), smoothing, "valid") for _ in range(4)]
    unrelated = [generator.poisson(300 * np.exp(level / level.std())) for level in levels]
    assert seasonal_share(unrelated) < seasonal_share(by_region(admissions).values()) / 2


def test_a_region_with_gaps_zeros_or_an_earlier_end_is_still_forecast(admissions):
    records = {name: record_of(own[:170]) for name, own in by_region(admissions).items()}
    records["01"].rates[60:90] = np.nan
    records |= {"tiny": record_of(np.arange(170) % 40 == 0), "late": record_of(by_region(admissions)["02"][:168])}
    found = seasons_ahead(records, 28, 0, whole_season=False)
    assert found.keys() == records.keys()
    assert all(np.isfinite(own.counts).all() for own in found.values())
    assert np.median(found["tiny"].counts) < 1
    assert "other region" not in found["late"].finding.text


@pytest.mark.parametrize(
    ("weeks", "options", "seasonal", "model"),
    [
        (190, {}, True, "seirs"),
        (50, {}, False, "seir"),
        (190, {"seasons": "off"}, False, "seir"),
        (190, {"model": seirjax.models.seir()}, True, "seir"),
        (190, {"disease": "covid-19"}, False, "seirs"),
        (190, {"disease": "covid-19", "counts": "cases"}, False, "seir"),
        (190, {"disease": "covid-19", "seasons": "on"}, True, "seirs"),
        (190, {"disease": "measles"}, True, "seir"),
        (80, {"disease": "measles"}, False, "seir"),
        (190, {"transmission": "smooth+seasonal"}, False, "seirs"),
    ],
)
def test_when_earlier_years_are_used_and_immunity_wanes(admissions, weeks, options, seasonal, model):
    spec = plan_of(admissions, weeks, **options)
    assert (is_seasonal(spec), spec.density.setup.model.name) == (seasonal, model)
    assert bool(spec.findings) == (model == "seirs")


@pytest.mark.parametrize(
    ("weeks", "options", "words"), [(50, {}, "56 weeks"), (190, {"transmission": "decay"}, "smooth")]
)
def test_seasons_that_cannot_be_learned_are_refused(admissions, weeks, options, words):
    with pytest.raises(InputError, match=words):
        is_seasonal(plan_of(admissions, weeks, seasons="on", **options))


def test_the_worst_season_sets_the_least_share_seen(admissions):
    """With few people the published share would infect each of them several times a winter."""
    worst = admissions.query("location == '01'")["value"].rolling(52).sum().max()
    share = plan_of(admissions, population=2e6).density.priors["reporting_fraction"].median
    assert worst / share / 2e6 == pytest.approx(0.5, abs=0.05)


def test_the_record_is_corrected_for_what_is_still_to_come(admissions):
    plain, lagging = (plan_of(admissions, completeness=given) for given in ("full", "gamma(2,1)"))
    ends = plain.last_day - np.array([21, 0])
    (full, _), (corrected, errors) = (Record.of(spec, None).weekly(ends) for spec in (plain, lagging))
    assert corrected == pytest.approx(full / lagging.completeness[0].share[[-4, -1]])
    assert errors[0] < errors[1]


def test_a_past_plan_holds_nothing_later(admissions):
    spec = plan_of(admissions)
    origin, series = spec.last_day - 70, spec.given[0].series
    altered = replace(series, count=series.count * np.where(series.end > origin, 3, 1))
    first, second = (
        Record.of(spec_until(own, origin, None), None) for own in (spec, prepare(Request.of(altered, **FLU)))
    )
    np.testing.assert_array_equal(first.rates, second.rates)


@pytest.mark.parametrize(
    ("curve", "start"),
    [([9, 90, 900, 90, 9], 0), ([900, 90, 9, 30, 90], 2), ([900, 90, 9, 90, 80, 200, 20], 2), ([900, 90, 9, 10, 9], 0)],
)
def test_the_present_wave_starts_at_its_foot(curve, start):
    assert prospects.wave_start(np.array(curve, float)) == start

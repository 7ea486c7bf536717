"""The weekly growth model, on the host alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import seirjax
from seirjax import InputError
from seirjax.defaults.draft import prepare
from seirjax.fitting.origins import spec_until
from seirjax.forecasting import growth_model, weekly_outlook
from seirjax.forecasting.growth_terms import WITH_SEASONS, WITHOUT_SEASONS
from seirjax.forecasting.history import SeriesHistory
from seirjax.forecasting.method_choice import ForecastRequest, bases_of, check_seasons, from_records
from seirjax.forecasting.panel import Panel
from seirjax.posterior.request import Request

FLU = {"population": 8e6, "disease": "influenza", "counts": "admissions"}


def record_of(counts):
    ends = 7 * np.arange(len(counts)) + 6
    series = seirjax.Series(ends - 6, ends, np.asarray(counts, float))
    return SeriesHistory(series, series.count / 7, np.zeros(len(ends)), int(ends[-1]))


def by_region(admissions):
    return {name: own["value"].to_numpy() for name, own in admissions.groupby("location") if name != "US"}


def plan_of(admissions, weeks=190, **options):
    return prepare(Request.of(admissions.query("location == '01'")[["date", "value"]].head(weeks), **(FLU | options)))


def baselines(records, days=28, **options):
    return {name: own.baseline for name, own in from_records(records, ForecastRequest(days, 0, **options)).items()}


def counts_of(baseline):
    return baseline.counts(np.ones((1, baseline.scores.shape[1])))


def unseasonal_waves(regions, seed=0):
    generator, smoothing = np.random.default_rng(seed), stats.norm(0, 4).pdf(np.arange(-15, 16))
    levels = [np.convolve(generator.standard_normal(220), smoothing, "valid") for _ in range(regions)]
    return [generator.poisson(300 * np.exp(level / level.std())) for level in levels]


@pytest.mark.parametrize("terms", [WITH_SEASONS, WITHOUT_SEASONS], ids=["with seasons", "without"])
def test_the_posterior_and_evidence_are_those_of_one_dense_normal(admissions, terms):
    """All regions' growths at once, with no use of their independence given the shared terms."""
    records = [record_of(counts[:30]) for counts in by_region(admissions).values()]
    panel = Panel.of(records, records[0].series.end, terms)
    model, regions, weeks = growth_model.GrowthModel(panel, 0), len(records), 29
    prior, difference = np.linalg.inv(model._prior_precision), np.diff(np.eye(30), axis=0)
    design = np.vstack([np.hstack([causes, np.eye(weeks)]) for causes in panel.causes])
    covariance = design @ prior @ design.T + np.kron(np.eye(regions), model._own)
    covariance += np.kron(np.eye(regions), difference) * model._noise.ravel() @ np.kron(np.eye(regions), difference).T
    expected = design @ model._prior_mean
    mean = model._prior_mean + prior @ design.T @ np.linalg.solve(covariance, panel.growth.ravel() - expected)
    assert model.mean == pytest.approx(mean, abs=1e-8)
    evidence = stats.multivariate_normal(expected, covariance).logpdf(panel.growth.ravel())
    assert model._log_evidence() - len(expected) * np.log(2 * np.pi) / 2 == pytest.approx(evidence)


def test_a_season_is_foreseen_through_its_peak(admissions):
    counts = by_region(admissions)
    peak_week = 156 + counts["01"][156:].argmax()
    known = peak_week - 2
    ahead = baselines({name: record_of(own[:known]) for name, own in counts.items()}, 42)["01"]
    low, middle, high = np.quantile(counts_of(ahead)[:, :4], [0.025, 0.5, 0.975], axis=0)
    truth = counts["01"][known : known + 4]
    assert ((low <= truth) & (truth <= high)).all()
    assert middle == pytest.approx(truth, rel=0.4)
    assert known + np.median(counts_of(ahead).argmax(1)) == pytest.approx(peak_week, abs=2)
    assert ahead.season[0] < 7 * known < ahead.season[1]
    assert np.quantile(counts_of(ahead), 0.99, axis=0).max() < 4 * counts["01"].max()


def test_the_data_say_whether_there_are_seasons(admissions):
    """Waves that come every 35 weeks are at another time each year."""
    generator, weeks = np.random.default_rng(0), np.arange(190)
    out_of_step = generator.poisson(300 * np.exp(1.5 * np.sin(2 * np.pi * weeks / 35)))
    belief = from_records({"": record_of(out_of_step)}, ForecastRequest(28, 0))[""]
    assert (belief.baseline, [found.code for found in belief.findings]) == (None, ["seasons_unused"])
    assert baselines({"": record_of(out_of_step)}, seasons="on")[""].season
    assert baselines({"": record_of(by_region(admissions)["01"])})[""].season


@pytest.mark.parametrize("seed", range(3))
def test_level_years_show_no_season(seed):
    assert baselines({"": record_of(np.random.default_rng(seed).negative_binomial(50, 0.2, 160))})[""] is None


@pytest.mark.parametrize("weeks", [57, 120, 200])
def test_a_smooth_season_is_not_taken_for_a_trend(weeks):
    counts = np.random.default_rng(0).poisson(3000 * np.exp(np.sin(2 * np.pi * np.arange(weeks) / 52.18)))
    assert baselines({"": record_of(counts)})[""].season


def test_earlier_years_say_nothing_of_an_outbreak_unlike_any(admissions):
    counts = by_region(admissions)["01"][:130]
    outbreak = np.append(counts, np.geomspace(counts[-1], 8 * counts.max(), 12))
    belief = from_records({"": record_of(outbreak)}, ForecastRequest(28, 0))[""]
    assert belief.baseline is None
    assert "far above" in belief.findings[0].text


def test_waves_at_no_time_of_year_are_given_little_season(admissions):
    def seasonal_share(regions):
        records = [record_of(counts) for counts in regions]
        panel = Panel.of(records, records[0].series.end, WITH_SEASONS)
        variances = growth_model.GrowthModel(panel, 0).variances
        return variances["season"] / (variances["season"] + variances["trend"] + variances["own trend"])

    assert seasonal_share(unseasonal_waves(4)) < seasonal_share(by_region(admissions).values()) / 2


@pytest.mark.parametrize("growth", [-0.1, 0.1])
def test_a_small_region_follows_the_others_with_no_earlier_year(growth):
    """Its own counts are level, and too few to show otherwise."""
    generator, course = np.random.default_rng(0), np.exp(growth * np.maximum(np.arange(20) - 14, 0))
    records = {str(size): record_of(generator.poisson(size * course)) for size in (300, 500, 800, 1200, 2000)}
    small = baselines(records | {"small": record_of(np.full(20, 8))})["small"]
    assert small.season is None
    assert np.sign(np.median(small.expected[:, 2] - small.expected[:, 0])) == np.sign(growth)


@pytest.mark.parametrize("factor", [0, 0.1, 10])
def test_one_regions_odd_last_week_multiplies_no_forecast(admissions, factor):
    counts = {name: own[:150].copy() for name, own in by_region(admissions).items()}
    clean = baselines({name: record_of(own) for name, own in counts.items()}, whole_season=False)
    counts["01"][-1] *= factor
    spoiled = baselines({name: record_of(own) for name, own in counts.items()}, whole_season=False)
    for name in counts:
        assert np.median(counts_of(spoiled[name]), 0) == pytest.approx(np.median(counts_of(clean[name]), 0), rel=0.4)


def test_a_region_with_gaps_zeros_or_an_earlier_end_is_still_forecast(admissions):
    records = {name: record_of(own[:170]) for name, own in by_region(admissions).items()}
    records["01"].rates[60:90] = np.nan
    records |= {"tiny": record_of(np.arange(170) % 40 == 0), "late": record_of(by_region(admissions)["02"][:168])}
    found = baselines(records, whole_season=False)
    assert found.keys() == records.keys()
    assert all(np.isfinite(counts_of(own)).all() for own in found.values())
    assert np.median(counts_of(found["tiny"])) < 1
    assert (found["late"].regions, found["tiny"].regions) == (1, 5)


@pytest.mark.parametrize(
    ("weeks", "options", "seasonal", "model"),
    [
        (190, {}, True, "seirs"),
        (50, {}, False, "seir"),
        (190, {"seasons": "off"}, False, "seir"),
        (190, {"model": seirjax.models.seir()}, True, "seir"),
        (190, {"disease": "covid-19"}, True, "seirs"),
        (190, {"disease": "covid-19", "counts": "cases"}, True, "seir"),
        (190, {"disease": "covid-19", "seasons": "on"}, True, "seirs"),
        (190, {"disease": "measles"}, True, "seir"),
        (80, {"disease": "measles"}, True, "seir"),
        (190, {"transmission": "smooth+distancing:2030-01-01"}, True, "seirs"),
        (190, {"transmission": "seasonal"}, False, "seir"),
    ],
)
def test_when_earlier_years_are_used_and_immunity_wanes(admissions, weeks, options, seasonal, model):
    spec = plan_of(admissions, weeks, **options)
    belief = bases_of({"": spec}, ForecastRequest(28, 0, spec.request.options.seasons))[""]
    assert (belief.baseline is not None, spec.density.setup.model.name) == (seasonal, model)
    assert bool(spec.findings) == (model == "seirs")


@pytest.mark.parametrize(
    ("weeks", "options", "words"), [(50, {}, "52 weeks"), (190, {"transmission": "decay"}, "smooth")]
)
def test_seasons_that_cannot_be_learned_are_refused(admissions, weeks, options, words):
    with pytest.raises(InputError, match=words):
        check_seasons(plan_of(admissions, weeks, seasons="on", **options))


def test_the_worst_season_sets_the_least_share_seen(admissions):
    """With few people the published share would infect each of them several times a winter."""
    worst = admissions.query("location == '01'")["value"].rolling(52).sum().max()
    share = plan_of(admissions, population=2e6).density.priors["reporting_fraction"].median
    assert worst / share / 2e6 == pytest.approx(0.5, abs=0.05)


def test_the_record_is_corrected_for_what_is_still_to_come(admissions):
    plain, lagging = (plan_of(admissions, completeness=given) for given in ("full", "gamma(2,1)"))
    ends = plain.last_day - np.array([21, 0])
    (full, _), (corrected, errors) = (SeriesHistory.of(spec, None).weekly(ends) for spec in (plain, lagging))
    assert corrected == pytest.approx(full / lagging.completeness[0].share[[-4, -1]])
    assert errors[0] < errors[1]


def test_a_past_plan_holds_nothing_later(admissions):
    spec = plan_of(admissions)
    origin, series = spec.last_day - 70, spec.given[0].series
    altered = replace(series, count=series.count * np.where(series.end > origin, 3, 1))
    first, second = (
        SeriesHistory.of(spec_until(own, origin, None), None) for own in (spec, prepare(Request.of(altered, **FLU)))
    )
    np.testing.assert_array_equal(first.rates, second.rates)


@pytest.mark.parametrize(
    ("curve", "start"),
    [([9, 90, 900, 90, 9], 0), ([900, 90, 9, 30, 90], 2), ([900, 90, 9, 90, 80, 200, 20], 2), ([900, 90, 9, 10, 9], 0)],
)
def test_the_present_wave_starts_at_its_foot(curve, start):
    assert weekly_outlook.wave_start(np.array(curve, float)) == start

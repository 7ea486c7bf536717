"""docs/mathematics.md, written again in numpy and scipy from its words and a fit's saved study."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import seirjax
from seirjax.defaults.draft import prepare
from seirjax.machine import runtime
from seirjax.posterior import compiled
from seirjax.posterior.request import Request
from validation import synthetic


def by_the_manual(vector, fit):
    decided, clock, counts = fit.study["decisions"], fit.details["clock"], fit.fitted["count"].to_numpy()
    names, own = sorted(fit.study["priors"]), decided["series"]["cases"]
    count = (len(vector) - len(names) - 12 + 1) // 2
    scalars, realised, others, weekdays, u = np.split(vector, np.cumsum([len(names), count, count - 1, 7]))
    z = dict(zip(names, scalars, strict=True))
    priors = {
        name: [float(x) for x in text[len("lognormal(") : -1].split(",")] for name, text in fit.study["priors"].items()
    }
    value = {name: median * np.exp(sd * z[name]) for name, (median, sd) in priors.items()}
    latent, infectious, g0 = value["latent_days"], value["infectious_days"], z.pop("r0")
    mean, people = latent + infectious, fit.details["population"]
    shape = mean**2 / (latent**2 + infectious**2)

    def number(rate):
        return (np.logaddexp(0, 8 * (1 + rate * mean / shape)) / 8) ** shape

    def time_of(date):  # of its end
        return (pd.Timestamp(date) - pd.Timestamp(0)).days - clock["zero"]

    total = stats.norm.logpdf([*z.values(), *u]).sum() + stats.norm.logpdf(weekdays, 0, own["weekday_sd"] or 1e-4).sum()
    total += stats.lognorm.logpdf(number(g0), priors["r0"][1], scale=priors["r0"][0])
    total += np.log((number(g0 + 1e-6) - number(g0 - 1e-6)) / 2e-6)

    spacing = clock["knot_days"]
    knots = clock["first_knot"] + spacing * np.arange(count)
    opens, closes = time_of(decided["r0_days"][0]) - 1, time_of(decided["r0_days"][1])
    underlying, usual = np.insert(others, np.flatnonzero(knots == closes)[0], g0), 0.25 / 5.5 / np.sqrt(spacing)
    for step, first, last in zip(np.diff(underlying) / np.sqrt(spacing), knots, knots[1:], strict=False):
        has_lead_in = opens > clock["seeded_at"]
        if has_lead_in and last == opens:
            total += stats.norm.logpdf(step, 0, 10 * usual)
        elif last <= closes and (last > opens or not has_lead_in):
            total += stats.norm.logpdf(step, 0, 0.005 * usual)
        elif first >= clock["end"]:
            total += stats.norm.logpdf(step, 0, usual)
        else:
            total += stats.t.logpdf(step, 4, 0, decided["smoothness"])
    sds = np.pad(decided["demographic_sd"], (0, count - len(decided["demographic_sd"])))
    total += stats.norm.logpdf(realised, underlying, np.maximum(sds, 1e-4 / spacing)).sum()

    def r_at(t):
        return np.interp(t, knots, np.sqrt(number(realised))) ** 2

    def change(t, y):
        infections = r_at(t) / infectious * y[0] * y[2] / people
        return [-infections, infections - y[1] / latent, y[1] / latent - y[2] / infectious, y[1] / latent]

    seeds = synthetic.seeds(r_at(0), latent, infectious, value["initial_infections"])
    start, days = [people - sum(seeds), *seeds, 0], np.arange(len(counts) + 1)
    onsets = np.diff(integrate.solve_ivp(change, days[[0, -1]], start, "DOP853", days, rtol=1e-10, max_step=0.5).y[3])
    (reading,) = decided["readings"]
    ending = reading.get("endings", {}).get("cases", {"shares": [1], "errors": [0]})
    log_shares, errors = (np.pad(x, (len(counts) - len(x), 0)) for x in (np.log(ending["shares"]), ending["errors"]))
    means = onsets * 7 * special.softmax(weekdays)[pd.to_datetime(fit.fitted["end"]).dt.day_of_week]
    means = means * np.exp(log_shares + errors * u[-1])
    k = 1 / (1 / value["dispersion"] + 1e-6 + (0.15 * log_shares) ** 2)
    return total + stats.nbinom.logpmf(counts, k, k / (k + means))[~fit.fitted["end"].isin(own["set_aside"])].sum()


def spoilt(wave):
    """With a weekly rhythm, a dump and a lag."""
    factors = np.resize([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6], 98) * np.pad([0.8, 0.5, 0.2], (95, 0), constant_values=1)
    factors[60] *= 8
    lag = {"cause": "lag", "shares": [0.8, 0.5, 0.2], "errors": [0.05, 0.1, 0.3]}
    return (wave.frame["cases"] * factors).round(), {"readings": [{"endings": {"cases": lag}}]}


def with_lead_in(wave):
    return wave.frame["cases"], {"r0_days": ["2021-03-11", "2021-03-17"], "readings": [{}]}


@pytest.mark.parametrize("change", [lambda wave: (wave.frame["cases"], {"readings": [{}]}), spoilt, with_lead_in])
def test_the_manual_states_the_log_density(wave, change):
    counts, decisions = change(wave)
    frame, options = wave.frame.assign(cases=counts), wave.options | {"decisions": decisions}
    fit, density = seirjax.fit(frame, **options), seirjax.log_density(frame, **options)
    fit.study["decisions"]["r0_days"] = list(fit.details["r0_days"].values())
    vectors = density.start + np.random.default_rng(0).standard_normal((4, len(density.start))) @ density.scale.T
    ours, theirs = jax.jit(jax.vmap(density.function))(vectors), [by_the_manual(vector, fit) for vector in vectors]
    assert np.ptp(theirs) > 1
    np.testing.assert_allclose(ours, theirs, atol=0.01)


def test_the_density_of_a_mixture_is_the_sum_of_its_readings():
    counts, options = [2, 8, 24, 44, 93, 75, 45, 24, 15, 10], {"population": 2000, "disease": "norovirus"}
    decided = seirjax.fit(counts, **options).study["decisions"]
    assert len(decided["readings"]) == 2
    whole, *parts = (
        seirjax.log_density(counts, decisions={"readings": readings}, **options)
        for readings in (decided["readings"], *([own] for own in decided["readings"]))
    )
    generator = np.random.default_rng(0)
    vectors = np.vstack(
        [own.start + 0.1 * generator.standard_normal((3, len(own.start))) @ own.scale.T for own in parts]
    )
    total, *each = (np.asarray(jax.jit(jax.vmap(own.function))(vectors)) for own in (whole, *parts))
    weights, misfit, *_ = np.linalg.lstsq(np.exp(np.array(each) - total).T, np.ones(6))
    assert misfit < 1e-12
    assert (weights > 0).all()


@pytest.mark.parametrize("transmission", ["smooth", "constant"])
def test_the_jacobians_of_a_search_are_those_of_the_result(wave, transmission):
    with runtime.computing():
        density = prepare(Request.of(wave.frame, transmission=transmission, **wave.options)).density
        vector = np.random.default_rng(0).normal(0, 0.02, density.size)
        quick, whole = (compiled.linearise(density, vector, complete).jacobians for complete in (False, True))
    for own, expected in zip(quick, whole, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("on_totals", [False, True])
def test_the_padding_of_rows_leaves_the_density_alone(monkeypatch, on_totals):
    totals = np.random.default_rng(0).poisson(200 + 100 * np.sin(np.arange(70) / 8)).cumsum()
    frame = pd.DataFrame({"date": pd.date_range("2021-03-07", periods=70, freq="7D"), "cases": totals})
    series = seirjax.read_cases(frame, kind="cumulative")
    request = Request.of([seirjax.Observation(series, on_totals=on_totals)], population=5e6, disease="covid-19")
    with runtime.computing():
        by_week = prepare(request).density
        monkeypatch.setattr("seirjax.defaults.draft.padded_rows", lambda observations, days: days)
        by_day = prepare(request).density
        vector = np.random.default_rng(1).normal(0, 0.02, by_day.size)
        few, many = (jax.jit(own.evaluate)(vector) for own in (by_week, by_day))
    assert 6 * few.predictors.size < many.predictors.size
    np.testing.assert_allclose(few.misfit, many.misfit, rtol=1e-12)
    np.testing.assert_allclose(few.predictors[0, :70], many.predictors[0, :70], rtol=1e-12)

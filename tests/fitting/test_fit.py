import jax
import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import InputError
from seirjax.defaults import search
from seirjax.defaults.draft import prepare
from seirjax.infer import programs as infer_programs
from seirjax.machine import programs, runtime
from seirjax.posterior.request import Request
from seirjax.solve.method import Method
from validation import sudden, synthetic


def holds(entry, truth):
    return entry["lower"] <= truth <= entry["upper"]


def warned(result, code):
    return any((finding.code, finding.level) == (code, "warning") for finding in result.findings)


def test_a_scipy_epidemic_gives_back_its_r0_and_rt(wave, wave_fit):
    assert wave_fit.converged
    assert not wave_fit.warnings
    assert holds(wave_fit.estimates["r0"], 2.6)
    assert wave_fit.estimates["r0"]["estimate"] == pytest.approx(2.6, rel=0.1)
    assert pd.Series(wave.rt).between(wave_fit.rt["lower"], wave_fit.rt["upper"]).mean() > 0.9
    assert pd.Series(wave.onsets).between(wave_fit.fitted["lower"], wave_fit.fitted["upper"]).mean() > 0.85
    assert wave_fit.estimates["r0"]["narrowed"] > 0.7 > 0.1 > wave_fit.estimates["latent_days"]["narrowed"]


@pytest.mark.long
def test_rt_follows_a_lockdown():
    trials = pd.DataFrame([sudden.trial(seed) for seed in range(7)])
    assert trials["covered"].mean() >= 0.88
    assert trials["error"].mean() <= 0.042


def test_a_second_fit_traces_nothing_and_repeats_exactly(wave, wave_fit):
    before = programs.traces.copy()
    with jax.no_tracing():
        seirjax.fit("sars-hong-kong-2003", population=6.7e6, disease="sars")
        again = seirjax.fit(wave.frame, forecast=21, forecast_period="week", **wave.options)
    assert programs.traces == before
    assert again.details == wave_fit.details
    assert again.draws.equals(wave_fit.draws)
    assert again.forecast.equals(wave_fit.forecast)


@pytest.mark.long
def test_the_stiff_solver_agrees(wave, wave_fit):
    stiff = seirjax.fit(wave.frame, solver="kvaerno5", **wave.options)
    assert stiff.converged
    np.testing.assert_allclose(stiff.rt["estimate"], wave_fit.rt["estimate"], rtol=2e-3)


def test_weekly_sums_give_the_same_r0(wave, wave_fit):
    weekly = pd.DataFrame(
        {"date": wave.frame["date"][6::7], "cases": wave.frame["cases"].to_numpy().reshape(-1, 7).sum(1)}
    )
    assert holds(seirjax.fit(weekly, **wave.options).estimates["r0"], wave_fit.estimates["r0"]["estimate"])


def test_weekday_effects_are_used_only_where_they_show(wave):
    generator = np.random.default_rng(0)
    plain = [wave.frame.assign(cases=synthetic.noisy(wave.onsets, 60, generator)) for _ in range(60)]
    found = [seirjax.fit(frame, **wave.options).details["series"][0]["weekday_factors"] for frame in plain]
    assert sum(factors is not None for factors in found) <= 3  # chance alone makes a pattern now and then
    factors = np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])  # the series starts on a Monday
    result = seirjax.fit(
        wave.frame.assign(cases=(wave.frame["cases"] * np.resize(factors, 98)).round()), **wave.options
    )
    np.testing.assert_allclose(result.details["series"][0]["weekday_factors"], factors, atol=0.1)


@pytest.mark.parametrize("fault", ["batched", "dump"])
def test_reporting_faults_do_not_bend_rt(wave, wave_fit, fault):
    counts = wave.frame["cases"].to_numpy().copy()
    if fault == "dump":
        counts[60] *= 8
    else:
        counts[7::7] += counts[5:-2:7] + counts[6:-1:7]
        counts[5::7] = counts[6::7] = 0
    result = seirjax.fit(wave.frame.assign(cases=counts), **wave.options)
    assert warned(result, "rows_set_aside" if fault == "dump" else "batched_reports")
    np.testing.assert_allclose(result.rt["estimate"][:-7], wave_fit.rt["estimate"][:-7], rtol=0.1)


def test_leading_zeros_and_long_tails(wave):
    late = seirjax.fit([0] * 30 + [1, 0, 2, 3, 5, 4, 8, 9, 14, 18, 21, 30], **wave.options)
    assert late.converged
    assert "The fit starts on 30" in " ".join(late.details["series"][0]["notes"])
    over = seirjax.fit([50, 20, 8, 3, 1] + [0] * 30, **wave.options)
    width = over.rt["upper"] - over.rt["lower"]
    assert np.isfinite(width).all()
    assert width.iloc[-1] > width.iloc[3]
    assert over.rt["estimate"].max() < 1
    assert warned(over, "few_recent_cases")
    assert warned(over, "opens_mid_epidemic")


def test_twelve_days_of_growth(wave):
    counts = np.round(10 * np.exp(0.2 * np.arange(12)))
    result = seirjax.fit(counts, **wave.options)
    assert holds(result.estimates["growth_rate"], 0.2)
    assert result.estimates["r0"]["upper"] / result.estimates["r0"]["lower"] > 1.4
    assert "periods come from the prior" in result.summary()


def test_a_longer_generation_gives_the_same_curve_and_a_larger_r0(wave):
    short, long = (
        seirjax.fit(
            wave.frame,
            population=5e6,
            priors=dict.fromkeys(("latent_days", "infectious_days"), f"lognormal({days / 2}, 0.001)"),
        )
        for days in (4, 7)
    )
    np.testing.assert_allclose(short.fitted["estimate"], long.fitted["estimate"], rtol=0.05)
    assert long.estimates["r0"]["estimate"] == pytest.approx(
        (1 + 3.5 * short.estimates["growth_rate"]["estimate"]) ** 2, rel=0.03
    )
    assert "7.00" in long.summary()


def test_an_endemic_disease_gives_r_unless_immunity_is_set():
    result = seirjax.fit("measles-hagelloch-1861", population=188, disease="measles")
    assert warned(result, "immunity_unset")
    assert "not R0" in result.summary().splitlines()[2]


def test_loss_and_gradient_are_finite_together_across_the_prior(wave):
    density, generator = prepare(Request.of(wave.frame, **wave.options)).density, np.random.default_rng(0)
    finite, no_move = 0, (np.eye(density.size), np.array(0.0), np.array(1))
    for _ in range(1000):
        vector = generator.standard_normal(density.size)
        vector[density.names.index("r0")] *= 0.4
        vector[len(density.names) :] *= 0.1
        loss = infer_programs.descend(density, np.zeros(1), vector, *no_move)["loss"]
        assert not np.isnan(loss)  # a point is accepted only with a finite gradient, and is otherwise infinite
        finite += np.isfinite(loss)
    assert finite > 900


def test_the_gradient_matches_finite_differences(wave):
    mode = search.search(prepare(Request.of(wave.frame, **wave.options)), 0, None).modes[0]
    vector = mode.vector + mode.root @ np.ones(len(mode.vector))
    losses = [[mode.at(vector + sign * 1e-3 * axis).loss for sign in (1, -1)] for axis in mode.root.T]
    np.testing.assert_allclose(mode.at(vector).gradient @ mode.root, -np.diff(losses)[:, 0] / 2e-3, atol=1e-3)


def test_the_log_density_peaks_near_the_fit(wave):
    density, fit = (own(wave.frame, completeness="full", **wave.options) for own in (seirjax.log_density, seirjax.fit))
    assert density.parameters(density.start)["r0"] == pytest.approx(fit.estimates["r0"]["estimate"])
    assert np.linalg.norm(jax.jit(jax.grad(density.function))(density.start) @ density.scale) < 2


def test_a_profile_agrees_with_laplace_here(wave):
    result = seirjax.fit(wave.frame, profile=["r0", "gamma"], **wave.options)
    for name, found in result.details["profiles"].items():
        assert (found["lower"], found["upper"]) == pytest.approx(
            (result.estimates[name]["lower"], result.estimates[name]["upper"]), rel=0.05
        )


@pytest.mark.long
def test_the_effect_of_a_measure_and_the_choice_of_form(wave):
    epidemic = synthetic.deterministic(lambda t: 2.5 if t < 30 else 0.75, 3, 2.5, 5e6, 50, 70)
    frame = wave.frame.head(70).assign(cases=synthetic.noisy(epidemic.onsets, 100, np.random.default_rng(2)))
    options = {"population": 5e6, "parameters": {"latent_days": 3, "infectious_days": 2.5}}
    fits = {form: seirjax.fit(frame, transmission=form, **options) for form in ("distancing", "constant")}
    fits["smooth"] = seirjax.fit(frame, **wave.options)
    assert holds(fits["distancing"].estimates["reduction"], 0.7)
    assert fits["distancing"].estimates["distancing_start"]["dates"][0] == "2021-03-31"
    assert warned(fits["constant"], "poor_fit")
    assert list(seirjax.compare(fits).index) == ["distancing", "smooth", "constant"]


def test_delayed_series_together_date_rt_by_infection(wave):
    generator, epidemic = (
        np.random.default_rng(3),
        synthetic.deterministic(synthetic.falling(2.6, 0.8, 45, 3), 3, 2.5, 5e6, 10, 110),
    )
    cases, deaths = (
        pd.Series(
            synthetic.noisy(share * np.pad(epidemic.onsets, (lag, 0))[20:110], 80, generator),
            np.arange(21, 111),
            name="new",
        )
        for share, lag in ((0.5, 6), (0.02, 14))
    )
    observations = [
        seirjax.Observation(cases, delay=6, fraction=0.5),
        seirjax.Observation(deaths, "deaths", delay=14, fraction="beta(1, 20)"),
    ]
    result = seirjax.fit(observations, **wave.options)
    assert result.estimates["deaths_reporting_fraction"]["estimate"] == pytest.approx(0.02, rel=0.08)
    rt = result.rt.set_index("date")
    assert abs((rt["estimate"] < 1).idxmax() - (np.argmax(epidemic.rt < 1) + 1)) <= 3
    assert (~rt["informed"]).sum() == 9
    crash = [
        seirjax.Observation([1e3, 1e4, 1e5, 1e6, 1e5, 1e3, 10] + [0] * 60, delay=6),
        seirjax.Observation([1, 5, 9] + [0] * 64, "deaths", delay=14, fraction="beta(1, 20)"),
    ]
    assert (seirjax.fit(crash, population=1e9, disease="covid-19").fitted["estimate"] > 0).all()


@pytest.mark.long
def test_series_by_stratum():
    ages = seirjax.models.stratify(seirjax.models.sir(), seirjax.Strata(["young", "old"], [3, 1], [[3, 0.5], [1.5, 1]]))
    run = seirjax.simulate(ages, r0=1.8, gamma=0.25, population=1e6, initial_infections=50, days=90)
    counts = np.random.default_rng(4).poisson(run.flows["onset"][1:] * [1, 0.4]).T
    observations = [
        seirjax.Observation(counts[0], stratum="young"),
        seirjax.Observation(counts[1], "old", stratum="old", fraction="uniform(0,1)"),
    ]
    found = seirjax.fit(
        observations,
        model=ages,
        population=1e6,
        parameters={"gamma": 0.25},
        transmission="constant",
        likelihood="poisson",
    ).estimates
    assert (found["r0"]["estimate"], found["old_reporting_fraction"]["estimate"]) == pytest.approx((1.8, 0.4), rel=0.01)


def test_a_fit_that_stops_short_says_so(wave, cli, monkeypatch):
    """Within two standard errors of the peak it would be sampled."""
    monkeypatch.setattr(search, "approximated", lambda mode: mode.at(mode.vector + 4 * mode.root[:, 0]))
    wave.frame.to_csv("cases.csv", index=False)
    done = cli("fit", "cases.csv", "--population", 5e6, "--disease", "covid-19", "--out", "out")
    assert done.status == 3
    assert "DID NOT CONVERGE" in done.out
    assert not seirjax.load("out").converged


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ([0] * 20, {}, "is zero"),
        ([1, 2, 3], {}, "only 3 counts"),
        ([500] * 20, {"population": 1000}, "more than there are people"),
        ([5] * 20, {"disease": None}, "only the generation time"),
        ([5] * 20, {"disease": "covid"}, "Did you mean 'covid-19'"),
        ([5] * 20, {"population": None}, "--population"),
        ([5] * 20, {"initial": {"I": 0}}, "Nobody is infected"),
        ([5] * 20, {"initial": {"I": 0, "E": 0}}, "Nobody is infected"),
        ([5] * 20, {"population": -5}, "above 0"),
        ([5] * 20, {"priors": {"r0": "normal(2,3)"}}, "cannot take"),
        ([5] * 20, {"priors": {"r0": "uniform(1,3)"}, "parameters": {"r0": 2}}, "Choose one"),
        ([5] * 20, {"transmission": "distancing:2020-03-01"}, "day numbers"),
    ],
)
def test_what_cannot_be_fitted_is_named(wave, cases, options, message):
    with pytest.raises(InputError, match=message):
        seirjax.fit(cases, **wave.options | options)


@pytest.mark.long
def test_italy_in_its_first_wave_and_over_five_years(real):
    path, options = real / "dpc-covid19-ita-andamento-nazionale.csv", {"population": 60_461_828, "disease": "covid-19"}
    first, whole = (
        seirjax.fit(seirjax.read_cases(path, column="nuovi_positivi", to_date=end), **options)
        for end in ("2020-06-30", None)
    )
    for result in (first, whole):
        assert result.converged
        assert holds(result.estimates["r0"], 2.87)
        assert holds(result.estimates["generation_days"], 5.5)
        assert "2020-03-15" < result.rt["date"][(result.rt["estimate"] < 1).idxmax()] < "2020-04-01"
    assert warned(whole, "susceptibles_not_renewed")


@pytest.mark.long
def test_a_solver_that_fails_only_the_last_check_is_refined():
    periods = {"latent_days": 0.6, "infectious_days": 0.6}
    counts = np.random.default_rng(0).poisson(synthetic.deterministic(lambda t: 3, 0.6, 0.6, 1e6, 50, 12).onsets)
    draft = prepare(Request.of(counts, population=1e6, parameters=periods, transmission="constant"))
    with runtime.computing():
        decided, _ = search.decided(draft, 0, None)
        coarse = decided.specification.with_densities(lambda own: programs.replaced(own, method=Method("rk4", 2)))
        optimum = search.finished(decided._replace(specification=coarse))
    assert optimum.specification.density.method.substeps > 2
    assert optimum.solver_error < 1e-3

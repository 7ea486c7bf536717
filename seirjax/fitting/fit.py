"""Fitting, from a user's arguments to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.fitting import predictive, record, tables
from seirjax.fitting.checks import pointwise, predictive_checks
from seirjax.fitting.estimates import estimates
from seirjax.fitting.forecast_inputs import ForecastInputs, forecast_inputs_of, people_of
from seirjax.fitting.result import FitResult
from seirjax.fitting.settings import Settings
from seirjax.fitting.summary import summarise
from seirjax.fitting.uncertainty import chains_and_draws, uncertainty_of
from seirjax.forecasting.forecast import forecast_of
from seirjax.forecasting.method_choice import check_seasons
from seirjax.forecasting.nowcast import nowcast_table
from seirjax.forecasting.trajectories import Trajectories
from seirjax.hub.submission import LocationForecast, submission_of
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice
from seirjax.models.model import Model
from seirjax.models.setup import Transmission
from seirjax.models.values import Given
from seirjax.observe.likelihood import Likelihood
from seirjax.posterior.quantities import quantities
from seirjax.posterior.request import Data, Request
from seirjax.posterior.specification import Optimum, Specification
from seirjax.surveillance import revisions
from seirjax.surveillance.options import Day
from seirjax.surveillance.side_tables.opening import TableSource


def fit(
    cases: Data,
    *,
    population: Given = None,
    disease: str | None = None,
    model: str | Model = "seir",
    transmission: Transmission = "smooth",
    parameters: Mapping[str, Given] | None = None,
    priors: Mapping[str, str | Sequence[str | float]] | None = None,
    initial: Mapping[str, Given] | None = None,
    derived: Mapping[str, str] | None = None,
    start_at: str | None = None,
    likelihood: str | Likelihood = "negbin",
    delay: str | float | None = None,
    counts: str | None = None,
    imported_column: str | None = None,
    completeness: str | float = "auto",
    uncertainty: str = "auto",
    forecast: int = 0,
    forecast_period: str | None = None,
    location: str = "all",
    target: str | None = None,
    reference_date: Day | None = None,
    tasks: str | Path | None = None,
    proportions: TableSource | None = None,
    change_rates: str | None = None,
    seasons: str = "auto",
    profile: Sequence[str] = (),
    literature: TableSource | Sequence[TableSource] | None = None,
    solver: str = "auto",
    smoothness: float | None = None,
    knot_days: int | None = None,
    decisions: Mapping[str, object] | None = None,
    weekdays: bool = True,
    screen: bool = True,
    starts: int | None = None,
    checks: bool = False,
    chains: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
) -> FitResult:
    """Estimate R0, Rt and any other parameters from counts or other data, with 95% Bayesian credible intervals.

    Args:
        cases: A `Series`, anything that `read_cases` takes, or a list of `Observation`s to fit together.
        population: The number of people.
        disease: A preset, which gives priors on the two periods and published values of R0.
        model: A name such as "seirs", or a `Model`.
        transmission: "smooth", "constant", another short name such as "distancing:2020-03-09", a form, or a list.
        parameters: Values to hold fixed, by name.
        priors: Priors by name, as text such as "lognormal(5, 0.2)", whose numbers may name other parameters.
            "each(DIST)" or a list gives a value for each stratum, and "walk(DIST)" one that changes smoothly.
        initial: People in compartments at the start. By default those infected are fitted.
        derived: Expressions of the parameters, by name, such as {"gamma": "1 / D"}. Each is among the estimates.
            One may also use compartments, as the data end, and the totals of flows.
        start_at: "equilibrium" starts at the endemic equilibrium, in place of fitted first cases.
        likelihood: For each series that does not name its own: "negbin", "poisson", "negbin1", "binomial",
            "betabinomial", "multinomial", "normal", "lognormal", or a `Likelihood` of your own.
        delay: The first series' reporting delay, from the event to its report: days, or a distribution such as
            "gamma(7, 3)".
        counts: What the first series is: "cases", "admissions", "deaths", "beds" or "active". With a `disease` that
            sets its default delay and the prior on its ascertainment. By default its header and numbers decide.
        imported_column: The column of those infected elsewhere. For a `Series`, give it to `read_cases` instead.
        completeness: Right truncation: the delay until a count's reports have arrived, as days or a distribution. With
            "auto" the data decide whether the last counts are incomplete, "likely" makes that more probable, and "full"
            takes them as final.
        uncertainty: "laplace" for a normal approximation, "mcmc" for Hamiltonian Monte Carlo, or "nuts". With "auto"
            the Laplace approximation is used if it passes its check, and "mcmc" if not.
        forecast: How many days to forecast.
        forecast_period: "day" or "week". By default that of the data.
        location: What the forecast's column of that name holds.
        target: A hub's name for what is forecast.
        reference_date: As a hub defines it: weeks end on its weekday, and horizon 0 ends on it.
        tasks: A hub's tasks.json. The result's `submission` then has every output of it that can be forecast, and the
            forecast's days, target and reference date are the hub's unless they are given.
        proportions: A file or DataFrame of weekly proportions by location, such as those of emergency visits, to
            forecast for the hub too.
        change_rates: For a hub's categories of change, other than FluSight's: for each horizon from 0, the thresholds
            per 100,000 below which a change is stable and from which it is large, as in "0.3:1.7,0.5:3".
        seasons: Whether a forecast learns from earlier years: "on", "off", or with "auto" if there is a year of
            counts and they show a season. With "off" the default model's immunity does not wane either.
        profile: Estimates whose profile intervals are wanted too.
        literature: A file or DataFrame of further published values of R0, or a list of them; epireview's tables are
            read as they are.
        solver: `auto` is RK4, checked against an adaptive solve and replaced if it falls short.
        smoothness: The sd of a day's change in the growth rate. By default it is chosen from the data.
        knot_days: Days between the knots of smooth transmission. By default 7, unless the outbreak is brief, the
            disease slow, or the series long or coarse.
        decisions: Overrides of the automatic decisions, as under [decisions] in a saved study.
        weekdays: Whether to allow day-of-week effects, where the data show them.
        screen: Whether to handle reporting artefacts: leading zeros, batched reports and backlogs.
        starts: How many starting points to try. By default from 1 to 8, by the form of transmission.
        checks: Whether to add prior and posterior predictive checks.
        chains, draws: If the fit samples: the chains, and the draws in each. By default "mcmc" has 16 chains, or 256 on
            a GPU, and at least 2,000 draws in all. "nuts" has 4 chains of 500.
        seed: The same seed gives the same result.
        device: "cpu", "gpu" or a JAX device. By default the CPU, which is faster for one epidemic.

    Returns:
        The estimates, tables and findings. A fit that does not converge is returned too, with `converged` False.

    Raises:
        InputError: If the data cannot be read or fitted, or a value is missing, unknown or impossible.
        SolveError: If the model cannot be solved anywhere near the data.

    >>> result = fit("sars-hong-kong-2003", population=6_700_000, disease="sars")
    >>> result.converged and result.estimates["final_rt"]["estimate"] < 1
    True
    """
    arguments = dict(locals())
    spec = prepare(Request.taken_from(cases, arguments))
    settings = Settings.taken_from(arguments).completed(spec)
    if settings.hub:
        settings = settings.located(settings.hub.location_of(spec.given[0].series, settings.forecasting.location))
    with runtime.computing(device):
        return run(spec, settings, keeps_draws=True)


def run(draft: Specification, settings: Settings, *, keeps_draws: bool = False) -> FitResult:
    """The settings must be completed."""
    check_seasons(draft)
    optimum = search(draft, settings.chance.seed, settings.inference.starts)
    return outcome_of(settings, optimum, keeps_draws=keeps_draws).result


class FitOutcome(NamedTuple):
    result: FitResult
    trajectories: Trajectories | None  # of its forecast, for a total to add up


def outcome_of(
    settings: Settings,
    optimum: Optimum,
    forecast_inputs: ForecastInputs | None = None,
    *,
    keeps_draws: bool = False,
    is_pooled: bool = False,
) -> FitOutcome:
    """One set of draws, and its summaries. The `forecast_inputs` are given if other regions have had a say in them.

    A result that `keeps_draws` can give each row's own later, and holds on to the Jacobians for that.
    """
    spec, inference, seed = optimum.specification, settings.inference, settings.chance.seed
    uncertainty = uncertainty_of(optimum, inference, seed, is_pooled=is_pooled)
    draws, rt = uncertainty.draws, uncertainty.rt
    named = quantities(draws, tables.latest_day(spec, rt))
    found = estimates(spec, draws, named)
    fits = [predictive.fitted(optimum, draws, position, seed) for position in range(len(spec.observations))]
    nowcast = nowcast_table(spec, draws, seed)
    options = settings.forecasting
    basis, proportions = forecast_inputs or forecast_inputs_of({options.location: spec}, settings)[options.location]
    forecast = forecast_of(spec, draws, basis, options, seed) if options.forecast else None
    drawn, submission = forecast.trajectories if forecast else None, None
    if forecast and drawn and settings.hub:
        submission = submission_of(settings.hub, LocationForecast(options, drawn, proportions, people_of(spec)))
        forecast.findings.extend(submission.findings)
    checked = predictive_checks(spec, draws, seed) if inference.checks else None
    details = summarise(settings, optimum, uncertainty, found, fits, nowcast, forecast, checked and checked.statistics)
    frames = [fitted.to_frame() for fitted in fits]
    for frame, (lower, upper) in zip(frames, checked.prior_bands if checked else (), strict=False):
        frame["prior_lower"], frame["prior_upper"] = lower, upper
    paths = tables.paths_table(spec, draws)
    if paths is not None:
        details["paths"] = paths["parameter"].unique().tolist()
    if submission:
        details["submission"] = submission.summary
    chains, length = chains_and_draws(inference)
    as_run = replace(inference, chains=chains, draws=length)
    if uncertainty.poor and not is_pooled and optimum.shared is None:
        as_run = replace(as_run, uncertainty="laplace")  # a saved study gives every prior, so `auto` might sample it
    result = FitResult(
        details=details,
        rt=tables.marked(rt, details),
        fits={o.name: frame for o, frame in zip(spec.observations, frames, strict=True)},
        series={o.name: o.series.to_frame() for o in spec.given},
        draws=tables.draws_table(draws, named, found),
        forecast=forecast and forecast.tables[spec.observations[0].name],
        study=record.study(spec, settings._replace(inference=as_run).for_study()),
        nowcast=nowcast,
        reports={o.name: revisions.to_frame(o.series, o.series.reports) for o in spec.given if o.series.reports},
        forecasts=forecast.tables if forecast else {},
        paths=paths,
        _pointwise=partial(pointwise, spec, draws, seed) if keeps_draws else None,
        submission=submission.table if submission else None,
    )
    return FitOutcome(result, drawn)

"""From a user's arguments to the draft of a specification: all that can be decided with no fit."""

from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Bool

from seirjax.binding import numbers
from seirjax.defaults import immunity, overrides, reporting, screening
from seirjax.defaults import priors as defaults
from seirjax.defaults.checks import check_posterior
from seirjax.defaults.counted import with_counts
from seirjax.defaults.first_solver import first_method
from seirjax.defaults.take_off import take_off
from seirjax.defaults.timing import earliest_start, knots_of, padded_rows, timing_of
from seirjax.distributions import parse_distribution
from seirjax.errors import InputError
from seirjax.infer.approximation import ABSENT
from seirjax.models import reproduction
from seirjax.models.coverage import Span
from seirjax.models.model import Model
from seirjax.models.review import review
from seirjax.models.setup import INITIAL, describe
from seirjax.observe import completeness, reported_shares
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation, prefixes_of
from seirjax.observe.observation_model import REPORTED_AXES, ObservationModel
from seirjax.observe.options import COMPLETENESS
from seirjax.posterior import blocks, forms, imports
from seirjax.posterior.blocks import Blocks
from seirjax.posterior.decisions import DecidedSeries, Decisions
from seirjax.posterior.density import JointDensity
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance.reader import Cases, read_cases
from seirjax.surveillance.series import Series
from seirjax.surveillance.subjects import reading_for

WEEKDAY_SD = 0.2  # the mean of its prior: a weekday then departs from the week's mean by about 20%
_FIRST_DEMOGRAPHIC_SD = 0.01  # of growth a generation, until a first curve shows how many are infected
_LEAST_DAYS_FOR_WEEKDAYS = 14  # each weekday twice, or its effect cannot be told from noise


def prepare(request: Request) -> Specification:
    epidemic, options = request.epidemic, request.options
    smooth, factors = forms.expanded(options.transmission)
    setup = describe(
        epidemic.model,
        epidemic.parameters,
        epidemic.population,
        epidemic.initial,
        factors,
        epidemic.derived,
        epidemic.start_at,
    )
    setup.model.require_finite_r0("the model cannot be fitted")
    given = _observations(request, setup.model)
    calendar = forms.Calendar.of([observation.series for observation in given])
    setup = calendar.in_days(setup)

    priors = {
        name: parse_distribution(calendar.prior_in_days(text), f"prior on {name}")
        for name, text in options.priors.items()
    }
    setup, findings = immunity.with_returning_immunity(setup, priors, request, given[0]) if smooth else (setup, [])
    setup = reporting.with_reporting(setup, priors, given, epidemic.disease)
    delays = [reporting.delay_range(prefix, setup, priors) for prefix in prefixes_of(given)]
    given = tuple(reporting.with_delay_at(o, own[0]) if own else o for o, own in zip(given, delays, strict=True))
    setup = imports.with_imports(setup, given[0], calendar.zero)
    model = setup.model
    defaults.add_periods(setup, priors, epidemic.disease)
    typical = defaults.typical_values(setup, priors)
    anchored = defaults.fixes_start(setup, priors)
    generation_days = defaults.rough_generation(model, typical)
    keeps_start = anchored or imports.FLOW in model.counters  # imports may come before any local case
    decisions, said = overrides.given_by(request, given)
    observations, used = _screened(
        given, decisions, options.screen, None if keeps_start else generation_days, smooth=smooth
    )
    findings += said
    observations, known = zip(*map(_with_completeness, observations), strict=True)

    # The remaining priors depend on the rows that screening kept.
    first_seen = int(min(o.series.start[0] for o in observations)) - 1 - calendar.zero
    end = int(max(o.series.end[-1] for o in given)) - calendar.zero
    by_role, day_names = forms.default_priors(setup, first_seen, end)
    priors |= {name: parse_distribution(text) for name, text in by_role.items() if name not in {*typical, "start_day"}}
    if not defaults.is_seeded(setup, priors):
        priors["initial_infections"] = defaults.seed_prior(observations[0], model, typical)
    if smooth and not anchored and "infectious_visitors" not in typical:
        setup = setup.changed(
            {"infectious_visitors": numbers(defaults.visitors(observations[0].series, model, typical))}
        )
    if model.scales_with_beta and not {"r0", "beta"} & typical.keys():
        priors["r0"] = defaults.R0_PRIOR
    check_posterior(setup, priors, observations, smooth)
    medians = {name: np.array(prior.median) for name, prior in priors.items()}
    span = Span(first_seen, end, "the cases")
    span = span._replace(written=calendar.date_of) if calendar.dated else span
    findings += review(setup.changed(medians), span, with_numbers=False).findings

    clock, days, usual_smoothness = timing = timing_of(
        observations,
        earliest=earliest_start(setup, priors, first_seen + 1),
        first_seen=first_seen,
        end=end,
        anchored=anchored,
        generation_days=generation_days,
        take_off=take_off(observations[0].series, generation_days) if smooth and not anchored else None,
        knot_days=options.knot_days,
        least_days=request.least_days,
    )
    reproduction.check_affordable(model, days)
    first_day, rows = calendar.zero + int(clock.start) + 1, padded_rows(observations, days)
    models = [
        ObservationModel.of(own, prefix, model, kept, first_day, days, rows, delay[1] / delay[0] if delay else None)
        for own, prefix, kept, delay in zip(observations, prefixes_of(observations), used, delays, strict=True)
    ]
    models = [
        observed.truncated(own, REPORTED_AXES) if own else observed for observed, own in zip(models, known, strict=True)
    ]
    weekdays = np.array([bool(options.weekdays) and _could_show_weekdays(o.series) for o in observations])
    # Imports start many chains, whose sizes are all chance, so they get demographic noise under any transmission.
    knots = knots_of(timing) if smooth or (imports.FLOW in model.counters and model.scales_with_beta) else 0
    smoothness = (options.smoothness or usual_smoothness) if smooth else None
    # Free transmission can match one series under any delay, so its mean is held, and its spread only widens Rt.
    held = np.array(
        [name == "delay_days" and smooth and len(given) == 1 and not factors for name in sorted(priors)], bool
    )
    is_lognormal = "r0" in priors and priors["r0"].family == "lognormal"
    density = JointDensity(
        setup=setup,
        priors=priors,
        observations=tuple(models),
        method=first_method(epidemic.solver, model, defaults.typical_values(setup, priors), days),
        blocks=Blocks.of(
            {
                "scalars": blocks.scalars(held),
                "demographic": blocks.effects(np.full(knots, _FIRST_DEMOGRAPHIC_SD / generation_days)),
                "walk": blocks.random_walk(clock, knots, smoothness, usual_smoothness),
                "weekdays": blocks.effects(np.where(weekdays, WEEKDAY_SD, ABSENT), 7),
                "truncation": blocks.truncation(np.array([own is not None for own in known])),
            }
        ),
        clock=clock,
        by_growth=is_lognormal and setup.start_at == INITIAL and not setup.needs("r0"),
    )
    return Specification(
        request=request,
        density=density,
        given=given,
        observations=observations,
        completeness=known,
        calendar=calendar,
        day_names=day_names | {"start_day"},
        findings=(*findings, *(own.finding for own in known if own and own.finding)),
        is_smooth=smooth,
        usual_smoothness=usual_smoothness,
        may_move_r0=smooth and not anchored,
        decisions=decisions,
    )


def _says_completeness(observation: Observation) -> bool:
    """Whether the user or the file's own reports say how rows fill up."""
    has_reports = observation.series.reports is not None and observation.completeness != "full"
    return has_reports or observation.completeness not in COMPLETENESS.words


def _with_completeness(observation: Observation) -> tuple[Observation, Completeness | None]:
    series = observation.series
    if not _says_completeness(observation):
        return observation, None
    if observation.on_totals:
        raise InputError(
            "A completeness cannot be applied to totals. Leave out on_totals, or give --completeness full."
        )
    if series.reports is None or observation.completeness not in COMPLETENESS.words:
        return observation, completeness.given(series, str(observation.completeness))
    if found := reported_shares.estimated(series, series.reports):
        return observation, found.principal()
    too_few = reported_shares.why_not(series, series.reports)
    return replace(observation, series=series.noted(too_few), completeness="likely"), None


def _could_show_weekdays(series: Series) -> bool:
    return bool(series.dated and not series.prevalence and (series.days == 1).sum() >= _LEAST_DAYS_FOR_WEEKDAYS)


def _observations(request: Request, model: Model) -> tuple[Observation, ...]:
    cases, options = request.cases, request.options
    several = isinstance(cases, list | tuple) and any(isinstance(item, Observation) for item in cases)
    items = cast(list[Cases | Observation], cases if several else [cases])
    wrapped = [item if isinstance(item, Observation) else Observation(item) for item in items]
    first = wrapped[0]
    wrapped[0] = replace(
        first, counts=first.counts or options.counts, delay=options.delay if first.delay is None else first.delay
    )
    read = [replace(item, series=_read(item, None if i else options.imported_column)) for i, item in enumerate(wrapped)]
    found = tuple(
        with_counts(item, model, request.epidemic.disease).completed(
            model, i, options.likelihood, None, options.completeness
        )
        for i, item in enumerate(read)
    )
    if any(item.series.imported for item in found[1:]):
        raise InputError("Only the first series can have imported cases. Put that one first.")
    if len({item.name.lower() for item in found}) < len(found):
        raise InputError("Two series have the same name. Give each its own.")
    if len({item.series.dated for item in found}) > 1:
        raise InputError("Some series have dates and some have day numbers. Give all the same kind.")
    screening.check_fittable(found[0].series)
    return found


def _read(observation: Observation, imported_column: str | None) -> Series:
    source = observation.series
    if not isinstance(source, Series):
        return read_cases(source, imported_column=imported_column, **reading_for(observation.counts))
    if imported_column and source.imported is None:
        raise InputError(
            "This series has been read already, without its imported cases. Give imported_column to read_cases."
        )
    return source


def _screened(
    given: tuple[Observation, ...], decisions: Decisions, screen: bool, generation_days: float | None, *, smooth: bool
) -> tuple[tuple[Observation, ...], list[Bool[np.ndarray, " _rows"]]]:
    """The series to fit, and the rows that are used. With no generation time the start is the user's, and stays."""
    read = [observation.series for observation in given]
    first, *others = (screening.regrouped(series) if screen and not series.prevalence else series for series in read)
    if screen and generation_days is not None:
        found = None if smooth else take_off(first, generation_days)
        rows, first = len(first), screening.trimmed(first, found.first if found else None)
        if len(first) < rows:
            others = [series.select(series.end >= min(first.start[0], series.end[-1])) for series in others]
    observations, used = [], []
    for observation, series in zip(given, (first, *others), strict=True):
        screened = screen and not series.prevalence
        series = screening.unbatched(series, keep_end=_says_completeness(observation)) if screened else series
        series = overrides.with_rows(
            observation.series, series, decisions.series.get(observation.name, DecidedSeries())
        )
        observations.append(replace(observation, series=series))
        used.append(screening.usable(series) if screened else np.ones(len(series), bool))
    return tuple(observations), used

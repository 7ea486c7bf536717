"""From a user's arguments to the draft of a specification: all that can be decided with no fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from seirjax.binding import numbers
from seirjax.defaults import hierarchies, immunity, overrides, reference_curve, reporting
from seirjax.defaults import observations as data
from seirjax.defaults import priors as defaults
from seirjax.defaults.checks import check_posterior, check_set_once
from seirjax.defaults.first_solver import first_method
from seirjax.defaults.take_off import take_off
from seirjax.defaults.timing import Timing, earliest_start, knots_of, padded_rows, timing_of
from seirjax.distributions import Distribution, parse_distribution
from seirjax.findings import Code, Finding, note
from seirjax.infer.approximation import ABSENT
from seirjax.models import named, reproduction
from seirjax.models.curve_gaps import CoveredDays
from seirjax.models.review import review
from seirjax.models.setup import INITIAL, Setup, describe
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation, first_curve, prefixes_of
from seirjax.observe.observation_model import REPORTED_AXES, ObservationModel
from seirjax.posterior import blocks, forms, imports, totals
from seirjax.posterior.blocks import Blocks
from seirjax.posterior.density import JointDensity
from seirjax.posterior.priors import Written, expanded, hyperparameters, with_typical_numbers
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification

WEEKDAY_SD = 0.2  # the mean of its prior: a weekday then departs from the week's mean by about 20%
_FIRST_DEMOGRAPHIC_SD = 0.01  # of growth a generation, until a first curve shows how many are infected
_LEAST_DAYS_FOR_WEEKDAYS = 14  # each weekday twice, or its effect cannot be told from noise


class _Stated(NamedTuple):
    """What the user and the disease's preset say, before any row is looked at closely."""

    setup: Setup
    priors: dict[str, Distribution]
    written: dict[str, Written]  # of lists and walks
    derived_totals: tuple[totals.DerivedTotal, ...]
    given: tuple[Observation, ...]
    calendar: forms.Calendar
    smooth: bool
    findings: list[Finding]


def _stated(request: Request) -> _Stated:
    epidemic, options = request.epidemic, request.options
    smooth, factors = forms.expanded(options.transmission)
    derived, derived_totals = totals.separated(
        named(epidemic.model), epidemic.derived, {*epidemic.parameters, *options.priors}
    )
    setup = describe(
        epidemic.model, epidemic.parameters, epidemic.population, epidemic.initial, factors, derived, epidemic.start_at
    )
    setup.model.require_finite_r0("the model cannot be fitted")
    given = data.given_by(request, setup.model, smooth=smooth)
    calendar = forms.Calendar.of([observation.series for observation in given])
    setup, written = reporting.with_fractions(setup, options.priors, given)
    priors, values = expanded(written, partial(reporting.labels_of, setup.model, given), calendar.prior_in_days)
    check_set_once(setup, values)
    setup = calendar.in_days(setup.changed(values))
    priors, findings = with_typical_numbers(setup, priors), []
    if smooth and (own := {"r0", "beta"}.intersection(hierarchies.walking(setup))):
        text = f"{min(own)} follows the random walk that its prior gives it, in place of smooth transmission."
        smooth, findings = False, [note(Code.DECISIONS, text)]
    if smooth:
        setup, findings = immunity.with_returning_immunity(setup, priors, request, given[0])
    setup = reporting.with_reporting(setup, priors, given, epidemic.disease)
    setup = imports.with_imports(setup, reporting.with_delays(given, setup, priors)[0], calendar.zero)
    defaults.add_periods(setup, priors, epidemic.disease)
    given, written = reporting.with_delays(given, setup, priors), {name: written[name] for name in values}
    return _Stated(setup, priors, written, derived_totals, given, calendar, smooth, findings)


def prepare(request: Request) -> Specification:
    epidemic, options = request.epidemic, request.options
    setup, priors, written, derived_totals, given, calendar, smooth, findings = _stated(request)
    model, typical = setup.model, defaults.typical_values(setup, priors)
    generation_days = defaults.rough_generation(model, typical)
    setup, about_start = reference_curve.with_start(setup, priors, given, generation_days)
    anchored = defaults.fixes_start(setup, priors)
    keeps_start = anchored or imports.FLOW in model.counters  # imports may come before any local case
    decisions, said = overrides.given_by(request, given)
    observations, used = data.screened(
        given, decisions, options.screen, None if keeps_start else generation_days, smooth=smooth
    )
    findings += [*about_start, *said]
    observations, known = zip(*map(data.with_completeness, observations), strict=True)

    # The remaining priors depend on the rows that screening kept.
    lead, position = reference_curve.guide_of(observations), first_curve(observations)
    opening = [own for own in observations if own.is_curve or anchored or position is None]
    first_seen = int(min(own.series.start.min() for own in opening)) - 1 - calendar.zero
    end = int(max(own.series.end[-1] for own in given)) - calendar.zero
    by_role, day_names = forms.default_priors(setup, first_seen, end)
    priors |= {name: parse_distribution(text) for name, text in by_role.items() if name not in {*typical, "start_day"}}
    priors |= hierarchies.smoothness_priors(setup, priors, end - first_seen)
    prefix = None if position is None else prefixes_of(observations)[position]
    if not defaults.is_seeded(setup, priors):
        priors["initial_infections"] = defaults.seed_prior(lead, prefix, model, typical)
    if smooth and not anchored and "infectious_visitors" not in typical:
        visitors = defaults.visitors(lead.series, prefix or "", model, typical)
        setup = setup.changed({"infectious_visitors": numbers(visitors)})
    if model.scales_with_beta and not {"r0", "beta"} & typical.keys():
        priors["r0"] = defaults.R0_PRIOR
    of_data = {name for own in observations for name in own.quantity(model).parameters(model)}
    of_totals = {name for own in derived_totals for name in own.parameters} - {"r0", "beta"}
    check_posterior(setup, priors, observations, smooth, {*of_data, *of_totals})
    medians = {name: np.array(prior.median) for name, prior in priors.items()}
    span = CoveredDays(first_seen, end, "the cases")
    span = span._replace(written=calendar.date_of) if calendar.dated else span
    reviewed = review(setup.changed(medians), span, with_numbers=False).findings
    findings += [found for found in reviewed if found.code != Code.PEAK_DEFINED]  # a fit's peak is that of its counts

    first_row = int(min(own.series.start.min() for own in observations)) - 1 - calendar.zero
    clock, days, usual_smoothness = timing = timing_of(
        observations,
        lead,
        earliest=min(earliest_start(setup, priors, first_seen + 1), first_row),
        first_seen=first_seen,
        end=end,
        anchored=anchored,
        generation_days=generation_days,
        take_off=take_off(lead.series, generation_days) if smooth and not anchored else None,
        knot_days=options.knot_days,
        least_days=request.least_days,
    )
    reproduction.check_affordable(model, days)
    weekdays = np.array([bool(options.weekdays) and _could_show_weekdays(own) for own in observations])
    # Imports start many chains, whose sizes are all chance, so they get demographic noise under any transmission.
    knots = knots_of(timing) if smooth or (imports.FLOW in model.counters and model.scales_with_beta) else 0
    # Free transmission can match one series under any delay, so its mean is held, and its spread only widens Rt.
    is_free = smooth and len(given) == 1 and not (setup.factors or setup.triggers)
    held = np.array([name == "delay_days" and is_free and name not in request.shared for name in sorted(priors)], bool)
    is_lognormal = "r0" in priors and priors["r0"].family == "lognormal" and not priors["r0"].names
    is_used = {"r0", "beta"} & {*hyperparameters(priors), *request.shared} or "r0" in of_data or setup.needs("r0")
    walks = hierarchies.walks_of(setup, priors, clock)
    density = JointDensity(
        setup=setup,
        priors=priors,
        observations=_models(observations, used, known, setup, priors, timing, calendar),
        method=first_method(epidemic.solver, model, defaults.typical_values(setup, priors), days),
        blocks=Blocks.of(
            {
                "scalars": blocks.scalars(held),
                "steps": blocks.effects(np.ones(sum(walk.steps for walk in walks))),
                "demographic": blocks.effects(np.full(knots, _FIRST_DEMOGRAPHIC_SD / generation_days)),
                "walk": blocks.random_walk(clock, knots, usual_smoothness, is_free=smooth),
                "weekdays": blocks.effects(np.where(weekdays, WEEKDAY_SD, ABSENT), 7),
                "truncation": blocks.truncation(np.array([own is not None for own in known])),
            }
        ),
        clock=clock,
        by_growth=is_lognormal and setup.start_at == INITIAL and not is_used,
        walks=walks,
        hierarchies=hierarchies.spreads_of(setup, priors, walks),
        totals=derived_totals,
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
        written_priors=written,
        decisions=decisions,
    )


def _models(
    observations: Sequence[Observation],
    used: Sequence[Bool[np.ndarray, " _rows"]],
    known: Sequence[Completeness | None],
    setup: Setup,
    priors: Mapping[str, Distribution],
    timing: Timing,
    calendar: forms.Calendar,
) -> tuple[ObservationModel, ...]:
    first_day, rows = calendar.zero + int(timing.clock.start) + 1, padded_rows(observations, timing.days)
    typical, found = defaults.typical_values(setup, priors), []
    for own, prefix, kept, shares in zip(observations, prefixes_of(observations), used, known, strict=True):
        delay = reporting.delay_range(prefix, setup, priors)
        stretch, differs = delay[1] / delay[0] if delay else None, reporting.noise_differs(own, prefix, typical)
        observed = ObservationModel.of(
            own, prefix, setup.model, kept, first_day, timing.days, rows, stretch, noise_differs=differs
        )
        found.append(observed.truncated(shares, REPORTED_AXES) if shares else observed)
    return tuple(found)


def _could_show_weekdays(observation: Observation) -> bool:
    series = observation.series.over_all_strata()
    is_daily = series.dated and not series.prevalence and (series.days == 1).sum() >= _LEAST_DAYS_FOR_WEEKDAYS
    return bool(observation.is_curve and is_daily)

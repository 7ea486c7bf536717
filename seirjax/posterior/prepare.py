"""From a user's arguments to a `Problem`. Every check happens here, before anything is traced."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from seirjax.distributions import Distribution, parse_distribution
from seirjax.errors import InputError, listing, whole_number
from seirjax.models import parameters
from seirjax.models.model import Model
from seirjax.models.setup import Setup, describe
from seirjax.observe import screening
from seirjax.observe.channel import Channel
from seirjax.observe.observation import Observation
from seirjax.options.definition import checked_names
from seirjax.posterior import defaults, forms
from seirjax.posterior.options import KNOT_DAYS, PosteriorOptions
from seirjax.posterior.problem import Clock, Problem, Tuning
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.options import FIXED_STEP, STIFF, EpidemicOptions
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.surveillance.limits import MAX_DAYS

WALK_SCALE = 0.02  # the prior mean; a growth rate then moves by about 0.05 a day in a week
WEEKDAY_SCALE = 0.2
NO_WEEKDAYS = 1e-4
MOST_KNOTS = 300
FIRST_CASES = 30


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that define the posterior."""

    GROUPS: ClassVar = (EpidemicOptions, PosteriorOptions)

    cases: Any
    epidemic: EpidemicOptions
    options: PosteriorOptions
    least_days: int = 0  # pad to this many, so that fits of several lengths share their programs

    @classmethod
    def taken_from(cls, cases: Any, arguments: Mapping[str, Any]) -> "Request":
        """From a call's arguments, among which there may be others."""
        return cls(cases, EpidemicOptions.taken_from(arguments), PosteriorOptions.taken_from(arguments))

    @classmethod
    def of(cls, cases: Any, /, **arguments: Any) -> "Request":
        """From arguments that must all be its own."""
        return cls.taken_from(cases, checked_names("argument", arguments, cls.GROUPS))


@dataclass(frozen=True)
class Plan:
    """A problem, and what the host must know to report on it."""

    request: Request
    problem: Problem
    given: tuple[Observation, ...]  # as read
    observations: tuple[Observation, ...]  # as fitted
    calendar: forms.Calendar
    day_names: set[str]


def prepare(request: Request) -> Plan:
    smooth, factors = forms.expanded(request.options.transmission)
    setup = describe(
        request.epidemic.model,
        request.epidemic.parameters,
        request.epidemic.population,
        request.epidemic.initial,
        factors,
    )
    model = setup.model
    given = _observations(request, model)
    dated = given[0].series.dated
    calendar = forms.Calendar(int(min(o.series.start[0] for o in given)) - 1 if dated else 0, dated)
    setup = calendar.in_days(setup)
    prefixes = ["", *(f"{observation.name}_" for observation in given[1:])]
    priors = {
        name: parse_distribution(calendar.prior_in_days(text), f"prior on {name}")
        for name, text in request.options.priors.items()
    }
    setup = defaults.with_reporting(setup, priors, given, prefixes)
    defaults.add_periods(setup, priors, request.epidemic.disease)
    typical = {name: prior.median for name, prior in priors.items()} | setup.values
    anchored = setup.changed(dict.fromkeys(priors, 1.0)).seeded or "start_day" in typical
    generation_days = defaults.rough_generation(typical)
    observations, used = _screened(given, request.options.screen, None if anchored else generation_days)

    first_seen = int(min(o.series.start[0] for o in observations)) - 1 - calendar.zero
    end = int(max(o.series.end[-1] for o in given)) - calendar.zero
    by_role, day_names = forms.default_priors(setup, first_seen, end)
    priors |= {
        name: parse_distribution(text) for name, text in by_role.items() if name not in typical and name != "start_day"
    }
    if not setup.changed(dict.fromkeys(priors, 1.0)).seeded:
        priors["initial_infections"] = defaults.seed_prior(observations[0], typical)
    if model.scales_with_beta and not {"r0", "beta"} & typical.keys():
        priors["r0"] = defaults.R0_PRIOR
    _check(setup, priors, observations, prefixes, smooth)

    earliest = math.floor(_earliest_start(setup, priors, first_seen + 1))
    clock, days = _clock(request, observations, (earliest, first_seen, end), anchored, generation_days)
    first_day = calendar.zero + int(clock.start) + 1
    weekdays = np.array(
        [
            request.options.weekdays and dated and not o.series.prevalence and (o.series.days == 1).sum() >= 14
            for o in observations
        ]
    )
    problem = Problem(
        setup,
        priors,
        tuple(
            Channel.of(o, prefix, model, rows, first_day, days)
            for o, prefix, rows in zip(observations, prefixes, used, strict=True)
        ),
        _first_method(request.epidemic.solver, setup, priors),
        Tuning(
            np.array(request.options.smoothness or WALK_SCALE),
            np.where(weekdays, WEEKDAY_SCALE, NO_WEEKDAYS),
            np.zeros(len(given)),
            np.zeros(len(priors)),
        ),
        clock,
        knots=math.ceil(days / clock.knot_days) + 1 if smooth else 0,
        by_growth="r0" in priors and priors["r0"].family == "lognormal",
    )
    return Plan(request, problem, given, observations, calendar, day_names | {"start_day"})


def _clock(
    request: Request,
    observations: tuple[Observation, ...],
    edges: tuple[int, int, int],
    anchored: bool,
    generation_days: float,
) -> tuple[Clock, int]:
    """The clock, and the padded number of days. Unless the user fixed the start, a delay gets a lead-in."""
    (earliest, first_seen, end), series = edges, observations[0].series
    shares = [observation.delay_shares() for observation in observations]
    start = min(earliest, first_seen - (0 if anchored else max(map(len, shares)) - 1))
    seeded_at = first_seen - (0 if anchored else round(shares[0] @ np.arange(len(shares[0]))))
    # R0 belongs to the opening phase, not to one instant: a generation, or up to three while cases are few.
    few = series.end[min(np.searchsorted(series.count.cumsum(), FIRST_CASES), len(series) - 1)] - series.start[0]
    opening = min(np.clip(few, generation_days, 3 * generation_days), (end - first_seen) / 3)
    days = _padded(max(whole_number("The number of days fitted", end - start, 1, MAX_DAYS), request.least_days))
    usual = int(np.median(series.days)) if len(observations) == 1 else 1
    spacing = request.options.knot_days or max(7, usual, 7 * math.ceil(days / MOST_KNOTS / 7))
    spacing = whole_number("knot_days", spacing, math.ceil(days / 1000), KNOT_DAYS.most)
    return Clock(*(np.array(float(day)) for day in (start, seeded_at, seeded_at + round(opening), end, spacing))), days


def _observations(request: Request, model: Model) -> tuple[Observation, ...]:
    cases = request.cases
    several = isinstance(cases, list | tuple) and any(isinstance(item, Observation) for item in cases)
    items = [item if isinstance(item, Observation) else Observation(item) for item in (cases if several else [cases])]
    found = tuple(
        item.completed(model, position, request.options.likelihood, request.options.delay)
        for position, item in enumerate(items)
    )
    if len({item.name.lower() for item in found}) < len(found):
        raise InputError("Two series have the same name. Give each its own.")
    if len({item.series.dated for item in found}) > 1:
        raise InputError("Some series have dates and some have day numbers. Give all the same kind.")
    screening.check_fittable(found[0].series)
    return found


def _screened(
    given: tuple[Observation, ...], screen: bool, generation_days: float | None
) -> tuple[tuple[Observation, ...], list[np.ndarray]]:
    """With no generation time, the start is the user's, and nothing is trimmed."""
    all_series = [observation.series for observation in given]
    if screen and generation_days is not None:
        all_series[0] = screening.trimmed(all_series[0], generation_days)
        if len(all_series[0]) < len(given[0].series):
            all_series[1:] = [
                series.select(series.end >= min(all_series[0].start[0], series.end[-1])) for series in all_series[1:]
            ]
    all_series = [screening.unbatched(series) if screen and not series.prevalence else series for series in all_series]
    used = [
        ~screening.dumps(series) if screen and not series.prevalence else np.ones(len(series), bool)
        for series in all_series
    ]
    return tuple(
        replace(observation, series=series) for observation, series in zip(given, all_series, strict=True)
    ), used


def _earliest_start(setup: Setup, priors: Mapping[str, Distribution], latest: float) -> float:
    if "start_day" not in priors and "start_day" not in setup.values:
        return latest
    low, high = priors["start_day"].support if "start_day" in priors else (setup.values["start_day"],) * 2
    if not (isinstance(low, float | np.ndarray) and -MAX_DAYS < low <= high <= latest):
        raise InputError(
            f"start_day must be no later than day {latest:g}, when the first count ends, and its prior uniform."
        )
    return float(low)


def _check(
    setup: Setup,
    priors: Mapping[str, Distribution],
    observations: tuple[Observation, ...],
    prefixes: list[str],
    smooth: bool,
) -> None:
    model = setup.model
    extra = [f"{prefix}reporting_fraction" for prefix in prefixes] + [
        name for name in ("start_day",) if name in {*priors, *setup.values}
    ]
    extra += [
        f"{prefix}dispersion" for prefix, o in zip(prefixes, observations, strict=True) if o.likelihood == "negbin"
    ]
    setup.check({name: prior.median for name, prior in priors.items()}, extra)
    for name, prior in priors.items():
        parameters.check_distribution(name, prior)
    if smooth and not model.scales_with_beta:
        raise InputError(
            f"Smooth transmission needs every infection in {model.name} to scale with beta. Use "
            "--transmission constant."
        )
    if not priors and not smooth:
        raise InputError(
            "Every parameter is fixed, so there is nothing to fit. Give one a --prior, or use `seirjax simulate`."
        )
    if "population" not in setup.values:
        return
    for observation, prefix in zip(observations, prefixes, strict=True):
        series, values = observation.series, setup.resolved()
        seen = (
            series.count.max()
            if series.prevalence or not only_infection_moves_susceptibles(model)
            else series.count.sum()
        )
        limits = {
            "population": values["population"],
            "reporting fraction": np.max(values.get(f"{prefix}reporting_fraction", 1)),
        }
        limits["susceptible share"] = 1 - np.min(values.get("immune_fraction", 0))
        # Noise can carry the reported share of a whole population past its mean.
        if seen > min(values["population"], 1.5 * np.prod(list(limits.values()))):
            allowed = listing(f"{name} {value:,.10g}" for name, value in limits.items() if value != 1)
            raise InputError(
                f"{series.name} has {seen:,.0f} cases, more than there are people to have them ({allowed}). "
                "Check --population "
                "and --kind, or choose a model in which people can be infected again, such as seirs."
            )


def _padded(days: int) -> int:
    """128, 192, 256, 384, 512 and so on."""
    power = 2 ** math.ceil(math.log2(max(days, 128)))
    return power * 3 // 4 if days <= power * 3 // 4 and power > 128 else power


def _first_method(name: str, setup: Setup, priors: Mapping[str, Distribution]) -> Method:
    """A step short enough for the briefest period. The adaptive check at the optimum has the last word."""
    typical = {name: prior.median for name, prior in priors.items()} | setup.values
    stages = max((len(members) for _, members in setup.model.groups), default=1)
    rate = stages / min(
        filter(None, (defaults.rough_period(typical, "sigma"), defaults.rough_period(typical, "gamma"), 10.0))
    )
    if name not in ("auto", *STIFF) and rate > method.STIFF_RATE:
        fastest = (
            "sigma" if defaults.rough_period(typical, "sigma") < defaults.rough_period(typical, "gamma") else "gamma"
        )
        method.check_pace(name, setup.model, [rate * (fastest in flow.rate) for flow in setup.model.flows], 1 / 64)
    if name in ("auto", *FIXED_STEP) and (rate < 32 or name != "auto"):
        return (
            Method("euler", 64)
            if name == "euler"
            else Method("rk4", int(2 ** np.clip(np.ceil(np.log2(1.5 * rate)), 1, 6)))
        )
    return Method("kvaerno5" if name == "auto" else name, rtol=1e-7)

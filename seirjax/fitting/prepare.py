"""From a user's arguments to a `Problem`. Every check happens here, before anything is traced."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from seirjax.distributions import Distribution, lognormal, parse_distribution
from seirjax.errors import InputError, listing, one_of, unknown, whole_number
from seirjax.fitting import forms
from seirjax.fitting.problem import Problem, Tuning
from seirjax.literature import preset
from seirjax.models import parameters
from seirjax.models.model import Model
from seirjax.models.setup import Setup, describe, period_priors
from seirjax.observe import screening
from seirjax.observe.channel import Channel
from seirjax.observe.observation import Observation
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.surveillance.limits import MAX_DAYS
from seirjax.transmission import names_in, numbers

R0_PRIOR = lognormal(
    2.5, 1.0
)  # 0.35 to 18 for every disease, so that a comparison with the literature is not circular
DISPERSION_PRIOR = lognormal(20.0, 2.0)
WALK_SCALE = 0.02  # the prior mean; a growth rate then moves by about 0.05 a day in a week
WEEKDAY_SCALE = 0.2
NO_WEEKDAYS = 1e-4
MOST_KNOTS = 300


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that define the posterior."""

    cases: Any
    model: str | Model = "seir"
    population: Any = None
    disease: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any] = field(default_factory=dict)
    transmission: Any = "smooth"
    likelihood: str = "negbin"
    delay: str | float | None = None
    solver: str = "auto"
    smoothness: float | None = None
    knot_days: int | None = None
    weekdays: bool = True
    screen: bool = True
    least_days: int = 0  # pad to this many, so that fits of several lengths share their programs


def request_from(cases: Any, arguments: Mapping[str, Any]) -> Request:
    known = [item.name for item in fields(Request)[1:-1]]
    for name in arguments.keys() - set(known):
        raise unknown("argument", name, known)
    return Request(cases, **{name: value for name, value in arguments.items() if value is not None})


@dataclass(frozen=True)
class Plan:
    """A problem, and what the host must know to report on it."""

    request: Request
    problem: Problem
    given: tuple[Observation, ...]  # as read
    observations: tuple[Observation, ...]  # as fitted
    calendar: forms.Calendar
    day_names: set[str]
    first_day: int  # of the first cell


def prepare(request: Request) -> Plan:
    smooth, factors = forms.expanded(request.transmission)
    setup = describe(request.model, request.parameters, request.population, request.initial, factors)
    model = setup.model
    given = _observations(request, model)
    dated = given[0].series.dated
    calendar = forms.Calendar(int(min(o.series.start[0] for o in given)) - 1 if dated else 0, dated)
    setup = calendar.in_days(setup)
    prefixes = ["", *(f"{observation.name}_" for observation in given[1:])]
    priors = {
        name: parse_distribution(calendar.prior_in_days(text), f"prior on {name}")
        for name, text in request.priors.items()
    }
    setup = _with_reporting(setup, priors, given, prefixes)
    _add_periods(setup, priors, request.disease)
    typical = {name: prior.median for name, prior in priors.items()} | setup.values
    anchored = setup.changed(dict.fromkeys(priors, 1.0)).seeded or "start_day" in typical
    observations, used = _screened(given, request.screen, None if anchored else _rough_generation(typical))

    first_seen = int(min(o.series.start[0] for o in observations)) - 1 - calendar.zero
    end = int(max(o.series.end[-1] for o in given)) - calendar.zero
    by_role, day_names = forms.default_priors(setup, first_seen, end)
    priors |= {
        name: parse_distribution(text)
        for name, text in by_role.items()
        if name not in typical and name != "start_day"
    }
    shares = [observation.delay_shares() for observation in observations]
    lead = 0 if anchored else max(map(len, shares)) - 1
    first = min(first_seen - lead, math.floor(_earliest_start(setup, priors, first_seen + 1)))
    first_knot = first_seen - (0 if anchored else round(shares[0] @ np.arange(len(shares[0]))))
    if not setup.changed(dict.fromkeys(priors, 1.0)).seeded:
        priors["initial_infections"] = _seed_prior(observations[0], typical)
    if model.scales_with_beta and not {"r0", "beta"} & typical.keys():
        priors["r0"] = R0_PRIOR
    _check(setup, priors, observations, prefixes, smooth)

    days = _padded(
        max(whole_number("The number of days fitted", end - first, 1, MAX_DAYS), request.least_days)
    )
    usual = int(np.median(observations[0].series.days)) if len(observations) == 1 else 1
    spacing = whole_number(
        "knot_days",
        request.knot_days or max(7, usual, 7 * math.ceil(days / MOST_KNOTS / 7)),
        math.ceil(days / 1000),
        366,
    )
    if request.smoothness is not None and not 0 < request.smoothness < 10:
        raise InputError(
            f"smoothness is the sd of a day's change in the growth rate, such as 0.02; not {request.smoothness}."
        )
    first_day = calendar.zero + first + 1
    weekdays = np.array(
        [
            request.weekdays and dated and not o.series.prevalence and (o.series.days == 1).sum() >= 14
            for o in observations
        ]
    )
    problem = Problem(
        setup, priors,
        tuple(Channel.of(o, prefix, model, rows, first_day, days) for o, prefix, rows in zip(observations, prefixes, used, strict=True)),
        _first_method(request.solver, setup, priors),
        Tuning(np.array(request.smoothness or WALK_SCALE), np.where(weekdays, WEEKDAY_SCALE, NO_WEEKDAYS), np.zeros(len(given)), np.zeros(len(priors))),
        np.array([first, first_knot, end, spacing], float),
        knots=math.ceil(days / spacing) + 1 if smooth else 0,
        by_growth="r0" in priors and priors["r0"].family == "lognormal",
    )  # fmt: skip
    return Plan(request, problem, given, observations, calendar, day_names | {"start_day"}, first_day)


def _observations(request: Request, model: Model) -> tuple[Observation, ...]:
    cases = request.cases
    several = isinstance(cases, list | tuple) and any(isinstance(item, Observation) for item in cases)
    items = [
        item if isinstance(item, Observation) else Observation(item)
        for item in (cases if several else [cases])
    ]
    found = tuple(
        item.completed(model, position, request.likelihood, request.delay)
        for position, item in enumerate(items)
    )
    if len({item.name.lower() for item in found}) < len(found):
        raise InputError("Two series have the same name. Give each its own.")
    if len({item.series.dated for item in found}) > 1:
        raise InputError("Some series have dates and some have day numbers. Give all the same kind.")
    screening.check_fittable(found[0].series)
    return found


def _is_given(name: str, setup: Setup, priors: Mapping[str, Any]) -> bool:
    return bool({name, parameters.partner(name)} & {*setup.values, *priors})


def _with_reporting(
    setup: Setup, priors: dict[str, Distribution], observations: tuple[Observation, ...], prefixes: list[str]
) -> Setup:
    for observation, prefix in zip(observations, prefixes, strict=True):
        name, fraction = f"{prefix}reporting_fraction", observation.fraction
        if not _is_given(name, setup, priors):
            if isinstance(fraction, str):
                priors[name] = parse_distribution(fraction, f"prior on {name}")
            else:
                setup = setup.changed({name: numbers(1.0 if fraction is None else fraction)})
        if observation.likelihood == "negbin" and not _is_given(f"{prefix}dispersion", setup, priors):
            priors[f"{prefix}dispersion"] = DISPERSION_PRIOR
    return setup


def _add_periods(setup: Setup, priors: dict[str, Distribution], disease: str | None) -> None:
    if disease is not None:
        preset(disease)
        priors |= {
            name: lognormal(*prior)
            for name, prior in period_priors(setup.model, disease).items()
            if not _is_given(name, setup, priors)
        }
    wanted = [parameters.PERIODS[rate] for rate in ("sigma", "gamma") if rate in setup.model.parameters]
    if missing := [name for name in wanted if not _is_given(name, setup, priors)]:
        parameters.check_known(
            setup.model,
            [name for name in (*setup.values, *priors) if name.startswith(("lat", "inf", "sig", "gam"))],
            names_in(setup),
        )
        raise InputError(
            f"The fit needs {' and '.join(missing)}: a case curve shows how fast an epidemic grows, and only the time from one "
            f"infection to the next turns that into R0. Give --disease NAME (see `seirjax literature`), or --set {missing[0]}=DAYS, "
            f'or --prior "{missing[0]}=lognormal(DAYS,0.2)".'
        )


def _rough_period(typical: Mapping[str, Any], rate: str) -> float:
    for name, invert in ((parameters.PERIODS[rate], False), (rate, True)):
        if isinstance(typical.get(name), float | np.ndarray) and (value := float(np.mean(typical[name]))) > 0:
            return 1 / value if invert else value
    return 0.0


def _rough_generation(typical: Mapping[str, Any]) -> float:
    return _rough_period(typical, "sigma") + _rough_period(typical, "gamma") or 7.0


def _screened(
    given: tuple[Observation, ...], screen: bool, generation_days: float | None
) -> tuple[tuple[Observation, ...], list[np.ndarray]]:
    """With no generation time, the start is the user's, and nothing is trimmed."""
    all_series = [observation.series for observation in given]
    if screen and generation_days is not None:
        all_series[0] = screening.trimmed(all_series[0], generation_days)
        if len(all_series[0]) < len(given[0].series):
            all_series[1:] = [
                series.select(series.end >= min(all_series[0].start[0], series.end[-1]))
                for series in all_series[1:]
            ]
    all_series = [
        screening.unbatched(series) if screen and not series.prevalence else series for series in all_series
    ]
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


def _seed_prior(observation: Observation, typical: Mapping[str, Any]) -> Distribution:
    """Centred on the first counts, and so wide (a factor of 350 either way) that they alone decide."""
    series = observation.series
    opening = series.count[:3].sum() / series.days[:3].sum() + 0.1
    fraction = (
        typical["reporting_fraction"] if isinstance(typical["reporting_fraction"], float | np.ndarray) else 1
    )
    people = (
        opening
        * (1 if series.prevalence else _rough_generation(typical))
        / max(float(np.mean(fraction)), 1e-9)
    )
    population = typical.get("population")
    return lognormal(
        float(
            f"{min(people, 0.01 * np.max(population) if isinstance(population, float | np.ndarray) and np.max(population) > 0 else people):.2g}"
        ),
        3.0,
    )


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
        f"{prefix}dispersion"
        for prefix, o in zip(prefixes, observations, strict=True)
        if o.likelihood == "negbin"
    ]
    setup.check({name: prior.median for name, prior in priors.items()}, extra)
    for name, prior in priors.items():
        parameters.check_distribution(name, prior)
    if smooth and not model.scales_with_beta:
        raise InputError(
            f"Smooth transmission needs every infection in {model.name} to scale with beta. Use --transmission constant."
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
        if seen > np.prod(list(limits.values())):
            allowed = listing(f"{name} {value:,.10g}" for name, value in limits.items() if value != 1)
            raise InputError(
                f"{series.name} has {seen:,.0f} cases, more than there are people to have them ({allowed}). Check --population "
                "and --kind, or choose a model in which people can be infected again, such as seirs."
            )


def _padded(days: int) -> int:
    """128, 192, 256, 384, 512 and so on."""
    power = 2 ** math.ceil(math.log2(max(days, 128)))
    return power * 3 // 4 if days <= power * 3 // 4 and power > 128 else power


def _first_method(solver: str, setup: Setup, priors: Mapping[str, Distribution]) -> Method:
    """A step short enough for the briefest period. The adaptive check at the optimum has the last word."""
    name = one_of("solver", solver, method.SOLVERS)
    typical = {name: prior.median for name, prior in priors.items()} | setup.values
    stages = max((len(members) for _, members in setup.model.groups), default=1)
    rate = stages / min(
        filter(None, (_rough_period(typical, "sigma"), _rough_period(typical, "gamma"), 10.0))
    )
    if name not in ("auto", *method.STIFF) and rate > method.STIFF_RATE:
        fastest = "sigma" if _rough_period(typical, "sigma") < _rough_period(typical, "gamma") else "gamma"
        method.checked(
            name, setup.model, [rate * (fastest in flow.rate) for flow in setup.model.flows], 1 / 64
        )
    if name in ("auto", *method.FIXED_STEP) and (rate < 32 or name != "auto"):
        return (
            Method("euler", 64)
            if name == "euler"
            else Method("rk4", int(2 ** np.clip(np.ceil(np.log2(1.5 * rate)), 1, 6)))
        )
    return Method("kvaerno5" if name == "auto" else name, rtol=1e-7)

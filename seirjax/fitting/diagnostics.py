"""Reasons to doubt a fit. Each function yields findings."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from seirjax.defaults import counted, screening
from seirjax.defaults.reference_curve import guide_of
from seirjax.defaults.timing import r0_days
from seirjax.errors import listing
from seirjax.findings import Code, Finding, is_passed_on, note, warning
from seirjax.fitting.estimates import estimate_of
from seirjax.fitting.predictive import FittedCurve
from seirjax.literature import preset, published
from seirjax.models import parameters
from seirjax.models.model import Model
from seirjax.models.setup import EQUILIBRIUM
from seirjax.observe.observation import Observation
from seirjax.observe.suitability import most_of
from seirjax.posterior import growth, imports
from seirjax.posterior.solver_check import SOLVER_TOLERANCE
from seirjax.posterior.specification import Optimum, Specification
from seirjax.records.fits import LEARNED, PERIOD_NAMES, Agreement, Estimate, Latest
from seirjax.solve.outcomes import only_infection_moves_susceptibles
from seirjax.surveillance import periods
from seirjax.surveillance.series import Series

Estimates = Mapping[str, Estimate]

# A window opens mid-epidemic if many cases came before it, or if its first rows are already a fair share of its peak.
_FEW_EARLIER, _MANY_EARLIER, _EARLIER_SHARE = 20, 5000, 0.1
_BUSY_OPENING, _OPENING_SHARE = 25, 0.25  # cases a generation, more than a few index cases give; of the peak

_OPENING_DAYS = 3  # over three weeks an outbreak could grow from its first case to its peak

_YEARS_OF_DATA = 550  # days: a year and a half, past which a second season has begun
_MANY_INFECTED = 0.1  # of the population; with fewer, the lost susceptibles hardly move beta

_STREAKY = 0.45  # an autocorrelation at which the intervals are too narrow by over a third
_SLIGHT_MISFIT = 0.1  # a walk that is within this of the counts has their growth, however alike its errors are
_LEAST_COVERAGE = 0.93  # of the 95% band, before allowing for chance
_ROWS_TO_WARN_OF_BATCHES = 20  # in a shorter series the note is enough, as the merged rows are plain to see
_FEW_CASES, _RECENT_DAYS = 10, 14  # Rt from fewer is known to no better than a factor of two
_HIGHEST_R0 = 20.0  # measles, the most contagious, is usually put at 12 to 18
_CONFLICT = 3  # prior sds
_ALL_BUT = 0.9  # of those tested: a share that is fitted so high may be held there by its bound
_WIDER = {"poisson": "negbin", "binomial": "betabinomial", "multinomial": "negbin"}  # each with more scatter


def agreement(fitted: FittedCurve, observation: Observation) -> Agreement:
    """The share of rows in the predictive band, and the lag-1 autocorrelation of each stratum's residuals."""
    used = np.flatnonzero(fitted.used)
    used = used if fitted.stratum is None else used[np.argsort(fitted.stratum[used], kind="stable")]
    count, residuals = fitted.count[used], fitted.residual[used]
    inside = (count >= fitted.predictive_lower[used]) & (count <= fitted.predictive_upper[used])
    is_busy = (np.maximum(count, fitted.estimate[used]) >= 1) | observation.series.measured  # zeros say nothing
    busy = residuals[is_busy]
    # Residuals far smaller than chance would make are no sign of misfit, however alike they are.
    sum_of_squares = max(busy @ busy, 0.5 * len(busy), 1)
    return {
        "rows": len(used),
        "coverage": float(inside.mean()),
        "autocorrelation": float(busy[1:] @ busy[:-1] / sum_of_squares),
        "informative_rows": len(busy),
    }


def about_search(optimum: Optimum, has_arrived: bool) -> Iterator[Finding]:
    if optimum.solver_error > SOLVER_TOLERANCE:
        yield warning(
            Code.SOLVER_ERROR,
            f"The solver differs from one with a tighter tolerance by {optimum.solver_error:.2%}. Try --solver auto "
            "or kvaerno5.",
        )
    if not has_arrived:
        remedy = "--uncertainty mcmc, which needs no smooth peak" if optimum.is_near else "a shorter window"
        yield warning(
            Code.NOT_CONVERGED,
            f"The fit did not converge: do not use these numbers. Try {remedy}, or fewer free parameters.",
        )


def about_meaning(spec: Specification, estimates: Estimates) -> Iterator[Finding]:
    """When the numbers called R0 and beta are something else."""
    density, curve, disease = spec.density, spec.curve, spec.request.epidemic.disease
    given = {*density.setup.values, *density.priors}
    model = density.setup.model
    knows_immunity = density.setup.start_at == EQUILIBRIUM or given & {"immune_fraction", "initial_R", "initial_S"}
    if disease and preset(disease).endemic and not knows_immunity:
        yield warning(
            Code.IMMUNITY_UNSET,
            f"Many people are already immune to {disease}, and no immunity was set, so the estimate is R in this "
            "population, not R0. Give --set immune_fraction=PROPORTION for R0.",
        )
    if disease and preset(disease).stands_in and set(model.infected) <= set(model.hosts):
        yield note(Code.MODEL_STANDS_IN, preset(disease).stands_in)
    opens = r0_days(spec)[0]
    if density.clock.has_lead_in and "r0_days" not in spec.decisions.edited():
        yield note(
            Code.TAKE_OFF,
            f"The epidemic takes off on about {opens}. The cases before then are fitted too, as sporadic or "
            "background cases, and do not affect the estimate of R at the start. --from sets the start yourself.",
        )
    if curve is None:
        return
    series, growing = curve.series, estimates["growth_rate"]["estimate"] > 0
    if (
        _opens_mid_epidemic(series, estimates["generation_days"]["estimate"], growing=growing)
        and "initial_infections" in density.priors
        and "start_day" not in given
    ):
        yield warning(
            Code.OPENS_MID_EPIDEMIC,
            f"The data seem to start mid-epidemic, so the estimate is R from {opens}, not R0.",
        )
    if visitors := density.setup.resolved_on_host("infectious_visitors", 0.0):
        yield note(
            Code.SILENCE,
            f"Outbreaks can start anew from outside (infectious_visitors is {np.sum(visitors):.2g}). "
            "Where no case has been seen for two generations Rt is unknown, and rt.csv marks it as not informed.",
        )
    fraction = estimate_of(estimates, "reporting_fraction", 1) if spec.observations[0].is_curve else 1
    population = estimate_of(estimates, "population", float(density.setup.resolved_on_host("population", np.inf)))
    infected = series.count.sum() / fraction / population
    over_years = series.end[-1] - series.start[0] > _YEARS_OF_DATA and not series.prevalence
    if over_years and infected > _MANY_INFECTED and only_infection_moves_susceptibles(density.setup.model):
        yield warning(
            Code.SUSCEPTIBLES_NOT_RENEWED,
            f"Over years, with {infected:.0%} of the population infected, immunity wanes and children are born. This "
            "model has neither, so transmission rises to make up for it. Rt is still valid. For a meaningful beta, "
            "try --model seirs --set immunity_days=DAYS.",
        )


def about_unit(spec: Specification, generation: tuple[float, float], estimates: Estimates) -> Iterator[Finding]:
    """Rows without dates may cover more time than was thought, which shows as growth too fast for the disease."""
    disease, r0 = spec.request.epidemic.disease, estimates["r0"]
    if spec.calendar.dated or (rate := estimates["growth_rate"]["estimate"]) <= 0:
        return
    ends = [row["high"] or row["value"] or 0.0 for row in published(disease, "r0")] if disease else []
    if r0["lower"] <= (highest := min(max(ends, default=np.inf), _HIGHEST_R0)):
        return
    row_days, (mean_days, shape) = np.median(spec.observations[0].series.days), generation
    others = [
        f"about {np.exp(growth.log_number(rate * row_days / period.days, mean_days, shape)):.2g} with --period {name}"
        for name, period in periods.NAMED.items()
        if period.days > row_days + 1
    ]
    beyond = f"the highest value published for {disease}" if highest < _HIGHEST_R0 else "that of almost any disease"
    yield warning(
        Code.GROWTH_IMPLAUSIBLE,
        f"Cases double every {np.log(2) / rate:.2g} days, which takes an R of {r0['estimate']:.3g}: above {highest:g}, "
        f"{beyond}. Check the time that a row covers. R would be {listing(others[:3]) or 'lower with longer rows'}.",
    )


def about_counted(spec: Specification) -> Iterator[Finding]:
    setup, priors = spec.density.setup, spec.density.priors
    for observation, observed in zip(spec.observations, spec.density.observations, strict=True):
        name = f"{observed.prefix}reporting_fraction"
        fixed = setup.resolved_on_host(name, None)
        share = str(priors[name]) if name in priors else None if fixed is None else f"{np.mean(fixed):.3g}"
        yield from counted.about_counts(observation, setup.model, spec.request.epidemic.disease, share)
    if imports.FLOW in setup.model.counters:
        yield note(
            Code.IMPORTS,
            "Imported cases infect others from their onset, so R is that of local spread. Any forecast is of local "
            "cases, with imports going on at their recent rate.",
        )


def _opens_mid_epidemic(series: Series, generation_days: float, *, growing: bool) -> bool:
    """Unless it is `growing` at first, even a few earlier cases show that the take-off was before the file."""
    rate = series.count / series.days
    opening = np.median(rate[series.start < series.start[0] + _OPENING_DAYS])
    many_earlier = series.earlier > min(max(_FEW_EARLIER, growing * _EARLIER_SHARE * series.count.sum()), _MANY_EARLIER)
    return bool(many_earlier or (opening * generation_days >= _BUSY_OPENING and opening > _OPENING_SHARE * rate.max()))


def about_data(spec: Specification, fits: Sequence[FittedCurve], estimates: Estimates) -> Iterator[Finding]:
    for observation, fitted in zip(spec.observations, fits, strict=True):
        series = observation.series
        yield from (found for found in series.findings if is_passed_on(found))
        as_given = f"series.{observation.name}.set_aside" in spec.decisions.edited()
        whole = series.over_all_strata() if observation.is_screened else series
        if not fitted.used.all():
            yield from screening.about_unused(whole, np.isin(whole.end, series.end[fitted.used]), as_given=as_given)
        if len(whole) > _ROWS_TO_WARN_OF_BATCHES:
            batched = [found for found in series.findings if found.code == Code.BATCHED_REPORTS]
            yield from (warning(Code.BATCHED_REPORTS, found.text) for found in batched)
        yield from _about_agreement(fitted, observation, spec.density.setup.model, smooth=spec.is_smooth)
    series = guide_of(spec.observations).series
    recent_days = max(_RECENT_DAYS, 2 * estimates["generation_days"]["estimate"])
    if (recent := series.count[series.end > series.end[-1] - recent_days].sum()) < _FEW_CASES:
        yield warning(
            Code.FEW_RECENT_CASES,
            f"There are few or no cases ({recent:.0f}) in the last weeks, so they say little about the latest Rt. If "
            "its interval is wide, that is no sign of resurgence.",
        )
    fitted_names = [name for name in spec.density.priors if not name.partition("[")[0].endswith("dispersion")]
    shifts = {name: estimates[name]["shifted"] for name in fitted_names if not _is_just_small(name, spec, estimates)}
    if beyond := [name for name in fitted_names if estimates[name]["upper"] > parameters.bounds(name)[1]]:
        yield warning(
            Code.PRIOR_CONFLICT,
            f"The interval of {listing(beyond)} passes 1. Give it a logitnormal prior, which cannot.",
        )
    if conflicts := [name for name, shift in shifts.items() if abs(shift) > _CONFLICT]:
        yield warning(
            Code.PRIOR_CONFLICT,
            f"The data push {listing(conflicts)} to the edge of the prior. "
            "Check the prior, the population and the model.",
        )


def _is_just_small(name: str, spec: Specification, estimates: Estimates) -> bool:
    """A flat prior from zero says nothing against a tiny share, which cannot be lower."""
    prior = spec.density.priors[name]
    return (
        prior.family == "uniform" and prior.support[0] == parameters.bounds(name)[0] and estimates[name]["shifted"] < 0
    )


def _misfit(fitted: FittedCurve) -> float:
    """The rms error of the curve, relative to it, beyond what counting alone would give."""
    count, mean = fitted.count[fitted.used], fitted.estimate[fitted.used]
    return float(np.sqrt(np.maximum(np.mean(((count - mean) ** 2 - mean) / (mean + 1) ** 2), 0)))


def _meets_its_bound(fitted: FittedCurve, observation: Observation, model: Model) -> bool:
    """Whether a share is fitted near 1, by an expression that could pass it."""
    if observation.noise.takes != "shares" or not (fitted.estimate > _ALL_BUT * np.asarray(fitted.out_of)).any():
        return False
    quantity = observation.quantity(model)
    return any(most_of(model, text, quantity.flows) > 1 / _ALL_BUT for text in quantity.texts)


def _about_agreement(fitted: FittedCurve, observation: Observation, model: Model, *, smooth: bool) -> Iterator[Finding]:
    found = agreement(fitted, observation)
    # Each limit also allows for chance: 3 and 2.5 standard errors, of a correlation and of a share of 5%.
    streaky = found["autocorrelation"] > max(_STREAKY, 3 / np.sqrt(max(found["informative_rows"], 1)))
    streaky &= not smooth or not observation.is_curve or _misfit(fitted) > _SLIGHT_MISFIT
    scattered = found["coverage"] < _LEAST_COVERAGE - 2.5 * np.sqrt(0.05 / found["rows"])
    if not streaky and not scattered:
        return
    if _meets_its_bound(fitted, observation, model):
        remedy = f"an expression that cannot pass 1, such as a / (a + b), since '{observation.flow}' reaches it"
    elif wider := _WIDER.get(str(observation.likelihood)):
        remedy = f"--likelihood {wider}"
    else:
        remedy = "a smaller --knot-days" if smooth else "--transmission smooth"
    signs = [f"only {found['coverage']:.0%} of counts lie in the 95% prediction interval"] * bool(scattered)
    signs += [
        f"the counts stay above or below the curve for long runs (autocorrelation {found['autocorrelation']:.2f})"
    ] * bool(streaky)
    yield warning(
        Code.POOR_FIT,
        f"The model does not fit {observation.name} well: {', and '.join(signs)}. "
        f"The intervals of its estimates are too narrow. Try {remedy}.",
    )


def about_latest(latest: Latest) -> Iterator[Finding]:
    if not latest["recent"]:
        yield warning(
            Code.RT_IS_OLD,
            f"The last Rt that can be estimated is {latest['age_days']:,} days older than the last count, so it says "
            "nothing about the present. The later counts are too few, too incomplete, or too long delayed to show "
            "transmission.",
        )


def about_periods(spec: Specification, estimates: Estimates) -> Iterator[Finding]:
    fitted = [name for name in PERIOD_NAMES if name in spec.density.priors]
    unmoved = [name for name in fitted if estimates[name]["narrowed"] < LEARNED and abs(estimates[name]["shifted"]) < 1]
    if set(spec.density.held) & set(PERIOD_NAMES):
        yield note(
            Code.PERIODS_HELD,
            "The latent and infectious periods come from the prior. They were not estimated, because time-varying "
            "transmission can match the curve whatever they are.",
        )
    elif unmoved:
        subject, them = (
            ("The latent and infectious periods come", "them")
            if unmoved == fitted
            else (f"{listing(unmoved)} comes", "it")
        )
        yield note(Code.PERIODS_FROM_PRIOR, f"{subject} from the prior: the data hardly moved {them}.")

"""A saved fit as the parameters and draws of an ensemble."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from seirjax.binding import is_date, names_in
from seirjax.ensembles.retracing import Retracing
from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note, warning
from seirjax.fitting.result import FitResult
from seirjax.machine import activity, runtime
from seirjax.models.model import Model
from seirjax.models.parameters import accepted, partner
from seirjax.models.portable import from_plain, model_from_plain
from seirjax.models.setup import Setup, describe
from seirjax.models.values import Given, Value
from seirjax.native.kernel import Columns
from seirjax.posterior import totals, walks
from seirjax.posterior.forms import Calendar
from seirjax.posterior.priors import behind, expanded, wrapper_of
from seirjax.posterior.solver_check import ADAPTIVE_RTOL
from seirjax.records.common import Interval
from seirjax.solve.method import Method
from seirjax.transmission import Form, Trigger, Walk
from seirjax.wording import interval, number

DAYS_AHEAD = 60

# Members are astray if an end of their interval of log(1 + infected) is off by this share of its width, and this much.
_ASTRAY_SHARE, _LEAST_ASTRAY = 0.25, 0.1

_OF_TRUST = (
    Code.NOT_CONVERGED,
    Code.SEVERAL_OPTIMA,
    Code.SOLVER_ERROR,
    Code.POOR_FIT,
    Code.PRIOR_CONFLICT,
    Code.LAPLACE_POOR,
    Code.CHAINS_DISAGREE,
    Code.DIVERGENCES,
    Code.RT_IS_OLD,
)


class FitDraws(NamedTuple):
    setup: Setup
    draws: Columns
    start: float
    seeded_at: float | None
    days: int
    calendar: Calendar
    findings: tuple[Finding, ...]  # on how far its draws can be trusted
    final_rt: Interval
    final_rts: Float[np.ndarray, " draws"] | None  # earlier releases saved none

    @property
    def last_day(self) -> float:
        """Of the data."""
        return self.start + self.days - DAYS_AHEAD


def _lists_and_paths(fit: FitResult, model: Model) -> dict[str, Value]:
    """The parameters whose numbers are several columns of the draws. Those by a series' own bands move nobody."""
    clock, strata, found = fit.details["clock"], model.strata.names if model.strata else (), dict[str, Value]()
    for name, written in fit.study["priors"].items():
        if wrapper_of(written) == "walk":
            knots = walks.knots_among(fit.draws, name)
            found[name] = walks.WalkPath(clock["seeded_at"] + clock["knot_days"] * np.arange(len(knots)), knots)
        elif wrapper_of(written) == "each" or isinstance(written, list):
            with contextlib.suppress(InputError):
                values = expanded({name: written}, lambda _: strata, Calendar(0, True).prior_in_days).values
                found |= values if {own for own in names_in(values) if "[" in own} <= set(fit.draws) else {}
    return found


def is_knot(name: str) -> bool:
    """Whether this is one of the many numbers of a fit's walk."""
    return name.startswith("log_factor_")


def _doubts(fit: FitResult) -> Iterator[Finding]:
    for found in fit.findings:
        if found.code in _OF_TRUST and found.level == "warning":
            yield warning(Code.FIT_IN_DOUBT, f"This is based on a fit that had a warning: {found.text}")


def about_members(fitted: FitDraws, *, by_chance: bool) -> Iterator[Finding]:
    when = fitted.calendar.date_of(fitted.last_day - 1) if fitted.calendar.dated else f"day {fitted.last_day:.0f}"
    yield from fitted.findings
    yield note(
        Code.FROM_FIT,
        f"The fit's data end on {when}, with an Rt of {interval(fitted.final_rt)}. The members reproduce the fitted "
        "epidemic, and then continue with that day's transmission."
        + " Their peaks, totals and probabilities cover the fitted days too."
        * (not by_chance),
    )


def _about_straying(reached: Float[np.ndarray, " draws"], due: Float[np.ndarray, " draws"]) -> Iterator[Finding]:
    ours, fits = (np.nanquantile(people, [0.025, 0.975]) for people in (reached, due))
    if np.abs(np.log1p(ours) - np.log1p(fits)).max() > max(_LEAST_ASTRAY, _ASTRAY_SHARE * np.ptp(np.log1p(fits))):
        yield warning(
            Code.FIT_IN_DOUBT,
            "Solved from the start, the fit's draws have {} to {} people infected when the data end, where the fit has "
            "{} to {}. Fit again with --uncertainty mcmc.".format(*map(number, [*ours, *fits])),
        )


def _retraced(fit: FitResult, fitted: FitDraws, knots: list[str]) -> FitDraws:
    """Earlier releases saved no numbers infected, and a trigger's state cannot be taken up again midway."""
    clock, solver, setup = fit.details["clock"], fit.details["solver"], fitted.calendar.in_days(fitted.setup)
    infected = fit.draws.filter(regex=r"^infected_at_\d+$").to_numpy()
    if not infected.size or setup.triggers:
        return fitted
    days = clock["first_knot"] + clock["knot_days"] * np.arange(len(knots) - 1) if knots else clock["start"]
    name, steps = solver["name"], solver["steps_a_day"]
    retracing = Retracing(
        replace(setup, factors=setup.factors[:-1]) if knots else setup,
        {name: values for name, values in fitted.draws.items() if not is_knot(name)},
        fitted.start,
        fitted.seeded_at,
        Method(name, steps, control="none") if steps else Method(name, rtol=ADAPTIVE_RTOL),
        np.append(days, clock["end"]),
        infected,
    )
    with runtime.computing(), activity.doing("Retracing the fit"):
        log_factors, reached = retracing.retraced(fit.draws[knots].to_numpy() if knots else np.zeros(infected.shape))
    findings = (*fitted.findings, *_about_straying(reached, infected[:, -1]))
    return fitted._replace(draws=fitted.draws | dict(zip(knots, log_factors.T, strict=False)), findings=findings)


def unpack(fit: FitResult) -> FitDraws:
    study, clock = fit.study, fit.details["clock"]
    model = model_from_plain(study["model"])
    knots = [name for name in fit.draws if is_knot(name)]
    factors: list[Form | Trigger] = [from_plain(form) for form in study["transmission"]]
    if knots:
        by_roots, end = (True, clock["end"]) if clock.get("by_roots") else (False, None)
        factors.append(Walk(clock["first_knot"], clock["knot_days"], knots, by_roots, end))
    given = {name: cast(Given, from_plain(value)) for name, value in study["parameters"].items()}
    derived = totals.separated(model, study.get("derived", {}), {*given, *study["priors"]})[0]
    whole = describe(model, given, transmission=factors, derived=derived, start_at=study.get("start_at"))
    whole = whole.changed(_lists_and_paths(fit, model))
    known = {*whole.with_defaults(), *fit.draws}
    known |= set(filter(None, map(partner, known)))
    reported = [name for name in whole.reported if all(is_date(own) or own in known for own in behind(whole, name))]
    roots = {*accepted(model), *names_in(factors), *reported, "start_day"}
    needed = {own for name in roots for own in behind(whole, name)}
    needed |= set(filter(None, map(partner, needed)))
    fixed = {name: value for name, value in whole.values.items() if name in needed}
    drawn = [name for name in (*study["priors"], *fit.draws) if name in needed and name not in fixed]
    draws = {
        name: fit.draws[name].to_numpy() for name in drawn if name in study["priors"] or "[" in name or is_knot(name)
    }
    fitted = FitDraws(
        replace(whole, values=fixed),
        draws,
        clock["start"],
        None if "start_day" in {*fixed, *draws} else clock["seeded_at"],
        int(clock["end"] - clock["start"]) + DAYS_AHEAD,
        Calendar(clock["zero"], fit.details["series"][0]["dated"]),
        tuple(_doubts(fit)),
        fit.estimates["final_rt"],
        fit.draws["final_rt"].to_numpy() if "final_rt" in fit.draws else None,
    )
    return _retraced(fit, fitted, knots)

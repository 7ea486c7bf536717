"""A saved fit as the parameters and draws of an ensemble."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

from seirjax.findings import Code, Finding, warning
from seirjax.fitting.result import FitResult
from seirjax.models.model import Model
from seirjax.models.portable import from_plain, model_from_plain
from seirjax.models.setup import Setup, describe
from seirjax.models.values import Given
from seirjax.native.program import Columns
from seirjax.posterior.forms import Calendar
from seirjax.transmission import Form, Trigger, Walk

DAYS_AHEAD = 60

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


class Fitted(NamedTuple):
    setup: Setup
    draws: Columns
    start: float
    seeded_at: float | None
    days: int
    calendar: Calendar
    findings: tuple[Finding, ...]  # on how far its draws can be trusted

    @property
    def last_day(self) -> float:
        """Of the data."""
        return self.start + self.days - DAYS_AHEAD


def _moves_people(name: str, model: Model) -> bool:
    return name in model.parameters or not name.endswith(("dispersion", "reporting_fraction", "delay_days"))


def is_knot(name: str) -> bool:
    """Whether this is one of the many numbers of a fit's walk."""
    return name.startswith("log_factor_")


def _doubts(fit: FitResult) -> Iterator[Finding]:
    for found in fit.findings:
        if found.code in _OF_TRUST:
            yield warning(Code.FIT_IN_DOUBT, f"This rests on a fit that warned: {found.text}")


def unpack(fit: FitResult) -> Fitted:
    study, clock = fit.study, fit.details["clock"]
    model = model_from_plain(study["model"])
    knots = [name for name in fit.draws if is_knot(name)]
    factors: list[Form | Trigger] = [from_plain(form) for form in study["transmission"]]
    if knots:
        by_roots, end = clock.get("by_roots", False), clock.get("last_knot")
        factors.append(Walk(clock["first_knot"], clock["knot_days"], knots, by_roots, end))
    given = {name: cast(Given, from_plain(value)) for name, value in study["parameters"].items()}
    whole = describe(model, given, transmission=factors, derived=study.get("derived"), start_at=study.get("start_at"))

    def is_needed(name: str) -> bool:
        return name in whole.references or _moves_people(name, model)

    fixed = {name: value for name, value in whole.values.items() if is_needed(name)}
    draws = {name: fit.draws[name].to_numpy() for name in (*study["priors"], *knots) if is_needed(name)}
    return Fitted(
        replace(whole, values=fixed),
        draws,
        clock["start"],
        None if "start_day" in {*fixed, *draws} else clock["seeded_at"],
        int(clock["end"] - clock["start"]) + DAYS_AHEAD,
        Calendar(clock["zero"], fit.details["series"][0]["dated"]),
        tuple(_doubts(fit)),
    )

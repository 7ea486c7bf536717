"""From a model or a fit, and what varies between members, to the job that they share."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from seirjax.distributions import Distribution, parse_distribution
from seirjax.ensembles import from_fit
from seirjax.findings import Finding
from seirjax.fitting.result import FitResult
from seirjax.kernels.job import EnsembleJob
from seirjax.models import parameters as names
from seirjax.models.curve_gaps import CoveredDays
from seirjax.models.readiness import ready_to_run
from seirjax.models.review import review
from seirjax.models.scenarios import Changes, cancelled, varied_by
from seirjax.models.setup import Setup, Transmission, describe
from seirjax.models.values import Value
from seirjax.native.kernel import Columns
from seirjax.solve import outcomes
from seirjax.solve.options import EpidemicOptions, RunOptions


def base_of(epidemic: EpidemicOptions, transmission: Transmission) -> tuple[Setup, from_fit.FitDraws | None]:
    """The epidemic's model may be a fit."""
    fitted = from_fit.unpack(epidemic.model) if isinstance(epidemic.model, FitResult) else None
    changes: Changes = {
        "parameters": epidemic.parameters,
        "derived": epidemic.derived,
        "population": epidemic.population,
        "initial": epidemic.initial,
        "start_at": epidemic.start_at,
        "transmission": transmission,
    }
    return varied_by(fitted.setup if fitted else describe(epidemic.model, None), changes), fitted


def about_cancelling(
    base: Setup, fitted: from_fit.FitDraws | None, epidemic: EpidemicOptions, varied: Collection[str]
) -> Iterator[Finding]:
    """Where R0 is given, or comes from a fit, while something that would move it is varied or set anew."""
    drawn = fitted.draws if fitted else {}
    if "r0" in {*base.values, *varied, *drawn} and "beta" not in {*base.values, *varied}:
        remedy = "To see its effect, give beta in place of r0, or change it in a scenario."
        yield from cancelled(base, [*varied, *(epidemic.parameters if fitted else ())], "varied", remedy)


def reviewed(job: EnsembleJob, own: Columns, *, gives_doses: bool = False) -> list[Finding]:
    """Of a typical member."""
    typical: dict[str, Value] = {name: np.array(value) for name, value in typical_of(own).items()}
    setup = job.setup.for_member(typical | ({"doses": np.ones(())} if gives_doses else {}))
    return review(setup, CoveredDays(float(job.start), float(job.start) + job.days), with_numbers=False).findings


def distributions_of(vary: Mapping[str, str]) -> dict[str, Distribution]:
    found = {name: parse_distribution(text, f"distribution of {name}") for name, text in vary.items()}
    for name, distribution in found.items():
        names.check_distribution(name, distribution)
    return found


def rows_given(
    vary: dict[str, Distribution], listed: Columns, fitted: from_fit.FitDraws | None, base: Setup
) -> Columns:
    """The rows that members take in turn: a fit's draws of all that is not set or varied, and those listed."""
    taken, draws = {*listed, *vary, *base.values}, fitted.draws if fitted else {}
    return {name: values for name, values in draws.items() if not {name, names.partner(name)} & taken} | listed


def typical_of(columns: Columns) -> dict[str, float]:
    typical = {}
    for name, values in columns.items():
        sample = values[:: max(1, len(values) // 1000)]
        good = sample[names.possible(name, sample)]
        typical[name] = float(np.median(good)) if len(good) else float(sample[0])
    return typical


def job_of(
    setup: Setup, own: Columns, fitted: from_fit.FitDraws | None, disease: str | None, run: RunOptions
) -> EnsembleJob:
    """`own` has the values of some members."""
    if fitted:  # what is varied now displaces what the fit held fixed
        varied = {name for name in own if not setup.only_study_takes(name)}
        kept = {name: value for name, value in setup.values.items() if not {name, names.partner(name)} & varied}
        setup = fitted.calendar.in_days(replace(setup, values=kept))
    extra = ["start_day"] if fitted and fitted.seeded_at is None else []
    setup = ready_to_run(setup, disease, typical_of(own), extra)
    limits = outcomes.capacities_from(setup.model, run.capacities)
    return EnsembleJob(
        setup=setup,
        limits={name: np.array(capacity.limit) for name, capacity in limits.items()},
        demands=tuple((name, capacity.demand) for name, capacity in limits.items()),
        deaths=outcomes.deaths_expression(setup.model, run.deaths),
        days=run.days,
        start=fitted.start if fitted else 0.0,
        seeded_at=fitted.seeded_at if fitted else None,
        has_own_start=bool(extra),
    )

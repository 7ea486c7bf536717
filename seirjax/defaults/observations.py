"""From a user's data to checked observations, and the rows of them that are fitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Bool

from seirjax.defaults import overrides, screening
from seirjax.defaults.counted import with_counts
from seirjax.defaults.take_off import take_off
from seirjax.errors import InputError
from seirjax.findings import Code, note
from seirjax.models.model import Model
from seirjax.models.setup import EQUILIBRIUM
from seirjax.observe import completeness, reported_completeness
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation, first_curve
from seirjax.observe.options import COMPLETENESS, reading_of
from seirjax.posterior.decisions import DecidedSeries, Decisions
from seirjax.posterior.options import PosteriorOptions
from seirjax.posterior.request import Data, Request
from seirjax.surveillance.reader import Cases, read_cases
from seirjax.surveillance.series import Series

_OF_READING = ("column", "out_of", "strata_column")


def listed(cases: Data) -> list[Observation]:
    several = isinstance(cases, list | tuple) and any(isinstance(item, Observation) for item in cases)
    items = cast(list[Cases | Observation], cases if several else [cases])
    return [item if isinstance(item, Observation) else Observation(item) for item in items]


def as_observations(cases: Data, options: PosteriorOptions) -> list[Observation]:
    """Each with its likelihood, and the first with what the fit's own options say of it."""
    first, *others = listed(cases)
    first = replace(
        first, counts=first.counts or options.counts, delay=options.delay if first.delay is None else first.delay
    )
    return [own.with_likelihood(options.likelihood) for own in (first, *others)]


def reading_options(observation: Observation) -> dict[str, object]:
    given = {name: value for name in _OF_READING if (value := getattr(observation, name))}
    return reading_of(observation.counts, observation.likelihood) | given


def given_by(request: Request, model: Model, *, smooth: bool) -> tuple[Observation, ...]:
    options, disease = request.options, request.epidemic.disease
    read = [
        replace(item, series=_read(item, None if i else options.imported_column))
        for i, item in enumerate(as_observations(request.cases, options))
    ]
    found = tuple(
        (with_counts(item, model, disease) if item.noise.takes != "shares" else item).completed(
            model, i, options.likelihood, options.delay, options.completeness
        )
        for i, item in enumerate(read)
    )
    if any(item.series.imported for item in found[1:]):
        raise InputError("Only the first series can have imported cases. Put that one first.")
    if len({item.name.lower() for item in found}) < len(found):
        raise InputError("Two series have the same name. Give each its own.")
    timed = [item.series for item in found if not item.series.timeless]
    if len({series.dated for series in timed}) > 1:
        raise InputError("Some series have dates and some have day numbers. Give all the same kind.")
    if found[0].noise.takes == "counts" and (found[0].is_curve or (len(found) == 1 and smooth and timed)):
        screening.check_fittable(found[0].series)
    return tuple(_placed(item, timed, model, request) if item.series.timeless else item for item in found)


def _read(observation: Observation, imported_column: str | None) -> Series:
    source = observation.series
    if not isinstance(source, Series):
        return read_cases(source, imported_column=imported_column, **reading_options(observation))
    lacking = {
        "imported_column": imported_column and source.imported is None,
        "out_of": observation.out_of and source.out_of is None,
        "strata_column": observation.strata_column and source.strata is None,
    }
    for name in filter(lacking.get, lacking):
        what = "its imported cases" if name == "imported_column" else "that column"
        raise InputError(f"This series has been read already, without {what}. Give {name} to read_cases.")
    return source


def _placed(totals: Observation, timed: Sequence[Series], model: Model, request: Request) -> Observation:
    """Totals with no date are of all the days that the other series cover; or of a state, on the last of them."""
    is_state = not totals.quantity(model).flows
    if not timed and is_state and request.epidemic.start_at == EQUILIBRIUM:  # any day will do
        return replace(totals, series=replace(totals.series.over(1, 1, False), prevalence=True))
    if not timed:
        raise InputError(f"{totals.series.name} has no dates, and nor has any other series. Give it `from` and `to`.")
    first, last = min(series.start.min() for series in timed), max(series.end.max() for series in timed)
    series = replace(totals.series.over(last if is_state else first, last, timed[0].dated), prevalence=is_state)
    when = f"on {series.label(last)}" if is_state else f"from {series.label(first)} to {series.label(last)}"
    text = (
        f"The series {totals.name} has no dates, so it is taken as {when}, like the others; `from` and `to` set this."
    )
    return replace(totals, series=series.noted(note(Code.PERIOD_INFERRED, text)))


def _says_completeness(observation: Observation) -> bool:
    """Whether the user or the file's own reports say how rows fill up."""
    has_reports = observation.series.reports is not None and observation.completeness != "full"
    return has_reports or observation.completeness not in COMPLETENESS.words


def with_completeness(observation: Observation) -> tuple[Observation, Completeness | None]:
    series = observation.series
    if not _says_completeness(observation):
        return observation, None
    if observation.on_totals:
        raise InputError(
            "A completeness cannot be applied to totals. Leave out on_totals, or give --completeness full."
        )
    if series.reports is None or observation.completeness not in COMPLETENESS.words:
        return observation, completeness.given(series, str(observation.completeness))
    if found := reported_completeness.estimated(series, series.reports):
        return observation, found.principal()
    too_few = reported_completeness.why_not(series, series.reports)
    return replace(observation, series=series.noted(too_few), completeness="likely"), None


def screened(
    given: tuple[Observation, ...], decisions: Decisions, screen: bool, generation_days: float | None, *, smooth: bool
) -> tuple[tuple[Observation, ...], list[Bool[np.ndarray, " _rows"]]]:
    """The series to fit, and the rows that are used. With no generation time the start is the user's, and stays.

    Strata are reported together, so their sum is screened, and each follows it.
    """
    curves = {i: own.series.over_all_strata() for i, own in enumerate(given) if own.is_screened}
    curves = {i: screening.regrouped(own) if screen and not own.prevalence else own for i, own in curves.items()}
    if screen and generation_days is not None and (lead := first_curve(given)) in curves and curves[lead].count.any():
        found = None if smooth else take_off(curves[lead], generation_days)
        trimmed = screening.trimmed(curves[lead], found.first if found else None)
        if len(trimmed) < len(curves[lead]):
            curves = {i: own.select(own.end >= min(trimmed.start[0], own.end[-1])) for i, own in curves.items()}
        curves[lead] = trimmed
    observations, used = [], []
    for position, observation in enumerate(given):
        series, decided = observation.series, decisions.series.get(observation.name, DecidedSeries())
        kept = np.ones(len(series), bool)
        if position in curves:
            total, is_screened = curves[position], screen and not series.prevalence
            total = screening.unbatched(total, keep_end=_says_completeness(observation)) if is_screened else total
            total = overrides.with_rows(series.over_all_strata(), total, decided)
            kept = screening.usable(total) if is_screened else np.ones(len(total), bool)
            series, kept = _in_rows_of(total, series), np.repeat(kept, len(series.labels) or 1)
        elif decided.first is not None or decided.merged:
            raise InputError(
                f"The rows of {observation.name} are fitted as they stand. Choose them with `from` and `to`."
            )
        observations.append(replace(observation, series=series))
        used.append(kept)
    return tuple(observations), used


def _in_rows_of(total: Series, series: Series) -> Series:
    if series.strata is None:
        return total
    labels, row = series.labels, np.searchsorted(total.end, series.end)
    inside = series.end >= np.append(total.start, np.inf)[row]
    cells = row * len(labels) + np.array([labels.index(label) for label in series.strata])
    counts = np.bincount(cells[inside], series.count[inside], len(total) * len(labels))
    rows = total.select(np.repeat(np.arange(len(total)), len(labels)))
    return replace(rows, count=counts, strata=np.tile(np.array(labels, object), len(total)))

"""A hub's weekly proportions, as of emergency visits. They are forecast from their own past, and not fitted."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.history import SeriesHistory
from seirjax.surveillance import reader
from seirjax.surveillance.series import Series
from seirjax.surveillance.side_tables.location import Location
from seirjax.surveillance.side_tables.opening import TableSource

# A week, for each person: about the US rate of emergency visits. It only sets where the search for the noise begins.
_VISITS = 0.008
_UNKNOWN_PEOPLE = 1e6


def read_proportions(source: TableSource, by: str, findings: list[Finding]) -> dict[str, Series]:
    """Each region's, by its value in the column `by`."""
    place = Location.of(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    name = os.path.basename(place.path) if place else "The table of proportions"
    try:
        each, _ = reader.read_regions(
            place.path if place else source, by, measured=True, **(place.options() if place else {})
        )
    except InputError as error:
        raise InputError(
            f"--proportions: {error}\nIts options follow its name, as in {name}#column=value. It needs the column {by}."
        ) from None
    found = {region: series for region, series in each.items() if isinstance(series, Series)}
    for region, series in found.items():
        if series.count.max() > 1 or series.count.min() < 0:
            worst = series.count[np.abs(series.count - 0.5).argmax()]
            raise InputError(f"{name} has {worst:g} for {region}, and a proportion is from 0 to 1. Convert it.")
    faults = {region: str(own) for region, own in each.items() if region not in found}
    if not found:
        raise InputError(f"--proportions: {next(iter(faults.values()))}")
    first = next(iter(found.values()))
    said = [own for own in first.findings if all(own in series.findings for series in found.values())]
    said += [note(Code.LEFT_OUT, f"Left out {region}: {why}") for region, why in faults.items()]
    findings += (Finding(Code.SUBMISSION, own.level, f"{name}: {own.text}") for own in said)
    return found


def visits_of(people: float | None) -> float:
    """In a week: what turns a proportion into a count."""
    return _VISITS * (people or _UNKNOWN_PEOPLE)


def records_of(
    series: Mapping[str, Series], people: Mapping[str, float | None], last_day: int
) -> dict[str, SeriesHistory]:
    """Of the regions that have `people`, blind to any rows after that day."""
    known = {name: own.select(own.end <= last_day) for name, own in series.items() if name in people}
    return {
        name: SeriesHistory(
            replace(own, prevalence=False), own.count * visits_of(people[name]) / 7, np.zeros(len(own)), last_day
        )
        for name, own in known.items()
        if len(own)
    }

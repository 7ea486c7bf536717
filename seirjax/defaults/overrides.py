"""The decisions that a study holds, in the place of the automatic ones."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from seirjax.defaults.screening import MIN_ROWS
from seirjax.errors import InputError, listing, one_of
from seirjax.findings import Code, Finding, note
from seirjax.observe.observation import Observation
from seirjax.posterior.decisions import Day, DecidedReading, DecidedSeries, Decisions
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series, day_number


def for_these_data(given: Sequence[Observation]) -> Decisions:
    through = given[0].series.label(int(max(own.series.end[-1] for own in given)))
    return Decisions(through=through, cases=float(sum(own.series.count.sum() for own in given)))


def given_by(request: Request, given: Sequence[Observation]) -> tuple[Decisions, list[Finding]]:
    """Those of the request, unless they were made for other data. An option that says the same thing comes first."""
    found, now, options = Decisions.of(request.options.decisions), for_these_data(given), request.options
    if found.through not in (None, now.through) or found.cases not in (None, now.cases):
        text = (
            f"The study's [decisions] were made for other data ({found.cases or 0:,.0f} cases through "
            f"{found.through}), so all were made afresh. Delete `through` and `cases` there to keep them."
        )
        return Decisions(), [note(Code.DECISIONS, text)]
    _check(found, [own.name for own in given])
    unscreened = {} if options.screen else dict.fromkeys(("first", "merged", "set_aside"))
    ruled_out = unscreened | ({} if options.weekdays else {"weekday_sd": None})
    found = replace(found, series={name: replace(own, **ruled_out) for name, own in found.series.items()})
    if options.smoothness:
        readings = found.readings and [replace(reading, smoothness=None) for reading in found.readings]
        found = replace(found, smoothness=None, readings=readings)
    final = {own.name for own in given if own.completeness == "full"}
    if any(final & reading.endings.keys() for reading in found.readings or ()):
        found = replace(found, readings=None, smoothness=None)
    return found, []


def _check(found: Decisions, names: list[str]) -> None:
    readings = found.readings or []
    for name in (*found.series, *(name for reading in readings for name in reading.endings)):
        if one_of("series under [decisions]", name, names) != name:
            raise InputError(f"Under [decisions], spell the series {name} as it is named: {listing(names)}.")
    positive = [found.smoothness, *(x for reading in readings for x in (reading.chance, reading.smoothness))]
    sds = [*np.ravel(found.demographic_sd or 0), *(own.weekday_sd or 0 for own in found.series.values())]
    if any(x is not None and x <= 0 for x in positive) or min(sds) < 0:
        raise InputError("Under [decisions], each smoothness and chance must be above 0, and no sd below 0.")
    if found.r0_days is not None and len(found.r0_days) != 2:
        raise InputError("decisions.r0_days must be two days: the first and the last.")


def rows_ending(series: Series, days: Sequence[Day], what: str) -> Bool[np.ndarray, " rows"]:
    numbers = [day_number(day, series.dated, f"A day in {what}") for day in days]
    if absent := [str(day) for day, number in zip(days, numbers, strict=True) if number not in series.end]:
        raise InputError(
            f"{what} names {listing(absent)}, but no fitted row of {series.name} ends then. Mend [decisions]."
        )
    return np.isin(series.end, numbers)


def rows_of(given: Series, fitted: Series) -> DecidedSeries:
    """How screening made the one from the other."""
    merged = given.end[(given.end >= fitted.start[0]) & ~np.isin(given.end, fitted.end)]
    return DecidedSeries(first=given.label(int(fitted.start[0])), merged=given.label(merged).tolist())


def with_rows(given: Series, screened: Series, decided: DecidedSeries) -> Series:
    """A row that is merged joins the next one that is not, and with none it is dropped."""
    automatic = rows_of(given, screened)
    first = automatic.first if decided.first is None else decided.first
    merged = automatic.merged if decided.merged is None else decided.merged
    if DecidedSeries(first, merged) == automatic:
        return screened
    is_fitted = given.end >= day_number(first, given.dated, "first")
    series, kept = given.select(is_fitted), np.flatnonzero(~rows_ending(given, merged or [], "merged")[is_fitted])
    if len(kept) < min(MIN_ROWS, len(given)):
        raise InputError(
            f"The [decisions] leave {len(kept)} row(s) of {given.name}. Give an earlier `first`, or merge fewer."
        )
    counts = np.diff(series.count.cumsum()[kept], prepend=0)
    starts = series.start[np.append(0, kept[:-1] + 1)]
    joined = series.select(kept).noted(note(Code.DECISIONS, f"The study's [decisions] set the rows of {given.name}."))
    if series.prevalence:
        return joined
    if (np.diff(series.days.cumsum()[kept], prepend=0) != joined.end - starts + 1).any():
        raise InputError(f"The [decisions] merge rows of {given.name} across days that have no row. Merge fewer.")
    return replace(joined, start=starts, count=counts)


def _over(automatic: DecidedSeries, given: DecidedSeries) -> DecidedSeries:
    return replace(automatic, **{name: value for name, value in vars(given).items() if value is not None})


def combined(draft: Specification, automatic: Decisions) -> tuple[Decisions, list[Finding]]:
    """The draft's own where it has them, and a finding if that changes any."""
    given, unused = draft.decisions, []
    own = {
        name: value for name, value in vars(given).items() if value is not None and name not in ("series", "r0_days")
    }
    for name in ("smoothness", "demographic_sd"):
        value, usual = own.get(name), getattr(automatic, name)
        if name in own and (usual is None or (isinstance(value, list) and len(value) != len(usual))):
            unused.append(name)
            del own[name]
    if given.readings is not None:
        own["readings"] = sorted(given.readings, key=lambda reading: -reading.chance) or [DecidedReading()]
        alike = [reading for reading in automatic.readings or () if reading.endings == own["readings"][0].endings]
        if alike and alike[0].smoothness:  # the automatic smoothness is that of the reading which now comes first
            own.setdefault("smoothness", alike[0].smoothness)
    series = {name: _over(found, given.series.get(name, DecidedSeries())) for name, found in automatic.series.items()}
    found, findings = replace(automatic, **own, series=series), []
    if changed := [*_differences(found, automatic)]:
        text = f"The study's [decisions] set {listing(changed)}, in place of what these data and settings would give."
        findings.append(note(Code.DECISIONS, f"{text} Delete a key there to have it decided afresh."))
    if unused:
        text = f"The study's [decisions] give {listing(unused)} for a walk with other knots, which this fit cannot use."
        findings.append(note(Code.DECISIONS, text))
    return found, findings


def _differences(found: Decisions, automatic: Decisions) -> Iterator[str]:
    for item in dataclasses.fields(Decisions):
        if item.name != "series" and getattr(found, item.name) != getattr(automatic, item.name):
            yield item.name
    for name, own in found.series.items():
        yield from (
            f"{key} of {name}"
            for key in ("set_aside", "weekday_sd")
            if vars(own)[key] != vars(automatic.series[name])[key]
        )

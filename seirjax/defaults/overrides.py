"""The decisions that a study holds, in the place of the automatic ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from seirjax.defaults.screening import MIN_ROWS
from seirjax.errors import InputError, listing, one_of
from seirjax.findings import Code, Finding, note
from seirjax.observe.observation import Observation
from seirjax.posterior.decisions import Day, DecidedComponent, DecidedSeries, Decisions
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series, day_number


def given_by(request: Request, given: Sequence[Observation]) -> tuple[Decisions, list[Finding]]:
    """The user's own. An option that says the same thing comes first."""
    options = request.options
    edited = Decisions.of(options.decisions).edited()
    found = Decisions.from_keys(edited)
    _check(found, [own.name for own in given])
    final = {own.name for own in given if own.completeness == "full"}
    outranked = {
        **dict.fromkeys(("first", "merged", "set_aside"), not options.screen),
        "weekday_sd": not options.weekdays,
        "smoothness": options.smoothness is not None,
        "readings": any(final & component.endings.keys() for component in found.readings or ()),
    }
    unused = [key for key in edited if outranked.get(key.rpartition(".")[2])]
    if options.smoothness and found.readings:
        edited["readings"] = [replace(component, smoothness=None) for component in found.readings]
    text = f"Of the study's [decisions], {listing(unused)} was overridden by an option."
    kept = Decisions.from_keys({key: value for key, value in edited.items() if key not in unused})
    return kept, [note(Code.DECISIONS, text)] * bool(unused)


def _check(found: Decisions, names: list[str]) -> None:
    components = found.readings or []
    for name in (*found.series, *(name for component in components for name in component.endings)):
        if one_of("series under [decisions]", name, names) != name:
            raise InputError(f"Under [decisions], spell the series {name} as it is named: {listing(names)}.")
    if any(component.chance <= 0 for component in components):
        raise InputError("The chance of each of decisions.readings must be above 0. To do without one, delete it.")
    if any(x is not None and x <= 0 for x in (found.smoothness, *(component.smoothness for component in components))):
        raise InputError("Under [decisions], a smoothness must be above 0. For none, give --transmission constant.")
    for key, value in found.by_key().items():
        if key.endswith("_sd") and (np.asarray(value) < 0).any():
            raise InputError(f"decisions.{key} cannot be negative. 0 turns it off.")
    if found.r0_days is not None and len(found.r0_days) != 2:
        raise InputError("decisions.r0_days must be two days: the first and the last.")


def rows_ending(series: Series, days: Sequence[Day], what: str) -> Bool[np.ndarray, " rows"]:
    numbers = [day_number(day, series.dated, f"A day in {what}") for day in days]
    if absent := [str(day) for day, number in zip(days, numbers, strict=True) if number not in series.end]:
        raise InputError(
            f"{what} names {listing(absent)}, but no fitted row of {series.name} ends then. It may be before `first`, "
            "or `merged` into a later row. Correct [decisions]."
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
    joined = series.select(kept)
    if series.prevalence:
        return joined
    if (np.diff(series.days.cumsum()[kept], prepend=0) != joined.end - starts + 1).any():
        raise InputError(f"The [decisions] merge rows of {given.name} across days that have no row. Merge fewer.")
    return replace(joined, start=starts, count=counts)


def combined(draft: Specification, automatic: Decisions) -> tuple[Decisions, list[Finding]]:
    """The user's own where there are any, and findings that name them."""
    given, usual = draft.decisions.by_key(), automatic.by_key()
    unused: list[str] = [
        key for key in ("r0_days", "smoothness", "demographic_sd") if key in given and key not in usual
    ]
    sds, knots = draft.decisions.demographic_sd, np.size(automatic.demographic_sd or [])
    if isinstance(sds, list) and knots not in (0, len(sds)):
        raise InputError(
            f"decisions.demographic_sd has {len(sds)} numbers. Give one, or one for each of {knots} knots."
        )
    given = {key: value for key, value in given.items() if key not in unused}
    if draft.decisions.readings is not None:
        components = sorted(draft.decisions.readings or [DecidedComponent()], key=lambda own: -own.chance)
        given["readings"] = components
        for own in automatic.readings or ():
            if own.endings == components[0].endings and own.smoothness:  # that of the component which now comes first
                usual["smoothness"] = own.smoothness
    said: dict[str, list[str]] = {
        ". Delete a key there to have it decided from the data.": list(given),
        ", for a random walk that this fit does not have.": unused,
    }
    notes = [
        note(Code.DECISIONS, f"The study's [decisions] set {listing(keys)}{end}") for end, keys in said.items() if keys
    ]
    return Decisions.from_keys(usual | given).signed(given), notes

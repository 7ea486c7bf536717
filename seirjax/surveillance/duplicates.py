"""Rows that share a date: parts of one population to be summed, or a mistake to be named."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import counts
from seirjax.surveillance.layout import Records
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import label
from seirjax.surveillance.table import simplified

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_SUBDIVISION = r"provin|state|count(y|ies|ry|ries)|region|admin|district|city|area|municip|kreis|\bage|\bsex|gender"
_TOTAL = r"(grand )?totale?s?|all( \w+)?|overall|national|world|both( sexes)?|gesamt"


def summed(
    records: Records,
    values: Float[np.ndarray, " entries"],
    options: ReadingOptions,
    narrowed: bool,
    findings: list[Finding],
) -> tuple[Int[np.ndarray, " dates"], Float[np.ndarray, " dates"]]:
    """One entry for each date, in order, and its value. `narrowed` says that the user chose a region."""
    days = records.times.start
    _, first, position = np.unique(days, return_index=True, return_inverse=True)
    labels = records.labels.iloc[records.row]
    if len(first) == len(days):
        return first, values[first]
    parts = telling_apart(labels, days)
    if parts is None and not options.sum_rows:
        again = int(pd.Series(days).duplicated().argmax())
        lines = records.text.index[[first[position[again]], again]]
        raise LineError(
            lines[0],
            f"{label(days[again], records.times.dated)} occurs twice. "
            "Remove one, give --sum to add such rows, or give --kind linelist if each row is a case.",
            other=lines[1],
        )
    if parts is None:
        findings.append(note(Code.ROWS_SUMMED, "Summed the rows that share a date."))
        return first, np.bincount(position, values)
    main = max(parts, key=lambda name: bool(re.search("countr", simplified(name))))
    members = [name or "(blank)" for name in labels[main].unique()]
    totals = [cell for name in parts for cell in labels[name].unique() if re.fullmatch(_TOTAL, simplified(cell))]
    evident = narrowed and all(re.search(_SUBDIVISION, simplified(name)) for name in parts)
    if totals or not (options.sum_rows or evident):
        adding = f"they cannot be summed, as '{totals[0]}' is a total" if totals else "or add them with --sum"
        raise InputError(
            f'holds a series for each {main}: {listing(members)}. Choose one with --where "{main}={members[0]}", '
            f"fit each with --by, {adding}."
        )
    group = labels.groupby(parts, sort=False).ngroup().to_numpy()
    findings.append(
        note(
            Code.ROWS_SUMMED, f"Summed {group.max() + 1} series that differ in {listing(parts)}: {listing(members, 5)}."
        )
    )
    totals_by_day = np.bincount(position, values)
    # A part counts as zero before its first row. After that, a day without it has no true total.
    begun = np.bincount(pd.Series(position).groupby(group).min(), minlength=len(first)).cumsum()
    incomplete = np.bincount(position) < begun
    if incomplete.any() and not (options.absent_zero and options.kind != "cumulative"):
        findings.append(
            note(
                Code.ABSENT_DAYS,
                f"{incomplete.sum()} dates lack some of those series and are missing; --absent-zero counts the "
                "absent as zero.",
            )
        )
        totals_by_day[incomplete] = np.nan
    return first, totals_by_day


def telling_apart(labels: pd.DataFrame, days: Int[np.ndarray, " entries"]) -> list[str] | None:
    """The fewest columns of names with which no date repeats."""
    distinct = {name: labels[name].unique() for name in labels}
    named = [
        name
        for name, cells in distinct.items()
        if len(cells) > 1
        and not re.search("note|comment", simplified(name))
        and (
            re.search(_SUBDIVISION, simplified(name))
            or not all(not cell or counts.looks_like_number(cell) for cell in cells[:50])
        )
    ]
    named.sort(key=lambda name: counts.looks_like_number(distinct[name][0]))
    keyed = labels[named].reset_index(drop=True).assign(**{" day": days})
    if not named or keyed.duplicated().any():
        return None
    for name in named[::-1]:
        if len(named) > 1 and not keyed[[other for other in named if other != name] + [" day"]].duplicated().any():
            named.remove(name)
    # A column that differs on nearly every row names cases, not regions.
    return named if len(keyed[named].drop_duplicates()) <= len(keyed) / 2 or len(np.unique(days)) == 1 else None

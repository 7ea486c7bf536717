"""Estimates that have a value for each stratum, gathered into tables."""

import re
from collections.abc import Mapping, Sequence

from seirjax.records.fits import Estimate, FitSummary
from seirjax.wording import TextTable, interval

ByStratum = dict[str, dict[str, Estimate]]
"""By parameter, and then by stratum."""

_OF_PARTS = ("r0", "growth_rate", "final_rt", "doubling_days")  # their brackets name a strain or an unmixed group


def split(estimates: Mapping[str, Estimate]) -> tuple[dict[str, Estimate], ByStratum]:
    """The single ones, and the others. A second name for an estimate is in neither."""
    single, lists = dict[str, Estimate](), ByStratum()
    for name, entry in estimates.items():
        parameter, _, stratum = name.removesuffix("]").partition("[")
        if "same_as" in entry:
            continue
        if stratum and stratum != "start" and parameter not in _OF_PARTS:
            lists.setdefault(parameter, {})[stratum] = entry
        else:
            single[name] = entry
    return single, lists


def shown_lists(details: FitSummary) -> ByStratum:
    """Those that are fitted, or derived from what is. One whose strata are all alike shows nothing.

    Nor do the steps on the way from a user's parameters to the first state, or to a series' fraction.
    """
    lists = split(details["estimates"])[1]
    return {
        name: entries
        for name, entries in lists.items()
        if any(entry["source"] != "fixed" for entry in entries.values())
        and not (re.search("^initial_|reporting_fraction$", name) and "expression" in next(iter(entries.values())))
        and (len(entries) == 1 or len(set(map(interval, entries.values()))) > 1)
    }


def tables(lists: ByStratum, columns: int) -> list[TextTable]:
    """A row for each stratum, and up to so many parameters of the same strata side by side."""
    alike: dict[Sequence[str], list[str]] = {}
    for name, entries in lists.items():
        alike.setdefault(tuple(entries), []).append(name)
    return [
        (["Stratum", *own], [[stratum, *(interval(lists[name][stratum]) for name in own)] for stratum in strata])
        for strata, names in alike.items()
        for own in (names[at : at + columns] for at in range(0, len(names), columns))
    ]

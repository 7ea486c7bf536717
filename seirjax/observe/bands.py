"""Which of a model's strata each label in the data stands for. The data's bands of age may be the coarser."""

import re
from collections.abc import Sequence

import numpy as np

from seirjax.errors import InputError, listing, unknown
from seirjax.findings import Code, Finding, note, warning
from seirjax.surveillance import labels as spelled
from seirjax.surveillance.names import simplified
from seirjax.surveillance.series import Series
from seirjax.surveillance.side_tables.margins import is_named_total

Members = tuple[int, ...]

_OLDEST = 99  # a band that reaches this age is as good as open-ended
_NO_STRATUM = r"unknown|unbekannt|missing|not (known|stated|given)|unspecified|blank|n ?a|nan|none|null"


def without_margins(series: Series, names: Sequence[str]) -> Series:
    """Without the rows of totals, and those of no known stratum, unless the model has such `names`."""
    others = [label for label in series.labels if simplified(label) not in map(simplified, names)]
    totals = [label for label in others if is_named_total(label)]
    unplaced = [label for label in others if re.fullmatch(_NO_STRATUM, simplified(label))]
    is_total, is_unplaced = (np.isin(np.asarray(series.strata), labels) for labels in (totals, unplaced))
    said: list[Finding] = [note(Code.REPEATS_LEFT_OUT, f"Left out the totals of {series.name}: {listing(totals)}.")]
    said *= bool(totals)
    if lost := series.count[is_unplaced].sum():
        text = f"Left out {lost:,.0f} of {series.name}, whose stratum is {listing(unplaced)}, so fewer are seen."
        said.append(warning(Code.LEFT_OUT, f"{text} To count them, divide them among the strata in the file."))
    return series.select(~is_total & ~is_unplaced).noted(*said)


def members_of(labels: Sequence[str], names: Sequence[str]) -> list[Members]:
    """A label is a stratum's name, several joined by plus signs, a band of ages, or one part of crossed strata."""
    axes = [list(names), *map(list, zip(*(name.split("/") for name in names), strict=False))]
    for match in (_by_name, _by_age):
        for axis in axes:
            if found := match(labels, axis):
                return found
    strange = next((label for label in labels if not any(_by_name([label], axis) for axis in axes)), labels[0])
    raise InputError(f"{unknown('stratum', strange, names)} Rename it, or leave its rows out.")


def about_members(series: Series, labels: Sequence[str], members: Sequence[Members], names: Sequence[str]) -> Series:
    joined = [
        f"{label} is {' + '.join(names[i] for i in own)}"
        for label, own in zip(labels, members, strict=True)
        if [label] != [names[i] for i in own]
    ]
    unseen = [name for i, name in enumerate(names) if not any(i in own for own in members)]
    texts = [f"Among the model's strata, {listing(joined)}."] * bool(joined)
    texts += [f"{series.name} has no rows of {listing(unseen)}."] * bool(unseen and series.strata is not None)
    return series.noted(*(note(Code.LABELS_MATCHED, text) for text in texts))


def _by_name(labels: Sequence[str], axis: Sequence[str]) -> list[Members] | None:
    def named(label: str) -> Members:
        exact = tuple(i for i, name in enumerate(axis) if name == label)
        return exact or tuple(i for i, name in enumerate(axis) if _key(name) == _key(label))

    found = []
    for label in labels:
        parts = [named(label)] if named(label) else [named(part) for part in label.split(" + ")]
        if not all(parts):
            return None
        found.append(tuple(i for part in parts for i in part))
    return found


def _key(label: str) -> tuple[str, bool]:
    """65 and 65+ are different bands."""
    return simplified(label), label.strip().endswith("+")


def _by_age(labels: Sequence[str], axis: Sequence[str]) -> list[Members] | None:
    """A band holds the strata that start within it, and must start and end where some of them do."""
    if spelled.are_positions(list(dict.fromkeys(axis))) or any("/" in name for name in axis):
        return None
    starts, bands = [spelled.youngest_age(name) for name in axis], [spelled.ages_of(label) for label in labels]
    if None in starts or None in bands:
        return None
    ages, found = np.array(starts, float), []
    others = [band[0] for band in bands if band]
    for label, (first, last) in zip(labels, filter(None, bands), strict=True):
        if last is None:  # a bare number opens a band that lasts until the next
            stop = min((age for age in others if age > first), default=np.inf)
        else:  # 0-4 and 0-5 both end where 5-9 starts
            stop = last if last in (*ages, *others) and last > first and last + 1 not in ages else last + 1
        if first not in ages or (stop not in ages and stop <= ages.max()) or (ages.max() < stop < _OLDEST):
            raise InputError(
                f"The band {label} cuts through the model's strata, which start at "
                f"{listing(f'{age:g}' for age in np.unique(ages))}. Check its spelling; or add the data's bands up, "
                "or give the model finer ones."
            )
        found.append(tuple(np.flatnonzero((ages >= first) & (ages < stop)).tolist()))
    return found

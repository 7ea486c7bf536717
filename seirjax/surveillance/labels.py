"""Matching two lists of the names of groups, as files and people spell them."""

import re
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from seirjax.surveillance.names import simplified

_BELOW = r"\s*(<|≤|under|below|less|lt|y_lt|unter|bis|moins|menos|meno)"
_SEXES = r"\b(fe)?males?\b|\b(wo)?men\b|^[mfw]$|mann|weibl|frauen|masch|femm|homm|hombre|mujer|masc|femin|[男女]"
_YEARS = r"(?<!\d)(1[89]|20)\d\d(?!\d)|covid.?19"
_OPEN_ENDED = r"\+|>|≥|over|older|above|more|plus|\bge|_ge|\bab\b|mehr|\bpiu|\bmas\b"


def _as_r_leaves_it(label: str) -> str:
    """R turns the name 0-4 into X0.4."""
    return simplified(re.sub(r"^X(?=[\d.])", "", label))


def _without_years(label: str) -> str:
    return re.sub(_YEARS, "", label, flags=re.IGNORECASE)


def youngest_age(label: str) -> int | None:
    """Where a band such as 20-64, [20,65), 65+ or <5 starts."""
    if not (number := re.search(r"\d+", _without_years(label))):
        return None
    return 0 if re.match(_BELOW, label, re.IGNORECASE) else int(number[0])


def ages_of(label: str) -> tuple[int, float | None] | None:
    """The first age of a band, and the last that it names: infinite if it is open-ended, and None for a bare number."""
    if (first := youngest_age(label)) is None:
        return None
    numbers = [int(number) for number in re.findall(r"\d+", _without_years(label))]
    if len(numbers) > 1 or numbers[0] > first:
        return first, numbers[-1]
    return first, float("inf") if re.search(_OPEN_ENDED, label, re.IGNORECASE) else None


def ages_overlap(labels: Sequence[str]) -> bool:
    """Whether some band reaches past the start of another. 0-5 and 5-10 only touch."""
    starts = [youngest_age(label) for label in labels]
    for label, start in zip(labels, starts, strict=True):
        numbers = [int(number) for number in re.findall(r"\d+", _without_years(label))]
        if start is not None and (len(numbers) == 2 or re.search(_OPEN_ENDED, label, re.IGNORECASE)):
            end = numbers[1] if len(numbers) == 2 else float("inf")
            if sum(other is not None and start <= other < end for other in starts) > 1:
                return True
    return False


def is_a_sex(label: str) -> bool:
    return re.search(_SEXES, simplified(label)) is not None


def parts_among(names: Sequence[str]) -> list[str]:
    """Those that together make up everyone: both sexes, or bands of age from birth up, without any within another."""
    if len(sexes := [name for name in names if is_a_sex(name)]) == 2:
        return sexes
    ages = {name: age for name in names if (age := youngest_age(name)) is not None}
    bands: list[str] = []
    for name in sorted(ages, key=ages.__getitem__):
        bands += [name] * (not ages_overlap([*bands, name]))
    is_whole = len(bands) > 1 and ages[bands[0]] == 0 and len({ages[name] for name in bands}) == len(bands)
    return bands if is_whole else []


_KEYS: tuple[Callable[[str], Hashable], ...] = (str, _as_r_leaves_it, youngest_age)


def places_of(names: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels, if all do. Ages are matched by where their bands start."""
    for key in _KEYS:
        wanted, offered = [key(name) for name in names], [key(label) for label in labels]
        if None not in wanted and len(set(wanted)) == len(wanted) and all(offered.count(own) == 1 for own in wanted):
            return [offered.index(own) for own in wanted]
    # The same band may be written (19,64] and 20-64.
    ours, theirs = ([youngest_age(own) or 0 for own in each] for each in (names, labels))
    if (
        len(ours) == len(theirs) > 1
        and np.diff(sorted(ours)).min() > 1 >= np.abs(np.sort(ours) - np.sort(theirs)).max()
    ):
        return [int(np.abs(np.array(theirs) - age).argmin()) for age in ours]
    return None


def misplaced(names: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The labels that spell a name, but do not stand in its place."""
    wanted = [_as_r_leaves_it(name) for name in names]
    return [
        label
        for label, own in zip(labels, wanted, strict=True)
        if _as_r_leaves_it(label) in wanted and _as_r_leaves_it(label) != own
    ]


def are_positions(labels: Sequence[str]) -> bool:
    """As 0, 1, 2 or V1, V2, V3 are. They name nothing."""
    found = [re.fullmatch(r"(\D*)(\d+)(\D*)", label) for label in labels]
    if not all(found) or len({(own[1], own[3]) for own in found if own}) > 1:
        return False
    numbers = [int(own[2]) for own in found if own]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))

"""Adding up the rows of each place, such as its ages and sexes, without counting anyone twice."""

import re
from collections.abc import Sequence

import pandas as pd

from seirjax.errors import InputError, LineError, listing
from seirjax.findings import Code, note, warning
from seirjax.surveillance import labels, parts
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.names import simplified
from seirjax.surveillance.side_tables import margins
from seirjax.surveillance.side_tables.opening import SideTable

PEOPLE = r"\bpop|einwohner|bevolk|resident|habitant|abitant|people|persons|ludnosc|inwoners|人口|인구|населени"
_OF_PARTS = rf"{parts.SUBDIVISION}|{parts.CODE}"
_OF_AGES_OR_SEXES = r"\bage|alter|\beta\b|edad|\bsex|gender|geschlecht|genere|sesso"
_ABOVE_ANY_PLACE = r"countr|nation|\bpays\b|\bpais\b"
_OLDEST = 130  # years; a column of no larger whole numbers holds ages or codes, and not another measure
_ALL_AGES = 99
_RIVALS = 0.25  # estimates of one population differ by less than this, and its parts seldom all do


def added_up(side: SideTable, people: pd.Series, place: pd.Series, taken: Sequence[str]) -> pd.Series:
    """Each place's people. `taken` are the columns that do not divide a place."""
    if place.is_unique:
        return people.set_axis(place)
    dividing = sorted(_dividing(side, place, taken), key=lambda name: side.cells[name].nunique())
    for name in dividing:
        index = side.cells.index
        sums = people[index].groupby([place[index], side.cells[name]], sort=False).sum()
        total = place[index].map(_totals(sums))
        side.leave_out(total.notna() & (side.cells[name] != total), f"that a total of {name} counts too", name)
    people, place = people[side.cells.index], place[side.cells.index]
    if not side.options.sum_rows:
        _check_addable(side, people, place, dividing)
    side.use(dividing)
    if summed := place[place.duplicated()].nunique():
        over = listing(name for name in dividing if side.cells[name].groupby(place).nunique().max() > 1)
        side.findings.append(note(Code.ROWS_SUMMED, f"Added the rows of {summed} region(s){over and f' over {over}'}."))
    if (blank := people.isna() & people.groupby(place).transform("count").gt(0)).any():
        text = f"Line(s) {listing(people.index[blank], 5)} have no number, so a region's sum is too small."
        side.findings.append(warning(Code.POPULATIONS_MATCHED, f"{text} Fill it in, with 0 if nobody is there."))
    return people.groupby(place).sum()


def _dividing(side: SideTable, place: pd.Series, taken: Sequence[str]) -> list[str]:
    found = []
    for name, kind in side.table.types().items():
        cells = side.cells[name]
        if name in taken or margins.numbers_the_rows(cells) or cells.groupby(place).nunique().max() < 2:
            continue
        is_small = pd.to_numeric(cells, errors="coerce").dropna().isin(range(_OLDEST)).all()
        is_code = re.search(f"{parts.SUBDIVISION}|{parts.CODE}", simplified(name)) and cells.str.isalnum().any()
        if kind != "number" or is_code or (is_small and cells.str.isdigit().any()):
            found.append(name)
    return found


def _totals(sums: pd.Series) -> pd.Series:
    """The label of each place's total, where it has one. `sums` are by place and label."""
    by_place = sums.groupby(level=0, sort=False)
    largest, others = by_place.max(), (sums > 0).groupby(level=0, sort=False).sum() - 1
    label = by_place.idxmax().map(lambda pair: pair[1])
    rest = by_place.sum() - largest
    levels = (rest / largest).round().clip(lower=1)  # districts within provinces count everyone twice
    adds_up = pd.Series(margins.is_sum((largest * levels).to_numpy(), rest.to_numpy()), label.index) & (others > levels)
    # Among many places one band of ages is bound to hold half of the people somewhere; a total does so in most.
    is_usual = adds_up[others > 1].groupby(label).transform("mean").reindex(label.index) > 0.5
    is_band = label.map(_is_a_band)
    is_called_so = (label == "") | label.map(margins.is_named_total)
    return label[(by_place.size() > 1) & ((adds_up & is_usual & ~is_band) | is_called_so)]


def _is_a_band(label: str) -> bool:
    """Of some ages, as 0-19 and 65+ are, and 0+ and 0-99 are not."""
    if found := re.search(r"(\d+)(?:\D+(\d+)|\s*\+)", label):
        return int(found[1]) > 0 or int(found[2] or _OLDEST) < _ALL_AGES
    return False


def _check_addable(side: SideTable, people: pd.Series, place: pd.Series, dividing: list[str]) -> None:
    if (again := side.cells[dividing].assign(**{" place": place}).duplicated()).any():
        line = again.idxmax()
        problem = "nothing tells these rows of one region apart. Remove one, or add them with --sum."
        raise LineError((place == place[line]).idxmax(), problem, other=line)
    for name in dividing:
        sums = people.groupby([place, side.cells[name]], sort=False).sum()
        if (several := sums.groupby(level=0, sort=False).transform("size") > 1).any():
            _check_parts(side, name, sums[several])


def _check_parts(side: SideTable, column: str, sums: pd.Series) -> None:
    """Only ages, sexes and smaller places are known to share no people. `sums` are by place and label."""
    by_place, words = sums.groupby(level=0, sort=False), simplified(column)
    own = sums[sums.index[0][0]]
    names, rows = list(own.index), f"has a row for each {column}: {listing(own.index)}"
    is_named_so = re.search(_OF_AGES_OR_SEXES, words)
    are_ages = None not in (ages := [labels.youngest_age(name) for name in names]) and (is_named_so or 0 in ages)
    if are_ages and labels.ages_overlap(names):
        raise InputError(f"{rows}, which overlap. Remove those within others, or add them all with --sum.")
    if are_ages or is_named_so or labels.parts_among(names) == names:
        return
    likeliest = own.sort_values().index[len(own) // 2]
    of_people = [name for name in names if re.search(PEOPLE, simplified(name))]
    is_shared = sums.index.get_level_values(1).duplicated(keep=False).mean() > 0.5
    if len(of_people) == 1:
        why, likeliest = "and only one is named for people", of_people[0]
    elif re.search(_ABOVE_ANY_PLACE, words) or (is_shared and re.search(r"state|provin|region", words)):
        why = "which may be other places of the same name"
    elif re.search(_OF_PARTS, words):
        return
    elif (by_place.min() > (1 - _RIVALS) * by_place.max()).all():
        why = "which are so alike that they may be estimates of the same people"
    else:
        text = f"It {rows}, which were added, to {own.sum():,.0f}. That is wrong if they count any of the same people."
        side.findings.append(
            warning(Code.POPULATIONS_MATCHED, f"{text} Choose one with --where, or confirm with --sum.")
        )
        return
    raise ChoiceError(f"{rows}, {why}. Choose with --where, or add them with --sum.", where={column: likeliest})

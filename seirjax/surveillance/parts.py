"""The series that share a table's dates: what tells them apart, which repeat others, and whether they add up."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from seirjax.errors import LineError, listing
from seirjax.findings import Code, Finding, note
from seirjax.surveillance import columns, counts, totals
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.layout import ADDED, Records
from seirjax.surveillance.names import simplified, spelling
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import label

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

SUBDIVISION = r"provin|state|count(y|ies|ry|ries)|region|admin|district|city|area|municip|kreis|\bage|\bsex|gender"
CODE = r"location|fips|code|codi[cg]|\bid\b|^id|id$|\bgeo|zip|alter|\beta\b|edad"
_MEASURE = r"variable|metric|measure|indicator|outcome|target|status|series|^type$|^name$"
TOTAL = r"(grand )?totale?s?|all( \w+)?|overall|national|world|both( sexes)?|gesamt"

_LEAST_EXPLAINED = 0.5  # of the repeated dates, by a column that is to tell series apart
_COPIED_COUNT = 5  # two equal rows of fewer cases may be two reports
_USUALLY_REPEATED = 0.3  # of the dates; with fewer, a repeat is a slip and not the table's shape
MOST_FALLS = 0.02  # of the rises, in a table of running totals
_MOST_CELLS = 20_000_000  # series times dates that are compared at once


class Parts(NamedTuple):
    """For each entry of the records."""

    series: Int[np.ndarray, " entries"]  # numbered from 0
    kept: Bool[np.ndarray, " entries"]  # False where other entries count the same cases
    names: list[str]  # of each series


def parts_of(
    records: Records,
    values: Float[np.ndarray, " entries"],
    options: ReadingOptions,
    narrowed: bool,
    findings: list[Finding],
) -> Parts:
    """Raises unless what is kept may be added. `narrowed` says that the user chose a region."""
    days, labels = records.times.start, records.labels.iloc[records.row].reset_index(drop=True)
    date = np.unique(days, return_inverse=True)[1]
    if date.max() + 1 == len(days):
        return Parts(np.zeros(len(days), int), np.ones(len(days), bool), [""])
    telling = telling_apart(labels, days)
    labels = labels.assign(**{name: _respelled(labels[name], date, findings) for name in telling})
    series = labels.groupby(telling, sort=False).ngroup().to_numpy() if telling else np.zeros(len(days), int)
    firsts = labels.iloc[np.unique(series, return_index=True)[1]]
    names = [" ".join(filter(None, cells)) or "(blank)" for cells in firsts[telling].to_numpy()]
    copies = _copies(labels, series, date, values, findings, summing=options.sum_rows)
    kept = ~copies
    if telling:
        table = _PartsTable(date, _as_new(series, date, np.where(copies, np.nan, values), options.kind))
        said: list[Finding] = []
        kept &= ~_repeated(labels, telling, series, names, table, kept, said)
        _check_addable(labels, telling, series, kept, table, options, narrowed)
        findings += said
    elif options.sum_rows:
        kept &= ~_under_unnamed_totals(date, values, kept, findings)
    _check_dates(records, series, date, kept, options, findings)
    return Parts(series, kept, names)


def telling_apart(labels: pd.DataFrame, days: Int[np.ndarray, " entries"]) -> list[str]:
    """The fewest columns of names with which dates repeat least; none if they explain little."""
    distinct = {name: labels[name].unique() for name in labels}
    named = [
        name
        for name, cells in distinct.items()
        if len(cells) > 1
        and not re.search("note|comment", simplified(name))
        and (
            re.search(f"{SUBDIVISION}|{CODE}", simplified(name))
            or not all(counts.is_missing(cell) or counts.looks_like_number(cell) for cell in cells[:50])
        )
    ]
    several_dates = len(np.unique(days)) > 1
    # A column that differs on every row names cases, not regions.
    named = [name for name in named if len(distinct[name]) < len(labels) or not several_dates]
    named.sort(key=lambda name: counts.looks_like_number(distinct[name][0]))
    keyed = pd.DataFrame({name: pd.factorize(labels[name])[0] for name in named} | {" day": days})

    def repeats(names: list[str]) -> int:
        return int(keyed[[*names, " day"]].duplicated().sum())

    fewest = repeats(named)
    if not named or fewest > (1 - _LEAST_EXPLAINED) * repeats([]):
        return [ADDED] if ADDED in named else []
    for name in named[::-1]:
        if len(named) > 1 and repeats([other for other in named if other != name]) == fewest:
            named.remove(name)
    return named


def _respelled(cells: pd.Series, date: Int[np.ndarray, " entries"], findings: list[Finding]) -> pd.Series:
    """With one spelling for names that differ only in case or punctuation, and never share a date."""
    distinct = pd.Series(cells.unique())
    for _, alike in distinct.groupby(distinct.map(spelling)) if distinct.map(spelling).duplicated().any() else ():
        rows = cells.isin(alike).to_numpy()
        if len(alike) > 1 and cells[rows].groupby(date[rows]).nunique().max() == 1:
            cells = cells.mask(rows, alike.iloc[-1])
            findings.append(note(Code.RESPELLED, f"Took {' and '.join(map(repr, alike))} as one {cells.name}."))
    return cells


def _copies(
    labels: pd.DataFrame,
    series: Int[np.ndarray, " entries"],
    date: Int[np.ndarray, " entries"],
    values: Float[np.ndarray, " entries"],
    findings: list[Finding],
    *,
    summing: bool,
) -> Bool[np.ndarray, " entries"]:
    """Whole rows written again, as when two downloads overlap: every repeat of a date is one, and not small."""
    keys = pd.DataFrame({" series": series, " date": date})
    again = keys.duplicated().to_numpy()
    if not again.any():
        return again
    copies = pd.concat([keys.assign(**{" value": values}), labels], axis=1).duplicated().to_numpy()
    sizes = np.nan_to_num(values[copies])
    if (copies != again).any() or np.median(sizes) < _COPIED_COUNT or len(set(sizes)) < 1 + summing:
        return np.zeros_like(again)
    findings.append(note(Code.REPEATS_LEFT_OUT, f"Left out {copies.sum():,} row(s) that are copies of earlier ones."))
    return copies


class _PartsTable(NamedTuple):
    date: Int[np.ndarray, " entries"]
    new: Float[np.ndarray, " entries"]  # NaN where blank

    def by(self, group: Int[np.ndarray, " entries"], kept: Bool[np.ndarray, " entries"]) -> totals.Repeats | None:
        """The repeats among groups of entries, on the dates that have no blank if most have none."""
        shape = (group.max() + 1, self.date.max() + 1)
        if shape[0] * shape[1] > _MOST_CELLS or len(np.unique(group[kept])) < 2:
            return None
        cell, new = (group * shape[1] + self.date)[kept], self.new[kept]
        sums, rows = (np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape) for weights in (new, None))
        blank = np.isnan(sums).any(0)
        dates = ~blank if blank.mean() < 0.5 else np.ones_like(blank)
        sums = np.bincount(cell, np.nan_to_num(new), sums.size).reshape(shape)
        return totals.repeats(sums[:, dates], rows[:, dates] > 0)


def _as_new(
    series: Int[np.ndarray, " entries"],
    date: Int[np.ndarray, " entries"],
    values: Float[np.ndarray, " entries"],
    kind: str | None,
) -> Float[np.ndarray, " entries"]:
    """Running totals agree from day to day by their nature, so it is their steps that are compared."""
    order = np.lexsort((date, series))
    in_order = pd.Series(values[order]).dropna()
    steps = in_order.groupby(series[order][in_order.index]).diff()
    running = kind == "cumulative" or (kind is None and (steps < 0).sum() < MOST_FALLS * (steps > 0).sum())
    if not running:
        return values
    new = np.full(len(values), np.nan)
    new[order[in_order.index]] = steps.fillna(in_order)
    return new


def _repeated(
    labels: pd.DataFrame,
    telling: list[str],
    series: Int[np.ndarray, " entries"],
    names: list[str],
    table: _PartsTable,
    kept: Bool[np.ndarray, " entries"],
    findings: list[Finding],
) -> Bool[np.ndarray, " entries"]:
    """By each column that groups the series, coarsest first, as one of levels or of ages does; then one by one."""
    first = np.unique(series, return_index=True)[1]
    groupings = []
    for name in labels:
        codes, cells = pd.factorize(labels[name])
        is_named = name in telling or not any(map(counts.looks_like_number, cells[:50]))
        if is_named and 1 < len(cells) < len(names) and (codes == codes[first][series]).all():
            groupings.append((codes, [cell or "(blank)" for cell in cells]))
    repeated = np.zeros(len(series), bool)
    for group, called in [*sorted(groupings, key=lambda grouping: len(grouping[1])), (series, names)]:
        standing = kept & ~repeated
        if (found := table.by(group, standing)) is None or not (again := (found.of[group] >= 0) & standing).any():
            continue
        for total in np.unique(found.of[group[again]]).tolist():
            parts = [called[part] for part in np.unique(group[again & (found.of[group] == total)])]
            text = (
                f"By their numbers, '{called[total]}' counts the cases of {listing(parts, 5)} too, which were left out."
            )
            findings.append(note(Code.REPEATS_LEFT_OUT, text))
        if found.levels == 1:  # before the total's first row and after its last, its parts stand in
            dates = table.date[standing & ~again]
            again &= (table.date >= dates.min()) & (table.date <= dates.max())
        repeated |= again
    del findings[3:]  # a table of many levels has hundreds, and the tally has their sum
    return repeated


def _under_unnamed_totals(
    date: Int[np.ndarray, " entries"],
    values: Float[np.ndarray, " entries"],
    kept: Bool[np.ndarray, " entries"],
    findings: list[Finding],
) -> Bool[np.ndarray, " entries"]:
    """Where nothing names the rows, the largest of each date may still be the sum of the others."""
    rank = pd.Series(np.nan_to_num(values)).groupby(date).rank(method="first", ascending=False).to_numpy(int) - 1
    counted = np.bincount(date, kept * np.nan_to_num(values) * np.where(rank == 0, 1, -1))
    found = _PartsTable(date, values).by(rank, kept) if rank.max() > 1 and not counted.any() else None
    if found is None or found.levels != 1:
        return np.zeros_like(kept)
    findings.append(note(Code.REPEATS_LEFT_OUT, "Each date's largest row is the sum of the rest, which were left out."))
    return rank > 0


def _check_addable(
    labels: pd.DataFrame,
    telling: list[str],
    series: Int[np.ndarray, " entries"],
    kept: Bool[np.ndarray, " entries"],
    table: _PartsTable,
    options: ReadingOptions,
    narrowed: bool,
) -> None:
    left = labels.loc[kept, telling]
    varying = [name for name in telling if left[name].nunique() > 1 and name != ADDED]
    named_totals = [
        (name, cell) for name in varying for cell in left[name].unique() if re.fullmatch(TOTAL, simplified(cell))
    ]
    # Ages 0-14 and 15+ of one region add up. Cases and deaths do not, and regions only on request.
    evident = narrowed and all(re.search(SUBDIVISION, simplified(name)) for name in varying)
    measures = [name for name in varying if re.search(_MEASURE, simplified(name)) and _names_measures(left[name])]
    just_twins = not varying and (series.max() == 1 or telling == [ADDED])
    if not named_totals and not measures and (options.sum_rows or evident or just_twins):
        return
    own = [name for name in telling if name != ADDED]
    main = max(own, key=lambda name: (name in measures, bool(re.search("countr", simplified(name)))))
    sizes = pd.Series(np.nan_to_num(table.new)).groupby(labels[main].to_numpy()).sum().sort_values(ascending=False)
    members = labels[main].unique().tolist()
    if named_totals:
        main, likeliest = named_totals[0]
        members, adding = labels[main].unique().tolist(), f"they cannot be summed, as '{likeliest}' is a total"
    elif measures:
        members = columns.likeliest_counts(members, options.subject)
        likeliest, adding = members[0], "they cannot be summed, as they count different things"
    else:
        standing = set(left[main])
        likeliest, adding = next(member for member in sizes.index if member in standing), "or add them with --sum"
    raise ChoiceError(
        f"holds a series for each {main}: {listing(member or '(blank)' for member in members)}. "
        f'Choose one with --where "{main}={likeliest}", fit each with --by, {adding}.',
        where={main: likeliest},
    )


def _names_measures(cells: pd.Series) -> bool:
    return any(re.search(columns.OTHER_OUTCOMES + "|" + columns.RUNNING, simplified(cell)) for cell in cells.unique())


def _check_dates(
    records: Records,
    series: Int[np.ndarray, " entries"],
    date: Int[np.ndarray, " entries"],
    kept: Bool[np.ndarray, " entries"],
    options: ReadingOptions,
    findings: list[Finding],
) -> None:
    """Refuse a date that one series has twice, unless such rows are to be added."""
    cell = np.where(kept, series * (date.max() + 1) + date, -1 - np.arange(len(date)))
    again = pd.Series(cell).duplicated().to_numpy()
    if not again.any():
        return
    if options.sum_rows:
        findings.append(note(Code.ROWS_SUMMED, "Summed the rows with the same date."))
        return
    second = int(again.argmax())
    lines = records.text.index[[int((cell == cell[second]).argmax()), second]]
    error = LineError(
        lines[0],
        f"{label(records.times.start[second], records.times.dated)} occurs twice. "
        "Remove one, give --sum to add such rows, or give --kind linelist if each row is a case.",
        other=lines[1],
    )
    is_usual = len(np.unique(cell[again])) > max(1, _USUALLY_REPEATED * len(np.unique(cell[kept])))
    raise ChoiceError(str(error), sum_rows=True) if is_usual and options.kind != "cumulative" else error

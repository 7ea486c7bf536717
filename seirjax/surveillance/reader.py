"""Reading a source into one series, or into one for each region."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seirjax.errors import InputError, LineError
from seirjax.findings import Code, Finding
from seirjax.options.definition import checked_names
from seirjax.surveillance import (
    assembly,
    kinds,
    layout,
    limits,
    samples,
    shapes,
    sources,
    stratified,
    subjects,
    table,
    triangles,
)
from seirjax.surveillance.choices import ChoiceError, ChoicesError, name_of, settled
from seirjax.surveillance.dates import DateOrderError
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series
from seirjax.surveillance.sources import Source
from seirjax.surveillance.table import RawTable

Cases: TypeAlias = Series | Source | pd.DataFrame | pd.Series | ArrayLike
"""Whatever `read_cases` takes."""

_LEAST_STATES = 0.25  # of the regions: only the larger ones show that they hold prevalence, and new counts never do


def read_cases(source: Cases, **options: object) -> Series:
    """Read a series of counts from a file or a table, and report whatever was inferred about it.

    Args:
        source: A path, a bundled name, an http(s) address, "-", an open file, a DataFrame, a pandas Series, or an
            array of daily counts. A `Series` with no options is returned as it is.
        **options: The flags of `seirjax read`, with `_` for `-`. `--from`, `--to` and `--sum` are `from_date`,
            `to_date` and `sum_rows`, and `where` is a dict.

    Returns:
        The counts over intervals of days. Its `findings` say what was inferred.

    Raises:
        InputError: If the source cannot be read, or could be read in more than one way.

    >>> read_cases([5, 9, -3, 12]).to_frame().to_numpy().tolist()
    [[0, 0, 5], [1, 2, 6], [3, 3, 12]]
    """
    if isinstance(source, Series) and not options:
        return source
    return read_with_table(source, **options)[0]


def read_with_table(source: Cases, **options: object) -> tuple[Series, RawTable]:
    """The series, and the rows that it came from, in which a population may be found."""
    given = _options(options)
    with naming(source):
        if not isinstance(source, str | os.PathLike | pd.DataFrame) and not hasattr(source, "read"):
            source, given = _as_frame(source, given)
        file = _File(source)

        def read(options: ReadingOptions) -> tuple[Series, RawTable]:
            rows, options, findings = file.rows(options)
            records = layout.records(rows, options, findings)
            return file.series(records, rows, options, bool(options.where), findings), rows

        return settled(read, given)


def read_regions(
    source: Source | pd.DataFrame, by: str, **options: object
) -> tuple[dict[str, Series | InputError], RawTable]:
    """Each region's series, or the reason why it has none; and the table, in which populations may be found."""
    given = _options(options)
    with naming(source):
        file = _File(source)
        return settled(lambda options: _regions(file, by, options), given)


class _File:
    """A source that is fetched once, however many readings are tried."""

    def __init__(self, source: Source | pd.DataFrame) -> None:
        self._name = [os.path.basename(source)] if isinstance(source, str | os.PathLike) else []
        self._fetching: list[Finding] = []
        self._content = source if isinstance(source, pd.DataFrame) else sources.fetch(source, self._fetching)
        self._tables: dict[str | None, tuple[RawTable, list[Finding]]] = {}

    def rows(self, options: ReadingOptions, by: str | None = None) -> tuple[RawTable, ReadingOptions, list[Finding]]:
        """The chosen rows, the options with all that is plain filled in, and what has been inferred so far."""
        if options.sheet not in self._tables:
            findings = list(self._fetching)
            self._tables[options.sheet] = table.load(self._content, options, findings), findings
        whole, findings = self._tables[options.sheet]
        findings = list(findings)
        rows = layout.filtered(whole, options, findings)
        if totals := samples.with_stand_in_date(rows, options, by):
            return totals, replace(options, date_column=samples.NO_DATE), findings
        if options.out_of or options.measured:
            return rows, options, findings
        rows, options = triangles.lengthened(rows, options, findings)
        return rows, shapes.completed(whole, rows, options, findings, by and rows.column(by)), findings

    def series(
        self, records: layout.Records, rows: RawTable, options: ReadingOptions, narrowed: bool, findings: list[Finding]
    ) -> Series:
        place = ", ".join(_called(*pair) for pair in options.where.items())
        if options.out_of or options.measured or records.time_name == samples.NO_DATE:
            return replace(samples.series_of(records, rows, options, findings), place=place)
        if options.strata_column:
            series = stratified.series_of(records, rows, options, findings)
        else:
            series = assembly.series_of(records, rows.decimal_comma, options, narrowed, findings)
        context = [*self._name, *map(str, options.where.values()), options.column or ""]
        subject = subjects.subject_of(series.name, context, prevalence=series.prevalence)
        if subject is None and series.entries and not series.entries.closed:
            subject = "active"
        series = replace(series, subject=subject, place=place)
        return series.noted(*kinds.about_words(series, options, context))


def _called(column: str, value: object) -> str:
    """A code means nothing without its column."""
    return f"{column} {value}" if str(value)[:1].isdigit() else str(value)


def _regions(file: _File, by: str, given: ReadingOptions) -> tuple[dict[str, Series | InputError], RawTable]:
    loaded, options, findings = file.rows(given, by)
    by = loaded.column(by)
    names = [name for name in loaded.cells[by].unique() if name]
    if len(names) > limits.MAX_REGIONS:
        raise InputError(
            f"the column {by} has {len(names):,} values; the limit is {limits.MAX_REGIONS:,} regions. Narrow "
            "it with --where."
        )
    loaded = layout.with_one_spelling(loaded, by, findings)
    try:
        records = layout.records(loaded, options, findings, by)
        if by not in records.labels:
            raise InputError(f"the column {by} holds the dates or counts. Give --by a column of region names.")
        rows = records.labels[[by]].iloc[records.row].groupby(by, sort=False).indices
    except LineError as error:
        if isinstance(error, DateOrderError) or len(names) < 2:
            raise
        # One region's bad date is its own, so each is read apart.
        records, rows = None, loaded.cells.groupby(by, sort=False).indices
    found: dict[str, Series | InputError] = {}
    for name in [*filter(None, loaded.cells[by].unique()), *([""] if "" in rows else [])]:
        own = list(findings)
        try:
            if records is None:
                part = layout.records(replace(loaded, cells=loaded.cells.iloc[rows[name]]), options, own, by)
            else:
                part = records.select(rows.get(name, np.zeros(0, int)))
                part = part._replace(undated=part.undated[loaded.cells.loc[part.undated.index, by] == name])
            found[name or "(blank)"] = replace(file.series(part, loaded, options, True, own), place=_called(by, name))
        except InputError as error:
            found[name or "(blank)"] = error
    return _alike(found, file, by, given) or found, loaded


def _alike(
    found: Mapping[str, Series | InputError], file: _File, by: str, given: ReadingOptions
) -> dict[str, Series | InputError] | None:
    """Regions share a column, so a choice that most need is the file's, and so is the kind of its values."""
    totals = sum(isinstance(series, Series) and series.totals is not None for series in found.values())
    choices = [error for error in found.values() if isinstance(error, ChoiceError)]
    states = [series for series in found.values() if isinstance(series, Series) and series.prevalence]
    if given.kind is None and max(_LEAST_STATES * len(found), 2) <= len(states) < len(found):
        guesses = [finding for finding in states[0].findings if finding.code == Code.READING_GUESSED]
        again = _regions(file, by, replace(given, kind="prevalence"))[0]
        return {
            name: own.noted(*(g for g in guesses if g not in own.findings)) if isinstance(own, Series) else own
            for name, own in again.items()
        }
    if given.kind is None and len(found) / 2 <= totals < len(found):
        return _regions(file, by, replace(given, kind="cumulative"))[0]
    falling = sum(
        isinstance(own, Series) and not (own.totals or own.prevalence or kinds.rises(own.count)) and own.count.any()
        for own in found.values()
    )
    in_doubt = any("kind" in choice.likeliest for choice in choices)
    if given.kind is None and in_doubt and not totals and falling >= max(_LEAST_STATES * len(found), 2):
        return _regions(file, by, replace(given, kind="new"))[0]  # the others have only grown so far
    for answer, regions in Counter(repr(choice.likeliest) for choice in choices).most_common(1):
        if regions > len(found) / 2:
            raise next(choice for choice in choices if repr(choice.likeliest) == answer)
    return None


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the source's name before any error."""
    path = str(source) if isinstance(source, str | os.PathLike) else None
    try:
        yield
    except ChoicesError as error:
        raise ChoicesError(error.problems, error.likeliest, error.given, path) from None
    except InputError as error:
        raise InputError(f"{name_of(path)}{', ' if str(error).startswith('line') else ': '}{error}") from None


def _options(given: Mapping[str, object]) -> ReadingOptions:
    return ReadingOptions.taken_from(checked_names("option", given, [ReadingOptions]))


def _as_frame(source: pd.Series | ArrayLike, options: ReadingOptions) -> tuple[pd.DataFrame, ReadingOptions]:
    """A pandas Series or an array as a table, and the options that its form implies."""
    if isinstance(source, pd.Series):
        column = options.column or str(source.name or "cases")
        numbered = source.index.dtype.kind in "iu" and not source.index.name
        frame = source.rename_axis("day" if numbered else source.index.name or "date").to_frame(column)
        return frame, replace(options, column=column)
    try:
        values = np.asarray(source, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1:
        raise InputError("must be a path, a DataFrame or a flat array of daily counts.")
    return pd.DataFrame({"day": np.arange(len(values)), "cases": values}), replace(options, kind=options.kind or "new")

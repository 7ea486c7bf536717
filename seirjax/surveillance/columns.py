"""Which columns of a table hold the dates and the counts."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from seirjax.errors import InputError, listing
from seirjax.surveillance import dates, labels, periods, rhythms, subjects
from seirjax.surveillance.choices import ChoiceError
from seirjax.surveillance.names import simplified
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.subjects import subject_of
from seirjax.surveillance.table import RawTable

_TIME = r"(\w+ )?(dates?|dat[au]m?|fecha|days?|tag|giorno|dia|jour|time|timestamp|t|\w*week|wk)( \w+)?"
_NOT_TIME = r"case|count|of week|average|\bper "
DATE_PARTS = {
    "year": rf"(mmwr ?|iso ?|epi ?|melde)?({periods.nouns(periods.YEAR)})",
    "week": rf"(mmwr ?|iso ?|epi\w* ?|melde|kalender)?({periods.nouns(periods.WEEK)})( ?n\w*| ?of ?year| epi\w*)?",
    "month": periods.nouns(periods.MONTH),
    "day": periods.nouns(periods.DAY),
    "quarter": periods.nouns(periods.QUARTER),
    "fortnight": periods.nouns(periods.FORTNIGHT),
}
FORTNIGHTS = 26  # in a year
_JOINED = (("year", "month", "day"), *(("year", part) for part in ("week", "month", "fortnight", "quarter")))
IDENTIFIER = (
    r"(.* )?(u?id|\w*geo ?code|id\w+ \w+|lat|long?|latitud\w*|longitud\w*|loc|code\d?|codice|codigo|fips|zip|index|"
    r"pop|population|pop ?data\d*|unnamed)( .*)?|age|alter|eta|edad|delay|lag|horizon|"
    r"location|region|state|county|district|area"
)
PLAIN_CASES = r"((new|daily|weekly|confirmed|reported|number of) )*(cases?|counts?|incidence|casi|casos|cas|falle)"
OTHER_OUTCOMES = r"death|dead|died|deced|recover|guarit|hosp|osped|admi|icu\b|test|tampon|vaccin|active|import"
RUNNING = r"\b(a?cum|kumul|total)|to date"
BY_EVENT = r"onset|symptom|specimen|sampl(e|ing)|collect|diagnos|episode|erkrank|sintom|preliev|prelev"
KNOWN_ON = r"report|meld|notif|as ?of|release|version|issue|snapshot|publi|vintage|extract"

_CASE_WORDS = r"\b(cases?|casi|casos|cas|falle|onsets?|incidence|infections|confirmed|positiv[ei]s?|local)\b|anzahl"
_NEW = r"\b(new|daily|weekly|nuovi|neue?|nuevos|novos|nouveaux)\b"
_DERIVED = r"previous|prior|change|variaz|diff|ratio|estim|\best\b|lower|upper|\bmin\b|\bmax\b|\d ?d(ays?)?\b"
_NEARLY_ALL = 0.95  # of the rows; a column of dates with fewer would lose cases
_LEAST_EVEN_STEPS, _SAMPLED_ROWS = 4, 2000  # counts hardly ever take so many equal steps
_YEARS = (1800, 2100)


def of_times(table: RawTable, types: dict[str, str], options: ReadingOptions) -> list[str]:
    """One column; start and end; or a year and a part of it. None if the rows are simply in order."""
    counted = table.columns(options.column) if options.column else []
    names = {name: simplified(name) for name in types if name not in counted}
    parts = {
        part: name
        for part, pattern in DATE_PARTS.items()
        for name in names
        if re.fullmatch(pattern, names[name]) and types[name] != "date"
    }
    if "week" in parts and "year" not in parts:  # weeks of several years must not pass for repeats of one
        years = [
            name
            for name in names
            if name != parts["week"] and types[name] == "number" and _holds_years(table.cells[name])
        ]
        parts |= {"year": years[0]} if years else {}
    joined = next(([parts[part] for part in wanted] for wanted in _JOINED if set(wanted) <= parts.keys()), [])
    if joined[1:] == [parts.get("fortnight")] and table.cells[joined[1]].nunique() > FORTNIGHTS + 1:
        joined = []  # they are numbered through the years
    if options.date_column is not None:
        chosen = table.column(options.date_column)
        return joined if chosen in joined else [chosen]
    ends = [
        name for word in ("start", "end") for name in names if re.fullmatch(rf"(\w+ )?{word}( da\w+)?", names[name])
    ]
    ends = ends or [
        name
        for word in ("from|von", "to|until|bis")
        for name in names
        if re.fullmatch(rf"(date )?({word})( date)?", names[name]) and types[name] == "date"
    ]
    if len(ends) == 2 and options.kind != "linelist":
        return ends
    dated = [name for name in names if types[name] == "date"]
    dated = [name for name in dated if _holds_days(table.cells[name])] or dated  # not their weeks or months as well
    named = [
        name
        for name in names
        if types[name] and re.fullmatch(_TIME, names[name]) and not re.search(_NOT_TIME, names[name])
    ]
    for candidates in (
        dated,
        [" "] * bool(joined),
        [name for name in named if types[name] == "number"],
        named,
        [name for name in names if types[name] and periods.numbered_by(name)],
    ):
        plain = [name for name in candidates if names.get(name) == "date"]
        candidates = candidates if candidates is dated else _finest(table, candidates)
        if len(candidates) == 1 or (len(plain) == 1 and options.kind != "linelist"):
            return joined if candidates == [" "] else plain or candidates
        if candidates:
            likeliest = likeliest_dates(table, candidates)
            raise ChoiceError(
                f"has several columns of dates: {listing(likeliest)}. Choose one with --date-column.",
                date_column=likeliest[0],
            )
    numeric = [name for name in types if types[name] == "number"]
    if len(numeric) > 1 and numeric[0] in names:
        first = pd.to_numeric(table.cells[numeric[0]], errors="coerce").dropna().diff().dropna()
        if first.nunique() == 1 or (not table.headed and ((first > 0).all() or (first < 0).all())):
            return numeric[:1]
    if len([name for name in types if types[name]]) > 1 and (options.column is None or "text" in types.values()):
        raise InputError(f"has no column of dates or day numbers among {listing(types)}. Name it with --date-column.")
    return []


def _finest(table: RawTable, names: list[str]) -> list[str]:
    """Of columns that number the same rows, those whose header gives the unit."""
    if len(names) < 2:
        return names
    distinct = {name: table.cells[name].nunique() for name in names}
    finest = [name for name in names if distinct[name] == max(distinct.values())]
    with_units = [name for name in finest if periods.named_in(name)]
    return with_units if len(with_units) == 1 and periods.named_in(with_units[0]) is not periods.DAY else names


def is_time(name: str) -> bool:
    return re.fullmatch("|".join([_TIME, *DATE_PARTS.values()]), simplified(name)) is not None


def _holds_years(cells: pd.Series) -> bool:
    return bool(pd.to_numeric(cells[cells != ""], errors="coerce").between(*_YEARS).all())


def _holds_days(cells: pd.Series) -> bool:
    return any(map(dates.is_day, cells[cells != ""].head(5)))


def likeliest_dates(table: RawTable, names: Iterable[str]) -> list[str]:
    """Those that date nearly every row first; among them, an event's before a report's."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        words, filled = simplified(name), table.cells[name].str.contains(r"\d").mean()
        return filled < _NEARLY_ALL, bool(re.search(KNOWN_ON, words)), not re.search(BY_EVENT, words)

    return sorted(names, key=rank)


def could_be_counts(names: Iterable[str]) -> list[str]:
    """Without identifiers, coordinates and parts of dates."""
    excluded = "|".join([IDENTIFIER, *DATE_PARTS.values()])
    return [name for name in names if not re.fullmatch(excluded, simplified(name))]


def _is_wanted(name: str, subject: str | None) -> bool:
    """Whether the name speaks of what is to be fitted, which is cases unless the user says otherwise."""
    words = simplified(name)
    if subject in (None, "cases"):
        return bool(re.search(_CASE_WORDS, words)) and not re.search(OTHER_OUTCOMES, words)
    return subject_of(name, (), prevalence=subject in subjects.STATES) == subject


def _doubts(name: str, subject: str | None) -> tuple[bool, ...]:
    """Reasons that a column is not the counts, the gravest first."""
    words, wanted = simplified(name), _is_wanted(name, subject)
    return (
        rhythms.is_named_as_rates(name),
        bool(re.search(_DERIVED, words)),
        not wanted,
        not wanted and bool(re.search(f"{OTHER_OUTCOMES}|{subjects.DEATHS}|{subjects.RECOVERED}|^[ser]$", words)),
        not wanted and not re.search(rf"{subjects.CASES}|infe[ck]t|^i$", words),
        wanted and bool(re.search(RUNNING, words)),
        not re.search(_NEW if wanted else r"total|\b(value|count)s?\b", words),
    )


def likeliest_counts(names: Iterable[str], subject: str | None) -> list[str]:
    return sorted(names, key=lambda name: _doubts(name, subject))


def of_counts(table: RawTable, types: dict[str, str], time_columns: list[str], options: ReadingOptions) -> str:
    if options.column is not None:
        return table.columns(options.column)[0]
    free = [name for name in could_be_counts(types) if name not in time_columns]
    free = [name for name in free if not (table.headed and name == "column 1" and len(free) > 1)]  # a row index
    varied = [name for name in free if types[name] != "number" or not _keeps_time(table, name, time_columns)]
    free = varied if any(types[name] == "number" for name in varied) else free
    numeric = likeliest_counts((name for name in free if types[name] == "number"), options.subject)
    cases = [name for name in free if re.fullmatch(PLAIN_CASES, simplified(name))]
    # One column is plain if it alone is named for what is wanted, or alone among those is named as new.
    wanted = [name for name in numeric if not any(_doubts(name, options.subject)[:3])]
    new = [name for name in wanted if not any(_doubts(name, options.subject))]
    not_running = [name for name in wanted if not re.search(RUNNING, simplified(name))]
    for candidates in (cases if options.subject in (None, "cases") else [], wanted, new, not_running, numeric, free):
        if len(candidates) == 1 and (candidates is not free or not table.cells[time_columns].duplicated().any()):
            return candidates[0]
    if numeric:
        numeric.sort(key=lambda name: _only_falls(table.cells[name]))
        rivals = [name for name in numeric if _doubts(name, options.subject) == _doubts(numeric[0], options.subject)]
        parts = labels.parts_among(rivals)
        raise ChoiceError(
            f"has several columns that could be the counts: {listing(numeric, 12)}. Choose one with --column, or "
            "repeat that to add several.",
            column=" + ".join(parts) if len(parts) == len(rivals) else numeric[0],
        )
    raise InputError(
        f"has no column of counts among {listing(types)}. Name it with --column, or give --kind linelist if "
        "each row is a case."
    )


def _keeps_time(table: RawTable, name: str, time_columns: list[str]) -> bool:
    """Whether the column only numbers the rows or the dates, in even steps; or is named as a time, and never falls."""
    if _is_wanted(name, None):
        return False
    cells = table.cells.iloc[:_SAMPLED_ROWS]
    values = pd.to_numeric(cells[name].str.replace(",", "."), errors="coerce")
    steps = values[~cells.duplicated([*time_columns, name])].dropna().diff().dropna()
    is_even = len(steps) >= _LEAST_EVEN_STEPS and steps.iloc[0] != 0 and np.allclose(steps, steps.iloc[0])
    return bool(is_even or (is_time(name) and (steps >= 0).all()))


def _only_falls(cells: pd.Series) -> bool:
    """As the susceptible do, and a population or a code that never changes."""
    return pd.to_numeric(cells.iloc[:_SAMPLED_ROWS], errors="coerce").dropna().is_monotonic_decreasing


def of_weights(table: RawTable, types: dict[str, str], time_columns: list[str], options: ReadingOptions) -> str | None:
    """In a line list, the column that says how many cases each row stands for, if there is one."""
    numeric = [name for name in could_be_counts(types) if types[name] == "number" and name not in time_columns]
    if options.column is not None:
        return next((name for name in numeric if name in table.columns(options.column)), None)
    named = [name for name in numeric if re.fullmatch(rf"{PLAIN_CASES}|n|freq\w*|anzahl ?(fall\w*)?", simplified(name))]
    return named[0] if len(named) == 1 and not table.cells[named[0]].is_unique else None  # else they number the cases

"""Reading the series and populations that a study names. All that is missing is said in one message."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding
from seirjax.fitting.options import RegionOptions
from seirjax.fitting.region_specs import RegionInputs
from seirjax.posterior.request import Request
from seirjax.solve.options import EpidemicOptions
from seirjax.study import arguments, side_tables
from seirjax.study.schema import DataTable, Study
from seirjax.surveillance import reader
from seirjax.surveillance.choices import ChoicesError
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.population_column import column_of_populations, populations_in_column
from seirjax.surveillance.regions import Regions, is_file, year_of
from seirjax.surveillance.series import Series
from seirjax.surveillance.side_tables.populations import read_populations
from seirjax.surveillance.table import RawTable

_NEEDS = {
    "population": ("N", "a fit needs the population. Give --population, with a number or a column."),
    "disease": ("NAME", "a fit needs a generation time. Give --disease, one of those in `seirjax literature`."),
}


def read_series(study: Study, say: Callable[[str], None]) -> list[Series]:
    """One for each of the study's data. A population that names a column becomes its number."""
    if not study.data:
        raise InputError('This study has no data to fit. Add [data] with source = "FILE", or run `seirjax simulate`.')
    first, *others = study.data
    with _also_asking(study):
        series, rows = reader.read_with_table(first.source, **arguments.reading(study, first))
    found = [_as_first_read(series, first)]
    for data in others:
        try:
            found.append(_as_first_read(reader.read_cases(data.source, **arguments.reading(study, data)), data))
        except ChoicesError as error:  # flags speak of the first series alone
            keys = "\n".join(f"{name} = {value!r}" for name, value in error.likeliest.items())
            raise InputError(error.ending_in(f"[[data]]\nsource = {data.source!r}\n{keys}")) from None
    if isinstance(column := _population(study, rows), str):
        if is_file(column, rows):
            study.population, findings = _people_in_file(column, series, study)
            found[0] = found[0].noted(*findings)
        elif people := populations_in_column(rows, column, {"": series}):
            study.population = people[""]
        else:
            raise InputError(f"The column {column} holds no population for these rows. Give --population N.")
        say(f"The population is {study.population:,.0f}, from {column}.")
    return found


def _people_in_file(source: str, series: Series, study: Study) -> tuple[float, list[Finding]]:
    """The place is the one that `--where` chose."""
    places = [str(value) for value in study.data[0].given(ReadingOptions).get("where", {}).values()]
    if not places:
        raise InputError(f"{source} gives people by region. Choose one with --where, fit each with --by, or give N.")
    options, findings = RegionOptions(**study.given(RegionOptions)), list[Finding]()
    people = read_populations(
        source, places, findings, column=options.population_column, aliases=options.aliases, year=year_of([series])
    )
    if len(people) != 1:
        raise InputError(f"{source} has no one population for {listing(places)}. Give --population N.")
    return next(iter(people.values())), [found for found in findings if found.code != Code.POPULATION_UNMATCHED]


def read_regions(study: Study, options: RegionOptions) -> RegionInputs:
    if not study.data:
        raise InputError('--by fits the regions of a file. Add [data] with source = "FILE".')
    by, (data, *others) = str(options.by), study.data
    with _also_asking(study):
        series, rows = reader.read_regions(data.source, by, **arguments.reading(study, data))
    further = [reader.read_regions(own.source, by, **arguments.reading(study, own))[0] for own in others]
    population = study.population or study.parameters.get("population")
    model = None if study.model is None else arguments.model(study.model)

    def request_of(region: str) -> Request:
        own = side_tables.settled(study.model_copy(update={"model": None}), region, options.aliases.get(region))
        given = arguments.posterior(own) | ({} if model is None else {"model": model})
        return Request.taken_from([arguments.observation(data, None) for data in own.data], given)

    regions = Regions.of(by, series, rows, population, options.population_column, options.aliases)
    return RegionInputs(regions, further, request_of)


def _lacks_population(study: Study) -> bool:
    return study.population is None and "population" not in {*study.parameters, *study.priors} and study.model is None


def _population(study: Study, rows: RawTable) -> float | str | None:
    return column_of_populations(rows) if _lacks_population(study) else study.population


@contextmanager
def _also_asking(study: Study) -> Iterator[None]:
    """Add to a file's choices what the fit would ask for next."""
    try:
        yield
    except ChoicesError as error:
        has_periods = study.given(EpidemicOptions).get("disease") or study.parameters or study.priors
        lacking = [
            name for name, lacks in (("population", _lacks_population(study)), ("disease", not has_periods)) if lacks
        ]
        problems = [*error.problems, *(_NEEDS[name][1] for name in lacking)]
        likeliest = {**error.likeliest, **{name: _NEEDS[name][0] for name in lacking}}
        raise ChoicesError(problems, likeliest, error.given, error.path) from None


def _as_first_read(series: Series, data: DataTable) -> Series:
    """A saved copy of a series, with what its first file showed."""
    origin = data.origin
    chosen = series.count.sum() if series.tally is None else series.tally.chosen
    if origin is None or not math.isclose(chosen, origin.cases):
        return series
    doubts = [Finding(found.code, "warning", found.text) for found in origin.warnings]
    doubts += [Finding(found.code, "note", found.text) for found in origin.notes]
    restored = replace(series, name=origin.column, place=origin.place, earlier=series.earlier + origin.earlier)
    return restored.noted(*doubts)

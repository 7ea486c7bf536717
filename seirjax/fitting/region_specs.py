"""From a user's regions to a specification for each."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from seirjax.defaults.draft import prepare
from seirjax.errors import InputError
from seirjax.fitting.options import RegionOptions
from seirjax.forecasting.seasons import is_seasonal
from seirjax.observe.observation import Observation
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance import reader
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.regions import Populations, Regions
from seirjax.surveillance.series import Series
from seirjax.surveillance.sources import Source
from seirjax.surveillance.subjects import reading_for

RegionData: TypeAlias = Source | pd.DataFrame | Mapping[str, reader.Cases]
"""A table with a column of regions, or each region's counts by its name."""


def regions_of(
    cases: RegionData, options: RegionOptions, population: Populations, arguments: Mapping[str, object]
) -> Regions:
    """`arguments` may hold options of `read_cases`, among others."""
    counts = arguments.get("counts")
    reading = reading_for(None if counts is None else str(counts))
    given = {name: arguments[name] for name in ReadingOptions.names() if name in arguments}
    series: Mapping[str, Series | InputError]
    if isinstance(cases, Mapping):
        series, rows = {str(name): _read(own, str(name), reading, given) for name, own in cases.items()}, None
    else:
        series, rows = reader.read_regions(cases, str(options.by), **(reading | given))
    if not series:
        raise InputError("There are no regions to fit. Give at least one.")
    return Regions.of(str(options.by), series, rows, population, options.population_column, options.aliases)


def _read(
    cases: reader.Cases, name: str, implied: Mapping[str, object], given: Mapping[str, object]
) -> Series | InputError:
    try:
        return replace(reader.read_cases(cases, **({} if isinstance(cases, Series) else implied), **given), place=name)
    except InputError as error:
        return error


def specs_of(
    regions: Regions, template: Observation, request: Request, *, pool: bool
) -> dict[str, Specification | str]:
    """Or why a region has none. `template` and `request` are each one's but for its series and its people."""

    def spec(name: str, least_days: int) -> Specification:
        series = regions.series[name]
        if isinstance(series, InputError):
            raise series
        if name not in regions.populations:
            raise InputError("No population is known for this region.")
        epidemic = replace(request.epidemic, population=regions.populations[name])
        found = prepare(
            replace(request, cases=[replace(template, series=series)], epidemic=epidemic, least_days=least_days)
        )
        if pool and not found.is_smooth:
            raise InputError(
                "--pool shares a smooth course of transmission. Leave out --pool, or add smooth to --transmission."
            )
        is_seasonal(found)  # it refuses what cannot be
        return found

    # All are padded to the longest series and the delay that they share, so that one program serves.
    readable = [series for series in regions.series.values() if isinstance(series, Series) and len(series)]
    least_days = max((int(series.end[-1] - series.start[0]) + 1 for series in readable), default=0)
    for name in regions.series:
        with contextlib.suppress(InputError):
            least_days += len(spec(name, 0).given[0].delay_shares()) - 1
            break
    specs: dict[str, Specification | str] = {}
    for name in regions.series:
        try:
            specs[name] = spec(name, least_days)
        except InputError as error:
            specs[name] = str(error)
    return specs

"""From a user's regions to a specification for each."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar, cast

import pandas as pd

from seirjax.defaults.draft import prepare
from seirjax.defaults.observations import as_observations, listed, reading_options
from seirjax.distributions import parse_distribution
from seirjax.errors import InputError
from seirjax.fitting.options import RegionOptions
from seirjax.forecasting.method_choice import check_seasons
from seirjax.models import named
from seirjax.observe.observation import Observation
from seirjax.posterior.priors import unwrapped, wrapper_of
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance import reader
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.regions import Populations, Regions
from seirjax.surveillance.series import Series
from seirjax.surveillance.side_tables.values import ByRegion
from seirjax.surveillance.sources import Source
from seirjax.surveillance.table import RawTable

OneTable: TypeAlias = Source | pd.DataFrame | Mapping[str, reader.Cases]
RegionData: TypeAlias = OneTable | Observation | Sequence[Observation]
"""A table with a column of regions, or each region's counts by its name; or `Observation`s of such."""

Each: TypeAlias = Mapping[str, Series | InputError]
Given = TypeVar("Given")


class RegionInputs(NamedTuple):
    regions: Regions  # of the first series
    further: Sequence[Each]  # the other series
    request_of: Callable[[str], Request]  # a region's, but for its people and its `Observation`s' series

    @classmethod
    def of(
        cls, cases: RegionData, options: RegionOptions, population: Populations, arguments: Mapping[str, object]
    ) -> "RegionInputs":
        """`arguments` may hold options of `read_cases`, among others. A dict in the place of a value is by region."""
        request = Request.taken_from(cast(Observation, cases), arguments)
        templates = as_observations(request.cases, request.options)
        given = {name: arguments[name] for name in ReadingOptions.names() if name in arguments}
        (first, rows), *further = (
            _read_each(cast(OneTable, own.series), str(options.by), reading_options(own), {} if position else given)
            for position, own in enumerate(templates)
        )
        if not first:
            raise InputError("There are no regions to fit. Give at least one.")
        regions = Regions.of(str(options.by), first, rows, population, options.population_column, options.aliases)

        def request_of(region: str) -> Request:
            def own(name: str, value: Given) -> Given:
                is_by_region = isinstance(value, Mapping) and "kind" not in value
                return (
                    ByRegion(cast(Mapping, value), name).of(region, options.aliases.get(region))
                    if is_by_region
                    else value
                )

            parameters = {name: own(name, value) for name, value in request.epidemic.parameters.items()}
            initial = {name: own(name, value) for name, value in request.epidemic.initial.items()}
            return Request(
                [replace(item, fraction=own("fraction", item.fraction)) for item in listed(request.cases)],
                replace(request.epidemic, parameters=parameters, initial=initial),
                replace(request.options, transmission=own("transmission", request.options.transmission)),
            )

        return cls(regions, [each for each, _ in further], request_of)


def _read_each(
    cases: OneTable, by: str, implied: Mapping[str, object], given: Mapping[str, object]
) -> tuple[Each, RawTable | None]:
    if not isinstance(cases, Mapping):
        return reader.read_regions(cases, by, **{**implied, **given})
    found: dict[str, Series | InputError] = {}
    for name, own in cases.items():
        try:
            options = {**({} if isinstance(own, Series) else implied), **given}
            found[str(name)] = replace(reader.read_cases(own, **options), place=str(name))
        except InputError as error:
            found[str(name)] = error
    return found, None


def _over_regions(request: Request, share: Sequence[str]) -> Request:
    """In a model with no strata, each(DIST) is a value for each region, and they share whatever DIST names."""
    priors, shared = dict(request.options.priors), list(share)
    if not named(request.epidemic.model).strata:
        for name, text in request.options.priors.items():
            if wrapper_of(text) == "each":
                priors[name] = inner = unwrapped(str(text))
                hyperparameters = parse_distribution(inner, f"prior on {name}", named=True).names
                shared += [own for own in hyperparameters if own in priors]
    return replace(request, options=replace(request.options, priors=priors), shared=tuple(dict.fromkeys(shared)))


def specs_of(inputs: RegionInputs, *, pool: bool, share: Sequence[str] = ()) -> dict[str, Specification | str]:
    """Or why a region has none. One that a further table lacks is fitted without that series."""
    regions = inputs.regions

    def spec(name: str, least_days: int) -> Specification:
        each = [regions.series[name], *(own.get(name) for own in inputs.further)]
        for series in (series for series in each if isinstance(series, InputError)):
            raise series
        if name not in regions.populations:
            raise InputError("No population is known for this region.")
        request = _over_regions(inputs.request_of(name), share)
        templates = cast(Sequence[Observation], request.cases)
        cases = [
            replace(own, series=cast(Series, series), name=own.name or f"series{position + 1}" * bool(position))
            for position, (own, series) in enumerate(zip(templates, each, strict=True))
            if series is not None
        ]
        epidemic = replace(request.epidemic, population=regions.populations[name])
        found = prepare(replace(request, cases=cases, epidemic=epidemic, least_days=least_days))
        if pool and request.shared:
            raise InputError("--pool and shared parameters are two ways to join regions. Choose one.")
        if pool and not found.is_smooth:
            raise InputError("--pool needs smooth transmission. Leave out --pool, or add smooth to --transmission.")
        check_seasons(found)
        return found

    # All are padded to the longest series and the delay that they share, so that one program serves.
    readable = [series for series in regions.series.values() if isinstance(series, Series) and len(series)]
    least_days = max((int(series.end[-1] - series.start[0]) + 1 for series in readable), default=0)
    for name in regions.series:
        with contextlib.suppress(InputError):
            least_days += max(len(own.delay_shares()) for own in spec(name, 0).given) - 1
            break
    specs: dict[str, Specification | str] = {}
    for name in regions.series:
        try:
            specs[name] = spec(name, least_days)
        except InputError as error:
            specs[name] = str(error)
    return specs

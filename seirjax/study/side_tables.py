"""The forms, values and sizes of a study that come from files, and each region's own of them."""

import itertools
from collections.abc import Iterator
from typing import TypeVar, cast

from pydantic import BaseModel

from seirjax.errors import InputError
from seirjax.findings import Finding
from seirjax.fitting.options import RegionOptions
from seirjax.models.parameters import dimension_of
from seirjax.observe.options import ObservationOptions
from seirjax.study.schema import EpidemicTable, ModelTable, StrataTable, Study, Written
from seirjax.surveillance.side_tables import location
from seirjax.surveillance.side_tables.curves import read_curve
from seirjax.surveillance.side_tables.values import ByRegion, read_sizes, read_values

_FROM_FILES = ("table", "covariate")
_READ = " read"  # the one key of a table whose source has given a value

Part = TypeVar("Part")


def with_sources(epidemic: EpidemicTable) -> Iterator[tuple[str, dict[str, Written]]]:
    """Each table that has a source, with the name of the parameter that it sets."""

    def within(name: str, form: Written) -> Iterator[tuple[str, dict[str, Written]]]:
        if isinstance(form, dict):
            yield from [(name, form)] * ("source" in form)
            for factor in factors if isinstance(factors := form.get("factors"), list) else ():
                yield from within(name, factor)

    fractions = [("fraction", data.given(ObservationOptions).get("fraction")) for data in getattr(epidemic, "data", ())]
    factors = [("transmission", form) for form in epidemic.transmission]
    for name, form in (*factors, *epidemic.parameters.items(), *epidemic.initial.items(), *fractions):
        yield from within(name, form)


def strata_of(epidemic: EpidemicTable) -> list[StrataTable]:
    return epidemic.model.strata if isinstance(epidemic.model, ModelTable) else []


def read_all(study: Study) -> list[Finding]:
    """Each source becomes what it holds, so that it is read once. A curve keeps its own findings."""
    by, findings = study.given(RegionOptions).get("by"), list[Finding]()
    for epidemic in (study, *study.scenarios):
        for table in (table for table in strata_of(epidemic) if isinstance(table.sizes, str)):
            sizes = read_sizes(cast(str, table.sizes), table.names, findings)
            table.names, table.sizes = list(sizes), list(sizes.values())
        axes = [table.names or [] for table in strata_of(epidemic) or strata_of(study)]
        strata = ["/".join(names) for names in itertools.product(*axes)] if axes else []
        for name, form in list(with_sources(epidemic)):
            keys = form.keys() & location.NAMES.keys() - {
                "kind"
            }  # that is the form's own; the rows' follows the source
            options = {location.NAMES[key]: form.pop(key) for key in sorted(keys)}
            if form.keys() == {"source"} and name != "transmission":
                form[_READ] = read_values(form.pop("source"), options, dimension_of(name), strata, by, findings)
                continue
            if (kind := str(form.get("kind")).lower()) not in _FROM_FILES or form.keys() & {"days", "values"}:
                raise InputError(
                    f"{name}: a source gives the days and values of a table or a covariate. Give it to one."
                )
            form["source"] = read_curve(form["source"], options, counted=name == "doses" and kind == "table", by=by)
    return findings


def settled(part: Part, region: str | None = None, alias: str | None = None) -> Part:
    """A copy of a study, with each value that was read in its place; and where they differ, the `region`'s own."""
    found: object = part
    if isinstance(part, ByRegion) and region is not None:
        found = part.of(region, alias)
    elif isinstance(part, BaseModel):
        found = part.model_copy(update={key: settled(value, region, alias) for key, value in part})
    elif isinstance(part, dict) and part.keys() == {_READ}:
        found = settled(part[_READ], region, alias)
    elif isinstance(part, dict):
        found = {key: settled(value, region, alias) for key, value in part.items()}
    elif isinstance(part, list):
        found = [settled(item, region, alias) for item in part]
    return cast(Part, found)

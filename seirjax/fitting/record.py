"""The study that a fit saves, which runs it again."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

from seirjax.findings import is_passed_on
from seirjax.fitting.result import file_name
from seirjax.machine import storage
from seirjax.machine.storage import Json
from seirjax.models.portable import setup_to_plain
from seirjax.models.setup import Setup
from seirjax.observe.observation import Observation
from seirjax.observe.options import FROM_PYTHON, ObservationOptions
from seirjax.options.definition import TOP, Options
from seirjax.posterior.specification import Specification


def study(spec: Specification, settings: Iterable[Options]) -> dict[str, Json]:
    """The study that gives this fit again, from the copies of its series that are saved beside it."""
    density = spec.density
    as_resolved = replace(
        spec.request.options,
        transmission="smooth" if spec.is_smooth else "constant",  # any other forms are saved with the model
        priors=priors_as_written(spec),
        knot_days=int(density.clock.knot_days),
    )
    tables: dict[str, dict[str, object]] = {}
    for group in (spec.request.epidemic, as_resolved, *settings):
        for table, keys in group.to_study().items():
            tables.setdefault(table, {}).update(keys)
    data = [_data_table(observation, position) for position, observation in enumerate(spec.given)]
    epidemic: dict[str, Json] = setup_to_plain(without_fitted(spec))
    if density.totals:
        epidemic["derived"] = epidemic.get("derived", {}) | {own.name: own.written for own in density.totals}
    return storage.plain(
        {
            "format": storage.FORMAT,
            **epidemic,
            **tables.pop(TOP),
            "decisions": spec.decisions.to_table(),
            "data": data,
            **tables,
        }
    )


def priors_as_written(spec: Specification) -> dict[str, str | list[str | float]]:
    """Lists and walks stand whole, and not as a prior for each of their numbers."""
    whole, given = spec.written_priors, spec.request.options.priors
    single = {
        name: prior
        for name, prior in spec.density.priors.items()
        if name.partition("[")[0] not in whole or name in given
    }
    return {name: str(prior) for name, prior in single.items()} | {
        name: own
        if isinstance(own, str)
        else [x if isinstance(x, int | float) else str(x) for x in cast(Sequence, own)]
        for name, own in whole.items()
    }


def without_fitted(spec: Specification) -> Setup:
    """Less the lists and walks, which their priors give."""
    setup = spec.density.setup
    return replace(setup, values={name: x for name, x in setup.values.items() if name not in spec.written_priors})


def _data_table(observation: Observation, position: int) -> dict[str, object]:
    series = observation.series
    doubts = list(filter(is_passed_on, series.findings))
    source = {"source": file_name("series", observation.name, position)}
    if reports := observation.series.reports:
        known = "snapshot_column" if reports.snapshots else "report_date_column"
        source = {"source": file_name("reports", observation.name, position), known: "known_on"}
    columns = {
        "measured": series.measured,
        "out_of": series.out_of is not None and observation.noise.takes == "shares" and "out_of",
        "strata_column": series.strata is not None and "stratum",
    }
    columns["column"] = any(columns.values()) and "count"
    return {
        **source,
        "kind": "prevalence" if observation.series.prevalence else "new",
        **{key: value for key, value in columns.items() if value},
        **ObservationOptions.taken_from(vars(observation)).to_study()["data"],
        "likelihood": observation.likelihood if isinstance(observation.likelihood, str) else FROM_PYTHON,
        "origin": {
            "cases": series.count.sum(),
            "column": series.name,
            "place": series.place,
            "earlier": series.earlier,
            **{
                f"{level}s": [{"code": str(found.code), "text": found.text} for found in doubts if found.level == level]
                for level in ("warning", "note")
            },
        },
    }

"""The study that a fit saves, which runs it again."""

from collections.abc import Iterable
from dataclasses import replace

from seirjax.findings import is_passed_on
from seirjax.fitting.result import file_name
from seirjax.machine import storage
from seirjax.machine.storage import Json
from seirjax.models.portable import setup_to_plain
from seirjax.observe.observation import Observation
from seirjax.observe.options import ObservationOptions
from seirjax.options.definition import TOP, Options
from seirjax.posterior.specification import Specification


def study(spec: Specification, settings: Iterable[Options]) -> dict[str, Json]:
    """The study that gives this fit again, from the copies of its series that are saved beside it."""
    density = spec.density
    as_resolved = replace(
        spec.request.options,
        transmission="smooth" if spec.is_smooth else "constant",  # any other forms are saved with the model
        priors={name: str(prior) for name, prior in density.priors.items()},
        knot_days=int(density.clock.knot_days),
    )
    tables: dict[str, dict[str, object]] = {}
    for group in (spec.request.epidemic, as_resolved, *settings):
        for table, keys in group.to_study().items():
            tables.setdefault(table, {}).update(keys)
    data = [_data_table(observation, position) for position, observation in enumerate(spec.given)]
    return storage.plain(
        {
            "format": storage.FORMAT,
            **setup_to_plain(density.setup),
            **tables.pop(TOP),
            "decisions": spec.decisions.to_table(),
            "data": data,
            **tables,
        }
    )


def _data_table(observation: Observation, position: int) -> dict[str, object]:
    series = observation.series
    doubts = list(filter(is_passed_on, series.findings))
    source = {"source": file_name("series", observation.name, position)}
    if reports := observation.series.reports:
        known = "snapshot_column" if reports.snapshots else "report_date_column"
        source = {"source": file_name("reports", observation.name, position), known: "known_on"}
    return {
        **source,
        "kind": "prevalence" if observation.series.prevalence else "new",
        **ObservationOptions.taken_from(vars(observation)).to_study()["data"],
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

"""What a fit's forecast, and any submission, start from. Pooled regions' are made together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from seirjax.fitting.settings import Settings
from seirjax.forecasting.method_choice import ForecastBasis, bases_of, from_records
from seirjax.forecasting.schedule import Schedule
from seirjax.hub.proportions import records_of
from seirjax.hub.submission import Proportions
from seirjax.posterior.specification import Specification


class ForecastInputs(NamedTuple):
    basis: ForecastBasis = ForecastBasis()
    proportions: Proportions | None = None


def people_of(spec: Specification) -> float | None:
    people = spec.density.setup.resolved_on_host("population", None)
    return None if people is None else float(np.sum(people))


def forecast_inputs_of(
    specs: Mapping[str, Specification], settings: Settings, total: str | None = None
) -> dict[str, ForecastInputs]:
    """By location, with the completed settings of any of them. The `total` would count every case again."""
    if not settings.forecasting.forecast:
        return dict.fromkeys(specs, ForecastInputs())
    wanted = max(map(settings.wanted, specs.values()))
    bases = bases_of({name: spec for name, spec in specs.items() if name != total}, wanted)
    bases |= bases_of({total: specs[total]}, wanted) if total is not None and total in specs else {}
    proportions = {}
    if settings.hub and settings.hub.proportions:
        latest = max(specs.values(), key=lambda spec: spec.last_day)
        gap = (latest.last_day - Schedule.of(latest, settings.forecasting).reference_day) % 7
        people = {name: people_of(spec) for name, spec in specs.items()}
        records = records_of(settings.hub.proportions, people, latest.last_day - gap)
        each = from_records(records, wanted._replace(whole_season=False), always=True)
        proportions = {name: Proportions(records[name], own.baseline) for name, own in each.items() if own.baseline}
    return {name: ForecastInputs(bases[name], proportions.get(name)) for name in specs}

"""The arguments of a fit that say what to do with its posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from seirjax.defaults.reference_curve import guide_of
from seirjax.fitting.options import OWN_LITERATURE, LiteratureOptions
from seirjax.forecasting.from_baseline import days_to_show
from seirjax.forecasting.method_choice import ForecastRequest
from seirjax.forecasting.options import ForecastOptions
from seirjax.forecasting.schedule import Schedule
from seirjax.hub.hub import Hub
from seirjax.hub.options import HubOptions
from seirjax.infer.options import InferenceOptions
from seirjax.literature.own import OwnLiterature, read_literature
from seirjax.machine.options import SeedOptions
from seirjax.options import Options
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import label


class Settings(NamedTuple):
    inference: InferenceOptions
    forecasting: ForecastOptions
    chance: SeedOptions
    literature: OwnLiterature
    hub: Hub | None = None

    @classmethod
    def taken_from(cls, arguments: Mapping[str, object], by: str | None = None) -> "Settings":
        """`by` is the column that names any regions."""
        hub = Hub.of(HubOptions.taken_from(arguments), by)
        least = {"forecast": arguments.get("forecast") or 7} if hub else {}  # until its round says how far
        return cls(
            InferenceOptions.taken_from(arguments),
            ForecastOptions.taken_from({**arguments, **least}),
            SeedOptions.taken_from(arguments),
            read_literature(LiteratureOptions.taken_from(arguments).tables, cast(str | None, arguments.get("disease"))),
            hub,
        )

    def for_study(self) -> list[Options]:
        """As a saved study has them, whose literature is the copy beside it."""
        saved = LiteratureOptions(OWN_LITERATURE if self.literature.rows else None)
        return [self.inference, self.forecasting, self.chance, saved]

    def completed(self, spec: Specification) -> "Settings":
        """With the forecast's period, which by default is that of the data, or a hub's week. Its dates are checked."""
        hub, given = self.hub.completed(spec, self.forecasting) if self.hub else (None, self.forecasting)
        row_days = max(np.median(own.series.days) for own in (guide_of(spec.observations), spec.observations[0]))
        daily = row_days < 7 and given.reference_date is None
        period = given.forecast_period or ("day" if daily else "week")
        forecasting = replace(given, forecast_period=period, location=str(given.location))
        if given.reference_date is not None:
            reference_day = Schedule.of(spec, forecasting).reference_day
            forecasting = replace(forecasting, reference_date=label(reference_day, spec.calendar.dated))
        return self._replace(forecasting=forecasting, hub=hub)

    def located(self, location: str) -> "Settings":
        return self._replace(forecasting=replace(self.forecasting, location=location))

    def wanted(self, spec: Specification) -> ForecastRequest:
        """Of a baseline. Rt on the forecast's last day shows in the counts only later."""
        days = Schedule.of(spec, self.forecasting).days + days_to_show(spec) + 7
        return ForecastRequest(days, self.chance.seed, spec.request.options.seasons)

"""The arguments of a fit that say what to do with its posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax.forecasting.options import ForecastOptions
from seirjax.infer.options import InferenceOptions
from seirjax.machine.options import SeedOptions
from seirjax.posterior.prepare import Plan


class Settings(NamedTuple):
    inference: InferenceOptions
    forecasting: ForecastOptions
    chance: SeedOptions

    @classmethod
    def taken_from(cls, arguments: Mapping[str, object]) -> "Settings":
        return cls(
            InferenceOptions.taken_from(arguments),
            ForecastOptions.taken_from(arguments),
            SeedOptions.taken_from(arguments),
        )

    def completed(self, plan: Plan) -> "Settings":
        """With the forecast's period, which by default is that of the data."""
        usual = "day" if np.median(plan.observations[0].series.days) < 7 else "week"
        period, location = self.forecasting.forecast_period or usual, str(self.forecasting.location)
        return self._replace(forecasting=replace(self.forecasting, forecast_period=period, location=location))

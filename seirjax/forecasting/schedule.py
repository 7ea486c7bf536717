"""Which days and weeks a forecast is for."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seirjax.errors import InputError
from seirjax.forecasting.options import MAX_DAYS_AHEAD, ForecastOptions
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import day_number, label


class Schedule(NamedTuple):
    last_day: int  # of the data
    reference_day: int
    block_days: int  # 1 or 7
    horizons: Int[np.ndarray, " horizons"]

    @classmethod
    def of(cls, spec: Specification, options: ForecastOptions) -> "Schedule":
        """Whole blocks that cover the days asked for: from horizon 1 after the data, or from a hub's horizon 0."""
        last_day, block_days = spec.last_day, 7 if options.forecast_period == "week" else 1
        horizons = np.arange(math.ceil(options.forecast / block_days))
        if options.reference_date is None:
            return cls(last_day, last_day, block_days, horizons + 1)
        reference_day = day_number(options.reference_date, spec.calendar.dated, "--reference-date")
        ending = f"The data end on {label(last_day, spec.calendar.dated)}"
        if reference_day <= last_day:
            raise InputError(
                f"{ending}, so horizon 0 of --reference-date {options.reference_date} is no forecast. "
                "Give a later date, or leave out what came after it with --as-of or --to."
            )
        if reference_day - last_day > MAX_DAYS_AHEAD:
            raise InputError(f"{ending}, over a year before --reference-date {options.reference_date}. Check both.")
        return cls(last_day, reference_day, block_days, horizons)

    @property
    def ends(self) -> Int[np.ndarray, " horizons"]:
        return self.reference_day + self.block_days * self.horizons

    @property
    def week_ends(self) -> Int[np.ndarray, " weeks"]:
        """The forecast's own weeks, or if it is daily, those from the data's end that cover it."""
        return self.ends if self.block_days == 7 else np.arange(self.last_day + 7, self.ends[-1] + 7, 7)

    @property
    def days(self) -> int:
        """To be simulated after the data: whole weeks."""
        return 7 * math.ceil((self.week_ends[-1] - self.last_day) / 7)

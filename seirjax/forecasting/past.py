"""The last year of the first series, day by day, for a forecast to be joined to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.forecasting.history import rows_of
from seirjax.forecasting.nowcast import simulated_finals, unfinished
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification

_WEEKS = 52  # in which a peak may have been


class Past(NamedTuple):
    """As it will be once all is reported."""

    reports: Float[np.ndarray, "draws days"]  # of all those weeks, with zeros before the first row
    curve: Float[np.ndarray, " own_days"]  # of those that the series reaches

    @classmethod
    def of(cls, spec: Specification, draws: Draws, chosen: Int[np.ndarray, " draws"], seed: int) -> "Past":
        """A day that no row tells of is on the fitted curve."""
        series, observed = spec.observations[0].series, spec.density.observations[0]
        share = own.share if (own := spec.completeness[0] or spec.truncation(0)) else 1.0
        curve = np.exp(draws.by_component[0].mode.linear.values.predictors[0] - observed.log_truncation)[: len(series)]
        counts = np.where(observed.used[: len(series)] > 0, series.count / share, curve)
        curve, counts = (replace(series, count=own).over_all_strata().count for own in (curve, counts))
        series, days = series.over_all_strata(), spec.last_day - np.arange(7 * _WEEKS)[::-1]
        rows, daily_curve = rows_of(series, days), np.interp(days, (series.start + series.end) / 2, curve / series.days)
        daily_curve[days < series.start[0]] = 0
        reports = np.tile(np.where(rows < 0, daily_curve, (counts / series.days)[rows]), (len(chosen), 1))
        if (is_open := unfinished(spec)).any():
            first = int(is_open.argmax())
            finals = simulated_finals(spec, draws, seed)[chosen] / series.days[first:]
            reports[:, rows >= first] = finals[:, rows[rows >= first] - first]
        return cls(reports, daily_curve[-7 * ((spec.last_day - series.start[0]) // 7 + 1) :])

"""What to forecast, and from which past weeks to test forecasts."""

from dataclasses import dataclass

from seirjax.options import OneOf, Options, WholeNumber, option

_MAX_DAYS_AHEAD = 366
LEAST_HISTORY_DAYS = 21  # three knots of the walk: with fewer there is no trend to carry on


@dataclass(frozen=True)
class ForecastOptions(Options):
    TABLE = "fit"

    forecast: int = option(0, "Forecast this far ahead.", "DAYS", limits=WholeNumber(0, _MAX_DAYS_AHEAD))
    forecast_period: str | None = option(None, "Default: that of the data.", limits=OneOf(("day", "week")))
    location: str = option("all", "The location in forecast.csv.", "NAME")


@dataclass(frozen=True)
class BacktestOptions(Options):
    TABLE = "backtest"

    origins: int = option(30, "How many weekly origins, counting back.", "N", limits=WholeNumber(1, 10_000))
    horizon: int = option(21, "How far ahead.", "DAYS", limits=WholeNumber(1, _MAX_DAYS_AHEAD))
    window: int | None = option(
        None, "How much history each fit sees.", "DAYS", limits=WholeNumber(LEAST_HISTORY_DAYS, 100_000)
    )

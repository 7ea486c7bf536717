"""What to forecast, and from which past weeks to test forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

from seirjax.errors import InputError
from seirjax.options import OneOf, Options, WholeNumber, option
from seirjax.surveillance.options import Day

MAX_DAYS_AHEAD = 366
LEAST_HISTORY_DAYS = 21  # three knots of the walk: with fewer there is no trend to carry on


@dataclass(frozen=True)
class ForecastOptions(Options):
    TABLE = "fit"

    forecast: int = option(0, "Forecast this many days ahead.", "DAYS", limits=WholeNumber(0, MAX_DAYS_AHEAD))
    forecast_period: str | None = option(
        None, "Forecast by the day or by the week. Default: as the data are.", limits=OneOf(("day", "week"))
    )
    location: str = option("all", "The location in forecast.csv.", "NAME")
    target: str | None = option(None, "A hub's name for what is forecast.", "TEXT")
    reference_date: Day | None = option(
        None, "A hub's reference date. Horizon 0 ends on it, and all weeks end on its weekday.", "DATE"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.forecast and (self.target is not None or self.reference_date is not None):
            raise InputError("--target and --reference-date describe a forecast. Add --forecast DAYS.")


@dataclass(frozen=True)
class BacktestOptions(Options):
    TABLE = "backtest"

    origins: int = option(
        30, "How many past weeks to forecast from, counting back.", "N", limits=WholeNumber(1, 10_000)
    )
    horizon: int = option(21, "How many days ahead to forecast.", "DAYS", limits=WholeNumber(1, MAX_DAYS_AHEAD))
    window: int | None = option(
        None, "How many days of history each fit uses.", "DAYS", limits=WholeNumber(LEAST_HISTORY_DAYS, 100_000)
    )
    beside: Sequence[str] = option(
        (), "Also score another model's hubverse file, or a folder of them.", "PATH", written=list[str]
    )
    beside_target: str | None = option(None, "Which target of those files, if they hold several.", "TEXT")

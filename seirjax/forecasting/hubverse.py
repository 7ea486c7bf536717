"""Forecasts as quantiles, in the layout of forecast hubs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from seirjax.surveillance.series import label

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
"""The 23 that the hubs ask for."""

Quantiles = Float[np.ndarray, "horizons levels"]


class Target(NamedTuple):
    """What is forecast: the total of each block of `days`, or for prevalence the value on its last day."""

    name: str
    days: int  # 1 or 7
    prevalence: bool
    title: str | None = None  # a hub's own

    def __str__(self) -> str:
        return self.title or f"{'wk' if self.days == 7 else 'day'} {'prev' if self.prevalence else 'inc'} {self.name}"

    def table(
        self,
        quantiles: Quantiles,
        reference_day: int,
        dated: bool,
        location: str,
        first_horizon: int = 1,
        *,
        whole: bool = True,
    ) -> pd.DataFrame:
        """The rows of forecast.csv. Horizon 0 is the block that ends on `reference_day`.

        Unless they are of `whole` people the values may be tiny, and keep their digits.
        """
        horizon = np.repeat(first_horizon + np.arange(len(quantiles)), len(LEVELS))
        return pd.DataFrame(
            {
                "reference_date": label(reference_day, dated),
                "target": str(self),
                "horizon": horizon,
                "target_end_date": label(reference_day + self.days * horizon, dated),
                "location": location,
                "output_type": "quantile",
                "output_type_id": np.tile(LEVELS, len(quantiles)),
                "value": quantiles.ravel().round(3) if whole else quantiles.ravel(),
            }
        )


def quantile_at(quantiles: Float[np.ndarray, "*horizons levels"], level: float) -> Float[np.ndarray, "*horizons"]:
    return quantiles[..., np.argmin(np.abs(LEVELS - level))]

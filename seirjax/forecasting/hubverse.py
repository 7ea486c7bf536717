"""Forecasts as quantiles, in the layout of forecast hubs."""

import numpy as np
import pandas as pd

from seirjax.surveillance.series import label

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def quantiles(reports: np.ndarray, width: int, prevalence: bool) -> np.ndarray:
    """A row for each block of `width` days, a column for each level."""
    blocks = reports.reshape(len(reports), -1, width)
    return np.quantile(blocks[..., -1] if prevalence else blocks.sum(2), LEVELS, axis=0).T


def hubverse(
    table: np.ndarray, reference_day: int, dated: bool, width: int, target: str, location: str
) -> pd.DataFrame:
    horizon = np.repeat(np.arange(1, len(table) + 1), len(LEVELS))
    return pd.DataFrame(
        {
            "reference_date": label(reference_day, dated),
            "target": target,
            "horizon": horizon,
            "target_end_date": label(reference_day + width * horizon, dated),
            "location": location,
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(table)),
            "value": table.ravel().round(3),
        }
    )

"""Ranking fits of the same data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from seirjax.errors import InputError
from seirjax.fitting.result import FitResult

_LEAST_SHARED_ROWS = 0.8  # screening may set a few rows aside in one fit and not in another
_KEYS = ["series", "stratum", "start", "end", "count"]


def compare(fits: Mapping[str, FitResult]) -> pd.DataFrame:
    """Rank fits of the same data by AIC and by cross-validation, on the rows that all of them used.

    Args:
        fits: Two or more, by name.

    Returns:
        A row for each, best first by AIC: `log_likelihood`, `effective_parameters`, `aic`, its `difference` from the
        best, which means little under 2, and the Akaike `weight`, which is proportional to exp(-difference / 2). Then
        `elpd_loo`, the sum of the rows' log predictive densities as each is left out, in which higher is better; its
        `loo_difference` from the best; and `loo_se`, the standard error of that. Fits that an earlier release saved
        have none of these three.

    Raises:
        InputError: If there are fewer than two, or they are not of the same data.
    """
    tables = {name: _by_row(fit) for name, fit in fits.items()}
    rows = pd.concat(tables, axis=1).swaplevel(axis=1) if fits else pd.DataFrame()
    if len(fits) < 2 or len(
        shared := rows.dropna(subset=[("log_likelihood", name) for name in fits])
    ) < _LEAST_SHARED_ROWS * len(rows):
        raise InputError(
            "Comparing needs two or more fits of the same counts. Fit the same series and window each time."
        )
    if len({tuple(own["kind"] == "measurements" for own in fit.details["series"]) for fit in fits.values()}) > 1:
        raise InputError("A density of measurements cannot be compared with a probability of counts. Fit them alike.")
    table = pd.DataFrame({"log_likelihood": shared["log_likelihood"].sum()})
    table["effective_parameters"] = [fit.details["information"]["effective_parameters"] for fit in fits.values()]
    table["aic"] = 2 * (table["effective_parameters"] - table["log_likelihood"])
    table["difference"] = table["aic"] - table["aic"].min()
    table["weight"] = np.exp(-table["difference"] / 2) / np.exp(-table["difference"] / 2).sum()
    if (scores := shared["loo"]).notna().all(axis=None):
        behind = scores.rsub(scores[scores.sum().idxmax()], axis=0)
        table = table.assign(
            elpd_loo=scores.sum(), loo_difference=behind.sum(), loo_se=behind.std() * np.sqrt(len(scores))
        )
    return table.sort_values("aic")


def _by_row(fit: FitResult) -> pd.DataFrame:
    """Each row that was used, under what tells it from any other."""
    rows = pd.concat(fit.fits, names=["series", None]).reset_index("series")
    rows = rows[rows["used"]].reindex(columns=[*_KEYS, "log_likelihood", "loo"])
    rows["stratum"] = rows["stratum"].astype("string").fillna("")
    return rows.assign(replicate=rows.groupby(_KEYS).cumcount()).set_index([*_KEYS, "replicate"])

"""Nowcasts against what was reported in the end.  python -m validation.nowcasts [--tune]

The test is the German hospitalisation hub's (Wolffram et al. 2023). With --tune, only what the defaults were settled
on is used: the days before the hub began, and two line lists. Needs SEIRJAX_REAL_DATA.
"""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import seirjax
from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.forecasting.nowcast import simulated_finals, unfinished
from seirjax.machine import runtime
from seirjax.posterior.draws import by_laplace
from seirjax.posterior.request import Request
from seirjax.surveillance.series import day_number

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
WINDOW = 120  # days in each fit


def days(first: str, last: str, step: int = 1) -> range:
    return range(day_number(first, True, "first"), day_number(last, True, "last") + 1, step)


def weekly_sums(series: seirjax.Series, today: int, lags: int, **epidemic: object) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the seven-day sums that end 0, 1... days before today, and those sums as they stood."""
    known = series.as_it_stood(today)
    known = known.select(known.start > today - WINDOW)
    spec = prepare(Request.of(known, screen=False, **epidemic))
    optimum = search(spec, 0, None)
    rows = known.count[None]
    if (is_open := unfinished(optimum.specification)).any():
        finals = simulated_finals(optimum.specification, by_laplace(optimum, 0), 0)
        rows = np.hstack([np.tile(known.count[~is_open], (len(finals), 1)), finals])

    def sums(daily: np.ndarray) -> np.ndarray:
        return np.stack([daily[..., ::-1][..., lag : lag + 7].sum(-1) for lag in range(lags)], -1)

    return np.quantile(sums(rows), LEVELS, axis=0).T, sums(known.count)


def scored(
    series: seirjax.Series, todays: Iterable[int], lags: int, truth: pd.Series, **epidemic: object
) -> pd.DataFrame:
    tables = []
    for today in todays:
        quantiles, standing = weekly_sums(series, today, lags, **epidemic)
        final = truth.reindex(today - np.arange(lags)).to_numpy()[:, None]
        table = {
            "today": today,
            "lag": np.arange(lags),
            "score": np.mean(2 * ((final < quantiles) - LEVELS) * (quantiles - final), 1),
            "uncorrected": np.abs(final[:, 0] - standing),
            "in_50": (quantiles[:, 2] <= final[:, 0]) & (final[:, 0] <= quantiles[:, 4]),
            "in_95": (quantiles[:, 0] <= final[:, 0]) & (final[:, 0] <= quantiles[:, -1]),
            "above_median": final[:, 0] > quantiles[:, 3],
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables).dropna()


def final_sums(series: seirjax.Series) -> pd.Series:
    return pd.Series(series.count, series.end).rolling(7, min_periods=1).sum()


def show(name: str, table: pd.DataFrame) -> None:
    print(
        f"{name}: {len(table):,} targets;", table.drop(columns=["today", "lag"]).mean().round(3).to_dict(), flush=True
    )


def main(tune: bool) -> None:
    folder = Path(os.environ["SEIRJAX_REAL_DATA"])
    germany = seirjax.read_cases(folder / "germany_hosp_triangle_national.csv", report_date_column="report_date")
    covid = {"population": 83.2e6, "disease": "covid-19"}
    if tune:
        show(
            "Germany, before the hub",
            scored(germany, days("2021-07-01", "2021-11-21", 2), 29, final_sums(germany), **covid),
        )
        lists = {
            "HUS": ("hus_o104_2011_linelist.csv", "dHosp", "dReport", days("2011-05-28", "2011-06-20")),
            "mpox": ("mpox_nyc_2022_linelist.csv", "dx_date", "dx_report_date", days("2022-07-24", "2022-09-30", 2)),
        }
        for name, (file, event, report, todays) in lists.items():
            cases = seirjax.read_cases(folder / file, kind="linelist", date_column=event, report_date_column=report)
            show(name, scored(cases, todays, 8, final_sums(cases), population=1e7, disease="mpox"))
        return
    truth = seirjax.read_cases(
        folder / "germany_hub_truth.csv", column="truth_40d", where={"age_group": "00+"}, kind="new"
    )
    hub = days("2021-11-22", "2022-04-29")
    table = scored(germany, hub, 29, pd.Series(truth.count, truth.end), **covid)
    left_out = ((table["today"] < hub[3]) & (table["lag"] >= 23)) | ((table["today"] == hub[0]) & (table["lag"] <= 1))
    show("The hub's targets", table[~left_out])


if __name__ == "__main__":
    seirjax.configure()
    with runtime.computing():
        main("--tune" in sys.argv)

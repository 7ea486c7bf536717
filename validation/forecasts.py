"""Backtests over many regions.  python -m validation.forecasts [--tune]

The forecast's defaults are chosen on the tuning set alone. The held-out set has other regions, or other years.
Needs SEIRJAX_REAL_DATA.
"""

import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import seirjax
from seirjax.defaults.draft import prepare
from seirjax.defaults.pooling import search_alone
from seirjax.fitting.origins import posterior_of, spec_until
from seirjax.forecasting import from_trend, scores
from seirjax.forecasting.history import weekly_values
from seirjax.forecasting.hubverse import LEVELS
from seirjax.forecasting.trend import PooledSteps, TrendDynamics
from seirjax.machine import runtime
from seirjax.posterior.request import Request
from seirjax.surveillance import reader
from seirjax.surveillance.side_tables.populations import read_populations

CHOICES = {
    "persistence": (0.9, 0.93, 0.96, 1.0),
    "brake": (0.0, 0.5, 1.0),
    "steady": (0.0, 0.15),
    "inherited": (0.4, 0.8),
}


def series_sets(held_out: bool) -> Iterator[tuple[str, Any, float]]:
    """Alternate regions and countries go to each set. Italy's later years are tuning or held out by year."""
    folder = Path(os.environ["SEIRJAX_REAL_DATA"])
    regions, _ = reader.read_regions(
        folder / "dpc-covid19-ita-regioni.csv", "denominazione_regione", column="nuovi_positivi"
    )
    aliases = {"P.A. Bolzano": "Bolzano", "P.A. Trento": "Trento"}
    sizes = read_populations(folder / "popolazione-istat-regione-range.csv", list(regions), [], aliases=aliases)
    for name in sorted(regions)[held_out::2]:
        yield "Italian regions, 2020", regions[name], sizes[name]
    countries, _ = reader.read_regions(
        folder / "time_series_covid19_confirmed_global.csv", "Country/Region", kind="cumulative"
    )
    sizes = read_populations(folder / "UID_ISO_FIPS_LookUp_Table.csv", list(countries), [])
    large = [
        name
        for name, series in countries.items()
        if name != "Italy" and name in sizes and isinstance(series, seirjax.Series) and series.count.sum() > 3000
    ]
    for name in sorted(large)[held_out::2]:
        yield "Countries, spring 2020", countries[name], sizes[name]
    for year in (2022, 2024) if held_out else (2021, 2023):
        window = {"from_date": f"{year - 1}-10-01", "to_date": f"{year}-12-31"}
        yield (
            "Italy, later years",
            seirjax.read_cases(folder / "dpc-covid19-ita-andamento-nazionale.csv", column="nuovi_positivi", **window),
            59e6,
        )


def confirm(held_out: bool) -> None:
    tables = [
        seirjax.backtest(series, population=population, disease="covid-19", origins=49).scores.assign(group=group)
        for group, series, population in series_sets(held_out)
    ]
    table = pd.concat(tables)
    table = pd.concat([table, table.assign(group="all")])
    means = table.groupby("group")[["log_wis", "baseline_log_wis", "covered_50", "covered_95"]].mean()
    means = means.assign(ratio=means["log_wis"] / means["baseline_log_wis"], forecasts=table.groupby("group").size())
    print(f"\n{'Held out' if held_out else 'Tuning set'}\n{means.round(3).to_string()}")


def tune() -> None:
    outlooks = [
        TrendDynamics(**dict(zip(CHOICES, values, strict=True))) for values in itertools.product(*CHOICES.values())
    ]
    rows = []
    for number, (group, series, population) in enumerate(series_sets(held_out=False)):
        spec = prepare(Request.of(series, population=population, disease="covid-19"))
        first_case = series.start[np.flatnonzero(series.count)[0]]
        for origin in range(series.end[-1] - 21 - 7 * (number % 3), first_case + 20, -21):
            truth = weekly_values(series, origin + np.array([7, 14, 21]))
            if not np.isfinite(truth).all():
                continue
            try:
                own = spec_until(spec, origin, 180)
                own, draws = posterior_of(search_alone(own, 0, None), 0)
            except (seirjax.InputError, seirjax.SolveError):
                continue
            for outlook in outlooks:
                days = from_trend.projected(own, draws, 21, (), 0, outlook, PooledSteps()).reports
                table = np.quantile(days.reshape(len(days), -1, 7).sum(-1), LEVELS, axis=0).T
                score = scores.weighted_interval_score(np.log1p(table), np.log1p(truth)).mean()
                rows.append(
                    outlook._asdict()
                    | {"group": group, "log_wis": score, "covered_95": scores.covers(table, truth, 0.95).mean()}
                )
    table = pd.DataFrame(rows).pivot_table(["log_wis", "covered_95"], list(CHOICES), "group", margins=True)
    print(table.sort_values(("log_wis", "All")).round(3).to_string())


if __name__ == "__main__":
    seirjax.configure()
    with runtime.computing():
        if "--tune" in sys.argv:
            tune()
        else:
            confirm(held_out=False)
            confirm(held_out=True)

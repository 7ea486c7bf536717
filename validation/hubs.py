"""Two US hubs' admissions, forecast from the data as they stood each week.  python -m validation.hubs [HUB] [--alone]

`--alone` scores each location without pooling. Needs SEIRJAX_REAL_DATA.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import seirjax
from seirjax.fitting.options import RegionOptions
from seirjax.fitting.origins import Forecaster, ForecastOrigin
from seirjax.fitting.region_specs import RegionInputs, specs_of
from seirjax.forecasting import scores
from seirjax.machine import runtime

HUBS = {"flusight": "influenza", "covidhub": "covid-19"}
SCORES = {"counts": ("wis", "wis"), "logs": ("log_wis", "logwis")}  # our column, and the end of theirs


def scored(hub: str, *, pool: bool = True, every: int = 1) -> pd.DataFrame:
    """The hub's targets on `every` so many of its dates. Those with no forecast have the reason under `failure`."""
    folder = Path(os.environ["SEIRJAX_REAL_DATA"])
    reading = {"column": "value", "date_column": "date", "snapshot_column": "as_of"}
    inputs = RegionInputs.of(
        folder / f"{hub}_snapshots.csv",
        RegionOptions("location"),
        folder / "flusight_locations.csv",
        reading | {"disease": HUBS[hub], "counts": "admissions"},
    )
    specs, total = specs_of(inputs, pool=True), inputs.regions.sum_of_the_rest() if pool else None
    targets = pd.read_csv(folder / f"{hub}_scores.csv", dtype={"location": str})
    dates = pd.to_datetime(targets["reference_date"])
    year = (dates - pd.Timedelta(days=250)).dt.year
    targets = targets.assign(season=year.astype(str) + "-" + (year - 1999).astype(str), quarter=dates.dt.to_period("Q"))
    targets = targets.assign(origin=(dates - pd.Timestamp(0)).dt.days - 7)
    days = targets["origin"].unique().tolist()[::every]

    def from_origin(day: int) -> dict:
        with runtime.computing():
            return ForecastOrigin(specs, day, Forecaster(4, 0, pool=pool, total=total)).forecasts()

    with ThreadPoolExecutor(runtime.cores()) as threads:
        made = dict(zip(days, threads.map(from_origin, days), strict=True))
    targets = targets[targets["origin"].isin(days)]
    each = [made[day][location] for day, location in targets[["origin", "location"]].to_numpy()]
    targets = targets.assign(failure=[own if isinstance(own, str) else "" for own in each])
    done = targets[targets["failure"] == ""]
    quantiles = np.array(
        [made[day][place][step] for day, place, step in done[["origin", "location", "horizon"]].values]
    )
    return targets.join(pd.DataFrame(scores.every_score(quantiles, done["final"].to_numpy()), done.index))


def relative(table: pd.DataFrame) -> pd.Series:
    """Our mean scores over each other model's, on the targets that both forecast."""
    found = {"targets": len(table)}
    for model in dict.fromkeys(name.partition(":")[0] for name in table if ":" in name):
        for scale, (ours, theirs) in SCORES.items():
            both = table.dropna(subset=f"{model}:{theirs}")
            found[f"{model.partition('-')[2]}, {scale}"] = both[ours].mean() / both[f"{model}:{theirs}"].mean()
    return pd.Series(found | {"in 50%": table["covered_50"].mean(), "in 95%": table["covered_95"].mean()})


def report(hub: str, table: pd.DataFrame) -> None:
    print(f"\n== {hub}")
    for why, rows in table[table["failure"] != ""].groupby("failure"):
        print(f"No forecast of {len(rows)} targets, on {', '.join(rows['reference_date'].unique())}: {why}")
    table = table[table["failure"] == ""].assign(hub=hub)
    periods = [["season"], ["season", "phase"]] if "phase" in table else [["quarter"]]
    for by in (["hub"], *periods, ["horizon"]):
        print(table.groupby(by).apply(relative, include_groups=False).round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    seirjax.configure()
    for name in [name for name in HUBS if name in sys.argv] or HUBS:
        report(name, scored(name, pool="--alone" not in sys.argv))

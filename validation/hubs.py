"""FluSight's influenza admissions, forecast from the data as they stood each week.  python -m validation.hubs

The forecast's two constants are chosen on one season and scored on the other, both ways. `--alone` scores the defaults
without pooling. Needs SEIRJAX_REAL_DATA.
"""

import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import seirjax
from seirjax.fitting.options import RegionOptions
from seirjax.fitting.origins import Forecaster, Origin
from seirjax.fitting.region_specs import RegionInputs, specs_of
from seirjax.forecasting import scores
from seirjax.forecasting.baseline import SEASONS, Seasons
from seirjax.machine import runtime

MEMORIES, WIDENINGS = (2, 4), (1.0, 1.2, 1.4)
MODELS = {"seirjax": "", "ensemble": "FluSight-ensemble:", "flusion": "UMass-flusion:"}


class Hub:
    def __init__(self) -> None:
        folder = Path(os.environ["SEIRJAX_REAL_DATA"])
        reading = {"column": "value", "date_column": "date", "snapshot_column": "as_of"}
        inputs = RegionInputs.of(
            folder / "flusight_snapshots.csv",
            RegionOptions("location"),
            folder / "flusight_locations.csv",
            reading | {"disease": "influenza", "counts": "admissions"},
        )
        self.specs, self.total = specs_of(inputs, pool=True), inputs.regions.sum_of_the_rest()
        targets = pd.read_csv(folder / "flusight_scores.csv", dtype={"location": str})
        dates = pd.to_datetime(targets["reference_date"])
        year = (dates - pd.Timedelta(days=200)).dt.year
        self.targets = targets.assign(
            season=year.astype(str) + "-" + (year - 1999).astype(str), origin=(dates - pd.Timestamp(0)).dt.days - 7
        )

    def scored(self, choices: list[Seasons], pool: bool = True) -> dict[Seasons, pd.DataFrame]:
        """Every one of the hub's targets. A forecast that fails is an error, not a target less."""

        def from_origin(day: int) -> dict:
            with runtime.computing():
                origin = Origin(self.specs, day, Forecaster(4, 0, pool=pool, total=self.total))
                return {constants: origin.forecasts(constants) for constants in choices}

        days = self.targets["origin"].unique().tolist()
        with ThreadPoolExecutor(runtime.cores()) as threads:
            made = dict(zip(days, threads.map(from_origin, days), strict=True))
        keys, tables = self.targets[["origin", "location", "horizon"]].to_numpy(), {}
        for constants in choices:
            quantiles = np.array([made[day][constants][location][horizon] for day, location, horizon in keys], float)
            found = scores.every_score(quantiles, self.targets["final"].to_numpy())
            tables[constants] = self.targets.assign(**found, logwis=found["log_wis"])
        return tables


def relative(table: pd.DataFrame) -> pd.Series:
    """Mean scores over the baseline's, each on the targets that its model forecast."""
    found = {}
    for (model, prefix), (scale, score) in itertools.product(MODELS.items(), (("counts", "wis"), ("logs", "logwis"))):
        own = table[table[prefix + score].notna()]
        found[f"{model}, {scale}"] = own[prefix + score].mean() / own[f"FluSight-baseline:{score}"].mean()
    return pd.Series(found | {"in 50%": table["covered_50"].mean(), "in 95%": table["covered_95"].mean()})


def report(title: str, table: pd.DataFrame) -> None:
    print(f"\n== {title}")
    table = table.assign(both="both")
    for by in (["both"], ["season"], ["season", "phase"], ["season", "horizon"]):
        print(table.groupby(by).apply(relative, include_groups=False).round(3).to_string(), end="\n\n", flush=True)


def best_on(season: str, tried: dict[Seasons, pd.DataFrame]) -> Seasons:
    """For each memory, the widening whose coverage is nearest 95%; then the least sum of both scores."""
    rows = {constants: relative(table[table["season"] == season]) for constants, table in tried.items()}
    calibrated = [
        min((Seasons(memory, widening) for widening in WIDENINGS), key=lambda c: abs(rows[c]["in 95%"] - 0.95))
        for memory in MEMORIES
    ]
    return min(calibrated, key=lambda c: rows[c]["seirjax, counts"] + rows[c]["seirjax, logs"])


def main() -> None:
    seirjax.configure()
    hub = Hub()
    if "--alone" in sys.argv:
        report("Each region alone", hub.scored([SEASONS], pool=False)[SEASONS])
        return
    tried = hub.scored([Seasons(*values) for values in itertools.product(MEMORIES, WIDENINGS)])
    by_season = {str(c): table.groupby("season").apply(relative, include_groups=False) for c, table in tried.items()}
    print(pd.concat(by_season)[["seirjax, counts", "seirjax, logs", "in 95%"]].round(3).to_string())
    held_out = []
    for tuned_on, scored_on in itertools.permutations(hub.targets["season"].unique()):
        constants = best_on(tuned_on, tried)
        print(f"Tuned on {tuned_on}: {constants}")
        held_out.append(tried[constants][hub.targets["season"] == scored_on])
    report("Each season, under the constants that the other chose", pd.concat(held_out))
    report(f"The defaults, {SEASONS}", tried[SEASONS])


if __name__ == "__main__":
    main()

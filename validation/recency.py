"""How old is the latest Rt, on a hub's files as they stood?  python -m validation.recency [EVERY]

Each location of the US COVID-19 hub is fitted at every third release, or at EVERY so many. Its age is counted from the
day of the release. Needs SEIRJAX_REAL_DATA.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import seirjax

FOUR_WEEKS = 28


def main(every: int = 3) -> None:
    seirjax.configure()
    folder, tables = Path(os.environ["SEIRJAX_REAL_DATA"]), []
    path = folder / "covidhub_snapshots.csv"
    for release in pd.read_csv(path)["as_of"].unique()[::-every]:
        try:
            table = seirjax.fit_regions(
                path,
                by="location",
                uncertainty="laplace",
                population=folder / "flusight_locations.csv",
                disease="covid-19",
                counts="admissions",
                column="value",
                snapshot_column="as_of",
                as_of=release,
            ).table
        except seirjax.InputError as error:  # the first releases have too few weeks
            print(f"{release}: {error}")
            continue
        fitted = table[table["status"] == "ok"]
        age = (pd.Timestamp(release) - pd.to_datetime(fitted["latest_date"])).dt.days
        tables.append(pd.DataFrame({"release": release, "age": age, "old": age > FOUR_WEEKS}))
        print(
            f"{release}: {len(fitted)} of {len(table)} fitted; {tables[-1]['old'].sum()} old; oldest {age.max()} days"
        )
    ages = pd.concat(tables)
    print(f"{len(ages):,} fits: median age {ages['age'].median():.0f} days; {ages['old'].mean():.1%} over four weeks")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

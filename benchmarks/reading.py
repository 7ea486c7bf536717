"""`seirjax read` on a small file, and on long files of many regions."""

import tempfile

import numpy as np
import pandas as pd

from benchmarks.timing import command, process, report

baseline, _ = process("-c", "import pandas", repeats=10)
small, _ = command("read", "sars-hong-kong-2003", repeats=10)
report(
    "a small file against importing pandas",
    f"{small:.2f} s against {baseline:.2f} s, {small / baseline:.2f} times",
    "1.5",
)
with tempfile.TemporaryDirectory() as folder:
    for regions in (100, 1000):
        dates = np.tile(pd.date_range("2020-01-01", periods=1000).strftime("%d/%m/%Y"), regions)
        table = pd.DataFrame({"date": dates, "region": np.repeat([f"place {i}" for i in range(regions)], 1000)})
        table.assign(cases=np.random.default_rng(0).poisson(300, len(table))).to_csv(f"{folder}/long.csv", index=False)
        time, memory = command("read", f"{folder}/long.csv", "--sum", repeats=2)
        report(f"{len(table):,} rows, summed", f"{time:.2f} s, {memory:.2f} GB")

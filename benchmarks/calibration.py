"""How a calibration grows with its strata, series and regions. Compiling is what an empty cache adds."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import command, report
from validation import by_age, calibration_cases

JOINT = """
population = 200_000
data = { source = "regions.csv", fraction = 0.1 }
fit = { by = "region", share = ["reduction"] }
transmission = { kind = "distancing", start = "lockdown", reduction = "reduction" }
parameters = { latent_days = 3, infectious_days = 4, lockdown = { source = "measures.csv", column = "lockdown" } }

[priors]
reduction = "uniform(0, 1)"
r0 = "each(lognormal(typical, spread))"
typical = "lognormal(2, 0.3)"
spread = "positivenormal(0, 0.3)"
"""


def timed(title, folder, study):
    (folder / "study.toml").write_text(study)
    (cold, memory), (later, _) = (command("fit", folder / "study.toml", cache=folder) for _ in range(2))
    report(title, f"{cold:.0f} s, {memory:.1f} GB; later {later:.1f} s; compiling {cold - later:.0f} s")


def write_regions(folder, count):
    generator, tables = np.random.default_rng(0), []
    measures = pd.DataFrame({"region": [f"R{i}" for i in range(count)], "lockdown": generator.integers(25, 50, count)})
    for name, day in measures.itertuples(index=False):
        beta = generator.lognormal(np.log(0.5), 0.1)
        means = 0.1 * calibration_cases.solved(lambda t, beta=beta, day=day: beta * (1 - 0.6 * (t >= day)), 50).onsets
        cases = generator.negative_binomial(20, 20 / (20 + means))
        tables.append(pd.DataFrame({"region": name, "day": calibration_cases.DAY, "cases": cases}))
    pd.concat(tables).to_csv(folder / "regions.csv", index=False)
    measures.to_csv(folder / "measures.csv", index=False)


for ages, series in ((4, 3), (16, 3), (4, 12)):
    with tempfile.TemporaryDirectory() as name:
        by_age.write(Path(name), ages)
        timed(f"{ages} ages by {series} series", Path(name), by_age.study(series))
for regions in (10, 100):
    with tempfile.TemporaryDirectory() as name:
        write_regions(Path(name), regions)
        timed(f"{regions} regions in one fit", Path(name), JOINT)

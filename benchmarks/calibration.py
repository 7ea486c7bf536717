"""How a calibration grows with its days, strata, series and regions, beside a plain fit in the same run."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import ITALY, command, first_wave, report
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


PLAIN = f"""
population = {ITALY}
disease = "covid-19"
data = {{ source = "cases.csv" }}
"""


def timed(title, write, study, against=None, target="", uncertainty="laplace"):
    """Seconds with an empty cache, seconds later, and gigabytes. Growth is measured with one method at both sizes."""
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name))
        (folder / "study.toml").write_text(study)
        fit = ["fit", folder / "study.toml", "--uncertainty", uncertainty]
        (cold, memory), (later, _) = (command(*fit, cache=folder, repeats=n) for n in (1, 2))
    found = np.array([cold, later, memory])
    ratios = "" if against is None else "; {:.1f}, {:.1f} and {:.1f} times".format(*found / against)
    report(title, f"{cold:.0f} s, later {later:.1f} s, {memory:.2f} GB{ratios}", target)
    return found


def write_days(folder, days):
    first_wave(days).to_csv(folder / "cases.csv", index=False)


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


plain = timed("a plain fit of 120 days", partial(write_days, days=120), PLAIN, uncertainty="auto")
timed(
    "16 ages by 3 series, against that", partial(by_age.write, ages=16), by_age.study(3), plain, "4 and 3; 2 GB", "auto"
)
timed("ten times the days", partial(write_days, days=1200), PLAIN, plain, "10")
few = timed("4 ages by 3 series", partial(by_age.write, ages=4), by_age.study(3))
timed("ten times the strata", partial(by_age.write, ages=40), by_age.study(3), few, "10")
timed("ten times the series", partial(by_age.write, ages=4), by_age.study(30), few, "10")
few = timed("10 regions in one fit", partial(write_regions, count=10), JOINT)
timed("ten times the regions", partial(write_regions, count=100), JOINT, few, "10")

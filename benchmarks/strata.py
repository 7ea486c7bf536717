"""What strata cost: to trace and compile, and to run."""

import jax
import numpy as np

import seirjax
from benchmarks.timing import report, seconds


def run(groups, days=180):
    model = seirjax.models.seir()
    if groups > 1:
        contacts = np.random.default_rng(0).uniform(0.2, 2, (groups, groups))
        model = seirjax.models.stratify(
            model, seirjax.Strata([str(group) for group in range(groups)], np.ones(groups), contacts)
        )
    return lambda: seirjax.simulate(model, r0=2.5, sigma=0.25, gamma=0.2, population=1e6, days=days)


def first_call(groups, days):
    jax.clear_caches()
    work = run(groups, days)
    return seconds(work) - seconds(work)


seirjax.configure(cache=False)
run(1, 10)()  # the imports
plain, aged = (min(first_call(groups, days) for days in (181, 182, 183)) for groups in (1, 16))
report(
    "tracing and compiling 16 ages against none", f"{aged:.2f} s against {plain:.2f} s, {aged / plain:.2f} times", "2"
)
before = None
for groups in (4, 8, 16, 32, 64):
    work = run(groups)
    time = seconds(work, 4)
    report(
        f"a run with {groups} strata",
        f"{1e3 * time:.1f} ms" + (f", {time / before:.1f} times the last" if before else ""),
        "4" * bool(before),
    )
    before = time

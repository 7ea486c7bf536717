"""odeint under L-BFGS-B, with scipy's finite differences."""

import json
import sys
import time
from pathlib import Path

from scipy import optimize

from benchmarks.peers import smooth_model

spec = json.loads(Path(sys.argv[1]).read_text())


both = smooth_model.with_scipy(spec)


def stop_at_the_optimum(intermediate_result):
    if intermediate_result.fun < spec["loss"] + 0.05 or time.perf_counter() - began > 200:
        raise StopIteration


began = time.perf_counter()
options = {"maxfun": 10**6, "maxiter": 2000, "ftol": 0, "eps": 1e-5}
found = optimize.minimize(
    lambda x: both(x)[0],
    smooth_model.start(spec),
    method="L-BFGS-B",
    callback=stop_at_the_optimum,
    options=options,
)
print(
    json.dumps(
        {"seconds": time.perf_counter() - began, "loss": found.fun, "r0": both(found.x)[1], "iterations": found.nit}
    )
)

"""odeint under L-BFGS-B, with scipy's finite differences."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, special

from benchmarks.peers import smooth_model

spec = json.loads(Path(sys.argv[1]).read_text())


def both(x):
    return smooth_model.loss(
        x,
        spec,
        np,
        special.gammaln,
        lambda f, y0, days: integrate.odeint(f, y0, days, tfirst=True, rtol=1e-10, atol=1e-8),
    )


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

"""Builds adjoint.c for this machine, and holds it to the loss of smooth_model.py and its finite differences."""

import ctypes

import numpy as np
from scipy import special

from benchmarks.peers import smooth_model
from benchmarks.peers.ensemble_c import compiled

HALF_STEPS = 4  # a day


class Spec(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("days", "knots", "r0_knot")),
        *((name, ctypes.c_double) for name in ("population", "seed_median", "smoothness", "log_factorials")),
        *((name, ctypes.c_void_p) for name in ("count", "used", "demographic_sd", "knot_before", "weight")),
        ("weekday_sd", ctypes.c_double),
    )


def built(spec):
    """times -> the loss and gradient near the mode, worked out so many times."""
    solve, array = compiled("adjoint.c", "-lm", "-fno-math-errno"), np.ctypeslib.ndpointer(float)
    solve.argtypes, solve.restype = [ctypes.POINTER(Spec), array, array, ctypes.c_long], ctypes.c_double
    arrays = {name: np.array(spec[name], float) for name in ("count", "used", "demographic_sd")}
    before, weight = smooth_model.between_knots(spec, HALF_STEPS)
    arrays |= {"knot_before": before.astype(np.int32), "weight": weight}
    numbers = {name: spec[name] for name in ("r0_knot", "population", "seed_median", "smoothness", "weekday_sd")}
    numbers |= {"days": len(spec["count"]), "knots": len(spec["demographic_sd"])}
    numbers["log_factorials"] = special.gammaln(arrays["count"] + 1) @ arrays["used"]
    x = spec["mode"] + np.array(spec["root"]) @ np.random.default_rng(0).standard_normal(len(spec["root"]))

    def run(times):
        given, gradient = Spec(**numbers, **{name: own.ctypes.data for name, own in arrays.items()}), np.empty_like(x)
        return solve(given, x, gradient, times), gradient

    (value, gradient), exact = run(1), smooth_model.with_scipy(spec)
    np.testing.assert_allclose(value, exact(x)[0], atol=0.01)
    for step in 0.01 * np.transpose(spec["root"])[::4]:
        np.testing.assert_allclose(2 * gradient @ step, exact(x + step)[0] - exact(x - step)[0], atol=3e-4)
    return run

"""The ensemble that every contender solves. Only numpy is needed."""

import json
import time

import numpy as np

POPULATION, SEEDS, DAYS = 1e6, 100.0, 180
RANGES = {"r0": (1.5, 4.0), "latent_days": (3.0, 6.0), "infectious_days": (4.0, 10.0)}
CHECKED = 200


def rates(count):
    """beta, sigma and gamma. The first members are the same whatever the count."""
    low, high = np.array(list(RANGES.values())).T
    r0, latent, infectious = np.random.default_rng(0).uniform(low, high, (count, 3)).T
    return np.ascontiguousarray([r0 / infectious, 1 / latent, 1 / infectious])


def measure(solve, count, repeats=3):
    """`solve` takes the rates and returns peaks and final sizes."""
    members, best = rates(count), float("inf")
    solve(members)
    for _ in range(repeats):
        began = time.perf_counter()
        outcomes = solve(members)
        best = min(best, time.perf_counter() - began)
    print(
        json.dumps({"rate": count / best, "outcomes": [np.asarray(values)[:CHECKED].tolist() for values in outcomes]})
    )

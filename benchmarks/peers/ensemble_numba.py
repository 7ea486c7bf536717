"""A parallel numba loop over members, RK4 at a step a day."""

import numba
import numpy as np

from benchmarks.peers.seir_members import DAYS, POPULATION, SEEDS, measure


@numba.njit(fastmath=True, inline="always")
def change(s, e, i, b, sigma, gamma):
    infections = b * s * i
    return -infections, infections - sigma * e, sigma * e - gamma * i


@numba.njit(parallel=True, fastmath=True)
def solve(members):
    outcomes = np.empty((2, members.shape[1]))
    for m in numba.prange(members.shape[1]):
        b, sigma, gamma = members[0, m] / POPULATION, members[1, m], members[2, m]
        s, e, i, peak = POPULATION - SEEDS, 0.0, SEEDS, SEEDS
        for _ in range(DAYS):
            s1, e1, i1 = change(s, e, i, b, sigma, gamma)
            s2, e2, i2 = change(s + s1 / 2, e + e1 / 2, i + i1 / 2, b, sigma, gamma)
            s3, e3, i3 = change(s + s2 / 2, e + e2 / 2, i + i2 / 2, b, sigma, gamma)
            s4, e4, i4 = change(s + s3, e + e3, i + i3, b, sigma, gamma)
            s += (s1 + s4 + 2 * (s2 + s3)) / 6
            e += (e1 + e4 + 2 * (e2 + e3)) / 6
            i += (i1 + i4 + 2 * (i2 + i3)) / 6
            peak = max(peak, i)
        outcomes[0, m], outcomes[1, m] = peak, POPULATION - s
    return outcomes


measure(solve, 500_000)

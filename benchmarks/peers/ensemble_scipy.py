"""odeint in a loop."""

import numpy as np
from scipy.integrate import odeint

from benchmarks.peers.seir_members import CHECKED, DAYS, POPULATION, SEEDS, measure


def change(y, t, beta, sigma, gamma):
    infections = beta * y[0] * y[2] / POPULATION
    return -infections, infections - sigma * y[1], sigma * y[1] - gamma * y[2]


def solve(members, rtol=1e-6):
    days = np.arange(DAYS + 1.0)
    paths = [
        odeint(change, (POPULATION - SEEDS, 0, SEEDS), days, tuple(map(float, member)), rtol=rtol, atol=1e3 * rtol)
        for member in members.T
    ]
    return [path[:, 2].max() for path in paths], [POPULATION - path[-1, 0] for path in paths]


if __name__ == "__main__":
    measure(solve, 5 * CHECKED)

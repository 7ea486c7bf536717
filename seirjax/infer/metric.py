"""What warm-up shows of a posterior's shape, where the normal approximation had it wrong."""

import numpy as np
from jaxtyping import Float

Each = Float[np.ndarray, "chains transitions size"]
Square = Float[np.ndarray, "size size"]

_TRUST = 1.0  # the present coordinates count for so many draws in each dimension


def _power(matrix: Square, exponent: float) -> Square:
    values, axes = np.linalg.eigh(matrix)
    return (axes * values**exponent) @ axes.T


def _covariance(each: Each) -> Square:
    """Shrunk towards the identity."""
    rows = each.reshape(-1, each.shape[-1])
    rows, trust = rows - rows.mean(0), _TRUST * rows.shape[1]
    return (rows.T @ rows + trust * np.eye(rows.shape[1])) / (len(rows) + trust)


def root_of(positions: Each, slopes: Each) -> Square:
    """W, where W W' = M solves M cov(slopes) M = cov(positions).

    Of all linear maps, that leaves the least Fisher divergence from a standard normal (as in the sampler nutpie).
    For a normal posterior the noise in the two covariances cancels, so few draws suffice.
    """
    of_slopes = _covariance(slopes)
    root, inverse = _power(of_slopes, 0.5), _power(of_slopes, -0.5)
    return _power(inverse @ _power(root @ _covariance(positions) @ root, 0.5) @ inverse, 0.5)


def widest(positions: Each) -> float:
    """The largest sd in any direction. Half of the draws choose the direction, and the others measure it."""
    rows = positions.reshape(-1, positions.shape[-1])
    halves = np.array_split(rows - rows.mean(0), 2)
    directions = [np.linalg.eigh(own.T @ own)[1][:, -1] for own in halves]
    return float(np.sqrt(np.mean(np.concatenate([halves[0] @ directions[1], halves[1] @ directions[0]]) ** 2)))

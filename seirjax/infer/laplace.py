"""The normal approximation at an optimum, and profiles that test it."""

from collections.abc import Callable
from typing import Any

import numpy as np

Z95 = 1.959963984540054

Descend = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, float]]
"""(start, whitener) -> (the lowest point within the whitener's span, its loss)."""


def whitener(precision: np.ndarray) -> np.ndarray:
    """W with W W' = the inverse of `precision`."""
    scale = np.sqrt(np.maximum(np.diag(precision), 1e-12))
    balanced = precision / scale / scale[:, None]
    try:
        factor = np.linalg.cholesky(balanced + 1e-13 * np.eye(len(scale)))
        return np.linalg.inv(factor).T / scale[:, None]
    except np.linalg.LinAlgError:  # rounding has made it singular
        sizes, directions = np.linalg.eigh(balanced)
        return directions / np.sqrt(np.maximum(sizes, 1e-12)) / scale[:, None]


def standard_errors(jacobian: np.ndarray, root: np.ndarray) -> Any:
    """The delta method: of quantities with this Jacobian, under the covariance root root'."""
    return np.linalg.norm(jacobian @ root, axis=-1)


def held_at(
    descend: Descend, point: np.ndarray, root: np.ndarray, slope: np.ndarray, shift: float
) -> tuple[np.ndarray, float]:
    """Move a quantity with gradient `slope` by `shift`, hold it there, and optimise all else: one profile point."""
    direction = slope @ root
    length = np.linalg.norm(direction)
    direction = direction / length
    along = root @ direction
    return descend(point + along * shift / length, root - np.outer(along, direction))

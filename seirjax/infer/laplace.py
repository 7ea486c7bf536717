"""Laplace's approximation (Tierney and Kadane 1986): a normal at the mode, whose precision is the curvature there.

A covariance is kept as a `root` W, with W W' the covariance.
"""

import numpy as np
from jaxtyping import Float

Z95 = 1.959963984540054

_LARGE = 200  # coordinates, from which a sparse product repays its import
_SMALL = 48  # coordinates, below which numpy's general inverse is the quicker
_JITTER = 1e-13  # on a unit diagonal: just above rounding
_LEAST_PRECISION = 1e-12  # for a direction of which nothing is known


def sparse_square(rows: Float[np.ndarray, "rows size"]) -> Float[np.ndarray, "size size"]:
    """rows' rows, where most entries are zero, as a prior's are."""
    if rows.shape[1] < _LARGE:
        return rows.T @ rows
    from scipy import sparse

    places = np.divmod(np.flatnonzero(rows != 0), rows.shape[1])  # several times quicker than scipy's own search
    few = sparse.csr_array((rows[places], places), rows.shape)
    return (few.T @ few).toarray()


def _inverse_of_lower(factor: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """By halves. scipy has a routine for it, but its BLAS threads and numpy's would then compete for the cores."""
    if len(factor) < _SMALL:
        return np.linalg.inv(factor)
    first, last, inverse = slice(len(factor) // 2), slice(len(factor) // 2, None), np.zeros_like(factor)
    for half in (first, last):
        inverse[half, half] = _inverse_of_lower(factor[half, half])
    inverse[last, first] = -inverse[last, last] @ factor[last, first] @ inverse[first, first]
    return inverse


def covariance_root(precision: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """W with W W' = the inverse of `precision`. The diagonal is scaled to 1 first, as it spans many orders."""
    scale = np.sqrt(np.maximum(np.diag(precision), _LEAST_PRECISION))
    balanced = precision / np.outer(scale, scale)
    balanced.flat[:: len(scale) + 1] += _JITTER
    try:
        return _inverse_of_lower(np.linalg.cholesky(balanced)).T / scale[:, None]
    except np.linalg.LinAlgError:  # rounding has made it singular
        sizes, directions = np.linalg.eigh(balanced)
        return directions / np.sqrt(np.maximum(sizes, _LEAST_PRECISION)) / scale[:, None]


def standard_errors(
    jacobian: Float[np.ndarray, "*shape size"], root: Float[np.ndarray, "size size"]
) -> Float[np.ndarray, "*shape"]:
    """The delta method: a quantity with the gradient g has the variance g' W W' g."""
    return np.linalg.norm(jacobian @ root, axis=-1)


def conditioned(
    mean: Float[np.ndarray, " size"],
    root: Float[np.ndarray, "size size"],
    slope: Float[np.ndarray, " size"],
    shift: float,
) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, "size size"]]:
    """The mean and root, given that a quantity with the gradient `slope` has moved by `shift`.

    A descent whitened by that root cannot move the quantity again, so it finds one point of a profile.
    """
    direction = slope @ root
    length = np.linalg.norm(direction)
    direction = direction / length
    along = root @ direction
    return mean + along * shift / length, root - np.outer(along, direction)

"""The inverse of a matrix that is too large to write out, safe under `vmap`.

jaxlib spreads a batch of LAPACK calls over XLA's threads and waits for them. If every thread does so at once, as when
each core runs a block of members, all wait for ever. So a batch is inverted by plain arithmetic instead.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Square = Float[Array, "size size"]
Elimination = tuple[Float[Array, "size both"], Bool[Array, " size"]]


def _by_elimination(matrix: Square) -> Square:
    """Gauss-Jordan, with partial pivoting."""
    size = len(matrix)

    def eliminate(carry: Elimination, column: Int[Array, ""]) -> tuple[Elimination, Int[Array, ""]]:
        rows, unused = carry
        chosen = jnp.argmax(jnp.where(unused, jnp.abs(rows[:, column]), -1))
        pivot, is_pivot = rows[chosen] / rows[chosen, column], jnp.arange(size) == chosen
        return (jnp.where(is_pivot[:, None], pivot, rows - rows[:, column, None] * pivot), unused & ~is_pivot), chosen

    start = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]), jnp.ones(size, bool)
    (rows, _), order = jax.lax.scan(eliminate, start, jnp.arange(size))
    return rows[order, size:]


@jax.custom_batching.custom_vmap
def _by_lapack(matrix: Square) -> Square:
    return jnp.linalg.inv(matrix)


@_by_lapack.def_vmap
def _of_a_batch(_count: int, _is_batched: list[bool], matrices: Float[Array, "batch size size"]) -> tuple[Array, bool]:
    return jax.vmap(_by_elimination)(matrices), True


@jax.custom_jvp
def inverse(matrix: Square) -> Square:
    return _by_lapack(matrix)


@inverse.defjvp
def _slope(matrices: tuple[Square], changes: tuple[Square]) -> tuple[Square, Square]:
    found = inverse(*matrices)
    return found, -found @ changes[0] @ found

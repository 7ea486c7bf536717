"""A time loop that, under vmap on a CPU, does each step's arithmetic once.

XLA gives every array that a loop carries its own kernel, and each kernel recomputes the whole Runge-Kutta
step. Packed into one array of shape (group, quantity, lane), the step is one kernel whose lanes fill vector
registers, and the shared arithmetic is hoisted out of the loop over quantities.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from seirjax.solve.march import Carry, Cell

_LANE_BYTES = 128  # two AVX-512 registers; measured fastest

Leaves = list[Array]


def packed_fold(body: Callable[[Carry, Cell], Carry], start: Carry, inputs: Cell) -> Carry:
    """The last carry of a scan whose changing leaves are scalars of one type. It has no reverse-mode gradient."""
    traced = jax.make_jaxpr(body)(start, jax.tree.map(lambda column: column[0], inputs))
    leaves, structure = jax.tree.flatten(start)
    moving = [i for i in range(len(leaves)) if traced.jaxpr.outvars[i] is not traced.jaxpr.invars[i]]

    def step(constants: Leaves, leaves: Leaves, values: Leaves, row: Leaves) -> Leaves:
        now = [values[moving.index(i)] if i in moving else leaf for i, leaf in enumerate(leaves)]
        new = jax.core.eval_jaxpr(traced.jaxpr, constants, *now, *row)
        return [new[i] for i in moving]

    def plain(constants: Leaves, leaves: Leaves, columns: Leaves) -> Leaves:
        return jax.lax.scan(
            lambda values, row: (step(constants, leaves, values, row), None), [leaves[i] for i in moving], columns
        )[0]

    fold = jax.custom_batching.custom_vmap(plain)

    @fold.def_vmap
    def batched_fold(size: int, batched: Sequence[list[bool]], *arguments: Leaves) -> tuple[Leaves, list[bool]]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        lanes = _LANE_BYTES // arguments[1][moving[0]].dtype.itemsize
        if size % lanes:
            return jax.vmap(plain, axes)(*arguments), [True] * len(moving)
        constants, leaves, columns = jax.tree.map(
            lambda x, is_batched: x.reshape(-1, lanes, *x.shape[1:]) if is_batched else x, arguments, tuple(batched)
        )
        columns = [jnp.moveaxis(column, -1, 0) for column in columns]
        in_axes = (axes[0], axes[1], 0, axes[2])

        def packed(values: Leaves) -> Float[Array, "groups quantities lanes"]:
            quantity = jax.lax.broadcasted_iota("int32", (size // lanes, len(values), lanes), 1)
            result = values[0][:, None]
            for position, value in enumerate(values[1:], 1):  # a stack would be cut into kernels again
                result = jnp.where(quantity == position, value[:, None], result)
            return result

        def advance(
            values: Float[Array, "groups quantities lanes"], row: Leaves
        ) -> tuple[Float[Array, "groups quantities lanes"], None]:
            on_every_lane = jax.vmap(jax.vmap(step, in_axes), in_axes)
            return packed(on_every_lane(constants, leaves, list(jnp.unstack(values, axis=1)), row)), None

        first = packed([jnp.broadcast_to(leaves[i], (size // lanes, lanes)) for i in moving])
        last, _ = jax.lax.scan(advance, first, columns, unroll=2)  # two steps swap buffers; one would copy
        return [values.ravel() for values in jnp.unstack(last, axis=1)], [True] * len(moving)

    last = fold(list(traced.consts), leaves, [jnp.asarray(column) for column in jax.tree.leaves(inputs)])
    return jax.tree.unflatten(
        structure, [last[moving.index(i)] if i in moving else leaf for i, leaf in enumerate(leaves)]
    )

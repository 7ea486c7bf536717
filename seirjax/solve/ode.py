"""The same solvers for any u' = f(t, u)."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from seirjax.arrays import AnyArray, Flag, Scalar
from seirjax.errors import InputError, SolveError, one_of
from seirjax.machine import runtime
from seirjax.solve import cells
from seirjax.solve.method import Method, reference, tighter
from seirjax.solve.options import FIXED_STEP, SOLVERS


class Solution(NamedTuple):
    """`error` is the largest difference from a tighter solve, relative to each component's largest size."""

    t: Float[np.ndarray, " times"]
    u: Float[AnyArray, " times *shape"]
    error: Scalar
    ok: Flag


def solve_ode(
    f: Callable[[Float[Array, ""], Float[Array, "*shape"]], ArrayLike],
    u0: ArrayLike,
    times: ArrayLike,
    *,
    solver: str = "auto",
    step: float | None = None,
    jumps: ArrayLike = (),
    rtol: float = 1e-8,
    atol: float = 1e-10,
) -> Solution:
    """Solve u' = f(t, u) with the solvers that epidemics get, and estimate the error by a tighter solve.

    Args:
        f: The derivative, written with jax.numpy.
        u0: The value at `times[0]`, of any shape.
        times: Two or more, in increasing order.
        solver: `auto` tries Tsit5, and turns to Kvaerno5 if the problem proves stiff.
        step: The longest step, for `euler` and `rk4` alone.
        jumps: Every time at which f jumps.
        rtol, atol: The tolerances of an adaptive solver.

    Returns:
        `t`, `u` at each time, the `error`, and `ok`. Under a JAX transformation a failure gives NaN and `ok` False.

    Raises:
        InputError: If the times, the solver or the step will not do.
        SolveError: If the solver cannot reach the last time.

    >>> float(solve_ode(lambda t, u: -u, 1.0, [0, 1]).u[-1].round(6))
    0.367879
    """
    name, times = one_of("solver", solver, SOLVERS), np.asarray(times, float)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise InputError("times must hold at least two numbers, in increasing order.")
    if (name in FIXED_STEP) != (step is not None) or (step is not None and not step > 0):
        raise InputError("euler and rk4 need a step above zero; the other solvers choose their own.")
    with runtime.computing_on((u0, jumps)):
        start, jump_times = jnp.asarray(u0, float), jnp.atleast_1d(jnp.asarray(jumps, float))

        def run(
            method: Method, nodes: Float[np.ndarray, " nodes"]
        ) -> tuple[Float[Array, " nodes *shape"], Bool[Array, ""]]:
            return _run(lambda t, u: jnp.asarray(f(cast(Array, t), u), u.dtype), start, nodes, jump_times, method)

        def adaptive(
            candidates: tuple[str, ...], build: Callable[[str], Method]
        ) -> tuple[Float[Array, " times *shape"], Bool[Array, ""], str]:
            for candidate in candidates:
                u, ok = run(build(candidate), times)
                if runtime.is_traced(ok) or ok:
                    break
            return u, ok, candidate

        either = ("tsit5", "kvaerno5")
        if step is None:
            u, ok, name = adaptive(
                either if name == "auto" else (name,), lambda name: Method(name, rtol=rtol, atol=atol)
            )
        else:
            pieces = np.ceil(np.diff(times) / step - 1e-9).astype(int)
            nodes = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(times, times[1:], pieces, strict=False)]
            u, ok = run(Method(name), np.concatenate([*nodes, times[-1:]]))
            u = u[np.append(0, np.cumsum(pieces))]
        exact, judged, _ = adaptive(either if step else (name,), lambda name: reference(0, name, tighter(rtol)))
        ok &= jnp.isfinite(u).all()
        error = jnp.max(jnp.abs(u - exact) / jnp.maximum(jnp.abs(exact).max(0), atol))
        solution = Solution(
            times, jnp.where(ok, u, jnp.nan), jax.lax.stop_gradient(jnp.where(judged, error, jnp.inf)), ok
        )
    if runtime.is_traced(solution):
        return solution
    if not ok:
        raise SolveError(
            f"{name} could not reach the end: the solution blows up, or is stiff. Try kvaerno5, or more times."
        )
    return runtime.on_host(solution)


def _run(
    field: Callable[[Scalar, Array], Array],
    start: Float[Array, "*shape"],
    times: Float[np.ndarray, " times"],
    jumps: Float[Array, " jumps"],
    method: Method,
) -> tuple[Float[Array, " times *shape"], Bool[Array, ""]]:
    from seirjax.solve import steppers

    grid = cells.cut(times, jumps)

    def advance(carry: tuple[Array, Array], cell: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (u, ok), (t0, t1) = carry, cell
        new, arrived = steppers.cross(method, cells.inside(field, t0, t1), t0, jnp.where(ok, t1, t0), u)
        u = jnp.where(ok & arrived, new, u)
        return (u, ok & arrived), u

    (_, ok), later = jax.lax.scan(advance, (start, jnp.array(True)), (grid.nodes[:-1], grid.nodes[1:]))
    return jnp.concatenate([start[None], later])[grid.positions], ok

"""The same solvers for any u' = f(t, u)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.errors import InputError, SolveError, one_of
from seirjax.machine import runtime
from seirjax.solve import cells
from seirjax.solve.method import Method, reference
from seirjax.solve.options import FIXED_STEP, SOLVERS


class Solution(NamedTuple):
    """`error` is the largest difference from a tighter solve, relative to each component's largest size."""

    t: Any
    u: Any
    error: Any
    ok: Any


def solve_ode(
    f: Callable[[Any, Any], Any], u0: Any, times: Any, *, solver: str = "auto", step: float | None = None,
    jumps: Any = (), rtol: float = 1e-8, atol: float = 1e-10,
) -> Solution:  # fmt: skip
    """Solve u' = f(t, u) from `u0` at `times[0]`, and return u at each time. `f` uses jax.numpy.

    `euler` and `rk4` take steps no longer than `step`. List in `jumps` every time at which f jumps.
    `auto` tries Tsit5 and turns to Kvaerno5 if the problem proves stiff.

    >>> float(solve_ode(lambda t, u: -u, 1.0, [0, 1]).u[-1].round(6))
    0.367879
    """
    name, times = one_of("solver", solver, SOLVERS), np.asarray(times, float)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise InputError("times must hold at least two numbers, in increasing order.")
    if (name in FIXED_STEP) != (step is not None) or (step is not None and not step > 0):
        raise InputError("euler and rk4 need a step above zero; the other solvers choose their own.")
    with runtime.computing_on((u0, jumps)):
        start, jumps = jnp.asarray(u0, float), jnp.atleast_1d(jnp.asarray(jumps, float))

        def run(method: Method, nodes: np.ndarray) -> tuple[Any, Any]:
            return _run(lambda t, u: jnp.asarray(f(t, u), u.dtype), start, nodes, jumps, method)

        def adaptive(candidates: tuple[str, ...], build: Callable[[str], Method]) -> tuple[Any, Any, str]:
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
        exact, judged, _ = adaptive(either if step else (name,), lambda name: reference(0, name, min(rtol, 1e-8) / 100))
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
    return Solution(*(np.asarray(part)[()] for part in solution))


def _run(field: Callable[[Any, Any], Any], start: Any, times: Any, jumps: Any, method: Method) -> tuple[Any, Any]:
    from seirjax.solve import steppers

    grid = cells.cut(times, jumps)

    def advance(carry: Any, cell: Any) -> tuple[Any, Any]:
        (u, ok), (t0, t1) = carry, cell
        new, arrived = steppers.cross(method, cells.inside(field, t0, t1), t0, jnp.where(ok, t1, t0), u)
        u = jnp.where(ok & arrived, new, u)
        return (u, ok & arrived), u

    (_, ok), later = jax.lax.scan(advance, (start, jnp.array(True)), (grid.nodes[:-1], grid.nodes[1:]))
    return jnp.concatenate([start[None], later])[grid.positions], ok

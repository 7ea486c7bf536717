"""Peaks and crossings of the continuous curve, from cubic Hermite pieces between the nodes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.machine.programs import exportable
from seirjax.models.system import State
from seirjax.solve import cells
from seirjax.solve.march import SolvedPath

_SAMPLES_A_CELL = 16  # between them a crossing is placed by a straight line


@exportable
class HermiteCurve(NamedTuple):
    """In cell i the value at a share s of the way is sum(coefficients[k][i] * s**k)."""

    nodes: Float[AnyArray, " cells+1"]
    coefficients: tuple[Float[AnyArray, " cells"], ...]

    def at(self, share: Float[AnyArray, "*batch #cells"]) -> Float[AnyArray, "*batch cells"]:
        a, b, c, d = self.coefficients
        return a + share * (b + share * (c + share * d))


def curve(
    path: SolvedPath, measure: Callable[[Scalar, State], Float[Array, ""]], *, straight: bool = False
) -> HermiteCurve:
    """`straight` joins the nodes by lines, which is what Euler's method means."""
    nodes, field = path.sweep.cells.nodes, path.sweep.system.field()

    def value_and_slope(t: Float[Array, ""], state: State) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return jax.jvp(measure, (t, state), (jnp.ones_like(t), field(t, (state, {}))[0]))

    # Both ends of every cell in one batch, each seen from within the cell.
    times = jnp.concatenate([nodes[:-1] + cells.margin(nodes[:-1]), nodes[1:] - cells.margin(nodes[1:])])
    states = {name: jnp.concatenate([people[:-1], people[1:]]) for name, people in path.at_nodes.items()}
    values, slopes = jax.vmap(value_and_slope)(times, states)
    (first, last), (leaving, arriving) = values.reshape(2, -1), slopes.reshape(2, -1) * jnp.diff(nodes)
    rise = last - first
    if straight:
        leaving = arriving = rise
    return HermiteCurve(nodes, (first, leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise))


def joined(nodes: Float[Array, " nodes"], values: Float[Array, " nodes"]) -> HermiteCurve:
    """By straight lines."""
    rise = jnp.diff(values)
    return HermiteCurve(nodes, (values[:-1], rise, 0 * rise, 0 * rise))


def peak(curve: HermiteCurve) -> tuple[Scalar, Scalar]:
    """The largest value and its time."""
    _, b, c, d = curve.coefficients
    turns = (b > 0) & (b + 2 * c + 3 * d < 0)
    # Where the slope b + 2 c s + 3 d s^2 falls through zero, in the form of the root that holds as d goes to 0.
    root = b / jnp.where(turns, jnp.sqrt(jnp.where(turns, c**2 - 3 * b * d, 1)) - c, 1)
    share = jnp.where(turns, root, (b + c + d > 0).astype(b.dtype))
    values = curve.at(share)
    best = jnp.argmax(values)
    return values[best], curve.nodes[best] + share[best] * jnp.diff(curve.nodes)[best]


def spans_above(curve: HermiteCurve, level: float) -> list[tuple[float, float]]:
    """On the host: each stretch of time during which the curve is above the level."""
    shares = np.linspace(0, 1, _SAMPLES_A_CELL + 1)[:, None]
    nodes = np.asarray(curve.nodes)
    times = (nodes[:-1] + shares * np.diff(nodes)).T.ravel()
    excess = HermiteCurve(nodes, tuple(map(np.asarray, curve.coefficients))).at(shares).T.ravel() - level
    changes = np.flatnonzero((excess[1:] > 0) != (excess[:-1] > 0))
    crossings = times[changes] + np.diff(times)[changes] * excess[changes] / (excess[changes] - excess[changes + 1])
    ends = [*times[:1][excess[:1] > 0], *crossings, *times[-1:][excess[-1:] > 0]]
    return [(float(first), float(last)) for first, last in zip(ends[::2], ends[1::2], strict=True)]

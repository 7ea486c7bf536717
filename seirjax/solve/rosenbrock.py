"""A step for stiff rates that needs no iteration, so that many members can take it side by side."""

from collections.abc import Sequence
from typing import ClassVar, cast

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from seirjax.arrays import Flag, Scalar
from seirjax.models import inversion, reproduction
from seirjax.solve.cells import Y

Flat = Float[Array, " size"]
Square = Float[Array, "size size"]

_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# For each stage: c, d, and the rows of a and b.
_STAGES = (
    (0.0, 0.25, (), ()),
    (0.386, -0.1043, (1.544,), (-5.6688,)),
    (0.21, 0.1035, (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    (0.63, -0.0362, (3.314825187068521, 2.896124015972201, 0.9986419139977817),
     (-0.1073529058151375, -9.594562251023355, -20.47028614809616)),
    (1.0, 0.0, _FIFTH, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)),
    (1.0, 0.0, (*_FIFTH, 1.0),
     (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)),
)  # fmt: skip
# Within a step, y = y0 + s (y1 - y0) + s (1 - s) (bend + s twist).
_BEND = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_TWIST = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)

_LARGEST_WRITTEN_OUT = 24  # unknowns; a larger matrix is inverted by LAPACK


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """The L-stable Rosenbrock method of order 4, with an error of order 3, of Hairer and Wanner (1996, section VI.4).

    With J the Jacobian at the start of a step h, each of six stages solves

        (1 - gamma h J) k_i = gamma (h f(t + c_i h, y + sum a_ij k_j) + sum b_ij k_j + d_i h^2 df/dt).

    The last stage corrects the point at which it was evaluated, so it is also the error.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 4

    def init(self, terms: diffrax.AbstractTerm, t0: Scalar, t1: Scalar, y0: PyTree[Array], args: None) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Scalar, y0: Y, args: None) -> Y:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Scalar,
        t1: Scalar,
        y0: Y,
        args: None,
        solver_state: None,
        made_jump: Flag,
    ) -> tuple[Y, Y, dict[str, Y], None, diffrax.RESULTS]:
        start, unravel = ravel_pytree(y0)
        t0, h = jnp.asarray(t0, start.dtype), t1 - t0

        def field(t: Scalar, y: Flat) -> Flat:
            return ravel_pytree(terms.vf(t, unravel(y), args))[0]

        drift, jacobian = jax.jacfwd(field, (0, 1))(t0, start)
        inverse = _inverse(np.eye(len(start), dtype=start.dtype) - _GAMMA * h * jacobian)

        stages: list[Flat] = []
        for c, d, a, b in _STAGES:
            point = _combined(start, a, stages)
            pushed = _combined(h * (field(t0 + c * h, point) + d * h * drift), b, stages)
            stages.append(jnp.sum(_GAMMA * inverse * pushed, 1))
        end, error = point + stages[-1], stages[-1]
        bend, twist = (_combined(jnp.zeros_like(start), weights, stages[:-1]) for weights in (_BEND, _TWIST))
        dense = {"y0": start, "y1": end, "k0": end - start + bend, "k1": end - start - bend - twist}
        successful = cast(diffrax.RESULTS, diffrax.RESULTS.successful)
        return unravel(end), unravel(error), {name: unravel(x) for name, x in dense.items()}, None, successful


def _combined(start: Flat, weights: Sequence[float], stages: Sequence[Flat]) -> Flat:
    for weight, stage in zip(weights, stages, strict=True):
        start = start + weight * stage
    return start


def _inverse(matrix: Square) -> Square:
    """A small one needs no pivoting: its diagonal dominates once a step is short enough to be accepted."""
    return reproduction.inverse(matrix) if len(matrix) <= _LARGEST_WRITTEN_OUT else inversion.inverse(matrix)

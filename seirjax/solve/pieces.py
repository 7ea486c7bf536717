"""Forms with many fitted knots, handed to the time loop one piece at a time.

Were each step to look its knot up, its gradient would be an array as long as all the knots, and a fit's time would grow
as the square of its days.
"""

from collections.abc import Sequence
from dataclasses import replace

import equinox as eqx
import jax
from jaxtyping import Array, Float

from seirjax.arrays import Scalar
from seirjax.models.system import System
from seirjax.transmission import Form


class Piecewise(Form):
    """One whose knots are whole days, so that no cell has a knot inside it."""

    def piece_at(self, t: Scalar) -> Form:
        raise NotImplementedError


class Line(Form):
    day: Scalar
    value: Scalar  # on that day
    slope: Scalar
    squared: bool = eqx.field(static=True, default=False)

    def __call__(self, t: Scalar) -> Scalar:
        value = self.value + self.slope * (t - self.day)
        return value**2 if self.squared else value


def _is_piecewise(node: object) -> bool:
    return isinstance(node, Piecewise)


def pieces_at(system: System, times: Float[Array, " cells"]) -> list[Form]:
    """Of each such form in the system, with a leading axis of cells."""
    forms = filter(_is_piecewise, jax.tree.leaves(system.schedules, _is_piecewise))
    return [jax.vmap(lambda t, form=form: form.piece_at(t))(times) for form in forms]


def with_pieces(system: System, pieces: Sequence[Form]) -> System:
    supply = iter(pieces)
    schedules = jax.tree.map(
        lambda node: next(supply) if _is_piecewise(node) else node, system.schedules, is_leaf=_is_piecewise
    )
    return replace(system, schedules=schedules)

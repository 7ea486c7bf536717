"""Any parameter as a random walk: normal steps from knot to knot, on a scale where it is unbounded."""

from collections.abc import Container
from itertools import count, takewhile
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.binding import GivenNumbers
from seirjax.distributions import Distribution
from seirjax.machine.programs import Structure, replaced
from seirjax.models import parameters
from seirjax.observe.likelihood import Link, linked, unlinked
from seirjax.solve.pieces import Line, Piecewise
from seirjax.transmission import Table


class WalkPath(Table, Piecewise):
    """Straight lines between a walk's knots, which may be below zero."""

    if TYPE_CHECKING:

        def __init__(self, days: GivenNumbers, values: GivenNumbers) -> None: ...

    def check(self) -> None:
        pass

    def piece_at(self, t: Scalar) -> Line:
        day = jnp.floor(t)
        return Line(day, self(day), self(day + 1) - self(day))


def start_of(name: str) -> str:
    return f"{name}[start]"


def smoothness_of(name: str) -> str:
    return f"{name}_smoothness"


def knot_of(name: str, knot: int) -> str:
    """Its column among a fit's draws."""
    return f"{name}[knot {knot}]"


def knots_among(columns: Container[str], name: str) -> list[str]:
    return list(takewhile(lambda column: column in columns, (knot_of(name, knot) for knot in count())))


def link_of(name: str, start: Distribution) -> Link:
    """A share stays between 0 and 1, and what is positive stays so. Its name or its prior may show that."""
    (low, high), (least, most) = parameters.bounds(name), start.support
    return "identity" if max(low, least) < 0 else "logit" if 1 in (high, most) else "log"


class ParameterWalk(Structure):
    name: str = eqx.field(static=True)
    link: Link = eqx.field(static=True)
    knots: WalkPath  # whose days are whole; its values only hold their place

    @classmethod
    def of(cls, name: str, link: Link, days: Float[np.ndarray, " knots"]) -> "ParameterWalk":
        return cls(name, link, WalkPath(days, np.zeros(len(days))))

    @property
    def steps(self) -> int:
        return len(self.knots.days) - 1

    def path(self, start: Numbers, smoothness: Numbers, scores: Float[AnyArray, " steps"]) -> WalkPath:
        """A step has the sd `smoothness` times the root of its days."""
        moves = smoothness * jnp.cumsum(jnp.sqrt(jnp.diff(self.knots.days)) * scores)
        return replaced(
            self.knots, values=unlinked(self.link, linked(self.link, jnp.asarray(start)) + jnp.pad(moves, (1, 0)))
        )

    def knots_until(self, day: float) -> int:
        """On the host: how many shape the path up to then."""
        return int(np.searchsorted(self.knots.days, day)) + 1

    def longer(self, steps: int) -> "ParameterWalk":
        """On the host."""
        first, second = np.asarray(self.knots.days)[:2]
        return ParameterWalk.of(self.name, self.link, first + (second - first) * np.arange(self.steps + steps + 1))

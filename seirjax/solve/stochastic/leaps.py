"""Many events at once, to second order in the step.

A channel's count has the mean that RK4 gives it, and the variance and skewness of a Poisson count, by Cornish and
Fisher's (1937) expansion. Plain tau-leaping leaves out that chance within a step changes the rates within it. Here that
is added, by the trapezoid rule, so that variances are right too.
"""

from typing import NamedTuple

import jax.numpy as jnp

from seirjax.arrays import Scalar
from seirjax.models.model import Model
from seirjax.models.system import State, System, arrivals, net_change
from seirjax.solve import cells
from seirjax.solve.stochastic.channels import SLACK, ByChannel, Census, Chosen, Number, rates_of
from seirjax.solve.stochastic.clusters import Clusters

LEAST_LEAP = 20  # events expected of a channel in one step. With fewer, its count is too far from normal.
_ROUNDING_VARIANCE = 1 / 12  # that making a number whole adds


def expected(system: System, start: Number, end: Number, state: State) -> ByChannel:
    """The people whom each channel moves, by the differential equations."""
    from seirjax.solve import steppers

    model, rates = system.model, system.rates()

    def field(t: Scalar, y: tuple[State, ByChannel]) -> tuple[State, ByChannel]:
        flows = rates(t, y[0])
        return net_change(model, flows, y[0]), jnp.stack(flows)

    none_yet = jnp.zeros((len(model.flows), *model.shape))
    return steppers.one_step("rk4", cells.inside(field, start, end), start, end, (state, none_yet))[0][1]


class Leap(NamedTuple):
    """It is taken in two halves, so that the events between them meet the state at about its average."""

    busy: Chosen
    means: ByChannel  # of every channel
    drawn: ByChannel  # of the busy ones; not yet whole

    @classmethod
    def about(cls, means: ByChannel, normals: ByChannel, clusters: Clusters | None) -> "Leap":
        second, third = clusters.cumulants if clusters else (1.0, 1.0)
        busy, bend = means >= SLACK * LEAST_LEAP * second, third / second / 6
        spread = jnp.sqrt(means * second - 2 * bend**2 - _ROUNDING_VARIANCE)
        return cls(busy, means, jnp.where(busy, means + spread * normals + bend * (normals**2 - 1), 0))

    def first_half(self, model: Model, state: State) -> ByChannel:
        return _available(model, state, jnp.floor(self.drawn / 2 + 0.5))

    def second_half(
        self, system: System, span: tuple[Number, Number], before: Census, now: Census, first: ByChannel
    ) -> ByChannel:
        model, (start, end) = system.model, span
        by_chance, on_average = (
            rates_of(system, end - cells.margin(end), census.after(model, moves).state)
            for census, moves in ((now, self.drawn - first), (before, self.means))
        )
        whole = jnp.floor(self.drawn + (end - start) / 2 * (by_chance - on_average) + 0.5)
        return _available(model, now.state, jnp.where(self.busy, whole - first, 0))


def _available(model: Model, state: State, wanted: ByChannel) -> ByChannel:
    """No fewer than nobody, and no more than are there or arrive. Only a draw far out in the tail is changed."""
    moves, left = list(jnp.maximum(wanted, 0)), dict(state)
    for flow, people in zip(model.flows, moves, strict=True):
        if flow.target:
            left[flow.target] += arrivals(model, flow, people)
    for position, flow in enumerate(model.flows):
        if flow.source:
            moves[position] = jnp.minimum(moves[position], left[flow.source])
            left[flow.source] -= moves[position]
    return jnp.stack(moves)

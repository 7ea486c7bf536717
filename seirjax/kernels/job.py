"""What the members of an ensemble share, how each begins, and what is kept of it."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import Flag, Scalar
from seirjax.kernels.draws import DeviceSampler
from seirjax.kernels.stepping import MemberStepper
from seirjax.machine.options import DeviceChoice
from seirjax.models.setup import Setup
from seirjax.models.system import People, State, System, total
from seirjax.solve.method import Method
from seirjax.solve.stochastic.process import StochasticSettings

Member = dict[str, Float[Array, ""]]
"""Named numbers of one member: the parameters that vary, or its running outcomes."""


class EnsembleJob(eqx.Module):
    """What all members share. Time runs from `start`; `seeded_at` is as in `Setup.initial_state`."""

    setup: Setup
    limits: dict[str, Scalar]
    demands: tuple[tuple[str, str], ...] = eqx.field(static=True)
    deaths: str | None = eqx.field(static=True)
    days: int = eqx.field(static=True)
    start: float = eqx.field(static=True, default=0.0)
    seeded_at: float | None = eqx.field(static=True, default=None)
    has_own_start: bool = eqx.field(static=True, default=False)  # a fit's `start_day`; elsewhere that is just a name
    gradients: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # (outcome, parameter)
    with_days: bool = eqx.field(static=True, default=False)  # whether diffrax's outcomes come with daily values
    draws: DeviceSampler | None = None
    stochastic: StochasticSettings | None = None  # if the process is stochastic
    chance_from: float | None = eqx.field(static=True, default=None)  # the day from which it is, if not the first
    seconds_each: Scalar = 0.0  # that a stochastic member may take, at the worst
    device: DeviceChoice = eqx.field(static=True, default=None)
    engine: str = eqx.field(static=True, default="auto")
    block: int | None = eqx.field(static=True, default=None)

    @property
    def reported_days(self) -> tuple[float, int]:
        """The first, and how many follow."""
        first = self.start if self.chance_from is None else self.chance_from
        return first, self.days - round(first - self.start)

    @property
    def smooth_outcomes(self) -> list[str]:
        """Those that are numbers of people, not of days."""
        return ["peak", "final_size", *["deaths"] * bool(self.deaths), *(f"{name}_peak" for name, _ in self.demands)]


def gradient_column(outcome: str, parameter: str) -> str:
    return f"d_{outcome}_d_{parameter}"


def daily_column(quantity: str) -> str:
    """Among outcomes. With its space, it is the name of no other."""
    return f"daily {quantity}"


class InitialCondition(NamedTuple):
    system: System
    state: State
    own_start: Scalar | None  # a `start_day`, before which nothing moves

    @classmethod
    def of(cls, job: EnsembleJob, values: Member) -> "InitialCondition":
        setup = job.setup.for_member(values)
        own_start = setup.resolved()["start_day"] if job.has_own_start else None
        start = job.start if own_start is None else own_start
        system = setup.system(start)
        return cls(system, setup.initial_state(system, start, job.seeded_at), own_start)

    def times(self, job: EnsembleJob, every: int = 1) -> Float[Array, " times"]:
        times = jnp.asarray(job.start + np.arange(0, job.days + 1, every), float)
        return times if self.own_start is None else jnp.maximum(times, self.own_start)

    def course(self, job: EnsembleJob, chosen: Method, counters: list[str]) -> MemberStepper:
        return MemberStepper(self.system, counters, chosen, job.start, job.days, self.own_start)


def running_outcomes(
    job: EnsembleJob, system: System, t: Scalar, state: State, so_far: Member | None, is_day: Flag
) -> Member:
    """The outcomes with one more state taken in, if it ends a day."""
    active = total(state, job.setup.model.active)
    demands = {name: system.measure(text, t, state) for name, text in job.demands}
    found = {"peak": active, "peak_day": jnp.asarray(t)} | {f"{name}_peak": demand for name, demand in demands.items()}
    if so_far is None:
        return found | {f"{name}_days_over": jnp.zeros_like(active) for name in demands}
    for name, value in found.items():
        judged = "peak" if name == "peak_day" else name
        higher = is_day & ((active if judged == "peak" else value) > so_far[judged])
        found[name] = jnp.where(higher, value, so_far[name])
    for name, demand in demands.items():
        found[f"{name}_days_over"] = so_far[f"{name}_days_over"] + (is_day & (demand > job.limits[name]))
    return found


def daily_row(job: EnsembleJob, system: System, t: Scalar, state: State, incidence: People) -> Member:
    """Each compartment and group, incidence, and each demand, summed over strata."""
    found = {
        name: jnp.sum(people) for name, people in (system.model.with_groups(state) | {"incidence": incidence}).items()
    }
    return found | {f"{name}_demand": system.measure(text, t, state) for name, text in job.demands}

"""What any run of a fit's draws beyond the data needs: where each starts, what falls due, and what is reported."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Real

from seirjax.arrays import AnyArray
from seirjax.errors import SolveError
from seirjax.forecasting.trajectories import ForecastDriver, Reasons
from seirjax.forecasting.trend import TrendDynamics
from seirjax.models import reproduction
from seirjax.models.setup import Setup
from seirjax.models.system import State, System, total
from seirjax.models.values import Derived, Value
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.observe.observation_model import Due, lanes_of
from seirjax.posterior.clock import MOMENT
from seirjax.posterior.density import JointDensity
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.solve.march import Days, SolvedPath
from seirjax.solve.switching import with_measures
from seirjax.transmission import Form

BATCH = 250  # draws solved at a time, to stay in cache
_NOBODY = 0.01  # infected people: the chance that anyone at all is infected is then under 1%
_PADDING_DAYS = 28  # so that forecasts of about one length share a program; whole weeks


class SeriesProjection(NamedTuple):
    """One series on each day after the data: counts as they will be reported, and anything else as it is due."""

    daily: Real[np.ndarray, "draws parts strata days"]
    noise: Float[np.ndarray, "draws strata"]


class Projections(NamedTuple):
    reports: Real[np.ndarray, "draws days"]  # of the first series over all its strata, on each day after the data
    rt: Float[np.ndarray, "draws weeks"]
    rows: Int[np.ndarray, " draws"]  # among the posterior's draws
    reasons: Reasons
    series: Sequence[SeriesProjection] = ()
    effects: Float[np.ndarray, "draws weeks"] | None = None  # of the model on each week of a baseline


class DrawState(NamedTuple):
    """What one draw goes on from. Each has a first axis of draws until it is mapped over."""

    named: Float[AnyArray, "*draws named"]  # the first blocks of its vector
    state: Float[AnyArray, "..."]  # compartments, and any strata
    unreported: list[Float[AnyArray, "..."] | None]  # each series' last events, which a delay has still to bring in
    weekday_effects: Float[AnyArray, "*draws series 7"]

    @classmethod
    def of(cls, draws: Draws, rows: Int[np.ndarray, " draws"]) -> "DrawState":
        people = np.median(draws.output("end_state").sum(1), 0)
        return cls(
            named=draws.output("vector", draws.density.named)[rows],
            state=np.minimum(draws.output("end_state")[rows], people),
            unreported=[
                None if observed.delay is None else draws.output(f"unreported {position}")[rows]
                for position, observed in enumerate(draws.density.observations)
            ],
            weekday_effects=draws.coordinates("weekdays")[rows].reshape(len(rows), -1, 7),
        )

    def unpacked(self, density: JointDensity) -> tuple[System, dict[str, Value], State]:
        """Of one draw: its model with numbers, every value by name, and the state as the data end."""
        found = density.parameters(self.named)
        state = dict(zip(density.setup.model.compartments, jnp.asarray(self.state), strict=True))
        return found.setup.system(found.start), found.setup.scope(), state


def has_changes(setup: Setup) -> bool:
    """Whether anything that the user gave may change with time."""
    values = [own for own in setup.values.values() if not (isinstance(own, Derived) and own.reported)]
    return bool(setup.factors or setup.triggers or any(isinstance(own, Form | Derived) for own in values))


def model_reason(setup: Setup) -> ForecastDriver:
    return ForecastDriver.PLANNED if has_changes(setup) else ForecastDriver.SUSCEPTIBLES


def as_it_stands(system: System, state: State) -> System:
    """With the triggers that a run from this state would start with."""
    members = system.model.members
    return with_measures(system, [total(state, members(own.compartment)) >= own.on for own in system.triggers])


def due_of(
    density: JointDensity,
    system: System,
    scope: Mapping[str, Value],
    path: SolvedPath | Days,
    times: Float[AnyArray, " days+1"],
    start: DrawState,
    last_weekday: Int[AnyArray, ""],
) -> list[Due]:
    """What each series has due on each day."""
    days, due = len(times) - 1, []
    for observed, earlier, effects in zip(density.observations, start.unreported, start.weekday_effects, strict=True):
        events = observed.quantity.daily(system, scope, path, times, observed.label)
        events = events if earlier is None else jnp.concatenate([earlier, events], -1)
        since_end = np.arange(days - events.shape[-1], days)
        reported = observed.reported(
            events, observed.reporting(scope, times[np.maximum(since_end, 0)] + np.minimum(since_end, 0))
        )
        due.append(observed.by_weekday(reported, effects, (last_weekday + 1 + since_end) % 7)[..., -days:])
    return due


def rt_on(path: SolvedPath, times: Float[AnyArray, " days+1"], days: Int[AnyArray, " weeks"]) -> Float[Array, " weeks"]:
    """As those days end, and so before any measure that begins with the next."""
    then, states = jax.tree.map(lambda daily: daily[days], (times, path.states))
    linear = jax.vmap(partial(reproduction.linearise, path.sweep.system))(then - MOMENT, states)
    return jax.vmap(reproduction.spectral_radius)(linear)


def is_over(states: Float[np.ndarray, "draws ..."], density: JointDensity) -> Bool[np.ndarray, " draws"]:
    """The equations never reach zero, and would grow a new outbreak from a millionth of a person."""
    model = density.setup.model
    return states[:, np.isin(model.compartments, model.infected)].reshape(len(states), -1).sum(1) < _NOBODY


def padded(days: int, rt_days: Sequence[int]) -> tuple[int, Int[np.ndarray, " weeks"]]:
    days = _PADDING_DAYS * math.ceil(days / _PADDING_DAYS)
    return days, np.resize(np.array([*rt_days, 0]), days // 7)


def solved(due: Sequence[Float[np.ndarray, "draws parts lanes days"]], days: int) -> Int[np.ndarray, " draws"]:
    """Each draw, or another in the place of one that failed, so that regions' draws can still be added."""
    is_solved = np.all([np.isfinite(own[..., :days]).all((1, 2, 3)) for own in due], 0)
    if not is_solved.any():
        raise SolveError("The fitted model cannot be solved beyond the data. Check its rates, or leave out --forecast.")
    return np.where(is_solved, np.arange(len(is_solved)), np.resize(np.flatnonzero(is_solved), len(is_solved)))


def reported(
    spec: Specification,
    draws: Draws,
    due: Sequence[Float[np.ndarray, "draws parts lanes days"]],
    rows: Int[np.ndarray, " draws"],
    generator: np.random.Generator,
    outlook: TrendDynamics,
) -> list[SeriesProjection]:
    """Of each series. The days are whole weeks."""
    found = []
    for position, (observation, observed) in enumerate(zip(spec.observations, spec.density.observations, strict=True)):
        series, likelihood, noises = observation.series, observed.likelihood, draws.noise(position)[rows]
        lanes = np.unique(lanes_of(series)[1], return_index=True)[1]  # one of each stratum
        means, noise = due[position][:, :, lanes], noises[:, lanes * (noises.shape[1] > 1)]
        if likelihood.takes == "counts":
            by_week = generator.normal(0, outlook.week_noise, (len(means), 1, 1, math.ceil(means.shape[-1] / 7)))
            means = np.maximum(means, 0) * np.exp(np.repeat(by_week, 7, -1)[..., : means.shape[-1]])
            # A week's dispersion belongs to the week's total, and is shared out among its days.
            row_days = np.median(series.days) if isinstance(likelihood, NegativeBinomial) else 1
            means = np.asarray(likelihood.sample(generator, means, row_days * noise[:, None, :, None]))
        found.append(SeriesProjection(means, noise))
    return found

"""Carrying a fit's own trend forward, with uncertainty in the parameters, in future transmission and in reporting."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from seirjax.arrays import AnyArray
from seirjax.forecasting.projection import (
    BATCH,
    DrawState,
    Projections,
    as_it_stands,
    due_of,
    has_changes,
    is_over,
    model_reason,
    padded,
    reported,
    rt_on,
    solved,
)
from seirjax.forecasting.trajectories import DRAWS
from seirjax.forecasting.trend import PooledSteps, TrendDynamics, course_ahead
from seirjax.machine.programs import Program, replaced
from seirjax.models import reproduction
from seirjax.observe.observation_model import Due
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.solve.march import march
from seirjax.surveillance.series import weekday_of
from seirjax.transmission import Walk

# A measure is no trend, and must not fade as one. After this long, people have adapted and it is part of the trend.
_SETTLING_DAYS = 56
_LEAST_SHARE = 0.01  # of transmission that a measure leaves, so that it has a logarithm


@Program
def _project(
    density: JointDensity,
    futures: tuple[DrawState, Float[AnyArray, " draws"], Float[AnyArray, "draws days+1"]],
    last_weekday: Int[AnyArray, ""],
    rt_days: Int[AnyArray, " weeks"],
) -> tuple[list[Float[Array, "draws parts lanes days"]], Float[Array, "draws weeks"]]:
    """From each draw's start, its last Rt and the log factors on that: what is due, and Rt so many days later."""
    end, model = density.clock.end, density.setup.model
    times = end + jnp.arange(futures[2].shape[1])

    def one(future: tuple[DrawState, Array, Array]) -> tuple[list[Due], Float[Array, " weeks"]]:
        start, rt, log_factors = future
        system, scope, state = start.unpacked(density)
        if density.knots:  # the walk goes on from the very Rt that this draw reports
            now = reproduction.reproduction_number(as_it_stands(system, state), density.clock.last_moment, state)
            log_factors += jnp.log(rt / now)
        system = system.scheduled("beta", Walk(end, 1.0, log_factors)) if model.scales_with_beta else system
        path = march(system, state, density.counters, times, density.method)
        return due_of(density, path.sweep.system, scope, path, times, start, last_weekday), rt_on(path, times, rt_days)

    return jax.lax.map(one, futures, batch_size=BATCH)


@Program
def _recent_changes(density: JointDensity, starts: DrawState) -> Float[Array, " draws"]:
    """The log factor on Rt of what the model has changed lately. A change counts for less the longer ago it came."""
    times = jnp.maximum(density.clock.last_moment - np.arange(0, _SETTLING_DAYS, 2), density.clock.start)

    def one(start: DrawState) -> Float[Array, ""]:
        system, _, state = start.unpacked(density)
        numbers = jax.lax.map(lambda t: reproduction.reproduction_number(system, t, state), times)
        logs = jnp.log(jnp.maximum(numbers, _LEAST_SHARE * numbers.max() + growth.LEAST_R))
        return logs[0] - logs.mean()

    return jax.lax.map(one, starts, batch_size=BATCH)


def _walking_on(
    draws: Draws, rows: Int[np.ndarray, " draws"], days: int, generator: np.random.Generator
) -> tuple[JointDensity, Float[np.ndarray, "draws named"]]:
    """With further steps of each parameter's walk, drawn from their prior; and the first blocks of those vectors."""
    density, more = draws.density, math.ceil(days / draws.density.clock.knot_days)
    steps = np.hsplit(draws.coordinates("steps")[rows], len(density.walks)) if density.walks else []
    longer = [np.hstack([own, generator.standard_normal((len(rows), more))]) for own in steps]
    walks = tuple(walk.longer(more) for walk in density.walks)
    return replaced(density, walks=walks), np.hstack([draws.coordinates("scalars")[rows], *longer])


def projected(
    spec: Specification,
    draws: Draws,
    days: int,
    rt_days: Sequence[int],
    seed: int,
    outlook: TrendDynamics,
    sharing: PooledSteps,
) -> Projections:
    """`rt_days` are counted from the data's end, at most one a week."""
    density, generator, rows = spec.density, sharing.generator(seed, 1), draws.evenly(DRAWS)
    (all_days, weeks), start, model = padded(days, rt_days), DrawState.of(draws, rows), density.setup.model
    states, now = np.array(start.state), np.maximum(draws.rt(-1)[rows], growth.LEAST_R)
    planned = jax.device_get(_recent_changes(density, start)) if spec.is_smooth and has_changes(density.setup) else 0
    log_factors, log_level = course_ahead(spec, draws, rows, now / np.exp(planned), all_days, seed, sharing, outlook)
    walking_on, named = _walking_on(draws, rows, all_days, generator)
    level = np.exp(log_level) * ~is_over(states, density)
    states[:, np.isin(model.compartments, model.infected)] *= level.reshape(-1, *[1] * (states.ndim - 1))
    futures = start._replace(named=named, state=states), now, log_factors
    due, rt = jax.device_get(_project(walking_on, futures, np.asarray(weekday_of(np.array(spec.last_day))), weeks))
    kept, count = solved(due, days), len(rt_days)
    each = reported(spec, draws, [own[kept, ..., :days] for own in due], rows[kept], generator, outlook)
    believed = now[:, None] * np.exp(log_factors[:, weeks[:count]] * model.scales_with_beta)
    generations = np.diff(weeks[:count], prepend=0) / np.median(draws.of_scalars["generation"][:, 0])
    of_model = np.cumsum(generations * np.median(np.log((rt[kept, :count] + growth.LEAST_R) / believed[kept]), 0))
    reasons = {model_reason(density.setup): of_model}
    return Projections(each[0].daily[:, 0].sum(1), rt[kept, :count], rows[kept], reasons, each)

"""Carrying a fit forward, with uncertainty in the parameters, in future transmission and in reporting."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Real

from seirjax.arrays import AnyArray
from seirjax.forecasting.outlook import Outlook, future_log_factors
from seirjax.machine.programs import Program, replaced
from seirjax.models import reproduction
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.observe.observation_model import Due, lanes_of
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.solve.march import march
from seirjax.surveillance.series import weekday_of
from seirjax.transmission import Walk

_DRAWS = 2000  # 20 of them lie beyond the outermost quantile
_BATCH = 250  # draws solved at a time, to stay in cache
_NOBODY = 0.01  # infected people: the chance that anyone at all is infected is then under 1%
_PADDING_DAYS = 28  # so that forecasts of about one length share a program; whole weeks


class Ahead(NamedTuple):
    """One series on each day after the data: counts as they will be reported, and anything else as it is due."""

    daily: Real[np.ndarray, "draws parts strata days"]
    noise: Float[np.ndarray, "draws strata"]


class Futures(NamedTuple):
    reports: Real[np.ndarray, "draws days"]  # of the first series over all its strata, on each day after the data
    rt: Float[np.ndarray, "draws weeks"]
    rows: Int[np.ndarray, " draws"]  # among the posterior's draws
    series: Sequence[Ahead] = ()


class _Future(NamedTuple):
    """What one draw goes on from. Each has a first axis of draws until it is mapped over."""

    named: Float[AnyArray, "*draws named"]  # the first blocks of its vector
    state: Float[AnyArray, "..."]  # compartments, and any strata
    rt: Float[AnyArray, "*draws"]  # on the last day of the data
    log_factors: Float[AnyArray, "*draws days+1"]
    unreported: list[Float[AnyArray, "..."] | None]  # each series' last events, which a delay has still to bring in
    weekday_effects: Float[AnyArray, "*draws series 7"]


@Program
def _project(
    density: JointDensity, futures: _Future, last_weekday: Int[AnyArray, ""], rt_days: Int[AnyArray, " weeks"]
) -> tuple[list[Float[Array, "draws parts lanes days"]], Float[Array, "draws weeks"]]:
    """What each series has due on each day, and Rt so many days after the data."""
    end, model, days = density.clock.end, density.setup.model, futures.log_factors.shape[1] - 1
    times = end + jnp.arange(days + 1)

    def one(future: _Future) -> tuple[list[Due], Float[Array, " weeks"]]:
        found = density.parameters(future.named)
        system, scope = found.setup.system(found.start), found.setup.scope()
        state, log_factors = dict(zip(model.compartments, future.state, strict=True)), future.log_factors
        if density.knots:  # the walk goes on from the very Rt that this draw reports
            log_factors += jnp.log(future.rt / reproduction.reproduction_number(system, end, state))
        system = system.scheduled("beta", Walk(end, 1.0, log_factors)) if model.scales_with_beta else system
        path, due = march(system, state, density.counters, times, density.method), []
        for observed, earlier, effects in zip(
            density.observations, future.unreported, future.weekday_effects, strict=True
        ):
            events = observed.quantity.daily(path.sweep.system, scope, path, times, observed.label)
            events = events if earlier is None else jnp.concatenate([earlier, events], -1)
            since_end = np.arange(days - events.shape[-1], days)
            reported = observed.reported(events, observed.reporting(scope, end + since_end))
            due.append(observed.by_weekday(reported, effects, (last_weekday + 1 + since_end) % 7)[..., -days:])
        then = jax.tree.map(lambda daily: daily[rt_days], (times, path.states))
        linear = jax.vmap(partial(reproduction.linearise, path.sweep.system))(*then)
        return due, jax.vmap(reproduction.spectral_radius)(linear)

    return jax.lax.map(one, futures, batch_size=_BATCH)


def _walking_on(
    draws: Draws, rows: Int[np.ndarray, " draws"], days: int, generator: np.random.Generator
) -> tuple[JointDensity, Float[np.ndarray, "draws named"]]:
    """With further steps of each parameter's walk, drawn from their prior; and the first blocks of those vectors."""
    density, more = draws.density, math.ceil(days / draws.density.clock.knot_days)
    steps = np.hsplit(draws.coordinates("steps")[rows], len(density.walks)) if density.walks else []
    longer = [np.hstack([own, generator.standard_normal((len(rows), more))]) for own in steps]
    walks = tuple(walk.longer(more) for walk in density.walks)
    return replaced(density, walks=walks), np.hstack([draws.coordinates("scalars")[rows], *longer])


def _unless_over(states: Float[np.ndarray, "draws ..."], density: JointDensity) -> Float[np.ndarray, "draws ..."]:
    """The equations never reach zero, and would grow a new outbreak from a millionth of a person."""
    model, states = density.setup.model, states.copy()
    infected = np.flatnonzero(np.isin(model.compartments, list(model.infected)))
    is_over = states[:, infected].reshape(len(states), -1).sum(1) < _NOBODY
    states[np.ix_(is_over, infected)] = 0
    return states


def projected(
    spec: Specification, draws: Draws, days: int, rt_days: Sequence[int], seed: int, outlook: Outlook
) -> Futures:
    """Draws that cannot be solved are left out. `rt_days` are counted from the data's end, at most one a week."""
    density, generator, rows = spec.density, np.random.default_rng([seed, 1]), draws.evenly(_DRAWS)
    people, padded = np.median(draws.output("end_state").sum(1), 0), _PADDING_DAYS * math.ceil(days / _PADDING_DAYS)
    log_factors = future_log_factors(spec, draws, rows, padded, generator, outlook)
    walking_on, named = _walking_on(draws, rows, padded, generator)
    futures = _Future(
        named=named,
        state=_unless_over(np.minimum(draws.output("end_state")[rows], people), density),
        rt=np.maximum(draws.rt(-1)[rows], growth.LEAST_R),
        log_factors=log_factors,
        unreported=[
            None if observed.delay is None else draws.output(f"unreported {position}")[rows]
            for position, observed in enumerate(density.observations)
        ],
        weekday_effects=draws.coordinates("weekdays")[rows].reshape(len(rows), -1, 7),
    )
    weekday, weeks = weekday_of(np.array(spec.last_day)), np.resize(np.array([*rt_days, 0]), padded // 7)
    due, rt = jax.device_get(_project(walking_on, futures, np.asarray(weekday), weeks))
    solved = np.all([np.isfinite(own[..., :days]).all((1, 2, 3)) for own in due], 0)
    each = [
        _reported(spec, position, own[solved], draws.noise(position)[rows[solved]], days, generator, outlook)
        for position, own in enumerate(due)
    ]
    return Futures(each[0].daily[:, 0].sum(1), rt[solved, : len(rt_days)], rows[solved], each)


def _reported(
    spec: Specification,
    position: int,
    due: Float[np.ndarray, "draws parts lanes padded"],
    noises: Float[np.ndarray, "draws noises"],
    days: int,
    generator: np.random.Generator,
    outlook: Outlook,
) -> Ahead:
    series, likelihood = spec.observations[position].series, spec.density.observations[position].likelihood
    lanes = np.unique(lanes_of(series)[1], return_index=True)[1]  # one of each stratum
    means, noise = due[:, :, lanes, :days], noises[:, lanes * (noises.shape[1] > 1)]
    if likelihood.takes != "counts":
        return Ahead(means, noise)
    by_week = generator.normal(0, outlook.week_noise, (len(means), 1, 1, due.shape[-1] // 7))
    means = np.maximum(means, 0) * np.exp(np.repeat(by_week, 7, -1)[..., :days])
    # A week's dispersion belongs to the week's total, and is shared out among its days.
    row_days = np.median(series.days) if isinstance(likelihood, NegativeBinomial) else 1
    return Ahead(np.asarray(likelihood.sample(generator, means, row_days * noise[:, None, :, None])), noise)

"""Carrying a fit forward, with uncertainty in the parameters, in future transmission and in reporting."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Real

from seirjax.arrays import AnyArray
from seirjax.forecasting.outlook import Outlook, future_log_factors
from seirjax.machine.programs import Program
from seirjax.models import reproduction
from seirjax.models.setup import EQUILIBRIUM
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


class Futures(NamedTuple):
    reports: Real[np.ndarray, "draws days"]  # of the first series, on each day after the data
    rt: Float[np.ndarray, "draws weeks"]
    rows: Int[np.ndarray, " draws"]  # among the posterior's draws


class _Future(NamedTuple):
    """What one draw goes on from. Each has a first axis of draws until it is mapped over."""

    parameters: dict[str, Float[AnyArray, "..."]]
    state: Float[AnyArray, "..."]  # compartments, and any strata
    rt: Float[AnyArray, "*draws"]  # on the last day of the data
    log_factors: Float[AnyArray, "*draws days+1"]
    unreported: Float[AnyArray, "*draws lags"]  # the events of the last days, which a delay has still to bring in
    weekday_effects: Float[AnyArray, "*draws 7"]


@Program
def _project(
    density: JointDensity, futures: _Future, weekday: Int[AnyArray, " lags+days"], rt_days: Int[AnyArray, " weeks"]
) -> tuple[Float[Array, "draws days"], Float[Array, "draws weeks"]]:
    """Expected daily reports of the first series, and Rt so many days after the data."""
    first, end = density.clock.start, density.clock.end
    observed, model = density.observations[0], density.setup.model
    times = end + jnp.arange(futures.log_factors.shape[1])

    def one(future: _Future) -> tuple[Float[Array, " days"], Float[Array, " weeks"]]:
        setup = density.setup.changed(future.parameters)
        system = setup.system(setup.resolved().get("start_day", first))
        state, log_factors = dict(zip(model.compartments, future.state, strict=True)), future.log_factors
        if density.knots:  # the walk goes on from the very Rt that this draw reports
            log_factors += jnp.log(future.rt / reproduction.reproduction_number(system, end, state))
        system = system.scheduled("beta", Walk(end, 1.0, log_factors)) if model.scales_with_beta else system
        path = march(system, state, density.counters, times, density.method)
        events = jnp.concatenate([future.unreported, observed.events(path.sweep.system, path, times)])
        reported = observed.by_weekday(observed.reported(events, setup.resolved()), future.weekday_effects, weekday)
        then = jax.tree.map(lambda daily: daily[rt_days], (times, path.states))
        linear = jax.vmap(partial(reproduction.linearise, path.sweep.system))(*then)
        return reported[len(future.unreported) :], jax.vmap(reproduction.spectral_radius)(linear)

    return jax.lax.map(one, futures, batch_size=_BATCH)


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
    observed, people = density.observations[0], np.median(draws.output("end_state").sum(1), 0)
    end, fitted_days = int(density.clock.end), int(density.clock.end - density.clock.start)
    padded = _PADDING_DAYS * math.ceil(days / _PADDING_DAYS)
    lags = 0 if observed.delay is None else len(observed.delay)
    before_start: Literal["edge", "constant"] = "edge" if density.setup.start_at == EQUILIBRIUM else "constant"
    last_events = draws.output("events", slice(max(fitted_days - lags, 0), fitted_days))[rows]
    futures = _Future(
        parameters={name: values[rows] for name, values in draws.parameters.items()},
        state=_unless_over(np.minimum(draws.output("end_state")[rows], people), density),
        rt=np.maximum(draws.rt(-1)[rows], growth.LEAST_R),
        log_factors=future_log_factors(spec, draws, rows, padded, generator, outlook),
        unreported=np.pad(last_events, ((0, 0), (lags - last_events.shape[1], 0)), before_start),
        weekday_effects=draws.coordinates("weekdays")[rows, :7],
    )
    weekday = weekday_of(spec.calendar.zero + end + 1 + np.arange(-lags, padded))
    means, rt = map(np.asarray, _project(density, futures, weekday, np.resize(np.array([*rt_days, 0]), padded // 7)))
    solved = np.isfinite(means[:, :days]).all(1)
    means = np.maximum(means[solved, :days], 0)
    by_week = generator.normal(0, outlook.week_noise, (len(means), padded // 7))
    means = means * np.exp(np.repeat(by_week, 7, 1)[:, :days])
    overdispersion = draws.overdispersion(0)[rows][solved, None]
    # A week's dispersion belongs to the week's total, and is shared out among its days.
    reports = observed.likelihood.sample(generator, means, overdispersion * np.median(spec.observations[0].series.days))
    return Futures(reports, rt[solved, : len(rt_days)], rows[solved])

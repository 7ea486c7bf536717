"""Carrying a fit forward, with uncertainty in the parameters, in future transmission and in reporting."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from seirjax.forecasting.hubverse import hubverse, quantiles
from seirjax.infer.local import Local
from seirjax.infer.quantities import DRAWN, named_draws
from seirjax.infer.uncertainty import Posterior
from seirjax.machine.programs import Program
from seirjax.observe import noise
from seirjax.posterior import growth
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem
from seirjax.solve.march import march
from seirjax.transmission import Walk

_DRAWS = 2000


class Outlook(NamedTuple):
    """How transmission goes on. The defaults come from backtests: see docs/validation.md."""

    persistence: float = 0.93  # the share of the growth rate that is left after a day
    brake: float = 0.5  # fast growth fades sooner, as people and governments react to it
    steady: float = 0.15  # the share of futures in which neither happens, and the trend goes on
    drift: float = 0.004  # the least sd of its change in a day
    inherited: float = 0.8  # and how much of the fitted walk's own sd is added
    tails: float = 6.0  # degrees of freedom: calm weeks and sudden turns both occur
    week_noise: float = 0.08  # the log sd of reporting that a whole week shares, as at holidays


@Program
def _project(
    problem: Problem,
    values: dict[str, Any],
    states: Any,
    log_factors: Any,
    history: Any,
    effects: Any,
    weekday: Any,
) -> Any:
    """Expected daily reports, for each draw."""
    first, end = problem.clock.start, problem.clock.end
    channel, model = problem.channels[0], problem.setup.model
    times = end + jnp.arange(log_factors.shape[1])

    def one(draw: Any) -> Any:
        values, state, log_factors, history, effects = draw
        setup = problem.setup.changed(values)
        system = setup.system(setup.resolved().get("start_day", first))
        system = system.scheduled("beta", Walk(end, 1.0, log_factors)) if model.scales_with_beta else system
        path = march(system, dict(zip(model.compartments, state, strict=True)), problem.counters, times, problem.method)
        events = jnp.concatenate([history, channel.events(path.sweep.system, path, times)])
        return channel.reported(events, setup.resolved(), effects, weekday)[len(history) :]

    return jax.lax.map(one, (values, states, log_factors, history, effects), batch_size=250)


def simulated_reports(
    plan: Plan, local: Local, posterior: Posterior, days: int, seed: int, outlook: Outlook
) -> np.ndarray:
    """Draws of the first series on each of the next days."""
    problem, generator = local.problem, np.random.default_rng([seed, 1])
    points = posterior.draws(
        generator, _DRAWS, (*DRAWN, "end_state", "events", "weekdays", "log_dispersions", "growth")
    )
    values, _ = named_draws(problem, points)
    first, end = problem.clock.start, problem.clock.end
    padded, delay = 28 * math.ceil(days / 28), problem.channels[0].delay
    remembered = 0 if delay is None else len(delay)
    history = np.pad(points["events"][:, : int(end - first)], ((0, 0), (remembered, 0)))[:, int(end - first) :]
    weekday = (plan.calendar.zero + int(end) + 4 + np.arange(-remembered, padded)) % 7
    log_factors = _future_transmission(problem, points, padded, generator, outlook)
    states = np.minimum(points["end_state"], local.values["end_state"].sum(0))
    means = np.asarray(_project(problem, values, states, log_factors, history, points["weekdays"][:, 0], weekday))[
        :, :days
    ]
    means = np.maximum(means[np.isfinite(means).all(1)], 0)
    shared = np.repeat(generator.normal(0, outlook.week_noise, (len(means), padded // 7)), 7, 1)[:, :days]
    spread = 0 if problem.channels[0].poisson else np.exp(-points["log_dispersions"][: len(means), :1])
    # A week's dispersion belongs to the week's total, and is shared out among its days.
    return noise.sample(generator, means * np.exp(shared), spread * np.median(plan.observations[0].series.days))


def _future_transmission(
    problem: Problem, points: dict[str, Any], days: int, generator: np.random.Generator, outlook: Outlook
) -> np.ndarray:
    """Log factors on beta for each day from the end of the data. Growth fades towards zero, and wanders."""
    clock = problem.clock
    rates, (mean_days, shape) = points["rates"], points["generation"].T[..., None]
    knots = np.arange(rates.shape[1])
    logs = growth.log_number(rates, mean_days, shape) @ np.maximum(
        0, 1 - np.abs(min((clock.end - clock.first_knot) / clock.knot_days, knots[-1]) - knots)
    )
    now = points["growth"][:, 1:]
    scale = outlook.drift + outlook.inherited * problem.tuning.walk_scale * bool(problem.knots)
    scales = scale / np.sqrt(generator.chisquare(outlook.tails, (len(rates), 1)) / outlook.tails)
    # A form that the user chose goes on as it was written.
    fading = (generator.random(len(rates)) >= outlook.steady) & bool(problem.knots)
    persistence, brake = np.where(fading, outlook.persistence, 1), outlook.brake * fading
    future = [now[:, 0]]
    for shock in (scales * generator.standard_normal((len(rates), days))).T:
        future.append(persistence * future[-1] / (1 + brake * np.maximum(future[-1], 0)) + shock)
    change = growth.log_number(np.stack(future, 1), mean_days, shape) - growth.log_number(now, mean_days, shape)
    return (logs - growth.log_number(rates[:, 0], mean_days[:, 0], shape[:, 0]))[:, None] + np.minimum(change, 3)


def forecast_table(
    plan: Plan, local: Local, posterior: Posterior, days: int, period: str, seed: int, location: str
) -> pd.DataFrame:
    width, observation = (7 if period == "week" else 1), plan.observations[0]
    prevalence = local.problem.channels[0].kind == "prevalence"
    reports = simulated_reports(plan, local, posterior, width * math.ceil(days / width), seed, Outlook())
    target = f"{'wk' if width == 7 else 'day'} {'prev' if prevalence else 'inc'} {observation.name}"
    last = plan.calendar.zero + int(local.problem.clock.end)
    return hubverse(quantiles(reports, width, prevalence), last, plan.calendar.dated, width, target, location)

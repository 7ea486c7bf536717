"""A fit as a function of one vector: named parameters, then the walk's growth rates, then weekday effects.

Each named parameter is a standard normal under its prior, except R0, which is held as a growth rate.
Data, priors and scales are arrays, so another series of similar length reuses the compiled programs.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seirjax.distributions import Distribution
from seirjax.models import reproduction
from seirjax.models.setup import Setup
from seirjax.models.system import State, System
from seirjax.observe.channel import Channel
from seirjax.posterior import growth
from seirjax.solve.march import Path, march
from seirjax.solve.method import Method
from seirjax.transmission import Walk


class Tuning(eqx.Module):
    """What the marginal likelihood chooses, between rounds of optimisation."""

    walk_scale: Any  # sd of the change in growth rate over one day
    weekday_scales: Any
    tilts: Any  # how the marginal likelihood leans on each log dispersion, beyond the joint one
    pins: Any  # extra prior precision, which holds a parameter at its median


class Clock(eqx.Module):
    """Whole days of model time."""

    start: Any
    seeded_at: Any  # when the first reports were set in train
    first_knot: Any  # until then, transmission is at R0
    end: Any
    knot_days: Any


class Point(NamedTuple):
    """One vector, understood."""

    values: dict[str, Any]
    setup: Setup
    start: Any
    r0: Any
    generations: reproduction.Generations
    walk: Walk | None
    rates: Any  # the walk's growth rates
    weekdays: Any
    normals: Any
    steps: Any  # the walk's changes, each per root day
    log_jacobian: Any


class Problem(eqx.Module):
    setup: Setup
    priors: dict[str, Distribution]
    channels: tuple[Channel, ...]
    method: Method
    tuning: Tuning
    clock: Clock
    knots: int = eqx.field(static=True)  # 0 if there is no walk
    by_growth: bool = eqx.field(static=True)

    @property
    def names(self) -> list[str]:
        return sorted(self.priors)

    @property
    def size(self) -> int:
        return len(self.priors) + max(self.knots - 1, 0) + 7 * len(self.channels)

    @property
    def counters(self) -> list[str]:
        return sorted({channel.flow for channel in self.channels if channel.kind != "prevalence"})

    def replaced(self, **changes: Any) -> "Problem":
        copy = object.__new__(Problem)
        copy.__dict__.update(self.__dict__, **changes)
        return copy

    def point(self, vector: Any) -> Point:
        names, clock = self.names, self.clock
        normals = dict(zip(names, vector[: len(names)], strict=True))
        free = {
            name: self.priors[name].from_normal(z, jnp)
            for name, z in normals.items()
            if not (self.by_growth and name == "r0")
        }
        setup = self.setup.changed(free | ({"beta": 1.0} if self.by_growth else {}))
        values = setup.resolved()
        start = values.get("start_day", clock.start)
        bare = Setup(setup.model, setup.values).system(start)  # without factors: R0 is before any measure
        generations = reproduction.generations(
            reproduction.linearise(bare, start, reproduction.fully_susceptible(bare))
        )
        _, mean_days, shape = generations
        susceptible = 1 - jnp.mean(jnp.asarray(values.get("immune_fraction", 0.0)))
        if self.by_growth:
            rate, (median, log_sd) = normals["r0"], self.priors["r0"].numbers
            r0 = jnp.exp(growth.log_number(rate, mean_days, shape, jnp)) / susceptible
            normals["r0"] = jnp.log(r0 / median) / log_sd
            log_jacobian = growth.log_slope(rate, mean_days, shape, jnp) - jnp.log(log_sd)
            setup = setup.changed({"beta": r0 / generations.number})
        else:
            r0, log_jacobian = generations.number, 0.0
            rate = growth.rate_of(r0 * susceptible, mean_days, shape, jnp)
        rates = jnp.append(rate, vector[len(names) : len(names) + max(self.knots - 1, 0)])
        logs = growth.log_number(rates, mean_days, shape, jnp)
        return Point(
            setup.resolved(),
            setup,
            start,
            r0,
            generations,
            Walk(clock.first_knot, clock.knot_days, logs - logs[0]) if self.knots else None,
            rates,
            vector[-7 * len(self.channels) :].reshape(-1, 7),
            jnp.array([normals[name] for name in names]),
            jnp.diff(rates) / jnp.sqrt(clock.knot_days),
            log_jacobian,
        )

    def solve(self, point: Point) -> tuple[System, State, Path, Any]:
        clock = self.clock
        system = point.setup.system(point.start)
        # Cells before the start and after the end have no length.
        times = jnp.clip(clock.start + jnp.arange(len(self.channels[0].count) + 1), point.start, clock.end)
        state = point.setup.initial_state(system, point.start, None if "start_day" in point.values else clock.seeded_at)
        system = system if point.walk is None else system.scheduled("beta", point.walk)
        path = march(system, state, self.counters, times, self.method)
        return path.sweep.system, state, path, times

    def evaluate(self, vector: Any) -> tuple[Any, dict[str, Any], tuple[Any, ...]]:
        """The negative log posterior, its parts, and the solution behind them."""
        point = self.point(vector)
        system, state, path, times = self.solve(point)
        events = [channel.events(system, path, times) for channel in self.channels]
        means = jnp.stack([
            channel.expected(channel.reported(daily, point.values, effects, channel.weekday), system.model, state)
            for channel, daily, effects in zip(self.channels, events, point.weekdays, strict=True)
        ])  # fmt: skip
        dispersions = jnp.array([channel.dispersion(point.values) for channel in self.channels])
        log_likelihoods = [
            channel.log_likelihood(mean, k) for channel, mean, k in zip(self.channels, means, dispersions, strict=True)
        ]
        tuning = self.tuning
        effects = jnp.concatenate(
            [
                point.normals * jnp.sqrt(1 + tuning.pins),
                point.steps / tuning.walk_scale,
                (point.weekdays / tuning.weekday_scales[:, None]).ravel(),
            ]
        )
        loss = 0.5 * jnp.sum(effects**2) - point.log_jacobian + jnp.sum(tuning.tilts * jnp.log(dispersions))
        loss -= sum(jnp.sum(channel.used * rows) for channel, rows in zip(self.channels, log_likelihoods, strict=True))
        parts = {
            "log_means": jnp.log(means),
            "log_dispersions": jnp.log(dispersions),
            "normals": point.normals,
            "steps": point.steps,
            "weekdays": point.weekdays,
            "log_likelihoods": jnp.stack(log_likelihoods),
            "events": events[0],
        }
        return jnp.where(path.sweep.ok, loss, jnp.inf), parts, (point, system, path, times)

    def loss(self, vector: Any) -> Any:
        return self.evaluate(vector)[0]

    def outputs(self, vector: Any) -> dict[str, Any]:
        """Everything that is reported, and that a forecast starts from."""
        loss, parts, (point, system, path, times) = self.evaluate(vector)
        linear = jax.vmap(lambda t, state: reproduction.linearise(system, t, state))(times, path.states)
        ends = jax.tree.map(lambda matrices: matrices[np.array([0, -1])], linear)
        return parts | {
            "loss": loss,
            "r0": point.r0,
            "beta": jnp.mean(point.setup.beta(point.start)),
            "generation": jnp.stack(point.generations[1:]),
            "rt": jax.vmap(reproduction.spectral_radius)(linear),
            "growth": jax.vmap(lambda end: reproduction.growth(end)[0])(ends),
            "rates": point.rates,
            "end_state": jnp.stack([path.sweep.state[name] for name in system.model.compartments]),
        }

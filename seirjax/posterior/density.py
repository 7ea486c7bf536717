"""A fit as a function of one vector: named parameters, then the walk's growth rates, then weekday effects.

Each named parameter is a standard normal z under its prior, except R0, which is held as a growth rate. The loss is the
negative log posterior, up to a constant:

    |z|^2 / 2 + |walk increments / their scales|^2 / 2 + |weekday effects / their scale|^2 / 2 - log likelihood

Data, priors and scales are arrays, so another series of similar length reuses the compiled programs.
"""

from functools import partial
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.distributions import Distribution
from seirjax.machine.programs import exportable
from seirjax.models import parts, reproduction
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.models.system import State, System, total
from seirjax.observe.observation_model import ObservationModel
from seirjax.posterior import growth
from seirjax.posterior.clock import Clock
from seirjax.posterior.hyperparameters import Hyperparameters
from seirjax.solve.march import Path, march
from seirjax.solve.method import Method
from seirjax.transmission import Walk

Vector = Float[AnyArray, " size"]


class Point(NamedTuple):
    """One vector, understood."""

    values: dict[str, Numbers]
    setup: Setup
    start: Scalar
    r0: Float[Array, ""]
    generations: reproduction.Generations
    walk: Walk | None
    opening_rate: Float[Array, ""]  # R0's growth rate
    growth_rates: Float[Array, " knots"]  # before any fall in susceptibles
    weekday_effects: Float[AnyArray, "series 7"]
    z_scores: Float[Array, " named"]  # each named parameter's place in its prior
    increments: Float[Array, " knots-1"]  # of the growth rates, each per root day
    log_jacobian: Scalar  # of holding R0 as a growth rate


class Solution(NamedTuple):
    system: System
    start: State
    path: Path
    times: Float[Array, " days+1"]


class Evaluation(NamedTuple):
    loss: Float[Array, ""]  # infinite where the model cannot be solved
    log_means: Float[Array, "series rows"]
    log_dispersions: Float[Array, " series"]
    log_likelihoods: Float[Array, "series rows"]
    events: Float[Array, " days"]  # of the first series
    point: Point
    solution: Solution


@exportable
class Outputs(NamedTuple):
    """All that is reported, and that a forecast starts from. `Point` and `Evaluation` explain most.

    The host reads them as numpy arrays. At many points each gains a first axis; as Jacobians, a last one.
    """

    vector: Float[np.ndarray, "*points size"]
    loss: Float[np.ndarray, "*points"]
    log_means: Float[np.ndarray, "*points series rows"]
    log_dispersions: Float[np.ndarray, "*points series"]
    z_scores: Float[np.ndarray, "*points named"]
    opening_rate: Float[np.ndarray, "*points"]
    growth_rates: Float[np.ndarray, "*points knots"]
    increments: Float[np.ndarray, "*points increments"]
    weekday_effects: Float[np.ndarray, "*points series 7"]
    events: Float[np.ndarray, "*points days"]
    infected: Float[np.ndarray, "*points days+1"]
    r0: Float[np.ndarray, "*points"]
    beta: Float[np.ndarray, "*points"]
    generation: Float[np.ndarray, "*points 2"]  # the interval's mean in days, and its shape
    rt: Float[np.ndarray, "*points days+1"]
    realised_growth: Float[np.ndarray, "*points 2"]  # of infections, as the days of R0 open and on the last day
    end_state: Float[np.ndarray, "..."]  # points, compartments and any strata
    by_part: Float[np.ndarray, "*points 3 parts"]  # R0, early growth and the last Rt, where there are several parts
    derived: Float[np.ndarray, "*points derived"]


class JointDensity(eqx.Module):
    setup: Setup
    priors: dict[str, Distribution]
    observations: tuple[ObservationModel, ...]
    method: Method
    hyper: Hyperparameters
    clock: Clock
    knots: int = eqx.field(static=True)  # 0 if there is no walk
    by_growth: bool = eqx.field(static=True)  # whether R0 is held as a growth rate, as it is under a lognormal prior

    @property
    def names(self) -> list[str]:
        """Of the named parameters, in the vector's order."""
        return sorted(self.priors)

    @property
    def walk_part(self) -> slice:
        """One knot's growth rate is R0's, so the vector holds the rest."""
        return slice(len(self.priors), len(self.priors) + max(self.knots - 1, 0))

    @property
    def free_steps(self) -> Int[np.ndarray, " free"]:
        """On the host: the walk's steps that begin before the end and share its scale."""
        begun = np.arange(len(self.hyper.own_scales)) < self.clock.knot_at(self.clock.end)
        return np.flatnonzero(begun & (self.hyper.own_scales == 0))

    @property
    def weekday_part(self) -> slice:
        return slice(self.walk_part.stop, self.size)

    @property
    def size(self) -> int:
        return self.walk_part.stop + 7 * len(self.observations)

    @property
    def counters(self) -> list[str]:
        return sorted({observed.flow for observed in self.observations if not observed.of_compartments})

    def is_z_score(self, name: str) -> bool:
        """Whether the vector holds this named parameter as its place in its prior."""
        return not (self.by_growth and name == "r0")

    def point(self, vector: Vector) -> Point:
        names, clock = self.names, self.clock
        z_scores = dict(zip(names, vector[: len(names)], strict=True))
        free = {name: self.priors[name].from_normal(z, jnp) for name, z in z_scores.items() if self.is_z_score(name)}
        setup = self.setup.changed(free | ({"beta": 1.0} if self.by_growth else {}))
        values = setup.resolved()
        start = values.get("start_day", clock.start)
        bare = setup.bare().system(start)
        naive = reproduction.fully_susceptible(bare)
        generations = reproduction.generations(reproduction.linearise(bare, start, naive))
        _, mean_days, shape = generations
        susceptible = 1 - jnp.mean(jnp.asarray(values.get("immune_fraction", 0.0)))
        log_jacobian: Scalar
        if self.by_growth:
            opening_rate, (median, log_sd) = z_scores["r0"], self.priors["r0"].numbers
            r0 = jnp.exp(growth.log_number(opening_rate, mean_days, shape, jnp)) / susceptible
            z_scores["r0"] = jnp.log(r0 / median) / log_sd
            log_jacobian = growth.log_slope(opening_rate, mean_days, shape, jnp) - jnp.log(log_sd)
            setup = setup.changed({"beta": r0 / generations.number})
        else:
            r0, log_jacobian = generations.number, 0.0
            susceptible = 1 / r0 if setup.start_at == EQUILIBRIUM else susceptible
            opening_rate = growth.rate_of(r0 * susceptible, mean_days, shape, jnp)
        others, knot, opening_knot = vector[self.walk_part], np.arange(max(self.knots, 1)), clock.knot_at(clock.opens)
        around = jnp.where(knot < opening_knot, jnp.pad(others, (0, 1)), jnp.pad(others, (1, 0)))
        growth_rates = jnp.where(knot == opening_knot, opening_rate, around)
        log_numbers = growth.log_number(jnp.append(opening_rate, growth_rates), mean_days, shape, jnp)
        return Point(
            values=setup.resolved(),
            setup=setup,
            start=start,
            r0=r0,
            generations=generations,
            walk=Walk(clock.first_knot, clock.knot_days, log_numbers[1:] - log_numbers[0]) if self.knots else None,
            opening_rate=opening_rate,
            growth_rates=growth_rates,
            weekday_effects=vector[self.weekday_part].reshape(-1, 7),
            z_scores=jnp.array([z_scores[name] for name in names]),
            increments=jnp.diff(growth_rates) / jnp.sqrt(clock.knot_days),
            log_jacobian=log_jacobian,
        )

    def solve(self, point: Point) -> Solution:
        clock = self.clock
        system = point.setup.system(point.start)
        # Cells before the start and after the end have no length.
        times = jnp.clip(clock.start + jnp.arange(len(self.observations[0].count) + 1), point.start, clock.end)
        system = system if point.walk is None else system.scheduled("beta", point.walk)
        state = point.setup.initial_state(system, point.start, None if "start_day" in point.values else clock.seeded_at)
        path = march(system, state, self.counters, times, self.method)
        return Solution(path.sweep.system, state, path, times)

    def evaluate(self, vector: Vector) -> Evaluation:
        point, observations = self.point(vector), self.observations
        system, start, path, times = solution = self.solve(point)
        events = [observed.events(system, path, times) for observed in observations]
        if point.setup.start_at != EQUILIBRIUM:
            events = [
                observed.from_first_row(own, point.values) for observed, own in zip(observations, events, strict=True)
            ]

        def expected(
            observed: ObservationModel, daily: Float[Array, " days"], effects: AnyArray
        ) -> Float[Array, " rows"]:
            earlier: Scalar = 0.0
            if point.setup.start_at == EQUILIBRIUM:  # so the first reports are of cases from before the start
                earlier = observed.steady_events(point.setup.bare().system(point.start), point.start, start)
            reported = observed.reported(daily, point.values, effects, observed.weekday, earlier)
            return observed.expected(reported, system.model, start)

        means = jnp.stack(list(map(expected, observations, events, point.weekday_effects)))
        dispersions = jnp.array([observed.dispersion(point.values) for observed in observations])
        log_likelihoods = list(map(ObservationModel.log_likelihood, observations, means, dispersions))
        loss = self._prior_loss(point) + jnp.sum(self.hyper.dispersion_adjustments * jnp.log(dispersions))
        loss -= sum(jnp.sum(observed.used * rows) for observed, rows in zip(observations, log_likelihoods, strict=True))
        return Evaluation(
            log_means=jnp.log(means),
            log_dispersions=jnp.log(dispersions),
            log_likelihoods=jnp.stack(log_likelihoods),
            loss=jnp.where(path.sweep.ok, loss, jnp.inf),
            events=events[0],
            point=point,
            solution=solution,
        )

    def _prior_loss(self, point: Point) -> Float[Array, ""]:
        hyper = self.hyper
        standardised = [
            point.z_scores * jnp.sqrt(1 + hyper.extra_precisions),
            (point.increments - hyper.step_means) / hyper.step_scales,
            (point.weekday_effects / hyper.weekday_scales[:, None]).ravel(),
        ]
        return 0.5 * jnp.sum(jnp.concatenate(standardised) ** 2) - point.log_jacobian

    def loss(self, vector: Vector) -> Float[Array, ""]:
        return self.evaluate(vector).loss

    def outputs(self, vector: Vector, found: Evaluation) -> Outputs:
        """`found` is this problem's evaluation at the vector."""
        point, (system, _, path, times) = found.point, found.solution
        daily = jax.vmap(partial(reproduction.linearise, system))(times, path.states)
        opens = jnp.where(self.clock.opens > self.clock.seeded_at, self.clock.opens - self.clock.start, 0)
        first_and_last = jax.tree.map(lambda matrices: matrices[jnp.array([opens, len(times) - 1], int)], daily)
        beta, by_part = point.setup.beta(point.start), jnp.zeros((3, 0))
        if parts.rivals_of(system.model):
            bare = point.setup.bare().system(point.start)
            basic = reproduction.linearise(bare, point.start, reproduction.fully_susceptible(bare))
            first, last = (jax.tree.map(lambda matrices, i=i: matrices[i], first_and_last) for i in (0, 1))
            by_part = jnp.stack(
                [parts.reproduction_numbers(basic), parts.growth_rates(first), parts.reproduction_numbers(last)]
            )
        traced = {
            "vector": vector,
            "loss": found.loss,
            "log_means": found.log_means,
            "log_dispersions": found.log_dispersions,
            "z_scores": point.z_scores,
            "opening_rate": point.opening_rate,
            "growth_rates": point.growth_rates,
            "increments": point.increments,
            "weekday_effects": point.weekday_effects,
            "events": found.events,
            "infected": jax.vmap(partial(total, names=system.model.infected_hosts))(path.states),
            "r0": point.r0,
            "beta": jnp.mean(beta),
            "generation": jnp.stack([point.generations.mean_days, point.generations.shape]),
            "rt": jax.vmap(reproduction.spectral_radius)(daily),
            "realised_growth": jax.vmap(lambda linear: reproduction.growth(linear)[0])(first_and_last),
            "end_state": jnp.stack([path.sweep.state[name] for name in system.model.compartments]),
            "by_part": by_part,
            "derived": jnp.array(list(point.setup.derived(point.start, point.r0, beta).values()), float),
        }
        return Outputs(**cast(dict[str, np.ndarray], traced))

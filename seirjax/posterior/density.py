"""The joint density of docs/mathematics.md, as a function of one vector. `blocks` says how the vector is laid out.

Data, priors and scales are arrays, so another series of similar length reuses the compiled programs.
"""

from typing import Literal, NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Scalar
from seirjax.distributions import Distribution
from seirjax.infer.approximation import ABSENT
from seirjax.infer.density import Evaluation, Linearisation, Prior, Vector
from seirjax.infer.local import Local
from seirjax.machine.programs import Structure, replaced
from seirjax.models import reproduction
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.models.system import State, System
from seirjax.observe.observation_model import ObservationModel
from seirjax.posterior import growth
from seirjax.posterior.blocks import HELD, Blocks, Name
from seirjax.posterior.clock import Clock
from seirjax.solve.march import Path, march
from seirjax.solve.method import Method
from seirjax.transmission import Form

_BY_SERIES: tuple[Name, ...] = ("weekdays", "truncation")


class Parameters(NamedTuple):
    """The scalar block, understood."""

    setup: Setup  # with their values
    start: Scalar
    r0: Float[Array, ""]
    generation_days: Float[Array, ""]
    generation: Float[Array, " 2"]  # the mean and shape by which growth rates stand for R
    opening_rate: Float[Array, ""]  # R0's growth rate
    z_scores: Float[Array, " named"]
    log_jacobian: Scalar  # of holding R0 as a growth rate


class Solution(NamedTuple):
    parameters: Parameters
    start: State
    path: Path
    times: Float[Array, " days+1"]

    @property
    def system(self) -> System:
        return self.path.sweep.system


class Course(NamedTuple):
    """All that the rest of the density needs of a solution."""

    events: Float[Array, " days"]  # of the first series
    due: Float[Array, "series days"]  # to be reported
    at_start: Float[Array, " series"]
    log_overdispersions: Float[Array, " series"]
    generation: Float[Array, " 2"]
    opening_rate: Float[Array, ""]
    z_scores: Float[Array, " named"]
    log_jacobian: Float[Array, ""]  # minus infinity where the model cannot be solved


class _Roots(Form):
    """A `Walk` by roots, with its lines laid out beforehand. Inside the time loop it is then quicker to compile."""

    clock: Clock
    lines: Float[Array, "knots 2"]  # the root of the factor at each knot, and its rise to the next

    def __call__(self, t: Scalar) -> Scalar:
        place = self.clock.knot_at(jnp.asarray(t))
        knot = place.astype("int32")
        root, rise = jax.lax.dynamic_index_in_dim(self.lines, knot, keepdims=False, allow_negative_indices=False)
        return (root + rise * (place - knot)) ** 2


class JointDensity(Structure):
    setup: Setup
    priors: dict[str, Distribution]
    blocks: Blocks
    observations: tuple[ObservationModel, ...]
    method: Method
    clock: Clock
    by_growth: bool = eqx.field(static=True)  # whether R0 is held as a growth rate, as it is under a lognormal prior

    @property
    def names(self) -> list[str]:
        """Of the scalars, in the vector's order."""
        return sorted(self.priors)

    @property
    def size(self) -> int:
        return len(self.prior.scale)

    @property
    def days(self) -> int:
        """With their padding."""
        return len(self.observations[0].weekday)

    @property
    def knots(self) -> int:
        """0 if there is no walk."""
        return dict(self.blocks.sizes)["demographic"]

    @property
    def counters(self) -> list[str]:
        return sorted({observed.flow for observed in self.observations if not observed.of_compartments})

    @property
    def prior(self) -> Prior:
        return self.blocks.prior

    def with_prior(self, prior: Prior) -> Self:
        return replaced(self, blocks=replaced(self.blocks, prior=prior))

    def with_block(self, name: Name, prior: Prior) -> Self:
        return replaced(self, blocks=self.blocks.changed(name, prior))

    def is_z_score(self, name: str) -> bool:
        """Whether the vector holds this scalar as its normal score."""
        return not (self.by_growth and name == "r0")

    def parameters(self, scalars: Float[AnyArray, " named"]) -> Parameters:
        z_scores = dict(zip(self.names, scalars, strict=True))
        free = {name: self.priors[name].from_normal(z, jnp) for name, z in z_scores.items() if self.is_z_score(name)}
        setup = self.setup.changed(free | ({"beta": 1.0} if self.by_growth else {}))
        values = setup.resolved()
        start = values.get("start_day", self.clock.start)
        bare = setup.bare().system(start)
        number, generation_days, shape = reproduction.generations(
            reproduction.linearise(bare, start, reproduction.fully_susceptible(bare))
        )
        mean_days, shape = growth.bounded(generation_days, shape, jnp)
        susceptible = 1 - jnp.mean(jnp.asarray(values.get("immune_fraction", 0.0)))
        log_jacobian: Scalar = 0.0
        if self.by_growth:
            opening_rate, (median, log_sd) = z_scores["r0"], self.priors["r0"].numbers
            r0 = jnp.exp(growth.log_number(opening_rate, mean_days, shape, jnp)) / susceptible
            z_scores["r0"] = jnp.log(r0 / median) / log_sd
            log_jacobian = growth.log_slope(opening_rate, mean_days, shape, jnp) - jnp.log(log_sd)
            setup = setup.changed({"beta": r0 / number})
        else:
            r0 = number
            opening = jnp.ones_like(r0) if setup.start_at == EQUILIBRIUM else r0 * susceptible
            opening_rate = growth.rate_of(opening, mean_days, shape, jnp)
        generation, in_order = jnp.stack([mean_days, shape]), jnp.array(list(z_scores.values()))
        return Parameters(setup, start, r0, generation_days, generation, opening_rate, in_order, log_jacobian)

    def walk_of(
        self, rates: Float[AnyArray, " knots"], opening_rate: Float[Array, ""], generation: Float[Array, " 2"]
    ) -> Form:
        """The factor on beta that turns R0's growth rate into those."""
        logs = growth.log_number(jnp.append(opening_rate, rates), generation[0], generation[1], jnp)
        roots = jnp.exp((logs[1:] - logs[0]) / 2)
        return _Roots(self.clock, jnp.stack([roots, jnp.diff(roots, append=roots[-1:])], 1))

    def underlying_rates(self, vector: Vector, opening_rate: Float[Array, ""]) -> Float[Array, " knots"]:
        """The walk at its knots. One of them is R0's growth rate, so the vector holds the rest."""
        others, knot = vector[self.blocks.place("walk")], np.arange(self.knots)
        around = jnp.where(knot < self.clock.r0_knot, jnp.pad(others, (0, 1)), jnp.pad(others, (1, 0)))
        return jnp.where(knot == self.clock.r0_knot, opening_rate, around) if self.knots else jnp.zeros(0)

    def solve(self, vector: Float[AnyArray, " first_blocks"]) -> Solution:
        """The epidemic follows the realised growth rates, which are the coordinates of the demographic block."""
        clock, found = self.clock, self.parameters(vector[self.blocks.place("scalars")])
        system = found.setup.system(found.start)
        # Cells before the start and after the end have no length.
        times = jnp.clip(clock.start + jnp.arange(self.days + 1), found.start, clock.end)
        if self.knots:
            realised = vector[self.blocks.place("demographic")]
            system = system.scheduled("beta", self.walk_of(realised, found.opening_rate, found.generation))
        seeded_at = None if "start_day" in found.setup.resolved() else clock.seeded_at
        state = found.setup.initial_state(system, found.start, seeded_at)
        return Solution(found, state, march(system, state, self.counters, times, self.method), times)

    def course(self, solution: Solution) -> Course:
        (found, start, path, times), system = solution, solution.system
        values, events, due = found.setup.resolved(), [], []
        for observed in self.observations:
            daily, earlier = observed.events(system, path, times), cast(Scalar, 0.0)
            if found.setup.start_at == EQUILIBRIUM:  # so the first reports are of cases from before the start
                earlier = observed.steady_events(found.setup.bare().system(found.start), found.start, start)
            else:
                daily = observed.from_first_row(daily, values)
            events.append(daily)
            due.append(observed.reported(daily, values, earlier))
        return Course(
            events=events[0],
            due=jnp.stack(due),
            at_start=jnp.array([observed.at_start(system.model, start) for observed in self.observations], float),
            log_overdispersions=jnp.array([observed.log_overdispersion(values) for observed in self.observations]),
            generation=found.generation,
            opening_rate=found.opening_rate,
            z_scores=found.z_scores,
            log_jacobian=jnp.where(path.sweep.ok, found.log_jacobian, -jnp.inf),
        )

    def by_row(
        self,
        what: Literal["log_prob", "curvature"],
        log_means: Float[AnyArray, "series rows"],
        log_overdispersions: Float[AnyArray, " series"],
    ) -> Float[Array, "series rows"]:
        """Of each row's likelihood, used or not."""
        found = []
        for observed, own, noise in zip(self.observations, log_means, log_overdispersions, strict=True):
            overdispersion = jnp.exp(noise) + observed.row_overdispersion
            found.append(getattr(observed.likelihood, what)(observed.count, jnp.exp(own), overdispersion))
        return jnp.stack(found)

    def log_means(self, vector: Vector, course: Course) -> Float[Array, "series rows"]:
        weekdays, truncation = (vector[self.blocks.place(name)].reshape(len(course.due), -1) for name in _BY_SERIES)
        each = zip(self.observations, course.due, course.at_start, weekdays, truncation, strict=True)
        means = [
            observed.expected(observed.by_weekday(due, effects, observed.weekday), at_start, scores)
            for observed, due, at_start, effects, scores in each
        ]
        return jnp.log(jnp.stack(means))

    def evaluate_along(self, vector: Vector, course: Course) -> Evaluation:
        place, log_means = self.blocks.place, self.log_means(vector, course)
        underlying = self.underlying_rates(vector, course.opening_rate)
        used = jnp.stack([observed.used for observed in self.observations])
        misfit = -jnp.sum(used * self.by_row("log_prob", log_means, course.log_overdispersions)) - course.log_jacobian
        terms = [
            course.z_scores,
            vector[place("demographic")] - underlying,
            jnp.diff(underlying) / jnp.sqrt(self.clock.knot_days),
            *(vector[place(name)] for name in _BY_SERIES),
        ]
        return Evaluation(
            *cast(list[np.ndarray], [misfit, jnp.concatenate(terms), log_means, course.log_overdispersions])
        )

    def evaluate(self, vector: Vector) -> Evaluation:
        return self.evaluate_along(vector, self.course(self.solve(vector)))

    # The rest are for the host.

    def linearise(self, vector: Vector, *, complete: bool) -> Linearisation:
        from seirjax.posterior import compiled

        return jax.tree.map(np.asarray, compiled.linearise(self, vector, complete or compiled.is_short(self.days)))

    def rough_residuals(
        self, predictors: Float[np.ndarray, "series rows"]
    ) -> tuple[Float[np.ndarray, "series rows"], Float[np.ndarray, "series rows"]]:
        residuals, slopes = np.stack(list(map(ObservationModel.rough_residuals, self.observations, predictors)), 1)
        return residuals, slopes

    @property
    def free_steps(self) -> Int[np.ndarray, " free"]:
        """The terms of the walk that share its scale."""
        return np.flatnonzero(self.prior.is_heavy)

    @property
    def smoothness(self) -> float | None:
        return float(self.prior.scale[self.free_steps[0]]) if len(self.free_steps) else None

    @property
    def held(self) -> list[str]:
        return [name for name, sd in zip(self.names, self.blocks["scalars"].scale, strict=True) if sd == HELD]

    @property
    def weekday_sds(self) -> Float[np.ndarray, " series"]:
        return self.blocks["weekdays"].scale[::7]

    @property
    def has_weekdays(self) -> Bool[np.ndarray, " series"]:
        return self.weekday_sds > ABSENT


Mode = Local[JointDensity]
"""A point of the density, and the normal there. At the end of a search it is the estimate."""

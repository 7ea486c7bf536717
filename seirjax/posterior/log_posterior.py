"""The joint density of docs/mathematics.md, as a function of one vector. `blocks` says how the vector is laid out.

Data, priors and scales are arrays, so another series of similar length reuses the compiled programs.
"""

from functools import partial
from typing import Literal, NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.distributions import Distribution
from seirjax.infer.density import Evaluation, HierarchyScale, Prior, Vector
from seirjax.machine.programs import Structure, replaced
from seirjax.models import reproduction
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.models.system import State, System
from seirjax.observe.observation_model import Due, Events, ObservationModel, for_each
from seirjax.posterior import growth, scalars
from seirjax.posterior.blocks import Blocks, Name
from seirjax.posterior.clock import Clock
from seirjax.posterior.totals import DerivedTotal
from seirjax.posterior.walks import ParameterWalk, smoothness_of, start_of
from seirjax.solve.march import SolvedPath, march
from seirjax.solve.method import Method
from seirjax.solve.pieces import Line, Piecewise
from seirjax.transmission import Form

_BY_SERIES: tuple[Name, ...] = ("weekdays", "truncation")


class Parameters(NamedTuple):
    """The first two blocks, understood."""

    setup: Setup  # with their values
    values: Float[Array, " named"]
    start: Scalar
    r0: Float[Array, ""]
    generation_days: Float[Array, ""]
    generation: Float[Array, " 2"]  # the mean and shape by which growth rates stand for R
    opening_rate: Float[Array, ""]  # R0's growth rate
    z_scores: Float[Array, " named"]
    log_jacobian: (
        Scalar  # of any coordinate that is not exactly a normal score, as R0 is not when held as a growth rate
    )


class EpidemicSolution(NamedTuple):
    parameters: Parameters
    start: State
    path: SolvedPath
    times: Float[Array, " days+1"]

    @property
    def system(self) -> System:
        return self.path.sweep.system


class ExpectedEvents(NamedTuple):
    """All that the rest of the density needs of a solution."""

    unreported: list[Events | None]  # of the last days, for each series that has a delay
    due: list[Due]  # to be reported
    at_start: list[Float[Array, " lanes"] | None]
    log_noise: Float[Array, " noises"]
    generation: Float[Array, " 2"]
    opening_rate: Float[Array, ""]
    z_scores: Float[Array, " named"]
    log_jacobian: Float[Array, ""]  # minus infinity where the model cannot be solved


class _Roots(Piecewise):
    """A `Walk` by roots, with its lines laid out beforehand."""

    clock: Clock
    lines: Float[Array, "knots 2"]  # the root of the factor at each knot, and its rise to the next

    def __call__(self, t: Scalar) -> Scalar:
        return self.piece_at(t)(t)

    def piece_at(self, t: Scalar) -> Line:
        clock, knot = self.clock, self.clock.knot_at(jnp.asarray(t)).astype("int32")
        root, rise = jax.lax.dynamic_index_in_dim(self.lines, knot, keepdims=False, allow_negative_indices=False)
        slope = jnp.where(t < clock.first_knot, 0, rise / clock.knot_days)
        return Line(clock.first_knot + knot * clock.knot_days, root, slope, squared=True)


def _by_row(
    what: str, observed: ObservationModel, predictors: Float[Array, " rows"], noises: Float[Array, " noises"]
) -> Float[Array, " rows"]:
    return getattr(observed, what)(predictors, noises[observed.lane] if observed.noises > 1 else noises[0])


class LogPosterior(Structure):
    """All that is traced. `JointDensity` adds what inference asks on the host."""

    setup: Setup
    priors: dict[str, Distribution]
    blocks: Blocks
    observations: tuple[ObservationModel, ...]
    method: Method
    clock: Clock
    by_growth: bool = eqx.field(static=True)  # whether R0 is held as a growth rate, as it is under a lognormal prior
    walks: tuple[ParameterWalk, ...] = ()
    hierarchies: tuple[HierarchyScale, ...] = ()
    totals: tuple[DerivedTotal, ...] = eqx.field(static=True, default=())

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
        flows = [*(observed.quantity.flows for observed in self.observations), *(own.flows for own in self.totals)]
        return sorted(set().union(*flows))

    @property
    def named(self) -> slice:
        """The coordinates that `parameters` reads."""
        return slice(len(self.priors) + sum(walk.steps for walk in self.walks))

    @property
    def spreads(self) -> list[HierarchyScale]:
        """But for any that is held."""
        return [spread for spread in self.hierarchies if self.prior.scale[spread.coordinate] == 1]

    @property
    def prior(self) -> Prior:
        return self.blocks.prior

    def with_prior(self, prior: Prior) -> Self:
        return replaced(self, blocks=replaced(self.blocks, prior=prior))

    def with_block(self, name: Name, prior: Prior) -> Self:
        return replaced(self, blocks=self.blocks.changed(name, prior))

    def valued(self, vector: Float[AnyArray, " first_blocks"]) -> scalars.ParameterValues:
        """With the value of each parameter that has a prior, but for an R0 that is held as a growth rate."""
        z_scores, steps = jnp.asarray(vector)[: len(self.priors)], jnp.asarray(vector)[len(self.priors) :]
        found = scalars.valued(self.setup, self.priors, z_scores, ["r0"] * self.by_growth)
        for walk in self.walks:
            start, smoothness = found.values[self.names.index(start_of(walk.name))], smoothness_of(walk.name)
            path = walk.path(start, cast(Array, found.setup.bound(smoothness)), steps[: walk.steps])
            found, steps = found._replace(setup=found.setup.changed({walk.name: path})), steps[walk.steps :]
        return found

    def parameters(self, vector: Float[AnyArray, " first_blocks"]) -> Parameters:
        (setup, fitted, log_jacobian), z_scores = self.valued(vector), jnp.asarray(vector)[: len(self.priors)]
        setup = setup.changed({"beta": 1.0} if self.by_growth else {})
        values = setup.resolved()
        start = values.get("start_day", self.clock.start)
        bare = setup.bare().system(start)
        number, generation_days, shape = reproduction.generations(
            reproduction.linearise(bare, start, reproduction.fully_susceptible(bare))
        )
        mean_days, shape = growth.bounded(generation_days, shape, jnp)
        susceptible = 1 - jnp.mean(jnp.asarray(values.get("immune_fraction", 0.0)))
        if self.by_growth:
            place = self.names.index("r0")
            opening_rate, (median, log_sd) = z_scores[place], self.priors["r0"].numbers
            r0 = jnp.exp(growth.log_number(opening_rate, mean_days, shape, jnp)) / susceptible
            z_scores, fitted = z_scores.at[place].set(jnp.log(r0 / median) / log_sd), fitted.at[place].set(r0)
            log_jacobian += growth.log_slope(opening_rate, mean_days, shape, jnp) - jnp.log(log_sd)
            setup = setup.changed({"beta": r0 / number})
        else:
            r0 = number
            opening = jnp.ones_like(r0) if setup.start_at == EQUILIBRIUM else r0 * susceptible
            opening_rate = growth.rate_of(opening, mean_days, shape, jnp)
        generation = jnp.stack([mean_days, shape])
        return Parameters(setup, fitted, start, r0, generation_days, generation, opening_rate, z_scores, log_jacobian)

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

    def solve(self, vector: Float[AnyArray, " first_blocks"]) -> EpidemicSolution:
        """The epidemic follows the realised growth rates, which are the coordinates of the demographic block."""
        clock, found = self.clock, self.parameters(vector[self.named])
        system = found.setup.system(found.start)
        # Cells before the start and after the end have no length.
        times = jnp.clip(clock.start + jnp.arange(self.days + 1), found.start, clock.end)
        if self.knots:
            realised = vector[self.blocks.place("demographic")]
            system = system.scheduled("beta", self.walk_of(realised, found.opening_rate, found.generation))
        seeded_at = None if "start_day" in found.setup.resolved() else clock.seeded_at
        state = found.setup.initial_state(system, found.start, seeded_at)
        return EpidemicSolution(found, state, march(system, state, self.counters, times, self.method), times)

    def expected(self, solution: EpidemicSolution) -> ExpectedEvents:
        (found, start, path, times), system, series = solution, solution.system, self.observations
        scope, mornings = found.setup.scope(), self.clock.start + jnp.arange(self.days)
        reporting = [observed.reporting(scope, mornings) for observed in series]
        events = [observed.quantity.daily(system, scope, path, times, observed.label) for observed in series]
        earlier: list[Events | None] = [None] * len(series)
        if found.setup.start_at == EQUILIBRIUM:  # so the first reports are of cases from before the start
            at_rest = found.setup.bare().system(found.start)
            earlier = [observed.steady_events(at_rest, scope, found.start, start) for observed in series]
        else:
            events = list(map(ObservationModel.from_first_row, series, events, reporting))
        return ExpectedEvents(
            unreported=list(map(self._unreported, series, events, earlier)),
            due=for_each(ObservationModel.reported, series, events, reporting, earlier),
            at_start=[observed.at_start(system.model, start) for observed in series],
            log_noise=jnp.concatenate([observed.log_noise(scope) for observed in series]),
            generation=found.generation,
            opening_rate=found.opening_rate,
            z_scores=found.z_scores,
            log_jacobian=jnp.where(path.sweep.ok, found.log_jacobian, -jnp.inf),
        )

    def _unreported(self, observed: ObservationModel, events: Events, earlier: Events | None) -> Events | None:
        if observed.delay is None:
            return None
        days = (self.clock.end - self.clock.start).astype(int) + np.arange(-len(observed.delay), 0)
        return jnp.where(days >= 0, events[..., jnp.maximum(days, 0)], 0.0 if earlier is None else earlier)

    def noise_place(self, position: int) -> slice:
        """Of a series' noises, among them all."""
        before = sum(observed.noises for observed in self.observations[:position])
        return slice(before, before + self.observations[position].noises)

    def by_row(
        self,
        what: Literal["log_prob", "curvature"],
        predictors: Float[AnyArray, "series rows"],
        log_noise: Float[AnyArray, " noises"],
    ) -> Float[Array, "series rows"]:
        """Of each row's likelihood, used or not."""
        noises = [jnp.exp(log_noise[self.noise_place(position)]) for position in range(len(self.observations))]
        return jnp.stack(for_each(partial(_by_row, what), self.observations, list(predictors), noises))

    def predictors(self, vector: Vector, expected: ExpectedEvents) -> Float[Array, "series rows"]:
        effects = (list(vector[self.blocks.place(name)].reshape(len(expected.due), -1)) for name in _BY_SERIES)
        return jnp.stack(
            for_each(ObservationModel.predictors, self.observations, expected.due, expected.at_start, *effects)
        )

    def evaluate_along(self, vector: Vector, expected: ExpectedEvents) -> Evaluation:
        place, predictors = self.blocks.place, self.predictors(vector, expected)
        underlying = self.underlying_rates(vector, expected.opening_rate)
        used = jnp.stack([observed.used for observed in self.observations])
        misfit = -jnp.sum(used * self.by_row("log_prob", predictors, expected.log_noise)) - expected.log_jacobian
        terms = [
            expected.z_scores,
            vector[place("steps")],
            vector[place("demographic")] - underlying,
            jnp.diff(underlying) / jnp.sqrt(self.clock.knot_days),
            *(vector[place(name)] for name in _BY_SERIES),
        ]
        return Evaluation(*cast(list[np.ndarray], [misfit, jnp.concatenate(terms), predictors, expected.log_noise]))

    def evaluate(self, vector: Vector) -> Evaluation:
        return self.evaluate_along(vector, self.expected(self.solve(vector)))

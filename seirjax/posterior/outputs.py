"""What is reported of one vector, beyond the density. Each is on a scale where it is nearly linear in the vector."""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.infer.density import Vector
from seirjax.machine.programs import replaced
from seirjax.models import parts, reproduction
from seirjax.models.reproduction import Linearised
from seirjax.models.system import total
from seirjax.posterior import growth
from seirjax.posterior.log_posterior import EpidemicSolution, ExpectedEvents, LogPosterior
from seirjax.transmission import Form, Table

Outputs = dict[str, Float[Array, "..."]]

UNDERLYING = ("rt", "growth", "part_growth", "part_rt")
"""The outputs that the underlying walk moves."""

_ANY_GENERATION = (1.0, 2.0)  # R is then linear in its square root


class History(NamedTuple):
    """Of the epidemic as it was realised."""

    rt: Float[Array, " days+1"]
    first_and_last: Linearised  # as the days of R0 open, and at the end
    infected: Float[Array, " days+1"]
    susceptible: Float[Array, " days+1"]
    end_state: Float[Array, "..."]  # compartments, and any strata
    totals: dict[str, Float[Array, "*strata"]]  # of the flows that derived values use


def rt_scale(density: LogPosterior, generation: Float[AnyArray, " 2 *draws"]) -> tuple[AnyArray | float, ...]:
    """The generation time under which Rt is held as a growth rate, which is what a case curve fixes."""
    return tuple(generation) if density.by_growth or density.knots else _ANY_GENERATION


def _first_and_last(density: LogPosterior) -> Array:
    clock = density.clock
    opens = jnp.where(clock.opens > clock.seeded_at, clock.opens - clock.start, 0)
    return jnp.array([opens, density.days], int)


def history(density: LogPosterior, solution: EpidemicSolution) -> History:
    system, path, model = solution.system, solution.path, solution.system.model
    susceptibles = [name for name in model.roles.susceptibles if name in model.hosts] or [model.susceptible]
    times = jnp.minimum(solution.times, density.clock.last_moment)
    daily = jax.vmap(partial(reproduction.linearise, system))(times, path.states)
    return History(
        rt=jax.vmap(reproduction.spectral_radius)(daily),
        first_and_last=jax.tree.map(lambda matrices: matrices[_first_and_last(density)], daily),
        infected=jax.vmap(partial(total, names=model.infected_hosts))(path.states),
        susceptible=jax.vmap(partial(total, names=susceptibles))(path.states),
        end_state=jnp.stack([path.sweep.state[name] for name in model.compartments]),
        totals={name: path.counted[name].sum(0) for own in density.totals for name in own.flows},
    )


def outputs(density: LogPosterior, vector: Vector, expected: ExpectedEvents, past: History) -> Outputs:
    """Reproduction numbers and growth rates are the underlying ones: demographic noise is taken out of them."""
    clock, rt, ends = density.clock, past.rt, past.first_and_last
    if density.knots:
        times = jnp.minimum(jnp.arange(len(rt)) + clock.start, clock.end)
        rates = vector[density.blocks.place("demographic")], density.underlying_rates(vector, expected.opening_rate)
        realised, underlying = (
            jnp.asarray(jax.vmap(density.walk_of(own, expected.opening_rate, expected.generation).__call__)(times))
            for own in rates
        )
        rt, at_ends = rt * underlying / realised, jnp.stack([1, underlying[-1]]) / realised[_first_and_last(density)]
        ends = replaced(ends, new_infections=ends.new_infections * at_ends[:, None, None])

    def as_rate(number: Array) -> Array:
        mean_days, shape = rt_scale(density, expected.generation)
        return growth.rate_of(jnp.maximum(number, 0), mean_days, shape, jnp)

    reported = {
        "rt": as_rate(rt),
        "growth": jax.vmap(lambda linear: reproduction.growth(linear)[0])(ends),
        "generation": expected.generation,
        **{f"unreported {i}": events for i, events in enumerate(expected.unreported) if events is not None},
        **{f"total {name}": people for name, people in past.totals.items()},
        "infected": past.infected,
        "susceptible": past.susceptible,
        "end_state": past.end_state,
    }
    if parts.rivals_of(density.setup.model):
        first, last = (jax.tree.map(lambda matrices, i=i: matrices[i], ends) for i in (0, 1))
        reported |= {"part_growth": parts.growth_rates(first), "part_rt": as_rate(parts.reproduction_numbers(last))}
    return reported


def _at(value: object, t: Scalar) -> Array:
    return jnp.asarray(value(t) if isinstance(value, Form) else value)


def paths(
    density: LogPosterior, names: tuple[str, ...], times: Float[AnyArray, " days"], scalars: Float[AnyArray, " named"]
) -> Outputs:
    """Of parameters that change with time, at each of the times, and in any strata."""
    scope = density.parameters(scalars).setup.scope()
    return {name: jax.vmap(partial(_at, scope[name]))(times) for name in names}


def of_scalars(density: LogPosterior, scalars: Float[AnyArray, " named"]) -> Outputs:
    """What needs no solve, and so is worked out exactly for every draw."""
    found = density.parameters(scalars)
    setup, beta = found.setup, found.setup.beta(found.start)
    reported = {
        "r0": found.r0,
        "beta": jnp.mean(beta),
        "generation_days": found.generation_days,
        "generation": found.generation,
        "opening_rate": found.opening_rate,
        "z_scores": found.z_scores,
        "values": found.values,
        **{f"knots {walk.name}": jnp.asarray(cast(Table, setup.values[walk.name]).values) for walk in density.walks},
        "derived": jnp.array(list(setup.derived(found.start, found.r0, beta).values()), float),
    }
    if names := {name for own in density.totals for name in own.parameters}:
        scope = setup.changed({"beta": beta}).scope() | {"r0": found.r0}
        at_end = {name: scope[name] if name in scope else setup.bound(name) for name in names}
        reported |= {f"last {name}": _at(value, density.clock.end) for name, value in at_end.items()}
    if parts.rivals_of(setup.model):
        bare = setup.bare().system(found.start)
        basic = reproduction.linearise(bare, found.start, reproduction.fully_susceptible(bare))
        reported["part_r0"] = parts.reproduction_numbers(basic)
    return reported

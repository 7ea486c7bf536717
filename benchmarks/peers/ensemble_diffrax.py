"""jit(vmap(diffeqsolve)) with adaptive Tsit5."""

import diffrax
import jax
import jax.numpy as jnp

from benchmarks.peers.seir_members import DAYS, POPULATION, SEEDS, measure

jax.config.update("jax_enable_x64", True)


def change(t, y, rates):
    infections = rates[0] * y[0] * y[2] / POPULATION
    return jnp.array([-infections, infections - rates[1] * y[1], rates[1] * y[1] - rates[2] * y[2]])


def one(rates):
    path = diffrax.diffeqsolve(
        diffrax.ODETerm(change),
        diffrax.Tsit5(),
        0,
        DAYS,
        None,
        jnp.array([POPULATION - SEEDS, 0, SEEDS]),
        rates,
        saveat=diffrax.SaveAt(ts=jnp.arange(DAYS + 1.0)),
        stepsize_controller=diffrax.PIDController(rtol=1e-5, atol=1e-3),
    ).ys
    return path[:, 2].max(), POPULATION - path[-1, 0]


solve = jax.jit(jax.vmap(one, 1))
measure(lambda members: jax.block_until_ready(solve(members)), 10_000)

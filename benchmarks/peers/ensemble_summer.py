"""summerepi2's compiled runner, under jit and vmap."""

import jax
from summer2 import CompartmentalModel
from summer2.parameters import Parameter

from benchmarks.peers.seir_members import DAYS, POPULATION, SEEDS, measure

model = CompartmentalModel((0, DAYS), ["S", "E", "I", "R"], ["I"])
model.set_initial_population({"S": POPULATION - SEEDS, "I": SEEDS})
model.add_infection_frequency_flow("infection", Parameter("beta"), "S", "E")
model.add_transition_flow("onset", Parameter("sigma"), "E", "I")
model.add_transition_flow("recovery", Parameter("gamma"), "I", "R")
names = ("beta", "sigma", "gamma")
runner = model.get_runner(dict.fromkeys(names, 0.3), solver="rk4")


def one(rates):
    path = runner._run_func(parameters=dict(zip(names, rates, strict=True)))["outputs"]
    return path[:, 2].max(), POPULATION - path[-1, 0]


solve = jax.jit(jax.vmap(one, 1))
measure(lambda members: jax.block_until_ready(solve(members)), 10_000)

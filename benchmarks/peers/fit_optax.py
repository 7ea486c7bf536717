"""The textbook script: adaptive diffeqsolve under optax.lbfgs, jitted whole."""

import json
import sys
from pathlib import Path

import jax
import optax

from benchmarks.peers import smooth_model
from benchmarks.timing import seconds

spec = json.loads(Path(sys.argv[1]).read_text())
both, solver = smooth_model.with_diffrax(spec), optax.lbfgs()


def loss(x):
    return both(x)[0]


@jax.jit
def fit(x):
    def step(carry):
        x, state = carry
        value, gradient = optax.value_and_grad_from_state(loss)(x, state=state)
        updates, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=loss)
        return optax.apply_updates(x, updates), state

    def unfinished(carry):
        # It is told the optimum's loss and stops on reaching it, which can only flatter it.
        state = carry[1]
        return (optax.tree.get(state, "count") < 1000) & ~(optax.tree.get(state, "value") < spec["loss"] + 0.05)

    x, state = jax.lax.while_loop(unfinished, step, (x, solver.init(x)))
    return *both(x), optax.tree.get(state, "count")


value, r0, iterations = map(float, fit(smooth_model.start(spec)))
time = seconds(lambda: jax.block_until_ready(fit(smooth_model.start(spec))), 3)
print(json.dumps({"seconds": time, "loss": value, "r0": r0, "iterations": iterations}))

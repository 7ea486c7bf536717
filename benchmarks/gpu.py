"""What each kind of ensemble, and a fit's batches, would ask of an A100. `make gpu-check` runs it with no GPU."""

import sys
import time
from functools import partial

import jax
import numpy as np

import seirjax
from benchmarks import a100
from benchmarks.timing import first_wave
from seirjax.defaults.draft import prepare
from seirjax.distributions import parse_distribution
from seirjax.ensembles.benchmark import WORKLOADS
from seirjax.infer import programs, trajectories
from seirjax.infer.coordinates import Coordinates, Ridge
from seirjax.infer.hierarchy import Centring
from seirjax.kernels import blocks
from seirjax.kernels.draws import NUMBER, Draws
from seirjax.kernels.job import Job
from seirjax.machine import runtime
from seirjax.machine.signature import Signature
from seirjax.models.readiness import ready_to_run
from seirjax.models.setup import describe
from seirjax.posterior import compiled as jacobians
from seirjax.posterior.request import Request
from seirjax.solve.method import Method

MOST_LAUNCHES = 60  # for a block of plain SEIR
BATCHES = {"chains": (1, 256), "descents": (1, 64), "Jacobians": (1, 64)}
MOST_GROWTH = 2  # of the launches, from one to a whole batch


def compiled(function, *arguments):
    signature, arrays = Signature.of(arguments)
    return a100.compiled(lambda *arrays: function(*signature.arguments(arrays)), arrays)


def ensemble_program(name, options):
    """With the members in its block."""
    vary = {name: parse_distribution(text) for name, text in options["vary"].items()}
    given = (options.get(key) for key in ("parameters", "population", "initial", "transmission"))
    setup = ready_to_run(describe(options.get("model", "seir"), *given), None, {k: d.median for k, d in vary.items()})
    draws = Draws.seeded(vary, 0) if options.get("sampling") == "device" else None
    gradients = tuple((options["gradients"], key) for key in vary) if "gradients" in options else ()
    job = Job(setup, {}, (), " + ".join(setup.model.dead) or None, options["days"], gradients=gradients, draws=draws)
    chosen = Method("rodas4", control="course") if name == "stiff" else Method("rk4")
    block, _, unroll = blocks.layout(job, chosen, False, on_cpu=False)
    dtype = np.dtype(options.get("precision", "float64"))
    values = {NUMBER: np.zeros((1, 1, block), np.uint32)} if draws else dict.fromkeys(vary, np.ones((1, 1, block)))
    arguments = jax.tree.map(
        lambda x: x.astype(dtype) if getattr(x, "dtype", None) == np.float64 else x,
        (job, chosen, False, 1, unroll, values, np.int32(1)),
    )
    with runtime.computing(float64=dtype == np.float64):
        return compiled(blocks.solve_blocks.function, *arguments), block


def fit_program(name, count):
    """One step of so many chains; or for so many starts or regions, one of a descent, or the Jacobians."""
    density = prepare(Request.of(first_wave(), population=6e7, disease="covid-19")).density
    origin, identity = np.zeros(density.size), np.eye(density.size)
    if name == "chains":
        flat = Centring(np.zeros(0, int), np.zeros((density.size, 0)))
        coordinates = Coordinates(origin, identity, flat, Ridge.straight(density.size))
        chains = trajectories.at_rest(np.zeros((count, density.size)))
        return compiled(programs.leapfrog.xla.function, chains, density, coordinates), count
    if name == "descents":
        program, arguments = programs.descend.xla, (density, np.zeros(1), origin, identity, np.array(0.0), np.array(1))
    else:
        program, arguments = jacobians._slopes.xla, (jacobians._axes(density), density, origin, True)
    signature, arrays = Signature.of(arguments)
    stacked = signature.arguments([np.stack([own] * count) for own in arrays])
    return compiled(program.batched.function, *stacked), count


def main():
    seirjax.configure(cache=False)
    paths = {name: partial(ensemble_program, name, workload.keywords) for name, workload in WORKLOADS.items()}
    paths |= {f"{name}: {n}": partial(fit_program, name, n) for name, counts in BATCHES.items() for n in counts}
    print(f"Compiled for an A100 by jax {jax.__version__}, and not run. Arithmetic and bytes are for each member.")
    print(f"{'':28}{'Block':>10}{'Launches':>10}{'Arithmetic':>12}{'Bytes':>12}{'Compiled in':>13}")
    faults, alone = [], {}
    for name in sys.argv[1:] or paths:
        began, (text, block) = time.perf_counter(), paths[name]()
        kind = name.partition(":")[0]
        cost = a100.cost(text, open_turns=1 if kind in BATCHES else 180)
        is_least = cost.open_loops > 0 and kind not in BATCHES
        print(
            f"{name:28}{block:10,}{cost.launches:10,}{cost.arithmetic // block:12,}{cost.traffic // block:12,}"
            f"{time.perf_counter() - began:11.0f} s{'  at the least: a step a day' * is_least}",
            flush=True,
        )
        if a100.calls_the_host(text):
            faults.append(f"{name} calls back to the host.")
        if name.startswith("SEIR") and (cost.launches > MOST_LAUNCHES or cost.open_loops):
            faults.append(f"{name} takes more than {MOST_LAUNCHES} launches.")
        if kind in BATCHES and cost.launches > MOST_GROWTH * alone.setdefault(kind, cost.launches):
            faults.append(f"{name} takes over {MOST_GROWTH} times the launches of one.")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()

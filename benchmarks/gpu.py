"""What each kind of ensemble, and a fit's gradient, would ask of an A100. `make gpu-check` runs it with no GPU."""

import sys
import time

import jax
import numpy as np

import seirjax
from benchmarks import a100
from benchmarks.timing import first_wave
from seirjax.defaults.draft import prepare
from seirjax.distributions import parse_distribution
from seirjax.ensembles.benchmark import WORKLOADS
from seirjax.infer.programs import loss
from seirjax.kernels import blocks
from seirjax.kernels.draws import NUMBER, Draws
from seirjax.kernels.job import Job
from seirjax.machine import runtime
from seirjax.machine.signature import Signature
from seirjax.models.readiness import ready_to_run
from seirjax.models.setup import describe
from seirjax.posterior.request import Request
from seirjax.solve.method import Method

MOST_LAUNCHES = 60  # for a block of plain SEIR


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


def gradient_program():
    density = prepare(Request.of(first_wave(), population=6e7, disease="covid-19")).density
    return compiled(jax.grad(loss, 1), density, np.zeros(density.size)), 1


def main():
    seirjax.configure(cache=False)
    programs = {
        name: lambda n=name, w=workload: ensemble_program(n, w.keywords) for name, workload in WORKLOADS.items()
    }
    programs["a fit's gradient, 120 days"] = gradient_program
    print(f"Compiled for an A100 by jax {jax.__version__}, and not run. Arithmetic and bytes are for each member.")
    print(f"{'':28}{'Block':>10}{'Launches':>10}{'Arithmetic':>12}{'Bytes':>12}{'Compiled in':>13}")
    faults = []
    for name in sys.argv[1:] or programs:
        began, (text, block) = time.perf_counter(), programs[name]()
        cost = a100.cost(text, open_turns=180)
        print(
            f"{name:28}{block:10,}{cost.launches:10,}{cost.arithmetic // block:12,}{cost.traffic // block:12,}"
            f"{time.perf_counter() - began:11.0f} s{'  at the least: a step a day' * bool(cost.open_loops)}",
            flush=True,
        )
        if a100.calls_the_host(text):
            faults.append(f"{name} calls back to the host.")
        if name.startswith("SEIR") and (cost.launches > MOST_LAUNCHES or cost.open_loops):
            faults.append(f"{name} takes more than {MOST_LAUNCHES} launches.")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()

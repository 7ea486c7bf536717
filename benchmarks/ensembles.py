"""Members a second, through the public API: against peers, and on each path as a share of C."""

import os
import subprocess
import sys
from functools import partial

import numpy as np

import seirjax
from benchmarks.peers import ensemble_c, ensemble_scipy
from benchmarks.peers.seir_members import CHECKED, rates
from benchmarks.timing import environment, peer, report, seconds
from seirjax.ensembles.benchmark import WORKLOADS, measure
from seirjax.native.processor import this_processor

OWN_ENVIRONMENT = {
    "numba": ["numba"],
    "numbalsoda": ["numbalsoda"],  # it is built from source, with gfortran
    "heyoka": ["--only-binary=heyoka", "heyoka"],
    "summer": ["summerepi2", "jax==0.4.24", "jaxlib==0.4.24", "numpy<2", "scipy<1.13"],
}
PEERS = {
    "c": "C, vectorised and threaded",
    "heyoka": "heyoka's batch mode, on every core",
    "numba": "numba, parallel loop",
    "numbalsoda": "numbalsoda's DOP853, parallel loop",
    "summer": "summerepi2",
    "diffrax": "jit(vmap(diffeqsolve)), Tsit5",
    "scipy": "odeint in a loop",
}
SHARES_OF_C = {
    "SEIR": 0.8,
    "with a shared jump": 0.8,
    "with a season": 0.8,
    "a jump whose day varies": 0.2,
    "seihrd": 0.2,
    "a trigger": 0.08,
    "stiff": 0.05,
    "16 ages": 0.015,
    "three gradients of the peak": 0.1,
}
TURNS = 9  # of seirjax and C in turn, so that both meet the same noise
PLAIN = WORKLOADS["SEIR"]


def error(outcomes, members):
    return np.max(np.abs(np.array(outcomes) / np.array(ensemble_scipy.solve(members, 1e-11)) - 1))


def own_error(result):
    first = result.members.head(10 * CHECKED)
    members = np.array([first["r0"] / first["infectious_days"], 1 / first["latent_days"], 1 / first["infectious_days"]])
    return error([first["peak"], first["final_size"]], members)


def against_peers():
    pythons = {name: environment(name, *packages) for name, packages in OWN_ENVIRONMENT.items()}
    rate, _, result = measure(PLAIN, 5)
    report("seirjax.ensemble", f"{rate:,.0f} a second; error {own_error(result):.0e}")
    for name, title in PEERS.items():
        if (python := pythons.get(name, sys.executable)) is None:
            report(title, "did not install")
            continue
        found = peer(f"ensemble_{name}", python=python)
        times, its_error = rate / found["rate"], error(found["outcomes"], rates(CHECKED))
        report(title, f"{found['rate']:,.0f} a second; seirjax is {times:,.2f} times; error {its_error:.0e}")


def against_c(names):
    """Each one's fastest turn. SEIRJAX_VECTOR_BITS limits both."""
    print(this_processor())
    solve, members = ensemble_c.built(), rates(ensemble_c.MEMBERS)
    for name in names:
        workload = WORKLOADS[name]
        workload()
        ours, theirs = np.min([(seconds(workload), seconds(partial(solve, members))) for _ in range(TURNS)], 0)
        rate, limit = workload.keywords["members"] / ours, ensemble_c.MEMBERS / theirs
        report(name, f"{rate:,.0f} a second; {rate / limit:.3f} of C's {limit:,.0f}", SHARES_OF_C.get(name, ""))


def other_paths():
    single, double = (
        PLAIN(population=1.4e9, initial={"I": 1}, members=20_000, precision=p).members[["peak", "final_size"]]
        for p in ("float32", "float64")
    )
    report("float32 against float64, one case in 1.4 billion", f"{(single / double - 1).abs().max(axis=None):.0e}")
    report("whole trajectories kept", f"{measure(partial(PLAIN, members=100_000, keep=100_000), 2).rate:,.0f} a second")
    report("SEIR under XLA", f"{measure(partial(PLAIN, members=1 << 20, engine='xla'), 2).rate:,.0f} a second")


if __name__ == "__main__":
    seirjax.configure(cache=False)
    if sys.argv[1:]:
        against_c(sys.argv[1:])
    else:
        against_peers()
        other_paths()
        for bits in (512, 256, 128):
            if bits <= this_processor().vector_bits:
                command = [sys.executable, "-m", "benchmarks.ensembles", *WORKLOADS]
                subprocess.run(command, env=os.environ | {"SEIRJAX_VECTOR_BITS": str(bits)}, check=True)

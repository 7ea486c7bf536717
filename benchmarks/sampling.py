"""Effective draws a CPU second, of the worst coordinate, on 120 days; and one chain's gradient against C."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import seirjax
from benchmarks.fitting import near_mode, write_spec
from benchmarks.peers import gradient_c, nuts_stan
from benchmarks.timing import ITALY, RELEASE, first_wave, released, report, seconds
from seirjax.infer import programs, trajectories
from seirjax.infer.chains import diagnose
from seirjax.infer.sampling import coordinates_about
from seirjax.machine import runtime

CHAINS, STEPS, TURNS = 8, 200, 15  # of seirjax and C in turn, so that both meet the same noise
SAMPLER_TURNS = 3  # likewise of mcmc and each peer, as a shared machine's speed changes by the minute


def by_seirjax(python, path, uncertainty, fits):
    script = Path(__file__).parent / "peers" / "sampling_seirjax.py"
    environment = {name: value for name, value in os.environ.items() if name not in ("XLA_FLAGS", "PYTHONPATH")}
    environment |= {"OPENBLAS_NUM_THREADS": "1", "SEIRJAX_CACHE": str(path.parent / "cache")}
    arguments = [python, script, path, str(ITALY), uncertainty, str(fits)]
    found = json.loads(subprocess.run(arguments, env=environment, capture_output=True, check=True).stdout)
    return found["effective_draws"] / found["seconds"], found["divergences"]


def by_peer(draws, divergences, cpu_seconds):
    return diagnose(draws).effective_draws.min() / cpu_seconds, divergences


def samplers(folder, spec, density, coordinates):
    from benchmarks.peers import chees_blackjax  # blackjax starts JAX, which must have its flags first

    first_wave().to_csv(path := folder / "cases.csv", index=False)
    old, stan = released(), nuts_stan.built()
    by_mcmc = partial(by_seirjax, sys.executable, path, "mcmc", 20)
    report("divergences of seirjax.fit with mcmc, over 20 seeds", by_mcmc()[1], "none")
    peers = {
        f"the NUTS of {RELEASE}: 3 seeds": (old and partial(by_seirjax, old, path, "nuts", 3), "5"),
        "today's NUTS: 3 seeds": (partial(by_seirjax, sys.executable, path, "nuts", 3), ""),
        "Stan, given seirjax's metric": (stan and (lambda: by_peer(*nuts_stan.sampled(stan, spec, folder))), "25"),
        "blackjax's ChEES under XLA": (lambda: by_peer(*chees_blackjax.sampled(density, coordinates)), ""),
    }
    for title, (measure, target) in peers.items():
        if not measure:
            report(title, "did not install")
            continue
        (ours, _), (rate, divergences) = np.median([(by_mcmc(), measure()) for _ in range(SAMPLER_TURNS)], 0)
        report(title, f"{rate:,.0f}; {divergences:.0f} divergences; mcmc {ours:,.0f}, {ours / rate:.1f} times", target)


def gradients(spec, density, coordinates):
    """seirjax's is a whole leapfrog step, and so includes its metric."""
    chains = trajectories.at_rest(np.random.default_rng(0).standard_normal((CHAINS, density.size)))
    straight = coordinates._replace(ridge=coordinates.ridge.straight(density.size))
    runs = [partial(programs.leapfrog.repeater(chains, density, own), chains, STEPS) for own in (straight, coordinates)]
    runs.append(partial(gradient_c.built(spec), CHAINS * STEPS))
    *ours, in_c = 1e6 * np.min([list(map(seconds, runs)) for _ in range(TURNS)], 0) / (CHAINS * STEPS)
    report("the gradient by an adjoint in C", f"{in_c:.1f} µs")
    report("a chain's gradient", f"{ours[0]:.1f} µs; {in_c / ours[0]:.2f} times C's speed", "1")
    report("the same with the ridge straightened", f"{ours[1]:.1f} µs; {in_c / ours[1]:.2f} times")


if __name__ == "__main__":
    seirjax.configure(cache=False)
    with tempfile.TemporaryDirectory() as name, runtime.computing():
        spec, near = write_spec(cases := seirjax.read_cases(first_wave()), name)[1], near_mode(cases)
        about = coordinates_about(near, len(near.density.names), np.random.default_rng(0))
        gradients(spec, near.density, about)
        samplers(Path(name), spec, near.density, about)

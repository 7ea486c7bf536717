"""Members a second, through the public API and against peers. It runs unchanged on a GPU."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import seirjax
from benchmarks.peers import ensemble_scipy
from benchmarks.peers.seir_members import CHECKED, DAYS, POPULATION, RANGES, SEEDS, rates
from benchmarks.timing import peer, report, seconds

OWN_ENVIRONMENT = {
    "numba": ["numba"],
    "summer": ["summerepi2", "jax==0.4.24", "jaxlib==0.4.24", "numpy<2", "scipy<1.13"],
}
VARY = {name: f"uniform({low}, {high})" for name, (low, high) in RANGES.items()}
COMMON = {"population": POPULATION, "initial": {"I": SEEDS}, "days": DAYS}


def error(outcomes, members):
    return np.max(np.abs(np.array(outcomes) / np.array(ensemble_scipy.solve(members, 1e-11)) - 1))


def ours(count, repeats=5, **options):
    """Members a second, sampling and accuracy checks included; and the result."""
    options = COMMON | {"vary": VARY, "members": count} | options
    result = seirjax.ensemble(**options)
    return count / seconds(lambda: seirjax.ensemble(**options), repeats), result


def own_error(result):
    first = result.members.head(10 * CHECKED)
    members = np.array([first["r0"] / first["infectious_days"], 1 / first["latent_days"], 1 / first["infectious_days"]])
    return error([first["peak"], first["final_size"]], members)


def environment(name):
    """A peer's own Python, kept between runs; None if it does not install here."""
    folder = Path(tempfile.gettempdir(), f"seirjax-peer-{name}")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = folder / "bin" / "python"
    return (
        None
        if subprocess.run(
            [python, "-m", "pip", "install", "-q", *OWN_ENVIRONMENT[name]], capture_output=True
        ).returncode
        else python
    )


def against_peers():
    pythons = {name: environment(name) for name in OWN_ENVIRONMENT}
    rate, result = ours(1 << 22)
    report("seirjax.ensemble", f"{rate:,.0f} a second; error {own_error(result):.0e}")
    peers = {
        "c": ("C, vectorised and threaded", "0.4"),
        "diffrax": ("jit(vmap(diffeqsolve)), Tsit5", "150"),
        "scipy": ("odeint in a loop", "1,500"),
        "numba": ("numba, parallel loop", "1"),
        "summer": ("summerepi2", "1"),
    }
    for name, (title, target) in peers.items():
        if (python := pythons.get(name, sys.executable)) is None:
            report(title, "did not install")
            continue
        found = peer(f"ensemble_{name}", python=python)
        report(
            title,
            f"{found['rate']:,.0f} a second; seirjax is {rate / found['rate']:,.2f} times; error "
            f"{error(found['outcomes'], rates(CHECKED)):.0e}",
            target,
        )


def other_paths():
    import jax

    rate, result = ours(1 << 22, 3, precision="float32")
    report("float32", f"{rate:,.0f} a second; error {own_error(result):.0e}")
    single, double = (
        seirjax.ensemble(
            **COMMON | {"population": 1.4e9, "initial": {"I": 1}}, vary=VARY, members=20_000, precision=p
        ).members[["peak", "final_size"]]
        for p in ("float32", "float64")
    )
    report(
        "float32 against float64, one case in 1.4 billion",
        f"{(single / double - 1).abs().max(axis=None):.0e}",
    )
    report("whole trajectories kept", f"{ours(100_000, 2, keep=100_000)[0]:,.0f} a second")
    ages = seirjax.Strata(
        [str(age) for age in range(16)], np.ones(16), np.random.default_rng(0).uniform(0.2, 2, (16, 16))
    )
    report("16 ages", f"{ours(50_000, 2, model=seirjax.models.stratify(seirjax.models.seir(), ages))[0]:,.0f} a second")
    report(
        "stiff (latent period 1e-6 days)",
        f"{ours(512, 1, vary={'r0': VARY['r0']}, latent_days=1e-6, infectious_days=7)[0]:,.0f} a second",
    )

    def peak(member):
        return seirjax.simulate(beta=member[0], sigma=member[1], gamma=member[2], solver="rk4", step=1, **COMMON).peak

    gradients, members = jax.jit(jax.vmap(jax.grad(peak), 1)), rates(4096)
    gradients(members)
    report(
        "gradients of the peak, vmap(grad(simulate)) with rk4",
        f"{4096 / seconds(lambda: gradients(members).block_until_ready(), 3):,.0f} a second",
    )


if __name__ == "__main__":
    seirjax.configure(cache=False)
    against_peers()
    other_paths()

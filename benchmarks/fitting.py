"""A warm fit against two textbook scripts, on the same posterior and to the same optimum."""

import json
import tempfile
from functools import partial
from pathlib import Path

import seirjax
from benchmarks.timing import ITALY, first_wave, peer, report, seconds
from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.posterior.request import Request


def write_spec(cases, folder):
    """What a peer needs to state the same posterior. It is given the smoothness that seirjax had to find."""
    local = search(prepare(Request.of(cases, population=ITALY, disease="covid-19")), 0, None).local
    density, days = local.density, len(cases)
    steps = -int((density.clock.first_knot - days) // 7)
    spec = {
        "count": cases.count.tolist(),
        "used": local.used[0, :days].tolist(),
        "population": ITALY,
        "first_knot": float(density.clock.first_knot),
        "knots": steps + 1,
        "seed_median": density.priors["initial_infections"].median,
        "step_scales": density.hyper.step_scales[:steps].tolist(),
        "weekday_scale": density.hyper.weekday_scales[0],
        "dispersion_adjustment": density.hyper.dispersion_adjustments[0],
        "loss": local.loss,
    }
    Path(folder, "spec.json").write_text(json.dumps(spec))
    return Path(folder, "spec.json"), spec


def long_against_short():
    short, long = (seirjax.read_cases(first_wave(days)) for days in (120, 1200))
    times = [
        seconds(partial(seirjax.fit, cases, population=ITALY, disease="covid-19"), repeats)
        for cases, repeats in ((long, 10), (short, 50))
    ]
    report("a warm fit of 1,200 days against 120", f"{times[0]:.2f} s, {times[0] / times[1]:.1f} times", "15")


def main():
    seirjax.configure(cache=False)
    cases = seirjax.read_cases(first_wave())

    def fit():
        return seirjax.fit(cases, population=ITALY, disease="covid-19")

    r0 = fit().estimates["r0"]["estimate"]
    with tempfile.TemporaryDirectory() as folder:
        path, spec = write_spec(cases, folder)
        ours = seconds(fit, 50)
        peers = {
            "diffeqsolve + optax.lbfgs": (peer("fit_optax", path), "10"),
            "the same, given seirjax's XLA flags": (peer("fit_optax", path, keep_flags=True), ""),
            "odeint + L-BFGS-B": (peer("fit_scipy", path), "500"),
        }
    report(
        "seirjax.fit, warm, with smoothness, checks and intervals",
        f"{1e3 * ours:.1f} ms; R0 {r0:.3f}, loss {spec['loss']:.3f}",
    )
    for name, (found, target) in peers.items():
        reached = f"R0 {found['r0']:.3f}, loss {found['loss']:.3f}, {found['iterations']:.0f} iterations"
        report(name, f"{found['seconds']:.2f} s, {found['seconds'] / ours:,.0f} times; {reached}", target)
    long_against_short()


if __name__ == "__main__":
    main()

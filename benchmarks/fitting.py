"""A warm fit against two textbook scripts, on the same posterior and to the same optimum."""

import json
import tempfile
from pathlib import Path

import seirjax
from benchmarks.timing import ITALY, first_wave, peer, report, seconds
from seirjax.infer.search import search
from seirjax.posterior.prepare import prepare
from seirjax.posterior.request import Request


def write_spec(cases, folder):
    """What a peer needs to state the same posterior. It is given the smoothness that seirjax had to find."""
    local = search(prepare(Request.of(cases, population=ITALY, disease="covid-19")), 0, None).local
    problem, days = local.problem, len(cases)
    spec = {
        "count": cases.count.tolist(),
        "used": local.used[0, :days].tolist(),
        "population": ITALY,
        "first_knot": float(problem.clock.first_knot),
        "knots": -int((problem.clock.first_knot - days) // 7) + 1,
        "seed_median": problem.priors["initial_infections"].median,
        "smoothness": float(problem.hyper.walk_scale),
        "weekday_scale": problem.hyper.weekday_scales[0],
        "dispersion_adjustment": problem.hyper.dispersion_adjustments[0],
        "loss": local.loss,
    }
    Path(folder, "spec.json").write_text(json.dumps(spec))
    return Path(folder, "spec.json"), spec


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


if __name__ == "__main__":
    main()

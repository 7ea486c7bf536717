"""A warm fit against two textbook scripts, on the same posterior and to the same optimum."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import seirjax
from benchmarks.peers import smooth_model
from benchmarks.timing import ITALY, first_wave, peer, report, seconds
from seirjax.defaults.draft import prepare
from seirjax.defaults.search import search
from seirjax.machine import runtime
from seirjax.posterior.request import Request


def near_mode(cases):
    with runtime.computing():
        return search(prepare(Request.of(cases, population=ITALY, disease="covid-19")), 0, None).modes[0]


def write_spec(cases, folder):
    """What a peer needs to state the same posterior. It is given the scales that seirjax had to find."""
    with runtime.computing():
        near = near_mode(cases)
        mode = near.at(near.descend(near.vector, near.root, 0.002, 200, exact=True)[0])
    density, clock, terms = mode.density, mode.density.clock, mode.linear.values.terms
    knots, place = clock.knots_before_end + 1, density.blocks.place
    spec = {
        "count": cases.count.tolist(),
        "used": density.observations[0].used[: len(cases)].tolist(),
        "population": ITALY,
        "first_knot": float(clock.first_knot),
        "r0_knot": int(clock.r0_knot),
        "seed_median": density.priors["initial_infections"].median,
        "smoothness": density.smoothness,
        "demographic_sd": density.blocks["demographic"].scale[:knots].tolist(),
        "weekday_sd": density.weekday_sds[0],
    }

    def as_the_peers_have_it(vector, terms):
        scalars = dict(zip(density.names, vector, strict=False))
        return np.concatenate(
            [
                [scalars["r0"] / smooth_model.UNIT],
                [scalars[name] for name in ("latent_days", "infectious_days", "initial_infections", "dispersion")],
                vector[place("walk")][spec["r0_knot"] : knots - 1] / smooth_model.UNIT,
                (terms[place("demographic")][:knots].T / spec["demographic_sd"]).T,
                terms[place("weekdays")] / spec["weekday_sd"],
            ]
        )

    # The peers must reach the mode, by their own statement of the loss.
    at_mode = as_the_peers_have_it(mode.vector, terms)
    spread = as_the_peers_have_it(near.root, near.linear.jacobians.terms @ near.root)
    spec["loss"] = float(smooth_model.with_scipy(spec)(at_mode)[0])
    spec |= {"mode": at_mode.tolist(), "root": np.linalg.cholesky(spread @ spread.T).tolist()}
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

"""The kinds of ensemble whose speed is published, and a measurement of them that anyone can run and send."""

import platform
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from seirjax.ensembles.result import EnsembleResult
from seirjax.ensembles.run import ensemble
from seirjax.kernels.placement import Placement, place_of
from seirjax.machine import runtime
from seirjax.machine.options import DeviceChoice
from seirjax.models import Strata, seir, stratify
from seirjax.transmission import Distancing, Seasonal, Trigger

VARY = {"r0": "uniform(1.5, 4)", "latent_days": "uniform(3, 6)", "infectious_days": "uniform(4, 10)"}
_AGES = Strata([str(age) for age in range(16)], np.ones(16), np.random.default_rng(0).uniform(0.2, 2, (16, 16)))
_HOSPITAL = {"hospital_fraction": 0.05, "hospital_days": 8, "icu_fraction": 0.2, "icu_days": 10, "icu_fatality": 0.4}
_MILLION = 1 << 20

_plain = partial(ensemble, vary=VARY, population=1e6, initial={"I": 100}, days=180, members=4 * _MILLION)
WORKLOADS: dict[str, partial[EnsembleResult]] = {
    "SEIR": _plain,
    "with a shared jump": partial(_plain, transmission=Distancing(30.5, 0.4)),
    "with a season": partial(_plain, transmission=Seasonal(0.2)),
    "a jump whose day varies": partial(
        _plain, transmission=Distancing("day", 0.4), vary=VARY | {"day": "uniform(20, 80)"}, members=_MILLION
    ),
    "seihrd": partial(_plain, model="seihrd", parameters=_HOSPITAL, members=_MILLION),
    "a trigger": partial(_plain, transmission=Trigger("I", 20_000, 5_000, 0.2), members=_MILLION),
    "stiff": partial(_plain, vary=VARY | {"latent_days": "loguniform(1e-6, 1e-3)"}, members=_MILLION // 2),
    "16 ages": partial(_plain, model=stratify(seir(), _AGES), members=_MILLION // 4),
    "three gradients of the peak": partial(_plain, gradients="peak", members=_MILLION),
    "SEIR drawn on the device": partial(_plain, sampling="device"),
    "SEIR in float32": partial(_plain, precision="float32"),
    "stochastic": partial(_plain, process="stochastic", members=_MILLION // 16),
}


class Measurement(NamedTuple):
    rate: float  # members a second, sampling and checks included
    first_seconds: float  # with any compiling
    result: EnsembleResult


def measure(workload: partial[EnsembleResult], repeats: int) -> Measurement:
    """The fastest run counts, since noise only ever adds."""
    seconds = []
    for _ in range(1 + repeats):
        began, result = time.perf_counter(), workload()
        seconds.append(time.perf_counter() - began)
    return Measurement(workload.keywords["members"] / min(seconds), seconds[0], result)


def _ways(place: Placement, device: DeviceChoice) -> list[tuple[DeviceChoice, str]]:
    """Each device and engine to time. With a GPU that is both engines there, and the CPU to compare them with."""
    if not place.cards:
        return [(device, "auto"), *[("cpu", "auto")] * (not place.is_xla_on_cpu)]
    return [(device, "auto"), *[(device, "xla")] * (not place.is_xla_on_cpu), ("cpu", "auto")]


def lines(device: DeviceChoice, share: float) -> Iterator[str]:
    """A table, row by row, for that `share` of each workload's members. It names no user, host or path."""
    place, warnings = place_of(device), []
    found = [card.name for card in place.cards] or [own.device_kind for own in runtime.devices(place.for_xla)]
    yield f"{platform.system()} {platform.machine()}, {runtime.cores()} cores, {len(found)} x {found[0]}"
    versions = runtime.versions() | {"Python": platform.python_version()}
    yield ", ".join(f"{name} {versions[name]}" for name in ("seirjax", "Python", "jax", "diffrax", "llvmlite"))
    if place.cards and place.is_xla_on_cpu:
        yield 'JAX has no GPU here. To time XLA on the card too, install the cuda extra (pip install ".[cuda]").'
    yield f"\n{'':28}{'Members':>11}{'A second':>13}{'First run':>11}{'Error':>7}  Path"
    for name, workload in WORKLOADS.items():
        members = max(1, round(share * workload.keywords["members"]))
        for row, (where, engine) in enumerate(_ways(place, device)):
            rate, first, result = measure(partial(workload, members=members, device=where, engine=engine), 2)
            accuracy = result.runs["all"].accuracy
            error = "" if accuracy["error"] is None else f"{accuracy['error']:.0e}"
            paths = "; ".join(f"{path['engine']}, {path['hardware']}" for path in accuracy["paths"])
            # The CPU's code is compiled with a card's, to check it.
            first_run = "" if row and place.cards and engine == "auto" else f"{first:.1f} s"
            yield f"{'' if row else name:28}{members:11,}{rate:13,.0f}{first_run:>11}{error:>7}  {paths}"
            warnings += result.warnings
    yield from (f"Warning: {text}" for text in dict.fromkeys(warnings))

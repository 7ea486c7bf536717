"""Regions in one fit, with one value of each parameter that they share."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from seirjax.defaults import joint
from seirjax.defaults.search import DecidedFit, decided
from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note, to_saved
from seirjax.fitting.fit import outcome_of
from seirjax.fitting.result import FitResult
from seirjax.fitting.settings import Settings
from seirjax.fitting.workers import Tasks
from seirjax.infer.hierarchy import Coupled
from seirjax.infer.joint import JointNormal
from seirjax.posterior.draws import LAPLACE_DRAWS, normal_scores
from seirjax.posterior.specification import Specification
from seirjax.records.fits import Estimate

_MOST_ROUNDS = 30  # most take under 8
_SETTLED, _CONVERGED = 0.03, 0.1  # standard errors from the joint optimum
_LONGEST_MOVE = 1.0  # prior sds at a time
_DAMPING = 0.6  # on all later moves, after one that turns back and is no shorter than this share of the last


class RegionJob(NamedTuple):
    spec: Specification
    settings: Settings


def check(settings: Settings, total: str | None) -> None:
    if total:
        raise InputError(
            f"{total} is the sum of the other regions, so a joint fit would count all twice. Leave its rows out."
        )
    if settings.inference.uncertainty not in ("auto", "laplace") or settings.inference.profile:
        raise InputError("A joint fit gives Laplace intervals only. Leave out --uncertainty and --profile, or --share.")


def fitted_jointly(jobs: Mapping[str, RegionJob], tasks: Tasks) -> Iterator[tuple[str, FitResult | str]]:
    """Each region's decisions are made alone. One that fails is left out, and tells the others nothing."""
    names, settings = (
        joint.shared_names({name: job.spec for name, job in jobs.items()}),
        next(iter(jobs.values())).settings,
    )
    seed, starts = settings.chance.seed, settings.inference.starts
    found = dict(tasks.run(_decided, {name: (job.spec, seed, starts) for name, job in jobs.items()}))
    yield from ((name, why) for name, why in found.items() if isinstance(why, str))
    regions = {name: own for name in jobs if isinstance(own := found[name], DecidedFit)}
    if not regions:
        return
    alone = np.ma.masked_invalid([joint.own_scores(own, names) for own in regions.values()])
    scores, last, damping = np.ma.median(alone, 0).filled(0), np.zeros(len(names)), 1.0
    for _ in range(_MOST_ROUNDS):
        steps = dict(
            tasks.run(joint.held_at, {name: (own, names, scores) for name, own in regions.items()}, counted=False)
        )
        yield from ((name, why) for name, why in steps.items() if isinstance(why, str))
        if not (held := {name: step for name in regions if isinstance(step := steps[name], joint.ConditionalFit)}):
            return
        regions, normal = (
            {name: own.decided for name, own in held.items()},
            JointNormal.of([own.part for own in held.values()], scores),
        )
        wanted, distance = normal.next_scores(len(names))
        if distance < _SETTLED:
            break
        move = (wanted - scores) / max(np.abs(wanted - scores).max() / _LONGEST_MOVE, 1)
        damping *= _DAMPING if -move @ last > _DAMPING * last @ last else 1
        scores, last = scores + damping * move, move
    draws = normal.drawn(normal_scores(len(normal.values), LAPLACE_DRAWS, seed), np.random.default_rng([seed, 9]))
    each = zip(regions.items(), draws, strict=True)
    yield from tasks.run(
        _result, {name: (jobs[name].settings, own, shared, names, distance) for (name, own), shared in each}
    )


def _decided(draft: Specification, seed: int, starts: int | None) -> DecidedFit:
    return decided(draft, seed, starts)[0]


def _result(settings: Settings, found: DecidedFit, shared: Coupled, names: list[str], distance: float) -> FitResult:
    optimum = joint.finished_with(found, shared, names, converged=distance < _CONVERGED)
    result, whole = outcome_of(settings, optimum).result, listing(optimum.specification.request.shared)
    text = f"The regions were fitted jointly, with one value of {whole}. Each one's own study.toml fits it alone."
    said: list[Finding] = [*result.findings, note(Code.SHARED, text)]
    result.details.update(to_saved(said))
    return result


def in_common(fits: list[FitResult]) -> dict[str, Estimate]:
    """The estimates whose draws are the same in every region: the shared ones, and what follows from those alone."""
    first, *others = fits
    varying = [name for name in first.estimates if name in first.draws and "same_as" not in first.estimates[name]]
    return {
        name: first.estimates[name]
        for name in varying
        if first.estimates[name]["source"] != "fixed"
        and all(np.allclose(fit.draws[name], first.draws[name], atol=0) for fit in others if name in fit.draws)
    }

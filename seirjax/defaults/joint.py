"""One region's steps in a joint fit: its search while the shared parameters are held, and what it then says of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seirjax.defaults.search import DecidedFit, finished, optimum_from
from seirjax.errors import InputError, one_of
from seirjax.infer.density import Prior
from seirjax.infer.hierarchy import PINNED, Coupled, following
from seirjax.infer.joint import Contribution
from seirjax.models.parameters import partner
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.priors import behind
from seirjax.posterior.specification import Optimum, Specification

_SAME = 1e-9  # relative, between two regions' priors


class ConditionalFit(NamedTuple):
    decided: DecidedFit  # with the shared parameters held, and its starts at that optimum
    part: Contribution


def shared_names(drafts: Mapping[str, Specification]) -> list[str]:
    """Each fitted number that is shared: those asked for, their values by stratum, and what their priors name."""
    first = next(iter(drafts.values()))
    priors = {name: prior for draft in drafts.values() for name, prior in draft.density.priors.items()}
    whole = dict.fromkeys(name.partition("[")[0] for name in priors)
    waiting, found = set[str](), set[str]()
    for name in first.request.shared:
        if name in [walk.name for walk in first.density.walks]:
            raise InputError(
                f"{name} follows a random walk, which regions cannot share. Share {name}_smoothness instead."
            )
        sources = behind(first.density.setup, name) | {partner(name) or name}
        if not (own := sources & priors.keys()):
            if name in first.density.setup.values:
                raise InputError(f"{name} is fixed, so there is nothing to share. Give it a prior.")
            own = behind(first.density.setup, one_of("parameter to share", name, whole)) & priors.keys()
        waiting |= own
    while waiting:
        found.add(name := waiting.pop())
        named = (behind(first.density.setup, own) for own in priors[name].names if own)
        waiting |= set().union(*named) & priors.keys() - found
    for name in found:
        _check_alike(name, [draft for draft in drafts.values() if name in draft.density.priors])
    return sorted(found)


def _check_alike(name: str, drafts: list[Specification]) -> None:
    """It is a normal score that is shared, so the priors must agree. Those on a day do so by the calendar."""
    levels = np.array([0.1, 0.9])
    ends = [own.density.priors[name].quantile(levels) + own.calendar.zero * (name in own.day_names) for own in drafts]
    if not np.allclose(ends, ends[0], _SAME, 0):
        raise InputError(
            f"The prior on {name} differs between the regions, so they cannot share it. Give it one prior."
        )


def _coordinates(density: JointDensity, names: list[str]) -> tuple[Int[np.ndarray, " own"], Int[np.ndarray, " own"]]:
    """The places among `names` of those that it has, and their places in its vector."""
    places = np.flatnonzero(np.isin(names, density.names))
    return places, np.array([density.names.index(names[place]) for place in places], int)


def own_scores(decided: DecidedFit, names: list[str]) -> Float[np.ndarray, " shared"]:
    """At its optimum alone; NaN for any that it lacks."""
    found, (places, own) = np.full(len(names), np.nan), _coordinates(decided.specification.density, names)
    found[places] = decided.starts[0].vector[own]
    return found


def _holding(decided: DecidedFit, own: Int[np.ndarray, " own"], scores: Float[np.ndarray, " own"]) -> Specification:
    prior = Prior.normal(np.full(len(own), PINNED))._replace(mean=scores)
    return decided.specification.with_densities(lambda density: density.with_prior(density.prior.changed(own, prior)))


def held_at(decided: DecidedFit, names: list[str], scores: Float[np.ndarray, " shared"]) -> ConditionalFit:
    """Its own coordinates first follow the shared ones as far as the normal tells; an effect keeps its size."""
    density, start = decided.specification.density, decided.starts[0]
    (places, own), vector = _coordinates(density, names), start.vector.copy()
    spreads = [spread for spread in density.hierarchies if spread.coordinate in own]
    for spread in spreads:
        score = scores[names.index(density.names[spread.coordinate])]
        vector[spread.effects] /= np.exp(spread.log_ratio(score, vector[spread.coordinate]))
        vector[spread.coordinate] = score
    near = start._replace(vector=vector).of(_holding(decided, own, vector[own]).density)
    spec, moves = _holding(decided, own, scores[places]), scores[places] - vector[own]
    tried = [vector + following(near.root, own, moves[:, None])[:, 0], vector + np.eye(len(vector))[:, own] @ moves]
    points = [start._replace(vector=trial).of(spec.density) for trial in tried]
    mode = optimum_from(min(points, key=lambda point: point.loss if point.finite else np.inf))
    starts = [
        mode.start,
        *(other._replace(vector=other.vector + mode.vector - start.vector) for other in decided.starts[1:]),
    ]
    cut = [density.names.index(name) for name in spec.decisions.held or ()]
    part = Contribution.of(mode, places, own, spreads).silent_on(np.array(cut, int))
    return ConditionalFit(decided._replace(specification=spec, starts=starts), part)


def with_shared_free(mode: Mode, shared: Coupled) -> Mode:
    """At the same optimum, with each shared parameter as loose as the joint fit leaves it, and no longer held."""
    sds = shared.acting.std(1)
    is_loose = (mode.stand_in.scale[shared.coordinates] == PINNED) & (sds > PINNED)
    own, sds = shared.coordinates[is_loose], sds[is_loose]

    def centred_on(means: Float[np.ndarray, " own"]) -> Mode:
        return mode.under(mode.density.prior, mode.stand_in.changed(own, Prior.normal(sds)._replace(mean=means)))

    # The other regions pull against this one's data.
    return centred_on(mode.vector[own] + sds**2 * centred_on(mode.vector[own]).gradient[own])


def finished_with(decided: DecidedFit, shared: Coupled, names: list[str], *, converged: bool) -> Optimum:
    spec = decided.specification
    whole = tuple(dict.fromkeys(name.partition("[")[0] for name in names))
    found = finished(decided._replace(specification=replace(spec, request=replace(spec.request, shared=whole))))
    return found._replace(shared=shared, converged=found.converged and converged, is_near=False)

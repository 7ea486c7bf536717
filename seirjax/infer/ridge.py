"""A sampler's coordinates, in which a thin and curved ridge is straight.

Data often fix a few combinations of parameters, such as a growth rate, far more tightly than the priors fix the rest.
No one scale then suits a sampler, as the thin direction turns along the ridge. So the crest is surveyed first: at
points along the loose directions, all else is optimised. A Gaussian process through those optima gives a shear, which
moves each point across the ridge and never along it. Its Jacobian is 1, so the draws are exact even if it is rough.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from seirjax.infer.coordinates import Ridge
from seirjax.infer.descent import Descent
from seirjax.infer.local import AnyDensity, LocalNormal
from seirjax.machine import activity

_MOST_PROBED, _MOST_DIRECTIONS = 8, 5  # more would take too many points
# Points in a stage, times the square of the directions: few while the process foretells them to within so much.
_FEW_POINTS, _POINTS, _FORETOLD = 2, 5, 1.05
_LEAST_PADDED = 64  # points
_STAGES, _FURTHEST = 6, 4.5  # outwards to so many standard errors, each starting from what the earlier ones have shown
# Beyond the survey the ridge is lost, which a chain meets as a wall. So it goes on where the loss is still low.
_FURTHER_STAGES, _BEYOND, _VISITED, _FROM_EACH = 4, 0.75, 8, 2  # standard errors a stage; the loss; new points
_PROBED_AT, _CURVED = 2, 1.5  # standard errors along the ridge; and across it, from which a sampler is slowed
_OUTSIDE = 30  # of the loss above the mode's: no chain goes there
_WORTHWHILE = 0.5  # of the bend may be left, or else the shear is not used
_DESCENTS, _EVALUATIONS, _ON_THE_CREST = 3, 40, 0.1  # the last in standard errors
# Of the process. The pair that cross-validates best is used.
_LENGTHS, _NOISES = (1.5, 2.5, 4, 6.5), (1e-10, 1e-7, 1e-4)

Places = Float[np.ndarray, "points directions"]
Shifts = Float[np.ndarray, "points size"]


def _kernel(these: Places, those: Places) -> Float[np.ndarray, "these those"]:
    return np.exp(-np.sum((these[:, None] - those) ** 2, -1) / 2)


def _across(
    local: LocalNormal[AnyDensity], along: Float[np.ndarray, "directions size"]
) -> Float[np.ndarray, "size size"]:
    """A root whose span keeps a point's place."""
    held = np.linalg.qr((along @ local.root).T)[0]
    return local.root - local.root @ held @ held.T


def _on_crest(
    local: LocalNormal[AnyDensity],
    along: Float[np.ndarray, "directions size"],
    across: Float[np.ndarray, "size size"],
    vector: Float[np.ndarray, " size"],
) -> Descent | None:
    """The best point of the same place. None if that is not found, or no chain would go there.

    The mode's curvature whitens the descent. That of the point itself costs far more, and is taken only if needed.
    """
    for _ in range(_DESCENTS):
        reached = local.descend(vector, across, _ON_THE_CREST, _EVALUATIONS)
        if reached.evaluations < _EVALUATIONS:
            return reached if reached.loss < local.loss + _OUTSIDE else None
        if not (there := local.at(reached.vector)).finite:
            break
        vector, across = there.vector, _across(there, along)
    return None


def _through(
    along: Float[np.ndarray, "directions size"],
    places: Places,
    shifts: Shifts,
    whitening: Float[np.ndarray, "size size"],
) -> tuple[Ridge, float]:
    """And its usual error in standard errors, at each point left out in turn (Rasmussen and Williams 2006, 5.4)."""

    def candidates() -> Iterator[tuple[Ridge, float]]:
        for length in _LENGTHS:
            values, axes = np.linalg.eigh(_kernel(places / length, places / length))
            for noise in _NOISES:
                inverse = (axes / (np.maximum(values, 0) + noise)) @ axes.T
                errors = (weights := inverse @ shifts) @ whitening.T / np.diag(inverse)[:, None]
                yield Ridge(along / length, places / length, weights), _usual(errors)

    return min(candidates(), key=lambda candidate: candidate[1])


def _usual(errors: Shifts) -> float:
    """A geometric mean, in which all under one standard error are alike."""
    return float(np.exp(np.mean(np.log1p(np.sum(errors**2, 1))) / 2))


def _curved_directions(local: LocalNormal[AnyDensity], scalars: int) -> Float[np.ndarray, "directions size"]:
    """Of the loosest axes, those on which a straight step leaves the crest. Each gives a place, in standard errors."""
    root = local.root[:scalars]
    variances, axes = (own[..., -_MOST_PROBED:] for own in np.linalg.eigh(root @ root.T))
    along = np.pad((axes / np.sqrt(variances)).T, ((0, 0), (0, len(local.vector) - scalars)))
    steps = _PROBED_AT * along @ local.root @ local.root.T
    rises = np.array([[local.at(local.vector + side * own).loss - local.loss for side in (-1, 1)] for own in steps])
    across = np.nan_to_num(2 * rises.reshape(-1, 2) - _PROBED_AT**2, nan=np.inf).max(1)
    worst = np.argsort(-across)[:_MOST_DIRECTIONS]
    return along[worst[across[worst] > _CURVED**2]]


def _next_places(
    stage: int, count: int, places: Places, rises: Float[np.ndarray, " points"], generator: np.random.Generator
) -> Places:
    """Shells about the mode; and then further out, from the edge of each part where chains would still go."""
    scatter = generator.standard_normal((count, places.shape[1]))
    if stage < _STAGES:
        radii = _FURTHEST * (stage + np.arange(1, count + 1) / count) / _STAGES
        return scatter * (radii / np.linalg.norm(scatter, axis=1))[:, None]
    radii = np.linalg.norm(places, axis=1)
    edge = np.flatnonzero((rises < _VISITED) & (radii > _FURTHEST + (stage - _STAGES - 1) * _BEYOND))
    chosen = np.resize(generator.permutation(edge), min(count, _FROM_EACH * len(edge)))
    return places[chosen] * (1 + _BEYOND / radii[chosen, None]) + _BEYOND / 2 * scatter[: len(chosen)]


def surveyed(local: LocalNormal[AnyDensity], scalars: int, generator: np.random.Generator) -> Ridge:
    """The directions are sought among the first so many coordinates, whose priors are standard normal."""
    along, size = _curved_directions(local, scalars), len(local.vector)
    if not len(along):
        return Ridge.straight(size)
    tangents = along @ local.root @ local.root.T
    places, shifts, rises, whitening = [np.zeros(len(along))], [np.zeros(size)], [0.0], np.linalg.inv(local.root)
    ridge, error, across = Ridge.straight(size), 1.0, _across(local, along)
    with activity.doing("Surveying the posterior", _STAGES + _FURTHER_STAGES) as task:
        for stage in range(task.total):
            count = (_FEW_POINTS if error < _FORETOLD else _POINTS) * len(along) ** 2
            if not len(wanted := _next_places(stage, count, np.array(places), np.array(rises), generator)):
                break
            guesses = _kernel(wanted @ tangents @ ridge.along.T, ridge.places) @ ridge.weights
            for place, straight, guess in zip(wanted, local.vector + wanted @ tangents, guesses, strict=True):
                if crest := _on_crest(local, along, across, straight + guess):
                    places.append(place)
                    shifts.append(crest.vector - straight)
                    rises.append(crest.loss - local.loss)
            task.advance()
            ridge, error = _through(along, np.array(places), np.array(shifts), whitening)
    is_worthwhile = error < _WORTHWHILE * _usual(np.array(shifts) @ whitening.T)
    padded = max(1 << (len(places) - 1).bit_length(), _LEAST_PADDED)
    return ridge.padded(padded) if is_worthwhile else Ridge.straight(size)

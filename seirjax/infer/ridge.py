"""A sampler's coordinates, in which a thin and curved ridge is straight.

Data often fix a few combinations of parameters, such as a growth rate, far more tightly than the priors fix the rest.
No one scale then suits a sampler, as the thin direction turns along the ridge. So the crest is surveyed first: at
points along the loose directions, all else is optimised. A Gaussian process through those optima gives a shear, which
moves each point across the ridge and never along it. Its Jacobian is 1, so the draws are exact even if it is rough.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from seirjax.infer.local import AnyDensity, Local
from seirjax.infer.nuts import Ridge
from seirjax.machine import activity

_LOOSE, _MOST_DIRECTIONS = 0.3, 5  # of the prior's sd; and more directions would take too many points
_POINTS = 40  # times the square of the directions
_FURTHEST = 4.5  # standard errors: beyond the survey the ridge is lost, which a chain meets as a wall
_STAGES = 8  # outwards from the mode, each starting from what the earlier ones have shown
_PROBED_AT, _CURVED = 2, 3  # standard errors along the ridge; and across it, from which a sampler is slowed
_OUTSIDE = 30  # of the loss above the mode's: no chain goes there
_WORTHWHILE = 0.5  # of the bend may be left, or else the shear is not used
_NEWTON_STEPS, _HALVINGS, _ON_THE_CREST = 15, 5, 0.05  # the last in standard errors
# Of the process. The pair that cross-validates best is used.
_LENGTHS, _NOISES = (1.5, 2.5, 4, 6.5), (1e-10, 1e-7, 1e-4)

Places = Float[np.ndarray, "points directions"]
Shifts = Float[np.ndarray, "points size"]


def _kernel(these: Places, those: Places) -> Float[np.ndarray, "these those"]:
    return np.exp(-np.sum((these[:, None] - those) ** 2, -1) / 2)


def _on_crest(local: Local[AnyDensity], along: Float[np.ndarray, "directions size"]) -> Local[AnyDensity] | None:
    """By Fisher scoring, among the points of the same place. None if that fails."""
    for _ in range(_NEWTON_STEPS if local.finite else 0):
        held, slope = np.linalg.qr((along @ local.root).T)[0], local.gradient @ local.root
        if np.linalg.norm(slope := slope - held @ (slope @ held)) < _ON_THE_CREST:
            return local
        trials = (local.at(local.vector - local.root @ slope / 2**halvings) for halvings in range(_HALVINGS))
        if (better := next((own for own in trials if own.finite and own.loss < local.loss), None)) is None:
            break
        local = better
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


def _loose_directions(root: Float[np.ndarray, "size size"], scalars: int) -> Float[np.ndarray, "directions size"]:
    """Each gives a step's place along the ridge, in standard errors."""
    variances, axes = (own[..., -_MOST_DIRECTIONS:] for own in np.linalg.eigh(root[:scalars] @ root[:scalars].T))
    is_loose = variances > _LOOSE**2
    return np.pad((axes[:, is_loose] / np.sqrt(variances[is_loose])).T, ((0, 0), (0, len(root) - scalars)))


def _is_curved(local: Local[AnyDensity], tangents: Float[np.ndarray, "directions size"]) -> bool:
    """Whether a straight step along it leaves the crest."""
    losses = (local.at(local.vector + side * _PROBED_AT * own).loss for own in tangents for side in (-1, 1))
    return not all(loss - local.loss < (_PROBED_AT**2 + _CURVED**2) / 2 for loss in losses)


def surveyed(local: Local[AnyDensity], scalars: int, generator: np.random.Generator) -> Ridge:
    """The loose directions are sought among the first so many coordinates, whose priors are standard normal."""
    along, size = _loose_directions(local.root, scalars), len(local.vector)
    if not _is_curved(local, tangents := along @ local.root @ local.root.T):
        return Ridge.straight(size)
    wanted = generator.standard_normal((count := _POINTS * len(along) ** 2, len(along)))
    wanted *= (_FURTHEST * np.arange(1, count + 1) / count / np.linalg.norm(wanted, axis=1))[:, None]
    places, shifts, whitening = [np.zeros(len(along))], [np.zeros(size)], np.linalg.inv(local.root)
    ridge, error = Ridge.straight(size), np.inf
    with activity.doing("Surveying the posterior", count) as task:
        for stage in np.array_split(wanted, _STAGES):
            guesses = _kernel(stage @ tangents @ ridge.along.T, ridge.places) @ ridge.weights
            for place, straight, guess in zip(stage, local.vector + stage @ tangents, guesses, strict=True):
                crest = _on_crest(local.at(straight + guess), along)
                if crest and crest.loss < local.loss + _OUTSIDE:
                    places.append(place)
                    shifts.append(crest.vector - straight)
                task.advance()
            ridge, error = _through(along, np.array(places), np.array(shifts), whitening)
    return ridge if error < _WORTHWHILE * _usual(np.array(shifts) @ whitening.T) else Ridge.straight(size)

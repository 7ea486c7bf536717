"""The combinations of parameters that the data leave to their priors.

Under the priors the parameters' normal scores are independent, with a variance of 1. So an axis of their posterior
covariance that still has most of that variance is a direction in which the data say little, whatever the units.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note
from seirjax.posterior.draws import Draws
from seirjax.records.fits import LEARNED, PERIOD_NAMES, Unidentified

_UNINFORMED = (1 - LEARNED) ** 2  # of the prior's variance, along an axis
_MOSTLY = 0.5  # of a parameter's posterior variance must lie along such axes, for it to be named
_INFORMED = 0.5  # of its variance must go, were the others known: only then do they hide it from the data
_TOGETHER = 0.15  # a correlation along those axes, from which two parameters are of one group
_UNMOVED = 1.0  # prior sds: data that move a parameter further have told something, however wide it stays
_MOST_IN_A_PRODUCT = 4
_ALWAYS_ASSUMED = {*PERIOD_NAMES, "r0", "beta", "initial_infections", "delay_days"}


def unidentified(draws: Draws) -> list[Unidentified]:
    """Groups whose members can make up for each other; and last, as groups of one, those that the data do not reach."""
    density = draws.density
    apart = {*density.held, *(density.names[spread.coordinate] for spread in density.hierarchies)}
    free = [i for i, name in enumerate(density.names) if name not in apart and not name.endswith("dispersion")]
    if not free:
        return []
    names, covariance = (
        [density.names[i] for i in free],
        np.atleast_2d(np.cov(scores := draws.of_scalars["z_scores"][:, free].T)),
    )
    variances, axes = np.linalg.eigh(covariance)
    loose = (axes * variances * (variances > _UNINFORMED)) @ axes.T
    own, given_others = np.diag(covariance), 1 / np.diag(np.linalg.pinv(covariance, hermitian=True))
    is_loose, is_hidden = np.diag(loose) > _MOSTLY * own, given_others < (1 - _INFORMED) * own
    sds = np.sqrt(np.maximum(np.diag(loose), np.finfo(float).tiny))
    linked = (np.abs(loose) > _TOGETHER * np.outer(sds, sds)) & np.outer(is_loose & is_hidden, is_loose & is_hidden)
    found: list[Unidentified] = []
    for group in _groups(linked):
        members = [names[i] for i in group]
        lost = int(
            np.clip(np.sum(np.linalg.eigvalsh(covariance[np.ix_(group, group)]) > _UNINFORMED), 1, len(group) - 1)
        )
        product = _product(members, draws) if len(group) - lost == 1 else None
        found.append({"parameters": members, "determined": len(group) - lost, "combination": product})
    grouped = {name for group in found for name in group["parameters"]}
    is_untold = (own > _UNINFORMED) & (np.abs(scores.mean(1)) < _UNMOVED)
    for spread in density.hierarchies:  # an effect's score may be loose only because its spread is
        is_untold &= ~np.isin(free, spread.effects)
    alone = [name for name, untold in zip(names, is_untold, strict=True) if untold and name not in grouped]
    return found + [{"parameters": [name], "determined": 0, "combination": None} for name in alone]


def _groups(linked: Float[np.ndarray, "names names"]) -> list[list[int]]:
    for _ in range(len(linked).bit_length()):  # each squaring doubles the length of the paths
        linked = linked @ linked
    return [
        list(group) for group in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in linked) if len(group) > 1
    ]


def _product(names: list[str], draws: Draws) -> str | None:
    """The product of powers that varies least, with the largest power 1. None unless each has a part in it."""
    values = np.array([draws.parameters[name] for name in names])
    if len(names) > _MOST_IN_A_PRODUCT or (values <= 0).any():
        return None
    logs = np.log(values)
    powers = np.linalg.eigh(np.corrcoef(logs))[1][:, 0] / logs.std(1)
    powers = np.round(powers / powers[np.abs(powers).argmax()], 1).tolist()
    factors = [(name + f"^{abs(x):g}" * (abs(x) != 1), x > 0) for name, x in zip(names, powers, strict=True)]
    above, below = ([text for text, is_above in factors if is_above == side] for side in (True, False))
    return " / ".join([" * ".join(above), *below]) if all(powers) else None


def shortened(names: Sequence[str]) -> str:
    """With the values of one parameter by stratum named together."""
    strata: dict[str, list[str]] = {}
    for name in names:
        strata.setdefault(name.partition("[")[0], []).append(name)
    return listing(own[0] if len(own) == 1 else f"{name} in {len(own)} strata" for name, own in strata.items())


def about_identifiability(found: Sequence[Unidentified]) -> Iterator[Finding]:
    """What one curve of cases never tells is said of every fit, in other words."""
    found = [own for own in found if not set(own["parameters"]) <= _ALWAYS_ASSUMED]
    for group in (own for own in found if own["determined"]):
        names = group["parameters"]
        known = group["combination"] or f"{group['determined']} combination(s) of these {len(names)}"
        yield note(
            Code.NOT_IDENTIFIED,
            f"The data do not identify {shortened(names)} separately: they determine only {known}, and the priors "
            "decide the rest. Fix one of them, or add data.",
        )
    if alone := [own["parameters"][0] for own in found if not own["determined"]]:
        yield note(
            Code.NOT_IDENTIFIED,
            f"The data say little about {shortened(alone)}, so the estimates mostly reflect the priors.",
        )

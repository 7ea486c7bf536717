"""The optimum that a fit reports, set beside its rivals."""

from collections.abc import Iterator, Sequence

import numpy as np

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.posterior.draws import Draws, probes
from seirjax.posterior.quantities import LATEST_RT, quantities
from seirjax.posterior.specification import Optimum
from seirjax.report.records.fits import OptimumSummary

_ALWAYS = ("r0", LATEST_RT)
_NAMED = 2  # parameters in the finding
_REACHED = 0.3  # of a rival's share, which is itself only rough


def described(optimum: Optimum, latest_day: int) -> list[OptimumSummary]:
    """Nothing if there is only one."""
    if not optimum.rivals:
        return []
    spec, best = optimum.specification, optimum.modes[0]
    modes, shares = [best, *(own.mode for own in optimum.rivals)], [own.share for own in optimum.rivals]
    apart = np.ptp([mode.vector for mode in modes], 0) / np.linalg.norm(best.root, axis=1)
    differing = sorted(spec.density.names, key=lambda name: -apart[spec.density.names.index(name)])
    found: list[OptimumSummary] = []
    for mode, share in zip(modes, [1 - sum(shares), *shares], strict=True):
        values = quantities(probes(mode)[0], latest_day)
        estimates = {name: float(values[name][0]) for name in (*_ALWAYS, *differing) if name in values}
        days = [name for name in estimates if name in spec.day_names and spec.calendar.dated]
        dates = {name: str(spec.calendar.date_of(estimates[name])) for name in days}
        found.append({"share": share, "estimates": estimates, "dates": dates})
    return found


def _were_crossed(optimum: Optimum, draws: Draws) -> bool:
    """Whether a sampler's draws lie about each rival too. Each belongs to the optimum whose normal is highest there."""
    if draws.chains is None:
        return False
    vectors, modes = (
        draws.output("vector")[draws.reading == 0],
        [optimum.modes[0], *(own.mode for own in optimum.rivals)],
    )
    heights = [
        -np.sum(np.linalg.solve(own.root, (vectors - own.vector).T) ** 2, 0) / 2 - np.linalg.slogdet(own.root)[1]
        for own in modes
    ]
    reached = np.bincount(np.argmax(heights, 0), minlength=len(modes)) / len(vectors)
    return all(share >= _REACHED * rival.share for share, rival in zip(reached[1:], optimum.rivals, strict=True))


def about_optima(optimum: Optimum, draws: Draws, optima: Sequence[OptimumSummary]) -> Iterator[Finding]:
    if not optima:
        return
    names = [name for name in optima[0]["estimates"] if name not in _ALWAYS][:_NAMED]
    found = f"The posterior has {len(optima)} optima, which differ most in {listing(names or ['r0'])}."
    if _were_crossed(optimum, draws):
        yield note(Code.SEVERAL_OPTIMA, f"{found} The chains moved between them, so the intervals allow for all.")
    else:
        yield warning(
            Code.SEVERAL_OPTIMA,
            f"{found} The intervals are about the likeliest, and leave out the {1 - optima[0]['share']:.0%} of the "
            "posterior that lies about the others. Narrow the priors to choose between them.",
        )

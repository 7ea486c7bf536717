"""The optimum that a fit reports, set beside its rivals."""

from collections.abc import Iterator, Sequence

import numpy as np

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.infer.optima import distances
from seirjax.posterior.draws import Draws, probes
from seirjax.posterior.quantities import LATEST_RT, quantities
from seirjax.posterior.specification import Optimum
from seirjax.records.fits import OptimumSummary

_ALWAYS = ("r0", LATEST_RT)
_NAMED = 2  # parameters in the finding
_REACHED = 0.3  # of a rival's share, which is itself only rough


def described(optimum: Optimum, latest_day: int) -> list[OptimumSummary]:
    """Nothing if there is only one."""
    if not optimum.peaks:
        return []
    spec, best = optimum.specification, optimum.modes[0]
    apart = np.ptp([own.mode.vector for own in optimum.peaks], 0) / np.linalg.norm(best.released().root, axis=1)
    differing = sorted(spec.density.names, key=lambda name: -apart[spec.density.names.index(name)])
    found: list[OptimumSummary] = []
    for mode, share in optimum.peaks:
        values = quantities(probes(mode)[0], latest_day)
        estimates = {name: float(values[name][0]) for name in (*_ALWAYS, *differing) if name in values}
        days = [name for name in estimates if name in spec.day_names and spec.calendar.dated]
        dates = {name: str(spec.calendar.date_of(estimates[name])) for name in days}
        found.append({"share": share, "estimates": estimates, "dates": dates})
    return found


def _were_crossed(optimum: Optimum, draws: Draws) -> bool:
    """Whether a sampler's draws lie about every optimum. Each belongs to the one whose normal is highest there."""
    if draws.chains is None:
        return False
    vectors = draws.output("vector")[draws.component == 0]
    heights = [
        -(distances(mode, vectors) ** 2) / 2 - np.linalg.slogdet(mode.released().root)[1] for mode, _ in optimum.peaks
    ]
    reached = np.bincount(np.argmax(heights, 0), minlength=len(heights)) / len(vectors)
    return all(share >= _REACHED * peak.share for share, peak in zip(reached, optimum.peaks, strict=True))


def about_optima(optimum: Optimum, draws: Draws, optima: Sequence[OptimumSummary]) -> Iterator[Finding]:
    if not optima:
        return
    names = [name for name in optima[0]["estimates"] if name not in _ALWAYS][:_NAMED]
    found = f"The search found {len(optima)} modes of the posterior, which differ most in {listing(names or ['r0'])}."
    if _were_crossed(optimum, draws):
        yield note(Code.SEVERAL_OPTIMA, f"{found} The chains moved between them, so the intervals allow for all.")
        return
    remedy = "The chains did not reach them all" if draws.chains else "--uncertainty mcmc may reach them"
    share = optima[0]["share"]
    is_likeliest = all(share >= own["share"] for own in optima)
    which = (
        "the likeliest"
        if is_likeliest
        else ("the mode nearest to the priors, among several that are about equally probable")
    )
    yield warning(
        Code.SEVERAL_OPTIMA,
        f"{found} The intervals describe only {which}. They are therefore too narrow, as the other modes hold roughly "
        f"{1 - share:.0%} of the posterior. {remedy}; to choose one, narrow the priors.",
    )

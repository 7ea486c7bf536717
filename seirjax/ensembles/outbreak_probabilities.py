"""What the members of a stochastic ensemble say: the chance of each fate, and the two humps of the outbreak's size."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.ensembles.spreads import spread
from seirjax.findings import Code, Finding, note, warning
from seirjax.infer.laplace import Z95
from seirjax.native.kernel import Columns
from seirjax.records.common import Interval
from seirjax.records.ensembles import Histogram, OutbreakProbabilities

FATES = ("end_day", "major", "died_out")
"""The columns that are no measure of size, and so have no place among the outcomes' spreads."""

_BARS = 50
_MOST_ON_EVEN_BARS = 2000  # cases; beyond, the minor outbreaks would all fall into the first bar
_NOTABLE_SHARE = 0.05  # of members: enough to change an answer that is read to the nearest tenth


def share(happened: Bool[np.ndarray, " members"]) -> Interval:
    """With Wilson's (1927) 95% interval, which holds near 0 and 1 too."""
    count, found = len(happened), float(np.mean(happened))
    middle = (count * found + Z95**2 / 2) / (count + Z95**2)
    half = Z95 * math.sqrt(count * found * (1 - found) + Z95**2 / 4) / (count + Z95**2)
    return {"estimate": found, "lower": max(0, middle - half), "upper": min(1, middle + half)}


def _histogram(cases: Float[np.ndarray, " members"], major_cases: int) -> Histogram:
    """Bars of whole numbers of cases, with an edge at the threshold."""
    top = max(float(cases.max()), major_cases) + 1
    is_logarithmic = top > _MOST_ON_EVEN_BARS
    if is_logarithmic:
        ratio = top ** (1 / _BARS)
        marks = np.ceil(major_cases * ratio ** np.arange(-_BARS, _BARS + 1.0))
    else:
        marks = major_cases + math.ceil(top / _BARS) * np.arange(-_BARS, _BARS + 1)
    edges = np.unique(np.clip(marks, min(1, cases.min()), marks[marks >= top][0]))
    shares = np.histogram(cases, edges)[0] / len(cases)
    return {"edges": edges.tolist(), "shares": shares.tolist(), "logarithmic": is_logarithmic}


def summarised(
    outcomes: Columns,
    ok: Bool[np.ndarray, " members"],
    day: Int[np.ndarray, " days"],
    limits: Mapping[str, float],
    major_cases: int,
) -> OutbreakProbabilities:
    major, died_out, end_day = outcomes["major"], outcomes["died_out"], outcomes["end_day"]
    ends = np.bincount((end_day[np.isfinite(end_day)] - day[0]).astype(int), minlength=len(day))
    sizes = {name: values for name, values in outcomes.items() if name not in FATES}
    return {
        "major_cases": major_cases,
        "died_out": share(died_out[ok]),
        "major": share(major[ok]),
        "undecided": share(~(major | died_out)[ok]),
        "over": share(np.isfinite(end_day[ok])),
        "died_out_day": spread(end_day[died_out], whole=True) if died_out.any() else None,
        "given_major": {name: spread(values[major], whole=True) for name, values in sizes.items()}
        if major.any()
        else {},
        "capacities": {name: share(sizes[f"{name}_peak"][ok] > limit) for name, limit in limits.items()},
        "capacities_given_major": {
            name: share(sizes[f"{name}_peak"][major] > limit) for name, limit in limits.items() if major.any()
        },
        "sizes": _histogram(sizes["cases"][ok], major_cases),
        "first_day": int(day[0]),
        "over_by_day": (np.cumsum(ends) / np.count_nonzero(ok)).tolist(),
    }


def findings_of(outcomes: Columns, ok: Bool[np.ndarray, " members"], major_cases: int, where: str) -> Iterator[Finding]:
    cases, is_over = outcomes["cases"][ok], np.isfinite(outcomes["end_day"][ok])
    if (undecided := np.mean(~is_over & (cases < major_cases))) > _NOTABLE_SHARE:
        yield warning(
            Code.OUTBREAKS_UNDECIDED,
            f"On the last day {undecided:.0%} of members{where} have neither died out nor become major, so both "
            "probabilities may be too low. Give more --days.",
        )
    if (near := np.mean(is_over & (cases >= major_cases / 2) & (cases < 2 * major_cases))) > 2 * _NOTABLE_SHARE:
        yield note(
            Code.NO_CLEAR_HUMPS,
            f"{near:.0%} of members{where} end within a factor of two of {major_cases:,} cases, so the probability of "
            "a major outbreak depends on that threshold. Give the size that matters to you with --major-cases.",
        )

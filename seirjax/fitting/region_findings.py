"""What the findings of many regions come to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from seirjax.errors import listing
from seirjax.findings import GUESSES, Code, Finding, note
from seirjax.fitting.result import FitResult

_SAID_ONCE = (
    Code.COUNTS_ASSUMED,
    Code.IMMUNITY_WANES,
    Code.SEASONS,
    Code.HUB_WEEKS,
    Code.SHARED,
    Code.NOT_IDENTIFIED,
    *GUESSES,
)
_SAID_WITH_THEIR_REGIONS = (Code.SEASONS_UNUSED, Code.SUBMISSION, Code.OUTPUTS_LEFT_OUT)
_NAMED = 6  # regions


def in_common(fits: Sequence[FitResult]) -> list[Finding]:
    each = [[found for found in fit.findings if found.code in _SAID_ONCE] for fit in fits]
    return [found for found in each[0] if all(found in own for own in each)] if each else []


def about_pooling(fits: Sequence[FitResult]) -> list[Finding]:
    if not (shares := sorted(fit.details["shared"] for fit in fits if "shared" in fit.details)):
        return [note(Code.POOLED, "Fewer than two regions could be pooled, so each is fitted alone.")]
    text = (
        f"{len(shares)} regions were pooled. In the median region, {shares[len(shares) // 2]:.0%} of the changes in "
        "transmission are common to all. regions.csv has each region's proportion."
    )
    return [note(Code.POOLED, text)]


def about_forecasts(fits: Mapping[str, FitResult]) -> Iterator[Finding]:
    regions, turns = defaultdict[Finding, list[str]](list), dict[str, Finding]()
    for name, fit in fits.items():
        for found in fit.findings:
            if found.code in _SAID_WITH_THEIR_REGIONS:
                regions[found].append(name)
            elif found.code == Code.FORECAST_TURNS:
                turns[name] = found
    for found, names in regions.items():
        where = f" That applies to {listing(names, _NAMED)}." * (len(names) < len(fits))
        yield replace(found, text=found.text + where)
    if turns:
        largest = max(turns, key=lambda name: fits[name].details["series"][0]["total"])
        others = (
            f" The same happens in {listing([name for name in turns if name != largest], _NAMED)}, whose summaries "
            "say why."
        )
        text = f"In {largest} the forecast turns against Rt. {turns[largest].text}{others * (len(turns) > 1)}"
        yield note(Code.FORECAST_TURNS, text)

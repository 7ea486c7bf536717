"""What the components say of each series' last rows."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from seirjax import wording
from seirjax.findings import Code, Finding, note, warning
from seirjax.posterior.decisions import LASTING, Truncation
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series

_WARNED_OF = 0.8  # the chance of a reporting cause from which it is a warning
_NAMED_SHARE = 0.15  # a row is named if its log share is at least this far from 0
_REMEDY = "If the counts are true and final, give --completeness full."


def about_truncations(spec: Specification) -> Iterator[Finding]:
    for observation in spec.observations:
        by_cause: dict[str, float] = defaultdict(float)
        likeliest: dict[str, Truncation] = {}
        for component, decided in zip(spec.components, spec.decisions.readings or (), strict=False):
            if truncation := decided.endings.get(observation.name):
                by_cause[truncation.cause] += component.probability
                likeliest.setdefault(truncation.cause, truncation)
        if by_cause:
            truncation = likeliest[max(by_cause, key=by_cause.__getitem__)]
            alike = sum(
                probability
                for cause, probability in by_cause.items()
                if (cause in LASTING) == (truncation.cause in LASTING)
            )
            yield _finding(truncation, alike, sum(by_cause.values()), observation.series)


def _finding(truncation: Truncation, probability: float, any_cause: float, series: Series) -> Finding:
    """`probability` is that of rows which will fill up, or of rows which will not, whichever this truncation has."""
    sizes = np.abs(np.log(np.maximum(truncation.shares, np.finfo(float).tiny)))
    named = np.flatnonzero(sizes >= min(_NAMED_SHARE, sizes.max())) - len(sizes)
    first, last = (wording.day(series.label(day)) for day in (series.start[named[0]], series.end[named[-1]]))
    span, odds = f"on {first}" if first == last else f"from {first} to {last}", f"{min(probability, 0.99):.0%} likely"
    if any_cause < _WARNED_OF:
        either = (
            "show a real fall, as when an outbreak ends, or be incomplete"
            if truncation.cause not in LASTING
            else "be a real change in the epidemic, or a reporting artefact"
        )
        return note(
            Code.ENDING_IN_DOUBT,
            f"The counts of '{series.name}' {span} could {either} (the latter is {odds}). The data cannot tell which, "
            f"so Rt and any forecast cover both. {_REMEDY}",
        )
    if truncation.cause == "not_updated":
        since = wording.day(series.label(series.end[np.flatnonzero(series.count)[-1]]))
        return warning(
            Code.NOT_UPDATED,
            f"{series.name} seems not to have been updated since {since} ({odds}): no epidemic stops so suddenly. "
            f"The latest Rt is as of then. {_REMEDY}",
        )
    if truncation.cause in LASTING:
        what = "a dip in reporting, as at a holiday" if truncation.cause == "dip" else "a backlog"
        return warning(
            Code.LATE_OUTLIER,
            f"The counts of '{series.name}' {span} look like {what} ({odds}), so they do not set the trend. {_REMEDY}",
        )
    return warning(
        Code.UNFINISHED_ROWS,
        f"The last counts of '{series.name}', {span}, look incomplete ({odds}): the newest is about "
        f"{truncation.shares[-1]:.0%} complete. Rt and any forecast allow for this right truncation. {_REMEDY}",
    )

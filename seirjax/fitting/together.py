"""What regions tell each other: a prior on each one's walk, and a season."""

from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

import numpy as np

from seirjax.defaults import shared_course
from seirjax.defaults.pooling import Alone
from seirjax.defaults.shared_course import WalkPrior
from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.baseline import SeasonAhead
from seirjax.forecasting.record import Record

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
SeasonForecaster = Callable[[Mapping[str, Record]], dict[str, SeasonAhead]]

_RECENT_WEEKS = 4  # over which a total is compared with its parts


def or_why_not(
    work: Callable[Arguments, Result], *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> Result | str:
    """One region's failure must not stop the rest."""
    try:
        return work(*arguments, **keywords)
    except (InputError, SolveError) as error:
        return str(error)
    except (ArithmeticError, ValueError) as error:
        return f"The fit failed: {error}"


def walk_priors(alone: Mapping[str, Alone], total: str | None, smoothness: float | None) -> dict[str, WalkPrior]:
    """For the regions that can be pooled, if there are two. The `total` would count every case again."""
    evidence = {name: own.evidence for name, own in alone.items() if own.evidence and name != total}
    if len(evidence) < 2:
        return {}
    return dict(zip(evidence, shared_course.walk_priors(list(evidence.values()), smoothness), strict=True))


def seasons(records: Mapping[str, Record], total: str | None, forecaster: SeasonForecaster) -> dict[str, SeasonAhead]:
    """The `total` is the sum of the others' draws, in the proportion of their last weeks."""
    parts = {name: record for name, record in records.items() if name != total}
    found = forecaster(parts) if parts else {}
    if total is None or total not in records:
        return found
    whole = records[total]
    summed = [name for name in found if parts[name].last_day == whole.last_day]
    ends = whole.last_day - 7 * np.arange(_RECENT_WEEKS)
    own, theirs = np.nansum(whole.weekly(ends)[0]), sum(np.nansum(parts[name].weekly(ends)[0]) for name in summed)
    if not 0 < own < 2 * theirs:  # they must make up most of it
        return found | forecaster({total: whole})
    first = found[summed[0]]
    expected = own / theirs * np.sum([found[name].expected for name in summed], 0)
    counts = own / theirs * np.sum([found[name].counts for name in summed], 0)
    return found | {total: first._replace(expected=expected, counts=counts)}


def about_total(total: str | None) -> list[Finding]:
    text = (
        f"{total} is the sum of the other regions, so it is fitted alone and tells them nothing. "
        "A forecast that learns from earlier years is the sum of theirs."
    )
    return [] if total is None else [note(Code.SUM_OF_REGIONS, text)]

"""What regions tell each other: a prior on each one's walk, and the forecast of their total."""

from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

import numpy as np

from seirjax.defaults import common_trend
from seirjax.defaults.common_trend import WalkPrior
from seirjax.defaults.pooling import UnpooledFit
from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.method_choice import ForecastBasis
from seirjax.forecasting.trend import PooledSteps
from seirjax.posterior.specification import Specification

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_RECENT_DAYS = 28  # over which a total is compared with its parts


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


def walk_priors(alone: Mapping[str, UnpooledFit], total: str | None, smoothness: float | None) -> dict[str, WalkPrior]:
    """For the regions that can be pooled, if there are two. The `total` would count every case again."""
    evidence = {name: own.evidence for name, own in alone.items() if own.evidence and name != total}
    if len(evidence) < 2:
        return {}
    return dict(zip(evidence, common_trend.walk_priors(list(evidence.values()), smoothness), strict=True))


def with_sharing(bases: Mapping[str, ForecastBasis], priors: Mapping[str, WalkPrior]) -> dict[str, ForecastBasis]:
    """Each region's future changes are shared as far as its past ones were, and its noise is its own."""
    return {
        name: basis._replace(sharing=PooledSteps(stream + 1, priors[name].shared if name in priors else 0.0))
        for stream, (name, basis) in enumerate(bases.items())
    }


def parts_of(whole: Specification, parts: Mapping[str, Specification]) -> tuple[list[str], float]:
    """The regions whose forecasts add up to a total's, and its last weeks over theirs: 1, unless some are missing.

    There are none unless they make up most of it.
    """

    def recent(spec: Specification) -> float:
        series = spec.given[0].series
        days = np.clip(series.end - (whole.last_day - _RECENT_DAYS), 0, series.days)
        return float(series.count @ (days / series.days))

    names = [name for name, spec in parts.items() if spec.last_day == whole.last_day]
    own, theirs = recent(whole), sum(recent(parts[name]) for name in names)
    if own == theirs:
        return names, 1.0
    return (names, own / theirs) if 0 < own < 2 * theirs else ([], 1.0)


def about_total(total: str | None) -> list[Finding]:
    text = (
        f"{total} is the sum of the other regions, so it is fitted alone and is not pooled with them. Any forecast of "
        "it is the sum of theirs."
    )
    return [] if total is None else [note(Code.SUM_OF_REGIONS, text)]

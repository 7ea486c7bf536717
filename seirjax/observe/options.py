"""What a series counts. These are the fields of `Observation`, which explains them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seirjax.options import Between, OneOf, Options, option
from seirjax.options.limits import WordOrDays
from seirjax.surveillance import subjects

if TYPE_CHECKING:
    from seirjax.models.values import Given
    from seirjax.observe.likelihood import Likelihood

FROM_PYTHON = "python"
"""What a saved study has for a likelihood of the user's own."""

MEASURED = ("normal", "lognormal")
LIKELIHOODS = OneOf(
    ("negbin", "poisson", "negbin1", "binomial", "betabinomial", "multinomial", *MEASURED), or_object=True
)
_AS_THEY_STAND = (None, "new", "prevalence")
COUNTS = OneOf(subjects.COUNTS)
STAY_DAYS = Between(1, 120)
COMPLETENESS = WordOrDays(("auto", "likely", "full"))


def reading_of(counts: str | None, likelihood: object, kind: object = None) -> dict[str, object]:
    """The options of `read_cases` that follow from what a series is. Some kinds of file can only hold counts."""
    is_measured = str(likelihood).lower() in MEASURED or getattr(likelihood, "takes", None) == "measurements"
    return {**subjects.reading_for(counts), **({"measured": True} if is_measured and kind in _AS_THEY_STAND else {})}


@dataclass(frozen=True)
class ObservationOptions(Options):
    TABLE = "data"

    name: str = option("", "Prefixes the parameters of every series but the first.", flag=False)
    flow: str | Mapping[str, str] | None = option(
        None,
        "What is observed: a flow such as onset (default) or death, or an expression such as R/N.",
        "NAME|EXPR",
        written=str | dict[str, str],
    )
    delay: float | str | None = option(None, "The reporting delay in days from onset, such as gamma(7,3).", "DAYS|DIST")
    # It is saved as the parameter reporting_fraction, or as its prior.
    fraction: "Given" = option(
        None,
        "The ascertainment, or proportion reported: a number, a prior, an expression or a form.",
        flag=False,
        saved=False,
        written=float | str | list[float | str] | dict[str, object],
    )
    likelihood: "str | Likelihood | None" = option(
        None, "This series' likelihood.", limits=LIKELIHOODS, flag=False, written=str
    )
    stratum: str | None = option(None, "The stratum that is counted.", flag=False)
    on_totals: bool = option(False, "Put the likelihood on cumulative totals.", flag=False)
    completeness: float | str | None = option(None, "This series' right truncation.", limits=COMPLETENESS, flag=False)
    counts: str | None = option(None, "What this series counts.", limits=COUNTS, flag=False)
    stay_days: float | None = option(
        None, "The mean length of stay, in a bed or on a register of active cases.", "DAYS", limits=STAY_DAYS
    )
    stay_sd_days: float | None = option(
        None,
        "The sd of the length of stay. Default: equal to the mean for beds, and 0 for active cases.",
        "DAYS",
        limits=Between(0.01, STAY_DAYS.high),
    )

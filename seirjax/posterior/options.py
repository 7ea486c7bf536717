"""The options that shape a posterior, beside those of the epidemic itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seirjax.observe.options import COMPLETENESS, COUNTS, LIKELIHOODS
from seirjax.options import TOP, Between, OneOf, Options, WholeNumber, option

if TYPE_CHECKING:
    from seirjax.models.setup import Transmission
    from seirjax.observe.likelihood import Likelihood

KNOT_DAYS = WholeNumber(0, 366)  # 0 is the same as none given


@dataclass(frozen=True)
class PosteriorOptions(Options):
    TABLE = "fit"

    transmission: "Transmission" = option(
        "smooth",
        "smooth, constant, decay, seasonal, distancing:DATE, steps:DATE,DATE or change-points:COUNT.",
        "FORM",
        written=str,
    )
    priors: Mapping[str, str | Sequence[str | float]] = option(
        {},
        "Estimate a parameter under this prior, such as r0=uniform(1.5,4), u=each(lognormal(1,0.5)) or "
        "gamma=walk(lognormal(0.2,0.3)).",
        "NAME=DIST",
        flag="--prior",
        table=TOP,
        pairs=str,
    )
    # These five are defaults for the series, and are saved with each.
    likelihood: "str | Likelihood" = option(
        "negbin",
        "The likelihood of the data. With --out-of, the default is binomial.",
        limits=LIKELIHOODS,
        saved=False,
        written=str,
    )
    completeness: str | float = option(
        "auto",
        "Right truncation: the delay until a count's reports have arrived, such as gamma(5,3). With auto the data "
        "decide.",
        "auto|likely|full|DIST",
        limits=COMPLETENESS,
        saved=False,
    )
    counts: str | None = option(
        None,
        "What the first series counts, which sets its default delay and ascertainment. Default: from the header.",
        limits=COUNTS,
        saved=False,
    )
    imported_column: str | None = option(None, "The first series' imported cases.", flag=False, table=False)
    delay: str | float | None = option(
        None, "The first series' reporting delay in days from onset, such as gamma(7,3).", flag=False, table=False
    )
    smoothness: float | None = option(
        None,
        "The sd of a day's change in growth rate, such as 0.02. Default: from the data.",
        "SD",
        limits=Between(0, 10, exclusive=True),
    )
    knot_days: int | None = option(
        None,
        "Days between the knots of smooth transmission. Default: by the disease and the data; often 7.",
        "N",
        limits=KNOT_DAYS,
    )
    seasons: str = option(
        "auto",
        "Whether a forecast learns from earlier years, and immunity wanes between them.",
        limits=OneOf(("auto", "on", "off")),
    )
    decisions: Mapping[str, object] = option(
        {}, "Overrides of the automatic decisions.", flag=False, table=TOP, written=dict[str, object], saved=False
    )
    weekdays: bool = option(True, "Allow day-of-week effects.")
    screen: bool = option(True, "Handle reporting artefacts: leading zeros, batched reports and backlogs.")

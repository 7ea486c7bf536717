"""How a series arises from a model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from seirjax import expressions
from seirjax.errors import InputError, one_of, suggestion
from seirjax.findings import Code, note
from seirjax.models.model import Model
from seirjax.observe import bands, suitability
from seirjax.observe.delays import delay_shares, still_staying
from seirjax.observe.likelihood import Likelihood
from seirjax.observe.likelihoods import NAMED
from seirjax.observe.options import ObservationOptions
from seirjax.observe.quantity import ObservedQuantity, flows_in
from seirjax.surveillance.reader import Cases, read_cases
from seirjax.surveillance.series import Series

if TYPE_CHECKING:
    from seirjax.models.values import Given

ROWS_FOR_A_CURVE = 5  # a level, a growth rate and the noise take three

_NAME = re.compile(r"[A-Za-z]\w{0,40}", re.ASCII)


@dataclass(frozen=True)
class Observation:
    """A series with its observation model. Pass several to `fit` to fit them together.

    Args:
        series: A `Series`, or anything that `read_cases` takes.
        name: Prefixes the parameters of every series but the first, as in `deaths_dispersion`.
        flow: A flow's name (default `onset`), or an expression of compartments, flows and parameters, such as "H + ICU"
            or "R / N". A dict gives one for each category in `strata_column`.
        delay: The reporting delay from that event, as days or a distribution of days.
        fraction: The ascertainment, or proportion reported: a number, a prior, a list of them by stratum, an expression
            or a form.
        likelihood: A name such as "negbin", "binomial" or "lognormal", or a `Likelihood`. By default the fit's.
        stratum: The one stratum or band of ages that is counted, in a stratified model.
        on_totals: Put the likelihood on cumulative totals, which is wrong except to reproduce a paper that did.
        completeness: The right truncation, as for `fit`. By default the fit's.
        counts: "cases", "admissions", "deaths", "beds" or "active", as for `fit`.
        stay_days: For beds or active cases: the mean stay, which follows the delay.
        stay_sd_days: The sd of the stay. By default it equals the mean for beds, and is 0 for active cases.
        column, out_of, strata_column: As for `read_cases`, if `series` is still to be read.
    """

    series: Series  # as given, anything that `read_cases` takes
    name: str = ""
    flow: str | Mapping[str, str] | None = None
    delay: str | float | None = None
    fraction: "Given" = None
    likelihood: str | Likelihood | None = None
    stratum: str | None = None
    on_totals: bool = False
    completeness: str | float | None = None
    counts: str | None = None
    stay_days: float | None = None
    stay_sd_days: float | None = None
    column: str | None = None
    out_of: str | None = None
    strata_column: str | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            series: Cases | None,
            name: str = ...,
            flow: str | Mapping[str, str] | None = ...,
            delay: str | float | None = ...,
            fraction: Given = ...,
            likelihood: str | Likelihood | None = ...,
            stratum: str | None = ...,
            on_totals: bool = ...,
            completeness: str | float | None = ...,
            counts: str | None = ...,
            stay_days: float | None = ...,
            stay_sd_days: float | None = ...,
            column: str | None = ...,
            out_of: str | None = ...,
            strata_column: str | None = ...,
        ) -> None: ...

    def with_likelihood(self, default: str | Likelihood) -> "Observation":
        """Its own, or else the fit's. k of n is binomial unless one of the two is made for it."""
        own = ObservationOptions.taken_from(vars(self)).likelihood
        is_share = self.out_of or (isinstance(self.series, Series) and self.series.out_of is not None)
        return replace(
            self, likelihood=own or ("binomial" if is_share and _noise(default).takes != "shares" else default)
        )

    @property
    def noise(self) -> Likelihood:
        return _noise(self.likelihood or "negbin")

    @property
    def is_curve(self) -> bool:
        """Whether it is counts over enough dates to show an epidemic's course, as the automatic decisions need."""
        return self.noise.takes == "counts" and len(self.series.over_all_strata()) >= ROWS_FOR_A_CURVE

    @property
    def is_screened(self) -> bool:
        """Whether habits of reporting are looked for: in a curve, all of whose strata have the same rows."""
        return self.is_curve and len(self.series) == len(self.series.over_all_strata()) * (len(self.series.labels) or 1)

    def completed(
        self,
        model: Model,
        position: int,
        likelihood: str | Likelihood,
        delay: str | float | None,
        completeness: str | float = "auto",
    ) -> "Observation":
        """Checked, with its series read and every default filled in. The fit's `delay` is its first series'."""
        read = replace(self, series=read_cases(self.series))
        read = replace(read, delay=delay) if self.delay is None and position == 0 else read
        return read.with_likelihood(likelihood)._checked(model, position, completeness)

    def _checked(self, model: Model, position: int, completeness: str | float) -> "Observation":
        series, own = self.series, ObservationOptions.taken_from(vars(self))
        first = "cases" if self.noise.takes == "counts" else series.name if _NAME.fullmatch(series.name) else "series1"
        if not _NAME.fullmatch(name := self.name or (f"series{position + 1}" if position else first)):
            raise InputError(f"'{name}' cannot name a series: use letters, digits and _.")
        if self.on_totals:
            if series.strata is not None or (series.totals is None and not series.prevalence):
                raise InputError(f"on_totals needs one cumulative series. Read {name} with kind cumulative.")
            series = series.totals or series
        if self.stay_days and not series.prevalence:
            raise InputError(
                f"stay_days is for people in a state, and {series.name} is not read so. Give --kind prevalence."
            )
        if own.stay_sd_days and not own.stay_days:
            raise InputError("stay_sd_days is the spread of a stay. Give its mean too, with --stay-days.")
        if self.noise.takes != "counts":
            completeness = "full"
        completeness = completeness if own.completeness is None else own.completeness
        if completeness == "auto" and any(finding.code == Code.DATED_BY_EVENT for finding in series.findings):
            completeness = "likely"
        found = replace(self, series=series, name=name, completeness=completeness)
        found = replace(found, flow=found._checked_flow(model))._with_strata(model)
        if series.marked_days is not None:
            are_events = self.noise.takes == "counts" or bool(found.quantity(model).flows)
            found = replace(found, series=_dated(found.series, as_intervals=are_events))
        if self.noise.takes == "categories":
            found = replace(found, series=suitability.divided(found.series))
        suitability.check(found.series, name, found.noise, found.quantity(model), model, completeness)
        return found

    @property
    def _counts_people_in_a_state(self) -> bool:
        return self.series.prevalence and not self.on_totals and not self.stay_days

    def _checked_flow(self, model: Model) -> str | dict[str, str]:
        if isinstance(self.flow, Mapping):
            return {str(label): self._checked_text(model, text) for label, text in self.flow.items()}
        if self.flow is None and self.noise.takes == "shares":
            raise InputError(
                f'The series {self.name} has a number tested. Say what proportion it observes, such as flow = "R / N".'
            )
        default = " + ".join(model.active) if self._counts_people_in_a_state else "onset"
        return self._checked_text(model, self.flow or default)

    def _checked_text(self, model: Model, text: str) -> str:
        countable, text = [name for name, flows in model.counters.items() if flows], str(text)
        is_word = re.fullmatch(r"[\w ]*", text) and text not in (*model.state_names, "N")
        if self.on_totals or (is_word and not self._counts_people_in_a_state) or text in countable:
            text = one_of("flow to count", text, countable)
        else:
            try:
                used = expressions.names(text)
            except InputError as error:
                raise InputError(f"The series {self.name}: {str(error).rstrip('.')}.") from None
            if not flows_in(model, text) and used.isdisjoint({*model.state_names, "N"}):
                known = [*model.state_names, *countable]
                hint = next(filter(None, (suggestion(name, known) for name in sorted(used))), "")
                raise InputError(f"'{text}' names no compartment or flow.{hint} Choose from: {', '.join(known)}.")
        if self._counts_people_in_a_state and self.noise.takes == "counts" and (flows := flows_in(model, text)):
            raise InputError(
                f"{flows[0]} is a flow, and {self.series.name} is read as people in a state. Name compartments, such "
                "as I; or give --stay-days, or --kind new."
            )
        return text

    def _with_strata(self, model: Model) -> "Observation":
        series, names = self.series, model.strata.names if model.strata else ()
        if isinstance(self.flow, Mapping) and series.strata is None:
            raise InputError(
                f"The series {self.name} has a flow for each category. Name their column as strata_column."
            )
        if series.strata is not None and not isinstance(self.flow, Mapping):
            if self.stratum is not None:
                raise InputError(f"The series {self.name} has both a stratum and a strata_column. Leave one out.")
            if not names:
                raise InputError(
                    f"The series {self.name} has strata, and the model has none. Add [[model.strata]]; or for "
                    'categories give each its flow, as in flow = { mild = "I", severe = "H" }; or add them with --sum.'
                )
        elif self.stratum is not None and not names:
            one_of("stratum", self.stratum, names)
        if series.strata is not None:
            series = bands.without_margins(series, list(self.flow) if isinstance(self.flow, Mapping) else names)
        found = replace(self, series=series)
        members = found.members(model)
        if isinstance(self.flow, Mapping) or (series.strata is None and self.stratum is None):
            return found
        return replace(found, series=bands.about_members(series, series.labels or [str(self.stratum)], members, names))

    def members(self, model: Model) -> list[bands.Members]:
        """For each of the series' strata, or for the whole of it, the columns of its quantity that add up to it."""
        names = model.strata.names if model.strata else ("",)
        everyone = tuple(range(len(names))) if self.stratum is None else bands.members_of([self.stratum], names)[0]
        if isinstance(self.flow, Mapping):
            places = [list(self.flow).index(one_of("category", label, self.flow)) for label in self.series.labels]
            return [tuple(place * len(names) + i for i in everyone) for place in places]
        return [everyone] if self.series.strata is None else bands.members_of(self.series.labels, names)

    def quantity(self, model: Model) -> ObservedQuantity:
        texts = list(self.flow.values()) if isinstance(self.flow, Mapping) else [str(self.flow)]
        are_counts = self.noise.takes == "counts"
        are_events = are_counts and not self._counts_people_in_a_state and not self.series.timeless
        return ObservedQuantity.of(
            model,
            texts,
            float(np.median(self.series.days)) if len(self.series) else 1,
            are_counts=are_counts,
            are_events=are_events,
        )

    def delay_shares(self) -> Float[np.ndarray, " lags"]:
        """The share reported 0, 1, 2... days after the event; for beds, the share of all bed days."""
        shares = delay_shares(self.delay or 0, "delay")
        return np.convolve(shares, self.staying()) / self.stay_days if self.stay_days else shares

    def staying(self) -> Float[np.ndarray, " lags"]:
        return still_staying(self.stay_days or 1, self.stay_sd_days)

    @property
    def opens_as_counted(self) -> bool:
        """A list of active cases may start empty or full, so its first row is taken as given and is not predicted."""
        return self.counts == "active" and bool(self.stay_days) and not self.delay and self.series.strata is None

    @property
    def mean_delay(self) -> float:
        shares = self.delay_shares()
        return float(shares @ np.arange(len(shares)))


def _noise(likelihood: str | Likelihood | type[Likelihood]) -> Likelihood:
    found = NAMED[likelihood] if isinstance(likelihood, str) else likelihood
    found = found() if isinstance(found, type) else found
    if not isinstance(found, Likelihood):
        raise InputError(f"A likelihood is a name such as negbin, or a subclass of seirjax.Likelihood; not {found!r}.")
    return found


def _dated(samples: Series, *, as_intervals: bool) -> Series:
    """Events take time, so a row of them covers the days since the last. A state is sampled on the row's own date."""
    if not as_intervals and samples.marked_days is not None:
        findings = tuple(found for found in samples.findings if found.code != Code.PERIOD_INFERRED)
        text = (
            f"Each row of {samples.name} is of its own date alone. If it pools the days since the last, give --period."
        )
        findings += (note(Code.PERIOD_INFERRED, text),) * bool((samples.days > 1).any())
        samples = replace(samples, start=samples.marked_days, end=samples.marked_days, findings=findings)
    return replace(samples, marked_days=None)


def prefixes_of(observations: Sequence[Observation]) -> list[str]:
    """What each series' own parameters start with. The first one's are bare."""
    return ["", *(f"{observation.name}_" for observation in observations[1:])]


def first_curve(observations: Sequence[Observation]) -> int | None:
    """The position of the series that guides the automatic decisions, if one can."""
    return next((position for position, own in enumerate(observations) if own.is_curve), None)

"""How a series of counts arises from a model."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seirjax.distributions import parse_distribution
from seirjax.errors import InputError, one_of
from seirjax.models.model import Model
from seirjax.observe.options import ObservationOptions
from seirjax.solve.outcomes import checked_expression
from seirjax.surveillance.reader import read_cases

MAX_DELAY_DAYS = 200


@dataclass(frozen=True)
class Observation:
    """A series, and what it counts. Pass several to `fit` to fit them together.

    `flow` names the flow that is counted (default `onset`), or for prevalence the compartments, such as
    "H + ICU" (default I). `delay` is days, or a distribution of days, from that event to its report.
    `fraction` is the share reported: a number, or a prior. `stratum` picks one stratum of a stratified model.
    `name` prefixes the parameters of every series but the first, as in `deaths_dispersion`.
    `on_totals` puts the likelihood on cumulative totals, which is wrong except to reproduce a paper that did.
    """

    series: Any
    name: str = ""
    flow: str | None = None
    delay: str | float | None = None
    fraction: str | float | None = None
    likelihood: str | None = None
    stratum: str | None = None
    on_totals: bool = False

    def completed(self, model: Model, position: int, likelihood: str, delay: str | float | None) -> "Observation":
        """Checked, with its series read and every default filled in."""
        series, own = read_cases(self.series), ObservationOptions.taken_from(vars(self))
        name = self.name or ("cases" if position == 0 else f"series{position + 1}")
        if not re.fullmatch(r"[A-Za-z]\w{0,40}", name, re.ASCII):
            raise InputError(f"'{name}' cannot name a series: use letters, digits and _.")
        if self.on_totals:
            if series.totals is None and not series.prevalence:
                raise InputError(f"on_totals needs a cumulative series. Read {name} with kind cumulative.")
            series = series.totals or series
        if series.prevalence and not self.on_totals:
            flow = checked_expression(model, f"the series {name}", self.flow or " + ".join(model.active))
        else:
            flow = one_of(
                "flow to count",
                self.flow or "onset",
                [name for name, flows in model.counters.items() if flows],
            )
        if self.stratum is not None:
            one_of("stratum", self.stratum, model.strata.names if model.strata else ())
        return replace(
            self,
            series=series,
            name=name,
            flow=flow,
            delay=self.delay if self.delay is not None or position else delay,
            likelihood=own.likelihood or likelihood,
        )

    def delay_shares(self) -> np.ndarray:
        """The share reported 0, 1, 2... days later, for events spread evenly over their day."""
        try:
            days = np.array([float(self.delay or 0)])
        except ValueError:
            days = parse_distribution(str(self.delay), "delay").quantile((np.arange(2000) + 0.5) / 2000)
        if not (np.median(days) >= 0 and days.max() <= MAX_DELAY_DAYS):
            raise InputError(
                f"The delay {self.delay} must lie from 0 to {MAX_DELAY_DAYS} days. Give a shorter or narrower one."
            )
        whole, part = np.divmod(np.maximum(days, 0), 1)
        shares = np.bincount(np.append(whole, whole + 1).astype(int), np.append(1 - part, part))
        return np.trim_zeros(shares, "b") / len(days)

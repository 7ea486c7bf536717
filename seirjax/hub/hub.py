"""A hub as a fit's settings hold it: its files, read once, and the round that the data are for."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.options import ForecastOptions
from seirjax.hub.options import HubOptions
from seirjax.hub.proportions import read_proportions
from seirjax.hub.tasks import Round, read_rounds
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series, day_number, label

ChangeRates = tuple[tuple[float, float], ...]
"""For each horizon from 0: the change per 100,000 below which a week is stable, and from which it is large."""

# No tasks file holds these. They are from the hub's own guide to its model output, and hold from the 2024-25 season.
_FLUSIGHT_CHANGE, _FLUSIGHT_SINCE = "wk flu hosp rate change", "2024-07-01"
_FLUSIGHT_RATES: ChangeRates = ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))
_FLUSIGHT_EARLIER_RATES: ChangeRates = ((1, 2), (1, 3), (2, 4), (2.5, 5))
_NEXT_ROUND_DAYS = 14  # a round that is further from the data is not taken unasked
_LISTED = 6


class Hub(NamedTuple):
    rounds: list[Round]  # once `completed`, the one to answer
    proportions: Mapping[str, Series]
    change_rates: ChangeRates | None
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, options: HubOptions, by: str | None) -> "Hub | None":
        if options.tasks is None:
            return None
        rounds, findings = read_rounds(options.tasks), list[Finding]()
        if options.proportions is not None and not any(own.targets("proportions") for own in rounds):
            raise InputError("The hub's tasks ask for no weekly proportion. Leave out --proportions.")
        if options.change_rates is not None and not any(own.targets("change") for own in rounds):
            raise InputError("The hub's tasks ask for no categories of change. Leave out --change-rates.")
        given = options.proportions
        proportions = {} if given is None else read_proportions(given, by or "location", findings)
        rates = None if options.change_rates is None else _change_rates(options.change_rates)
        return cls(rounds, proportions, rates, tuple(findings))

    @property
    def locations(self) -> list[str]:
        found = (place for own in self.rounds for output in own.outputs for place in output.allowed.get("location", ()))
        return list(dict.fromkeys(map(str, found)))

    def rates_for(self, target: str, reference_date: str) -> ChangeRates | None:
        if self.change_rates or target != _FLUSIGHT_CHANGE:
            return self.change_rates
        return _FLUSIGHT_RATES if reference_date >= _FLUSIGHT_SINCE else _FLUSIGHT_EARLIER_RATES

    def fingerprint(self) -> str:
        tables = [(name, own.end.tolist(), own.count.tolist()) for name, own in self.proportions.items()]
        return hashlib.sha256(repr((self.rounds, tables, self.change_rates)).encode(errors="replace")).hexdigest()

    def completed(self, spec: Specification, options: ForecastOptions) -> tuple["Hub", ForecastOptions]:
        """With its round; and the options with the date, the target and the days that the round implies."""
        first, inferred = spec.observations[0], list[str]()
        if not (spec.calendar.dated and first.is_curve and not first.series.prevalence):
            raise InputError(
                f"A submission is of new counts by date, and {first.name} is not. Put such a series first, and give "
                "any proportions with --proportions."
            )
        if options.forecast_period == "day":
            raise InputError("A hub's tasks are by week. Leave out --forecast-period day.")
        date = self._reference_date(spec.last_day, options)
        inferred += [f"the reference date is {date}, the hub's first after the data"] * (not options.reference_date)
        chosen = next(own for own in self.rounds if date in own.dates)
        targets = chosen.targets("counts")
        if options.target not in targets and (options.target or len(targets) != 1):
            raise InputError(f"The hub's weekly counts are {listing(targets)}. Say with --target which the data hold.")
        target = options.target or targets[0]
        inferred += [f"the counts are {target}, the hub's one target of that kind"] * (not options.target)
        horizons = [step for own in chosen.outputs if own.kind for step in own.allowed.get("horizon", ())]
        days = max(options.forecast, 7 * (int(max(horizons, default=0)) + 1))
        said = [note(Code.SUBMISSION, f"For the submission, {'; and '.join(inferred)}.")] * bool(inferred)
        hub = self._replace(rounds=[chosen], findings=(*self.findings, *said))
        return hub, replace(options, forecast=days, target=target, reference_date=date)

    def _reference_date(self, last_day: int, options: ForecastOptions) -> str:
        dates = sorted({date for own in self.rounds for date in own.dates})
        days = np.array([day_number(date, True, "A round's date") for date in dates])
        if options.reference_date is None:
            wanted, fits = last_day, (last_day < days) & (days <= last_day + _NEXT_ROUND_DAYS)
            problem = f"in the {_NEXT_ROUND_DAYS} days after the data end on {label(last_day, True)}"
        else:
            wanted = day_number(options.reference_date, True, "--reference-date")
            problem, fits = f"on {label(wanted, True)}", days == wanted
        if not fits.any():
            nearest = sorted(dates[i] for i in np.argsort(np.abs(days - wanted))[:2])
            raise InputError(
                f"The hub has no round {problem}; its nearest are {listing(nearest)}. Give one as --reference-date, "
                "with --as-of for a past one, or a newer tasks file."
            )
        return dates[fits.argmax()]

    def location_of(self, series: Series, given: str) -> str:
        """Of a series alone: as given, or else the value that chose its rows."""
        chosen = [name for name in self.locations if f" {series.place}".endswith(f" {name}")]
        if not self.locations or given in self.locations:
            return given
        if given != ForecastOptions().location or not (chosen or len(self.locations) == 1):
            raise InputError(
                f"The hub's locations are {listing(self.locations, _LISTED)}, not {given}. Give one with --location, "
                "or fit each with --by."
            )
        return (chosen or self.locations)[-1]


def _change_rates(text: str) -> ChangeRates:
    try:
        rates = tuple((float(stable), float(large)) for stable, large in (own.split(":") for own in text.split(",")))
    except (ValueError, AttributeError):
        rates = ()
    if not rates or not all(0 <= stable < large for stable, large in rates):
        raise InputError(
            f"--change-rates takes two rising numbers for each horizon from 0, such as 0.3:1.7,0.5:3, not {text}."
        )
    return rates

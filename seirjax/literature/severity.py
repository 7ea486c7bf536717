"""How long after onset admissions and deaths come, and to what share of those infected. Model-extracted.

A model's onset is the start of infectiousness. For COVID-19 that is about two days before symptoms, from which studies
count, so two days are added. Shares differ far more between places than within a study, so their priors are wide.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class SevereOutcome:
    """A gamma delay from onset, and a prior on the share of infections that end so."""

    mean_days: float
    sd_days: float
    share: str
    source: str
    stay_days: float | None = None  # in a bed, on average

    @property
    def delay(self) -> str:
        return f"gamma({self.mean_days:g}, {self.sd_days:g})"


def _outcomes(
    admissions: SevereOutcome, deaths: SevereOutcome, stay_days: float, stay_source: str
) -> dict[str, SevereOutcome]:
    beds = replace(admissions, stay_days=stay_days, source=f"{admissions.source}; {stay_source}")
    return {"admissions": admissions, "deaths": deaths, "beds": beds}


def _covid(admitted: str, dying: str, shares: str) -> dict[str, SevereOutcome]:
    return _outcomes(
        SevereOutcome(7.1, 4.2, admitted, f"Pellis 2021 for the delay from symptoms, plus 2 days; {shares}"),
        SevereOutcome(19.8, 8.0, dying, f"Verity 2020 for the delay from symptoms, plus 2 days; {shares}"),
        8.0,
        "the stay is within the range of Faes 2020",
    )


_COVID = _covid("lognormal(0.029, 0.7)", "lognormal(0.005, 0.7)", "Salje 2020 for the proportion")
_OMICRON = _covid(
    "lognormal(0.007, 1)", "lognormal(0.001, 1)", "the proportion is assumed, at a fraction of Salje 2020"
)
_INFLUENZA = _outcomes(
    SevereOutcome(
        3.5, 3.0, "lognormal(0.0045, 0.8)", "the delay is assumed; Shrestha 2011 for the proportion, of 2009 H1N1"
    ),
    SevereOutcome(
        16.0, 10.0, "lognormal(0.0002, 1)", "the delay is assumed; Shrestha 2011 for the proportion, of 2009 H1N1"
    ),
    5.0,
    "the stay is assumed",
)
_EBOLA = _outcomes(
    SevereOutcome(5.0, 4.7, "beta(3, 3)", "WHO Ebola Response Team 2014 for the delay; the proportion is assumed"),
    SevereOutcome(7.5, 6.8, "beta(7, 3)", "WHO Ebola Response Team 2014"),
    6.4,
    "the stay is that paper's",
)

OUTCOMES = {
    "covid-19": _COVID,
    "covid-19-alpha": _COVID,
    "covid-19-delta": _COVID,
    "covid-19-omicron": _OMICRON,
    "influenza": _INFLUENZA,
    "influenza-2009": _INFLUENZA,
    "ebola": _EBOLA,
}
"""By preset, then by what is counted."""

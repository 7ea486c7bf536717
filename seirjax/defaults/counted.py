"""What a series counts, and what follows from that: its flow, its delay, and the share of infections that it sees."""

from collections.abc import Iterator
from dataclasses import replace

from seirjax.defaults import length_of_stay
from seirjax.errors import InputError, one_of
from seirjax.findings import Code, Finding, note, warning
from seirjax.literature import OUTCOMES, SevereOutcome, preset
from seirjax.models.model import Model
from seirjax.observe.observation import Observation
from seirjax.surveillance.series import Series
from seirjax.surveillance.subjects import COUNTS, STATES, subject_of

_OWN_FLOWS = {"deaths": "death", "admissions": "admission"}
_LISTED_DAYS = 14.0  # the rule by which many countries took cases of COVID-19 off their lists
_LONGER_THAN_INFECTIOUS = 1.5  # times the preset's median: about the top of its prior
_WARDS = ("H", "ICU")
_USUAL_LAG = {"admissions": "about a week", "beds": "one to three weeks", "deaths": "two to three weeks"}


def published_outcome(observation: Observation, disease: str | None) -> SevereOutcome | None:
    """The preset's figures for this series, unless it is a flow or compartments of the model's own."""
    if disease is None or observation.flow not in (None, "onset"):
        return None
    return OUTCOMES.get(disease.strip().lower(), {}).get(observation.counts or "")


def _without_guesses(observation: Observation) -> Observation:
    """The reader's note on what is counted has no place once the user has said it."""
    series = observation.series
    findings = [found for found in series.findings if (found.code, found.level) != (Code.READING_GUESSED, "note")]
    return replace(observation, series=replace(series, findings=tuple(findings)))


def with_counts(observation: Observation, model: Model, disease: str | None) -> Observation:
    """With `counts` settled, and the flow, delay and stay that it implies where none is given."""
    series = observation.series
    if observation.counts is not None:
        counts = one_of("counts", observation.counts, COUNTS)
        if counts != (series.subject or ("active" if series.prevalence else "cases")):  # a rerun repeats the guess
            observation = _without_guesses(observation)
    elif observation.stay_days:
        counts = "active" if series.subject == "active" else "beds"
    elif observation.flow is not None or observation.on_totals:  # the user has said what to count
        return _without_guesses(observation)
    else:
        names = (observation.name, series.name)
        counts = series.subject or next(
            filter(None, (subject_of(name, (), prevalence=series.prevalence) for name in names)),
            "active" if _outlasts_infection(series, disease) else "cases",
        )
    if counts != "cases" and not observation.on_totals and series.prevalence != (counts in STATES):
        kind = "prevalence" if counts in STATES else "new"
        raise InputError(
            f"{series.name} is not read as {kind}, as {counts} must be. Give --kind {kind}, or other --counts."
        )
    observation = replace(observation, counts=counts)
    if observation.flow is None and not observation.stay_days:
        observation = replace(observation, flow=_own_flow(counts, model))
    if outcome := published_outcome(observation, disease):
        delay = outcome.delay if observation.delay is None else observation.delay
        observation = replace(observation, delay=delay)
    if counts in STATES and not observation.stay_days and (outcome or observation.flow is None):
        return _with_stay(observation, outcome.stay_days if outcome else None)
    if counts == "active" and observation.stay_days and not observation.stay_sd_days:
        mean_days, sd_days = length_of_stay.measured(series) or (1, length_of_stay.FIXED)
        return replace(observation, stay_sd_days=round(observation.stay_days * sd_days / mean_days, 2))
    return observation


def _outlasts_infection(series: Series, disease: str | None) -> bool:
    """Whether the column that stands for I, in a table of S, I and R, holds people for longer than they infect."""
    stay = length_of_stay.measured(series) if disease else None
    return stay is not None and stay[0] > _LONGER_THAN_INFECTIOUS * preset(str(disease)).infectious_days[0]


def _with_stay(observation: Observation, published_days: float | None) -> Observation:
    """The file's own stay comes first. With none at all, beds stand for the infectious, and a finding says so."""
    series = observation.series
    if stay := length_of_stay.measured(series):
        text = f"By the columns beside {series.name}, people stay in it for {stay[0]:g} days on average"
        source = series.entries.source if series.entries else None
        better = f" Those who enter, in {source}, would give a more precise R0 and a more recent Rt." if source else ""
        series = series.noted(note(Code.COUNTS_ASSUMED, f"{text}; --stay-days sets this.{better}"))
    elif observation.counts == "active":
        stay = _LISTED_DAYS, round(length_of_stay.FIXED * _LISTED_DAYS, 2)
        text = (
            f"Nothing says how long cases stay in {series.name}, so {_LISTED_DAYS:g} days each is a guess, on which R0 "
            "and Rt depend. Give --stay-days and --stay-sd-days; or --flow I, if these are the infectious themselves."
        )
        series = series.noted(warning(Code.READING_GUESSED, text))
    days, sd_days = stay or (published_days, None)
    return replace(observation, series=series, stay_days=days, stay_sd_days=observation.stay_sd_days or sd_days)


def _own_flow(counts: str, model: Model) -> str | None:
    if counts == "beds":
        return " + ".join(name for name in _WARDS if name in model.state_names) or None
    return _OWN_FLOWS[counts] if _OWN_FLOWS.get(counts) in model.counters else None


def about_counts(observation: Observation, model: Model, disease: str | None, share: str | None) -> Iterator[Finding]:
    """`share` is the share seen, or its prior, as text; None if it is no one number."""
    if observation.noise.takes == "shares":
        return
    counts, name = observation.counts or "cases", observation.series.name
    infectious = " + ".join(model.active)
    if counts == "cases":
        if observation.series.prevalence and observation.flow == infectious:
            text = f"The values of {name} are taken as the people in {infectious}, who are infectious on the day"
            yield note(Code.COUNTS_ASSUMED, f"{text}. If they are not, give --counts active or beds.")
        return
    taken = f"The values of {name} are taken as {counts} (--counts sets this)"
    if counts == "active" and observation.stay_days:
        yield note(
            Code.COUNTS_ASSUMED,
            f"The values of {name} are taken as cases listed as active, and not as the infectious (--counts sets "
            f"this): each stays listed for {observation.stay_days:g} days on average.",
        )
    elif counts == "active" or observation.flow not in ("onset", infectious):
        yield note(Code.COUNTS_ASSUMED, f"{taken}: the model's own {observation.flow}.")
    elif observation.delay is None:
        yield warning(
            Code.RT_IS_LATE,
            f"{taken}, but no delay from onset is known for them, so every date of Rt is late by that delay, "
            f"which is often {_USUAL_LAG[counts]}. Give --delay DIST.",
        )
    else:
        outcome = published_outcome(observation, disease)
        stay = f", then a stay of {observation.stay_days:g} days" if observation.stay_days else ""
        cited = f" Sources: {outcome.source}." if outcome and outcome.delay == observation.delay else ""
        seen = f", and an ascertainment (the proportion of infections counted) of {share}" if share else ""
        yield note(
            Code.COUNTS_ASSUMED,
            f"{taken}, with a delay from onset of {observation.delay} days{stay}{seen}. Rt is dated by "
            f"infection.{cited}",
        )

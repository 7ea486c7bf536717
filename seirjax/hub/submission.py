"""One location's rows of a submission. Each is a summary of the same trajectories, and a row that the hub lists."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from seirjax.errors import listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.forecasting.baseline import WeeklyBaseline
from seirjax.forecasting.history import SeriesHistory
from seirjax.forecasting.options import ForecastOptions
from seirjax.forecasting.trajectories import DRAWS, Trajectories
from seirjax.hub.columns import with_hub_types
from seirjax.hub.hub import Hub
from seirjax.hub.proportions import visits_of
from seirjax.hub.tasks import CATEGORIES, END_DATES, HubOutput
from seirjax.records.fits import SubmissionSummary
from seirjax.surveillance.series import day_number, label

_STABLE_COUNT = 10  # a smaller change is stable at any rate, as FluSight defines it
_PER = 100_000  # people
_DIGITS = 8  # of a proportion; and of a limit, so that a count which lies on it is not taken for less

Drawn = Float[np.ndarray, "draws horizons"]


class Proportions(NamedTuple):
    record: SeriesHistory
    baseline: WeeklyBaseline


class LocationForecast(NamedTuple):
    """What is forecast for one location."""

    options: ForecastOptions  # completed
    counts: Trajectories
    proportions: Proportions | None
    people: float | None

    @property
    def reference_day(self) -> int:
        return day_number(str(self.options.reference_date), True, "--reference-date")


class Submission(NamedTuple):
    table: pd.DataFrame | None
    summary: SubmissionSummary
    findings: list[Finding]


class _LeftOutError(Exception):
    """Why an output cannot be written."""


def submission_of(hub: Hub, place: LocationForecast) -> Submission:
    (asked,), tables, reasons = hub.rounds, dict[int, pd.DataFrame](), defaultdict[str, list[HubOutput]](list)
    findings = list(hub.findings)
    for number, output in enumerate(asked.outputs):
        try:
            table = _rows(hub, output, place, findings)
        except _LeftOutError as error:
            reasons[str(error)].append(output)
        else:
            tables[number] = table.reindex(columns=asked.columns)
    for why, outputs in reasons.items():
        text, is_required = f"The submission leaves out {listing(outputs)}: {why}.", any(o.is_required for o in outputs)
        findings.append(warning(Code.OUTPUTS_LEFT_OUT, text) if is_required else note(Code.OUTPUTS_LEFT_OUT, text))
    if not tables and place.options.location in (hub.locations or [place.options.location]):
        findings.append(warning(Code.OUTPUTS_LEFT_OUT, "No output that the hub asks for could be written."))
    whole = pd.concat([with_hub_types(table) for table in tables.values()], ignore_index=True) if tables else None
    written = list(dict.fromkeys(str(asked.outputs[number]) for number in tables))
    return Submission(whole, {"rows": sum(map(len, tables.values())), "outputs": written}, [*dict.fromkeys(findings)])


def _rows(hub: Hub, output: HubOutput, place: LocationForecast, findings: list[Finding]) -> pd.DataFrame:
    fixed = _fixed_columns(hub, output, place, findings)
    if output.kind in ("peak_size", "peak_week"):
        table = _peak(hub, output, place)
    else:
        horizons = _horizons(output, place, findings)
        ends = place.reference_day + 7 * horizons
        if output.kind == "change":
            table = _changes(hub, output, place, horizons, findings)
        elif output.kind == "counts":
            table = _summarised(output, place.counts.at(ends), whole=True)
        else:
            table = _summarised(output, _proportions(place, ends, findings), whole=False)
        step = table.pop("step").to_numpy()
        table = table.assign(horizon=horizons[step], **dict.fromkeys(END_DATES, label(ends[step], True)))
    table = table.assign(**fixed, output_type=output.type)
    if output.type == "sample":
        table["output_type_id"] += output.samples * _sample_groups(hub, output, table) + 1
    return table.astype({"output_type_id": str}) if "output_type_id" in table else table


def _fixed_columns(hub: Hub, output: HubOutput, place: LocationForecast, findings: list[Finding]) -> dict[str, str]:
    """The values that all of an output's rows have."""
    (asked,), options = hub.rounds, place.options
    if output.kind is None:
        raise _LeftOutError("seirjax forecasts no target of that kind")
    if output.kind == "counts" and output.target != options.target:
        raise _LeftOutError(f"the data hold {options.target}")
    if output.kind != "counts" and len(asked.targets("counts")) + len(asked.targets(output.kind)) > 2:
        raise _LeftOutError("the hub has several such targets, and does not say which belongs to these data")
    fixed = {**output.keys, "location": options.location, str(asked.date_column): str(options.reference_date)}
    for name, values in output.allowed.items():
        if name in ("horizon", *END_DATES) or not values:
            continue
        if name not in fixed and len(values) > 1:
            if name not in output.usual:
                raise _LeftOutError(f"it is asked for by {name}, which these data do not have")
            fixed[name] = output.usual[name]
            text = f"The data are taken to be of {name} {fixed[name]}, which the hub requires. Others are left out."
            findings.append(note(Code.OUTPUTS_LEFT_OUT, text))
        if fixed.setdefault(name, str(values[0])) not in map(str, values):
            raise _LeftOutError(f"the hub does not list this {name} for it")
    return {name: value for name, value in fixed.items() if output.allowed.get(name)}


def _horizons(output: HubOutput, place: LocationForecast, findings: list[Finding]) -> Int[np.ndarray, " horizons"]:
    """Those whose week the hub lists. It ends so many weeks after the reference date."""
    asked = np.unique(np.array(output.allowed.get("horizon", ()), int))
    ends = place.reference_day + 7 * asked
    is_known = np.isin(ends, place.counts.ends)
    for name in END_DATES:
        is_known &= np.isin(label(ends, True), output.allowed.get(name) or label(ends, True))
    if not is_known.any():
        raise _LeftOutError("the hub lists no week that ends a whole number of weeks from the reference date")
    if not is_known.all():
        text = f"The submission leaves out horizon {listing(asked[~is_known])}, whose week the hub does not list."
        findings.append(note(Code.OUTPUTS_LEFT_OUT, text))
    if output.kind == "change" and (asked < 0).any():
        text = f"The submission leaves out horizon -1 of {output.target}, the week that changes are measured from."
        findings.append(note(Code.OUTPUTS_LEFT_OUT, text))
    return asked[is_known & ((asked >= 0) | (output.kind != "change"))]


def _long(values: Float[np.ndarray, "ids steps"], ids: list[object] | None) -> pd.DataFrame:
    """`step` is each row's place among the horizons."""
    table = pd.DataFrame({"step": np.repeat(np.arange(values.shape[1]), len(values)), "value": values.T.ravel()})
    return table.assign(output_type_id=np.tile(np.array(ids), values.shape[1])) if ids else table


def _summarised(output: HubOutput, drawn: Drawn, *, whole: bool) -> pd.DataFrame:
    digits = 0 if whole or output.is_whole else _DIGITS
    if output.type == "quantile":
        levels = sorted(output.ids)
        return _long(np.quantile(drawn, levels, axis=0).round(digits), levels)
    if output.type == "sample" and output.samples <= DRAWS:
        chosen = np.random.default_rng(0).permutation(DRAWS)[: output.samples]  # the same in every location
        return _long(drawn[chosen].round(digits), list(range(output.samples)))
    if output.type in ("mean", "median"):
        return _long(getattr(np, output.type)(drawn, 0, keepdims=True).round(digits), None)
    raise _LeftOutError(f"seirjax writes counts and proportions as quantiles, means, medians or up to {DRAWS} samples")


def _sample_groups(hub: Hub, output: HubOutput, table: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """A number for each set of rows that is sampled apart, from the hub's own lists, so that no two locations clash."""
    (asked,), group = hub.rounds, np.zeros(len(table), int)
    for name in (name for name in output.sampled_apart if name != asked.date_column and output.allowed.get(name)):
        values = list(dict.fromkeys(str(value) for own in asked.outputs for value in own.allowed.get(name, ())))
        group = group * len(values) + np.array([values.index(str(value)) for value in table[name]])
    return group


def _proportions(place: LocationForecast, ends: Int[np.ndarray, " weeks"], findings: list[Finding]) -> Drawn:
    if place.proportions is None:
        raise _LeftOutError("no proportions of this location were given with --proportions")
    (record, baseline), effects = place.proportions, place.counts.effects
    steps = (ends - record.last_day) // 7
    weeks = np.arange(max(steps.max(), 1))
    acting = np.ones((1, len(weeks))) if effects is None else effects[:, np.minimum(weeks, effects.shape[1] - 1)]
    drawn, seen = np.hstack([baseline.expected[:, :1], baseline.counts(acting)]), record.weekly(ends)[0]
    text = f"The proportions are forecast from their own last {baseline.years:.1f} years"
    text += f", {'with' if baseline.season else 'without'} seasons, and no later week than the counts' last. "
    text += (
        "Planned changes in the model do not affect them."
        if effects is None
        else "Planned changes in the model affect them as they do the counts."
    )
    findings.append(note(Code.SUBMISSION, text))
    if (unseen := (record.last_day - record.series.end[-1]) // 7) > 0:
        text = (
            f"The proportions end on {label(record.series.end[-1], True)}, {unseen} week(s) before the counts, so "
            "every horizon of theirs is that much further ahead. Check that their file is up to date."
        )
        findings.append(warning(Code.SUBMISSION, text))
    return np.minimum(np.where(np.isfinite(seen), seen, drawn[:, np.maximum(steps, 0)]) / visits_of(place.people), 1)


def _chances(chosen: Int[np.ndarray, "draws steps"], categories: int) -> Float[np.ndarray, "categories steps"]:
    """One further draw is shared among all the categories, so that none is called impossible."""
    counts = (chosen == np.arange(categories)[:, None, None]).sum(1)
    return (counts + 1 / categories) / (len(chosen) + 1)


def _changes(
    hub: Hub,
    output: HubOutput,
    place: LocationForecast,
    horizons: Int[np.ndarray, " horizons"],
    findings: list[Finding],
) -> pd.DataFrame:
    """From the week before the reference date."""
    rates = hub.rates_for(output.target, str(place.options.reference_date))
    if output.type != "pmf" or not place.people:
        raise _LeftOutError("categories of change are written as a pmf, and need a known population")
    if rates is not None and horizons.max(initial=0) >= len(rates):
        raise _LeftOutError(f"its limits are known for {len(rates)} horizon(s). Give --change-rates a pair for each")
    if rates is None:
        raise _LeftOutError(
            "the tasks file does not say where the categories end. Give --change-rates for each horizon"
        )
    weeks = np.round(place.counts.at(place.reference_day + 7 * np.append(-1, horizons)))
    stable, large = np.round(np.array(rates)[horizons].T * place.people / _PER, _DIGITS)
    change = weeks[:, 1:] - weeks[:, :1]
    size = np.where(np.abs(change) < np.maximum(stable, _STABLE_COUNT), 0, 1 + (np.abs(change) >= large))
    text = f"A change is stable under {listing(f'{own:g}' for own, _ in rates)} per {_PER:,} by horizon, or under "
    text += (
        f"{_STABLE_COUNT} in all, and large from {listing(f'{own:g}' for _, own in rates)}. --change-rates sets others."
    )
    findings.append(note(Code.SUBMISSION, text))
    return _long(_chances(2 + np.sign(change).astype(int) * size, len(CATEGORIES)), list(CATEGORIES))


def _peak(hub: Hub, output: HubOutput, place: LocationForecast) -> pd.DataFrame:
    """Among the weeks that the hub lists for it, if those are of this season."""
    drawn, (asked,) = place.counts, hub.rounds
    if drawn.season is None:
        raise _LeftOutError("a season's peak needs a forecast that learns from earlier years")
    listed = sorted({str(date) for own in asked.outputs if own.kind == "peak_week" for date in own.ids})
    weeks = np.array([day_number(date, True, "A peak week of the tasks file") for date in listed], int)
    is_this_season = len(weeks) and np.isin(weeks, drawn.ends).all() and drawn.season[0] <= np.median(weeks)
    if output.kind == "peak_size":
        ends = weeks if is_this_season else drawn.ends_between(*drawn.season)
        return _summarised(output, drawn.at(ends).max(1, keepdims=True), whole=True).drop(columns="step")
    if output.type != "pmf" or not listed:
        raise _LeftOutError("the peak's week is written as a pmf over dates")
    if not is_this_season:
        raise _LeftOutError(f"the hub lists the weeks from {listed[0]} to {listed[-1]}, which are not this season's")
    counts = np.round(drawn.at(weeks))
    highest = (counts + np.random.default_rng(0).random(counts.shape)).argmax(1)  # a tie goes to either week
    return _long(_chances(highest[:, None], len(weeks)), list(listed)).drop(columns="step")

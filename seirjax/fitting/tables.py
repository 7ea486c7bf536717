"""From a posterior to the tables that a fit saves: rt.csv, paths.csv and draws.parquet."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from seirjax.defaults import priors
from seirjax.defaults.reference_curve import guide_of
from seirjax.observe.observation import ROWS_FOR_A_CURVE, Observation
from seirjax.posterior import compiled, walks
from seirjax.posterior.compiled import Drawn
from seirjax.posterior.draws import Draws
from seirjax.posterior.priors import behind
from seirjax.posterior.quantities import LATEST_RT, infected_at_knots, log_factors, varies
from seirjax.posterior.specification import Specification
from seirjax.records.fits import Estimate, FitSummary, Latest
from seirjax.surveillance.series import Series, label
from seirjax.transmission import Form

_DOUBTED_SHARE = 0.13  # the sd of a day's log share, about its own noise; a longer row has less noise
# Uncertainty holds the latest Rt back by no more than so many days, with report dates and without, or than this part
# of the series; but always by a row. Its interval carries the rest of the uncertainty.
_MOST_DOUBTED_DAYS, _MOST_DOUBTED_PART = (7, 14), 0.2
_PLAUSIBLE = 0.2  # the chance from which a component may date the latest Rt
_RECENT_DAYS, _RECENT_SPANS = 28, 2  # an Rt is of the present for four weeks, or for so many generations or rows
_SOURCE_GENERATIONS = 2  # with no case for so long, there is nobody whose infections could show Rt
_DAYS_AT_A_TIME = 64  # of Rt at every draw, to stay in cache


def _typical(draws: Draws) -> tuple[float, float]:
    """The latent period and the generation time, in days."""
    typical = {name: np.median(values) for name, values in draws.parameters.items()}
    periods = priors.typical_values(draws.density.setup.changed(typical), {})
    return priors.rough_period(periods, "sigma"), float(np.median(draws.of_scalars["generation"][:, 0]))


def rt_table(spec: Specification, draws: Draws) -> pd.DataFrame:
    """`informed` is False in a silence, and on the last days, when under half of a day's infections are reported."""
    clock, (latent_days, generation_days) = spec.density.clock, _typical(draws)
    days = np.arange(int(clock.seeded_at) + 1, int(clock.end) + 1)
    places = days - int(clock.start)
    bands = [draws.band(draws.rt(own)) for own in np.array_split(places, len(places) // _DAYS_AT_A_TIME + 1)]
    estimate, lower, upper = np.hstack(bands)
    informed = np.zeros(len(days), bool)
    over_time = [i for i, own in enumerate(spec.observations) if len(np.unique(own.series.end)) >= ROWS_FOR_A_CURVE]
    for position in over_time or range(len(spec.observations)):
        observation = spec.observations[position]
        reported_on = spec.calendar.zero + days + round(_median_lag(observation, latent_days))
        firm_until = _firm_until(spec, position)
        has_sources = _has_cases(observation.series, reported_on, _SOURCE_GENERATIONS * generation_days)
        informed |= (has_sources | (not observation.is_curve)) & (reported_on <= firm_until)
    dates = label(spec.calendar.zero + days, spec.calendar.dated)
    return pd.DataFrame({"date": dates, "estimate": estimate, "lower": lower, "upper": upper, "informed": informed})


def paths_table(spec: Specification, draws: Draws) -> pd.DataFrame | None:
    """Each parameter that is fitted and changes with time, on each day and in any stratum. None if there is none."""
    density, clock = spec.density, spec.density.clock
    typical, strata = priors.typical_values(density.setup, density.priors), density.setup.model.strata
    changing = [name for name in density.setup.values if isinstance(typical[name], Form)]
    if not (names := tuple(name for name in changing if behind(density.setup, name) & density.priors.keys())):
        return None
    days = np.arange(int(clock.seeded_at) + 1, int(clock.end) + 1)
    times = np.resize(days - float(spec.calendar.dated), density.days)  # each is the time that bears its day's name
    found, tables = compiled.paths_at(density, names, times, draws.output("vector", density.named)), []
    for name in names:
        bands = draws.band(found[name][:, : len(days)]).reshape(3, len(days), -1)
        labels = [f"{name}[{stratum}]" for stratum in strata.names] if strata and found[name].ndim > 2 else [name]
        for own, (estimate, lower, upper) in zip(labels, np.moveaxis(bands, -1, 0), strict=True):
            columns = {"date": label(spec.calendar.zero + days, spec.calendar.dated), "parameter": own}
            tables.append(pd.DataFrame(columns | {"estimate": estimate, "lower": lower, "upper": upper}))
    return pd.concat(tables, ignore_index=True)


def marked(rt: pd.DataFrame, details: FitSummary) -> pd.DataFrame:
    """Where R0's interval or the latest Rt's failed its check, so do those of the days that it stands for."""
    opening, latest = details["r0_days"], details["latest"]
    unreliable = (rt["date"] >= latest["date"]) & latest.get("unreliable", False)
    if opening and details["estimates"]["r0"].get("unreliable"):
        unreliable |= rt["date"].between(opening["first"], opening["last"])
    return rt.assign(unreliable=unreliable) if unreliable.any() else rt


def _has_cases(series: Series, until: Int[np.ndarray, " days"], span: float) -> Bool[np.ndarray, " days"]:
    """Whether any row within `span` days before each day has a case."""
    totals, until = np.append(0, series.count.cumsum()), np.maximum(until, series.start[0])
    return totals[np.searchsorted(series.start, until, "right")] > totals[np.searchsorted(series.end, until - span)]


def _firm_until(spec: Specification, position: int) -> int:
    """The end of the last row that is used and may well be half in; a little earlier if its share is uncertain."""
    series, known = spec.observations[position].series, spec.completeness[position]
    roots = [np.zeros((len(series), 0)), *(own.root for own in (known, spec.truncation(position)) if own)]
    plausible = [own for own in spec.components if own.probability >= min(_PLAUSIBLE, spec.components[0].probability)]
    log_shares = np.max([own.density.observations[position].log_truncation for own in plausible], 0)[: len(series)]
    half_in = (log_shares >= np.log(0.5)) & (spec.density.observations[position].used[: len(series)] > 0)
    doubted = np.linalg.norm(np.hstack(roots), axis=1) > _DOUBTED_SHARE / np.sqrt(series.days)
    last, last_firm = (np.max(series.end[rows], initial=series.start[0]) for rows in (half_in, half_in & ~doubted))
    most_days = min(_MOST_DOUBTED_DAYS[known is None], round(_MOST_DOUBTED_PART * (series.end[-1] - series.start[0])))
    return int(max(last_firm, last - max(most_days, series.days[-1])))


def _median_lag(observation: Observation, latent_days: float) -> float:
    """From an infection to its report."""
    median_delay = int(np.searchsorted(np.cumsum(observation.delay_shares()), 0.5))
    return median_delay + (0 if observation.flow == "infection" else latent_days)


def latest_day(spec: Specification, rt: pd.DataFrame) -> int:
    """From the model's start: the last day that the reports inform, or failing any, the first."""
    clock = spec.density.clock
    return int(clock.seeded_at - clock.start) + 1 + int(np.flatnonzero(rt["informed"]).max(initial=0))


def latest(spec: Specification, rt: pd.DataFrame, generation_days: float) -> Latest:
    row = np.flatnonzero(rt["informed"]).max(initial=0)
    date, estimate, lower, upper = (rt[name].to_numpy()[row] for name in ("date", "estimate", "lower", "upper"))
    age, row_days = len(rt) - 1 - int(row), np.median(guide_of(spec.observations).series.days)
    is_recent = bool(age <= max(_RECENT_DAYS, _RECENT_SPANS * max(generation_days, row_days)))
    return {"date": date, "estimate": estimate, "lower": lower, "upper": upper, "age_days": age, "recent": is_recent}


def draws_table(draws: Draws, named: Drawn, estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """Each quantity that is not fixed, the latest Rt, and at each knot the walks and the infected."""
    columns = draws.parameters | {name: named[name] for name in ("r0", "generation_days")}
    columns |= {
        name: values for name, values in named.items() if name == LATEST_RT or (name in estimates and varies(values))
    }
    columns |= {name: named[entry["same_as"]] for name, entry in estimates.items() if "same_as" in entry}
    for walk in draws.density.walks:
        knots = draws.of_scalars[f"knots {walk.name}"].T[: walk.knots_until(float(draws.density.clock.end))]
        columns |= {walks.knot_of(walk.name, knot): values for knot, values in enumerate(knots)}
    if draws.density.knots:
        columns |= {f"log_factor_{knot}": values for knot, values in enumerate(log_factors(draws).T)}
    columns |= {f"infected_at_{knot}": values for knot, values in enumerate(infected_at_knots(draws).T)}
    table = pd.DataFrame(np.column_stack(list(columns.values())), columns=list(columns))
    return table.assign(diverging=draws.chains.divergent) if draws.chains else table

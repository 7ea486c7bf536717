"""Gathering what a fit found into the content of its summary.json."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from seirjax.defaults.timing import r0_days
from seirjax.defaults.truncation_probabilities import is_tested
from seirjax.errors import one_of
from seirjax.findings import NOT_R0, to_saved
from seirjax.fitting import diagnostics, identifiability, laplace_check, literature_context, optima, tables
from seirjax.fitting.checks import about_checks
from seirjax.fitting.estimates import estimate_of, generation_and_rate, information, r0_by_generation_time, trade_offs
from seirjax.fitting.methods import described, methods
from seirjax.fitting.predictive import FittedCurve
from seirjax.fitting.sampling import CONVERGED_RHAT
from seirjax.fitting.settings import Settings
from seirjax.fitting.uncertainty import Uncertainty
from seirjax.forecasting.forecast import Forecast
from seirjax.forecasting.turning_points import about_turn
from seirjax.machine import runtime, storage
from seirjax.models.setup import EQUILIBRIUM
from seirjax.posterior.draws import Draws
from seirjax.posterior.quantities import LATEST_RT
from seirjax.posterior.specification import Optimum, Specification
from seirjax.records.common import Interval
from seirjax.records.fits import (
    Estimate,
    FitSummary,
    ForecastRow,
    NowcastSummary,
    PredictiveCheck,
    SeriesSummary,
    over_all_strata,
)

_FORECAST_ROWS = 4


def summarise(
    settings: Settings,
    optimum: Optimum,
    uncertainty: Uncertainty,
    estimates: dict[str, Estimate],
    fits: Sequence[FittedCurve],
    nowcast: pd.DataFrame | None,
    forecast: Forecast | None,
    checks: list[PredictiveCheck] | None,
) -> FitSummary:
    spec, sampling, (draws, rt, poor, _) = optimum.specification, uncertainty.sampling, uncertainty
    generation_days, shape, _ = generation_and_rate(draws)
    density, clock, disease = spec.density, spec.density.clock, spec.request.epidemic.disease
    latest, latest_day = tables.latest(spec, rt, generation_days), tables.latest_day(spec, rt)
    intervals: dict[str, Interval] = {**estimates, LATEST_RT: latest}
    for name in laplace_check.unreliable(poor) & intervals.keys():
        if intervals[name]["lower"] < intervals[name]["upper"]:
            intervals[name]["unreliable"] = True
    whole = over_all_strata(forecast and forecast.tables[spec.observations[0].name])
    horizons = _some_horizons(whole, settings) if whole is not None and len(whole) else []
    unidentified = identifiability.unidentified(draws)
    if forecast and LATEST_RT in poor:  # it goes on from that Rt
        for entry in (*horizons, *(week["rt"] for week in forecast.outlook or ())):
            entry["unreliable"] = True
    names = [one_of("parameter to profile", name, intervals) for name in settings.inference.profile]
    profiles = {name: laplace_check.profile(optimum, name, estimates, latest_day) for name in names}
    has_arrived = optimum.is_near if sampling else optimum.converged
    rivals, drawn = optima.described(optimum, latest_day), forecast.trajectories if forecast else None
    findings = [
        *diagnostics.about_search(optimum, has_arrived),
        *optima.about_optima(optimum, draws, rivals),
        *diagnostics.about_meaning(spec, estimates),
        *diagnostics.about_unit(spec, (generation_days, shape), estimates),
        *diagnostics.about_counted(spec),
        *spec.findings,
        *(forecast.findings if forecast else ()),
        *(about_turn(latest, forecast.outlook, drawn.reasons) if forecast and forecast.outlook and drawn else ()),
        *diagnostics.about_data(spec, fits, estimates),
        *diagnostics.about_latest(latest),
        *uncertainty.findings,
        *(found for name, own in profiles.items() for found in laplace_check.about_profile(name, own, intervals[name])),
        *diagnostics.about_periods(spec, estimates),
        *identifiability.about_identifiability(unidentified),
        *about_checks(checks or ()),
    ]
    population = density.setup.resolved_on_host("population", None)
    susceptible = 1 - estimate_of(estimates, "immune_fraction", 0)
    susceptible = 1 / estimates["r0"]["estimate"] if density.setup.start_at == EQUILIBRIUM else susceptible
    literature, said = literature_context.beside(
        settings.literature, disease, shape, estimates["growth_rate"], susceptible
    )
    findings += said
    summary: FitSummary = {
        "kind": "fit",
        "converged": has_arrived and (not sampling or sampling["rhat"] < CONVERGED_RHAT),
        "estimates": estimates,
        "is_r0": not any(finding.code in NOT_R0 for finding in findings),
        "r0_days": {"first": r0_days(spec)[0], "last": r0_days(spec)[1]},
        "latest": latest,
        "nowcast": None if nowcast is None else _last_of(nowcast),
        "literature": literature,
        **to_saved(dict.fromkeys(findings)),
        "assumptions": _assumptions(spec),
        "series": [
            _series(spec, draws, fitted, position) | {"has_forecast": bool(forecast)}
            for position, fitted in enumerate(fits)
        ],
        "disease": disease,
        "population": None if population is None else float(population),
        "model": density.setup.model.description(),
        "trade_offs": trade_offs(draws),
        "r0_by_generation_days": r0_by_generation_time(draws, susceptible),
        "profiles": profiles,
        "information": information(optimum, fits),
        "unidentified": unidentified,
        "methods": methods(optimum, draws),
        "uncertainty": uncertainty.method,
        "sampling": sampling,
        "smoothness": density.smoothness,
        "clock": {
            "start": float(clock.start),
            "seeded_at": float(clock.seeded_at),
            "first_knot": float(clock.first_knot),
            "end": float(clock.end),
            "knot_days": float(clock.knot_days),
            "zero": spec.calendar.zero,
            "by_roots": True,
        },
        "solver": {
            "name": density.method.name,
            "steps_a_day": None if density.method.adaptive else density.method.substeps,
            "error": optimum.solver_error,
        },
        "forecast_days": settings.forecasting.forecast,
        "forecast": horizons or None,
        "outlook": (forecast.outlook or None) if forecast else None,
        "peak": forecast.peak if forecast else None,
        "command": None,
        "versions": runtime.versions(),
    }
    if forecast:
        summary["forecast_method"] = forecast.method
    if rivals:
        summary["optima"] = rivals
    if checks is not None:
        summary["checks"] = checks
    if strata := density.setup.model.strata:
        summary["strata"] = list(strata.names)
    return storage.plain(summary)


def _some_horizons(forecast: pd.DataFrame, settings: Settings) -> list[ForecastRow]:
    """Each week or each seventh day, and the last; of a long forecast, the first few of those and the last."""
    days = 7 if settings.forecasting.forecast_period == "week" else 1
    levels = forecast.pivot(index="target_end_date", columns="output_type_id", values="value")
    shown = [*range(7 // days - 1, len(levels) - 1, 7 // days)][: _FORECAST_ROWS - 1]
    return [
        {"end": end, "days": days, "estimate": row[0.5], "lower": row[0.025], "upper": row[0.975]}
        for end, row in levels.iloc[[*shown, -1]].iterrows()
    ]


def _last_of(nowcast: pd.DataFrame) -> NowcastSummary:
    return cast(NowcastSummary, {"rows": len(nowcast), **nowcast.iloc[-1].to_dict()})


def _series(spec: Specification, draws: Draws, fitted: FittedCurve, position: int) -> SeriesSummary:
    observation = spec.observations[position]
    series, saved = observation.series, to_saved(observation.series.findings)
    return {
        "name": observation.name,
        "column": series.name,
        "place": series.place,
        "counts": observation.counts,
        "dated": series.dated,
        "has_reports": series.reports is not None,
        "kind": spec.density.observations[position].kind,
        "notes": saved["notes"],
        "findings": saved["findings"],
        "first": fitted.start.min(),
        "last": fitted.end[-1],
        "total": series.count.sum(),
        "weekday_factors": _weekday_factors(draws, position),
        "likelihood": str(observation.noise),
        "strata": series.labels,
        **diagnostics.agreement(fitted, observation),
    }


def _weekday_factors(draws: Draws, position: int) -> list[float] | None:
    """Monday first; None where the data show none."""
    if not draws.density.has_weekdays[position]:
        return None
    factors = np.exp(draws.coordinates("weekdays").mean(0).reshape(-1, 7)[position])
    return (factors / factors.mean()).tolist()


def _assumptions(spec: Specification) -> list[str]:
    density, found = spec.density, []
    for observation, observed, has_weekdays in zip(
        spec.observations, density.observations, density.has_weekdays, strict=True
    ):
        what = described(observation, observed.quantity)
        fraction = density.setup.resolved_on_host(f"{observed.prefix}reporting_fraction", None)
        share = (
            ("an estimated proportion")
            if fraction is None
            else "all"
            if np.all(fraction == 1)
            else f"{np.mean(fraction):.3g}"
        )
        delay = f"a delay of {observation.delay} days" if observation.delay else "no delay"
        delay += f", a stay of {observation.stay_days:g} days" if observation.stay_days else ""
        weekdays = ", with weekday effects" if has_weekdays else ""
        noise = observation.noise
        found.append(
            f"The series {observation.name} counts {share} of {what}, with {delay} and {noise} noise{weekdays}."
        )
    for position, (observation, own) in enumerate(zip(spec.observations, spec.completeness, strict=True)):
        if own is None and observation.is_curve and not is_tested(spec, position):
            found.append(f"The last rows of {observation.name} are taken as complete, and were not tested.")
    if density.smoothness:
        how = "as given" if spec.is_smoothness_given else "chosen from the data"
        found.append(
            f"Transmission changes smoothly, with knots {density.clock.knot_days:g} days apart "
            f"and a smoothness of {density.smoothness:.2g}, {how}."
        )
    return found

"""Gathering what a fit found into the content of its summary.json."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from seirjax.defaults.search import Optimum, is_judged
from seirjax.findings import NOT_R0, to_saved
from seirjax.fitting import context, diagnostics, tables
from seirjax.fitting.estimates import estimate_of, information, r0_by_generation_time, r0_days, trade_offs
from seirjax.fitting.sampling import CONVERGED_RHAT, about_sampling, is_sound
from seirjax.fitting.settings import Settings
from seirjax.fitting.tables import Fitted
from seirjax.forecasting.forecast import Forecast
from seirjax.infer import profiles
from seirjax.infer.local import Local
from seirjax.infer.uncertainty import Posterior, Sampled
from seirjax.machine import runtime, storage
from seirjax.models.setup import EQUILIBRIUM
from seirjax.posterior.specification import Specification
from seirjax.report.records.fits import Estimate, FitSummary, ForecastRow, NowcastSummary, SeriesSummary

_FORECAST_ROWS = 4


def summarise(
    spec: Specification,
    settings: Settings,
    optimum: Optimum,
    posterior: Posterior,
    estimates: dict[str, Estimate],
    fits: Sequence[Fitted],
    rt: pd.DataFrame,
    nowcast: pd.DataFrame | None,
    forecast: Forecast | None,
) -> FitSummary:
    local, disease = optimum.local, spec.request.epidemic.disease
    density, clock = local.density, local.density.clock
    sampling = posterior.diagnostics if isinstance(posterior, Sampled) else None
    findings = [
        *diagnostics.about_search(optimum),
        *diagnostics.about_meaning(spec, estimates),
        *diagnostics.about_unit(spec, local, estimates),
        *diagnostics.about_counted(spec),
        *spec.findings,
        *(forecast.findings if forecast else ()),
        *dict.fromkeys(own.finding for own in (*spec.completeness, *optimum.completeness) if own),
        *diagnostics.about_data(spec, fits, estimates),
        *(about_sampling(sampling) if sampling else diagnostics.about_laplace(optimum)),
        *diagnostics.about_periods(local, estimates),
    ]
    population = density.setup.resolved_on_host("population", None)
    susceptible = 1 - estimate_of(estimates, "immune_fraction", 0)
    susceptible = 1 / estimates["r0"]["estimate"] if density.setup.start_at == EQUILIBRIUM else susceptible
    literature, said = context.beside(settings.literature, disease, local, estimates["growth_rate"], susceptible)
    findings += said
    summary: FitSummary = {
        "kind": "fit",
        "converged": optimum.converged and (not sampling or sampling["rhat"] < CONVERGED_RHAT),
        "estimates": estimates,
        "is_r0": not any(finding.code in NOT_R0 for finding in findings),
        "r0_days": r0_days(spec),
        "latest": tables.latest(rt),
        "nowcast": None if nowcast is None else _last_of(nowcast),
        "literature": literature,
        **to_saved(findings),
        "assumptions": _assumptions(spec, local),
        "series": [_series(spec, local, fitted, position) for position, fitted in enumerate(fits)],
        "disease": disease,
        "population": None if population is None else float(population),
        "model": density.setup.model.description(),
        "trade_offs": trade_offs(density, posterior),
        "r0_by_generation_days": r0_by_generation_time(local, susceptible),
        "profiles": {name: profiles.profile(local, name) for name in settings.inference.profile},
        "information": information(local),
        "uncertainty": settings.inference.uncertainty,
        "sampling": {**sampling, "sound": is_sound(sampling)} if sampling else None,
        "smoothness": float(density.hyper.walk_scale) if density.knots else None,
        "clock": {
            "start": float(clock.start),
            "seeded_at": float(clock.seeded_at),
            "first_knot": float(clock.first_knot),
            "end": float(clock.end),
            "knot_days": float(clock.knot_days),
            "zero": spec.calendar.zero,
        },
        "solver": {
            "name": density.method.name,
            "steps_a_day": None if density.method.adaptive else density.method.substeps,
            "error": optimum.solver_error,
        },
        "forecast_days": settings.forecasting.forecast,
        "forecast": _some_horizons(forecast.table, settings) if forecast else None,
        "outlook": forecast.outlook if forecast else None,
        "peak": forecast.peak if forecast else None,
        "command": None,
        "versions": runtime.versions(),
    }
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


def _series(spec: Specification, local: Local, fitted: Fitted, position: int) -> SeriesSummary:
    observation = spec.observations[position]
    series, saved = observation.series, to_saved(observation.series.findings)
    return {
        "name": observation.name,
        "column": series.name,
        "place": series.place,
        "counts": observation.counts,
        "dated": series.dated,
        "has_reports": series.reports is not None,
        "kind": local.density.observations[position].kind,
        "notes": saved["notes"],
        "findings": saved["findings"],
        "first": fitted.start[0],
        "last": fitted.end[-1],
        "total": series.count.sum(),
        "weekday_factors": _weekday_factors(local, position),
        **diagnostics.agreement(fitted),
    }


def _weekday_factors(local: Local, position: int) -> list[float] | None:
    """Monday first; None where the data show none."""
    if not local.density.hyper.has_weekdays[position]:
        return None
    factors = np.exp(local.values.weekday_effects[position])
    return (factors / factors.mean()).tolist()


def _assumptions(spec: Specification, local: Local) -> list[str]:
    density, found = local.density, []
    for observation, observed, has_weekdays in zip(
        spec.observations, density.observations, density.hyper.has_weekdays, strict=True
    ):
        what = f"the people in {observed.flow}" if observed.of_compartments else f"the flow '{observed.flow}'"
        fraction = density.setup.resolved_on_host(f"{observed.prefix}reporting_fraction", None)
        share = "a fitted share" if fraction is None else "all" if np.all(fraction == 1) else f"{np.mean(fraction):.3g}"
        delay = f"a delay of {observation.delay} days" if observation.delay else "no delay"
        delay += f", a stay of {observation.stay_days:g} days" if observation.stay_days else ""
        weekdays = ", with weekday effects" if has_weekdays else ""
        noise = "Poisson" if observed.poisson else "negative binomial"
        found.append(
            f"The series {observation.name} counts {share} of {what}, with {delay} and {noise} noise{weekdays}."
        )
    for position, (observation, own) in enumerate(zip(spec.observations, spec.completeness, strict=True)):
        if own is None and not is_judged(spec, position):
            found.append(f"The last rows of {observation.name} are taken as complete, and were not tested.")
    if density.knots:
        how = "chosen from the data" if spec.request.options.smoothness is None else "as given"
        found.append(
            f"Transmission changes smoothly, with knots {density.clock.knot_days:g} days apart "
            f"and a smoothness of {density.hyper.walk_scale:.2g}, {how}."
        )
    return found

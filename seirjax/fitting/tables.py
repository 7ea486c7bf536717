"""From a posterior to the tables that a fit saves: rt.csv, fitted.csv and draws.parquet."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from seirjax.fitting.estimates import estimate_of
from seirjax.infer.local import Local
from seirjax.infer.quantities import log_factors, parameter_draws, perturbed_r0, r0_of
from seirjax.infer.uncertainty import Posterior, Sampled
from seirjax.observe import noise
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation
from seirjax.posterior import growth
from seirjax.posterior.density import JointDensity
from seirjax.posterior.specification import Specification
from seirjax.report.records.fits import Estimate, Latest
from seirjax.surveillance.limits import MAX_COUNT
from seirjax.surveillance.series import Series, label

_LAPLACE_DRAWS = 1000  # as many as an ensemble has by default
_DOUBTED_SHARE = 0.13  # the sd of a day's log share, about its own noise; a longer row has less noise
_SOURCE_GENERATIONS = 2  # with no case for so long, there is nobody whose infections could show Rt
_MOST_LOG_SD = 1.5  # beyond it a lognormal's variance lies all in its far tail, and says nothing of the quantiles


class Fitted(NamedTuple):
    """The columns of fitted.csv. `lower` and `upper` bound the curve; the predictive pair bounds the counts."""

    start: Shaped[np.ndarray, " rows"]
    end: Shaped[np.ndarray, " rows"]
    count: Int[np.ndarray, " rows"]  # type: ignore[assignment]
    estimate: Float[np.ndarray, " rows"]
    lower: Float[np.ndarray, " rows"]
    upper: Float[np.ndarray, " rows"]
    predictive_lower: Float[np.ndarray, " rows"]
    predictive_upper: Float[np.ndarray, " rows"]
    residual: Float[np.ndarray, " rows"]
    log_likelihood: Float[np.ndarray, " rows"]
    used: Bool[np.ndarray, " rows"]


def fitted(spec: Specification, local: Local, posterior: Posterior, position: int) -> Fitted:
    """A count whose own mean has the log sd s is overdispersed by (1 + 1/k) exp(s^2) - 1, not by 1/k alone."""
    series = spec.observations[position].series
    rows, overdispersion = len(series), local.overdispersions[position]
    band = posterior.band(posterior.points.log_means[:, position, :rows], np.exp)
    predictive = (1 + overdispersion) * np.exp(np.minimum(band.sd, _MOST_LOG_SD) ** 2) - 1
    return Fitted(
        start=series.label(series.start),
        end=series.label(series.end),
        count=series.count.astype(np.int64),
        estimate=band.estimate,
        lower=band.lower,
        upper=np.minimum(band.upper, MAX_COUNT),
        predictive_lower=noise.quantile(0.025, band.estimate, predictive),
        predictive_upper=noise.quantile(0.975, band.estimate, predictive),
        residual=noise.residuals(series.count, band.estimate, overdispersion),
        log_likelihood=local.log_likelihoods[position, :rows],
        used=local.used[position, :rows] > 0,
    )


def rt_table(
    spec: Specification,
    posterior: Posterior,
    completeness: Sequence[Completeness | None],
    named: Mapping[str, Estimate],
    further_sd: Float[np.ndarray, " days+1"],
) -> pd.DataFrame:
    """`informed` is False in a silence, and on the last days, when under half of a day's infections are reported."""
    clock = spec.density.clock
    days = np.arange(int(clock.seeded_at) + 1, int(clock.end) + 1)
    places = days - int(clock.start)
    band = posterior.band(growth.link(posterior.points.rt[:, places]), growth.unlink, further_sd[places])
    informed = np.zeros(len(days), bool)
    for observation, own in zip(spec.observations, completeness, strict=True):
        reported_on = spec.calendar.zero + days + round(_median_lag(observation, estimate_of(named, "latent_days", 0)))
        has_sources = _has_cases(
            observation.series, reported_on, _SOURCE_GENERATIONS * named["generation_days"]["estimate"]
        )
        informed |= has_sources & (reported_on <= _firm_until(observation.series, own))
    return pd.DataFrame(
        {
            "date": label(spec.calendar.zero + days, spec.calendar.dated),
            "estimate": band.estimate,
            "lower": band.lower,
            "upper": band.upper,
            "informed": informed,
        }
    )


def _has_cases(series: Series, until: Int[np.ndarray, " days"], span: float) -> Bool[np.ndarray, " days"]:
    """Whether any row within `span` days before each day has a case."""
    totals, until = np.append(0, series.count.cumsum()), np.maximum(until, series.start[0])
    return totals[np.searchsorted(series.start, until, "right")] > totals[np.searchsorted(series.end, until - span)]


def _firm_until(series: Series, completeness: Completeness | None) -> int:
    """The end of the last row that is at least half in, and whose share is known well enough to rest a headline on."""
    if completeness is None:
        return int(series.end[-1])
    doubted = np.linalg.norm(completeness.root, axis=1) > _DOUBTED_SHARE / np.sqrt(series.days)
    firm = (completeness.share >= 0.5) & ~doubted
    return int(np.max(series.end[firm], initial=series.start[0]))


def _median_lag(observation: Observation, latent_days: float) -> float:
    """From an infection to its report."""
    median_delay = int(np.searchsorted(np.cumsum(observation.delay_shares()), 0.5))
    return median_delay + (0 if observation.flow == "infection" else latent_days)


def latest(rt: pd.DataFrame) -> Latest:
    """The last row that the reports inform, or failing any, the first."""
    row = np.flatnonzero(rt["informed"]).max(initial=0)
    date, estimate, lower, upper = (rt[name].to_numpy()[row] for name in ("date", "estimate", "lower", "upper"))
    return {"date": date, "estimate": estimate, "lower": lower, "upper": upper}


def draws_table(
    density: JointDensity, posterior: Posterior, r0_sd: float, generator: np.random.Generator
) -> pd.DataFrame:
    """Each fitted parameter, R0, the generation time, and the walk's log factor at each knot that the data reach."""
    draws = posterior.draws(generator, len(posterior.divergent) if isinstance(posterior, Sampled) else _LAPLACE_DRAWS)
    columns = parameter_draws(density, draws)
    if "r0" not in columns:
        columns["r0"] = r0_of(density, draws, columns)
    columns["generation_days"] = draws("generation")[:, 0]
    if density.knots:
        at_knots, knots = log_factors(draws), int(np.ceil(density.clock.knot_at(density.clock.end))) + 1
        if density.by_growth:  # chance moves R0 and not the course that the epidemic took, so the walk makes up for it
            realised, columns["r0"] = columns["r0"], perturbed_r0(density, columns["r0"], r0_sd, generator)
            at_knots = at_knots + np.log(realised / columns["r0"])[:, None]
        columns |= {f"log_factor_{knot}": at_knots[:, knot] for knot in range(knots)}
    table = pd.DataFrame(np.column_stack(list(columns.values())), columns=list(columns))
    return table.assign(diverging=posterior.divergent) if isinstance(posterior, Sampled) else table

"""What each unfinished row will come to.

A row's final size is gamma around the fitted curve, with the fitted dispersion k. Having y in at a share c, it is

    Gamma(shape k + y, rate k / curve + c),

and what is still to come is Poisson with 1 - c of that. So a well-filled row speaks for itself, and a nearly empty one
leans on the curve. A backlog or a dip multiplies what is in by a further factor f, which later reports will not repeat.
The rate is then k / curve + c f. A row that is set aside says nothing of its size.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from seirjax.observe.completeness import Completeness
from seirjax.observe.likelihoods import NegativeBinomial, Poisson
from seirjax.observe.observation_model import ENDING_AXES, REPORTED_AXES
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification

_POISSON_K = 1e9


def _filling(spec: Specification) -> list[Completeness | None]:
    """In each component, how the rows of the first series are still to fill up."""
    first = spec.observations[0]
    if first.series.strata is not None or not isinstance(first.noise, NegativeBinomial):  # the formula is for no other
        return [None] * len(spec.components)
    truncations = (component.truncations[0] for component in spec.components)
    return [spec.completeness[0] or (own if own and own.fills_up else None) for own in truncations]


def unfinished(spec: Specification) -> Bool[np.ndarray, " rows"]:
    none = np.zeros(len(spec.observations[0].series), bool)
    return np.any([own.unfinished if own else none for own in _filling(spec)], 0)


def _lasting_factors(
    spec: Specification, draws: Draws, rows: Int[np.ndarray, " unfinished"]
) -> Float[np.ndarray, "draws unfinished"]:
    """Of any backlog or dip, on rows that are known to be filling up as well."""
    logs, scores = np.zeros((len(draws), len(rows))), draws.coordinates("truncation")[:, ENDING_AXES]
    for number, component in enumerate(spec.components):
        if spec.completeness[0] and (found := component.truncations[0]) and not found.fills_up:
            own = draws.component == number
            logs[own] = found.log_share[rows] + scores[own] @ found.root[rows].T
    return np.exp(logs)


def simulated_finals(spec: Specification, draws: Draws, seed: int) -> Float[np.ndarray, "draws unfinished"]:
    """For each draw, in which rows that it takes as final stay as they are."""
    generator, rows = np.random.default_rng([seed, 2]), np.flatnonzero(unfinished(spec))
    curve, share = np.exp(draws.output("predictors", 0, rows)), np.ones((len(draws), len(rows)))
    fitted = draws.coordinates("truncation")[:, REPORTED_AXES if spec.completeness[0] else ENDING_AXES]
    for number, completeness in enumerate(_filling(spec)):
        if completeness:
            own, axes = draws.component == number, completeness.root.shape[1]
            scores = np.hstack([fitted[own], generator.standard_normal((own.sum(), axes))])[:, :axes]
            leading = min(axes, fitted.shape[1])
            as_fitted = completeness.log_share[rows] + scores[:, :leading] @ completeness.root[rows, :leading].T
            curve[own] /= np.exp(as_fitted)
            share[own] = completeness.at(scores)[:, rows]
    lasting = _lasting_factors(spec, draws, rows)
    curve /= lasting
    reported = spec.observations[0].series.count[rows]
    k = 1 / np.maximum(draws.noise(0), 1 / _POISSON_K)
    used = np.asarray(spec.density.observations[0].used)[rows]
    size = generator.gamma(k + used * reported, 1 / (k / curve + used * share * lasting))
    return np.maximum(reported + np.sign(1 - share) * Poisson().sample(generator, size * np.abs(1 - share), 0), 0)


def nowcast_table(spec: Specification, draws: Draws, seed: int) -> pd.DataFrame | None:
    """The rows of nowcast.csv, oldest first; None if no row is unfinished."""
    if not (chosen := unfinished(spec)).any():
        return None
    finals = simulated_finals(spec, draws, seed)
    estimate, lower, upper = np.quantile(finals, [0.5, 0.025, 0.975], axis=0).round().astype(np.int64)
    rows = spec.observations[0].series.select(chosen).to_frame().rename(columns={"count": "reported"})
    return rows.assign(estimate=estimate, lower=lower, upper=upper)

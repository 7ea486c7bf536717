"""What a posterior says of each row: the fitted curve, its predictive band, and its score when it is left out."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped
from numpy.polynomial import hermite_e
from scipy import special

from seirjax.observe.likelihood import Rows
from seirjax.observe.likelihoods import NegativeBinomial
from seirjax.observe.observation_model import ObservationModel
from seirjax.posterior.density import Mode
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Optimum
from seirjax.surveillance.limits import MAX_COUNT

Replicates = Float[np.ndarray, "draws rows"]

ENDS = (0.025, 0.975)

_MOST_LOG_SD = 1.5  # beyond it a lognormal's variance lies all in its far tail, and says nothing of the quantiles
_SIMULATED = 1000  # rows for each quantile that has no formula
_NODES, _WEIGHTS = hermite_e.hermegauss(9)  # over a row's own posterior, where the integrand is nearly flat
_LEAST_FROM_OTHERS = 1e-4  # of what is known of a row's mean
_NUDGE = 1e-3  # of a predictor's sd, for a slope
_TINY = 1e-150  # stands for a variance of zero


class FittedCurve(NamedTuple):
    """The columns of fitted.csv. `lower` and `upper` bound the curve; the predictive pair bounds the rows themselves.

    For k of n, all are numbers of people, as k is.
    """

    start: Shaped[np.ndarray, " rows"]
    end: Shaped[np.ndarray, " rows"]
    count: Shaped[np.ndarray, " rows"]  # type: ignore[assignment]
    estimate: Rows
    lower: Rows
    upper: Rows
    predictive_lower: Rows
    predictive_upper: Rows
    residual: Rows
    log_likelihood: Rows
    used: Bool[np.ndarray, " rows"]
    loo: Rows  # the log of its predictive density, from the other rows
    out_of: Shaped[np.ndarray, " rows"] | None
    stratum: Shaped[np.ndarray, " rows"] | None

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: column for name, column in self._asdict().items() if column is not None})


def replicated(
    observed: ObservationModel,
    predictors: Replicates,
    noises: Float[np.ndarray, "draws noises"],
    generator: np.random.Generator,
) -> Replicates:
    """The rows as they might have been, under each draw."""
    noise = noises[:, observed.noise_of] + observed.row_overdispersion
    return np.asarray(observed.likelihood.sample(generator, np.asarray(observed.means(predictors)), noise))


def fitted(optimum: Optimum, draws: Draws, position: int, seed: int) -> FittedCurve:
    series = optimum.specification.observations[position].series
    rows, linear, frame = slice(len(series)), optimum.modes[0].linear, series.to_frame()
    observed = optimum.specification.density.observations[position].of_rows(rows)
    predictors, noises = draws.output("predictors", position, rows), draws.noise(position)
    band, sds, usual = draws.band(predictors), predictors.std(0), draws.band(noises)[:1]
    estimate, lower, upper = observed.means(band) * observed.likelihood.out_of
    if isinstance(likelihood := observed.likelihood, NegativeBinomial):
        # A count whose own mean has the log sd s is overdispersed by (1 + 1/k) exp(s^2) - 1, not by 1/k alone.
        estimate, lower, upper = np.minimum([estimate, lower, upper], MAX_COUNT)
        overdispersion = usual[0, observed.noise_of] + observed.row_overdispersion
        widened = (1 + overdispersion) * np.exp(np.minimum(sds, _MOST_LOG_SD) ** 2) - 1
        ends = [likelihood.quantile(level, estimate, widened) for level in ENDS]
        residuals = likelihood.residuals(series.count, estimate, overdispersion)
    else:
        generator, chosen = np.random.default_rng([seed, 5, position]), draws.evenly(_SIMULATED)
        ends = list(
            np.quantile(replicated(observed, predictors[chosen], noises[chosen], generator), ENDS, 0, method="nearest")
        )
        around = replicated(observed, np.repeat(band[:1], _SIMULATED, 0), usual, generator)
        below = np.sum(around < series.count, 0) + np.sum(around == series.count, 0) / 2
        residuals = special.ndtri((below + 0.5) / (_SIMULATED + 1))
    probabilities = np.array([component.probability for component in optimum.specification.components])
    return FittedCurve(
        start=frame["start"].to_numpy(),
        end=frame["end"].to_numpy(),
        count=frame["count"].to_numpy(),
        estimate=estimate,
        lower=lower,
        upper=upper,
        predictive_lower=ends[0],
        predictive_upper=ends[1],
        residual=residuals,
        log_likelihood=linear.log_likelihoods[position, rows],
        used=observed.used > 0,
        loo=-special.logsumexp([-_left_out(mode, position, rows) for mode in optimum.modes], 0, probabilities[:, None]),
        out_of=frame["out_of"].to_numpy() if "out_of" in frame else None,
        stratum=series.strata,
    )


def _left_out(mode: Mode, position: int, rows: slice) -> Rows:
    """Leave-one-out cross-validation with no refit (Vehtari et al. 2016).

    Taking a row's own slope and information out of the normal of its predictor leaves what the other rows say of it.
    Its likelihood is then averaged over that. Unlike importance sampling, this holds for a row that has much sway.
    Over several readings, the score is their harmonic mean.
    """
    linear, observed = mode.linear, mode.density.observations[position].of_rows(rows)
    centres, information = linear.values.predictors[position, rows], linear.information[position, rows]
    noise = np.exp(linear.values.noise[linear.noise_of[position, rows]])
    sds = np.linalg.norm(linear.predictor_moves(position, rows, mode.root), axis=1)
    sds = np.maximum(sds, _TINY + _NUDGE * np.finfo(float).eps ** 0.5 * np.abs(centres))
    with np.errstate(all="ignore"):
        up, down, *at_nodes = np.asarray(
            observed.log_prob(centres + sds * np.r_[_NUDGE, -_NUDGE, _NODES][:, None], noise)
        )
        precision = np.maximum(1 - information * sds**2, _LEAST_FROM_OTHERS)  # these are in units of the sd
        mean = -observed.used * (up - down) / (2 * _NUDGE) / precision
        log_ratios = (np.log(precision) - precision * (_NODES[:, None] - mean) ** 2 + _NODES[:, None] ** 2) / 2
        return special.logsumexp(np.array(at_nodes) + log_ratios, 0, (_WEIGHTS / _WEIGHTS.sum())[:, None])

"""A baseline: draws of the weeks ahead from the weekly counts alone, as if the model went on as it has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.forecasting.growth_model import GrowthModel, Noise
from seirjax.forecasting.growth_terms import YEAR_WEEKS
from seirjax.forecasting.panel import OFFSET, Panel
from seirjax.forecasting.trajectories import DRAWS, ForecastDriver
from seirjax.forecasting.trend import TrendDynamics

_TAILS = 8  # degrees of freedom of a whole future: some seasons are unlike any before
_CEILING = 5  # times the highest week so far, this season's included: room for one far worse than any on record
_RECENT_WEEKS, _MOST_RATIO = 3, 1.5  # a steeper ratio is mostly the noise of small counts
_RATIO_WEEKS = 4  # for which that ratio holds; it is forgotten over as many more
_TROUGH_WEEKS = 13  # a season opens in the middle of the quietest quarter
_LEAST_EXPECTED = 0.1  # a week
_BY_CAUSE = {
    "depletion": ForecastDriver.RECENT_COUNTS,
    "excess": ForecastDriver.RECENT_COUNTS,
    "lead": ForecastDriver.OTHER_REGIONS,
}

Weeks = Float[np.ndarray, "draws weeks"]


class WeeklyBaseline(NamedTuple):
    """One region's draws, by weeks from its last."""

    expected: Float[np.ndarray, "draws weeks+1"]  # totals, or for prevalence means
    scores: Weeks  # of each week's noise
    noise: Noise
    reasons: dict[
        ForecastDriver, Float[np.ndarray, " weeks"]
    ]  # each one's part in the mean log change from the last week
    season: tuple[int, int] | None  # its first and last day, if earlier ones were learned from
    years: float  # that were seen
    regions: int  # that were drawn together

    def counts(self, effects: Weeks) -> Weeks:
        """Of the first weeks as they will be reported, if those factors act on the expected ones."""
        weeks = effects.shape[1]
        return _reported(self.expected[:, 1 : weeks + 1] * effects, self.noise, self.scores[:, :weeks])


def _reported(
    expected: Float[np.ndarray, "*shape"], noise: Noise, scores: Float[np.ndarray, "*shape"]
) -> Float[np.ndarray, "*shape"]:
    """Where less than a case is expected the noise dies away, so that a measure can end an epidemic."""
    sds = np.sqrt(noise.variance(expected) * np.minimum(expected / _LEAST_EXPECTED, 1))
    return np.maximum((expected + OFFSET) * np.exp(sds * scores) - OFFSET, 0)


def season_of(panel: Panel) -> tuple[int, int]:
    """The present one runs from the quietest time of year to the next."""
    weeks_ago = np.round((panel.ends[-1] - panel.ends) / 7 % YEAR_WEEKS).astype(int) % 52
    usual = np.bincount(weeks_ago, panel.logs.mean(0), 52) / np.maximum(np.bincount(weeks_ago, minlength=52), 1)
    by_quarter = np.convolve(np.pad(usual, _TROUGH_WEEKS // 2, "wrap"), np.ones(_TROUGH_WEEKS), "valid")
    opened = int(panel.ends[-1] - 7 * (by_quarter.argmin() + 1))
    return opened + 1, opened + 7 * 52


def drawn(model: GrowthModel, generator: np.random.Generator) -> Sequence[WeeklyBaseline]:
    """For each of the panel's regions. Each week's counts steer the next week's growth."""
    panel, terms, seasons = model.panel, model.terms, model.season_ahead()
    # Growth is hardest to foresee in a rise and easiest in a fall, so every sd goes as the recent weekly ratio.
    ratio = np.clip(np.exp(panel.growth[:, -_RECENT_WEEKS:].mean()), 1 / _MOST_RATIO, _MOST_RATIO)
    spread = terms.widening * ratio * np.sqrt((_TAILS - 2) / generator.chisquare(_TAILS, DRAWS))

    def deviations(covariance: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size draws"]:
        return np.linalg.cholesky(covariance) @ generator.standard_normal((len(covariance), DRAWS)) * spread

    shared = model.mean[:, None] + deviations(model.covariance)
    given_shared = (model.own_future(region, shared) for region in range(len(panel.logs)))
    last_noise, *own = np.stack([means + deviations(covariance) for means, covariance in given_shared], 1)
    slopes = np.minimum(shared[: model.slopes].T, 0)  # none may ever speed growth up, or a future would run away
    # With no earlier year the highest week says nothing of the next, and it is the model's people who run out.
    ceiling = np.log(_CEILING * (panel.smoothed.max(1, keepdims=True) + OFFSET)) if terms.has_seasons else np.inf
    level, recent, counts = panel.logs[:, -1:] - last_noise, panel.recent[:, -1:], panel.counts[:, -1:]
    expected, steps = [np.maximum(np.exp(level) - OFFSET, _LEAST_EXPECTED)], []
    scores = generator.standard_normal((len(own), *level.shape))
    brake = terms.brake * (generator.random(DRAWS) >= TrendDynamics().steady)
    for week, (shared_growth, own_growth) in enumerate(zip(shared[-len(own) :], own, strict=True)):
        growth, forgotten = shared_growth + own_growth, np.clip(week / _RATIO_WEEKS - 1, 0, 1)
        usual = growth.mean(1, keepdims=True)
        by_cause = panel.causes_of(recent, counts) * slopes
        growth = usual + (growth - usual) / ratio**forgotten + by_cause.sum(-1)
        level = np.minimum(level + growth / (1 + brake * (week + 0.5) * np.maximum(growth, 0)), ceiling)
        expected.append(np.maximum(np.exp(level) - OFFSET, _LEAST_EXPECTED))
        counts = _reported(expected[-1], model.noise, scores[week])
        recent = panel.remembered(recent, counts)
        steps.append(np.column_stack([usual[:, 0] - seasons[:, week], seasons[:, week], by_cause.mean(1)]))
    names = [ForecastDriver.WEEKLY_TREND, ForecastDriver.SEASON, *(_BY_CAUSE[name] for name in terms.slopes)]
    season, regions = season_of(panel) if terms.has_seasons else None, len(level)
    return [
        WeeklyBaseline(
            own_expected.T,
            own_scores.T,
            model.noise,
            dict(zip(names, own_steps.T, strict=True))
            | {ForecastDriver.LAST_WEEK: np.full(len(own), -own_noise.mean())},
            season,
            len(panel.ends) / YEAR_WEEKS,
            regions,
        )
        for own_expected, own_scores, own_steps, own_noise in zip(
            np.stack(expected, 1), scores.swapaxes(0, 1), np.cumsum(steps, 0).swapaxes(0, 1), last_noise, strict=True
        )
    ]

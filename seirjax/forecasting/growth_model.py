"""Weekly growth over years and regions, as a Gaussian process.

With x the log of a region's expected weekly count, its growth from one week to the next is

    a season + holidays + a trend + a shock        that regions share
    + a season + a trend                           of its own
    - brake * its recent counts                    as susceptibles run out
    - pull * its lead over the other regions.

Seasons repeat each year, and trends fade. Counts are x plus noise with heavy tails. Given the shared terms the regions
are independent, so the cost is linear in them. The size of every term is chosen by its evidence, so a file that shows
no season, or nothing in common, gets none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.forecasting.panel import Panel, count_variance
from seirjax.infer.evidence import inverted, stretches_of, updated_variance

Square = Float[np.ndarray, "size size"]
YEAR_WEEKS = 365.25 / 7


class _Term(NamedTuple):
    correlation: Callable[[Square], Square]  # by the weeks between two growths
    usual_sd: float  # of a week's log growth: where the evidence starts from


def _fading(weeks: float) -> Callable[[Square], Square]:
    return lambda apart: np.exp(-apart / weeks)


def _yearly(weeks: float) -> Callable[[Square], Square]:
    """Alike within so many weeks of the same time of year."""
    return lambda apart: np.exp(-0.5 * (np.sin(np.pi * apart / YEAR_WEEKS) * YEAR_WEEKS / np.pi / weeks) ** 2)


# The spans and sizes are round figures near those with most evidence in US influenza admissions.
_SHARED = {
    "season": _Term(_yearly(4), 0.12),
    "holidays": _Term(_yearly(1), 0.05),
    "trend": _Term(_fading(8), 0.15),
    "shock": _Term(lambda apart: 1.0 * (apart == 0), 0.04),
}
_OWN = {"own season": _Term(_yearly(4), 0.05), "own trend": _Term(_fading(6), 0.12)}
_TERMS = _SHARED | _OWN
_NOISE = {"counting": 1.0, "reporting": 0.07**2}  # times Poisson's variance; and a variance whatever the count
_PRIOR_WEIGHT = 4  # in weeks that the data determine: a single season outweighs the usual sizes
_LASTING_SD, _OWN_LASTING_SD = 0.1, 0.05  # of growth that never fades, which also centres the brake and the pull

# At the prior's mean, a quarter of a year's counts in the last few weeks halts a usual rise.
_SLOPE_MEANS, _SLOPE_SDS = np.array([-1.0, 0.0]), np.array([0.2, 0.2])  # the brake, and the pull
SLOPES = len(_SLOPE_MEANS)

_UNKNOWN_VARIANCE = 25.0  # of a week with no count
_MOST_ROUNDS, _TOLERANCE = 8, 0.1  # relative, on variances: far too little to show in a forecast


def _after(variances: Float[np.ndarray, " first"], covariance: Square) -> Square:
    """The covariance with those independent terms before it."""
    joint = np.pad(covariance, (len(variances), 0))
    joint[np.diag_indices(len(variances))] = variances
    return joint


class GrowthModel:
    """The posterior over the panel's weeks and so many `ahead`.

    `mean` and `covariance` are of the two slopes and then the shared growth into each week but the first.
    """

    def __init__(self, panel: Panel, ahead: int) -> None:
        self.panel, self._weeks = panel, panel.growth.shape[1]
        weeks = np.arange(self._weeks + ahead)
        apart = np.abs(weeks[:, None] - weeks)
        self._kernels = {name: term.correlation(apart) for name, term in _TERMS.items()}
        self._usual = {name: _TERMS[name].usual_sd ** 2 for name in self._kernels} | _NOISE
        self.variances, self._stretches = dict(self._usual), np.ones_like(panel.logs)
        for _ in range(_MOST_ROUNDS):
            self._condition(self._weeks)
            before = list(self.variances.values())
            self._choose_variances()
            if np.allclose(list(self.variances.values()), before, _TOLERANCE, 0):
                break
        self._condition(len(weeks))

    def noise_variance(self, counts: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        return self.variances["counting"] * count_variance(counts) + self.variances["reporting"]

    def _prior(self, terms: dict[str, _Term], lasting_sd: float, weeks: int) -> Square:
        return lasting_sd**2 + np.sum([self.variances[name] * self._kernels[name][:weeks, :weeks] for name in terms], 0)

    def _design(self, region: int, matrix: Float[np.ndarray, "rows weeks"]) -> Float[np.ndarray, "rows past"]:
        """`matrix` times the map from the slopes and the past shared growth to a region's growth."""
        return np.hstack([matrix @ self.panel.causes[region], matrix])

    def _condition(self, weeks: int) -> None:
        panel, past, index = self.panel, SLOPES + self._weeks, np.arange(self._weeks)
        self._own = self._prior(_OWN, _OWN_LASTING_SD, weeks)
        self._noise = self.noise_variance(panel.smoothed) * self._stretches**2 + panel.errors**2
        self._noise += _UNKNOWN_VARIANCE * ~panel.known
        prior = _after(_SLOPE_SDS**2, self._prior(_SHARED, _LASTING_SD, weeks))
        self._prior_precision = inverted(prior)
        self._prior_mean = np.append(_SLOPE_MEANS, np.zeros(weeks))
        precision, pull, self._precisions = self._prior_precision.copy(), np.zeros(len(prior)), []
        for region, (growth, noise) in enumerate(zip(panel.growth, self._noise, strict=True)):
            covariance = self._own[: self._weeks, : self._weeks].copy()
            covariance[index, index] += noise[1:] + noise[:-1]  # a week's noise is in the growth into it and out of it
            covariance[index[1:], index[:-1]] -= noise[1:-1]
            covariance[index[:-1], index[1:]] -= noise[1:-1]
            own_precision = inverted(covariance)
            across, residual = self._design(region, own_precision), growth - panel.causes[region] @ _SLOPE_MEANS
            precision[:past, :past] += self._design(region, across.T)
            pull[:past] += residual @ across
            self._precisions.append(own_precision)
        self.covariance = inverted(precision)
        self.mean = self._prior_mean + self.covariance @ pull

    def _choose_variances(self) -> None:
        """A term of covariance v K has the squared means v^2 a'Ka, and v tr(WK) of its effects are determined.

        W is the precision of the growths that it enters, and `a` is W times their residuals.
        """
        panel, own_weights = self.panel, np.zeros((self._weeks, self._weeks))
        pulls, noise_weights = np.empty_like(panel.growth), np.empty_like(panel.logs)
        for region, precision in enumerate(self._precisions):
            across = self._design(region, precision)
            weights = precision - across @ self.covariance @ across.T
            pulls[region] = precision @ panel.growth[region] - across @ self.mean
            own_weights += weights
            noise_weights[region] = np.convolve(np.diag(weights), [1, 1]) - 2 * np.pad(np.diag(weights, 1), 1)
        shared, together = self._prior_precision[SLOPES:, SLOPES:], pulls.sum(0)
        shared_weights = shared - shared @ self.covariance[SLOPES:, SLOPES:] @ shared
        sums = {}
        for name, whole in self._kernels.items():
            kernel = whole[: self._weeks, : self._weeks]
            if name in _OWN:
                sums[name] = np.sum(pulls @ kernel * pulls), np.sum(own_weights * kernel)
            else:
                sums[name] = together @ kernel @ together, np.sum(shared_weights * kernel)
        noise_pulls = -np.diff(np.pad(pulls, ((0, 0), (1, 1))))
        for name, shape in (("counting", count_variance(panel.smoothed)), ("reporting", 1.0)):
            shape = shape * self._stretches**2
            sums[name] = np.sum(shape * noise_pulls**2), np.sum(shape * noise_weights)
        second_moments = self._noise**2 * (noise_pulls**2 - noise_weights) + self._noise
        usual_noise = self.noise_variance(panel.smoothed) + panel.errors**2
        self._stretches = np.where(panel.known, stretches_of(second_moments / usual_noise), 1)
        for name, (squares, trace) in sums.items():
            now = self.variances[name]
            self.variances[name] = updated_variance(now**2 * squares, now * trace, self._usual[name], _PRIOR_WEIGHT)

    def own_future(
        self, region: int, shared: Float[np.ndarray, "size draws"]
    ) -> tuple[Float[np.ndarray, "ahead+1 draws"], Float[np.ndarray, "ahead+1 ahead+1"]]:
        """The noise in a region's last count, and then its own growth ahead: their means and their covariance.

        `shared` are draws from `mean` and `covariance`.
        """
        weeks, last_noise = self._weeks, self._noise[region, -1]
        with_past = np.vstack([last_noise * (np.arange(weeks) == weeks - 1), self._own[weeks:, :weeks]])
        gain = with_past @ self._precisions[region]
        means = (gain @ self.panel.growth[region])[:, None] - self._design(region, gain) @ shared[: SLOPES + weeks]
        return means, _after(np.array([last_noise]), self._own[weeks:, weeks:]) - gain @ with_past.T

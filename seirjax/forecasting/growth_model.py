"""Weekly growth over years and regions, as a Gaussian process.

With x the log of a region's expected weekly count, its growth from one week to the next is

    the terms that regions share + the terms of its own + slopes * the causes that its counts so far give.

Counts are x plus noise with heavy tails. Given the shared terms the regions are independent, so the cost is linear in
them. The size of every term is chosen by its evidence, so a file that shows nothing in common gets none.
"""

import copy
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.forecasting.growth_terms import Square
from seirjax.forecasting.panel import Panel, count_variance
from seirjax.infer.evidence import inverted, stretches_of, updated_variance

_NOISE = {"counting": 1.0, "reporting": 0.07**2}  # times Poisson's variance; and a variance whatever the count
_PRIOR_WEIGHT = 4  # in weeks that the data determine: a single season outweighs the usual sizes
_SIZES = (1.0, 0.1, 0.01)  # factors on a variance: from as it is to next to nothing
_UNKNOWN_VARIANCE = 25.0  # of a week with no count
_MOST_ROUNDS, _TOLERANCE = 8, 0.1  # relative, on variances: far too little to show in a forecast


def _after(variances: Float[np.ndarray, " first"], covariance: Square) -> Square:
    """The covariance with those independent terms before it."""
    joint = np.pad(covariance, (len(variances), 0))
    joint[np.diag_indices(len(variances))] = variances
    return joint


class Noise(NamedTuple):
    counting: float
    reporting: float

    def variance(self, counts: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """Of their logs."""
        return self.counting * count_variance(counts) + self.reporting


class GrowthModel:
    """The posterior over the panel's weeks and so many `ahead`.

    `mean` and `covariance` are of the slopes and then the shared growth into each week but the first.
    """

    def __init__(self, panel: Panel, ahead: int) -> None:
        terms = panel.terms
        self.panel, self.terms, self._weeks, self.slopes = panel, terms, panel.growth.shape[1], len(terms.slopes)
        weeks = np.arange(self._weeks + ahead)
        self._apart = np.abs(weeks[:, None] - weeks)
        self._kernels = {name: term.correlation(self._apart) for name, term in terms.by_name.items()}
        self._usual = {name: term.usual_sd**2 for name, term in terms.by_name.items()} | _NOISE
        self.variances, self._stretches = dict(self._usual), np.ones_like(panel.logs)
        for _ in range(_MOST_ROUNDS):
            self._condition(self._weeks)
            before = list(self.variances.values())
            self._choose_variances()
            if np.allclose(list(self.variances.values()), before, _TOLERANCE, 0):
                break
        self._condition(len(weeks))

    @property
    def noise(self) -> Noise:
        return Noise(self.variances["counting"], self.variances["reporting"])

    def _prior(self, weeks: int, *, is_shared: bool) -> Square:
        names = [name for name, term in self.terms.by_name.items() if term.is_shared == is_shared]
        lasting_sd = self.terms.lasting_sd if is_shared else self.terms.own_lasting_sd
        return lasting_sd**2 + np.sum([self.variances[name] * self._kernels[name][:weeks, :weeks] for name in names], 0)

    def _design(self, region: int, matrix: Float[np.ndarray, "rows weeks"]) -> Float[np.ndarray, "rows past"]:
        """`matrix` times the map from the slopes and the past shared growth to a region's growth."""
        return np.hstack([matrix @ self.panel.causes[region], matrix])

    def _condition(self, weeks: int) -> None:
        panel, past, index = self.panel, self.slopes + self._weeks, np.arange(self._weeks)
        slope_means, slope_sds = np.array(list(self.terms.slopes.values())).T
        self._own = self._prior(weeks, is_shared=False)
        self._noise = self.noise.variance(panel.smoothed) * self._stretches**2 + panel.errors**2
        self._noise += _UNKNOWN_VARIANCE * ~panel.known
        prior = _after(slope_sds**2, self._prior(weeks, is_shared=True))
        self._prior_precision = inverted(prior)
        self._prior_mean = np.append(slope_means, np.zeros(weeks))
        precision, pull, self._precisions = self._prior_precision.copy(), np.zeros(len(prior)), []
        for region, (growth, noise) in enumerate(zip(panel.growth, self._noise, strict=True)):
            covariance = self._own[: self._weeks, : self._weeks].copy()
            covariance[index, index] += noise[1:] + noise[:-1]  # a week's noise is in the growth into it and out of it
            covariance[index[1:], index[:-1]] -= noise[1:-1]
            covariance[index[:-1], index[1:]] -= noise[1:-1]
            own_precision = inverted(covariance)
            across, residual = self._design(region, own_precision), growth - panel.causes[region] @ slope_means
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
        shared, together = self._prior_precision[self.slopes :, self.slopes :], pulls.sum(0)
        shared_weights = shared - shared @ self.covariance[self.slopes :, self.slopes :] @ shared
        sums = {}
        for name, whole in self._kernels.items():
            kernel = whole[: self._weeks, : self._weeks]
            if not self.terms.by_name[name].is_shared:
                sums[name] = np.sum(pulls @ kernel * pulls), np.sum(own_weights * kernel)
            else:
                sums[name] = together @ kernel @ together, np.sum(shared_weights * kernel)
        noise_pulls = -np.diff(np.pad(pulls, ((0, 0), (1, 1))))
        for name, shape in (("counting", count_variance(panel.smoothed)), ("reporting", 1.0)):
            shape = shape * self._stretches**2
            sums[name] = np.sum(shape * noise_pulls**2), np.sum(shape * noise_weights)
        second_moments = self._noise**2 * (noise_pulls**2 - noise_weights) + self._noise
        usual_noise = self.noise.variance(panel.smoothed) + panel.errors**2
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
        means = (gain @ self.panel.growth[region])[:, None] - self._design(region, gain) @ shared[: self.slopes + weeks]
        return means, _after(np.array([last_noise]), self._own[weeks:, weeks:]) - gain @ with_past.T

    def _residuals(self) -> Float[np.ndarray, "regions weeks"]:
        """What is left of each region's growth, after the slopes and the shared terms."""
        slopes, shared = np.split(self.mean[: self.slopes + self._weeks], [self.slopes])
        return self.panel.growth - self.panel.causes @ slopes - shared

    def season_ahead(self) -> Float[np.ndarray, "regions ahead"]:
        """The mean growth that comes of the terms which repeat."""
        pulls = np.einsum("rvw,rw->rv", self._precisions, self._residuals())
        found = np.zeros((len(pulls), len(self._apart) - self._weeks))
        for name, term in self.terms.by_name.items():
            if term.once:
                with_past = self.variances[name] * self._kernels[name][: self._weeks, self._weeks :]
                found += (pulls.sum(0) if term.is_shared else pulls) @ with_past
        return found

    def _log_evidence(self) -> float:
        moved, residuals = self.mean - self._prior_mean, self._residuals()
        matrices = [self._prior_precision, self.covariance, *self._precisions]
        squares = moved @ self._prior_precision @ moved
        squares += sum(own @ precision @ own for own, precision in zip(residuals, self._precisions, strict=True))
        return float(sum(np.linalg.slogdet(matrix)[1] for matrix in matrices) - squares) / 2

    def log_odds_of_seasons(self) -> tuple[float, float]:
        """The Bayes factors for ups and downs that repeat each year: against ones that do not, and against none.

        Each side is tried with smaller terms too, as a few years leave the sizes near those of influenza.
        """

        def best(sizes: tuple[float, ...], *, repeats: bool) -> float:
            tried, found = copy.copy(self), []
            for yearly, others in itertools.product(sizes, _SIZES):
                tried._kernels = {
                    name: (yearly if term.once else others)
                    * (self._kernels[name] if repeats or not term.once else term.once(self._apart))
                    for name, term in self.terms.by_name.items()
                }
                tried._condition(self._weeks)
                found.append(tried._log_evidence())
            return max(found)

        yearly = best(_SIZES, repeats=True)
        return yearly - best(_SIZES, repeats=False), yearly - best((0,), repeats=False)

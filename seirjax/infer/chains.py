"""What a sampler returns, and how much that is worth."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from seirjax.machine.programs import exportable


@exportable
class Chain(NamedTuple):
    vectors: Float[np.ndarray, "*chains draws size"]
    divergent: Bool[np.ndarray, "*chains draws"]


class ChainDiagnostics(NamedTuple):
    rhat: Float[np.ndarray, " size"]
    effective_draws: Float[np.ndarray, " size"]
    in_the_tails: Float[np.ndarray, " size"]  # the effective draws of whether one lies outside the middle 90%


def diagnose(draws: Float[np.ndarray, "chains draws size"]) -> ChainDiagnostics:
    """Rank-normalised split R-hat and bulk effective size (Vehtari et al. 2021).

    Of n draws, the one of rank r (from 1) is replaced by the normal score of (r - 3/8) / (n + 1/4). This is numpy, as
    the sampler asks again for each length of chain, and blackjax's would compile for each.
    """
    chains, length, size = draws.shape
    half = length // 2
    values = np.ascontiguousarray(draws[:, : 2 * half].reshape(-1, size).T)
    count, scores = values.shape[1], np.empty_like(values)
    np.put_along_axis(scores, values.argsort(1), special.ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4)), 1)
    halves = scores.reshape(size, 2 * chains, half)
    return ChainDiagnostics(*_mixing(halves), _mixing(1.0 * (np.abs(halves) > special.ndtri(0.95)))[1])


def _mixing(
    halves: Float[np.ndarray, "size chains draws"],
) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, " size"]]:
    """R-hat, and the effective draws."""
    half, count = halves.shape[2], halves[0].size
    means = halves.mean(2, keepdims=True)
    power = np.abs(np.fft.rfft(halves - means, 2 * half)) ** 2
    covariances = np.fft.irfft(power.mean(1))[:, :half] / half  # within the chains, at each lag
    within, whole = covariances[:, :1] * half / (half - 1), covariances[:, :1] + means.var(1, ddof=1)
    correlations = 1 - (within - covariances) / whole
    correlations[:, 0] = 1
    with np.errstate(divide="ignore"):  # chains may stand still
        return np.sqrt(whole / within)[:, 0], count / np.maximum(_memory(correlations), 1 / np.log10(count))


def _memory(correlations: Float[np.ndarray, "size lags"]) -> Float[np.ndarray, " size"]:
    """The integrated autocorrelation time, by Geyer's (1992) initial monotone sequence."""
    even = correlations[:, :-1:2]
    pairs = np.maximum(np.minimum.accumulate(even + correlations[:, 1::2], 1), 0)
    # The next even lag counts too, or chains that alternate would seem better than they are.
    after = np.take_along_axis(np.pad(even, ((0, 0), (0, 1))), np.sum(pairs > 0, 1, keepdims=True), 1)[:, 0]
    return 2 * pairs.sum(1) - 1 + np.maximum(after, 0)

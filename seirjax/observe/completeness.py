"""The share of each row that is in by today, and how well that share is known."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from seirjax.findings import Code, Finding, note
from seirjax.observe.delays import delay_shares
from seirjax.surveillance.series import Series

LEAST_SHARE = 1e-4  # stands for none: a row then expects next to nothing, and says nothing
ROW_ERROR = 0.15  # of each row's log share, relative: no curve gives one day's share better than this

_MOST_LOGIT_SD = 2  # beyond it the draws would be all or nothing
_FINISHED = 0.005  # a row within this of its final value is not worth a nowcast
_GIVEN_DELAY_ERROR = 0.1  # of what is still to come, shared by all rows


@dataclass(frozen=True)
class Completeness:
    """A normal distribution of the rows' log shares. A share is over 1 where a row holds more than its due."""

    log_share: Float[np.ndarray, " rows"]
    root: Float[np.ndarray, "rows axes"]  # of their covariance
    finding: Finding | None = None
    fills_up: bool = True  # whether the rows will come to their due, which a dip or a backlog does not
    can_fall: bool = False  # whether a row may be revised down

    @property
    def share(self) -> Float[np.ndarray, " rows"]:
        return np.exp(self.log_share)

    @property
    def unfinished(self) -> Bool[np.ndarray, " rows"]:
        """Every row from the first that may yet change."""
        open_rows = np.maximum(np.abs(self.log_share), np.linalg.norm(self.root, axis=1)) > _FINISHED
        return np.maximum.accumulate(open_rows) & self.fills_up

    def principal(self) -> "Completeness":
        """The same distribution, with the axes of most variance first."""
        axes, sizes, _ = np.linalg.svd(self.root, full_matrices=False)
        return replace(self, root=axes * sizes)

    def at(self, scores: Float[np.ndarray, "draws axes"]) -> Float[np.ndarray, "draws rows"]:
        """The shares at those normal scores. Where rows only fill up it is the logit that moves, so none passes 1."""
        errors = scores @ self.root.T
        if self.can_fall:
            return np.exp(self.log_share + errors)
        share = np.minimum(self.share, 1 - LEAST_SHARE)
        stretched = errors / np.maximum(1 - share, np.linalg.norm(self.root, axis=1) / _MOST_LOGIT_SD)
        return special.expit(special.logit(share) + stretched)


def row_means(series: Series, by_age: Float[np.ndarray, "*curves ages"]) -> Float[np.ndarray, "*curves rows"]:
    """Each row's mean over its days. Age 0 is the last day of the series; older days than are given count as 1."""
    youngest, oldest = series.end[-1] - series.end, series.end[-1] - series.start
    excess = np.cumsum(by_age - 1, -1)
    excess = np.concatenate([np.zeros_like(excess[..., :1]), excess], -1)
    ages = by_age.shape[-1]
    return 1 + (excess[..., np.minimum(oldest + 1, ages)] - excess[..., np.minimum(youngest, ages)]) / series.days


def given(series: Series, delay: str | float) -> Completeness:
    """From the days that a row takes to fill up, for a file made at the end of its last day."""
    share = np.clip(row_means(series, np.cumsum(delay_shares(delay, "completeness"))), LEAST_SHARE, 1)
    finding = note(
        Code.COMPLETENESS_GIVEN,
        f"The counts of {series.name} are taken to be right-truncated by a reporting delay of {delay} days, so the "
        f"last one is {share[-1]:.0%} complete.",
    )
    return Completeness(np.log(share), _GIVEN_DELAY_ERROR * (1 - share)[:, None], finding)

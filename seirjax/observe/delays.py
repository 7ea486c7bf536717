"""A delay, given as days or as a distribution of days, as the share that takes each whole number of days."""

import numpy as np
from jaxtyping import Float

from seirjax.distributions import parse_distribution
from seirjax.errors import InputError

MAX_DELAY_DAYS = 200
_QUANTILES = 2000  # they give each day's share to 1 part in 2,000


def delay_shares(delay: str | float, what: str) -> Float[np.ndarray, " lags"]:
    """The share reported 0, 1, 2... days later, for events spread evenly over their day.

    A delay of 2.25 days puts three quarters of a day's events on the second day after, and a quarter on the third.
    """
    try:
        days = np.array([float(delay)])
    except ValueError:
        days = parse_distribution(str(delay), what).quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    if not (np.median(days) >= 0 and days.max() <= MAX_DELAY_DAYS):
        raise InputError(
            f"The {what} {delay} must lie from 0 to {MAX_DELAY_DAYS} days. Give a shorter or narrower one."
        )
    whole, part = np.divmod(np.maximum(days, 0), 1)
    shares = np.bincount(np.append(whole, whole + 1).astype(int), np.append(1 - part, part))
    return np.trim_zeros(shares, "b") / len(days)

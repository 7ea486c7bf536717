"""Judging a sampler's run by its diagnostics. It needs no JAX, so a saved fit can be judged too."""

import math
from collections.abc import Iterator

from seirjax import wording
from seirjax.findings import Code, Finding, warning
from seirjax.records.fits import Sampling

# Vehtari et al. (2021) ask for R-hat under 1.01 and 400 effective draws. R-hat is here the largest of tens of
# coordinates, so it gets a little more room.
_SOUND_RHAT = 1.02
_ENOUGH_EFFECTIVE_DRAWS = 400
_TOLERATED_DIVERGENCES = 0.002  # of all draws: a few in 2,000 do not move a 95% interval
CONVERGED_RHAT = 1.1  # Gelman and Rubin's (1992) rule: beyond it the chains are not sampling one distribution


def about_sampling(sampling: Sampling) -> Iterator[Finding]:
    # Written so that NaN, or the None that it is saved as, counts as trouble.
    rhat, effective = sampling["rhat"] or math.nan, sampling["effective_draws"] or math.nan
    name = wording.sampler(sampling)
    if not rhat < _SOUND_RHAT:
        yield warning(
            Code.CHAINS_DISAGREE,
            f"The {name} chains disagree (R-hat {rhat:.2f}; it should be near 1.00). "
            "Raise --draws, or narrow the priors.",
        )
    if not effective >= _ENOUGH_EFFECTIVE_DRAWS:
        yield warning(
            Code.FEW_EFFECTIVE_DRAWS,
            f"{name} has an effective sample size of only {effective:.0f}, so the ends of the intervals are "
            "imprecise. Raise --draws.",
        )
    if sampling["divergences"] > _TOLERATED_DIVERGENCES * sampling["chains"] * sampling["draws"]:
        yield warning(
            Code.DIVERGENCES,
            f"{name} diverged {sampling['divergences']} times, so it may have missed part of the posterior. "
            "Narrow the priors.",
        )


def is_sound(sampling: Sampling) -> bool:
    return not any(about_sampling(sampling))

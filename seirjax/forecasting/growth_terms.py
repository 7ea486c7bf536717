"""What a region's weekly growth is made of. `growth_model` finds each term's size; these are where it starts from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Square = Float[np.ndarray, "size size"]
Correlation = Callable[[Square], Square]
"""Of two growths, by the weeks between them."""

YEAR_WEEKS = 365.25 / 7


class Term(NamedTuple):
    correlation: Correlation
    usual_sd: float  # of a week's log growth
    is_shared: bool  # by all regions
    once: Correlation | None = None  # if it repeats each year: what it would be if it did not


class Slope(NamedTuple):
    """The prior on the effect of one of the panel's causes."""

    mean: float
    sd: float


class Terms(NamedTuple):
    by_name: dict[str, Term]
    slopes: dict[str, Slope]
    lasting_sd: float  # of shared growth that never fades, which also centres the causes
    own_lasting_sd: float
    memory_weeks: float  # the half-life of the recent counts that slow growth
    widening: float  # on every sd ahead, for what the terms leave out
    brake: float = 0.0  # on fast growth, for each week ahead, as people and governments react to it

    @property
    def has_seasons(self) -> bool:
        return any(term.once for term in self.by_name.values())


def _fading(weeks: float) -> Correlation:
    return lambda apart: np.exp(-apart / weeks)


def _passing(weeks: float) -> Correlation:
    """The growth that comes of a change in the level, which then fades."""
    level = _fading(weeks)
    return lambda apart: 2 * level(apart) - level(apart + 1) - level(np.abs(apart - 1))


def _yearly(weeks: float, usual_sd: float, *, is_shared: bool) -> Term:
    """Alike within so many weeks of the same time of year."""

    def near(apart: Square) -> Square:
        return np.exp(-0.5 * (apart / weeks) ** 2)

    return Term(lambda apart: near(np.sin(np.pi * apart / YEAR_WEEKS) * YEAR_WEEKS / np.pi), usual_sd, is_shared, near)


# The spans and sizes are round figures near those with most evidence in US influenza admissions.
WITH_SEASONS = Terms(
    by_name={
        "season": _yearly(4, 0.12, is_shared=True),
        "holidays": _yearly(1, 0.05, is_shared=True),
        "trend": Term(_fading(8), 0.15, True),
        "shock": Term(lambda apart: 1.0 * (apart == 0), 0.04, True),
        "own season": _yearly(4, 0.05, is_shared=False),
        "own trend": Term(_fading(6), 0.12, False),
    },
    # At the prior's mean, a quarter of a year's counts in the last few weeks halts a usual rise.
    slopes={"depletion": Slope(-1, 0.2), "lead": Slope(0, 0.2)},
    lasting_sd=0.1,
    own_lasting_sd=0.05,
    memory_weeks=2,
    widening=1.2,
)

# With no year to tell a holiday from a wave, a surge may be either. Round figures from backtests: docs/validation.md.
WITHOUT_SEASONS = Terms(
    by_name={
        "trend": Term(_fading(8), 0.12, True),
        "surge": Term(_passing(3), 0.15, True),
        "own trend": Term(_fading(8), 0.06, False),
        "own surge": Term(_passing(3), 0.15, False),
    },
    # At the prior's mean, a month or two at one and a half times the usual level halts a rise of 12% a week.
    slopes={"excess": Slope(-0.3, 0.03)},
    lasting_sd=0.05,
    own_lasting_sd=0.05,
    memory_weeks=5,
    widening=1.1,
    brake=0.3,
)

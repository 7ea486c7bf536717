"""The curve of counts that decides a fit's days, knots and first cases, and what stands in where it has none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from seirjax.binding import numbers
from seirjax.defaults.priors import is_given
from seirjax.distributions import Distribution
from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.observe.observation import ROWS_FOR_A_CURVE, Observation, first_curve
from seirjax.surveillance.series import Series

_PLENTY = 1000.0  # cases a row in a stand-in, so that no decision takes them for few


def guide_of(observations: Sequence[Observation]) -> Observation:
    """The first curve, over all its strata. A stand-in is level, on the dates of the series that has most."""
    if (position := first_curve(observations)) is not None:
        return replace(observations[position], series=observations[position].series.over_all_strata())
    fullest = max(observations, key=lambda own: len(np.unique(own.series.end)))
    first, last = min(own.series.start.min() for own in observations), max(own.series.end[-1] for own in observations)
    ends = np.unique(np.append(fullest.series.end, last))
    ends = ends if len(ends) >= ROWS_FOR_A_CURVE else np.arange(first, last + 1)
    level = Series(np.append(first, ends[:-1] + 1), ends, np.full(len(ends), _PLENTY), fullest.series.dated)
    return Observation(level, delay=fullest.delay)


def with_start(
    setup: Setup, priors: Mapping[str, Distribution], observations: Sequence[Observation], generation_days: float
) -> tuple[Setup, list[Finding]]:
    """A fit to counts starts with them. Other data do not show when an epidemic began, so the choice is said aloud."""
    if first_curve(observations) is not None or setup.start_at == EQUILIBRIUM or is_given("start_day", setup, priors):
        return setup, []
    series = guide_of(observations).series
    if not series.dated and series.start[0] >= 0:
        text = "The model starts on day 0; start_day sets this."
        return setup.changed({"start_day": numbers(0.0)}), [note(Code.MODEL_START, text)]
    if series.end[-1] - series.start[0] < generation_days:
        raise InputError(
            "These data do not show when the epidemic began. Give start_day under [parameters], as a date; or a "
            "uniform prior on it."
        )
    text = (
        f"The model starts at the beginning of {series.label(series.start[0])}, the date of the first row, and any "
        "initial counts apply then. If it began earlier, give start_day."
    )
    return setup, [note(Code.MODEL_START, text)]

"""The completeness of a series by its own reports."""

import numpy as np

from seirjax.findings import Code, note
from seirjax.observe import chain_ladder, erratic
from seirjax.observe.completeness import Completeness
from seirjax.observe.triangle import triangle_of
from seirjax.surveillance.reports import Reports
from seirjax.surveillance.series import Series


def estimated(series: Series, reports: Reports) -> Completeness | None:
    """None if the reports span too short a time to show how rows fill up."""
    triangle, places = triangle_of(series, reports)
    if not chain_ladder.shows_a_delay(triangle):
        return None
    if erratic.is_erratic(triangle):
        share, root = erratic.shares(triangle, places)
    else:
        share, root = chain_ladder.shares(triangle, places, series.end)
    finding = note(
        Code.COMPLETENESS_ESTIMATED,
        f"By its own reports up to {series.label(reports.today)}, the last row of {series.name} holds about "
        f"{share[-1]:.0%} of its due. Rt and any forecast allow for that.",
    )
    return Completeness(np.log(share), root, finding, can_fall=bool((triangle.changes < 0).any()))

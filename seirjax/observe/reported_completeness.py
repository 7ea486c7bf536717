"""The completeness of a series by its own reports."""

import numpy as np

from seirjax.findings import Code, Finding, note, warning
from seirjax.observe import chain_ladder, erratic_revisions
from seirjax.observe.completeness import Completeness
from seirjax.observe.triangle import triangle_of
from seirjax.surveillance.reports import Reports
from seirjax.surveillance.series import Series, label

_CLOSED_AFTER_DAYS = 28  # without a case: longer than reports of the last ones usually take


def estimated(series: Series, reports: Reports) -> Completeness | None:
    """None if the reports span too short a time to show how rows fill up."""
    triangle, places = triangle_of(series, reports)
    if not chain_ladder.shows_a_delay(triangle):
        return None
    if erratic_revisions.is_erratic(triangle, of_snapshots=reports.snapshots):
        share, root = erratic_revisions.shares(triangle, places)
    else:
        share, root = chain_ladder.shares(triangle, places, series.end)
    finding = note(
        Code.COMPLETENESS_ESTIMATED,
        f"Judged by the reports up to {series.label(reports.today)}, the last count of {series.name} is about "
        f"{share[-1]:.0%} complete. Rt and any forecast allow for this right truncation.",
    )
    return Completeness(np.log(share), root, finding, can_fall=bool((triangle.changes < 0).any()))


def why_not(series: Series, reports: Reports) -> Finding:
    """For reports that show no delay. One stray late report may have stretched a list that had long been closed."""
    last_case = int(series.end[series.count > 0].max(initial=series.start[0]))
    if (quiet := reports.today - last_case) > _CLOSED_AFTER_DAYS:
        ended, today = (label(day, series.dated) for day in (last_case, reports.today))
        return warning(
            Code.TOO_FEW_REPORTS,
            f"The last case of {series.name} is dated {ended}, but reports go on to {today}. The {quiet} days between "
            f"count as having no cases, and show nothing of the delay. If the list was closed then, give "
            f"--as-of {ended}.",
        )
    return warning(
        Code.TOO_FEW_REPORTS,
        f"The reports of {series.name} span too short a time to estimate the reporting delay, so they were not used. "
        "Give more releases, or --completeness DIST.",
    )

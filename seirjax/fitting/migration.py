"""Bringing a summary that an earlier release saved up to what this one writes."""

from seirjax.findings import as_findings, to_saved
from seirjax.fitting.sampling import is_sound
from seirjax.machine.storage import Json
from seirjax.records.fits import FitSummary


def upgraded(summary: Json) -> FitSummary:
    """The first release saved no codes, places, nowcast, outlook, peak or days for R0, and did not judge NUTS."""
    if "outlook" in summary:
        return summary
    findings = [*as_findings(summary["warnings"], "warning"), *as_findings(summary["notes"], "note")]
    series = [
        {"findings": to_saved(as_findings(about["notes"], "note"))["findings"], "has_reports": False}
        | {"place": "", "counts": None}
        | about
        for about in summary["series"]
    ]
    sampling = summary["sampling"] and summary["sampling"] | {"sound": is_sound(summary["sampling"])}
    added: Json = dict.fromkeys(("nowcast", "r0_days", "forecast", "outlook", "peak")) | to_saved(findings)
    return added | summary | {"series": series, "sampling": sampling}

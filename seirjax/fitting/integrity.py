"""Whether a saved fit is whole. Releases that kept no checksums are held to what their summary says of each table."""

import math
from collections.abc import Iterator

from seirjax.fitting.result import FitResult
from seirjax.forecasting.hubverse import LEVELS
from seirjax.records.fits import FitSummary, block_days

_STUDY_KEYS = {"model", "data", "priors", "parameters", "transmission", "fit"}
_SAME = 1e-9  # relative: text keeps every digit


def faults(fit: FitResult) -> Iterator[str]:
    details = fit.details
    if missing := sorted(FitSummary.__required_keys__ - details.keys()):
        yield f"summary.json lacks {missing[0]}"
    if not fit.study.keys() >= _STUDY_KEYS:
        yield f"study.toml lacks {min(_STUDY_KEYS - fit.study.keys())}"
    latest = fit.rt["estimate"][fit.rt["date"] == details["latest"]["date"]]
    days = details["clock"]["end"] - details["clock"]["seeded_at"]
    if len(fit.rt) != days or not math.isclose(latest.sum(), details["latest"]["estimate"], rel_tol=_SAME):
        yield "rt.csv does not agree with summary.json"
    for about in details["series"]:
        fitted, series = fit.fits[about["name"]], fit.series[about["name"]]
        if fitted["end"].iloc[-1] != about["last"] or not math.isclose(
            fitted["count"].sum(), about["total"], rel_tol=_SAME
        ):
            yield f"the fitted table of {about['name']} does not agree with summary.json"
        if series["end"].iloc[-1] < about["last"]:
            yield f"the copy of the series {about['name']} ends early"
    if fit.forecast is not None and "has_forecast" not in details["series"][0]:  # later releases keep checksums
        horizons = math.ceil(details["forecast_days"] / block_days(details, fit.forecast))
        if len(fit.forecast) != len(LEVELS) * horizons:
            yield "forecast.csv does not have the rows that summary.json says"

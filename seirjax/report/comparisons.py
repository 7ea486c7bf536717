"""A ranking of fits in words."""

from collections.abc import Sequence

import pandas as pd

from seirjax import wording
from seirjax.errors import listing

_COLUMNS = {
    "effective_parameters": "Effective parameters",
    "aic": "AIC",
    "difference": "Behind by",
    "elpd_loo": "Cross-validation (elpd)",
    "loo_difference": "Behind by",
    "loo_se": "Its standard error",
}


def text(table: pd.DataFrame, unconverged: Sequence[str]) -> str:
    shown = [name for name in _COLUMNS if name in table]
    rows = [[str(fit), *(f"{row[name]:,.1f}" for name in shown)] for fit, row in table.iterrows()]
    reading = "A lower AIC is better, and a difference under 2 means little."
    if "elpd_loo" in table:
        reading += (
            " A higher elpd (expected log predictive density) is better, and a difference under 4, or under two "
            "standard errors, means little."
        )
    lines = [wording.table(["Fit", *(_COLUMNS[name] for name in shown)], rows), "", wording.paragraph(reading)]
    return "\n".join(lines + [f"Warning: {listing(unconverged)} did not converge."] * bool(unconverged))

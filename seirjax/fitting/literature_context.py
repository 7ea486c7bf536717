"""The published values of R0 that a fit is shown beside, and its own R0 under the generation time of each."""

from collections.abc import Sequence

import numpy as np

from seirjax.findings import Code, Finding, note
from seirjax.literature import Published, published
from seirjax.literature.own import OwnLiterature
from seirjax.literature.table import AtGeneration
from seirjax.records.common import Interval


def beside(
    own: OwnLiterature, disease: str | None, shape: float, rate: Interval, susceptible_share: float
) -> tuple[list[Published], list[Finding]]:
    """The user's values come first. `rate` is the early growth rate, which the data fix whatever the generation.

    `shape` is that of the fit's own generation interval.
    """
    ours = published(disease, "r0") if disease else []
    twins = [row for row in ours if _is_among(row, own.rows)]
    rows = [*(_like_for_like(row, shape, rate, susceptible_share) for row in own.rows)]
    said = [note(Code.OWN_LITERATURE, f"{len(twins)} built-in value(s) are in your table too, and count once.")]
    return [*rows, *(row for row in ours if row not in twins)], [*own.findings, *said * bool(twins)]


def _is_among(row: Published, others: Sequence[Published]) -> bool:
    return any(
        row["doi"] and row["doi"].lower() == own["doi"].lower() and row["value"] == own["value"] for own in others
    )


def _like_for_like(row: Published, shape: float, rate: Interval, susceptible_share: float) -> Published:
    """A gamma generation time with the row's mean; and its sd if it has one, or else the shape of the fit's own."""
    if not (days := row.get("generation_days")):
        return row
    shape = (days / sd) ** 2 if (sd := row.get("generation_sd_days")) else shape
    rates = np.array([rate["estimate"], rate["lower"], rate["upper"]])
    estimate, lower, upper = ((1 + rates * days / shape).clip(0) ** shape / susceptible_share).tolist()
    own: AtGeneration = {"estimate": estimate, "lower": lower, "upper": upper}
    if rate.get("unreliable"):
        own["unreliable"] = True
    return row | {"fit_at_generation": own}

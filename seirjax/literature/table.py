"""The table of published estimates."""

import csv
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from seirjax.literature.presets import preset

PROVENANCE = (
    "The built-in published values are model-extracted: check the paper before you cite one. "
    "Those marked * were seen only in a secondary source."
)


OWN = "own"
"""The source of a row from a user's table."""


SAVED_COLUMNS = (
    "citation", "value", "low", "high", "interval_kind", "generation_days", "generation_sd_days", "place",
    "setting", "doi",
)  # fmt: skip
"""Of the copy of those rows that a fit saves, which can be read as a user's table."""


class AtGeneration(TypedDict):
    estimate: float
    lower: float
    upper: float
    unreliable: NotRequired[bool]


class Published(TypedDict):
    """A row of published.csv, or of a user's table."""

    disease: str
    variant: str
    quantity: str
    value: float | None
    low: float | None
    high: float | None
    interval_kind: str
    place: NotRequired[str]  # and years, in a few words; blank but for R0, and absent from the first release's fits
    setting: str
    citation: str
    doi: str
    source: str  # what the row was checked against: primary, database or secondary; or `OWN`
    generation_days: NotRequired[float | None]  # the mean that its study assumed
    generation_sd_days: NotRequired[float | None]
    fit_at_generation: NotRequired[AtGeneration]  # in a fit's summary: that fit's R0 under this generation time


def published(disease: str, quantity: str | None = None) -> list[Published]:
    """The rows for a preset."""
    chosen = preset(disease)
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [
        cast(Published, row | {key: float(row[key]) if row[key] else None for key in ("value", "low", "high")})
        for row in rows
        if row["disease"] == chosen.disease
        and row["variant"] in chosen.variants
        and quantity in (None, row["quantity"])
    ]


def quoted(row: Published) -> str:
    """A row's value with the kind of its interval, such as "2.7 (95% CI 2.2 to 3.7)"."""
    span = f"{row['low']:g} to {row['high']:g}" if row["low"] is not None else ""
    if row["value"] is None:
        text = f"{span} ({row['interval_kind']})"
    else:
        text = f"{row['value']:g} ({f'{_kind(row)} {span}' if span else 'no interval'})"
    return text + ("*" if row["source"] == "secondary" else "")


def place_of(row: Published) -> str:
    return row.get("place", row["setting"].partition(",")[0])


def author_and_year(row: Published) -> str:
    if row["source"] == OWN:
        return row["citation"]
    return " ".join(row["citation"].split(", ")[:2]).partition(" (")[0]


def _kind(row: Published) -> str:
    return row["interval_kind"].partition(" (")[0]

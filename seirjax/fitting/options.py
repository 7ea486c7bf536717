"""Fitting every region of a file."""

from collections.abc import Mapping
from dataclasses import dataclass

from seirjax.options import Options, option


@dataclass(frozen=True)
class RegionOptions(Options):
    TABLE = "fit"

    by: str | None = option(None, "Fit each region in this column.", "COLUMN")
    population_column: str | None = option(None, "The column to use in a file of populations.", "NAME")
    aliases: Mapping[str, str] = option(
        {},
        "A region's name in the file of populations.",
        "REGION=NAME",
        flag="--alias",
        pairs=str,
        written=dict[str, str],
    )

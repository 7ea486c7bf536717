"""Fitting every region of a file, and comparing with a user's own literature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seirjax.errors import InputError
from seirjax.options import Options, option

if TYPE_CHECKING:
    from seirjax.surveillance.side_tables.opening import TableSource

OWN_LITERATURE = "own-literature.csv"
"""The copy of a user's published values that is saved with a fit."""


@dataclass(frozen=True)
class LiteratureOptions(Options):
    TABLE = "fit"

    literature: "TableSource | Sequence[TableSource] | None" = option(
        None, "A table of further published values of R0 to compare with.", "FILE", written=str | list[str]
    )

    @property
    def tables(self) -> "list[TableSource]":
        given = self.literature
        return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


@dataclass(frozen=True)
class RegionOptions(Options):
    TABLE = "fit"

    by: str | None = option(None, "Fit each region in this column.", "COLUMN")
    pool: bool = option(False, "Pool the regions partially, so that they inform each other's Rt.")
    share: Sequence[str] = option(
        (), "Give all regions one value of this parameter, in a joint fit.", "NAME", written=list[str]
    )
    population_column: str | None = option(None, "The column to use in a file of populations.", "NAME")
    aliases: Mapping[str, str] = option(
        {},
        "A region's name in the file of populations.",
        "REGION=NAME",
        flag="--alias",
        pairs=str,
        written=dict[str, str],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "share", (self.share,) if isinstance(self.share, str) else tuple(self.share))
        if self.share and not self.by:
            raise InputError(
                "--share gives regions one value of a parameter, and one series has none. Add --by COLUMN."
            )
        if self.pool and not self.by:
            raise InputError("--pool lets regions inform each other, and one series has none. Add --by COLUMN.")

"""What a hub asks for, beyond one target's quantiles."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from seirjax.errors import InputError
from seirjax.options import Options, option

if TYPE_CHECKING:
    from seirjax.surveillance.side_tables.opening import TableSource

SUBMISSION = "submission.csv"


@dataclass(frozen=True)
class HubOptions(Options):
    TABLE = "fit"

    tasks: str | Path | None = option(
        None, f"A hub's tasks.json: write {SUBMISSION} with all that it asks for.", "FILE", written=str
    )
    proportions: "TableSource | None" = option(
        None, "Weekly proportions, as of emergency visits, to forecast for the hub too.", "FILE", written=str
    )
    change_rates: str | None = option(
        None,
        "The thresholds per 100,000 below which a change is stable and from which it is large, for each horizon from "
        "0.",
        "STABLE:LARGE,...",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tasks is None and (self.proportions is not None or self.change_rates is not None):
            raise InputError("--proportions and --change-rates are for a hub's submission. Add --tasks FILE.")

"""What a user can say about a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from seirjax.errors import one_of

_CHOICES = {
    "kind": ("new", "cumulative", "prevalence", "linelist"),
    "date_order": ("dmy", "mdy"),
    "date_marks": ("start", "end"),
    "period": ("day", "week", "month", "since-last"),
    "weeks": ("mmwr", "iso"),
    "thousands": (",", "."),
}


@dataclass
class Options:
    """Each is a flag of `seirjax read`. None leaves it to be inferred."""

    column: str | None = None
    date_column: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    kind: str | None = None
    from_date: Any = None
    to_date: Any = None
    date_order: str | None = None
    date_marks: str | None = None
    period: str | None = None
    weeks: str | None = None
    absent_zero: bool = False
    sum_rows: bool = False
    thousands: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                setattr(self, name, one_of(f"--{name.replace('_', '-')}", getattr(self, name), choices))

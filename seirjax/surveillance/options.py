"""What a user can say about a file. None leaves it to be inferred."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from seirjax.errors import InputError
from seirjax.options import OneOf, Options, option
from seirjax.surveillance.periods import PeriodLimits

Day = datetime.date | int | str
"""A date, or a day number where the data have no dates."""


@dataclass(frozen=True)
class ReadingOptions(Options):
    TABLE = "data"

    column: str | None = option(None, "The column of counts; several are added.", "NAME", written=str | list[str])
    date_column: str | None = option(None, "The column of dates or day numbers.", "NAME")
    where: Mapping[str, object] = option(
        {}, "Keep only these rows.", "COLUMN=VALUE", pairs=str, written=dict[str, str | int]
    )
    kind: str | None = option(
        None,
        "Whether the rows are new counts, cumulative totals, prevalence, rolling sums or a line list.",
        limits=OneOf(("new", "cumulative", "prevalence", "linelist", "rolling")),
    )
    from_date: Day | None = option(None, "The first day to use.", "DATE", flag="--from", key="from")
    to_date: Day | None = option(None, "The last day to use.", "DATE", flag="--to", key="to")
    date_order: str | None = option(None, "How to read 03/04/2020.", limits=OneOf(("dmy", "mdy")))
    date_marks: str | None = option(None, "Which end of its week a date marks.", limits=OneOf(("start", "end")))
    period: str | float | None = option(
        None,
        "What a row covers: day, week, fortnight, month, quarter, year, since-last, or a number of days.",
        "PERIOD",
        limits=PeriodLimits(),
        written=str | int | float,
    )
    weeks: str | None = option(None, "The system of week numbers.", limits=OneOf(("mmwr", "iso")))
    absent_zero: bool = option(False, "Absent dates mean zero, not missing.")
    sum_rows: bool = option(False, "Add up rows with the same date.", flag="--sum")
    allow_loss: bool = option(False, "Go on even if many cases cannot be placed.")
    thousands: str | None = option(None, "The thousands separator.", limits=OneOf((",", ".")))
    encoding: str | None = option(None, "The text encoding, such as cp1250.", "NAME")
    sheet: str | None = option(None, "The sheet of a workbook, or the table in a zip or in JSON.", "NAME")
    report_date_column: str | None = option(None, "When each case or count was reported, or its delay in days.", "NAME")
    snapshot_column: str | None = option(None, "The date of the release that each value comes from.", "NAME")
    imported_column: str | None = option(None, "Cases infected elsewhere, which are not in --column.", "NAME")
    out_of: str | None = option(
        None, "The column of denominators: the counts are positives out of so many tested.", "NAME"
    )
    strata_column: str | None = option(None, "The column that names each row's stratum.", "NAME")
    measured: bool = option(False, "The values are measurements, and need not be whole numbers.")
    as_of: Day | None = option(None, "Use only what was known on this day.", "DATE")

    subject: str | None = option(
        None, "What a fit is to count, which guides the choice of column.", flag=False, table=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.column, list | tuple):
            object.__setattr__(self, "column", " + ".join(map(str, self.column)) or None)
        if self.report_date_column and self.snapshot_column:
            raise InputError(
                "Give --report-date-column if the reports of a date add up, or --snapshot-column if each replaces the "
                "last; not both."
            )
        if self.imported_column and self.kind in ("linelist", "prevalence"):
            raise InputError(
                f"--imported-column needs two columns of counts of cases, local and imported, not --kind {self.kind}."
            )
        if self.out_of and self.measured:
            raise InputError("--out-of is for counts among so many tested, and these are measurements. Leave one out.")
        if self.snapshot_column and self.kind == "linelist":
            raise InputError("A line list has no values for a release to replace. Give --report-date-column instead.")

    @property
    def known_column(self) -> str | None:
        """The column that says when each value became known, if any."""
        return self.report_date_column or self.snapshot_column

"""Where every case went between the chosen rows and the series.

Each step that leaves cases out counts them for itself. The end is then checked against the start, so a case lost or
doubled by any other means stops the reading.
"""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from seirjax.errors import InputError
from seirjax.findings import Code, Finding, note, warning

_MOST_LOST = 0.03  # of the cases; a larger loss can move an answer
_FEW_CASES = 20  # a loss no larger is a warning, whatever its share of a small file


class ExclusionReason(enum.StrEnum):
    """Each reads on from a number of cases."""

    REPEATED = "counted again in other rows"
    OUTSIDE_WINDOW = "outside --from and --to"
    REPORTED_LATER = "reported after --as-of"
    BASELINE = "in the first total"
    OVERLAPPING = "in rolling sums that overlap"
    UNDATED = "with no date"
    NO_REPORT_DATE = "with no report date"
    INCOMPLETE_DATE = "on dates that lack a large series"


_REMEDIES = {
    ExclusionReason.UNDATED: "Date them, or name their column with --date-column to leave them out",
    ExclusionReason.INCOMPLETE_DATE: (
        "If the absent series had no cases then, give --absent-zero; or choose one with --where"
    ),
}
"""For the reasons that are losses. The rest were asked for, or lose nothing."""


@dataclass(frozen=True)
class Tally:
    """`chosen` is `kept` and all of `left_out` together. Of running totals, the chosen cases are each series' last."""

    chosen: float
    kept: float
    left_out: Mapping[str, float]
    lines: tuple[int, ...] = field(default=(), repr=False)  # of the file: one for each series that went into the sum


@dataclass
class Ledger:
    """A tally in the making."""

    chosen: float = 0.0
    left_out: dict[ExclusionReason, float] = field(default_factory=dict)
    lines: tuple[int, ...] = ()

    def leave_out(self, reason: ExclusionReason, cases: float) -> None:
        if cases:
            self.left_out[reason] = self.left_out.get(reason, 0) + float(cases)

    def restate(self, remaining: float) -> None:
        """For values that replace one another, as running totals and snapshots do, and so are not to be added."""
        self.chosen = float(remaining) + sum(self.left_out.values())

    def closed(self, kept: float, *, allowed: set[ExclusionReason], what: str = "cases") -> tuple[Tally, Finding]:
        """`allowed` are the losses that the user asked for."""
        if not math.isclose(self.chosen, kept + sum(self.left_out.values()), rel_tol=1e-9, abs_tol=0.5):
            raise InputError(
                f"the tally does not add up: {self.chosen:,.0f} {what} were chosen, {kept:,.0f} kept and "
                f"{sum(self.left_out.values()):,.0f} left out. This is a fault in seirjax; please report it."
            )
        reasons = "; ".join(f"{cases:,.0f} {reason}" for reason, cases in self.left_out.items())
        outcome = f"{kept:,.0f} were kept. Left out: {reasons}." if reasons else "all were kept."
        text = f"Of {self.chosen:,.0f} {what} in the chosen rows, {outcome}"
        losses = {reason: cases for reason, cases in self.left_out.items() if reason in _REMEDIES}
        unasked = {reason: cases for reason, cases in losses.items() if reason not in allowed}
        most = _MOST_LOST * (kept + sum(losses.values()))
        if sum(unasked.values()) > max(most, _FEW_CASES):
            remedy = _REMEDIES[max(unasked, key=unasked.__getitem__)]
            raise InputError(f"too many {what} would be lost. {text} {remedy}. --allow-loss goes on without them.")
        doubtful = sum(losses.values()) + self.left_out.get(ExclusionReason.NO_REPORT_DATE, 0) > most
        tally = Tally(self.chosen, float(kept), {r.name.lower(): n for r, n in self.left_out.items()}, self.lines)
        return tally, warning(Code.TALLY, text) if doubtful else note(Code.TALLY, text)

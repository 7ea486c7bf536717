"""When each part of a series' counts became known: a reporting triangle, in long form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Reports:
    """On `known_on[i]`, the count of the row that holds `day[i]` changed by `change[i]`, which may be negative.

    With `snapshots`, changes are seen only when a release is made, and a row is absent until one lists it. Otherwise
    a row that has no reports yet is zero.
    """

    day: Int[np.ndarray, " entries"]
    known_on: Int[np.ndarray, " entries"]
    change: Float[np.ndarray, " entries"]
    today: int  # nothing later is known
    snapshots: bool

    def select(self, entries: Bool[np.ndarray, " entries"]) -> Reports:
        return replace(self, day=self.day[entries], known_on=self.known_on[entries], change=self.change[entries])

    def until(self, today: int) -> Reports:
        earlier = self.select(self.known_on <= today)
        last_release = int(earlier.known_on.max()) if self.snapshots and len(earlier.day) else today
        return replace(earlier, today=last_release)

    def rows_in(
        self, start: Int[np.ndarray, " rows"], end: Int[np.ndarray, " rows"]
    ) -> tuple[Reports, Int[np.ndarray, " entries"]]:
        """The entries that belong to those rows, and the row of each."""
        row = np.minimum(np.searchsorted(end, self.day), len(end) - 1)
        inside = (self.day >= start[row]) & (self.day <= end[row])
        return self.select(inside), row[inside]

"""Whether the measured curves of a run, such as mobility or doses, cover its days."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from seirjax.findings import Code, Finding, note, warning
from seirjax.models.setup import Setup
from seirjax.transmission import Covariate, Repeating, Table, findings_on, is_searched
from seirjax.wording import number

_LONGEST_ROW = 31  # days for which a curve's last value may stand, if its rows are so far apart
_HOLE, _LEAST_HOLE = 3, 14  # times the usual spacing, and days: weekends and holidays leave shorter ones


class CoveredDays(NamedTuple):
    """The times that matter, and how to write one."""

    first: float
    last: float
    what: str = "the run"
    written: Callable[[float], object] = "day {:g}".format


def about_curves(setup: Setup, span: CoveredDays) -> Iterator[Finding]:
    def tables(tree: object) -> Iterator[tuple[Table, bool]]:
        for leaf in jax.tree.leaves(tree, lambda node: isinstance(node, Table | Repeating)):
            if isinstance(leaf, Repeating):
                yield from ((table, True) for table, _ in tables(leaf.form))
            elif isinstance(leaf, Table):
                yield leaf, False

    for name, value in (*setup.values.items(), ("transmission", setup.factors)):
        for table, repeats in tables(value):
            yield from findings_on(table)
            # A short table that was typed in is a plan, whose level ends are meant.
            is_measured = isinstance(table, Covariate) or findings_on(table) or is_searched(table.days)
            if is_measured and not repeats and isinstance(table.days, np.ndarray) and len(table.days) > 1:
                yield from _gaps(table, name, span)


def _gaps(table: Table, name: str, span: CoveredDays) -> Iterator[Finding]:
    days, written = np.asarray(table.days), span.written
    if not isinstance(values := table.values, np.ndarray):
        return
    usual = float(np.median(np.diff(days)))
    slack, subject = (
        min(usual, _LONGEST_ROW),
        f"The {'covariate' if isinstance(table, Covariate) else 'table'} of {name}",
    )
    ends = (
        (days[0] - span.first, f"starts on {written(days[0])}", f"after {span.what} began", values[0]),
        (span.last - days[-1], f"ends on {written(days[-1])}", f"before the end of {span.what}", values[-1]),
    )
    for missing, when, against, held in ends:
        if missing > slack:
            is_nothing = held == 0 and not isinstance(table, Covariate)
            text = f"{subject} {when}, {missing:,.0f} days {against}, and is held at {number(held)} for those days."
            remedy = "If it changed, the results are wrong: extend it, or shorten the run."
            yield note(Code.CURVE_GAP, text) if is_nothing else warning(Code.CURVE_GAP, f"{text} {remedy}")
    holes = np.minimum(days[1:], span.last) - np.maximum(days[:-1], span.first)
    if holes.max() > max(_HOLE * usual, _LEAST_HOLE):
        start = int(holes.argmax())
        yield warning(
            Code.CURVE_GAP,
            f"{subject} has no values from {written(days[start])} to {written(days[start + 1])}, so it is "
            "interpolated linearly there. Fill them in if it changed otherwise.",
        )

"""Numbers and tables as text, for the terminal and for pages."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from seirjax.findings import GUESSES, Finding, texts

if TYPE_CHECKING:  # the command line prints with this module, and `--help` must not wait for pandas
    from seirjax.records.common import Interval
    from seirjax.records.fits import Profile, Sampling

WIDTH = 100
_YEAR_DAYS, _MOST_DAYS = 365.25, 500

TextTable = tuple[list[str], list[list[str]]]
"""The head, and the rows."""


def number(value: float | None) -> str:
    """Three significant digits, or all the whole ones."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if (value := float(value)) == math.inf:
        return "infinite"
    if abs(value) >= 1e12 or 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return f"{value:,.0f}" if abs(value) >= 99.95 or value == 0 else f"{value:#.3g}"


def count(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 else number(value)


def interval(entry: "Interval") -> str:
    if entry["lower"] == entry["upper"]:
        return number(entry["estimate"])
    return f"{number(entry['estimate'])} ({ends(entry)})"


def ends(entry: "Interval") -> str:
    return f"{number(entry['lower'])} to {number(entry['upper'])}" + ", unreliable" * entry.get("unreliable", False)


def profile_ends(found: "Profile") -> str:
    """An end that the profile never reached lies beyond the furthest value that was tried."""
    lower = f"under {number(found['values'][0])}" if found["lower"] is None else number(found["lower"])
    upper = f"over {number(found['values'][-1])}" if found["upper"] is None else number(found["upper"])
    return f"{lower} to {upper}"


def duration(days: float) -> tuple[float, str]:
    """The unit that suits so many days: its length, and its name."""
    return (_YEAR_DAYS, "years") if days > _MOST_DAYS else (1, "days")


def percent(share: "Interval") -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(share["estimate"], share["lower"], share["upper"]).replace("% to", " to")


def chance(share: float) -> str:
    """Never a certainty, which no number of draws can show."""
    return "under 1%" if share < 0.005 else "over 99%" if share >= 0.995 else f"{share:.0%}"


def day(label: str | int) -> str:
    return label if isinstance(label, str) else f"day {label}"


def says_nothing(column: str) -> bool:
    return re.fullmatch(r"counts?|values?|n|column \d+", column, re.IGNORECASE) is not None


def printable(text: object) -> str:
    """Without the control characters by which text from a file could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def paragraph(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def warnings(findings: Iterable[Finding]) -> list[str]:
    return [paragraph(text, "Warning: ") for text in texts(findings, "warning")]


def guesses(findings: Iterable[Finding]) -> list[str]:
    found = [finding for finding in findings if finding.code in GUESSES]
    return [*map(paragraph, texts(found, "note")), *warnings(found)]


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in head:
        grid.add_column(Text(name), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(str(cell)) for cell in row))
    Console(file=(buffer := io.StringIO()), width=WIDTH + 20, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in buffer.getvalue().replace("─", "-").splitlines())


def sampler(sampling: "Sampling") -> str:
    return sampling.get("sampler", "nuts").upper()

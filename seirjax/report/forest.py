"""The figure of a fit's R0 among published values."""

from matplotlib import ticker
from matplotlib.axes import Axes

from seirjax.literature import OWN, Published, author_and_year, place_of
from seirjax.records.fits import FitSummary, FitView
from seirjax.report import among_published, canvas
from seirjax.report.canvas import BLUE, GREY, INK, ORANGE
from seirjax.wording import interval

_MOST_LABELLED = 20  # more names than fit a screen hide the picture, and the table under it has them
_CROWD_ROWS = 6  # the room that unlabelled values share, which is about what the overview gives labelled ones
_LOG_FROM = 25  # of R0; on a linear axis to beyond this, the usual values would be a blot
_LEAST_ON_LOG = 0.1


def is_crowded(details: FitSummary, most: int | None = None) -> bool:
    """The overview shows the first few built-in values, but all of a user's own."""
    if most is None:
        return len(details["literature"]) > _MOST_LABELLED
    return sum(row["source"] == OWN for row in details["literature"]) > most


def in_order(details: FitSummary, most: int | None = None) -> list[Published]:
    rows = details["literature"]
    return sorted(rows, key=among_published.middle) if is_crowded(details, most) else rows[:most]


def inches(details: FitSummary) -> float:
    return 5.0 if is_crowded(details) else 1.5 + 0.42 * len(details["literature"])


def literature(ax: Axes, result: FitView, most: int | None = None) -> None:
    details, ours = result.details, result.estimates["r0"]
    crowded, published = is_crowded(details, most), in_order(details, most)
    # A crowd's marks shrink with their number.
    step, size = (_CROWD_ROWS / len(published), min(4, max(1.5, 160 / len(published)))) if crowded else (1, 5)
    ax.axvspan(ours["lower"], ours["upper"], color=BLUE, alpha=0.08, lw=0)
    ax.plot([ours["lower"], ours["upper"]], [0, 0], color=BLUE, lw=3)
    ax.plot(ours["estimate"], 0, "D", color=BLUE, ms=7)
    ends = [ours["lower"], ours["upper"], 1]
    for position, study in enumerate(published):
        ends += _draw(ax, study, 1 + position * step, size)
    if max(ends) > _LOG_FROM:
        ax.set_xscale("log")
        ax.set_xlim(0.9 * max(min(ends), _LEAST_ON_LOG), 1.1 * max(ends))
        ax.xaxis.set(major_formatter=ticker.FormatStrFormatter("%g"), minor_formatter=ticker.NullFormatter())
    else:
        ax.set_xlim(0, 1.05 * max(ends))
    labels = [f"This fit{'' if details['is_r0'] else ' (R, not R0)'}: {interval(ours)}"]
    labels += (
        [f"{len(published)} published values, in order", *[""] * _CROWD_ROWS] if crowded else map(_label, published)
    )
    canvas.label_rows(ax, labels)
    canvas.tidy(ax, "R0 among published values" if published else "R0")
    is_alike = any("fit_at_generation" in study for study in published)
    ax.set_xlabel("R0" + " (orange: this fit, with that study's generation time)" * is_alike)


def _draw(ax: Axes, study: Published, row: float, size: float) -> list[float]:
    """Returns the values that the axis must reach."""
    if study["low"] is not None and study["high"] is not None:
        style = "-" if "95%" in study["interval_kind"] else ":"
        ax.plot([study["low"], study["high"]], [row, row], color=GREY, lw=0.4 * size, ls=style)
    if study["value"] is not None:
        ax.plot(study["value"], row, "o", color=INK, ms=size)
    if alike := study.get("fit_at_generation"):
        ax.plot(alike["estimate"], row, "D", color=ORANGE, ms=size + 0.5)
    return [value for value in (study["value"], study["low"], study["high"], alike and alike["estimate"]) if value]


def _label(study: Published) -> str:
    source = f"{among_published.shortened(author_and_year(study))}{'*' * (study['source'] == 'secondary')}"
    place = among_published.shortened(place_of(study)) if study["source"] == OWN else place_of(study)
    return f"{f'{place} ({source})' if place else source}: {study['interval_kind'].replace('none', 'no interval')}"

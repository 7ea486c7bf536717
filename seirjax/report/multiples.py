"""Figures of many small panels, each drawn within one Axes: series by stratum, values by stratum, and paths."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from seirjax.errors import InputError
from seirjax.records.fits import FitView, SeriesSummary, block_days
from seirjax.report import by_stratum, canvas
from seirjax.report.canvas import BLUE, INK, ORANGE, RED

MOST_PANELS = 24
DENSE_ROWS = 400  # so many would merge unless their dots and lines were finer

_ROW_INCHES = {1: 1.75, 2: 1.5, 3: 1.3, 4: 1.15}  # by the columns
_FEW_ROWS = 12  # so few are drawn as bars, and not as a band
_LOG_FROM = 30  # the largest estimate over the least
_MOST_TICKS, _MOST_LETTERS = 17, 45  # along an axis; with more letters, the names slant


def middles(table: pd.DataFrame) -> tuple[Shaped[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """The middle of each row's interval, and its days."""
    start, end = canvas.times(table["start"]), canvas.times(table["end"])
    return start + (end - start) // 2, (end - start).astype(int) + 1


def columns_for(count: int) -> int:
    return 1 if count < 3 else 2 if count < 5 else 3 if count < 10 else 4


def inches(count: int, columns: int | None = None) -> float:
    columns, count = columns or columns_for(count), min(count, MOST_PANELS)
    return 0.85 + _ROW_INCHES[columns] * math.ceil(count / columns)


def _panels(ax: Axes, title: str, names: Sequence[str], columns: int, gap: float = 0.36) -> list[Axes]:
    """`gap` is the share of each row that its title and its ticks take."""
    more = f" (the first {MOST_PANELS} of {len(names)})" * (len(names) > MOST_PANELS)
    ax.set_axis_off()
    ax.set_title(title + more, loc="left", fontsize=11, fontweight="bold", y=1.0)
    rows, found = math.ceil(len(names[:MOST_PANELS]) / columns), []
    for place, name in enumerate(names[:MOST_PANELS]):
        row, column = divmod(place, columns)
        width, top = 1.07 / columns - 0.07, 1 - (row + 0.16) / rows
        panel = ax.inset_axes((column * 1.07 / columns, top - (1 - gap) / rows, width, (1 - gap) / rows))
        panel.set_title(canvas.literal(name, 60 // columns), loc="left", fontsize=9, y=1.0, pad=3)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=7.5, length=2, pad=1.5)
        panel.yaxis.set(major_locator=ticker.MaxNLocator(3), major_formatter=ticker.FuncFormatter(canvas.short))
        found.append(panel)
    return found


def _in_time(panel: Axes, x: Shaped[np.ndarray, " rows"], columns: int) -> None:
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(8 // columns, 3))
        panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(max(8 // columns, 3)))


def _name_ticks(panel: Axes, names: Sequence[str], size: float) -> None:
    step = math.ceil(len(names) / _MOST_TICKS)
    is_crowded = len("".join(names[::step])) > _MOST_LETTERS
    panel.set_xticks(range(0, len(names), step), [canvas.literal(name, 12) for name in names[::step]], fontsize=size)

    for tick in panel.get_xticklabels() if is_crowded else ():
        tick.set(rotation=45, ha="right", rotation_mode="anchor")


def usual_days(table: pd.DataFrame) -> float:
    """Intervals of unequal length are comparable only as rates: by the day, the week, or the year."""
    days = np.median(middles(table)[1])
    return 365.25 if days > 360 else 7 if days >= 7 else 1


def scale_of(about: SeriesSummary, table: pd.DataFrame) -> Float[np.ndarray, " rows"]:
    """From a row's numbers to those that are drawn."""
    if "out_of" in table:
        return 1 / table["out_of"].to_numpy()
    return usual_days(table) / middles(table)[1] if about["kind"] == "flow" and len(table) > 1 else np.ones(len(table))


def draw_rows(
    ax: Axes, x: Shaped[np.ndarray, " rows"], table: pd.DataFrame, scale: Float[np.ndarray, " rows"], size: float
) -> float:
    """The data, with the fit and its two bands. Returns the height that shows them."""
    rows = {
        name: table[name].to_numpy() * scale for name in table if name.endswith(("count", "estimate", "lower", "upper"))
    }
    used, count, is_few = table["used"].to_numpy(), rows["count"], len(x) <= _FEW_ROWS
    if is_few:
        ax.vlines(
            x,
            rows["predictive_lower"],
            rows["predictive_upper"],
            color=BLUE,
            alpha=0.2,
            lw=2 * size,
            label="95% prediction interval",
        )
        ax.vlines(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.35, lw=2 * size)
        ax.plot(x, rows["estimate"], "_", color=BLUE, ms=3 * size, label="fit, with 95%")
    else:
        ax.fill_between(
            x,
            rows["predictive_lower"],
            rows["predictive_upper"],
            color=BLUE,
            alpha=0.13,
            lw=0,
            label="95% prediction interval",
        )
        ax.fill_between(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.3, lw=0)
        ax.plot(x, rows["estimate"], color=BLUE, lw=1.4 if len(x) < DENSE_ROWS else 0.6, label="fit, with 95% band")
    ax.plot(
        x[used],
        count[used],
        ".",
        color=INK,
        ms=size * (1.5 if is_few else 1 if len(x) < DENSE_ROWS else 0.4),
        label="reported",
    )
    if not used.all():
        ax.plot(x[~used], count[~used], "x", color=RED, ms=1.5 * size, label="left out")
    highest = max(count.max(), rows["estimate"].max() * is_few)
    return float(max(count.max(), np.minimum(rows["predictive_upper"], 1.5 * highest).max()))


def draw_forecast(
    ax: Axes, result: FitView, about: SeriesSummary, table: pd.DataFrame, usual: float, top: float
) -> float:
    """Returns the height that shows it too."""
    ahead, width = (
        table.pivot(index="target_end_date", columns="output_type_id", values="value"),
        block_days(result.details, table),
    )
    is_flow = about["kind"] in ("flow", "totals")
    when, ahead = (
        canvas.earlier(canvas.times(ahead.index), width // 2 * is_flow),
        ahead * (usual / width if is_flow else 1),
    )
    for low, high in ((0.025, 0.975), (0.25, 0.75)):
        ax.fill_between(when, ahead[low], ahead[high], color=ORANGE, alpha=0.25, lw=0)
    ax.plot(when, ahead[0.5], "--", marker="." if len(when) < 6 else "", color=RED, label="forecast, 50% and 95%")
    return max(top, min(ahead[0.975].max(), 2 * max(top, ahead[0.5].max())))


def is_one_date(table: pd.DataFrame) -> bool:
    return table["end"].nunique() == 1 and table["stratum"].is_unique


def series(ax: Axes, result: FitView, about: SeriesSummary, title: str) -> None:
    """A panel for each stratum; or if there is one date, the strata side by side."""
    whole, labels = result.fits[about["name"]], about.get("strata", [])
    if is_one_date(whole):
        top = draw_rows(ax, np.arange(len(whole)), whole, scale_of(about | {"kind": ""}, whole), 4)
        _name_ticks(ax, whole["stratum"].tolist(), 9)
        canvas.tidy(ax, title, people=True).set_ylim(top=1.1 * top or 1)
        canvas.legend(ax)
        return
    columns, ahead = columns_for(len(labels)), result.forecasts.get(about["name"])
    for panel, label in zip(_panels(ax, title, labels, columns), labels, strict=False):
        table = whole[whole["stratum"] == label]
        top = draw_rows(panel, x := middles(table)[0], table, scale_of(about, table), 2)
        if ahead is not None and len(own := ahead[ahead["stratum"] == label]):
            top = draw_forecast(panel, result, about, own, usual_days(table), top)
        panel.set_ylim(min(0, table["count"].min()), 1.05 * top or 1)
        _in_time(panel, x, columns)


def values(ax: Axes, result: FitView) -> None:
    if not (lists := by_stratum.shown_lists(result.details)):
        raise InputError("This fit has no values by stratum. Give a parameter a prior such as each(lognormal(1, 0.5)).")
    for panel, entries in zip(
        _panels(ax, "Values by stratum, with 95% intervals", list(lists), 1, 0.42), lists.values(), strict=False
    ):
        estimate, lower, upper = np.array([[own["estimate"], own["lower"], own["upper"]] for own in entries.values()]).T
        panel.vlines(range(len(entries)), lower, upper, color=BLUE, lw=2, alpha=0.5)
        panel.plot(estimate, "o", color=BLUE, ms=3.5)
        _name_ticks(panel, list(entries), 7.5)
        if lower.min() > 0 and estimate.max() > _LOG_FROM * estimate.min():
            panel.set_yscale("log")
            panel.yaxis.set(major_locator=ticker.LogLocator(numticks=5), minor_locator=ticker.NullLocator())
        else:
            panel.set_ylim(bottom=min(0, 1.05 * lower.min()))


def paths(ax: Axes, result: FitView) -> None:
    if result.paths is None:
        raise InputError("No fitted parameter changes with time. Give one a prior such as walk(lognormal(0.2, 0.3)).")
    each = dict(list(result.paths.groupby("parameter", sort=False)))
    columns = columns_for(len(each))
    for panel, table in zip(
        _panels(ax, "Parameters over time, with 95% bands", list(map(str, each)), columns), each.values(), strict=False
    ):
        panel.fill_between(
            x := canvas.times(table["date"]), table["lower"], table["upper"], color=BLUE, alpha=0.22, lw=0
        )
        panel.plot(x, table["estimate"], color=BLUE)
        panel.set_ylim(bottom=min(0, 1.05 * table["lower"].min()))
        _in_time(panel, x, columns)

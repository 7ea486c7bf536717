"""The figures of a set of regions, each drawn on an Axes."""

from functools import partial
from typing import cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seirjax.errors import InputError, one_of
from seirjax.records.fits import RegionsView, block_days, largest
from seirjax.report import canvas
from seirjax.report.fit_text import counted

MOST_IN_FOREST = 40
_CURVES = 5
_RECENT_DAYS = 84  # before a forecast
_MOST_RT_DAYS = 365  # over more, several curves are a tangle


def forest(ax: Axes, result: RegionsView) -> None:
    table = largest(result.table).head(MOST_IN_FOREST)
    for shift, name, label, colour, marker in (
        (-0.15, "r0", "R0" if table["is_r0"].any() else "R at the start", canvas.BLUE, "D"),
        (0.15, "latest_rt", "latest Rt", canvas.RED, "o"),
    ):
        places = [row + shift for row in range(len(table))]
        ax.hlines(places, table[f"{name}_lower"], table[f"{name}_upper"], color=colour, lw=1.2)
        ax.plot(table[name], places, marker, color=colour, ms=3.5, label=label)
    ax.axvline(1, color=canvas.INK, lw=0.9, ls="--")
    ax.set_yticks(range(len(table)), [canvas.literal(name, 16) for name in table["region"]], fontsize=9)
    ax.set(
        ylim=(len(table) - 0.4, -0.6),
        xlim=(0, 1.25 * min(table["r0_upper"].max(), 2 * table["r0"].max()) + 0.5),
    )
    canvas.tidy(ax, "R0 and the latest Rt")
    canvas.legend(ax)


def forest_on_a_page(ax: Axes, result: RegionsView) -> None:
    """Its fixed margins must leave room for the names."""
    cast(Figure, ax.figure).subplots_adjust(left=0.24)
    forest(ax, result)


def rt(ax: Axes, result: RegionsView) -> None:
    for position, name in enumerate(largest(result.table)["region"][:_CURVES]):
        table = result.fits[name].rt.tail(_MOST_RT_DAYS)
        x = canvas.times(table["date"])
        ax.plot(x, table["estimate"], label=canvas.literal(name, 20), **canvas.line_style(position))
    ax.axhline(1, color=canvas.INK, lw=0.9, ls="--")
    canvas.tidy(ax, "Rt where there were most cases", x).set_ylim(bottom=0)
    canvas.legend(ax)


def forecast(ax: Axes, result: RegionsView) -> None:
    if "forecast" not in result.table:
        raise InputError("These fits have no forecast of counts. Give `forecast`, or choose another kind of plot.")
    for position, name in enumerate(largest(result.table)["region"][:_CURVES]):
        fit, style = result.fits[name], canvas.line_style(position)
        about, table = fit.details["series"][0], cast(pd.DataFrame, fit.forecast)
        days, rows = (
            block_days(fit.details, table),
            fit.fits[about["name"]].groupby(["start", "end"], as_index=False)["count"].sum(),
        )
        ends = canvas.times(rows["end"])
        counts = (
            rows["count"]
            * (days if about["kind"] == "flow" else 1)
            / ((ends - canvas.times(rows["start"])).astype(int) + 1)
        )
        recent = ends > canvas.earlier(ends[-1:], _RECENT_DAYS)
        ax.plot(ends[recent], counts[recent] + 1, ".", color=style["color"], ms=5)
        levels = table.pivot(index="target_end_date", columns="output_type_id", values="value") + 1
        x = canvas.times(levels.index)
        ax.fill_between(x, levels[0.25], levels[0.75], color=style["color"], alpha=0.2, lw=0)
        ax.plot(x, levels[0.5], marker="+" if len(x) == 1 else "", label=canvas.literal(name, 20), **style)
    unit = f" a {'week' if days == 7 else 'day'}" * (about["kind"] == "flow")
    canvas.tidy(ax, f"Forecast {canvas.literal(counted(about), 20)}{unit}, with 50% bands", x)
    canvas.logarithmic(ax)
    canvas.legend(ax)


_KINDS = {"regions": forest, "rt": rt, "forecast": forecast}


def overview(result: RegionsView) -> list[canvas.Draw]:
    return [partial(draw, result=result) for draw in (rt, *[forecast] * ("forecast" in result.table))]


def plot(result: RegionsView, ax: Axes | None, kind: str) -> Axes:
    draw, rows = _KINDS[one_of("kind of plot", kind, _KINDS)], len(largest(result.table).head(MOST_IN_FOREST))
    if not rows:
        raise InputError("No region was fitted, so there is nothing to draw. `table` has each cause.")
    drawn = canvas.shown(partial(draw, result=result), ax)
    if ax is None and draw is forest:
        cast(Figure, drawn.figure).set_figheight(forest_height(rows))
    return drawn


def forest_height(rows: int) -> float:
    return 1.4 + 0.24 * min(rows, MOST_IN_FOREST)

"""A plan's figures: what is done, and what comes of it."""

from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from seirjax.errors import one_of
from seirjax.records.plans import NOTICEABLE, PLANS, PlanView
from seirjax.report import canvas
from seirjax.report.picture import Picture

# In times the plan's peak or the capacity: a curve so high would flatten them, and the axis is cut to this.
_DWARFS, _HEADROOM = 8, 3


def _days(view: PlanView, count: int) -> np.ndarray:
    days = np.arange(count)
    return canvas.times(view.table["date"][:1])[0] + days.astype("timedelta64[D]") if "date" in view.table else days


def _curves(ax: Axes, view: PlanView, quantity: str) -> None:
    rows = view.curves[view.curves["quantity"] == quantity]
    is_level, days = quantity == "reduction", _days(view, rows["day"].max() + 1)
    for position, (plan, label) in enumerate(PLANS.items()):
        if len(own := rows[rows["plan"] == plan]) and not (is_level and plan == "nothing"):
            style, drawn = canvas.line_style(position), "steps-post" if is_level else "default"
            ax.plot(days, own["estimate"], label=label.lower(), drawstyle=drawn, zorder=3 - position / 10, **style)
            ax.fill_between(days, own["lower"], own["upper"], color=style["color"], alpha=0.18 - 0.06 * position, lw=0)
    if is_level:
        canvas.tidy(ax, "Reduction in transmission", days).set_ylim(0, 1.15 * rows["upper"].max())
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    else:
        name, highest = quantity.removesuffix("_demand"), rows["estimate"][rows["plan"] == "best"].max()
        title = "Active cases" if quantity == "active" else f"Demand for {canvas.literal(name, 30)}"
        canvas.tidy(ax, title, days, people=True)
        if quantity != "active":
            limit = view.details["plans"]["best"]["capacities"][name]["limit"]
            canvas.capacity(ax, limit)
            highest = max(limit, highest)
        if ax.get_ylim()[1] > _DWARFS * highest > 0:
            ax.set_ylim(0, _HEADROOM * highest)
    canvas.legend(ax)


def _doses(ax: Axes, view: PlanView) -> None:
    names = list(view.details["doses"])
    daily = view.table[[f"doses[{name}]" if name else "doses" for name in names]].to_numpy()
    if not daily[1:].any():
        ax.bar(range(len(names)), daily[0], color=canvas.BLUE)
        ax.set_xticks(range(len(names)), [canvas.literal(name, 10) for name in names], fontsize=8)
        canvas.tidy(ax, "Doses on day 0", people=True)
        return
    used, days = np.flatnonzero(daily.sum(0) >= NOTICEABLE * daily.sum()), _days(view, len(daily))
    labels = [canvas.literal(names[stratum] or "doses", 20) for stratum in used]
    ax.stackplot(days, daily.T[used], labels=labels, colors=(*canvas.COLOURS, canvas.GREY, canvas.INK), step="post")
    canvas.tidy(ax, "Doses a day", days, people=True)
    canvas.legend(ax)


def pictures(view: PlanView) -> dict[str, Picture]:
    """By kind."""
    found = {}
    if view.table["reduction"].max() >= NOTICEABLE:
        found["reduction"] = Picture(partial(_curves, view=view, quantity="reduction"), "The reduction on each day.")
    if view.details["doses"]:
        found["doses"] = Picture(partial(_doses, view=view), "The doses that each stratum is given.")
    for quantity in (*(f"{name}_demand" for name in view.details["plans"]["best"]["capacities"]), "active"):
        alt = f"{quantity} by day under the plan and its alternatives; the table below has the peaks."
        found[quantity] = Picture(partial(_curves, view=view, quantity=quantity), alt)
    return found


def plot(view: PlanView, ax: Axes | None, kind: str | None) -> Axes:
    found = pictures(view)
    return canvas.shown(found[one_of("kind of plot", kind or next(iter(found)), found)].draw, ax)

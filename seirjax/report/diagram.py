"""A model's diagram and equations, from its description."""

from dataclasses import replace
from typing import TYPE_CHECKING

from seirjax.records.common import ModelDescription
from seirjax.report import canvas, page
from seirjax.report.page import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PER_ROW = 6


def draw(ax: "Axes", model: ModelDescription) -> None:
    names = model["compartments"]
    places = {name: (i % _PER_ROW, -1.0 * (i // _PER_ROW)) for i, name in enumerate(names)}
    box = {"boxstyle": "round,pad=0.45", "facecolor": "#e3f0f8", "edgecolor": canvas.BLUE}
    apart = {"facecolor": "#fdf0dc", "edgecolor": canvas.ORANGE, "linestyle": "--"}
    boxes = {
        name: ax.text(
            *place,
            name[:9],
            ha="center",
            va="center",
            fontsize=12 if len(name) < 5 else 8,
            bbox=box | (apart if name in model.get("non_host", ()) else {}),
        )
        for name, place in places.items()
    }
    for source, target, infection in dict.fromkeys(
        (flow["from"], flow["to"], flow["infection"] is not False) for flow in model["flows"]
    ):
        x, y = places[str(source or target)]
        start, end = places[source] if source else (x, y + 0.55), places[target] if target else (x, y - 0.55)
        straight = None in (source, target) or (end[0] - start[0], end[1]) == (1, start[1])
        arrow = {
            "arrowstyle": "-|>",
            "color": canvas.RED if infection else canvas.INK,
            "linewidth": 2.2 if infection else 1.2,
            "connectionstyle": f"arc3,rad={0 if straight else -0.3}",
            "shrinkA": 3,
            "shrinkB": 3,
            "patchA": source and boxes[source].get_bbox_patch(),
            "patchB": target and boxes[target].get_bbox_patch(),
        }
        ax.annotate("", end, start, arrowprops=arrow, zorder=4)
    ax.set(xlim=(-0.4, min(len(names), _PER_ROW) - 0.4), ylim=(-_rows(model) + 0.35, 0.65))
    ax.set_axis_off()


def _rows(model: ModelDescription) -> int:
    return -(-len(model["compartments"]) // _PER_ROW)


def equations(model: ModelDescription) -> str:
    lines = []
    for name in model["compartments"]:
        terms = [f"+ {flow['rate']}" for flow in model["flows"] if flow["to"] == name]
        outward = [flow["rate"] for flow in model["flows"] if flow["from"] == name]
        terms += [f"- ({rate})" if "+" in rate or "-" in rate else f"- {rate}" for rate in outward]
        lines.append(f"d{name}/dt = {' '.join(terms).removeprefix('+ ') or 0}")
    return "\n".join([*lines, *(f"{group} = {' + '.join(members)}" for group, members in model["groups"].items())])


def for_notebook(model: ModelDescription) -> str:
    return page.for_notebook(model["name"], [], [], [replace(section(model), heading="")], ())


def section(model: ModelDescription) -> Section:
    routes = ", ".join(
        dict.fromkeys(f"{flow['from'] or 'outside'} to {flow['to'] or 'outside'}" for flow in model["flows"])
    )
    figure = canvas.svg(lambda ax: draw(ax, model), 0.9 + 0.9 * _rows(model))
    text = f"In this model ({model['name']}), thick arrows are infections and N is the living population."
    text += " Dashed boxes are not people." * ("non_host" in model)
    return Section(
        "The model",
        text,
        figure,
        f"Diagram of the compartments, with flows from {routes}.",
        code=equations(model),
    )

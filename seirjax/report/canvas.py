"""What all figures share. Files are drawn without pyplot, so no window opens and no state is left behind."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final, Literal, TypedDict

import matplotlib
import numpy as np
from jaxtyping import Shaped
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from seirjax.errors import one_of
from seirjax.report import fonts
from seirjax.wording import count, printable

# Okabe and Ito's colours, which stay distinct under every common colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY = "#222222", "#777777"
_DASHES: Final = ("-", "--", "-.", ":")

Draw = Callable[[Axes], None]


class LineStyle(TypedDict):
    color: str
    linestyle: Literal["-", "--", "-.", ":"]
    linewidth: float


def line_style(position: int) -> LineStyle:
    """Colour and dash both vary, for print."""
    return {"color": (*COLOURS, INK)[position % 7], "linestyle": _DASHES[position % 4], "linewidth": 1.7}


def literal(text: object, most: int = 48) -> str:
    """A user's text as a label: never mathtext, and never hidden from a legend by its underscore."""
    line = printable(text).replace("\n", " ")
    line = line if len(line) <= most else line[: most - 1] + "…"
    return (" " if line.startswith("_") else "") + line.replace("$", r"\$")


def times(labels: ArrayLike) -> Shaped[np.ndarray, " days"]:
    values = np.asarray(labels)
    return values if values.dtype.kind in "if" else values.astype("datetime64[D]")


def earlier(days: Shaped[np.ndarray, " days"], by: int) -> Shaped[np.ndarray, " days"]:
    """For dates and day numbers alike."""
    return days - (np.timedelta64(by, "D") if days.dtype.kind == "M" else by)


def tidy(ax: Axes, title: str, x: ArrayLike | None = None, *, people: bool = False) -> Axes:
    """`x` is the time axis's values, if it has one."""
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", y=1.0)
    ax.spines[["top", "right"]].set_visible(False)
    if x is not None:
        ax.grid(axis="y", color="#e6e6e6", linewidth=0.7)
        ax.set_axisbelow(True)
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if np.asarray(x).dtype.kind == "M":
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        else:
            ax.set_xlabel("day")
    if people:
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(short))
        ax.set_ylim(bottom=0)
    return ax


def short(value: float, _position: int) -> str:
    return next(
        (f"{value / size:g}{unit}" for size, unit in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if abs(value) >= size),
        f"{value:g}",
    )


def capacity(ax: Axes, limit: float) -> None:
    ax.axhline(limit, color=GREY, lw=2.5, alpha=0.6, label=f"capacity {count(limit)}", zorder=1)


def logarithmic(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set(major_formatter=ticker.EngFormatter(sep=""), minor_formatter=ticker.NullFormatter())


def legend(ax: Axes) -> None:
    ax.legend(edgecolor="none", framealpha=0.85, fontsize=9, handlelength=2.2)


def shown(draw: Draw, ax: Axes | None) -> Axes:
    """Draw on the user's Axes, or on a new pyplot one, which a notebook or `plt.show()` will display."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    draw(ax)
    fonts.supply(ax)
    return ax


def panels(draws: Sequence[Draw], figure: Figure | None = None) -> Figure:
    """One above another, or in two columns if there are many."""
    columns = 1 if len(draws) < 4 else 2
    rows = -(-len(draws) // columns)
    figure = figure or Figure()
    figure.set_size_inches(7 * columns, 3.2 * rows)
    figure.subplots_adjust(0.09 / columns, 0.16 / rows, 0.98, 1 - 0.11 / rows, 0.16, 0.4)
    for position, draw in enumerate(draws):
        draw(figure.add_subplot(rows, columns, position + 1))
    fonts.supply(figure)
    return figure


def _write(figure: Figure, target: Path | io.BytesIO, kind: str, *, text_as_text: bool = False) -> None:
    with matplotlib.rc_context({"svg.hashsalt": "seirjax"}), warnings.catch_warnings():
        if text_as_text:
            matplotlib.rcParams["svg.fonttype"] = "none"
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that no font here has
        figure.savefig(
            target,
            format=kind,
            dpi=110,
            metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None,
        )


def save(draws: Sequence[Draw], folder: Path, stem: str, kind: str | None) -> None:
    if kind:
        kind = one_of("figure format", kind, ("png", "svg"))
        _write(panels(draws), folder / f"{stem}.{kind}", kind)


def svg(draw: Draw, height: float = 3.1) -> bytes:
    """Narrow, so that its text is still legible on a phone. Fixed margins spare a second drawing pass."""
    figure = Figure(figsize=(5.6, height))
    figure.subplots_adjust(0.1, 0.5 / height, 0.97, 1 - 0.33 / height)
    draw(figure.add_subplot())
    fonts.supply(figure)
    _write(figure, buffer := io.BytesIO(), "svg", text_as_text=True)
    return buffer.getvalue()


def label_rows(ax: Axes, labels: list[str]) -> None:
    """Labels sit above their lines, inside the Axes, so that a narrow screen loses no width to them."""
    for row, text in enumerate(labels):
        ax.text(0.01, row - 0.22, text, transform=ax.get_yaxis_transform(), fontsize=9, color=INK, va="bottom")
    ax.set(ylim=(len(labels) - 0.5, -0.9), yticks=[])
    ax.spines["left"].set_visible(False)

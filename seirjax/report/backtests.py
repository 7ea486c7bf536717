"""A backtest in words, a figure and a page."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from seirjax import wording
from seirjax.findings import GUESSES, Code, texts
from seirjax.machine import runtime
from seirjax.records.fits import BacktestView
from seirjax.wording import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from seirjax.report.page import Section


def _table(result: BacktestView) -> TextTable:
    rows = [
        [horizon, *(f"{row[key]:.3f}" for key in ("log_wis", "baseline_log_wis")), f"{row['relative_log_wis']:.2f}",
         *(f"{row[key]:.0%}" for key in ("covered_50", "covered_95", "baseline_covered_95"))]
        for horizon, row in result.means.iterrows()
    ]  # fmt: skip
    return ["Weeks ahead", "Log WIS", "Baseline", "Ratio", "In 50%", "In 95%", "Baseline in 95%"], rows


def _counted(result: BacktestView) -> str:
    return "counts" if wording.says_nothing(result.name) else result.name


def _answer(result: BacktestView) -> list[str]:
    overall = result.means.loc["all"]
    regions = f" in {result.scores['location'].nunique()} regions" if "location" in result.scores else ""
    others = [] if result.beside is None else result.beside.to_dict("records")
    return [
        f"Over {result.scores['origin'].nunique()} forecast origins{regions}, the weighted interval score (WIS) is "
        f"{overall['relative_log_wis']:.2f} times that of a last-value baseline on the log scale, and "
        f"{overall['relative_wis']:.2f} times on counts. Lower is better.",
        f"The 95% prediction intervals contained {overall['covered_95']:.0%} of the weekly counts.",
        *(
            f"On the {row['forecasts']:,} forecasts that {row['model']} made too, seirjax's WIS relative to that "
            f"model's is {_ratio(row['seirjax_log_wis'], row['log_wis'])} on the log scale and "
            f"{_ratio(row['seirjax_wis'], row['wis'])} on counts. That model's 95% intervals contained "
            f"{row['covered_95']:.0%} of the counts."
            for row in others
        ),
    ]


def _ratio(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.2f}" if theirs > 0 else "undefined"


_SAID = {*GUESSES, Code.SUM_OF_REGIONS, Code.OTHER_FORECASTS, Code.LEFT_OUT}


def _notes(result: BacktestView) -> list[str]:
    """Those on the file were said as it was read."""
    return texts(
        [found for found in result.findings if found.code in _SAID],
        "note",
    )


def text(result: BacktestView) -> str:
    return "\n".join(
        [
            wording.paragraph(" ".join(_answer(result))),
            "",
            wording.table(*_table(result)),
            *map(wording.paragraph, _notes(result)),
            *wording.warnings(result.findings),
        ]
    )


def _draw(ax: "Axes", result: BacktestView) -> None:

    from seirjax.report import canvas

    weekly, scores, name = result.weekly, result.scores, _counted(result)
    if "location" in scores:
        largest = scores.groupby("location")["observed"].sum().idxmax()
        weekly, scores = (table[table["location"] == largest] for table in (weekly, scores))
        name = f"{largest}: {name}"
    weekly = weekly[canvas.times(weekly["end"]) >= canvas.earlier(canvas.times(scores["origin"]), 28)[0]]
    for position, (_, rows) in enumerate(scores.groupby("origin")):
        x = canvas.times(rows["target_end_date"])
        ax.fill_between(x, rows["lower"] + 1, rows["upper"] + 1, color=canvas.ORANGE, alpha=0.2, lw=0)
        ax.plot(
            x,
            rows["median"] + 1,
            ".-",
            color=canvas.RED,
            lw=1,
            ms=3,
            label=None if position else "forecasts, with 95%",
        )
    ax.plot(
        x := canvas.times(weekly["end"]),
        weekly["count"] + 1,
        "o-",
        color=canvas.INK,
        ms=3,
        lw=1,
        label="reported",
    )
    canvas.tidy(ax, f"{canvas.literal(name, 30)} a week, plus 1", x)
    canvas.logarithmic(ax)
    canvas.legend(ax)


def plot(result: BacktestView, ax: "Axes | None") -> "Axes":
    from seirjax.report import canvas

    return canvas.shown(partial(_draw, result=result), ax)


def _title(result: BacktestView) -> str:
    return f"Backtest of {_counted(result)}"


def _scores(result: BacktestView) -> "Section":
    from seirjax.report import canvas, page

    return page.Section(
        "Forecasts and what happened",
        " ".join(
            ["Each forecast used only the data up to its origin, the date from which it starts.", *_notes(result)]
        ),
        canvas.svg(partial(_draw, result=result)),
        "Weekly counts on a log scale, with each origin's forecast and its 95% band.",
        *_table(result),
    )


def for_notebook(result: BacktestView) -> str:
    from seirjax.report import page

    return page.for_notebook(_title(result), [_answer(result)], result.findings, [_scores(result)], ())


def write(result: BacktestView, folder: Path, figures: str | None, command: str | None) -> None:
    from seirjax.report import canvas, page

    canvas.save([partial(_draw, result=result)], folder, "backtest", figures)
    sections = [_scores(result), page.reproduction(command, runtime.versions())]
    page.write(folder, _title(result), [_answer(result)], result.findings, sections)

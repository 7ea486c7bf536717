"""An ensemble in words, fan charts and a page."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax import wording
from seirjax.errors import one_of
from seirjax.findings import texts
from seirjax.machine import runtime
from seirjax.records.ensembles import EnsembleView
from seirjax.report import stochastic
from seirjax.report.picture import Picture
from seirjax.wording import TextTable, interval, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _table(result: EnsembleView) -> TextTable:
    scenarios = result.details["scenarios"]
    rows = []
    for name, found in scenarios.items():
        cells = [("R0 at the start", interval(found["r0"]))] if "r0" in found else []
        cells += [(outcome, interval(spread)) for outcome, spread in found["outcomes"].items()]
        cells += [
            (f"probability that {key} exceeds {number(c['limit'])}", f"{c['probability']:.1%}")
            for key, c in found["capacities"].items()
        ]
        cells += [(f"{outcome} averted", interval(spread)) for outcome, spread in found["averted"].items()]
        rows += [[*[name if not i else ""] * (len(scenarios) > 1), *cell] for i, cell in enumerate(cells)]
    return [*["Scenario"] * (len(scenarios) > 1), "Outcome", "Median (95% of members)"], rows


def _tables(result: EnsembleView) -> dict[str, TextTable]:
    """By heading."""
    if result.stochastic:
        return {"Probabilities": stochastic.fates(result), "Outcomes": stochastic.outcomes(result)}
    return {"Outcomes": _table(result)}


def _indices(table: pd.DataFrame) -> TextTable:
    def cell(row: pd.Series, kind: str) -> str:
        return f"{row[kind]:z.2f} ({row[f'{kind}_lower']:z.2f} to {row[f'{kind}_upper']:z.2f})"

    rows = [
        [row["outcome"], row["parameter"], cell(row, "first_order"), cell(row, "total")] for _, row in table.iterrows()
    ]
    return ["Outcome", "Parameter", "First-order index", "Total index"], rows


# How each ran, and what would have been faster.
_ENGINES = {
    "cuda": ("as one CUDA kernel on", ""),
    "native": ("as native code for", "on a GPU"),
    "xla": ("under XLA on", "as native code"),
}


def _remarks(result: EnsembleView) -> list[str]:
    found = {}
    for name, about in result.details["scenarios"].items():
        accuracy = about["accuracy"]
        ways = ", ".join(
            f"{count:,} {way if way[0].isalpha() else f'at {way}'}" for way, count in accuracy["solved_by"].items()
        )
        text = f"{about['members']:,} members in {accuracy['precision']}: {ways}."
        if result.stochastic:
            text = (
                f"{about['members']:,} stochastic members were simulated event by event where counts are small, and "
                "by tau-leaping elsewhere."
            )
        for path in accuracy["paths"]:
            who = "They" if len(accuracy["paths"]) == 1 else f"{path['members']:,}"
            how, rather = _ENGINES[path["engine"]]
            why = f", not {rather}, because {path['reason']}" if path["reason"] else ""
            text += f" {who} ran {how} {path['hardware']}{why}."
        if accuracy["checked"]:
            text += (
                f" Against an adaptive solver, {accuracy['checked']} of them, including the hardest, have a relative "
                f"error of {accuracy['error']:.1e} at most in any outcome and on any day."
            )
        if about["band_level_error"]:
            text += (
                f" The daily bands come from a sample of {about['band_members']:,}, so their levels are accurate to "
                f"{100 * about['band_level_error']:.1f} percentage points."
            )
        found[name] = text
    alike = len(set(found.values())) == 1
    remarks = [text] if alike else [f"{name}: {text}" for name, text in found.items()]
    return [*remarks, *texts(result.findings, "note")]


def text(result: EnsembleView) -> str:
    tables = [
        *(wording.table(*table) for table in _tables(result).values()),
        *([wording.table(*_indices(result.sensitivity))] if result.sensitivity is not None else []),
    ]
    return "\n".join(
        [
            *([*map(wording.paragraph, stochastic.answer(result)), ""] if result.stochastic else []),
            "\n\n".join(tables),
            "",
            *map(wording.paragraph, _remarks(result)),
            *wording.warnings(result.findings),
        ]
    )


def _fan(ax: "Axes", result: EnsembleView, quantity: str) -> None:
    from seirjax.report import canvas

    bands, alone = result.bands()[result.bands()["quantity"] == quantity], len(result.scenarios) == 1
    for position, name in enumerate(result.scenarios):
        rows, style = bands if alone else bands[bands["scenario"] == name], canvas.line_style(position)
        for low, high in (("q025", "q975"), ("q250", "q750")):
            ax.fill_between(
                rows["day"], rows[low], rows[high], color=style["color"], alpha=0.2 if alone else 0.11, lw=0
            )
        ax.plot(
            rows["day"],
            rows["q500"],
            label="median, 50% and 95%" if alone else canvas.literal(name, 30),
            **style,
        )
    if (limit := {f"{name}_demand": limit for name, limit in result.limits.items()}.get(quantity)) is not None:
        canvas.capacity(ax, limit)
    canvas.tidy(ax, f"{canvas.literal(quantity, 30)} across members", [0], people=True)
    canvas.legend(ax)


def _sensitivity(ax: "Axes", table: pd.DataFrame) -> None:
    from seirjax.report import canvas

    rows = table[table["outcome"] == table["outcome"].iloc[0]].reset_index()
    for shift, kind, colour in ((-0.2, "first_order", canvas.BLUE), (0.2, "total", canvas.ORANGE)):
        ax.bar(
            rows.index + shift,
            rows[kind],
            0.38,
            yerr=rows[f"{kind}_upper"] - rows[kind],
            color=colour,
            label=kind.replace("_", " "),
        )
    ax.set_xticks(rows.index, rows["parameter"].map(canvas.literal))
    canvas.tidy(ax, f"Proportion of the variance of {canvas.literal(rows['outcome'][0])}")
    canvas.legend(ax)


def plot(result: EnsembleView, ax: "Axes | None", kind: str | None, scenario: str | None = None) -> "Axes":
    from seirjax.report import canvas

    scenario = one_of("scenario", scenario, result.scenarios) if scenario else next(iter(result.scenarios))
    if result.stochastic and kind in stochastic.KINDS:
        return canvas.shown(stochastic.picture(result, kind, scenario).draw, ax)
    kinds = [*result.bands()["quantity"].unique(), *["sensitivity"] * (result.sensitivity is not None)]
    kind = one_of("kind of plot", kind or result.active, [*kinds, *stochastic.KINDS * result.stochastic])
    return canvas.shown(
        partial(_sensitivity, table=result.sensitivity)
        if kind == "sensitivity"
        else partial(_fan, result=result, quantity=kind),
        ax,
    )


def _title(result: EnsembleView) -> str:
    return f"Ensemble of {result.model['name']}"


def _answer(result: EnsembleView) -> list[list[str]]:
    """In paragraphs."""
    if result.stochastic:
        return [[scenario] for scenario in stochastic.answer(result)]
    name, about = next(iter(result.scenarios.items()))
    sentences = [
        f"Across {about['members']:,} members{f' of {name}' if len(result.scenarios) > 1 else ''}, active cases peak "
        f"at {interval(about['outcomes']['peak'])}.",
        f"The final size is {interval(about['outcomes']['final_size'])}.",
        *(
            f"Demand for {key} exceeds capacity in {c['probability']:.0%} of them."
            for key, c in about["capacities"].items()
        ),
    ]
    return [sentences]


def _pictures(result: EnsembleView) -> list[Picture]:
    fans = [
        Picture(
            partial(_fan, result=result, quantity=quantity),
            f"Fan chart of {quantity} by day: the median, and bands holding 50% and 95% of members.",
        )
        for quantity in (result.active, "incidence", *(f"{key}_demand" for key in result.limits))
    ]
    return [*stochastic.pictures(result), fans[0]] if result.stochastic else fans


def for_notebook(result: EnsembleView) -> str:
    """With no figure, since daily values are solved only when they are asked for."""
    from seirjax.report import page

    tables = [*_tables(result).values(), *([] if result.sensitivity is None else [_indices(result.sensitivity)])]
    sections = [page.Section("", head=head, rows=rows) for head, rows in tables]
    return page.for_notebook(_title(result), _answer(result), result.findings, sections, _remarks(result))


def write(result: EnsembleView, folder: Path, figures: str | None, command: str | None, title: str = "") -> None:
    from seirjax.report import canvas, diagram, page

    pictures = _pictures(result)
    canvas.save([picture.draw for picture in pictures], folder, "ensemble", figures)
    sections = [page.Section(heading, head=head, rows=rows) for heading, (head, rows) in _tables(result).items()]
    sections[-1].points = _remarks(result)
    sections += [page.Section("", figure=canvas.svg(draw), alt=alt) for draw, alt in pictures]
    if result.sensitivity is not None and len(result.sensitivity):
        figure = canvas.svg(partial(_sensitivity, table=result.sensitivity))
        sections.append(
            page.Section(
                "Sensitivity analysis",
                "",
                figure,
                "Bar chart of the Sobol indices in the table below.",
                *_indices(result.sensitivity),
            )
        )
    sections += [diagram.section(result.model), page.reproduction(command, runtime.versions())]
    page.write(folder, title or _title(result), _answer(result), result.findings, sections)

"""Simulations side by side. Each run is the record that `Simulation.record` gives."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax import wording
from seirjax.errors import one_of
from seirjax.findings import Finding, by_scenario, texts, to_saved
from seirjax.machine import folders, runtime, storage
from seirjax.records.simulations import RunRecord
from seirjax.wording import TextTable, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Runs = Mapping[str, RunRecord]
_TITLES = {
    "compartments": "Compartments",
    "non_host": "Non-host compartments",
    "active": "Active cases",
    "total": "Total cases",
    "r0": "R0(t)",
}


def _capacities(runs: Runs) -> list[str]:
    return list(dict.fromkeys(name for run in runs.values() for name in run["capacities"]))


def _over(run: RunRecord, name: str) -> str:
    spans = run["capacities"][name]["over"] if name in run["capacities"] else []
    days = sum(last - first for first, last in spans)
    return (
        f"{days:.1f} ({', '.join(f'{first:.1f}-{last:.1f}' for first, last in spans[:3])}{', ...' * (len(spans) > 3)})"
        if spans
        else "never"
    )


def _table(runs: Runs) -> TextTable:
    deaths = any(run["outcomes"]["deaths"] is not None for run in runs.values())
    head = [
        "Scenario",
        "R0",
        "Peak",
        "On day",
        "Final size",
        *["Deaths per million"] * deaths,
        *(f"{name}: days over" for name in _capacities(runs)),
    ]
    rows = []
    for name, run in runs.items():
        found = run["outcomes"]
        cells = [
            name,
            number(found["r0"]),
            number(found["peak"]),
            f"{found['peak_day']:.2f}",
            number(found["final_size"]),
        ]
        rows.append(
            [
                *cells,
                *[number(found["deaths_per_million"])] * deaths,
                *(_over(run, capacity) for capacity in _capacities(runs)),
            ]
        )
    return head, rows


def _labelled(runs: Runs, name: str, text: str) -> str:
    return f"{name}: {text}" if len(runs) > 1 else text


def _shown(value: float | list[float] | str) -> str:
    if isinstance(value, list):  # one for each stratum
        return f"({', '.join(map(_shown, value))})"
    return value if isinstance(value, str) else number(round(value, 12))


def _remarks(runs: Runs) -> list[str]:
    solvers = " and ".join(dict.fromkeys(run["solver"] for run in runs.values()))
    error = max(run["error"] for run in runs.values())
    found = [
        "This is one random trajectory, and another --seed gives a different one. `seirjax ensemble` estimates the "
        "probability of each outcome."
        if solvers == "stochastic"
        else f"The equations were solved by {solvers}, with an estimated relative error of {error:.0e} at most."
    ]
    for name, run in runs.items():
        for times in run["switches"]:
            listed = ", ".join(f"{time:.2f}" for time in times[:6]) + (
                f", ..., {times[-1]:.2f}" if len(times) > 6 else ""
            )
            found.append(
                _labelled(
                    runs,
                    name,
                    f"A trigger switched {len(times)} times" + (f", on days {listed}." if listed else "."),
                )
            )
        derived = {"Derived on day 0": run["derived"]} if run["derived"] else {}
        for heading, values in {**derived, **run.get("analysis", {})}.items():
            listed = ", ".join(f"{key} {_shown(value)}" for key, value in values.items())
            found.append(_labelled(runs, name, f"{heading}: {listed}."))
    return found + texts(_findings(runs), "note")


def _findings(runs: Runs) -> list[Finding]:
    return by_scenario({name: run["findings"] for name, run in runs.items()})


def text(runs: Runs) -> str:
    return "\n".join(
        [
            wording.table(*_table(runs)),
            "",
            *map(wording.paragraph, _remarks(runs)),
            *wording.warnings(_findings(runs)),
        ]
    )


def _daily(run: RunRecord, kind: str) -> pd.Series:
    return pd.Series({"r0": run["trajectory"]["r0"], "active": run["active"], "total": run["total"]}[kind])


def _draw(ax: "Axes", runs: Runs, kind: str) -> None:
    from seirjax.report import canvas

    first = next(iter(runs.values()))
    if kind == "compartments":
        lines = {name: (first["trajectory"]["day"], first["trajectory"][name]) for name in first["hosts"]}
    elif kind == "non_host":
        others = [name for name in first["model"]["compartments"] if name not in first["hosts"]]
        lines = {name: (first["trajectory"]["day"], first["trajectory"][name]) for name in others}
    elif kind in _TITLES:
        lines = {name: (run["trajectory"]["day"], _daily(run, kind)) for name, run in runs.items()}
    else:
        found = {name: run["capacities"][kind] for name, run in runs.items() if kind in run["capacities"]}
        lines = {name: (capacity["time"], capacity["demand"]) for name, capacity in found.items()}
        for limit in {capacity["limit"] for capacity in found.values()}:
            canvas.capacity(ax, limit)
    for position, (name, (x, y)) in enumerate(lines.items()):
        ax.plot(x, y, label=canvas.literal(name, 30), **canvas.line_style(position))
    canvas.tidy(ax, _TITLES.get(kind) or f"{canvas.literal(kind, 30)}: demand", [0], people=True)
    if len(lines) > 1 or kind not in _TITLES or kind == "non_host":
        canvas.legend(ax)


def plot(runs: Runs, ax: "Axes | None", kind: str) -> "Axes":
    from seirjax.report import canvas

    return canvas.shown(
        partial(_draw, runs=runs, kind=one_of("kind of plot", kind, [*_TITLES, *_capacities(runs)])), ax
    )


def _split(table: pd.DataFrame, runs: Runs) -> dict[str, pd.DataFrame]:
    """Each person stands in one column of trajectory.csv, so sums of stages and single strata go elsewhere."""
    compartments = dict.fromkeys(name for run in runs.values() for name in run["model"]["compartments"])
    columns = {"trajectory": [*compartments, "incidence"], "reproduction": ["r0", "rt"]}
    columns["strata"] = [name for name in table if "[" in name]
    return {stem: table[["day", *names, *["scenario"] * (len(runs) > 1)]] for stem, names in columns.items() if names}


def _summary(run: RunRecord) -> dict[str, object]:
    how = {key: run.get(key) for key in ("switches", "solver", "error", "verdict", "derived", "analysis")}
    capacities = {name: {"limit": found["limit"], "over": found["over"]} for name, found in run["capacities"].items()}
    return {**run["outcomes"], **how, "capacities": capacities}


def _title(runs: Runs) -> str:
    return f"Simulation of {next(iter(runs.values()))['model']['name']}"


def _answer(runs: Runs) -> list[list[str]]:
    """A paragraph for the highest peak, and one for the lowest."""
    peaks = sorted(runs, key=lambda name: runs[name]["outcomes"]["peak"])
    return [[_labelled(runs, name, _peak(runs[name]))] for name in dict.fromkeys((peaks[-1], peaks[0]))]


def _peak(run: RunRecord) -> str:
    peak, day = number(run["outcomes"]["peak"]), run["outcomes"]["peak_day"]
    if day >= run["trajectory"]["day"].iloc[-1]:
        return f"Active cases have not peaked by the last day, {day:.0f}, when they are at {peak}."
    return f"Active cases peak at {peak} on day {day:.0f}."


def for_notebook(runs: Runs) -> str:
    from seirjax.report import canvas, page

    figure = canvas.svg(partial(_draw, runs=runs, kind="compartments"))
    sections = [page.Section("", "", figure, "The people in each compartment, by day.", *_table(runs))]
    return page.for_notebook(_title(runs), _answer(runs), _findings(runs), sections, _remarks(runs))


def save(
    runs: Runs, folder: str | Path, title: str = "", command: str | None = None, figures: str | None = "png"
) -> None:
    from seirjax.report import canvas, diagram, page

    first = next(iter(runs.values()))
    own = ["compartments", *["non_host"] * (first["hosts"] != first["model"]["compartments"])]
    kinds = [*own * (len(runs) == 1), "active", "total", "r0", *_capacities(runs)]
    draws = [partial(_draw, runs=runs, kind=kind) for kind in kinds]
    head, rows = _table(runs)
    sections = [
        page.Section("Outcomes", head=head, rows=rows, points=_remarks(runs)),
        *(
            page.Section(
                "",
                figure=canvas.svg(draw),
                alt=f"{_TITLES.get(kind, f'Demand for {kind} against capacity')} by day; the table above "
                "has the outcomes.",
            )
            for kind, draw in zip(kinds, draws, strict=True)
        ),
        diagram.section(first["model"]),
        page.reproduction(command, runtime.versions()),
    ]
    summaries = {name: _summary(run) for name, run in runs.items()}
    frames = [
        run["trajectory"].assign(scenario=name) if len(runs) > 1 else run["trajectory"] for name, run in runs.items()
    ]
    with folders.writing(folder) as draft:
        storage.write_json(
            draft / "summary.json", {"kind": "simulate", "scenarios": summaries, **to_saved(_findings(runs))}
        )
        for stem, table in _split(pd.concat(frames), runs).items():
            storage.write_csv(draft / f"{stem}.csv", table)
        canvas.save(draws, draft, "simulation", figures)
        page.write(draft, title or _title(runs), _answer(runs), _findings(runs), sections)

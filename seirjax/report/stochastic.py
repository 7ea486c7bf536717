"""What a stochastic ensemble adds: the chance of each fate, the two humps of the size, and single paths."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from seirjax import wording
from seirjax.records.ensembles import EnsembleView, MemberSummary, OutbreakProbabilities
from seirjax.report.picture import Picture
from seirjax.wording import TextTable, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("sizes", "paths", "ending")

_MOST_DRAWN = 8  # scenarios with figures of their own
_MOST_ON_AN_EVEN_AXIS = 300  # people; beyond, a path that dies out could not be seen
_FEW_AT_ONCE = 25  # cases; paths that stay below it cross too often to be followed, but their totals do not
_DWARFS = 5  # a bar so many times the other hump's tallest would hide it


def counts(spread: MemberSummary | None) -> str:
    if spread is None:
        return "-"
    middle, lower, upper = (wording.count(value) for value in (spread["estimate"], spread["lower"], spread["upper"]))
    return middle if lower == upper else f"{middle} ({lower} to {upper})"


def _by_scenario(head: list[str], rows: dict[str, list[list[str]]]) -> TextTable:
    if len(rows) == 1:
        return head, next(iter(rows.values()))
    return ["Scenario", *head], [["" if i else name, *row] for name in rows for i, row in enumerate(rows[name])]


def fates(result: EnsembleView) -> TextTable:
    rows = {}
    for name, about in result.scenarios.items():
        found = about["chances"]
        last_day = found["first_day"] + len(found["over_by_day"]) - 1
        shares = {"dies out": found["died_out"], f"reaches {found['major_cases']:,} cases (major)": found["major"]}
        if found["undecided"]["estimate"]:
            shares[f"has done neither by day {last_day}"] = found["undecided"]
        shares[f"is over by day {last_day}, whatever its size"] = found["over"]
        for key, share in found["capacities"].items():
            passes = f"takes {key} past {wording.count(about['capacities'][key]['limit'])}"
            shares[passes] = share
            if key in found["capacities_given_major"]:
                shares[f"{passes}, if major"] = found["capacities_given_major"][key]
        rows[name] = [[what, percent(share)] for what, share in shares.items()]
    return _by_scenario(["The outbreak", "Probability (95% interval)"], rows)


def outcomes(result: EnsembleView) -> TextTable:
    rows = {}
    for name, about in result.scenarios.items():
        found = about["chances"]
        rows[name] = [["R0 at the start", wording.interval(about["r0"]), ""]] if "r0" in about else []
        rows[name] += [
            [outcome, counts(spread), counts(found["given_major"].get(outcome))]
            for outcome, spread in about["outcomes"].items()
            if outcome != "final_size"  # it is the cases, and those who were immune
        ]
        rows[name] += [[f"{key} averted, mean", wording.interval(mean), ""] for key, mean in about["averted"].items()]
    return _by_scenario(["Outcome", "All members: median (95%)", "Major outbreaks"], rows)


def answer(result: EnsembleView) -> Iterator[str]:
    for name, about in result.scenarios.items():
        found = about["chances"]
        text = (
            f"The probability of a major outbreak, with {found['major_cases']:,} cases or more, is "
            f"{wording.chance(found['major']['estimate'])}"
        )
        if found["given_major"]:
            text += f". Such an outbreak has {counts(found['given_major']['cases'])} cases"
        text += f". The probability of dying out while still minor is {wording.chance(found['died_out']['estimate'])}"
        if when := found["died_out_day"]:
            text += (
                f". Half of those outbreaks end by day {when['estimate']:.0f}, and nearly all by day "
                f"{when['upper']:.0f}"
            )
        yield f"{name}: {text}." if len(result.scenarios) > 1 else f"{text}."


def _titled(result: EnsembleView, scenario: str, title: str) -> str:
    from seirjax.report import canvas

    return f"{canvas.literal(scenario, 24)}: {title[0].lower()}{title[1:]}" if len(result.scenarios) > 1 else title


def _labels(found: OutbreakProbabilities) -> dict[bool, str]:
    major = found["major"]["estimate"]
    return {
        False: f"under {found['major_cases']:,} cases: {wording.chance(1 - major)}",
        True: f"major: {wording.chance(major)}",
    }


def _sizes(ax: "Axes", result: EnsembleView, scenario: str) -> None:
    from matplotlib import ticker

    from seirjax.report import canvas

    found = result.scenarios[scenario]["chances"]
    edges, shares = np.array(found["sizes"]["edges"]), np.array(found["sizes"]["shares"])
    is_major, places = edges[:-1] >= found["major_cases"], np.maximum(edges - 0.5, 0.5 * found["sizes"]["logarithmic"])
    for kind, colour in ((False, canvas.BLUE), (True, canvas.RED)):
        bars = is_major == kind
        ax.bar(
            places[:-1][bars],
            shares[bars],
            np.diff(places)[bars],
            align="edge",
            color=colour,
            label=_labels(found)[kind],
        )
    canvas.tidy(ax, _titled(result, scenario, "Distribution of outbreak sizes"), [0])
    tallest = sorted(np.max(shares[is_major == kind], initial=0) for kind in (False, True))
    if 0 < _DWARFS * tallest[0] < tallest[1]:
        ax.set_yscale("function", functions=(lambda share: np.sqrt(np.maximum(share, 0)), np.square))
        ax.set_yticks([tick for tick in (0, 0.01, 0.05, 0.1, 0.25, 0.5, 1) if tick <= tallest[1]])
    if found["sizes"]["logarithmic"]:
        ax.set(xscale="log", xlim=(places[0], None))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(canvas.short))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.set_xlabel("cases")
    canvas.legend(ax)


def _paths(ax: "Axes", result: EnsembleView, scenario: str, capacity: str | None = None) -> None:
    from matplotlib import ticker

    from seirjax.report import canvas

    paths, labels = result.paths(scenario), _labels(result.scenarios[scenario]["chances"])
    values = paths.values[f"{capacity}_demand" if capacity else paths.active]
    what = f"demand for {canvas.literal(capacity, 20)}" if capacity else canvas.literal(paths.active, 20)
    shown = slice(np.max(np.flatnonzero(values.any(0)), initial=0) + 2)  # not the empty days after the last has ended
    if not capacity and values.max() < _FEW_AT_ONCE:
        values, what = values[:, :1] + paths.values["incidence"].cumsum(1), "cases so far"
    for major, path in zip(paths.major, values, strict=True):
        colour, layer = (canvas.RED, 2) if major else (canvas.BLUE, 3)
        label = labels.pop(major, None)
        ax.step(paths.day[shown], path[shown], where="post", color=colour, lw=0.9, alpha=0.6, zorder=layer, label=label)
    if capacity:
        limit = result.scenarios[scenario]["capacities"][capacity]["limit"]
        canvas.capacity(ax, limit)
    canvas.tidy(ax, _titled(result, scenario, f"Single trajectories of {what}"), [0], people=True)
    if not capacity and not all(paths.major) and values.max() > _MOST_ON_AN_EVEN_AXIS:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.set_ylim(0, 2 * values.max())
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(canvas.short))
    elif not capacity:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    canvas.legend(ax)


def _ending(ax: "Axes", result: EnsembleView) -> None:
    from matplotlib import ticker

    from seirjax.report import canvas

    for position, (name, about) in enumerate(result.scenarios.items()):
        over = about["chances"]["over_by_day"]
        day = about["chances"]["first_day"] + np.arange(len(over))
        ax.plot(day, over, label=canvas.literal(name, 30), **canvas.line_style(position))
    canvas.tidy(ax, "Probability that the outbreak is over", [0])
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if len(result.scenarios) > 1:
        canvas.legend(ax)


def picture(result: EnsembleView, kind: str, scenario: str) -> Picture:
    if kind == "ending":
        return Picture(
            partial(_ending, result=result), "The proportion of members in which nobody is infected, by day."
        )
    if kind == "sizes":
        alt = "Histogram of the cases in each member, with minor and major outbreaks in two colours."
        return Picture(partial(_sizes, result=result, scenario=scenario), alt)
    alt = "The daily course of some minor and some major outbreaks, each as one line."
    return Picture(partial(_paths, result=result, scenario=scenario), alt)


def pictures(result: EnsembleView) -> list[Picture]:
    names = list(result.scenarios)[:_MOST_DRAWN]
    found = [picture(result, kind, name) for name in names for kind in ("sizes", "paths")]
    found += [
        Picture(
            partial(_paths, result=result, scenario=names[0], capacity=name),
            f"Single trajectories of demand for {name}.",
        )
        for name in result.limits
    ]
    return [*found, picture(result, "ending", names[0])]

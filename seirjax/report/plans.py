"""A plan in words, and as a page."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from seirjax import wording
from seirjax.findings import texts
from seirjax.machine import runtime
from seirjax.records.plans import NOTICEABLE, PLANS, PlanView
from seirjax.wording import TextTable, interval, number, percent

_OUTCOMES = {
    "effort": "Effort, in days",
    "peak": "Peak of active cases",
    "infections": "New infections",
    "final_size": "Final size",
    "deaths": "Deaths",
    "cost": "Cost",
}
_AIMS = {
    "peak": "the peak",
    "final_size": "the final size",
    "infections": "infections",
    "deaths": "deaths",
    "effort": "the effort",
    "cost": "the cost",
}
_UNITS = {"effort": "One more day of effort", "supply": "One more dose", "daily_supply": "One more dose a day"}
_LEAST_GAIN = 1e-6  # less is not worth its zeros; summary.json has it
_MOST_ROWS = 16  # of a schedule; plan.csv has the rest


def _when(view: PlanView, day: int) -> str:
    return str(view.table["date"][day]) if "date" in view.table else f"day {day}"


def _aim(view: PlanView) -> str:
    """The final size would count those whom the plan vaccinates."""
    return "infections" if view.details["aim"] == "final_size" and view.details["doses"] else view.details["aim"]


def _what_to_do(view: PlanView) -> Iterator[str]:
    details, reduction = view.details, view.table["reduction"].to_numpy()
    if details["controls"]:
        yield f"Set {', '.join(f'{name} to {number(value)}' for name, value in details['controls'].items())}."
    if len(active := np.flatnonzero(reduction >= NOTICEABLE)):
        days = "between" if len(active) <= active[-1] - active[0] else "from"
        span = f"{days} {_when(view, active[0])} {'and' if days == 'between' else 'to'} {_when(view, active[-1])}"
        effort = number(details["plans"]["best"]["outcomes"]["effort"]["estimate"])
        verb = "That cuts" if details["controls"] else "Cut"
        yield f"{verb} transmission {span}, by up to {reduction.max():.0%}: an effort of {effort} days."
    if given := sum(details["doses"].values()):
        shares = sorted(details["doses"].items(), key=lambda pair: -pair[1])
        whom = ", ".join(f"{doses / given:.0%} to {name}" for name, doses in shares[:6] if doses >= NOTICEABLE * given)
        yield f"Give {number(given)} doses{f': {whom}' if len(shares) > 1 else ''}."
        daily = view.table[[f"doses[{name}]" for name in details["doses"] if name]].to_numpy()
        if daily[1:].any() and len(shares) > 1:
            yield f"Begin with {list(details['doses'])[daily[daily.any(1)][0].argmax()]}."


def answer(view: PlanView) -> list[str]:
    details, plans = view.details, view.details["plans"]
    actions = list(_what_to_do(view))
    found = [*actions] or ["No intervention is needed." if details["feasible"] else "No intervention would help."]
    if not details["feasible"]:
        return ["No plan meets the constraints, so this is the one that comes nearest.", *found]
    if details["aim"] != "effort" and "nothing" in plans:
        aim = _aim(view)
        before, after = (number(plans[name]["outcomes"][aim]["estimate"]) for name in ("nothing", "best"))
        change = f"leaves {_AIMS[aim]} at" if before == after else f"takes {_AIMS[aim]} from {before} to"
        found.append(f"{'It' if actions else 'That'} {change} {after}.")
    kept = []
    for name, capacity in plans["best"]["capacities"].items():
        often = (
            (f" in {wording.chance(capacity['kept']['estimate'])} of held-out draws") if details["probability"] else ""
        )
        kept.append(f"{name} within {number(capacity['limit'])}{often}")
    return found + [f"{'It' if actions else 'That'} keeps {', and '.join(kept)}."] * bool(kept)


def _comparison(view: PlanView) -> TextTable:
    details, plans = view.details, view.details["plans"]
    # The final size counts the vaccinated, and otherwise adds little to the infections.
    unwanted = ["final_size"] * (bool(details["doses"]) or details["aim"] != "final_size")
    unwanted += ["effort"] * (not any(plan["outcomes"]["effort"]["upper"] for plan in plans.values()))
    rows = [
        [_OUTCOMES[name], *(interval(plan["outcomes"][name]) for plan in plans.values())]
        for name in plans["best"]["outcomes"]
        if name not in unwanted
    ]
    for name, capacity in plans["best"]["capacities"].items():
        own = [plan["capacities"][name] for plan in plans.values()]
        rows.append(
            [f"Peak of {name} (limit {number(capacity['limit'])})", *(interval(found["peak"]) for found in own)]
        )
        if details["probability"]:
            rows.append([f"Probability that {name} is within capacity", *(percent(found["kept"]) for found in own)])
    return ["", *(PLANS[name] for name in plans)], rows


def _schedule(view: PlanView) -> TextTable:
    """Empty if it is too long to read."""
    levels = view.table["reduction"].round(2).to_numpy()
    starts = np.flatnonzero(np.diff(levels, prepend=np.inf)).tolist()
    spans = zip(starts, [start - 1 for start in (*starts[1:], len(levels))], strict=True)
    rows = [[_when(view, first), _when(view, last), f"{levels[first]:.0%}"] for first, last in spans if levels[first]]
    return ["From", "To", "Reduction"], rows if len(rows) <= _MOST_ROWS else []


def _remarks(view: PlanView) -> Iterator[str]:
    details = view.details
    for price in details["prices"]:
        unit = f"Raising the capacity of {price['limit']} by one" if price["is_capacity"] else _UNITS[price["limit"]]
        yield f"{unit} {_gain(_aim(view), price['gain'])}."
    if details["plans"]["best"]["outcomes"]["effort"]["upper"]:
        yield "Effort is the daily reductions added up: ten days at 50% are an effort of 5."
    if "constant" in details["plans"]:
        parts = [f"cuts transmission by {level:.0%} throughout"] if (level := details["constant_reduction"]) else []
        if details["doses"]:
            parts.append("gives the doses as they come" + ", by the size of each stratum" * (len(details["doses"]) > 1))
        yield f"The best constant intervention {' and '.join(parts) or 'is to do nothing'}."
    if details["probability"]:
        yield (
            f"The figures are medians and 95% ranges over {details['fresh_draws']:,} held-out draws, which the search "
            f"did not use. On a sample of them, the adaptive solver {details['solver']} differs by "
            f"{details['error']:.0e} at most."
        )
    else:
        yield f"The figures are from the adaptive solver {details['solver']}."
    yield from texts(view.findings, "note")


def _gain(aim: str, gain: float) -> str:
    if gain <= 0:
        return "would gain nothing, as that constraint does not bind"
    if gain < _LEAST_GAIN:
        return "would gain almost nothing"
    decimals = max(0, 1 - math.floor(math.log10(gain)))
    return f"would lower {_AIMS[aim]} by {gain:,.{decimals}f}{' days' * (aim == 'effort')}"


def text(view: PlanView) -> str:
    tables = [wording.table(*table) for table in (_schedule(view), _comparison(view)) if table[1]]
    closing = [*map(wording.paragraph, _remarks(view)), *wording.warnings(view.findings)]
    return "\n\n".join([wording.paragraph(" ".join(answer(view))), *tables, "\n".join(closing)])


def _title(view: PlanView) -> str:
    return f"Optimal control of {view.model['name']}"


def for_notebook(view: PlanView) -> str:
    from seirjax.report import canvas, page, plan_figures

    head, rows = _comparison(view)
    sections = [
        page.Section("", figure=canvas.svg(draw), alt=alt) for draw, alt in plan_figures.pictures(view).values()
    ]
    sections.append(page.Section("", head=head, rows=rows))
    return page.for_notebook(_title(view), [answer(view)], view.findings, sections, list(_remarks(view)))


def write(view: PlanView, folder: Path, figures: str | None, command: str | None, title: str) -> None:
    from seirjax.report import canvas, diagram, page, plan_figures

    pictures = plan_figures.pictures(view).values()
    canvas.save([picture.draw for picture in pictures], folder, "plan", figures)
    (head, rows), schedule = _comparison(view), _schedule(view)
    sections = [
        *(page.Section("", figure=canvas.svg(draw), alt=alt) for draw, alt in pictures),
        page.Section("Compared with the alternatives", head=head, rows=rows, points=list(_remarks(view))),
        *[page.Section("The schedule", head=schedule[0], rows=schedule[1])] * bool(schedule[1]),
        diagram.section(view.model),
        page.reproduction(
            "\n".join(filter(None, [command, "seirjax simulate replay.toml"])),
            runtime.versions(),
            "plan.csv has each day's controls, and replay.toml runs the epidemic under them.",
        ),
    ]
    page.write(folder, title or _title(view), [answer(view)], view.findings, sections)

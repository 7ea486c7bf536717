"""A set of regions in words and a page."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax import wording
from seirjax.errors import listing
from seirjax.findings import GUESSES, Code, Finding, texts, to_saved, warning
from seirjax.machine import folders, runtime, storage
from seirjax.records.fits import OK, RegionsView, largest
from seirjax.report.fit_text import shown
from seirjax.wording import TextTable, chance, interval

if TYPE_CHECKING:
    from seirjax.report.page import Section

_PRINTED, _NAMED, _LISTED_FAILURES, _LISTED_WARNINGS = 21, 6, 8, 500
_OF_THE_FITS = (
    Code.IMMUNITY_WANES,
    Code.SEASONS,
    Code.SEASONS_UNUSED,
    Code.FORECAST_TURNS,
    Code.SUBMISSION,
    Code.OUTPUTS_LEFT_OUT,
    Code.HUB_WEEKS,
    Code.COUNTS_ASSUMED,
    Code.SUM_OF_REGIONS,
    Code.POOLED,
    Code.SHARED,
    Code.NOT_IDENTIFIED,
)


def _day(label: str | float) -> str:
    """A column with gaps holds its day numbers as floats."""
    return wording.day(label if isinstance(label, str) else int(label))


def _rows(table: pd.DataFrame) -> TextTable:
    """With a forecast, that takes the place of R0."""

    def cell(row: pd.Series, name: str) -> str:
        ends, unreliable = (row[f"{name}_lower"], row[f"{name}_upper"]), bool(row.get(f"{name}_unreliable"))
        return interval({"estimate": row[name], "lower": ends[0], "upper": ends[1], "unreliable": unreliable})

    def latest(row: pd.Series) -> list[str]:
        return [cell(row, "latest_rt"), _day(row["latest_date"]) + " (old)" * (not row.get("latest_is_recent", True))]

    rows = [row for _, row in largest(table).iterrows()]
    if "forecast" not in table:
        head = ["R0 (95%; * R at the start)", "Latest Rt (95%)", "On"]
        cells = [[cell(row, "r0") + "*" * (not row["is_r0"]), *latest(row)] for row in rows]
    else:
        dates = largest(table)["forecast_date"].unique()
        when = f"to {_day(dates[0])}" if len(dates) == 1 else "at its end"
        head = ["Latest Rt (95%)", "On", f"Forecast {when} (95%)", "Higher then", "Peak passed"]
        cells = [
            [
                *latest(row),
                f"{row['forecast']:,.0f} ({row['forecast_lower']:,.0f} to {row['forecast_upper']:,.0f})",
                chance(row["chance_of_rise"]),
                chance(row["chance_peak_passed"]),
            ]
            for row in rows
        ]
    return ["Region", "Cases", *head], [
        [row["region"], f"{row['cases']:,.0f}", *own] for row, own in zip(rows, cells, strict=True)
    ]


def _shared(result: RegionsView) -> TextTable:
    return ["In all regions", "Estimate (95%)"], [[name, shown(entry)] for name, entry in result.estimates.items()]


def _trends(good: pd.DataFrame) -> list[str]:
    """An Rt that is old, or whose interval is unreliable, shows nothing clearly."""
    usable = good.reindex(columns=["latest_is_recent", "latest_rt_unreliable"])
    clear = good[usable["latest_is_recent"].ne(False) & usable["latest_rt_unreliable"].ne(True)]
    found = [f"{len(good) - len(clear)} have no recent or no reliable Rt."] * (len(clear) < len(good))
    if len(clear):
        dates = " to ".join(dict.fromkeys(_day(own) for own in clear["latest_date"].agg(["min", "max"])))
        growing, shrinking = (clear["latest_rt_lower"] > 1).sum(), (clear["latest_rt_upper"] < 1).sum()
        found.insert(
            0, f"As of {dates}, the epidemic was clearly growing in {growing} and clearly shrinking in {shrinking}."
        )
    return found


def _answer(result: RegionsView) -> list[str]:
    good = largest(result.table)
    found = [f"{len(good)} of {len(result.table)} regions were fitted."]
    if len(good):
        found.append(
            f"Their median {'R0' if good['is_r0'].any() else 'R at the start (not R0)'} is {good['r0'].median():.2f}, "
            f"assuming a generation time of {good['generation_days'].median():.1f} days from one infection to the "
            "next."
        )
        found += _trends(good)
    if result.forecast is not None:
        found.append(f"forecast.csv holds {result.forecast['location'].nunique()} regions. {_methods(result)}".strip())
    if result.submission is not None:
        written = [fit.details["submission"]["outputs"] for fit in result.fits.values() if "submission" in fit.details]
        outputs = listing(dict.fromkeys(name for own in written for name in own))
        found.append(f"submission.csv has {len(result.submission):,} rows: {outputs}.")
    return found


def _methods(result: RegionsView) -> str:
    """The commonest, and the regions of any other."""
    regions, words = defaultdict[str, list[str]](list), dict[str, str]()
    for name, fit in result.fits.items():
        if method := fit.details.get("forecast_method"):
            regions[words.setdefault(method["name"], method["text"])].append(name)
    if not regions:  # earlier releases saved none
        return ""
    usual, *others = sorted(regions, key=lambda text: -len(regions[text]))
    return " ".join(
        [f"The method is {usual}.", *(f"For {listing(regions[text], _NAMED)} it is {text}." for text in others)]
    )


def _failures(table: pd.DataFrame) -> list[Finding]:
    failed = table[table["status"] != OK]
    causes = [f"{region}: {status}" for region, status in zip(failed["region"], failed["status"], strict=True)]
    if len(causes) > _LISTED_FAILURES:
        causes[_LISTED_FAILURES:] = [
            f"{len(causes) - _LISTED_FAILURES} more regions failed; regions.csv has each cause."
        ]
    return [warning(Code.REGION_FAILED, cause) for cause in causes]


def text(result: RegionsView) -> str:
    """What was inferred from the file has been said already, as it was read."""
    head, rows = _rows(result.table)
    more = [f"... and {len(rows) - _PRINTED} more in regions.csv."] * (len(rows) > _PRINTED)
    warned = int((result.table["warnings"].fillna("") != "").sum())
    more += [f"{warned} fits have warnings, listed in regions.csv."] * bool(warned)
    notes = texts([found for found in result.findings if found.code in _OF_THE_FITS], "note")
    return "\n".join(
        [
            wording.paragraph(" ".join(_answer(result))),
            *wording.guesses(result.findings),
            "",
            *([wording.table(*_shared(result)), ""] if result.estimates else []),
            wording.table(head, rows[:_PRINTED]),
            *more,
            *[""] * bool(notes),
            *map(wording.paragraph, notes),
            *wording.warnings([*_failures(result.table), *(f for f in result.findings if f.code not in GUESSES)]),
        ]
    )


def _rt_figure(result: RegionsView) -> "Section":
    from seirjax.report import canvas, page, region_figures

    figure = canvas.svg(partial(region_figures.rt, result=result))
    return page.Section("", figure=figure, alt="Rt over time in the regions with most cases.")


def _figures(result: RegionsView) -> list["Section"]:
    from seirjax.report import canvas, region_figures
    from seirjax.report.page import Section

    sections = []
    if "forecast" in result.table:
        alt = "The last weeks' counts and the forecast, on a log scale, in the regions with most cases."
        sections.append(Section("", figure=canvas.svg(partial(region_figures.forecast, result=result)), alt=alt))
    height = region_figures.forest_height(len(largest(result.table)))
    forest = canvas.svg(partial(region_figures.forest_on_a_page, result=result), height)
    alt = "R0 and the latest Rt of the largest regions; regions.csv has the numbers."
    return [*sections, Section("", figure=forest, alt=alt), _rt_figure(result)]


def _title(result: RegionsView) -> str:
    return f"Fits by {result.by}"


def for_notebook(result: RegionsView) -> str:
    from seirjax.report import page

    (head, rows), (shared_head, shared_rows) = _rows(result.table), _shared(result)
    more = f"These are the {_PRINTED} regions with the most cases, and `.table` has all." * (len(rows) > _PRINTED)
    sections = [
        page.Section("", head=shared_head, rows=shared_rows),
        page.Section("", more, head=head, rows=rows[:_PRINTED]),
        *([_rt_figure(result)] if rows else []),
    ]
    findings, warned = [*_failures(result.table), *result.findings], _warnings_by_region(result.table)
    sections += [page.Section("Warnings by region", points=warned[:_PRINTED])] * bool(warned)
    return page.for_notebook(_title(result), [_answer(result)], findings, sections, texts(findings, "note"))


def _warnings_by_region(table: pd.DataFrame) -> list[str]:
    alike = table.groupby(table["warnings"].fillna(""), sort=False)["region"]
    return [f"{', '.join(map(str, regions))}: {own}" for own, regions in alike if own]


def save(
    result: RegionsView, folder: Path, command: str | None, figures: str | None, changes: Mapping[str, Path | None]
) -> None:
    """`changes` are those to the regions' own folders, which are made at the same moment."""
    from seirjax.report import canvas, page, region_figures

    table, (head, rows) = result.table, _rows(result.table)
    findings, (shared_head, shared_rows) = [*_failures(table), *result.findings], _shared(result)
    warned = _warnings_by_region(table)
    with folders.writing(folder, changes) as draft:
        sections = [
            *[page.Section("Parameters common to all regions", head=shared_head, rows=shared_rows)] * bool(shared_rows),
            *(_figures(result) if rows else []),
            page.Section(
                "Regions",
                "The regions with the most cases come first. Each region's folder holds its whole fit.",
                head=head,
                rows=rows,
            ),
            *[page.Section("Warnings by region", points=warned[:_LISTED_WARNINGS])] * bool(warned),
            page.Section("What was assumed", points=texts(findings, "note")),
            page.reproduction(command, runtime.versions()),
        ]
        if rows:
            canvas.save(region_figures.overview(result), draft, "regions", figures)
        page.write(draft, _title(result), [_answer(result)], findings, sections)
        storage.write_csv(draft / "regions.csv", table)
        if result.forecast is not None:
            storage.write_csv(draft / "forecast.csv", result.forecast)
        if result.submission is not None:
            storage.write_csv(draft / "submission.csv", result.submission)
        summary = {"kind": "regions", "converged": bool((table["status"] == OK).all()), **to_saved(findings)}
        storage.write_json(
            draft / "summary.json", summary | ({"estimates": result.estimates} if result.estimates else {})
        )

"""The figures of a fit, each drawn on an Axes."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seirjax.errors import InputError, one_of
from seirjax.records.fits import FitView, SeriesSummary
from seirjax.report import by_stratum, canvas, diagram, multiples
from seirjax.report.among_published import PUBLISHED_SHOWN
from seirjax.report.canvas import BLUE, GREEN, INK, ORANGE, RED
from seirjax.report.fit_text import counted
from seirjax.report.forest import literature
from seirjax.report.multiples import middles
from seirjax.wording import interval

_FINISHED_ROWS_SHOWN = 14  # before a nowcast's
_RECENT_DAYS, _LEAST_RECENT_ROWS = 56, 16  # in a close view of the end
_LONG = 2.5  # times as many rows as that view has
_UNITS = {1: "day", 7: "week", 365.25: "year"}
_MOST_NAMED_STRATA = 8  # that fit along an axis


def _titled(result: FitView, text: str) -> str:
    place = result.details["series"][0]["place"]
    return f"{canvas.literal(place, 20)}: {text}" if place else text[:1].upper() + text[1:]


def _share_days(ax: Axes, result: FitView) -> None:
    """Every figure of the whole fit spans the same days, so that one can be read above another."""
    firsts = [result.rt["date"].iloc[0], *(table["start"].iloc[0] for table in result.fits.values())]
    lasts = [result.rt["date"].iloc[-1], *([] if result.forecast is None else result.forecast["target_end_date"][-1:])]
    first, last = canvas.times(firsts).min(), canvas.times(lasts).max()
    margin = (last - first) // 50 if last > first else 1
    ax.set_xlim(first - margin, last + margin)


def is_long(result: FitView) -> bool:
    """Whether the end of the series is too small to see in a figure of it all."""
    table = next(iter(result.fits.values()))
    return "stratum" not in table and len(table) > _LONG * len(_recent(table))


def _recent(table: pd.DataFrame) -> pd.DataFrame:
    days_ago = (canvas.times(table["end"])[-1] - canvas.times(table["end"])).astype(int)
    return table.tail(max(int((days_ago < _RECENT_DAYS).sum()), _LEAST_RECENT_ROWS))


def recent(ax: Axes, result: FitView) -> None:
    about = result.details["series"][0]
    table = _recent(result.fits[about["name"]])
    nowcast = None if result.nowcast is None else result.nowcast.tail(len(table))
    _draw_fit(ax, result._replace(nowcast=nowcast), 0, table, ", lately")


def fit(ax: Axes, result: FitView, position: int = 0) -> None:
    about = result.details["series"][position]
    table = result.fits[about["name"]]
    if about.get("strata"):
        multiples.series(ax, result, about, _heading(result, about, table))
        return
    _draw_fit(ax, result, position, table, "")
    _share_days(ax, result)


def inches(result: FitView, position: int) -> float:
    """The height that a series' figure needs."""
    about = result.details["series"][position]
    has_panels = about.get("strata") and not multiples.is_one_date(result.fits[about["name"]])
    return multiples.inches(len(about["strata"])) if has_panels else 3.1


def _heading(result: FitView, about: SeriesSummary, table: pd.DataFrame, suffix: str = "") -> str:
    is_rate = about["kind"] == "flow" and table["end"].nunique() > 1
    unit = f" a {_UNITS[multiples.usual_days(table)]}" if is_rate else ", as a proportion" * ("out_of" in table)
    columns = [counted(other) for other in result.details["series"]]
    is_sampled = about["kind"] in ("shares", "measurements") and about is not result.details["series"][0]
    name = about["name"] if is_sampled or columns.count(counted(about)) > 1 else counted(about)
    return _titled(result, f"{canvas.literal(name, 28)}{unit}{suffix}")


def _draw_fit(ax: Axes, result: FitView, position: int, table: pd.DataFrame, suffix: str) -> None:
    about, x, usual = result.details["series"][position], middles(table)[0], multiples.usual_days(table)
    top = multiples.draw_rows(ax, x, table, multiples.scale_of(about, table), 4)
    if result.nowcast is not None and position == 0:
        finals = _draw_nowcast(ax, result.nowcast, usual)
        top = max(top, min(finals["upper"].max(), 2 * max(top, finals["estimate"].max())))
    ahead = result.forecasts.get(about["name"]) if position else result.forecast
    if ahead is not None and len(ahead):
        top = multiples.draw_forecast(ax, result, about, ahead, usual, top)
    least = 1 if about["kind"] in ("flow", "prevalence", "totals") else 0
    canvas.tidy(ax, _heading(result, about, table, suffix), x, people=True)
    ax.set_ylim(1.05 * min(0, table["count"].min()), 1.05 * max(top, least) or 1)
    canvas.legend(ax)


def prior_predictive(ax: Axes, result: FitView, position: int = 0) -> None:
    """Stratum after stratum, on a scale that is linear near zero and logarithmic beyond."""
    about = result.details["series"][position]
    table = result.fits[about["name"]]
    if "prior_lower" not in table:
        raise InputError("This fit has no predictive checks. Fit again with --checks.")
    table = table.sort_values("stratum", kind="stable") if "stratum" in table else table
    x, scale = np.arange(len(table)) if "stratum" in table else middles(table)[0], multiples.scale_of(about, table)
    width = max(0.5, min(8, 300 / len(table)))
    ax.vlines(
        x,
        table["prior_lower"] * scale,
        table["prior_upper"] * scale,
        color="#cfcfcf",
        lw=width,
        label="95% prior predictive",
    )
    ax.plot(x, values := table["count"] * scale, ".", color=INK, ms=4, label="reported")
    canvas.tidy(ax, f"Prior predictive: {canvas.literal(about['name'], 28)}", None if "stratum" in table else x)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(values.abs()[values != 0].min() if values.any() else 1)))
    ax.yaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    if "stratum" in table:
        centres = pd.Series(x).groupby(table["stratum"].to_numpy(), sort=False).mean()
        named = centres[:: -(-len(centres) // _MOST_NAMED_STRATA)]
        ax.set_xticks(named, [canvas.literal(name, 10) for name in named.index])
        ax.set_xlabel("each stratum's rows, in order of date")
    ax.legend(edgecolor="none", fontsize=9, loc="lower right", ncols=2)


def _draw_nowcast(ax: Axes, table: pd.DataFrame, usual_days: float) -> pd.DataFrame:
    """Returns what was drawn: the counts for a row of the usual length."""
    x, days = middles(table)
    finals = table[["estimate", "lower", "upper"]].mul(usual_days / days, axis=0)
    ax.vlines(x, finals["lower"], finals["upper"], color=GREEN, alpha=0.45, lw=2)
    ax.plot(x, finals["estimate"], "D", color=GREEN, ms=3, label="nowcast, with 95%")
    return finals


def nowcast(ax: Axes, result: FitView) -> None:
    if result.nowcast is None:
        raise InputError("This fit has no nowcast, as every count was taken as complete. Choose another kind of plot.")
    about = result.details["series"][0]
    table = result.fits[about["name"]].tail(len(result.nowcast) + _FINISHED_ROWS_SHOWN)
    x, days = middles(table)
    usual = 7 if np.median(days) >= 7 else 1
    count = table["count"] * usual / days
    ax.bar(x, count, 0.8 * days, color="#bdbdbd", label="reported so far")
    finals = _draw_nowcast(ax, result.nowcast, usual)
    top = max(count.max(), min(finals["upper"].max(), 3 * finals["estimate"].max()))
    canvas.tidy(ax, "Nowcast of the final counts", x, people=True).set_ylim(0, 1.25 * top + 1)
    canvas.legend(ax)


def rt(ax: Axes, result: FitView) -> None:
    table = result.rt
    x, informed = canvas.times(table["date"]), table["informed"]
    ax.fill_between(x, table["lower"], table["upper"], color=BLUE, alpha=0.22, lw=0)
    if days := result.details["r0_days"]:
        within = table["date"].between(days["first"], days["last"])
        if 1 < within.sum() < len(within):  # a single day has no width to shade
            label = "days of R0" if result.details["is_r0"] else "days of the first R"
            ax.fill_between(x, 0, 0.03, where=within, transform=ax.get_xaxis_transform(), color=INK, lw=0, label=label)
    ax.plot(x, table["estimate"].where(informed), "-" if len(x) > 1 else "o", color=BLUE, label="Rt, with 95% band")
    if not informed.all():
        beside_uninformed = ~(informed & informed.shift(1, fill_value=True) & informed.shift(-1, fill_value=True))
        ax.plot(x, table["estimate"].where(beside_uninformed), ":", color=RED, lw=2, label="not informed by reports")
    if weeks := result.details["outlook"]:
        when = np.append(x[-1], canvas.times([week["end"] for week in weeks]))
        ahead = pd.concat([table.tail(1), pd.DataFrame([week["rt"] for week in weeks])])
        ax.fill_between(when, ahead["lower"], ahead["upper"], color=ORANGE, alpha=0.25, lw=0)
        ax.plot(when, ahead["estimate"], "--", color=RED, lw=1.2, label="forecast")
    ax.axhline(1, color=INK, lw=0.9, ls="--")
    known = table[informed] if informed.any() else table
    canvas.tidy(ax, _titled(result, "effective reproduction number"), x).set_ylim(
        0, 1.05 * max(1.3, min(table["upper"].max(), 2 * known["estimate"].max()))
    )
    _share_days(ax, result)
    canvas.legend(ax)


def fitted_names(result: FitView) -> list[str]:
    """Of the single parameters; those by stratum have a figure of their own."""
    return [name for name, entry in by_stratum.split(result.estimates)[0].items() if entry["source"] == "fitted"][:16]


def priors(ax: Axes, result: FitView) -> None:
    """On each prior's own scale, where it is a standard normal, so that all parameters share an axis."""
    names = fitted_names(result)
    for row, name in enumerate(names):
        entry = result.estimates[name]
        half = 1.96 * (1 - entry["narrowed"])
        ax.plot([-1.96, 1.96], [row, row], color="#cfcfcf", lw=8, solid_capstyle="butt")
        ax.plot(
            entry["shifted"] + np.array([-half, 0, half]),
            [row] * 3,
            color=BLUE,
            lw=2.5,
            marker="o",
            markevery=[1],
        )
    canvas.label_rows(ax, [f"{name}: {interval(result.estimates[name])}" for name in names])
    canvas.tidy(ax, "Priors (grey) and posteriors (blue)").set_xlabel("distance from the prior's median, in prior sds")


def residuals(ax: Axes, result: FitView) -> None:
    fitted = next(iter(result.fits.values()))
    table = fitted[fitted["used"]]
    x, _ = middles(table)
    ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.1, lw=0)
    ax.axhline(0, color=INK, lw=0.9)
    ax.plot(x, table["residual"], ".", color=INK, ms=4 if len(x) < multiples.DENSE_ROWS else 1.5)
    canvas.tidy(ax, "Residuals: 95% should lie in the band", x)
    _share_days(ax, result)


def generation(ax: Axes, result: FitView) -> None:
    rows = result.details["r0_by_generation_days"]
    ax.plot([row["generation_days"] for row in rows], [row["r0"] for row in rows], "o-", color=BLUE)
    canvas.tidy(ax, "R0 under other generation times").set_xlabel("generation time, days")


_KINDS: dict[str, Callable[..., None]] = {
    "fit": fit, "rt": rt, "recent": recent, "nowcast": nowcast,
    "literature": literature, "priors": priors, "residuals": residuals, "generation": generation,
    "strata": multiples.values, "paths": multiples.paths, "prior_predictive": prior_predictive,
    "model": lambda ax, result: diagram.draw(ax, result.details["model"]),
}  # fmt: skip


def _first_series(ax: Axes, result: FitView) -> None:
    """In one panel: counts by stratum are added up, and the bands of their parts give none for the whole."""
    about = result.details["series"][0]
    table = result.fits[about["name"]]
    if not about.get("strata") or multiples.is_one_date(table) or about["kind"] not in ("flow", "prevalence"):
        fit(ax, result)
        return
    whole = table.groupby(["start", "end"], as_index=False)[["count", "estimate"]].sum()
    x, scale = middles(whole)[0], multiples.scale_of(about, whole)
    ax.plot(x, whole["estimate"] * scale, color=BLUE, label="fit")
    ax.plot(x, whole["count"] * scale, ".", color=INK, ms=4, label="reported")
    top = float((whole["count"] * scale).max())
    if result.forecast is not None:
        top = multiples.draw_forecast(ax, result, about, result.forecast, multiples.usual_days(whole), top)
    canvas.tidy(ax, _heading(result, about, whole, ", in all strata"), x, people=True).set_ylim(top=1.05 * top)
    _share_days(ax, result)
    canvas.legend(ax)


def overview(result: FitView) -> list[canvas.Draw]:
    over_time = [partial(draw, result=result) for draw in (_first_series, *[recent] * is_long(result), rt)]
    return [*over_time, partial(literature, result=result, most=PUBLISHED_SHOWN)]


def plot(result: FitView, ax: Axes | None, kind: str | None) -> Axes | Figure:
    if ax is None and kind is None:
        from matplotlib import pyplot

        return canvas.panels(overview(result), pyplot.figure())
    kinds = {name: partial(fit, position=position) for position, name in enumerate(result.fits)} | _KINDS
    return canvas.shown(partial(kinds[one_of("kind of plot", kind or "fit", kinds)], result=result), ax)

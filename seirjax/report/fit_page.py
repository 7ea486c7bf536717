"""The report of a fit."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from urllib.parse import quote

from seirjax.errors import listing
from seirjax.findings import texts
from seirjax.literature import OWN, PROVENANCE, quoted
from seirjax.records.fits import Estimate, FitSummary, FitView
from seirjax.report import among_published, by_stratum, canvas, diagram, fit_figures, fit_text, forest, multiples, page
from seirjax.report.page import Link, Section
from seirjax.wording import chance, interval, number

_MOST_SERIES, _MOST_SERIES_IN_A_CELL = 20, 4  # that are drawn in a report, and in a notebook
_COLUMNS = 2  # of values by stratum, side by side, so that a phone shows them


def write(result: FitView, folder: Path, figures: str | None, report: bool) -> None:
    canvas.save(fit_figures.overview(result), folder, "fit", figures)
    if report:
        details = result.details
        page.write(folder, fit_text.title(details), [fit_text.answer(details)], result.findings, _sections(result))


def for_notebook(result: FitView) -> str:
    details = result.details
    sections = [
        *_fitted_series(result, "", _MOST_SERIES_IN_A_CELL),
        Section("", figure=canvas.svg(partial(fit_figures.rt, result=result)), alt="Rt over time."),
        _estimates(result),
        *_by_stratum(result, drawn=False),
        *_optima(details),
    ]
    notes = [
        *texts(result.findings, "note"),
        *among_published.standing(details),
        *([fit_text.sampling(details["sampling"])] if details["sampling"] else []),
    ]
    return page.for_notebook(fit_text.title(details), [fit_text.answer(details)], result.findings, sections, notes)


def _fitted_series(result: FitView, heading: str, most: int) -> list[Section]:
    return [
        Section(
            "" if position else heading,
            figure=canvas.svg(
                partial(fit_figures.fit, result=result, position=position), fit_figures.inches(result, position)
            ),
            alt=f"Reported {about['column']} over time with the fitted curve; {about['coverage']:.0%} of counts lie "
            "within its 95% band.",
        )
        for position, about in enumerate(result.details["series"][:most])
    ]


def _estimates(result: FitView) -> Section:
    def origin(entry: Estimate) -> str:
        return (
            f"{entry['prior']}, narrowed by {entry['narrowed']:.0%}"
            if "prior" in entry
            else entry.get("expression", entry["source"])
        )

    rows = [
        (name, fit_text.shown(entry), origin(entry)) for name, entry in by_stratum.split(result.estimates)[0].items()
    ]
    return Section("", head=("Quantity", "Estimate (95% credible interval)", "Prior or source"), rows=rows)


def _optima(details: FitSummary) -> list[Section]:
    if not details.get("optima"):
        return []
    text = (
        "The posterior has several modes, so the data allow more than one answer. Each column gives the values at "
        "one mode."
    )
    head, rows = fit_text.optima(details)
    return [Section("Other modes of the posterior", text, head=head, rows=rows)]


def _by_stratum(result: FitView, *, drawn: bool = True) -> list[Section]:
    if not (lists := by_stratum.shown_lists(result.details)):
        return []
    figure = canvas.svg(partial(multiples.values, result=result), multiples.inches(len(lists), 1)) if drawn else b""
    alt = "Each parameter's estimate and interval in each stratum; the tables below have the numbers."
    tables = [Section("", head=head, rows=rows) for head, rows in by_stratum.tables(lists, _COLUMNS)]
    return [Section("By stratum", figure=figure, alt=alt), *tables]


def _paths(result: FitView) -> list[Section]:
    if not (names := result.details.get("paths")):
        return []
    figure = canvas.svg(partial(multiples.paths, result=result), multiples.inches(len(names)))
    return [Section("Parameters over time", figure=figure, alt=f"The paths of {listing(names)}, as in paths.csv.")]


def _checks(result: FitView) -> list[Section]:
    """Each series' agreement; and any predictive checks that were asked for."""
    series, (head, rows) = result.details["series"], fit_text.checks(result.details)
    agreement = [
        (
            own["name"],
            own.get("likelihood", ""),
            f"{own['rows']:,}",
            f"{own['coverage']:.0%}",
            f"{own['autocorrelation']:.2f}",
        )
        for own in series
    ]
    found = [Section("", head=("Series", "Likelihood", "Rows", "In the 95% band", "Autocorrelation"), rows=agreement)]
    found *= len(series) > 1
    if not rows:
        return found
    text = (
        "Each statistic of the data should lie within the range of data simulated from the prior and from the "
        "posterior."
    )
    figures = [
        Section(
            "", figure=canvas.svg(partial(fit_figures.prior_predictive, result=result, position=position), 2.5), alt=alt
        )
        for position, own in enumerate(series[:_MOST_SERIES])
        for alt in [f"The series {own['name']} within its 95% prior predictive interval."]
    ]
    return [*found, Section("Predictive checks", text, head=head, rows=rows), *figures]


def _recent(result: FitView) -> list[Section]:
    ahead, is_long = fit_text.forecast(result.details), fit_figures.is_long(result)
    heading = "Forecast" if ahead else "The last weeks"
    said = [
        *(f"The method is {text}" for text in fit_text.method(result.details)),
        *fit_text.submission(result.details),
    ]
    text = " ".join(f"{sentence}." for sentence in said)
    if not is_long:
        return [Section(heading, text, points=ahead)] if ahead else []
    figure = canvas.svg(partial(fit_figures.recent, result=result))
    return [
        Section(heading, text, figure=figure, alt="The end of the series and any forecast, close up.", points=ahead)
    ]


def _outlook(result: FitView) -> list[Section]:
    if not (weeks := result.details["outlook"]):
        return []
    rows = [
        (str(week["end"]), chance(week["chance_of_rise"]), chance(week["chance_of_fall"]), interval(week["rt"]))
        for week in weeks
    ]
    peak = "".join(f"Peak: {text}. " for text in fit_text.peak(result.details))
    text = (
        f"{peak}The table gives the probabilities that each week is higher or lower than "
        f"{fit_text.last_week(result.details)} of the data."
    )
    return [Section("Outlook", text, head=("Week to", "Higher", "Lower", "Rt (95%)"), rows=rows)]


def _nowcast(result: FitView) -> list[Section]:
    if not (last := result.details["nowcast"]):
        return []
    figure = canvas.svg(partial(fit_figures.nowcast, result=result))
    text = f"{fit_text.nowcast(last)}. The curve above is fitted to the counts as they have been reported so far."
    return [
        Section("Nowcast", text, figure, "The last counts as bars, with the 95% interval of each one's final value.")
    ]


def _about_literature(details: FitSummary) -> str:
    if not (rows := details["literature"]):
        return "Name the disease with --disease, or give a table with --literature, to see published values here."
    own = sum(row["source"] == OWN for row in rows)
    sources = [f"{own} of the values are from the table that was given."] * bool(own) + [PROVENANCE] * (own < len(rows))
    caveat = (
        "These values give context and are not a test of the fit: a meta-analysis's interval describes the mean of "
        "its studies, not the variation between outbreaks."
    )
    return " ".join([*among_published.standing(details), caveat, *sources])


def _methods(details: FitSummary) -> list[Section]:
    """An earlier release saved none."""
    if not (written := details.get("methods")):
        return []
    return [
        Section("Transmission and the observation model", code="\n".join(written["equations"])),
        Section("Priors and fixed values", code="\n".join(written["priors"])),
        Section("Methods, for a paper", written["paragraph"]),
    ]


def _sections(result: FitView) -> list[Section]:
    details = result.details

    def drawn(draw: Callable[..., None], height: float = 3.1) -> bytes:
        return canvas.svg(partial(draw, result=result), height)

    published, first = forest.in_order(details), details["series"][0]
    has_alike = any("fit_at_generation" in row for row in published)
    citations: list[Sequence[str | Link]] = [
        (
            Link(row["citation"], f"https://doi.org/{quote(row['doi'])}") if row["doi"] else row["citation"],
            quoted(row),
            *[among_published.like_for_like(row)] * has_alike,
            ": ".join(filter(None, [row.get("place"), row["setting"]])),
        )
        for row in published
    ]
    information = details["information"]
    return [
        *_fitted_series(result, "Data and fit", _MOST_SERIES),
        *_optima(details),
        *_recent(result),
        *_outlook(result),
        *_nowcast(result),
        *[Section("Notes", points=texts(result.findings, "note"))] * bool(texts(result.findings, "note")),
        Section(
            "Rt",
            "Above the dashed line the epidemic grows. Rt is dated by infection, so the last days are not yet "
            "seen in the reports.",
            drawn(fit_figures.rt),
            f"Rt over time, from {number(result.rt['estimate'].iloc[0])} to {interval(details['latest'])}.",
        ),
        *_paths(result),
        *_by_stratum(result),
        Section(
            "R0 and the literature",
            _about_literature(details),
            drawn(forest.literature, forest.inches(details)),
            f"Forest plot of this fit's estimate, {interval(result.estimates['r0'])}, and {len(published)} "
            "published values.",
            ("Study", "R0", *["This fit, with its generation time"] * has_alike, "Setting"),
            citations,
        ),
        *[
            Section(
                "",
                "The case curve determines the growth rate. R0 then depends on the generation time that is assumed:",
                head=("Generation time, days", "R0"),
                rows=[(number(row["generation_days"]), number(row["r0"])) for row in details["r0_by_generation_days"]],
            )
        ]
        * fit_text.rests_on_generation(details),
        Section(
            "Priors and posteriors",
            " ".join(
                [
                    *fit_text.trade_offs(details),
                    fit_text.sampling(details["sampling"]) if details["sampling"] else "",
                ]
            ),
            drawn(fit_figures.priors, 1.1 + 0.45 * len(fit_figures.fitted_names(result))),
            "Each fitted parameter's 95% interval against its prior's; the table below has the numbers.",
        ),
        _estimates(result),
        Section(
            "Residuals",
            f"{first['coverage']:.0%} of counts lie in the 95% prediction interval, and successive residuals have a "
            f"correlation of {first['autocorrelation']:.2f}. AIC is {information['aic']:,.1f}, with "
            f"{information['effective_parameters']:.1f} effective parameters."
            + (
                f" The leave-one-out cross-validation score (elpd) is {information['elpd_loo']:,.1f}."
                if "elpd_loo" in information
                else ""
            ),
            drawn(fit_figures.residuals, 2.5),
            "Standardised residuals over time, against a band from -2 to 2.",
        ),
        *_checks(result),
        diagram.section(details["model"]),
        *_methods(details),
        Section(
            "What was assumed",
            points=[
                *dict.fromkeys(note for about in details["series"] for note in about["notes"]),
                *details["assumptions"],
                *([f"The population is {details['population']:,.0f}."] if details["population"] else []),
            ],
        ),
        page.reproduction(
            "\n".join(filter(None, [details["command"], "seirjax fit study.toml --out rerun"])),
            details["versions"],
            "study.toml, beside this page, holds every setting and points to a copy of the series.",
        ),
    ]

"""A fit in plain words."""

import math
from collections.abc import Mapping

from seirjax import wording
from seirjax.errors import listing
from seirjax.findings import GUESSES, from_saved, texts
from seirjax.records.common import Interval
from seirjax.records.fits import (
    LEARNED,
    PERIOD_NAMES,
    Estimate,
    FitSummary,
    Latest,
    NowcastSummary,
    Sampling,
    SeriesSummary,
)
from seirjax.report import among_published, by_stratum
from seirjax.wording import chance, interval, number

_HEADLINE = ("r0", "latent_days", "infectious_days", "initial_infections")
_COLUMNS = 3  # of values by stratum, side by side
_MOST_OPTIMA, _MOST_RIVALLED = 5, 8  # that are shown, and quantities of each
_LEVEL = 0.005  # growth a generation
_NO_GROWTH = 1e-10  # a day: below this is rounding, as at an equilibrium


def counted(series: SeriesSummary) -> str:
    """In a word, unless the column's own name says more."""
    return series["counts"] if series["counts"] and wording.says_nothing(series["column"]) else series["column"]


def title(details: FitSummary) -> str:
    series = details["series"][0]
    subject = " in ".join(filter(None, [details["disease"], series["place"]]))
    first, last = min(own["first"] for own in details["series"]), max(own["last"] for own in details["series"])
    span = f"{wording.day(first)} to {wording.day(last)}"
    return f"{subject}{': ' * bool(subject)}{counted(series)}, {span}"


def symbol(details: FitSummary) -> str:
    return "R0" if details["is_r0"] else "R at the start (not R0)"


def r0_days(details: FitSummary) -> str:
    """With a space before it; nothing if they were not saved."""
    if not (days := details["r0_days"]):
        return ""
    first, last = wording.day(days["first"]), wording.day(days["last"])
    return f" on {first}" if first == last else f" from {first} to {last}"


def _without_noise(rate: float) -> float:
    return rate if abs(rate) > _NO_GROWTH else 0.0


def pace(estimates: Mapping[str, Estimate]) -> str:
    rate = estimates["growth_rate"]
    if abs((value := rate["estimate"]) * estimates["generation_days"]["estimate"]) < _LEVEL:
        return "level"
    days, unit = wording.duration(math.log(2) / abs(value))
    time, *ends = (math.log(2) / max(abs(rate[end]), _NO_GROWTH) / days for end in ("estimate", "lower", "upper"))
    text = f"{'doubling' if value > 0 else 'halving'} every {number(time)} {unit}"
    if rate["lower"] * rate["upper"] <= 0:
        return f"{text}, though the interval includes both growth and decline"
    times: Interval = {"estimate": time, "lower": min(ends), "upper": max(ends), "unreliable": "unreliable" in rate}
    return f"{text} ({wording.ends(times)})"


def _is_generation_fitted(estimates: Mapping[str, Estimate]) -> bool:
    return any(estimates[name].get("narrowed", 0) > LEARNED for name in PERIOD_NAMES if name in estimates)


def answer(details: FitSummary) -> list[str]:
    estimates, latest = details["estimates"], details["latest"]
    r0, given = estimates["r0"], "with a fitted" if _is_generation_fitted(estimates) else "assuming a"
    return [
        *([] if details["converged"] else ["The fit did not converge, so do not use these numbers."]),
        *(found["text"] for found in details["findings"] if found["code"] in GUESSES and found["level"] == "note"),
        f"{symbol(details)} is {number(r0['estimate'])} (95% credible interval {wording.ends(r0)}){r0_days(details)}, "
        f"{given} generation time of {number(estimates['generation_days']['estimate'])} days.",
        f"At first, cases were {pace(estimates)}.",
        f"On {wording.day(latest['date'])} Rt was {interval(latest)}: the epidemic was {_trend(latest)}{_age(latest)}.",
        *(f"Forecast: {text}." for text in forecast(details)[-1:]),
    ]


def _trend(latest: Interval) -> str:
    if latest["lower"] <= 1 <= latest["upper"]:
        return "not clearly growing or shrinking"
    return "perhaps " * latest.get("unreliable", False) + ("growing" if latest["lower"] > 1 else "shrinking")


def _age(latest: Latest) -> str:
    return "" if latest.get("recent", True) else f" then, {latest['age_days']:,} days before the data end"


def forecast(details: FitSummary) -> list[str]:
    series = details["series"][0]
    if series["kind"] in ("shares", "measurements"):
        return [
            f"{series['name']} at {interval(row)} by {wording.day(row['end'])}" for row in details["forecast"] or ()
        ]
    return [
        f"{row['estimate']:,.0f} {series['counts'] or 'reported'} "
        f"({row['lower']:,.0f} to {row['upper']:,.0f}{', unreliable' * row.get('unreliable', False)}) "
        f"{'in the week to' if row['days'] > 1 and series['kind'] != 'prevalence' else 'on'} {wording.day(row['end'])}"
        for row in details["forecast"] or ()
    ]


def method(details: FitSummary) -> list[str]:
    """Of any forecast. Earlier releases did not save it."""
    return [found["text"]] if (found := details.get("forecast_method")) else []


def submission(details: FitSummary) -> list[str]:
    if not (found := details.get("submission")) or not found["rows"]:
        return []
    return [f"submission.csv has {found['rows']:,} rows: {listing(found['outputs'])}"]


def last_week(details: FitSummary) -> str:
    """What the weeks ahead are set against. Rows that are too long to show a peak show no last week either."""
    return "the last week" if details["peak"] else "the average week of the last count"


def direction(details: FitSummary) -> list[str]:
    """For the first week ahead and the last."""
    weeks = details["outlook"] or []
    return [
        f"week to {wording.day(week['end'])}: chance of a rise {chance(week['chance_of_rise'])} and of a fall "
        f"{chance(week['chance_of_fall'])} from {last_week(details)}; Rt {interval(week['rt'])}"
        for week in weeks[:1] + weeks[1:][-1:]
    ]


def peak(details: FitSummary) -> list[str]:
    if not (found := details["peak"]):
        return []
    if (rising := found["chance_still_rising"]) >= 0.5:
        return [
            f"probably not by {wording.day(found['last'])}: the chance that counts are still rising then is "
            f"{chance(rising)}"
        ]
    size = f"{found['estimate']:,.0f}" + f" ({found['lower']:,.0f} to {found['upper']:,.0f})" * (
        found["lower"] < found["upper"]
    )
    weeks = f" ({wording.day(found['earliest'])} to {wording.day(found['latest'])})" * (
        found["earliest"] != found["latest"]
    )
    if found["of_season"]:
        return [
            f"{size} in the week to {wording.day(found['week'])}{weeks}. The chance that this season's peak has "
            f"passed is {chance(found['chance_passed'])}"
        ]
    return [
        f"{size} in the week to {wording.day(found['week'])}{weeks}, for this wave up to "
        f"{wording.day(found['last'])}. The chance that the peak has passed is {chance(found['chance_passed'])}, and "
        f"the chance that counts are still rising at the end is {chance(rising)}"
    ]


def nowcast(last: NowcastSummary) -> str:
    when = f"{'on' if last['start'] == last['end'] else 'to'} {wording.day(last['end'])}"
    ends = f"{last['lower']:,} to {last['upper']:,}"
    return f"The {last['reported']:,} reported {when} are expected to reach {last['estimate']:,} ({ends})"


def sampling(found: Sampling) -> str:
    return (
        f"{wording.sampler(found)} {'mixed well' if found['sound'] else 'had trouble'}: R-hat is {found['rhat']:.3f} "
        f"at most, the effective sample size is at least {found['effective_draws']:,.0f}, and there were "
        f"{found['divergences']} divergences."
    )


def shown(entry: Estimate) -> str:
    return "{} ({} to {})".format(*entry["dates"]) if "dates" in entry else interval(entry)


def trade_offs(details: FitSummary) -> list[str]:
    pairs = [
        f"{' and '.join(pair['between'])} (correlation {pair['correlation']:.2f})" for pair in details["trade_offs"][:3]
    ]
    return (
        [f"These estimates are strongly correlated, so they trade off against each other: {'; '.join(pairs)}."]
        if pairs
        else []
    )


def checks(details: FitSummary) -> wording.TextTable:
    rows = [
        [
            f"{own['series']}: {own['statistic']}",
            number(own["observed"]),
            wording.ends(own["prior"]),
            wording.ends(own["posterior"]),
        ]
        for own in details.get("checks", ())
    ]
    return ["Predictive check", "Observed", "Prior (95%)", "Posterior (95%)"], rows


def optima(details: FitSummary) -> wording.TextTable:
    """The mode that is reported, beside its rivals."""
    each = details.get("optima", [])[:_MOST_OPTIMA]
    rows = [
        [
            name,
            *(
                wording.day(own["dates"][name]) if name in own["dates"] else number(own["estimates"][name])
                for own in each
            ),
        ]
        for name in list(each[0]["estimates"])[:_MOST_RIVALLED]
    ]
    head = ["Several modes", "Reported", *(f"Other mode {place}" for place in range(1, len(each)))]
    return head, [["posterior probability", *(f"{own['share']:.0%}" for own in each)], *rows]


def grows(details: FitSummary) -> bool:
    """Or shrinks, at the start."""
    return bool(_without_noise(details["estimates"]["growth_rate"]["estimate"]))


def rests_on_generation(details: FitSummary) -> bool:
    """Whether another generation time would give another R0. It would not after a start at equilibrium."""
    return len({number(row["r0"]) for row in details["r0_by_generation_days"]}) > 1


def summary(details: FitSummary) -> str:
    estimates, latest = details["estimates"], details["latest"]
    shorter, longer = details["r0_by_generation_days"][1], details["r0_by_generation_days"][-2]
    others = " and ".join(f"{number(row['r0'])} at {number(row['generation_days'])} days" for row in (shorter, longer))
    origin = "fitted" if _is_generation_fitted(estimates) else "assumed"
    rows = [
        (symbol(details), interval(estimates["r0"]) + r0_days(details)),
        (
            "Latest Rt" if latest.get("recent", True) else "Last known Rt",
            f"{interval(latest)} on {wording.day(latest['date'])}: {_trend(latest)}{_age(latest)}",
        ),
        *([("Nowcast", nowcast(last))] if (last := details["nowcast"]) and last["upper"] else []),
        *(("" if position else "Forecast", text) for position, text in enumerate(forecast(details))),
        *(("Method", text) for text in method(details)),
        *(("" if position else "Outlook", text) for position, text in enumerate(direction(details))),
        *(("Peak", text) for text in peak(details)),
        *(("Submission", text) for text in submission(details)),
        (
            "Generation time",
            f"{interval(estimates['generation_days'])} days, {origin}"
            + f". At the same growth, R would be {others}" * rests_on_generation(details),
        ),
        *[("Early growth", f"{number(estimates['growth_rate']['estimate'])} a day: {pace(estimates)}")]
        * grows(details),
    ]
    rows += [
        (name, shown(entry) + " at the start" * (name in details.get("paths", ())))
        for name, entry in by_stratum.split(estimates)[0].items()
        if (entry["source"] == "fitted" and name not in _HEADLINE and not name.endswith("dispersion"))
        or "expression" in entry
        or name.startswith(("r0[", "final_rt[", "doubling_days["))
    ]
    rows += [("Over time", f"{listing(changing, 6)}: see paths.csv")] if (changing := details.get("paths")) else []
    rows += [(f"Profile of {name}", wording.profile_ends(found)) for name, found in details["profiles"].items()]
    width = max(len(name) for name, _ in rows) + 2
    state = "converged" if details["converged"] else "DID NOT CONVERGE"
    lines = [f"{title(details)}. {details['model']['name']} fit, {state}; with 95% credible intervals."]
    lines += [*wording.guesses(from_saved(details["findings"])), ""]
    lines += [wording.paragraph(text, name.ljust(width)) for name, text in rows]
    lists = {name: own for name, own in by_stratum.shown_lists(details).items() if not name.endswith("dispersion")}
    lines += [f"\n{wording.table(*table)}" for table in by_stratum.tables(lists, _COLUMNS)]
    lines += [f"\n{wording.table(*checks(details))}"] if details.get("checks") else []
    lines += [f"\n{wording.table(*optima(details))}"] if details.get("optima") else []
    lines += among_published.lines(details)
    findings = [found for found in from_saved(details["findings"]) if found.code not in GUESSES]
    remarks = [
        *texts(findings, "note"),
        *([sampling(details["sampling"])] if details["sampling"] else []),
    ]
    return "\n".join([*lines, "", *map(wording.paragraph, remarks), *wording.warnings(findings)]).rstrip()

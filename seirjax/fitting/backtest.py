"""Refitting at rolling origins, each blind to what came after, and scoring the weekly forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, texts, to_saved, warning
from seirjax.forecasting import projection, scores
from seirjax.forecasting.hubverse import hubverse, quantiles
from seirjax.forecasting.options import LEAST_HISTORY_DAYS, BacktestOptions
from seirjax.infer.local import Local
from seirjax.infer.search import search
from seirjax.infer.uncertainty import Laplace
from seirjax.machine import parallel, runtime, storage
from seirjax.machine.options import SeedOptions
from seirjax.posterior.prepare import Plan, Request, prepare
from seirjax.surveillance.series import Series


@dataclass(frozen=True, eq=False)
class Backtest:
    """`scores` has a row for each origin and horizon; `forecasts` is in the hubverse layout."""

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    weekly: pd.DataFrame
    name: str
    findings: list[Finding]

    @property
    def warnings(self) -> list[str]:
        return texts(self.findings, "warning")

    def to_frame(self) -> pd.DataFrame:
        """Means by horizon, then over all. A `relative` score under 1 beats the baseline."""
        columns = [name for name in self.scores if "wis" in name or "covered" in name]
        table = self.scores.groupby("horizon")[columns].mean().rename(index=str)
        table.loc["all"] = self.scores[columns].mean()
        return table.assign(
            relative_log_wis=table["log_wis"] / table["baseline_log_wis"],
            relative_wis=table["wis"] / table["baseline_wis"],
        )

    def summary(self) -> str:
        from seirjax.report import backtests

        return backtests.text(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, ax: Any = None) -> Any:
        from seirjax.report import backtests

        return backtests.plot(self, ax)

    def save(self, folder: str | Path, *, figures: str | None = "png", command: str | None = None) -> None:
        from seirjax.report import backtests

        with storage.writing(folder) as draft:
            summary = {
                "origins": self.scores["origin"].nunique(),
                "by_horizon": self.to_frame().to_dict("index"),
                **to_saved(self.findings),
            }
            storage.write_json(draft / "summary.json", {"kind": "backtest"} | summary)
            storage.write_csv(draft / "scores.csv", self.scores)
            storage.write_csv(draft / "forecast.csv", self.forecasts)
            backtests.write(self, draft, figures, command)


def weekly_values(series: Series, ends: np.ndarray) -> np.ndarray:
    """The total of the week ending on each day, or NaN where the reports do not make up exactly that week."""
    last = np.minimum(np.searchsorted(series.end, ends), len(series) - 1)
    if series.prevalence:
        return np.where(series.end[last] == ends, series.count[last], np.nan)
    first = np.minimum(np.searchsorted(series.start, ends - 6), len(series) - 1)
    totals, days = np.append(0, series.count.cumsum()), np.append(0, series.days.cumsum())
    whole = (series.end[last] == ends) & (series.start[first] == ends - 6) & (days[last + 1] - days[first] == 7)
    return np.where(whole, totals[last + 1] - totals[first], np.nan)


def fit_until(request: Request, plan: Plan, origin: int, window: int | None, seed: int) -> tuple[Plan, Local]:
    """A fit that has seen nothing after `origin`. All share one padded length, and so one compilation."""
    opens = -np.inf if window is None else origin - window
    known = [
        replace(o, series=o.series.select((o.series.end <= origin) & (o.series.start > opens))) for o in plan.given
    ]
    span = int(plan.given[0].series.end[-1] - plan.given[0].series.start[0]) + 1
    lead = max(len(o.delay_shares()) for o in known) - 1
    own = prepare(
        replace(request, cases=[o for o in known if len(o.series)], least_days=min(span, window or span) + lead)
    )
    optimum = search(own, seed, None)
    if not optimum.converged:
        raise SolveError("The fit did not converge.")
    return own, optimum.local


def backtest(
    cases: Any,
    *,
    origins: int = 30,
    horizon: int = 21,
    window: int | None = None,
    seed: int = 0,
    device: str | None = None,
    progress: parallel.Progress | None = None,
    **arguments: Any,
) -> Backtest:
    """Forecast weekly totals up to `horizon` days ahead from the last `origins` weeks, and score them.

    Other arguments are those of `fit`. Each fit sees the last `window` days; by default all, or 180 if
    transmission is simply smooth, which forgets the distant past anyway.
    """
    options, seed = BacktestOptions.taken_from(locals()), SeedOptions(seed).seed
    request = Request.of(cases, **arguments)
    plan, weeks = prepare(request), -(-options.horizon // 7)
    series = plan.given[0].series
    forgetful = plan.problem.knots and not plan.problem.setup.factors and "initial_infections" in plan.problem.priors
    window = options.window or (180 if forgetful else None)
    ends = np.arange(series.end[-1], series.start[0] + 5, -7)[::-1]
    observed = weekly_values(series, ends)
    first_case = series.start[np.flatnonzero(series.count)[0]]
    places = [
        i
        for i in range(len(ends) - weeks)
        if ends[i] - first_case + 1 >= LEAST_HISTORY_DAYS
        and np.isfinite(observed[i])
        and np.isfinite(observed[i + 1 : i + 1 + weeks]).any()
    ]
    places = places[-options.origins :]
    if not places or plan.given[0].on_totals:
        raise InputError(
            f"A backtest needs whole weeks of counts: {LEAST_HISTORY_DAYS} days from the first case, then {7 * weeks} "
            "to score. Give a longer series or a shorter --horizon."
        )

    def predicted(place: int) -> np.ndarray | str:
        try:
            with runtime.computing(device):
                own, local = fit_until(request, plan, int(ends[place]), window, seed)
                return quantiles(
                    projection.simulated_reports(own, local, Laplace(local), 7 * weeks, seed, projection.Outlook()),
                    7,
                    series.prevalence,
                )
        except (InputError, SolveError) as error:
            return str(error)

    runtime.devices(device)
    results: dict[int, Any] = {}
    with parallel.executor(None, runtime.cores()) as pool:
        for place, table in parallel.as_they_finish(pool, predicted, ((place, (place,)) for place in places)):
            results[place] = table
            if progress:
                progress(len(results), len(places))
    findings = [
        warning(Code.ORIGIN_FAILED, f"No forecast from {series.label(ends[place])}: {results[place]}")
        for place in places
        if isinstance(results[place], str)
    ]
    tables = {place: results[place] for place in places if not isinstance(results[place], str)}
    if not tables:
        raise SolveError(f"No origin could be fitted. {findings[-1].text}")
    target = f"wk {'prev' if series.prevalence else 'inc'} {plan.given[0].name}"
    return Backtest(
        pd.concat(_scored(series, ends, observed, tables, seed), ignore_index=True).dropna().reset_index(drop=True),
        pd.concat(
            [hubverse(table, ends[place], series.dated, 7, target, "all") for place, table in tables.items()],
            ignore_index=True,
        ),
        pd.DataFrame({"end": series.label(ends), "count": observed}),
        series.name,
        findings,
    )


def _scored(
    series: Series, ends: np.ndarray, observed: np.ndarray, tables: dict[int, np.ndarray], seed: int
) -> Iterator[pd.DataFrame]:
    for place, table in tables.items():
        ahead = slice(place + 1, place + 1 + len(table))
        truth = observed[ahead]
        baseline = scores.last_value(observed[: place + 1], len(table), np.random.default_rng([seed, place]))
        columns = {
            "origin": series.label(ends[place]),
            "horizon": np.arange(1, len(table) + 1),
            "target_end_date": series.label(ends[ahead]),
        }
        columns |= {"observed": truth, "median": table[:, 11], "lower": table[:, 1], "upper": table[:, -2]}
        for prefix, forecast in (("", table), ("baseline_", baseline)):
            columns[f"{prefix}wis"] = scores.weighted_interval_score(forecast, truth)
            columns[f"{prefix}log_wis"] = scores.weighted_interval_score(np.log1p(forecast), np.log1p(truth))
            columns |= {f"{prefix}covered_{level}": scores.covers(forecast, truth, level / 100) for level in (50, 95)}
        yield pd.DataFrame(columns)

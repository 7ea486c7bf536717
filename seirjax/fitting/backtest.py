"""Forecasting from rolling origins, each blind to what came after, and scoring the weekly forecasts."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from seirjax.defaults.draft import prepare
from seirjax.errors import InputError, SolveError, listing
from seirjax.findings import GUESSES, Code, Finding, warning
from seirjax.fitting import pooled_priors
from seirjax.fitting.backtest_result import Backtest
from seirjax.fitting.options import RegionOptions
from seirjax.fitting.origins import Forecaster, ForecastOrigin, known_at
from seirjax.fitting.region_specs import RegionData, RegionInputs, specs_of
from seirjax.forecasting import other_models, scores
from seirjax.forecasting.history import weekly_values, whole_weeks
from seirjax.forecasting.hubverse import Quantiles, Target, quantile_at
from seirjax.forecasting.method_choice import check_seasons
from seirjax.forecasting.options import LEAST_HISTORY_DAYS, BacktestOptions
from seirjax.machine import parallel, runtime
from seirjax.machine.options import DeviceChoice, SeedOptions
from seirjax.options.definition import checked_names
from seirjax.posterior.request import Data, Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.regions import Populations
from seirjax.surveillance.series import day_number, label

_FINISHED_ENOUGH = 0.1  # of a row still to come: far less than any forecast's error
_ALONE = "all"  # the location of a single series
_LISTED_FAILURES = 20


def backtest(
    cases: Data | RegionData,
    *,
    origins: int = 30,
    horizon: int = 21,
    window: int | None = None,
    by: str | None = None,
    pool: bool = False,
    share: Sequence[str] = (),
    population_column: str | None = None,
    aliases: Mapping[str, str] | None = None,
    beside: Sequence[str | Path] | str | Path = (),
    beside_target: str | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
    progress: parallel.Progress | None = None,
    **arguments: object,
) -> Backtest:
    """Forecast weekly totals from past weeks, using only the data up to each, and score the forecasts.

    Args:
        cases, seed, device: As for `fit`, or with regions as for `fit_regions`.
        origins: How many weeks to forecast from, counting back.
        horizon: How many days ahead, rounded up to whole weeks.
        window: How many days of history each forecast uses. By default it is all of them, but plain smooth transmission
            is fitted to the last 180.
        by, pool, population_column, aliases: As for `fit_regions`.
        share: Not possible in a backtest, which says so.
        beside: Other models' hubverse files, or folders of them, to be scored on the same weeks.
        beside_target: Which target of those files, if they hold several.
        progress: Called with the origins done and the origins in all.
        **arguments: Those of `fit` that define the posterior, as for `log_density`; with regions, those of
            `read_cases` too.

    Returns:
        The forecasts, and their scores beside a last-value baseline's. An origin that fails is a warning.

    Raises:
        InputError: If the series is too short, or as `fit` does.
        SolveError: If no origin can be fitted.
    """
    beside = [beside] if isinstance(beside, str | Path) else beside
    by = by or ("region" if isinstance(cases, Mapping) else None)
    options, regional = BacktestOptions.taken_from(locals()), RegionOptions.taken_from(locals())
    run = BacktestRun(options, SeedOptions(seed).seed, device, progress)
    if not by:
        return run.of_series(Request.of(cast(Data, cases), **arguments))
    given = checked_names("argument", arguments, (ReadingOptions, *Request.GROUPS))
    population = cast(Populations, given.pop("population", None))
    return run.of_regions(RegionInputs.of(cast(RegionData, cases), regional, population, given), regional)


class BacktestRun(NamedTuple):
    options: BacktestOptions
    seed: int
    device: DeviceChoice
    progress: parallel.Progress | None

    def of_series(self, request: Request) -> Backtest:
        spec = prepare(request)
        check_seasons(spec)
        guesses = [found for own in spec.given for found in own.series.findings if found.code in GUESSES]
        return self._of({_ALONE: spec}, self._forecaster(), guesses, located=False)

    def of_regions(self, inputs: RegionInputs, options: RegionOptions) -> Backtest:
        regions, pool = inputs.regions, options.pool
        prepared = specs_of(inputs, pool=pool, share=options.share)
        specs = {name: spec for name, spec in prepared.items() if isinstance(spec, Specification)}
        if not specs:
            raise InputError(next(iter(prepared.values())))
        if any(spec.request.shared for spec in specs.values()):
            raise InputError("A backtest cannot share parameters between regions. Leave out --share and each(...).")
        total = regions.sum_of_the_rest() if pool else None
        findings = [
            warning(Code.REGION_FAILED, f"{name}: {why}") for name, why in prepared.items() if name not in specs
        ]
        findings += [*regions.notes, *pooled_priors.about_total(total)]
        return self._of(specs, self._forecaster()._replace(pool=pool, total=total), findings, located=True)

    def _forecaster(self) -> Forecaster:
        return Forecaster(math.ceil(self.options.horizon / 7), self.seed, self.options.window)

    def _of(
        self, specs: Mapping[str, Specification], forecaster: Forecaster, findings: list[Finding], *, located: bool
    ) -> Backtest:
        first = next(iter(specs.values())).given[0]
        if first.series.strata is not None or not first.is_curve:
            raise InputError(
                f"A backtest scores the first series, which must be one curve of counts, and {first.name} is not. Put "
                "such a series first."
            )
        series, dated = [spec.given[0].series for spec in specs.values()], first.series.dated
        last_day = pd.Series([own.end[-1] for own in series]).mode().max()
        ends = whole_weeks(min(own.start[0] for own in series), last_day)
        truths = {name: _Truth.of(spec, ends) for name, spec in specs.items()}
        scorable = {name: truth.scorable(forecaster.weeks) for name, truth in truths.items()}
        origins = sorted(set().union(*scorable.values()))[-self.options.origins :]
        if not origins or first.on_totals:
            raise InputError(
                f"A backtest needs whole weeks of counts: {LEAST_HISTORY_DAYS} days from the first case, "
                f"then {7 * forecaster.weeks} to score. Give a longer series or a shorter --horizon."
            )
        others = [
            _matched(rival, specs, origins, located=located)
            for rival in other_models.read(self.options.beside, self.options.beside_target)
        ]
        # Who is pooled at an origin must not depend on whose later weeks can be scored.
        taking_part = {
            origin: {
                name: specs[name]
                for name in specs
                if origin in scorable[name] or (forecaster.pool and truths[name].can_start(origin))
            }
            for origin in origins
        }
        made = self._forecasts(forecaster, taking_part)
        outcomes = {
            (name, origin): made[origin][name] for name in specs for origin in origins if origin in scorable[name]
        }
        tables = {key: own for key, own in outcomes.items() if not isinstance(own, str)}
        failures = [
            f"No forecast from {label(origin, dated)}{f' for {name}' * located}: {why}"
            for (name, origin), why in outcomes.items()
            if isinstance(why, str)
        ]
        if not tables:
            raise SolveError(f"No origin could be fitted. {failures[-1]}")
        if len(failures) > _LISTED_FAILURES:
            failures[_LISTED_FAILURES:] = [f"{len(failures) - _LISTED_FAILURES} more forecasts failed."]
        scored = [
            truths[name].scored(origin, table, self.seed).assign(location=name)
            for (name, origin), table in tables.items()
        ]
        table = pd.concat(scored, ignore_index=True).dropna().reset_index(drop=True)
        weekly = [
            pd.DataFrame({"end": label(ends, dated), "count": truth.observed, "location": name})
            for name, truth in truths.items()
        ]
        target, unwanted = Target(first.name, 7, first.series.prevalence), ["location"] * (not located)
        return Backtest(
            scores=table.drop(columns=unwanted),
            forecasts=pd.concat(
                [target.table(own, origin, dated, name) for (name, origin), own in tables.items()], ignore_index=True
            ),
            weekly=pd.concat(weekly, ignore_index=True).drop(columns=unwanted),
            name=first.series.name,
            findings=[
                *findings,
                *(warning(Code.ORIGIN_FAILED, text) for text in failures),
                *(found for rival in others for found in rival.findings),
            ],
            beside=pd.DataFrame([_beside(table, rival) for rival in others]) if others else None,
        )

    def _forecasts(
        self, forecaster: Forecaster, specs: Mapping[int, Mapping[str, Specification]]
    ) -> dict[int, dict[str, Quantiles | str]]:
        def from_origin(origin: int) -> dict[str, Quantiles | str]:
            with runtime.computing(self.device):
                return ForecastOrigin(specs[origin], origin, forecaster).forecasts()

        runtime.devices(self.device)  # an absent device is one error, not a warning for each origin
        made = {}
        with parallel.executor(None, runtime.cores()) as pool:
            for origin, found in parallel.as_they_finish(pool, from_origin, ((origin, (origin,)) for origin in specs)):
                made[origin] = found
                if self.progress:
                    self.progress(len(made), len(specs))
        return made


class _Truth(NamedTuple):
    """One series' weeks, as they finally stood."""

    spec: Specification
    ends: Int[np.ndarray, " weeks"]
    observed: Float[np.ndarray, " weeks"]

    @classmethod
    def of(cls, spec: Specification, ends: Int[np.ndarray, " weeks"]) -> "_Truth":
        observed = weekly_values(spec.given[0].series, ends)
        if shares := spec.completeness[0]:  # a week that is still filling up is no truth to score against
            unfinished = spec.observations[0].series.end[np.abs(shares.share - 1) > _FINISHED_ENOUGH]
            observed[ends >= unfinished.min(initial=ends[-1] + 1)] = np.nan
        return cls(spec, ends, observed)

    def can_start(self, origin: int) -> bool:
        """Whether there was history enough to fit, up to that day."""
        series = self.spec.given[0].series
        first_case = series.start[np.flatnonzero(series.count)[0]]
        return bool(origin - first_case + 1 >= LEAST_HISTORY_DAYS and origin in known_at(series, origin).end)

    def scorable(self, ahead: int) -> set[int]:
        """The origins that also have a total for the baseline, and some week ahead to score."""
        known = np.isfinite(self.observed)
        weeks = [week for week in range(len(known) - ahead) if known[week] and known[week + 1 : week + 1 + ahead].any()]
        return set(filter(self.can_start, self.ends[weeks].tolist()))

    def scored(self, origin: int, table: Quantiles, seed: int) -> pd.DataFrame:
        series, place = self.spec.given[0].series, int(np.searchsorted(self.ends, origin))
        ahead = slice(place + 1, place + 1 + len(table))
        truth, history = self.observed[ahead], weekly_values(known_at(series, origin), self.ends[: place + 1])
        baseline = scores.last_value(history, len(table), np.random.default_rng([seed, place]))
        columns = {
            "origin": series.label(origin),
            "horizon": np.arange(1, len(table) + 1),
            "target_end_date": series.label(self.ends[ahead]),
            "observed": truth,
        }
        columns |= {
            name: quantile_at(table, level) for name, level in (("median", 0.5), ("lower", 0.025), ("upper", 0.975))
        }
        for prefix, forecast in (("", table), ("baseline_", baseline)):
            columns |= {prefix + name: values for name, values in scores.every_score(forecast, truth).items()}
        return pd.DataFrame(columns)


def _matched(
    rival: other_models.OtherModel, specs: Mapping[str, Specification], origins: list[int], *, located: bool
) -> other_models.OtherModel:
    """Its forecasts of these locations from these origins. A single series is matched by the value that chose it."""
    series, quantiles = next(iter(specs.values())).given[0].series, rival.quantiles
    theirs = list(quantiles.index.unique("location"))
    if not located:
        chosen = [name for name in theirs if len(theirs) == 1 or f" {series.place}".endswith(f" {name}")]
        quantiles = quantiles.loc[chosen[-1:]].rename(dict.fromkeys(chosen, _ALONE), level="location")
    index = quantiles.index
    quantiles = quantiles[index.isin(list(specs), "location") & index.isin(origins, "origin")]
    if quantiles.empty or not series.dated:
        days = label(np.array(sorted(rival.quantiles.index.unique("origin"))), True).tolist()
        raise InputError(
            f"{rival.name} has no forecast in common with this backtest. It has the locations {listing(theirs, 4)}, "
            f"from data to {listing(days, 4)}; the backtest's origins are {series.label(origins[0])} to "
            f"{series.label(origins[-1])}. Check --by or --where, --origins and --to."
        )
    return rival._replace(quantiles=quantiles)


def _beside(ours: pd.DataFrame, rival: other_models.OtherModel) -> dict[str, object]:
    days = [day_number(origin, True, "An origin") for origin in ours["origin"]]
    both = ours.assign(origin=days).join(rival.quantiles, on=other_models.KEYS, how="inner")
    theirs = scores.every_score(both[rival.quantiles.columns].to_numpy(float), both["observed"].to_numpy())
    row: dict[str, object] = {"model": rival.name, "forecasts": len(both)}
    for name, values in theirs.items():
        row |= {name: pd.Series(values).mean(), f"seirjax_{name}": both[name].mean()}
    return row

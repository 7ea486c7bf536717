"""Weekly forecasts from one day in the past, blind to all that came after it."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax.defaults.common_trend import WalkPrior
from seirjax.defaults.draft import prepare
from seirjax.defaults.pooling import UnpooledFit, search_again, search_alone
from seirjax.defaults.truncation_probabilities import is_tested
from seirjax.errors import SolveError
from seirjax.fitting import pooled_priors
from seirjax.fitting.forecast_inputs import people_of
from seirjax.forecasting.baseline import Weeks
from seirjax.forecasting.forecast import futures_under
from seirjax.forecasting.from_baseline import days_to_show, model_acts, weekly_reports
from seirjax.forecasting.history import SeriesHistory
from seirjax.forecasting.hubverse import LEVELS, Quantiles
from seirjax.forecasting.method_choice import ForecastBasis, ForecastRequest, can_have_baseline, from_records
from seirjax.posterior.draws import Draws, by_laplace
from seirjax.posterior.specification import Specification
from seirjax.surveillance.series import Series

_FORGETFUL_WINDOW = 180  # days: a walk has forgotten what came before, and shorter fits are faster


def known_at(series: Series, origin: int) -> Series:
    """The rows to `origin` as they stood on that day; for snapshots, in the first release of the week from then."""
    today = origin
    if series.reports and series.reports.snapshots:
        releases = series.reports.known_on
        today = int(releases.min(where=releases >= origin, initial=origin + 6))
    stood = series.as_it_stood(today)
    return stood.select(stood.end <= origin)


def spec_until(spec: Specification, origin: int, window: int | None) -> Specification:
    """One that has seen nothing after `origin`. All share one padded length, and so one compilation."""
    opens = -np.inf if window is None else origin - window
    stood = [(o, known_at(o.series, origin)) for o in spec.given]
    known = [replace(o, series=series.select(series.start > opens)) for o, series in stood]
    lead = max(len(o.delay_shares()) for o in known) - 1
    whole = max(int(spec.given[0].series.end[-1] - spec.given[0].series.start[0]) + 1 + lead, spec.request.least_days)
    least_days = whole if window is None else min(whole, window + lead)
    blind = replace(spec.request.options, decisions={})  # they were made with the later rows in view
    return prepare(
        replace(spec.request, cases=[o for o in known if len(o.series)], options=blind, least_days=least_days)
    )


def posterior_of(alone: UnpooledFit, seed: int, prior: WalkPrior | None = None) -> tuple[Specification, Draws]:
    optimum = search_again(alone, prior)
    if not optimum.converged:
        raise SolveError("The fit did not converge.")
    return optimum.specification, by_laplace(optimum, seed)


class Forecaster(NamedTuple):
    """With a `window`, nothing older is seen. The `total` is the region that is the sum of the rest."""

    weeks: int
    seed: int
    window: int | None = None
    pool: bool = False
    total: str | None = None


class ForecastOrigin:
    """The regions as they stood on one day. Each is fitted only if its forecast needs that."""

    def __init__(self, specs: Mapping[str, Specification], day: int, forecaster: Forecaster) -> None:
        self._specs, self._day, self._asked = specs, day, forecaster
        self._searched = functools.cache(lambda name: pooled_priors.or_why_not(self._search, name))
        self._seen = functools.cache(lambda name: spec_until(specs[name], day, forecaster.window))
        self._walk_priors = functools.cache(self._pooled_priors)

    def forecasts(self) -> dict[str, Quantiles | str]:
        """Each region's forecast, or why it has none."""
        total, bases = self._asked.total, self._bases()
        drawn = {name: pooled_priors.or_why_not(self._drawn, name, bases) for name in self._specs if name != total}
        if total is not None and total in self._specs:
            drawn[total] = pooled_priors.or_why_not(self._of_total, total, drawn, bases)
        return {
            name: own if isinstance(own, str) else np.quantile(own, LEVELS, axis=0).T for name, own in drawn.items()
        }

    def _search(self, name: str) -> UnpooledFit:
        density = self._specs[name].density
        forgetful = self._specs[name].is_smooth and not density.setup.factors and "initial_infections" in density.priors
        then = spec_until(
            self._specs[name], self._day, self._asked.window or (_FORGETFUL_WINDOW if forgetful else None)
        )
        return search_alone(then, self._asked.seed, None)

    def _record(self, name: str) -> SeriesHistory:
        then = self._seen(name)
        fit = self._searched(name) if then.completeness[0] is None and is_tested(then, 0) else None
        return SeriesHistory.of(then, fit.decided.specification if isinstance(fit, UnpooledFit) else None)

    def _bases(self) -> dict[str, ForecastBasis]:
        asked, first = self._asked, next(iter(self._specs.values()))
        days = 7 * asked.weeks + days_to_show(first) + 7
        wanted = ForecastRequest(days, asked.seed, first.request.options.seasons, whole_season=False)
        able = [name for name, spec in self._specs.items() if can_have_baseline(spec)]
        records = {
            name: own for name in able if isinstance(own := pooled_priors.or_why_not(self._record, name), SeriesHistory)
        }
        pooled = {name: own for name, own in records.items() if asked.pool and name != asked.total}
        found = dict.fromkeys(self._specs, ForecastBasis())
        for group in (pooled, *({name: own} for name, own in records.items() if name not in pooled)):
            found |= from_records(group, wanted)
        return found

    def _pooled_priors(self) -> dict[str, WalkPrior]:
        alone = {name: fit for name in self._specs if isinstance(fit := self._searched(name), UnpooledFit)}
        smoothness = next(iter(self._specs.values())).request.options.smoothness
        return pooled_priors.walk_priors(alone, self._asked.total, smoothness)

    def _drawn(self, name: str, bases: Mapping[str, ForecastBasis]) -> Weeks | str:
        asked, basis, spec = self._asked, bases[name], self._specs[name]
        prevalence, people = spec.given[0].series.prevalence, people_of(spec) or np.inf
        if basis.baseline and not model_acts(spec, basis.baseline):
            return np.minimum(weekly_reports(basis.baseline, asked.weeks, prevalence=prevalence), people)
        if isinstance(fit := self._searched(name), str):
            return fit
        priors = self._walk_priors() if asked.pool else {}
        basis = pooled_priors.with_sharing(bases, priors)[name] if asked.pool else basis
        spec, draws = posterior_of(fit, asked.seed, priors.get(name))
        days = futures_under(basis, spec, draws, 7 * asked.weeks, np.zeros(0, int), asked.seed).reports
        days = days.reshape(len(days), -1, 7)
        return np.minimum(days[..., -1] if prevalence else days.sum(-1), people)

    def _of_total(
        self, total: str, drawn: Mapping[str, Weeks | str], bases: Mapping[str, ForecastBasis]
    ) -> Weeks | str:
        parts = {name: own for name, own in drawn.items() if not isinstance(own, str)}
        names, scale = pooled_priors.parts_of(self._seen(total), {name: self._seen(name) for name in parts})
        return scale * np.sum([parts[name] for name in names], 0) if names else self._drawn(total, bases)

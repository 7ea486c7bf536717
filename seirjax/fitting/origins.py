"""Weekly forecasts from one day in the past, blind to all that came after it."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seirjax.defaults.draft import prepare
from seirjax.defaults.ending_chances import is_judged
from seirjax.defaults.pooling import Alone, search_again, search_alone
from seirjax.defaults.shared_course import WalkPrior
from seirjax.errors import SolveError
from seirjax.fitting import together
from seirjax.forecasting.baseline import SEASONS, SeasonAhead, Seasons, is_seasonal, seasons_ahead
from seirjax.forecasting.from_baseline import weekly_reports
from seirjax.forecasting.hubverse import LEVELS, Quantiles, Target
from seirjax.forecasting.outlook import Outlook
from seirjax.forecasting.projection import projected
from seirjax.forecasting.record import Record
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


def posterior_of(alone: Alone, seed: int, prior: WalkPrior | None = None) -> tuple[Specification, Draws]:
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


class Origin:
    """The regions as they stood on one day. Each is fitted only if its forecast needs that."""

    def __init__(self, specs: Mapping[str, Specification], day: int, forecaster: Forecaster) -> None:
        self._specs, self._day, self._asked = specs, day, forecaster
        self._searched = functools.cache(lambda name: together.or_why_not(self._search, name))
        self._records: dict[str, Record] = {}
        for name, spec in specs.items():
            if is_seasonal(spec):  # otherwise no part of it is
                together.or_why_not(self._add_record, name)

    def forecasts(self, constants: Seasons = SEASONS) -> dict[str, Quantiles | str]:
        """Each region's forecast, or why it has none."""
        found: dict[str, Quantiles | str] = {
            name: self._of_season(name, own) for name, own in self._seasons(constants).items()
        }
        if rest := [name for name in self._specs if name not in found]:
            priors = self._walk_priors() if self._asked.pool else {}
            found |= {name: together.or_why_not(self._projected, name, priors.get(name)) for name in rest}
        return found

    def _search(self, name: str) -> Alone:
        density = self._specs[name].density
        forgetful = self._specs[name].is_smooth and not density.setup.factors and "initial_infections" in density.priors
        then = spec_until(
            self._specs[name], self._day, self._asked.window or (_FORGETFUL_WINDOW if forgetful else None)
        )
        return search_alone(then, self._asked.seed, None)

    def _add_record(self, name: str) -> None:
        then = spec_until(self._specs[name], self._day, self._asked.window)
        if not is_seasonal(then):
            return
        needs_fit = then.completeness[0] is None and is_judged(then, 0)
        fit = self._searched(name) if needs_fit else None
        self._records[name] = Record.of(then, fit.decided.specification if isinstance(fit, Alone) else None)

    def _seasons(self, constants: Seasons) -> dict[str, SeasonAhead]:
        asked = self._asked
        forecaster = partial(
            seasons_ahead,
            days=7 * asked.weeks + 7,
            seed=asked.seed,
            whole_season=False,
            constants=constants,
        )
        if asked.pool:
            return together.seasons(self._records, asked.total, forecaster)
        return {name: ahead for item in self._records.items() for name, ahead in forecaster(dict([item])).items()}

    def _of_season(self, name: str, ahead: SeasonAhead) -> Quantiles:
        spec = self._specs[name]
        reports = weekly_reports(ahead, self._asked.weeks, prevalence=spec.given[0].series.prevalence)
        return np.minimum(
            np.quantile(reports, LEVELS, axis=0).T, spec.density.setup.resolved_on_host("population", np.inf)
        )

    def _walk_priors(self) -> dict[str, WalkPrior]:
        alone = {name: fit for name in self._specs if isinstance(fit := self._searched(name), Alone)}
        return together.walk_priors(
            alone, self._asked.total, next(iter(self._specs.values())).request.options.smoothness
        )

    def _projected(self, name: str, prior: WalkPrior | None) -> Quantiles | str:
        if isinstance(fit := self._searched(name), str):
            return fit
        spec, draws = posterior_of(fit, self._asked.seed, prior)
        futures = projected(spec, draws, 7 * self._asked.weeks, (), self._asked.seed, Outlook())
        return Target("", 7, spec.given[0].series.prevalence).quantiles(futures.reports)

"""The records of a fit, of regions' fits and of a backtest."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, NotRequired, TypedDict

import pandas as pd

from seirjax.findings import Finding, SavedFinding, SavedFindings, from_saved
from seirjax.literature import Published
from seirjax.records.common import Interval, ModelDescription
from seirjax.surveillance.series import Label

PERIOD_NAMES = (
    "latent_days",
    "infectious_days",
    "sigma",
    "gamma",
    "extrinsic_days",
    "vector_lifespan_days",
    "water_days",
    "water_infectiousness",
)
"""The parameters that make up the generation time, in either spelling."""

LEARNED = 0.25
"""The data are said to have told something of a parameter once they remove this share of its prior's spread."""


class Estimate(Interval):
    source: Literal["fitted", "derived", "fixed"]
    mean: NotRequired[float]  # if it was sampled
    dates: NotRequired[list[Label]]  # of a day: the estimate and both ends
    expression: NotRequired[str]  # of a value that the user derived from others
    same_as: NotRequired[str]  # the estimate of which this is another name
    # The rest are for a fitted parameter.
    prior: NotRequired[str]
    prior_median: NotRequired[float]
    prior_lower: NotRequired[float]
    prior_upper: NotRequired[float]
    narrowed: NotRequired[float]  # the share of the prior's spread that the data removed
    shifted: NotRequired[float]  # the move from the prior's median, in prior sds


class Latest(Interval):
    date: Label
    age_days: NotRequired[int]  # before the data end
    recent: NotRequired[bool]  # whether it may be taken for the present


class DateRange(TypedDict):
    first: Label
    last: Label


class NowcastSummary(Interval):
    """The last row of nowcast.csv, and how many it has."""

    rows: int
    start: Label
    end: Label
    reported: int


class Agreement(TypedDict):
    """How well the counts agree with the fitted curve and its noise."""

    rows: int
    coverage: float
    autocorrelation: float
    informative_rows: int


class SeriesSummary(Agreement):
    name: str
    column: str
    place: str  # the values by which its rows were chosen
    counts: str | None  # cases, admissions, deaths or beds
    dated: bool
    has_reports: bool
    kind: str
    notes: list[str]
    findings: list[SavedFinding]
    first: Label
    last: Label
    total: float
    weekday_factors: list[float] | None
    likelihood: NotRequired[str]
    strata: NotRequired[list[str]]
    has_forecast: NotRequired[bool]


class Sampling(TypedDict):
    sampler: NotRequired[str]  # "mcmc" or "nuts"; earlier releases had only the second
    chains: int
    draws: int
    rhat: float  # the largest
    effective_draws: float  # the fewest
    divergences: int
    sound: NotRequired[bool]  # whether it gave rise to no warning


class OptimumSummary(TypedDict):
    share: float  # of the posterior, by the Laplace approximation at each
    estimates: dict[str, float]  # at its peak: R0, the latest Rt, and then the parameters that differ most
    dates: dict[str, str]  # of those that are days


class TradeOff(TypedDict):
    between: list[str]
    correlation: float


class Unidentified(TypedDict):
    """Parameters that can make up for each other, or one that the data do not reach."""

    parameters: list[str]
    determined: int  # how many combinations of them the data fix
    combination: str | None  # the one that they fix, if it is near a product of powers


class PredictiveCheck(TypedDict):
    """One statistic of a series, and of data drawn from the prior and from the posterior."""

    series: str
    statistic: str
    observed: float
    prior: Interval
    posterior: Interval
    prior_above: float  # the share of those draws that exceed what was observed
    posterior_above: float


class R0ByGeneration(TypedDict):
    generation_days: float
    r0: float


class Profile(TypedDict):
    values: list[float]
    drop: list[float]  # in the log posterior
    lower: float | None  # None where the profile never falls to the 95% level
    upper: float | None


class Information(TypedDict):
    log_likelihood: float
    effective_parameters: float
    aic: float
    elpd_loo: NotRequired[float]  # the sum of the rows' log predictive densities, each left out in turn


class SavedClock(TypedDict):
    start: float
    seeded_at: float
    first_knot: float
    end: float
    knot_days: float
    zero: int
    # The knots are joined by their roots, as for `Walk`, and the last stands at the end. Earlier releases joined their
    # logarithms, and kept the usual spacing.
    by_roots: NotRequired[bool]


class SolverSummary(TypedDict):
    name: str
    steps_a_day: int | None
    error: float


class ForecastRow(Interval):
    """The median and 95% interval of the total of `days`, or for prevalence of the value on the last of them."""

    end: Label
    days: int


class WeekAhead(TypedDict):
    """The chances are that the week is above, or below, the last seven days of the data once those are complete."""

    end: Label
    rt: Interval  # on that day
    chance_of_rise: float
    chance_of_fall: float


class PeakForecast(Interval):
    """The highest week from `first` to `last`: the present season, or else the present wave to the forecast's end."""

    week: Label  # the median of its last day, which is between the next two with 95%
    earliest: Label
    latest: Label
    chance_passed: float
    chance_still_rising: float  # that it is the last week, so that the true peak may be later and higher
    first: Label
    last: Label
    of_season: bool


class Methods(TypedDict):
    """The model that was fitted, written out."""

    paragraph: str
    equations: list[str]  # of transmission and the observations; the flows are in `model`
    priors: list[str]


class ForecastMethod(TypedDict):
    name: Literal["trend", "as_written", "shared_trend", "seasons", "sum"]
    text: str
    rests_on_fit: bool  # if not, it stands even where the fit did not converge


class SubmissionSummary(TypedDict):
    rows: int
    outputs: list[str]  # each a target and its type of output


class FitSummary(SavedFindings):
    kind: Literal["fit"]
    converged: bool
    estimates: dict[str, Estimate]
    is_r0: bool
    r0_days: DateRange | None  # None if an earlier release saved the fit
    latest: Latest
    nowcast: NowcastSummary | None
    literature: list[Published]
    assumptions: list[str]
    series: list[SeriesSummary]
    disease: str | None
    population: float | None
    model: ModelDescription
    trade_offs: list[TradeOff]
    r0_by_generation_days: list[R0ByGeneration]
    profiles: dict[str, Profile]
    information: Information
    unidentified: NotRequired[list[Unidentified]]
    checks: NotRequired[list[PredictiveCheck]]
    strata: NotRequired[list[str]]  # the model's
    paths: NotRequired[list[str]]  # the parameters in paths.csv
    methods: NotRequired[Methods]
    optima: NotRequired[list[OptimumSummary]]  # if there are several: the one reported, and then its rivals
    uncertainty: str  # the method that was used, so never "auto"
    sampling: Sampling | None
    smoothness: float | None
    clock: SavedClock
    solver: SolverSummary
    forecast_days: int
    forecast: list[ForecastRow] | None  # a few of forecast.csv's horizons
    outlook: list[WeekAhead] | None
    peak: PeakForecast | None
    forecast_method: NotRequired[ForecastMethod]
    submission: NotRequired[SubmissionSummary]
    command: str | None
    versions: dict[str, str]
    fingerprint: NotRequired[str]  # of a region's data and settings, for resuming
    shared: NotRequired[float]  # of the variance of a pooled region's walk


def block_days(details: FitSummary, forecast: pd.DataFrame) -> int:
    """Of each horizon: 1 or 7. The first release said it only in the target's name."""
    if rows := details["forecast"]:
        return rows[0]["days"]
    return 7 if forecast["target"].iloc[0].startswith("wk") else 1


ALL_STRATA = "all"
"""In a forecast by stratum, the label of their whole."""


def over_all_strata(forecast: pd.DataFrame | None) -> pd.DataFrame | None:
    if forecast is None or "stratum" not in forecast:
        return forecast
    whole = forecast[forecast["stratum"] == ALL_STRATA]
    return whole if len(whole) else None


class FitView(NamedTuple):
    details: FitSummary
    rt: pd.DataFrame
    fits: Mapping[str, pd.DataFrame]
    forecast: pd.DataFrame | None  # of the first series, over all its strata
    nowcast: pd.DataFrame | None
    forecasts: Mapping[str, pd.DataFrame]
    paths: pd.DataFrame | None

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.details["estimates"]

    @property
    def findings(self) -> list[Finding]:
        return from_saved(self.details["findings"])


OK = "ok"
"""The status of a region that was fitted."""


class RegionsView(NamedTuple):
    by: str
    table: pd.DataFrame  # regions.csv
    fits: Mapping[str, FitView]
    forecast: pd.DataFrame | None
    findings: list[Finding]  # those that hold for all
    estimates: Mapping[str, Estimate]  # of what they share
    submission: pd.DataFrame | None = None


class BacktestView(NamedTuple):
    name: str
    scores: pd.DataFrame
    means: pd.DataFrame  # by horizon, then over all
    weekly: pd.DataFrame
    beside: pd.DataFrame | None
    findings: list[Finding]


def largest(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of regions.csv that have a fit, from the most cases to the fewest."""
    return table[table["status"] == OK].sort_values("cases", ascending=False, kind="stable")

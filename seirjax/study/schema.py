"""The keys of a study file. None means "the default", which the function that runs the study then supplies."""

import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Day = datetime.date | int | str


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Of those keys, or of all, the ones that have a value."""
        return {name: value for name in names or type(self).model_fields if (value := getattr(self, name)) is not None}


class FlowTable(Table):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str
    name: str = ""
    infection: bool | None = None


class StrataTable(Table):
    names: list[str] | None = None
    sizes: list[float]
    contacts: list[list[float]] | str | None = None
    coupling: float | None = None


class ModelTable(Table):
    """A named `base`, or compartments and flows, or a base with more of both."""

    name: str | None = None
    base: str | None = None
    compartments: list[str] = []
    flows: list[FlowTable] = []
    dead: list[str] = []
    groups: dict[str, list[str]] = {}
    defaults: dict[str, float] = {}
    stages: dict[str, int] = {}
    strata: list[StrataTable] = []


class Data(Table):
    source: str
    available_from: str | None = None
    column: str | None = None
    date_column: str | None = None
    where: dict[str, str | int] | None = None
    kind: str | None = None
    from_date: Day | None = Field(None, alias="from")
    to_date: Day | None = Field(None, alias="to")
    date_order: str | None = None
    date_marks: str | None = None
    period: str | None = None
    weeks: str | None = None
    absent_zero: bool | None = None
    sum_rows: bool | None = None
    thousands: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    name: str | None = None
    flow: str | None = None
    delay: float | str | None = None
    fraction: float | str | None = None
    likelihood: str | None = None
    stratum: str | None = None
    on_totals: bool | None = None


class Fit(Table):
    transmission: str | None = None
    likelihood: str | None = None
    smoothness: float | None = None
    knot_days: int | None = None
    weekdays: bool | None = None
    screen: bool | None = None
    uncertainty: str | None = None
    forecast: int | None = None
    forecast_period: str | None = None
    location: str | None = None
    profile: list[str] | None = None
    starts: int | None = None
    chains: int | None = None
    draws: int | None = None
    by: str | None = None
    population_column: str | None = None
    aliases: dict[str, str] | None = None


class Backtest(Table):
    origins: int | None = None
    horizon: int | None = None
    window: int | None = None


class Ensemble(Table):
    members: int | None = None
    vary: dict[str, str] | None = None
    sampling: str | None = None
    grid: dict[str, list[float]] | None = None
    table: str | None = None
    sensitivity: bool | None = None
    keep: int | None = None
    precision: str | None = None
    tolerance: float | None = None


class Analysis(Table):
    numbers: bool | None = None
    equilibria: bool | None = None
    elasticities: list[str] = []
    thresholds: dict[str, tuple[float, float]] = {}


class Capacity(Table):
    demand: str | None = None
    limit: float


class Epidemic(Table):
    """What a scenario may change."""

    model: str | ModelTable | None = None
    population: float | str | None = None
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    transmission: list[dict[str, Any]] = []


class Scenario(Epidemic):
    name: str


class Study(Epidemic):
    format: Literal[1] = 1
    title: str = ""
    disease: str | None = None
    solver: str | None = None
    step: float | None = None
    compare_solvers: bool | None = None
    seed: int | None = None
    device: str | None = None
    days: int | None = None
    deaths: str | None = None
    capacities: dict[str, Capacity] = {}
    scenarios: list[Scenario] = []
    priors: dict[str, str] = {}
    data: list[Data] = []
    fit: Fit = Field(default_factory=Fit)
    analysis: Analysis = Field(default_factory=Analysis)
    backtest: Backtest = Field(default_factory=Backtest)
    ensemble: Ensemble = Field(default_factory=Ensemble)

"""The keys of a study file. Those that describe an epidemic have their shapes here; the rest come from the options.

None means "the default", which the function that runs the study then supplies.
"""

from collections.abc import Callable
from typing import Any, Literal, Optional, TypeVar

from pydantic import BaseModel, ConfigDict, Field, create_model

from seirjax.options import TOP, Options
from seirjax.study import groups

Arguments = dict[str, Any]
"""Keyword arguments of a public function. Each has the type that its option declares."""

Written = Any
"""A number, a list, a name or a form, as TOML gives it. `models.readiness.check` judges it, with better messages."""


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    def given(self, *chosen: type[Options]) -> Arguments:
        """The options of those groups that have a value here."""
        items = [item for group in chosen for item in group.options() if item.table]
        values = {item.name: getattr(self._holder(str(item.table)), item.name) for item in items}
        return {name: value for name, value in values.items() if value is not None}

    def _holder(self, table: str) -> "Table":
        return self


AnyTable = TypeVar("AnyTable", bound=Table)


def _with_options(table: str) -> Callable[[type[AnyTable]], type[AnyTable]]:
    """Give a class a key for each option that lives in that table, unless it spells out that key's shape itself."""

    def extended(base: type[AnyTable]) -> type[AnyTable]:
        keys: dict[str, Any] = {
            item.name: (Optional[item.written], Field(None, alias=item.key))  # noqa: UP045
            for group in groups.ALL
            for item in group.options()
            if item.table == table and item.name not in base.model_fields
        }
        return create_model(base.__name__, __base__=base, __module__=__name__, **keys)

    return extended


class FlowTable(Table):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str
    name: str = ""
    infection: bool | None = None


class StrataTable(Table):
    names: list[str] | None = None
    sizes: list[float] | str
    contacts: list[list[float]] | str | dict[str, list[list[float]] | str] | None = None
    coupling: float | None = None
    ageing_years: list[float] = []
    ageing_step: int = 1


class ModelTable(Table):
    """A named `base`, or compartments and flows, or a base with more of both."""

    name: str | None = None
    base: str | None = None
    compartments: list[str] = []
    flows: list[FlowTable] = []
    dead: list[str] = []
    groups: dict[str, list[str]] = {}
    non_host: list[str] = []
    fully_susceptible: list[str] = []
    defaults: dict[str, float | str] = {}
    stages: dict[str, int] = {}
    strata: list[StrataTable] = []


class Capacity(Table):
    demand: str | None = None
    limit: float


class Epidemic(Table):
    """What a scenario may change."""

    model: str | ModelTable | None = None
    population: float | str | None = None
    parameters: dict[str, Written] = {}
    initial: dict[str, Written] = {}
    transmission: list[dict[str, Written]] = []
    derived: dict[str, str] = {}
    start_at: str | None = None


class Scenario(Epidemic):
    name: str
    hold: str | None = None


class SavedWarning(Table):
    code: str
    text: str


class Origin(Table):
    """What a saved series' first file showed, and its copy cannot. It holds while the copy has as many `cases`."""

    cases: float
    column: str
    place: str = ""
    earlier: float = 0
    warnings: list[SavedWarning] = []
    notes: list[SavedWarning] = []


@_with_options("data")
class Data(Table):
    source: str
    available_from: str | None = None
    origin: Origin | None = None


@_with_options("fit")
class Fit(Table):
    pass


@_with_options("analysis")
class Analysis(Table):
    pass


@_with_options("backtest")
class Backtest(Table):
    pass


@_with_options("ensemble")
class Ensemble(Table):
    pass


@_with_options("optimise")
class Optimise(Table):
    pass


@_with_options(TOP)
class Study(Epidemic):
    format: Literal[1] = 1
    title: str = ""
    capacities: dict[str, Capacity] = {}
    scenarios: list[Scenario] = []
    priors: dict[str, str | list[str | float]] = {}
    data: list[Data] = []
    fit: Fit = Field(default_factory=Fit)
    analysis: Analysis = Field(default_factory=Analysis)
    backtest: Backtest = Field(default_factory=Backtest)
    ensemble: Ensemble = Field(default_factory=Ensemble)
    optimise: Optimise = Field(default_factory=Optimise)

    def _holder(self, table: str) -> Table:
        return self if table == TOP else getattr(self, table)

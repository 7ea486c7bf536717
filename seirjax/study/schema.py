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


class StudyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    def given(self, *chosen: type[Options]) -> Arguments:
        """The options of those groups that have a value here."""
        items = [item for group in chosen for item in group.options() if item.table]
        values = {item.name: getattr(self._holder(str(item.table)), item.name) for item in items}
        return {name: value for name, value in values.items() if value is not None}

    def _holder(self, table: str) -> "StudyTable":
        return self


AnyTable = TypeVar("AnyTable", bound=StudyTable)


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


class FlowTable(StudyTable):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str
    name: str = ""
    infection: bool | None = None


class StrataTable(StudyTable):
    names: list[str] | None = None
    sizes: list[float] | str
    contacts: list[list[float]] | str | dict[str, list[list[float]] | str] | None = None
    coupling: float | None = None
    ageing_years: list[float] = []
    ageing_step: int = 1


class ModelTable(StudyTable):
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


class CapacityTable(StudyTable):
    demand: str | None = None
    limit: float


class EpidemicTable(StudyTable):
    """What a scenario may change."""

    model: str | ModelTable | None = None
    population: float | str | None = None
    parameters: dict[str, Written] = {}
    initial: dict[str, Written] = {}
    transmission: list[dict[str, Written]] = []
    derived: dict[str, str] = {}
    start_at: str | None = None


class ScenarioTable(EpidemicTable):
    name: str
    hold: str | None = None


class SavedWarning(StudyTable):
    code: str
    text: str


class OriginTable(StudyTable):
    """What a saved series' first file showed, and its copy cannot. It holds while the copy has as many `cases`."""

    cases: float
    column: str
    place: str = ""
    earlier: float = 0
    warnings: list[SavedWarning] = []
    notes: list[SavedWarning] = []


@_with_options("data")
class DataTable(StudyTable):
    source: str
    available_from: str | None = None
    origin: OriginTable | None = None


@_with_options("fit")
class FitTable(StudyTable):
    pass


@_with_options("analysis")
class AnalysisTable(StudyTable):
    pass


@_with_options("backtest")
class BacktestTable(StudyTable):
    pass


@_with_options("ensemble")
class EnsembleTable(StudyTable):
    pass


@_with_options("optimise")
class OptimiseTable(StudyTable):
    pass


@_with_options(TOP)
class Study(EpidemicTable):
    format: Literal[1] = 1
    title: str = ""
    capacities: dict[str, CapacityTable] = {}
    scenarios: list[ScenarioTable] = []
    priors: dict[str, str | list[str | float]] = {}
    data: list[DataTable] = []
    fit: FitTable = Field(default_factory=FitTable)
    analysis: AnalysisTable = Field(default_factory=AnalysisTable)
    backtest: BacktestTable = Field(default_factory=BacktestTable)
    ensemble: EnsembleTable = Field(default_factory=EnsembleTable)
    optimise: OptimiseTable = Field(default_factory=OptimiseTable)

    def _holder(self, table: str) -> StudyTable:
        return self if table == TOP else getattr(self, table)

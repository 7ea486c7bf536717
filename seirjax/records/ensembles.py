"""The records of an ensemble."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from seirjax.findings import Finding, SavedFindings, from_saved
from seirjax.records.common import Interval, ModelDescription

if TYPE_CHECKING:
    from jaxtyping import Float


class MemberSummary(Interval):
    """Over members: the median, the middle 95%, and the mean."""

    mean: float


class PathRecord(TypedDict):
    engine: str  # cuda, native or xla
    hardware: str
    reason: str | None  # why not by a faster engine
    members: int


class Accuracy(TypedDict):
    error: float | None  # the largest relative one among the members checked
    checked: int
    precision: str
    solved_by: dict[str, int]
    paths: list[PathRecord]


class CapacityRisk(TypedDict):
    limit: float
    probability: float


class Histogram(TypedDict):
    edges: list[float]  # each bar holds its first number of cases, and not its last
    shares: list[float]  # of the members
    logarithmic: bool


class OutbreakProbabilities(TypedDict):
    """Of a stochastic scenario. A share's interval is that of having run only so many members."""

    major_cases: int
    died_out: Interval  # before it became major
    major: Interval
    undecided: Interval
    over: Interval  # nobody is infected on the last day, whatever came before
    died_out_day: MemberSummary | None
    given_major: dict[str, MemberSummary]
    capacities: dict[str, Interval]
    capacities_given_major: dict[str, Interval]
    sizes: Histogram
    first_day: int
    over_by_day: list[float]


class ScenarioSummary(TypedDict):
    members: int
    failed: int
    outcomes: dict[str, MemberSummary]
    capacities: dict[str, CapacityRisk]
    averted: dict[str, MemberSummary]
    band_members: int
    band_level_error: float
    accuracy: Accuracy
    r0: NotRequired[Interval]  # at the start, where scenarios are compared
    chances: NotRequired[OutbreakProbabilities]


class EnsembleSummary(SavedFindings):
    kind: Literal["ensemble"]
    scenarios: dict[str, ScenarioSummary]


class SinglePaths(NamedTuple):
    day: "Float[np.ndarray, ' days']"
    values: "dict[str, Float[np.ndarray, 'members days']]"  # by quantity
    major: list[bool]
    active: str


class EnsembleView(NamedTuple):
    """All but `details` and `bands` are the first scenario's."""

    details: EnsembleSummary
    bands: Callable[[], pd.DataFrame]  # they take a solve, which a summary in words does not need
    sensitivity: pd.DataFrame | None
    model: ModelDescription
    active: str
    limits: dict[str, float]
    paths: Callable[[str], SinglePaths]  # of a stochastic scenario

    @property
    def stochastic(self) -> bool:
        return "chances" in next(iter(self.scenarios.values()))

    @property
    def scenarios(self) -> dict[str, ScenarioSummary]:
        return self.details["scenarios"]

    @property
    def findings(self) -> list[Finding]:
        return from_saved(self.details["findings"])

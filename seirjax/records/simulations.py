"""The record of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np
import pandas as pd

from seirjax.findings import Finding
from seirjax.records.common import ModelDescription

if TYPE_CHECKING:
    from jaxtyping import Float


class Outcomes(TypedDict):
    r0: float
    peak: float
    peak_day: float
    final_size: float
    deaths: float | None
    deaths_per_million: float | None


class CapacityRecord(TypedDict):
    limit: float
    over: list[tuple[float, float]]
    time: "Float[np.ndarray, ' cells']"
    demand: "Float[np.ndarray, ' cells']"


Analysis = dict[str, Mapping[str, float | list[float] | str]]
"""Under each heading, values by name."""


class RunRecord(TypedDict):
    trajectory: pd.DataFrame
    active: "Float[np.ndarray, ' days']"
    total: "Float[np.ndarray, ' days']"
    outcomes: Outcomes
    derived: dict[str, float]
    capacities: dict[str, CapacityRecord]
    switches: "list[Float[np.ndarray, ' _switches']]"
    solver: str
    error: float
    verdict: str | None
    warnings: list[str]
    findings: list[Finding]
    model: ModelDescription
    hosts: list[str]
    analysis: NotRequired[Analysis]

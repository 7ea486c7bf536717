"""The records of a plan."""

from typing import Literal, NamedTuple, TypedDict

import pandas as pd

from seirjax.findings import Finding, SavedFindings, from_saved
from seirjax.records.common import Interval, ModelDescription

PLANS = {"best": "The plan", "constant": "Best constant", "nothing": "Doing nothing"}
NOTICEABLE = 0.005  # a reduction that rounds to a whole percent


class PlannedCapacity(TypedDict):
    limit: float
    peak: Interval  # under doubt, the median and 95% of the draws
    kept: Interval  # the share of draws in which it is, with that share's own interval


class PlanOutcomes(TypedDict):
    aim: float  # under doubt, the mean
    outcomes: dict[str, Interval]
    capacities: dict[str, PlannedCapacity]


class Price(TypedDict):
    limit: str  # effort, supply, daily_supply, or a capacity's name
    is_capacity: bool
    gain: float  # the fall in the aim for one more of it


class PlanSummary(SavedFindings):
    kind: Literal["optimise"]
    aim: str  # peak, final_size, deaths, effort or cost
    feasible: bool
    plans: dict[str, PlanOutcomes]  # best, any constant, and nothing
    constant_reduction: float | None
    controls: dict[str, float]
    doses: dict[str, float]  # by stratum
    prices: list[Price]
    probability: float | None  # asked for, under doubt
    fresh_draws: int
    solver: str
    error: float | None  # under doubt: of the draws' fixed steps, against that solver


class PlanView(NamedTuple):
    details: PlanSummary
    table: pd.DataFrame  # plan.csv
    curves: pd.DataFrame  # trajectory.csv
    model: ModelDescription

    @property
    def findings(self) -> list[Finding]:
        return from_saved(self.details["findings"])

"""What the records of every kind of result share."""

from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

FlowDescription = TypedDict(
    "FlowDescription", {"from": str | None, "to": str | None, "rate": str, "name": str, "infection": bool | None}
)


class ModelDescription(TypedDict):
    name: str
    compartments: list[str]
    flows: list[FlowDescription]
    dead: list[str]
    groups: dict[str, list[str]]
    defaults: dict[str, float | str]
    non_host: NotRequired[list[str]]
    fully_susceptible: NotRequired[list[str]]


class Interval(TypedDict):
    """An estimate, and the ends of its 95% interval."""

    estimate: float
    lower: float
    upper: float
    unreliable: NotRequired[bool]  # whether the approximation that gave it failed its check


INTERVAL_LEVELS = {"estimate": 0.5, "lower": 0.025, "upper": 0.975}


def interval_of(draws: ArrayLike) -> Interval:
    estimate, lower, upper = np.quantile(np.asarray(draws), list(INTERVAL_LEVELS.values())).tolist()
    return {"estimate": estimate, "lower": lower, "upper": upper}

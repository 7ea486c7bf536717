"""What a plan may do. The search moves a `Setting`, whose numbers all lie between 0 and 1."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.control.options import OptimiseOptions
from seirjax.errors import InputError

Setting = dict[str, Float[AnyArray, "..."]]
"""Under `reduction` a level for each step; `start`, of a window that may move; `doses`; and each `named` control."""

_HEADROOM = 2  # times the supply, for one stratum. Were the bound the supply itself, that would seem not to bind.
_WIDE_RANGE = 20  # the ratio of bounds beyond which a control is searched on the scale of its logarithm


class Plan(NamedTuple):
    reduction: Float[AnyArray, " days"]
    doses: Float[AnyArray, " days *strata"] | None  # on each day
    doses_first: Float[AnyArray, "*strata"] | None  # all at once, on day 0
    named: dict[str, Scalar]
    acting: Scalar  # 1, or 0 to suspend the measures whose parameters are named controls

    @property
    def doses_in_all(self) -> Scalar:
        return sum(doses.sum() for doses in (self.doses, self.doses_first) if doses is not None)


class Controls(eqx.Module):
    days: int = eqx.field(static=True)
    step_days: int = eqx.field(static=True)
    most_reduction: Scalar
    edges: Float[AnyArray, " steps+1"] | None  # of the reduction's steps, in days
    leeway: Scalar | None  # by how many days they may all move
    most_doses: Float[AnyArray, "*strata"] | None  # in each stratum: a day if `daily`, or else in all
    daily: bool = eqx.field(static=True)
    bounds: Mapping[str, Float[AnyArray, "2"]]
    logarithmic: frozenset[str] = eqx.field(static=True)

    @classmethod
    def of(cls, options: OptimiseOptions, days: int, susceptible: Float[np.ndarray, "*strata"]) -> "Controls":
        edges, leeway = _steps(options, days) if options.most_reduction else (None, None)
        most_doses: Float[np.ndarray, "*strata"] | None
        if options.daily_supply:
            most_doses = np.full(np.shape(susceptible), _HEADROOM * options.daily_supply)
        else:
            most_doses = np.asarray(np.minimum(susceptible, _HEADROOM * options.supply)) if options.supply else None
        wide = frozenset(name for name, (low, high) in options.controls.items() if 0 < _WIDE_RANGE * low < high)
        bounds = {name: np.array(pair) for name, pair in sorted(options.controls.items())}
        daily, most = bool(options.daily_supply), np.array(options.most_reduction)
        return cls(days, options.step_days, most, edges, leeway, most_doses, daily, bounds, wide)

    def setting(self, level: float) -> Setting:
        """With that level for all that there is to set."""
        shapes: dict[str, tuple[int, ...]] = {"named": (len(self.bounds),)} if self.bounds else {}
        if self.edges is not None:
            shapes |= {"reduction": (len(self.edges) - 1,)} | ({} if self.leeway is None else {"start": ()})
        if self.most_doses is not None:
            shapes["doses"] = (*[math.ceil(self.days / self.step_days)] * self.daily, *self.most_doses.shape)
        return {name: np.full(shape, level) for name, shape in shapes.items()}

    def plan(self, setting: Setting, xp: ModuleType = np) -> Plan:
        """A day that a step covers in part gets that part of its level. So the plan moves smoothly with its start."""
        reduction = xp.zeros(self.days)
        if self.edges is not None:
            edges = self.edges + (0 if self.leeway is None else self.leeway * setting["start"])
            efforts = xp.cumsum(self.most_reduction * setting["reduction"] * xp.diff(self.edges))
            reduction = xp.diff(xp.interp(xp.arange(self.days + 1.0), edges, xp.concatenate([xp.zeros(1), efforts])))
        doses = None if self.most_doses is None else self.most_doses * setting["doses"]
        each_day = doses[np.arange(self.days) // self.step_days] if doses is not None and self.daily else None
        named = {
            name: low * (high / low) ** share if name in self.logarithmic else low + share * (high - low)
            for (name, (low, high)), share in zip(sorted(self.bounds.items()), setting.get("named", ()), strict=True)
        }
        named = {name: xp.asarray(value) for name, value in named.items()}
        return Plan(reduction, each_day, None if self.daily else doses, named, xp.ones(()))

    def nothing(self, values: Mapping[str, object]) -> Plan:
        """With each named control as it is among those `values`."""
        named: dict[str, Scalar] = {name: np.asarray(values[name], float) for name in self.bounds}
        return self.plan(self.setting(0.0))._replace(named=named, acting=np.zeros(()))


def _steps(options: OptimiseOptions, days: int) -> tuple[Float[np.ndarray, " steps+1"], Scalar | None]:
    first, last = options.window or (0, days)
    if first < 0 or first >= days:
        raise InputError(f"The window opens on day {first:g}, outside the {days} days that are run. Change either.")
    last, leeway = min(last, days), None
    if length := options.window_days:
        if length > last - first:
            raise InputError(f"window_days is {length:g}, but there are only {last - first:g} days for it. Lower it.")
        last, leeway = first + length, np.array(float(last - first - length))
    return np.array(
        [first, *np.arange(math.floor(first) + options.step_days, last, options.step_days), last], float
    ), leeway

"""The result of one run. It is a pytree, so it passes through jit, grad and vmap."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from seirjax.errors import unknown
from seirjax.findings import Finding
from seirjax.models.model import Model
from seirjax.solve import curves
from seirjax.solve.outcomes import Capacity
from seirjax.solve.switching import NEVER

if TYPE_CHECKING:
    import pandas as pd


class Simulation(eqx.Module):
    """Daily values from day 0, and outcomes of the continuous curve. `result["I"]` sums any strata.

    `flows[name][d]` is the people who moved during the day ending at d. `r0` and `rt` are daily too.
    `error` estimates the relative error of the states. Under a JAX transformation a failed solve cannot
    raise: `ok` is False and the numbers are NaN.
    """

    day: Any
    states: dict[str, Any]
    flows: dict[str, Any]
    r0: Any
    rt: Any
    peak: Any
    peak_day: Any
    final_size: Any
    deaths: Any
    population: Any
    error: Any
    ok: Any
    _switches: list[Any]
    _demands: dict[str, curves.Curve]
    model: Model = eqx.field(static=True)
    solver: str = eqx.field(static=True)
    capacities: tuple[tuple[str, Capacity], ...] = eqx.field(static=True, default=())
    warnings: tuple[str, ...] = eqx.field(static=True, default=())
    verdict: str | None = eqx.field(static=True, default=None)
    findings: tuple[Finding, ...] = eqx.field(static=True, default=())

    def __getitem__(self, name: str) -> Any:
        if name in self.model.state_names:
            values: Any = sum(self.states[member] for member in self.model.members(name))
        elif name in self.flows:
            values = self.flows[name]
        else:
            raise unknown("compartment or flow", name, [*self.model.state_names, *self.flows])
        return values.sum(-1) if self.model.shape else values

    @property
    def incidence(self) -> Any:
        return self["incidence"]

    @property
    def switches(self) -> list[np.ndarray]:
        """For each trigger, the times at which it went on, off, on, and so on."""
        return [np.asarray(times)[np.asarray(times) < NEVER] for times in self._switches]

    def over_capacity(self, name: str) -> list[tuple[float, float]]:
        """The first and last time of each stretch in which demand exceeds that capacity."""
        if name not in self._demands:
            raise unknown("capacity", name, self._demands)
        return curves.spans_above(self._demands[name], dict(self.capacities)[name].limit)

    def to_frame(self) -> "pd.DataFrame":
        """A row a day: each compartment, incidence, R0(t), Rt, then any strata."""
        import pandas as pd

        columns = (
            {"day": self.day}
            | {name: self[name] for name in (*self.model.state_names, "incidence")}
            | {"r0": self.r0, "rt": self.rt}
        )
        for position, stratum in enumerate(self.model.strata.names if self.model.strata else ()):
            columns |= {f"{name}[{stratum}]": people[:, position] for name, people in self.states.items()}
        return pd.DataFrame(columns)

    def record(self) -> dict[str, Any]:
        """The run as plain data, for reports."""
        capacities = {
            name: {
                "limit": capacity.limit,
                "over": self.over_capacity(name),
                "time": self._demands[name].nodes[:-1],
                "demand": self._demands[name].coefficients[0],
            }
            for name, capacity in self.capacities
        }
        return {
            "trajectory": self.to_frame(),
            "active": sum(self[name] for name in self.model.active),
            "total": sum(self[name][0] for name in self.model.infectious) + np.cumsum(self.incidence),
            "outcomes": {
                "r0": self.r0[0], "peak": self.peak, "peak_day": self.peak_day, "final_size": self.final_size,
                "deaths": self.deaths,
                "deaths_per_million": None if self.deaths is None else 1e6 * self.deaths / self.population,
            },
            "capacities": capacities, "switches": self.switches, "solver": self.solver, "error": self.error,
            "verdict": self.verdict, "warnings": list(self.warnings), "model": self.model.description(),
            "findings": list(self.findings),
        }  # fmt: skip

    def summary(self) -> str:
        from seirjax.report import scenarios

        return scenarios.text({"run": self.record()})

    def plot(self, ax: Any = None, kind: str = "compartments") -> Any:
        """Draw `compartments`, `active`, `total`, `r0` or a capacity by its name, and return the Axes."""
        from seirjax.report import scenarios

        return scenarios.plot({"run": self.record()}, ax, kind)

    def save(self, folder: str | Path) -> None:
        from seirjax.report import scenarios

        scenarios.save({"run": self.record()}, folder)

    def __repr__(self) -> str:
        plain = isinstance(self.peak, float) and isinstance(self.day, np.ndarray)
        return self.summary() if plain else f"Simulation({self.model.name}, transformed by JAX)"

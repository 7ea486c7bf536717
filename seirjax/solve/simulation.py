"""The result of one run. It is a pytree, so it passes through jit, grad and vmap."""

from pathlib import Path
from typing import TYPE_CHECKING, cast

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from seirjax.arrays import AnyArray, Flag, Scalar
from seirjax.errors import unknown
from seirjax.findings import Finding
from seirjax.models.model import Model
from seirjax.records.simulations import CapacityRecord, RunRecord
from seirjax.solve import curves
from seirjax.solve.outcomes import Capacity
from seirjax.solve.switching import NEVER, SwitchTimes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Simulation(eqx.Module):
    """Daily values from day 0, and outcomes of the continuous curve. `result["I"]` sums any strata.

    `flows[name][d]` is the people who moved during the day ending at d. `r0` and `rt` are daily too.
    `error` estimates the relative error of the states. Under a JAX transformation a failed solve cannot
    raise: `ok` is False and the numbers are NaN.

    `derived` has the values of that name on day 0, and each strain's or unmixed group's own, such as `r0[I1]`.

    A stochastic trajectory has the `solver` "stochastic". Its outcomes are those of its daily values.
    """

    day: Int[AnyArray, " days"]
    states: dict[str, Float[AnyArray, " days *strata"]]
    flows: dict[str, Float[AnyArray, " days *strata"]]
    r0: Float[AnyArray, " days"]
    rt: Float[AnyArray, " days"]
    peak: Scalar
    peak_day: Scalar
    final_size: Scalar
    deaths: Scalar | None
    population: Scalar
    error: Scalar
    ok: Flag
    _switches: list[SwitchTimes]
    _demands: dict[str, curves.HermiteCurve]
    model: Model = eqx.field(static=True)
    solver: str = eqx.field(static=True)
    capacities: tuple[tuple[str, Capacity], ...] = eqx.field(static=True, default=())
    warnings: tuple[str, ...] = eqx.field(static=True, default=())
    verdict: str | None = eqx.field(static=True, default=None)
    findings: tuple[Finding, ...] = eqx.field(static=True, default=())
    derived: dict[str, float] = eqx.field(default_factory=dict)

    def __getitem__(self, name: str) -> Float[AnyArray, " days"]:
        """A compartment, group or flow on each day, summed over strata. An unknown name raises `InputError`."""
        if name in self.model.state_names:
            values = cast(AnyArray, sum(self.states[member] for member in self.model.members(name)))
        elif name in self.flows:
            values = self.flows[name]
        else:
            raise unknown("compartment or flow", name, [*self.model.state_names, *self.flows])
        return values.sum(-1) if self.model.shape else values

    @property
    def incidence(self) -> Float[AnyArray, " days"]:
        """The people who became infectious during each day."""
        return self["incidence"]

    @property
    def switches(self) -> list[Float[np.ndarray, " _switches"]]:
        """For each trigger, the times at which it went on, off, on, and so on."""
        return [np.asarray(times)[np.asarray(times) < NEVER] for times in self._switches]

    def over_capacity(self, name: str) -> list[tuple[float, float]]:
        """The first and last time of each stretch in which demand exceeds a capacity.

        Raises:
            InputError: If `simulate` was given no capacity of that name.
        """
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

    def record(self) -> RunRecord:
        """The run as plain data, for reports."""
        capacities: dict[str, CapacityRecord] = {
            name: {
                "limit": capacity.limit,
                "over": self.over_capacity(name),
                "time": np.asarray(self._demands[name].nodes[:-1]),
                "demand": np.asarray(self._demands[name].coefficients[0]),
            }
            for name, capacity in self.capacities
        }
        first_cases = sum(self[name][0] for name in self.model.infectious)
        return {
            "trajectory": self.to_frame(),
            "active": np.asarray(sum(self[name] for name in self.model.active)),
            "total": np.asarray(first_cases + np.cumsum(self.incidence)),
            "outcomes": {
                "r0": float(self.r0[0]),
                "peak": float(self.peak),
                "peak_day": float(self.peak_day),
                "final_size": float(self.final_size),
                "deaths": None if self.deaths is None else float(self.deaths),
                "deaths_per_million": None if self.deaths is None else float(1e6 * self.deaths / self.population),
            },
            "derived": self.derived,
            "capacities": capacities,
            "switches": self.switches,
            "solver": self.solver,
            "error": float(self.error),
            "verdict": self.verdict,
            "warnings": list(self.warnings),
            "findings": list(self.findings),
            "model": self.model.description(),
            "hosts": list(self.model.hosts),
        }

    def summary(self) -> str:
        """The outcomes and findings, as the command prints them."""
        from seirjax.report import scenarios

        return scenarios.text({"run": self.record()})

    def plot(self, ax: "Axes | None" = None, kind: str = "compartments") -> "Axes":
        """Draw one figure.

        Args:
            ax: Where to draw. By default a new pyplot figure.
            kind: `compartments` of people, `non_host`, `active`, `total`, `r0`, or the name of a capacity.

        Returns:
            The Axes.

        Raises:
            InputError: If the kind is unknown.
        """
        from seirjax.report import scenarios

        return scenarios.plot({"run": self.record()}, ax, kind)

    def save(self, folder: str | Path) -> None:
        """Write the tables, the figure and the report to a folder, or raise `InputError` and leave it as it was."""
        from seirjax.report import scenarios

        scenarios.save({"run": self.record()}, folder)

    @property
    def _is_one_run(self) -> bool:
        return isinstance(self.peak, float) and isinstance(self.day, np.ndarray)

    def __repr__(self) -> str:
        return self.summary() if self._is_one_run else f"Simulation({self.model.name}, transformed by JAX)"

    def _repr_html_(self) -> str | None:
        from seirjax.report import scenarios

        return scenarios.for_notebook({"run": self.record()}) if self._is_one_run else None

"""The result of `optimise`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax.findings import Finding, from_saved
from seirjax.machine import folders, storage
from seirjax.machine.storage import Json
from seirjax.records.common import ModelDescription
from seirjax.records.plans import PlanSummary, PlanView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult:
    """The result of `optimise`.

    `details` is what summary.json holds, and `study` is replay.toml. The tables are the files of the same names.
    """

    details: PlanSummary
    plan: pd.DataFrame
    trajectory: pd.DataFrame
    study: dict[str, Json]
    _model: ModelDescription

    @property
    def feasible(self) -> bool:
        """Whether the plan meets its constraints. If not, it is the nearest that was found."""
        return self.details["feasible"]

    @property
    def findings(self) -> list[Finding]:
        """The warnings and notes, each with its code."""
        return from_saved(self.details["findings"])

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings that are warnings."""
        return self.details["warnings"]

    def to_frame(self) -> pd.DataFrame:
        """The outcomes, or their medians, with a row for the `best` plan, any `constant` one, and `nothing`."""
        rows = {
            plan: {name: value["estimate"] for name, value in found["outcomes"].items()}
            | {f"{name}_peak": capacity["peak"]["estimate"] for name, capacity in found["capacities"].items()}
            | {f"{name}_kept": capacity["kept"]["estimate"] for name, capacity in found["capacities"].items()}
            for plan, found in self.details["plans"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _view(self) -> PlanView:
        return PlanView(self.details, self.plan, self.trajectory, self._model)

    def summary(self) -> str:
        """The plan, its outcomes and the findings, as the command prints them."""
        from seirjax.report import plans

        return plans.text(self._view())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from seirjax.report import plans

        return plans.for_notebook(self._view())

    def plot(self, ax: "Axes | None" = None, kind: str | None = None) -> "Axes":
        """Draw one figure.

        Args:
            ax: Where to draw. By default a new pyplot figure.
            kind: `reduction`, `doses`, `active`, or a capacity's `NAME_demand`. By default the first that there is.

        Returns:
            The Axes.

        Raises:
            InputError: If the kind is unknown.
        """
        from seirjax.report import plan_figures

        return plan_figures.plot(self._view(), ax, kind)

    def save(
        self, folder: str | Path, *, figures: str | None = "png", command: str | None = None, title: str = ""
    ) -> None:
        """Write the plan, its replay and the report, as `FitResult.save` does. The report shows `command`."""
        import tomli_w

        from seirjax.report import plans

        with folders.writing(folder) as draft:
            storage.write_json(draft / "summary.json", self.details)
            storage.write_csv(draft / "plan.csv", self.plan)
            storage.write_csv(draft / "trajectory.csv", self.trajectory)
            study = ({"title": title} if title else {}) | self.study
            (draft / "replay.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
            plans.write(self._view(), draft, figures, command, title)

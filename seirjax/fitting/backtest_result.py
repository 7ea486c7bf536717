"""A finished backtest as plain data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax.findings import Finding, texts, to_saved
from seirjax.machine import folders, storage
from seirjax.records.fits import BacktestView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `backtest`.

    `scores` has a row for each origin and horizon, and any location; `forecasts` is in the hubverse layout.

    `beside` has a row for each other model: its mean scores and seirjax's, on the forecasts that both made.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    weekly: pd.DataFrame
    name: str
    findings: list[Finding]
    beside: pd.DataFrame | None = None

    @property
    def warnings(self) -> list[str]:
        """One for each origin that could not be fitted."""
        return texts(self.findings, "warning")

    def to_frame(self) -> pd.DataFrame:
        """Means by horizon, then over all. A `relative` score under 1 beats the baseline."""
        columns = [name for name in self.scores if "wis" in name or "covered" in name]
        table = self.scores.groupby("horizon")[columns].mean().rename(index=str)
        table.loc["all"] = self.scores[columns].mean()
        return table.assign(
            relative_log_wis=table["log_wis"] / table["baseline_log_wis"],
            relative_wis=table["wis"] / table["baseline_wis"],
        )

    def summary(self) -> str:
        """The scores by horizon, as the command prints them."""
        from seirjax.report import backtests

        return backtests.text(self._view())

    def _view(self) -> BacktestView:
        return BacktestView(self.name, self.scores, self.to_frame(), self.weekly, self.beside, self.findings)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from seirjax.report import backtests

        return backtests.for_notebook(self._view())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each forecast against what happened, on `ax` or a new pyplot figure, and return the Axes."""
        from seirjax.report import backtests

        return backtests.plot(self._view(), ax)

    def save(self, folder: str | Path, *, figures: str | None = "png", command: str | None = None) -> None:
        """Write the scores, the forecasts and the report, as `FitResult.save` does. The report shows `command`."""
        from seirjax.report import backtests

        with folders.writing(folder) as draft:
            summary = {
                "origins": self.scores["origin"].nunique(),
                "by_horizon": self.to_frame().to_dict("index"),
                **to_saved(self.findings),
            }
            storage.write_json(draft / "summary.json", {"kind": "backtest"} | summary)
            storage.write_csv(draft / "scores.csv", self.scores)
            storage.write_csv(draft / "forecast.csv", self.forecasts)
            if self.beside is not None:
                storage.write_csv(draft / "beside.csv", self.beside)
            backtests.write(self._view(), draft, figures, command)

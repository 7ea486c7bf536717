"""The fits of many regions as plain data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seirjax.findings import Finding, texts
from seirjax.fitting.region_folders import RegionFolders, folder_name
from seirjax.fitting.result import FitResult
from seirjax.hub.options import SUBMISSION
from seirjax.machine import folders
from seirjax.records.common import Interval
from seirjax.records.fits import OK, Estimate, RegionsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    "region", "status", "r0", "r0_lower", "r0_upper", "latest_rt", "latest_rt_lower", "latest_rt_upper", "latest_date",
    "generation_days", "cases", "population", "is_r0", "warnings", "folder",
]  # fmt: skip
_LATER = ["latest_is_recent", "r0_unreliable", "latest_rt_unreliable"]  # last, so that no released column moves


@dataclass(frozen=True, eq=False)
class RegionsResult:
    """The result of `fit_regions`.

    `table` is regions.csv, with a row for every region; `fits` has each one that gave a result, by name.

    `estimates` has the parameters that are common to all regions, and what follows from those alone.
    """

    by: str
    table: pd.DataFrame
    fits: dict[str, FitResult]
    findings: list[Finding]  # those that hold for all
    estimates: dict[str, Estimate] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        by: str,
        outcomes: Mapping[str, FitResult | str],
        populations: Mapping[str, float],
        findings: list[Finding],
        shared: dict[str, Estimate] | None = None,
    ) -> "RegionsResult":
        """Each outcome is a fit, or why there is none."""
        rows = [
            {"region": name, "population": populations.get(name)}
            | ({"status": own} if isinstance(own, str) else _row(name, own))
            for name, own in outcomes.items()
        ]
        for row, own in zip(rows, outcomes.values(), strict=True):
            row |= _own_parameters(own, shared) if shared and isinstance(own, FitResult) and own.converged else {}
        table = pd.DataFrame(rows)
        table = table.reindex(
            columns=[
                *dict.fromkeys([*_COLUMNS, *table.columns.difference(_LATER, sort=False)]),
                *table.columns.intersection(_LATER),
            ]
        )
        fits = {name: own for name, own in outcomes.items() if isinstance(own, FitResult)}
        return cls(by, table, fits, findings, shared or {})

    @property
    def converged(self) -> bool:
        """Whether every region was fitted."""
        return bool((self.table["status"] == OK).all())

    @property
    def notes(self) -> list[str]:
        """What was inferred or assumed for all regions. Each fit has its own findings too."""
        return texts(self.findings, "note")

    @property
    def forecast(self) -> pd.DataFrame | None:
        """forecast.csv: every region's quantiles, but for any that rest on a fit which did not converge."""
        return _joined(fit.forecast for fit in self.fits.values() if fit._forecast_stands)

    @property
    def submission(self) -> pd.DataFrame | None:
        """submission.csv: those regions' answers to a hub's tasks, if any were given."""
        return _joined(fit.submission for fit in self.fits.values() if fit._forecast_stands)

    def summary(self) -> str:
        """The largest regions' headline numbers, as the command prints them."""
        from seirjax.report import regions

        return regions.text(self._view())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from seirjax.report import regions

        return regions.for_notebook(self._view())

    def _view(self) -> RegionsView:
        return RegionsView(
            self.by,
            self.table,
            {name: fit._view() for name, fit in self.fits.items()},
            self.forecast,
            self.findings,
            self.estimates,
            self.submission,
        )

    def plot(self, ax: "Axes | None" = None, kind: str = "regions") -> "Axes":
        """Draw one figure. For a single region, use `fits[name].plot()`.

        Args:
            ax: Where to draw. By default a new pyplot figure.
            kind: `regions` for each one's R0 and latest Rt; `rt` or `forecast` for the largest over time.

        Returns:
            The Axes.

        Raises:
            InputError: If the kind is unknown, or there is nothing of that kind to draw.
        """
        from seirjax.report import region_figures

        return region_figures.plot(self._view(), ax, kind)

    def save(self, folder: str | Path, *, figures: str | None = "png", command: str | None = None) -> None:
        """Write each region's folder, the tables and a report that shows `command`, as `FitResult.save` does."""
        names = [folders.SUMMARY, "regions.csv", "report.html", *["forecast.csv"] * (self.forecast is not None)]
        names += [SUBMISSION] * (self.submission is not None)
        folders.check_writable(folder, names)
        folders.check_replaceable(Path(folder), names)
        saved = RegionFolders(Path(folder))
        for name, fit in self.fits.items():
            saved.save(name, fit)
        self.save_beside(saved, figures, command)

    def save_beside(self, saved: RegionFolders, figures: str | None, command: str | None) -> None:
        """The rest of `save`, for regions that were saved as they finished."""
        from seirjax.report import regions

        regions.save(self._view(), saved.folder, command, figures, saved.changes)
        saved.discard_pending()


def _joined(tables: Iterable[pd.DataFrame | None]) -> pd.DataFrame | None:
    found = [table for table in tables if table is not None]
    return pd.concat(found, ignore_index=True) if found else None


def _spread(column: str, entry: Interval) -> dict[str, object]:
    return {column: entry["estimate"], f"{column}_lower": entry["lower"], f"{column}_upper": entry["upper"]}


def _own_parameters(result: FitResult, shared: Mapping[str, Estimate]) -> dict[str, object]:
    """In a joint fit: those that are fitted in each region."""
    own = [name for name, entry in result.estimates.items() if entry["source"] == "fitted" and "same_as" not in entry]
    return {
        column: value
        for name in own
        if name not in {*shared, *_COLUMNS}
        for column, value in _spread(name, result.estimates[name]).items()
    }


def _row(name: str, result: FitResult) -> dict[str, object]:
    details = result.details
    row: dict[str, object] = {
        "status": OK if result.converged else "The fit did not converge.",
        "folder": f"regions/{folder_name(name)}",
    }
    if not result.converged:
        return row
    row |= _spread("r0", result.estimates["r0"]) | _spread("latest_rt", details["latest"])
    row |= {
        "latest_date": details["latest"]["date"], "generation_days": result.estimates["generation_days"]["estimate"],
        "cases": details["series"][0]["total"], "is_r0": details["is_r0"], "warnings": " ".join(result.warnings),
    }  # fmt: skip
    if "recent" in (latest := details["latest"]):
        doubts = (own.get("unreliable", False) for own in (result.estimates["r0"], latest))
        row |= dict(zip(_LATER, (latest["recent"], *doubts), strict=True))
    if "shared" in details:
        row["shared"] = details["shared"]
    if (ahead := details["forecast"]) and (weeks := details["outlook"]):
        row |= {"forecast_date": ahead[-1]["end"], **_spread("forecast", ahead[-1])}
        row["chance_of_rise"] = weeks[-1]["chance_of_rise"]
        row["chance_peak_passed"] = peak["chance_passed"] if (peak := details["peak"]) else None
    return row

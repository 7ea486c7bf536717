"""A finished fit as plain data."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seirjax.errors import InputError
from seirjax.findings import Finding, from_saved
from seirjax.fitting.migration import upgraded
from seirjax.fitting.options import OWN_LITERATURE
from seirjax.hub.options import SUBMISSION
from seirjax.literature.table import OWN, SAVED_COLUMNS
from seirjax.machine import folders, storage
from seirjax.machine.storage import Json
from seirjax.records.fits import Estimate, FitSummary, FitView, over_all_strata

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class FitResult:
    """The result of `fit` or `load`.

    `details` is what summary.json holds, and the tables are the files of the same names.

    `series`, `fits` and any `forecasts` have a table for each series, by name, and `reports` for each that has report
    dates or snapshots. `paths` has the fitted parameters that change with time. `study` is all that a rerun needs.
    `submission` answers a hub's tasks, if those were given.
    """

    details: FitSummary
    rt: pd.DataFrame
    fits: dict[str, pd.DataFrame]
    series: dict[str, pd.DataFrame]
    draws: pd.DataFrame
    forecast: pd.DataFrame | None
    study: dict[str, Json]
    nowcast: pd.DataFrame | None = None
    reports: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    forecasts: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    paths: pd.DataFrame | None = None
    _pointwise: Callable[[], dict[str, dict[str, np.ndarray]]] | None = None
    submission: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", upgraded(self.details))

    @property
    def estimates(self) -> dict[str, Estimate]:
        """For each quantity, its `estimate`, the `lower` and `upper` ends of its 95% credible interval, and more."""
        return self.details["estimates"]

    @property
    def converged(self) -> bool:
        """Whether the fit converged. If it did not, do not use its numbers."""
        return self.details["converged"]

    @property
    def _forecast_stands(self) -> bool:
        """A baseline from earlier years may need nothing of the fit."""
        method = self.details.get("forecast_method")
        return self.converged or bool(method and not method["rests_on_fit"])

    @property
    def findings(self) -> list[Finding]:
        """The warnings and notes, each with its code."""
        return from_saved(self.details["findings"])

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings that are warnings."""
        return self.details["warnings"]

    @property
    def fitted(self) -> pd.DataFrame:
        """The first series beside its fitted curve."""
        return next(iter(self.fits.values()))

    @property
    def outlook(self) -> pd.DataFrame | None:
        """For each week of a forecast: Rt on its last day, and the chances that it is above or below the last week."""
        if not (weeks := self.details["outlook"]):
            return None
        names = {"rt.estimate": "rt", "rt.lower": "rt_lower", "rt.upper": "rt_upper", "rt.unreliable": "unreliable"}
        return pd.json_normalize(list(map(dict, weeks))).rename(columns=names)

    def to_frame(self) -> pd.DataFrame:
        """The estimates, a row each."""
        return pd.DataFrame.from_dict(self.estimates, orient="index").reindex(
            columns=["estimate", "lower", "upper", "source", "prior", "narrowed"]
        )

    def summary(self) -> str:
        """The headline numbers and the findings, as the command prints them."""
        from seirjax.report import fit_text

        return fit_text.summary(self.details)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from seirjax.report import fit_page

        return fit_page.for_notebook(self._view())

    def _view(self) -> FitView:
        return FitView(
            self.details, self.rt, self.fits, over_all_strata(self.forecast), self.nowcast, self.forecasts, self.paths
        )

    def plot(self, ax: "Axes | None" = None, kind: str | None = None) -> "Axes | Figure":
        """Draw the overview, or one figure.

        Args:
            ax: Where to draw one figure. By default a new pyplot figure.
            kind: `fit`, `recent`, `rt`, `nowcast`, `literature`, `priors`, `residuals`, `generation`, `model`,
                `strata` for values by stratum, `paths` or `prior_predictive`; or the name of a series.

        Returns:
            With no arguments, a Figure of the fit, Rt and R0 among the published values. Otherwise the Axes.

        Raises:
            InputError: If the kind is unknown, or the fit has nothing of that kind.
        """
        from seirjax.report import fit_figures

        return fit_figures.plot(self._view(), ax, kind)

    def save(self, folder: str | Path, *, figures: str | None = "png", report: bool = True) -> None:
        """Write the results. Earlier ones are replaced only once all the new ones are whole.

        Args:
            folder: It is made if need be.
            figures: "png", "svg" or None.
            report: Whether to write report.html.

        Raises:
            InputError: If the folder cannot be written, or a file of the user's own is in the way.
        """
        import tomli_w

        with folders.writing(folder) as draft:
            storage.write_json(draft / "summary.json", self.details)
            storage.write_csv(draft / "rt.csv", self.rt)
            for position, name in enumerate(self.fits):
                storage.write_csv(draft / file_name("fitted", name, position), self.fits[name])
                storage.write_csv(draft / file_name("series", name, position), self.series[name])
                if name in self.reports:
                    storage.write_csv(draft / file_name("reports", name, position), self.reports[name])
                if position and name in self.forecasts:
                    storage.write_csv(draft / file_name("forecast", name, position), self.forecasts[name])
            ahead = {"forecast.csv": self.forecast, "outlook.csv": self.outlook, "nowcast.csv": self.nowcast}
            ahead |= {"paths.csv": self.paths, SUBMISSION: self.submission}
            if own := [row for row in self.details["literature"] if row["source"] == OWN]:
                storage.write_csv(draft / OWN_LITERATURE, pd.DataFrame(own, columns=SAVED_COLUMNS))
            for name, table in ahead.items():
                if table is not None:
                    storage.write_csv(draft / name, table)
            self.draws.to_parquet(draft / "draws.parquet", index=False, use_dictionary=False)  # no draw repeats
            (draft / "study.toml").write_text(tomli_w.dumps(self.study), encoding="utf-8")
            if figures or report:
                from seirjax.report import fit_page

                fit_page.write(self._view(), draft, figures, report)

    def to_arviz(self) -> Any:  # noqa: ANN401
        """The draws as ArviZ data, whose type depends on its version. Laplace draws form one chain.

        A fit that has just been made also has `log_likelihood` and `posterior_predictive`, for `arviz.loo`,
        `arviz.compare` and `arviz.plot_ppc`. They are too large to save, so one that was loaded does not.

        Raises:
            InputError: If ArviZ is not installed.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("This needs the arviz extra (pip install arviz).") from None
        chains = sampling["chains"] if (sampling := self.details["sampling"]) else 1
        columns = {name: self.draws[name].to_numpy().reshape(chains, -1) for name in self.draws}
        groups: dict[str, Any] = {}
        if "diverging" in columns:
            groups["sample_stats"] = {"diverging": columns.pop("diverging")}
        groups |= {
            "posterior": columns,
            "observed_data": {name: table["count"].to_numpy() for name, table in self.fits.items()},
        }
        if self._pointwise:
            groups["observed_data"] = {
                name: table["count"][table["used"]].to_numpy() for name, table in self.fits.items()
            }
            for group, by_series in self._pointwise().items():
                groups[group] = {name: rows.reshape(chains, -1, rows.shape[1]) for name, rows in by_series.items()}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)


def file_name(stem: str, name: str, position: int) -> str:
    return f"{stem}-{name}.csv" if position else f"{stem}.csv"

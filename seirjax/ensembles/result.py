"""The result of an ensemble: every member's outcomes, and summaries that leave failed members out."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from seirjax.cuda.faults import Fault
from seirjax.ensembles import outbreak_probabilities
from seirjax.ensembles.members import let_go
from seirjax.ensembles.spreads import mean_with_interval, spread
from seirjax.errors import one_of
from seirjax.findings import Code, Finding, as_findings, texts, to_saved, warning
from seirjax.lazy import cached_property
from seirjax.machine import folders, storage
from seirjax.native.kernel import Columns
from seirjax.records.common import Interval, ModelDescription
from seirjax.records.ensembles import Accuracy, EnsembleSummary, EnsembleView, MemberSummary, SinglePaths

if TYPE_CHECKING:
    import pyarrow
    from matplotlib.axes import Axes

LEVELS = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}
BAND_MEMBERS = 10_000
_PATHS_OF_A_KIND = 15  # more would hide one another
_ROW_GROUP = 1 << 20  # of members.parquet

Daily = TypeVar("Daily")


@dataclass(frozen=True, eq=False)
class ScenarioRun:
    """One scenario."""

    values: Columns
    outcomes: Columns
    ok: Bool[np.ndarray, " members"]
    day: Int[np.ndarray, " days"]
    limits: dict[str, float]
    accuracy: Accuracy
    model: ModelDescription
    active: str
    daily: Callable[[Int[np.ndarray, " rows"]], Columns]  # solves those members again, for their daily values
    sensitivity: pd.DataFrame | None = None
    kept: Columns = field(default_factory=dict)
    major_cases: int | None = None  # if it is stochastic
    r0: Interval | None = None  # on the first day, where scenarios are compared
    causes: str = ""  # of the members that failed
    unchecked: int = 0  # members that were to be checked, and that diffrax could not solve
    unfinished: int = 0  # checked members whose epidemics are not over on the last day
    replacement: str | None = None  # why a solver that was named was not used
    faults: list[Fault] = field(default_factory=list)  # of cards. `daily` may add to them.

    @cached_property
    def single_paths(self) -> SinglePaths:
        """The first few major outbreaks, and the first few others."""
        major = self.outcomes["major"]
        rows = np.concatenate([np.flatnonzero(kind & self.ok)[:_PATHS_OF_A_KIND] for kind in (~major, major)])
        return SinglePaths(self.day, self.daily(rows), major[rows].tolist(), self.active)


@dataclass(frozen=True, eq=False, init=False)
class EnsembleResult:
    """The result of `ensemble`. With scenarios, tables gain a `scenario` column, and the first is the baseline."""

    runs: dict[str, ScenarioRun]
    warnings: list[str]
    findings: list[Finding] = field(init=False)

    def __init__(self, runs: dict[str, ScenarioRun], warnings: Sequence[Finding | str]) -> None:
        findings = as_findings(warnings, "warning")
        self.__dict__.update(runs=runs, warnings=texts(findings, "warning"), findings=findings)
        self._heed_faults()

    def _heeded(self, daily: Daily) -> Daily:
        """Daily values are solved on first use, when the findings may have been read already."""
        for text in self._heed_faults():
            warnings.warn(text, stacklevel=4)
        return daily

    def _heed_faults(self) -> list[str]:
        """Add the warnings that are new, and return them."""
        faults, known = [fault for run in self.runs.values() for fault in run.faults], len(self.warnings)
        for fault in faults:
            worse = fault._replace(spoils_earlier=True)
            if (finding := _about(worse if worse in faults else fault)) not in self.findings:
                self.findings.append(finding)
                self.warnings.append(finding.text)
                self.__dict__.pop("details", None)
        return self.warnings[known:]

    def _run(self, scenario: str | None) -> ScenarioRun:
        return self.runs[one_of("scenario", scenario, self.runs)] if scenario else next(iter(self.runs.values()))

    def _stacked(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        if len(self.runs) == 1:
            return next(iter(tables.values()))
        return pd.concat([table.assign(scenario=name) for name, table in tables.items()], ignore_index=True)

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row for each member, with its parameters, its outcomes and `ok`.

        A parameter that has the name of an outcome is in the column `parameter_NAME`.
        """
        return self._stacked({name: pd.DataFrame(table, copy=False) for name, table in _tables(self.runs).items()})

    def to_frame(self) -> pd.DataFrame:
        """The same as `members`."""
        return self.members

    @cached_property
    def bands(self) -> pd.DataFrame:
        """Daily quantiles of each compartment, incidence and demand. They are computed on first use."""
        return self._heeded(self._stacked({name: _bands(run) for name, run in self.runs.items()}))

    @property
    def sensitivity(self) -> pd.DataFrame | None:
        """Sobol indices with their intervals, if they were asked for."""
        tables = {name: run.sensitivity for name, run in self.runs.items() if run.sensitivity is not None}
        return self._stacked(tables) if tables else None

    def trajectories(self, scenario: str | None = None) -> Columns:
        """Of the first `keep` members: for each quantity, an array of (member, day)."""
        return self._run(scenario).kept

    def probability(self, outcome: str, above: float, scenario: str | None = None) -> float:
        """The proportion of members whose outcome exceeds a threshold.

        Args:
            outcome: A column of `members`, such as "peak"; or in a stochastic ensemble "died_out" or "major",
                which are 0 or 1.
            above: The threshold.
            scenario: By default the first.

        Raises:
            InputError: If the outcome or the scenario is unknown.
        """
        run = self._run(scenario)
        return float(np.mean(run.outcomes[one_of("outcome", outcome, run.outcomes)][run.ok] > above))

    def averted(self, outcome: str, scenario: str, baseline: str | None = None) -> MemberSummary:
        """The baseline's outcome less the scenario's, member by member.

        Args:
            outcome: One that both have, such as "deaths".
            scenario, baseline: Their names. The baseline is by default the first.

        Returns:
            The median as `estimate`, the middle 95% as `lower` and `upper`, and the `mean`. If stochastic, the
            mean and its own 95% interval: what one member would have done in another scenario cannot be known.

        Raises:
            InputError: If the outcome or a scenario is unknown.
        """
        before, after = self._run(baseline), self._run(scenario)
        outcome = one_of("outcome", outcome, before.outcomes.keys() & after.outcomes.keys())
        if not before.major_cases:
            return spread((before.outcomes[outcome] - after.outcomes[outcome])[before.ok & after.ok])
        gains = np.subtract(before.outcomes[outcome], after.outcomes[outcome], dtype=float)
        return mean_with_interval(gains[before.ok & after.ok & np.isfinite(gains)])

    @cached_property
    def details(self) -> EnsembleSummary:
        """What summary.json holds."""
        first, scenarios = self._run(None), {}
        for name, run in self.runs.items():
            solved = int(run.ok.sum())
            size = "cases" if run.major_cases else "final_size"
            shared = [key for key in ("peak", size, "deaths") if key in run.outcomes and key in first.outcomes]
            sampled = min(solved, band_members(run))
            scenarios[name] = {
                "members": len(run.ok),
                "failed": len(run.ok) - solved,
                "outcomes": {
                    key: spread(values[run.ok], whole=bool(run.major_cases))
                    for key, values in run.outcomes.items()
                    if key not in outbreak_probabilities.FATES
                },
                "capacities": {
                    key: {"limit": limit, "probability": self.probability(f"{key}_peak", limit, name)}
                    for key, limit in run.limits.items()
                },
                "averted": {key: self.averted(key, name) for key in shared} if run is not first else {},
                "band_members": sampled,
                # By the Dvoretzky-Kiefer-Wolfowitz bound, at 95%.
                "band_level_error": math.sqrt(math.log(40) / 2 / sampled) if sampled < solved else 0.0,
                "accuracy": run.accuracy,
            }
            if run.r0:
                scenarios[name]["r0"] = run.r0
            if run.major_cases:
                scenarios[name]["chances"] = outbreak_probabilities.summarised(
                    run.outcomes, run.ok, run.day, run.limits, run.major_cases
                )
        return storage.plain({"kind": "ensemble", "scenarios": scenarios, **to_saved(self.findings)})

    def summary(self) -> str:
        """The outcomes and findings, as the command prints them."""
        from seirjax.report import ensembles

        return ensembles.text(self._view())

    def _view(self) -> EnsembleView:
        first = self._run(None)
        return EnsembleView(
            self.details,
            lambda: self.bands,
            first.sensitivity,
            first.model,
            first.active,
            first.limits,
            lambda name: self._heeded(self.runs[name].single_paths),
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from seirjax.report import ensembles

        return ensembles.for_notebook(self._view())

    def plot(self, ax: "Axes | None" = None, kind: str | None = None, scenario: str | None = None) -> "Axes":
        """Draw one figure.

        Args:
            ax: Where to draw. By default a new pyplot figure.
            kind: A compartment (default I), `incidence`, a capacity's `NAME_demand`, or `sensitivity`. If
                stochastic, also `sizes`, `paths` and `ending`.
            scenario: For `sizes` and `paths`. By default the first.

        Returns:
            The Axes.

        Raises:
            InputError: If the kind or the scenario is unknown.
        """
        from seirjax.report import ensembles

        return ensembles.plot(self._view(), ax, kind, scenario)

    def save(
        self, folder: str | Path, *, figures: str | None = "png", command: str | None = None, title: str = ""
    ) -> None:
        """Write the members, the bands and the report, as `FitResult.save` does. The report shows `command`."""
        from seirjax.report import ensembles

        with folders.writing(folder) as draft:
            _write_members(draft / "members.parquet", self.runs)
            storage.write_csv(draft / "bands.csv", self.bands)  # first, since they may add a finding
            storage.write_json(draft / "summary.json", self.details)
            if self.sensitivity is not None:
                storage.write_csv(draft / "sensitivity.csv", self.sensitivity)
            if self._run(None).kept:
                self._stacked({name: _long(run) for name, run in self.runs.items()}).to_parquet(
                    draft / "trajectories.parquet", index=False
                )
            ensembles.write(self._view(), draft, figures, command, title)


def _about(fault: Fault) -> Finding:
    opening = f"{fault.subject} was set aside, because {fault.cause.text}."
    if fault.spoils_earlier:
        return warning(
            Code.GPU_IN_DOUBT,
            f"{opening} That showed only in the daily values, so the members that it had solved may be wrong. Run the "
            "ensemble again: this process will not use that GPU.",
        )
    return warning(
        Code.GPU_NOT_USED,
        f"{opening} Whatever it failed to do, or may have done wrong, was solved elsewhere, so only time was lost. "
        f"{fault.cause.remedy} With --device cpu no GPU is tried.",
    )


def parameter_columns(runs: dict[str, ScenarioRun]) -> dict[str, str]:
    """The column of each parameter that varies: its own name, unless a result of any scenario has that."""
    results = {"ok", *["scenario"] * (len(runs) > 1), *(name for run in runs.values() for name in run.outcomes)}
    columns = {name: name for run in runs.values() for name in run.values}
    for name in sorted(results & columns.keys()):
        taken = {*results, *columns.values()}
        while columns[name] in taken:
            columns[name] = f"parameter_{columns[name]}"
    return columns


def _tables(runs: dict[str, ScenarioRun]) -> dict[str, Columns]:
    """Each scenario's members."""
    columns = parameter_columns(runs)
    return {
        scenario: {columns[name]: values for name, values in run.values.items()} | run.outcomes | {"ok": run.ok}
        for scenario, run in runs.items()
    }


def band_members(run: ScenarioRun) -> int:
    """Fewer for long runs of large models, so that the sample stays under about 400 MB."""
    return max(100, min(BAND_MEMBERS, 50_000_000 // (len(run.day) * (len(run.model["compartments"]) + 1))))


def _bands(run: ScenarioRun) -> pd.DataFrame:
    rows = np.flatnonzero(run.ok)
    if len(rows) > (most := band_members(run)):
        rows = rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]
    tables = []
    for quantity, values in run.daily(rows).items():
        quantiles = np.quantile(np.sort(values.T), list(LEVELS.values()), axis=1)  # sorting first is the faster way
        tables.append(pd.DataFrame({"day": run.day, "quantity": quantity, **dict(zip(LEVELS, quantiles, strict=True))}))
    return pd.concat(tables, ignore_index=True)


def _write_members(path: Path, runs: dict[str, ScenarioRun]) -> None:
    import pyarrow
    import pyarrow.parquet

    tables = _tables(runs)

    def part(name: str, rows: slice) -> pyarrow.Table:
        return _arrow(tables[name], rows, name if len(runs) > 1 else None)

    # Scenarios may have different columns. Each part gets them all from the empty table that it is joined to.
    empty = pyarrow.concat_tables([part(name, slice(0)) for name in runs], promote_options="default")
    # Random doubles do not compress, and trying takes longer than solving them did.
    with pyarrow.parquet.ParquetWriter(
        path, empty.schema, compression="none", use_dictionary=["scenario"], write_statistics=False
    ) as writer:
        for name, run in runs.items():
            for at in range(0, len(run.ok), _ROW_GROUP):
                rows = part(name, slice(at, at + _ROW_GROUP))
                writer.write_table(pyarrow.concat_tables([empty, rows], promote_options="default"))
                let_go()


def _arrow(table: Columns, rows: slice, scenario: str | None) -> "pyarrow.Table":
    import pyarrow

    columns: dict[str, np.ndarray | pyarrow.Array] = {name: np.asarray(values[rows]) for name, values in table.items()}
    if scenario is not None:
        columns["scenario"] = pyarrow.DictionaryArray.from_arrays(
            np.zeros(len(table["ok"][rows]), np.int16), [scenario]
        )
    return pyarrow.table(columns)


def _long(run: ScenarioRun) -> pd.DataFrame:
    count = len(next(iter(run.kept.values())))
    index = {"member": np.repeat(np.arange(count), len(run.day)), "day": np.tile(run.day, count)}
    return pd.DataFrame(index | {name: values.ravel() for name, values in run.kept.items()}, copy=False)

"""Running a study as each command does: results are written, and what to print is returned."""

import importlib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seirjax.ensembles.options import EnsembleOptions
from seirjax.errors import InputError, SolveError
from seirjax.findings import GUESSES, Code, at_level, from_saved, is_passed_on
from seirjax.fitting.options import OWN_LITERATURE, LiteratureOptions, RegionOptions
from seirjax.fitting.region_specs import RegionInputs
from seirjax.forecasting.options import BacktestOptions, ForecastOptions
from seirjax.hub.options import SUBMISSION, HubOptions
from seirjax.infer.options import InferenceOptions
from seirjax.machine import folders, parallel
from seirjax.machine.options import DeviceOptions, SeedOptions
from seirjax.observe.observation import Observation
from seirjax.records.simulations import Analysis
from seirjax.solve.options import EpidemicOptions, ProcessOptions, RunOptions, SimulationOptions
from seirjax.study import arguments
from seirjax.study.inputs import read_regions, read_series
from seirjax.study.options import AnalysisOptions
from seirjax.study.schema import Arguments, Study


class CommandOutput(NamedTuple):
    folder: Path
    figures: str | None
    command: str
    say: Callable[[str], None]  # what was inferred, as it is found
    show: Callable[[str], None]  # the result
    progress: parallel.Progress | None = None

    def check(self, figure: str, *tables: str) -> None:
        """Refuse now what saving would refuse. The run is sure to write that figure and those tables."""
        names = [folders.SUMMARY, "report.html", *tables, *([f"{figure}.{self.figures}"] if self.figures else [])]
        folders.check_writable(self.folder, names)
        folders.check_replaceable(self.folder, names)


def _observations(study: Study, out: CommandOutput) -> list[Observation]:
    found = list(map(arguments.observation, study.data, read_series(study, out.say)))
    for note in dict.fromkeys(note for observation in found for note in _notes(observation)):
        out.say(note)
    return found


def _notes(observation: Observation) -> list[str]:
    if observation.on_totals:
        return [f"Fitting the totals in {observation.series.name} as they stand, uncorrected."]
    return [found.text for found in observation.series.findings if not is_passed_on(found)]


def _fit_arguments(study: Study) -> Arguments:
    """Those that say what to do with the posterior."""
    return study.given(InferenceOptions, ForecastOptions, HubOptions, LiteratureOptions, SeedOptions, DeviceOptions)


def fit(study: Study, out: CommandOutput, scheduler: str | None = None) -> bool:
    """Each of these returns whether everything succeeded."""
    from seirjax.fitting.fit import fit
    from seirjax.machine.programs import meanwhile

    if (regions := RegionOptions(**study.given(RegionOptions))).by:
        return _regions(study, regions, out, scheduler)
    if scheduler:
        raise InputError("--scheduler spreads regions over a cluster, and one fit has none. Add --by, or leave it out.")
    tables = ["rt.csv", "fitted.csv", "series.csv", "draws.parquet", "study.toml"]
    tables += [OWN_LITERATURE] * bool(study.given(LiteratureOptions))
    is_for_hub = bool(study.given(HubOptions))
    tables += ["forecast.csv", "outlook.csv"] * bool(is_for_hub or study.given(ForecastOptions).get("forecast"))
    out.check("fit", *tables, *[SUBMISSION] * is_for_hub)
    observations = _observations(study, out)
    if observations[0].series.reports:
        out.check("fit", *tables, "reports.csv", "nowcast.csv")
    meanwhile(partial(importlib.import_module, "seirjax.report.fit_page"))
    result = fit(observations, **arguments.posterior(study), **_fit_arguments(study))
    result.details["command"] = out.command
    # What screening did is said here, unless the summary is about to warn of it.
    told = {finding.code for finding in (*observations[0].series.findings, *result.findings)}
    for finding in from_saved(result.details["series"][0]["findings"]):
        if finding.code not in told:
            out.say(finding.text)
    out.show(result.summary())
    result.save(out.folder, figures=out.figures)
    return result.converged


def _read_regions(study: Study, options: RegionOptions, out: CommandOutput) -> RegionInputs:
    inputs = read_regions(study, options)
    for note in at_level(inputs.regions.notes, "note"):
        out.say(note.text)
    return inputs


def _regions(study: Study, options: RegionOptions, out: CommandOutput, scheduler: str | None) -> bool:
    from seirjax.fitting.region_folders import RegionFolders
    from seirjax.fitting.regions import fitted
    from seirjax.fitting.settings import Settings
    from seirjax.fitting.workers import Workers

    given = _fit_arguments(study) | study.given(EpidemicOptions)
    settings = Settings.taken_from(given, options.by)
    ahead = [*["forecast.csv"] * bool(settings.forecasting.forecast), *[SUBMISSION] * bool(settings.hub)]
    out.check("regions", "regions.csv", *ahead)
    inputs, saved = _read_regions(study, options, out), RegionFolders(out.folder)
    workers = Workers(DeviceOptions.taken_from(given).device, scheduler, out.progress)
    result, resumed = fitted(inputs, options, settings, workers, saved)
    for finding in settings.literature.findings:
        out.say(finding.text)
    if published := settings.literature.rows:
        out.say(f"Each region's own report and summary.json compare its R0 with your {len(published)} values.")
    if resumed:
        out.say(f"{resumed} regions were already done, with the same data and settings.")
    out.show(result.summary())
    result.save_beside(saved, out.figures, out.command)
    return result.converged


def backtest(study: Study, out: CommandOutput) -> bool:
    from seirjax.fitting.backtest import BacktestRun
    from seirjax.posterior.request import Request

    options, regional = BacktestOptions(**study.given(BacktestOptions)), RegionOptions(**study.given(RegionOptions))
    out.check("backtest", "scores.csv", "forecast.csv", *["beside.csv"] * bool(options.beside))
    given = study.given(SeedOptions, DeviceOptions)
    run = BacktestRun(options, SeedOptions.taken_from(given).seed, DeviceOptions.taken_from(given).device, out.progress)
    if regional.by:
        result = run.of_regions(_read_regions(study, regional, out), regional)
    else:
        observations = _observations(study, out)
        result = run.of_series(Request.taken_from(observations, arguments.posterior(study)))
    out.show(result.summary())
    result.save(out.folder, figures=out.figures, command=out.command)
    about_input = {*GUESSES, Code.POPULATIONS_MATCHED}  # doubts, and no failure
    return all(found.level != "warning" or found.code in about_input for found in result.findings)


def _analysis(asked: AnalysisOptions, epidemic: Arguments) -> Analysis:
    from seirjax import analysis
    from seirjax.analysis.numbers import Early

    found: Analysis = {}
    epidemic = {"days": RunOptions().days} | epidemic | {"compare_solvers": False}
    if asked.numbers:
        numbers = analysis.analyse(**epidemic)
        found["At the start"] = {name: float(numbers[name]) for name in Early._fields}
    for name, point in analysis.equilibria(**epidemic).items() if asked.equilibria else ():
        people = {} if point is None else {key: float(np.sum(value)) for key, value in point.state.items()}
        stability = point.stability if point else "none exists"
        found[f"The {name.replace('_', '-')} equilibrium"] = {"stability": stability, **people}
    for outcome in asked.elasticities:
        found[f"Elasticities of {outcome}"] = analysis.elasticities(outcome, **epidemic)
    if ranges := asked.thresholds:
        found["R passes 1 at"] = {name: analysis.threshold(name, ranges[name], **epidemic).value for name in ranges}
    return found


def simulate(study: Study, out: CommandOutput) -> bool:
    from seirjax.models.scenarios import cancelled, scenarios_of, varied_by
    from seirjax.models.setup import describe
    from seirjax.report import scenarios
    from seirjax.solve.simulate import simulate

    out.check("simulation", "trajectory.csv", "reproduction.csv")
    changes = arguments.changes(study)
    base, runs, succeeded = varied_by(describe("seir", None), changes), {}, True
    asked = AnalysisOptions(**study.given(AnalysisOptions))
    options = arguments.run(study) | study.given(SimulationOptions)
    options = {name: value for name, value in options.items() if name not in changes}
    if ProcessOptions.taken_from(options).stochastic:
        options |= study.given(SeedOptions)
    for name, (setup, findings) in scenarios_of(
        base, arguments.scenarios(study) or {"run": {}}, options.get("disease")
    ).items():
        epidemic: Arguments = {**options, "model": setup}
        try:
            runs[name] = simulate(**epidemic).record()
            runs[name]["findings"] += findings
            if asked.elasticities and "r0" in setup.values and not setup.holds("beta"):
                remedy = "For its elasticities, give beta in place of r0."
                runs[name]["findings"] += cancelled(setup, setup.values, "varied", remedy)
            runs[name]["analysis"] = _analysis(asked, epidemic)
        except (InputError, SolveError) as error:
            if len(study.scenarios) < 2:
                raise
            if isinstance(error, InputError):
                raise InputError(f"Scenario '{name}': {error}") from None
            out.say(f"Scenario '{name}' failed: {error}")
            succeeded = False
    if not runs:
        raise SolveError("No scenario could be solved.")
    out.show(scenarios.text(runs))
    scenarios.save(runs, out.folder, study.title, out.command, out.figures)
    return succeeded


def _on_fit(found: Arguments, fit_folder: str | None) -> Arguments:
    from seirjax.fitting.loading import load

    if fit_folder and "model" in found:
        raise InputError("A fit's draws belong to the model that was fitted. Leave out --model.")
    return found | {"model": load(fit_folder)} if fit_folder else found


def ensemble(study: Study, out: CommandOutput, fit_folder: str | None, scheduler: str | None = None) -> bool:
    from seirjax.ensembles.run import ensemble

    out.check("ensemble", "members.parquet", "bands.csv")
    found = arguments.run(study) | study.given(EnsembleOptions, SeedOptions)
    found = _on_fit(found, fit_folder) | {"scenarios": arguments.scenarios(study)}
    while True:
        result = ensemble(**found, scheduler=scheduler, progress=out.progress)
        with warnings.catch_warnings():  # the bands come first, so that the summary has any fault of a card in them
            warnings.filterwarnings("ignore", ".* was set aside")
            _ = result.bands
        if not any(finding.code == Code.GPU_IN_DOUBT for finding in result.findings):
            break
    out.show(result.summary())
    result.save(out.folder, figures=out.figures, command=out.command, title=study.title)
    return all(run.ok.all() for run in result.runs.values())


def optimise(study: Study, out: CommandOutput, fit_folder: str | None) -> bool:
    from seirjax.control.optimise import planned

    out.check("plan", "plan.csv", "trajectory.csv", "replay.toml")
    found, scenario = arguments.planning(study, out.say)
    result = planned(_on_fit(found, fit_folder), scenario)
    out.show(result.summary())
    result.save(out.folder, figures=out.figures, command=out.command, title=study.title)
    return result.feasible

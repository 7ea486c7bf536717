"""The commands."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from seirjax import __version__, shell
from seirjax.cli import console
from seirjax.cli.flags import Flags, with_flags
from seirjax.machine import runtime
from seirjax.machine.options import ClusterOptions, DeviceOptions
from seirjax.options.text import number
from seirjax.study.options import OutputOptions
from seirjax.surveillance.options import ReadingOptions

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Source = Annotated[
    str,
    typer.Argument(
        metavar="DATA|STUDY.toml",
        help="A file, a bundled series, an http(s) address, - for standard input, or a study.",
    ),
]


@app.callback(invoke_without_command=True)
def seirjax(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Fit SEIR-family epidemic models to case counts, simulate them, run ensembles, and optimise interventions.

    \b
    Example:
      seirjax fit sars-hong-kong-2003 --population 6700000 --disease sars
    """
    if version or context.invoked_subcommand is None:
        console.show(f"seirjax {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
@with_flags
def read(
    source: Annotated[str, typer.Argument(metavar="DATA", help="A file, a bundled series, an http(s) address, or -.")],
    flags: Flags,
) -> None:
    """Print a series as understood: start,end,count. What was inferred goes to standard error.

    \b
    Example:
      seirjax read measles-london-1950-1953 --to 1950-03-31
    """
    from seirjax.surveillance.reader import read_cases

    series = read_cases(source, **flags.given(ReadingOptions))
    for note in (*series.notes, *(f"Warning: {warning}" for warning in series.warnings)):
        console.say(note)
    series.to_frame().to_csv(sys.stdout, index=False, lineterminator="\n")


def _run(context: typer.Context, flags: Flags, path: str | None, data: str | None = None, **more: str | None) -> None:
    """Run the study at `path` or the file `data`, under the flags, by the function of the command's name."""
    name, output = str(context.info_name), OutputOptions.taken_from(flags.given(OutputOptions))
    from seirjax.study import loading

    overlay = flags.as_study(data)
    with contextlib.suppress(KeyError, ValueError):  # otherwise it names a column or a file
        overlay["population"] = number(str(overlay["population"]))
    study = loading.load_study(path, overlay, console.say, varying=name == "ensemble")
    device = DeviceOptions.taken_from(study.given(DeviceOptions)).device
    runtime.configure(cpu_only=device == "cpu" or (device is None and name != "ensemble"))
    from seirjax.study import running

    folder = Path("seirjax-out", name) if output.out is None else Path(output.out)
    with console.progress() as progress:
        figures = None if output.figures == "none" else output.figures
        command = shell.command(["seirjax", *(context.obj or [])])
        out = running.CommandOutput(folder, figures, command, console.say, console.show, progress)
        succeeded = getattr(running, name)(study, out, **more, **flags.given(ClusterOptions))
    console.say(f"Written to {folder}; open {folder / 'report.html'}.")
    if not succeeded:
        raise typer.Exit(3)


def _run_on_fit(context: typer.Context, flags: Flags, source: str | None, fit: str | None) -> None:
    is_fit = source is not None and Path(source).is_dir()
    _run(context, flags, None if is_fit else source, fit_folder=source if is_fit else fit)


def _study_or_data(source: str) -> tuple[str | None, str | None]:
    is_study = source.lower().endswith(".toml") and "://" not in source
    return (source, None) if is_study else (None, source)


@app.command()
@with_flags
def fit(context: typer.Context, source: Source, flags: Flags) -> None:
    """Estimate R0 and Rt from case counts, and compare them with the literature.

    \b
    Example:
      seirjax fit sars-hong-kong-2003 --population 6700000 --disease sars --forecast 14
    """
    _run(context, flags, *_study_or_data(source))


@app.command()
@with_flags
def simulate(
    context: typer.Context,
    flags: Flags,
    study: Annotated[str | None, typer.Argument(metavar="[STUDY.toml]")] = None,
) -> None:
    """Run one epidemic, or a study's scenarios side by side.

    \b
    Example:
      seirjax simulate --population 1e6 --set r0=2.5 --disease covid-19 --initial I=10
    """
    _run(context, flags, study)


@app.command()
@with_flags
def ensemble(
    context: typer.Context,
    flags: Flags,
    source: Annotated[str | None, typer.Argument(metavar="[STUDY.toml|FIT_DIR]")] = None,
    fit: Annotated[
        str | None, typer.Option("--fit", metavar="FIT_DIR", help="Run a study's scenarios on this fit's draws.")
    ] = None,
) -> None:
    """Run many epidemics, over distributions, a grid, a table or the draws of a fit.

    \b
    Example:
      seirjax ensemble --population 1e6 --disease covid-19 --vary "r0=uniform(1.5,4)" --members 100000
    """
    _run_on_fit(context, flags, source, fit)


@app.command()
@with_flags
def optimise(
    context: typer.Context,
    flags: Flags,
    source: Annotated[str | None, typer.Argument(metavar="[STUDY.toml|FIT_DIR]")] = None,
    fit: Annotated[
        str | None, typer.Option("--fit", metavar="FIT_DIR", help="Plan from this fit's last day, over its draws.")
    ] = None,
) -> None:
    """Optimal control: find when to cut transmission and by how much, whom to vaccinate, or any named parameter.

    \b
    Example:
      seirjax optimise --population 1e6 --disease covid-19 --set r0=2 --capacity I=20000 --days 365
    """
    _run_on_fit(context, flags, source, fit)


@app.command()
@with_flags
def backtest(context: typer.Context, source: Source, flags: Flags) -> None:
    """Forecast from past weeks without seeing what followed, and score the forecasts.

    \b
    Example:
      seirjax backtest sars-hong-kong-2003 --population 6700000 --disease sars
    """
    _run(context, flags, *_study_or_data(source))


@app.command()
def compare(folders: Annotated[list[str], typer.Argument(metavar="FIT_DIR...")]) -> None:
    """Rank saved fits of the same data, by AIC and by leave-one-out cross-validation.

    \b
    Example:
      seirjax compare smooth-fit constant-fit
    """
    from seirjax.fitting import comparison
    from seirjax.fitting.loading import load
    from seirjax.report import comparisons

    fits = {folder: load(folder) for folder in folders}
    console.show(comparisons.text(comparison.compare(fits), [name for name, fit in fits.items() if not fit.converged]))


@app.command()
def literature(disease: Annotated[str | None, typer.Argument(metavar="[DISEASE]")] = None) -> None:
    """List the presets, or one disease's published values and the reasoning of its preset.

    \b
    Example:
      seirjax literature measles
    """
    from seirjax.report import literature

    console.show(literature.one(disease) if disease else literature.overview())


@app.command()
def benchmark(
    device: Annotated[str | None, typer.Option(metavar="cpu|gpu", help="Default: a GPU if there is one.")] = None,
    scale: Annotated[
        float, typer.Option(metavar="FACTOR", min=1e-6, max=16, help="On the usual numbers of members.")
    ] = 1.0,
) -> None:
    """Measure this machine on each kind of ensemble, in a minute or two, as a table that you can send us.

    On a GPU it times seirjax's own kernels, XLA and the CPU.

    \b
    Example:
      seirjax benchmark --scale 0.1
    """
    runtime.configure(cpu_only=DeviceOptions(device).device == "cpu")
    from seirjax.ensembles.benchmark import lines

    for line in lines(device, scale):
        console.show(line)


@app.command()
def devices() -> None:
    """Show the CPU and the GPUs that were found, and what will be used.

    \b
    Example:
      seirjax devices
    """
    runtime.configure()
    from seirjax.kernels.placement import described

    console.show("\n".join(described()))
    console.show(
        f"Compiled programs are kept in {runtime.cache_folder()}."
        if runtime.cache_folder()
        else "No folder for compiled programs is writable; set SEIRJAX_CACHE."
    )

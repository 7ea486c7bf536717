"""Every flag once: its spelling, its help, and the key of a study that it sets."""

import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import typer

from seirjax.errors import InputError


class Flag(NamedTuple):
    spelling: str
    key: str  # a path in the study; without a known table, an argument of the command itself
    metavar: str
    help: str
    kind: Any = str
    parse: Callable[[str], Any] | None = None  # for the value in NAME=VALUE, which may be repeated


def number(text: str) -> Any:
    """One number, or several with commas between for a stratified model."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return float(text.replace(",", ""))
    values = [float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else values


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _capacity(text: str) -> dict[str, Any]:
    return {"limit": number(text)}


READING = [
    Flag("--column", "data.column", "NAME", "The column of counts."),
    Flag("--date-column", "data.date_column", "NAME", "The column of dates or day numbers."),
    Flag("--where", "data.where", "COLUMN=VALUE", "Keep only these rows. Repeats.", parse=str),
    Flag("--kind", "data.kind", "KIND", "new, cumulative, prevalence or linelist."),
    Flag("--from", "data.from", "DATE", "The first day to use."),
    Flag("--to", "data.to", "DATE", "The last day to use."),
    Flag("--date-order", "data.date_order", "dmy|mdy", "How to read 03/04/2020."),
    Flag("--date-marks", "data.date_marks", "start|end", "Which end of its week a date marks."),
    Flag("--period", "data.period", "PERIOD", "What a count covers: day, week, month or since-last."),
    Flag("--weeks", "data.weeks", "mmwr|iso", "The system of week numbers."),
    Flag("--absent-zero", "data.absent_zero", "", "Absent dates mean zero, not missing.", bool),
    Flag("--sum", "data.sum_rows", "", "Add up rows that share a date.", bool),
    Flag("--thousands", "data.thousands", ",|.", "The thousands separator."),
    Flag("--encoding", "data.encoding", "NAME", "The text encoding, such as cp1250."),
    Flag("--sheet", "data.sheet", "NAME", "The sheet of a workbook."),
]
MODEL = [
    Flag(
        "--model",
        "model",
        "NAME",
        "sir, seir (default), seirs, seird, mseir, or features joined as in seir+births.",
    ),
    Flag(
        "--population",
        "population",
        "N",
        "The number of people. In a fit also a column, and with --by a file.",
    ),
    Flag("--disease", "disease", "NAME", "A preset for the periods; see `seirjax literature`."),
    Flag("--set", "parameters", "NAME=VALUE", "Fix a parameter. Repeats.", parse=number),
    Flag(
        "--initial",
        "initial",
        "COMPARTMENT=COUNT",
        "People at the start; S is the remainder. Repeats.",
        parse=number,
    ),
    Flag("--solver", "solver", "NAME", "auto (default), euler, rk4, tsit5, dopri5, kvaerno5 and more."),
    Flag("--device", "device", "cpu|gpu", "Where to compute. Default: a GPU if there is one."),
    Flag("--seed", "seed", "N", "The same seed gives the same result. Default 0.", int),
    Flag("--out", "out", "DIR", "Where results go. Default seirjax-out/COMMAND."),
    Flag("--figures", "figures", "png|svg|none", "The format of the figure file. Default png."),
]
POSTERIOR = [
    Flag(
        "--transmission",
        "fit.transmission",
        "FORM",
        "smooth (default), constant, decay, seasonal, distancing:DATE, steps:DATE,DATE or change-points:COUNT.",
    ),
    Flag(
        "--prior",
        "priors",
        "NAME=DIST",
        "Such as r0=uniform(1.5,4) or latent_days=lognormal(5,0.2). Repeats.",
        parse=str,
    ),
    Flag("--likelihood", "fit.likelihood", "negbin|poisson", "The reporting noise. Default negbin."),
    Flag("--delay", "data.delay", "DAYS|DIST", "From onset to report, such as gamma(7,3)."),
    Flag("--flow", "data.flow", "NAME", "What is counted: onset (default), infection, death; or compartments."),
    Flag(
        "--smoothness",
        "fit.smoothness",
        "SD",
        "The daily change in growth rate. Default: from the data.",
        float,
    ),
    Flag("--knot-days", "fit.knot_days", "N", "Days between the knots of smooth transmission. Default 7.", int),
    Flag("--weekdays/--no-weekdays", "fit.weekdays", "", "Allow weekday effects. Default on.", bool),
    Flag("--screen/--no-screen", "fit.screen", "", "Handle leading zeros, batches and dumps. Default on.", bool),
]
SCHEDULER = Flag("--scheduler", "scheduler", "ADDRESS", "Spread the work over this Dask cluster.")
FIT = [
    Flag("--uncertainty", "fit.uncertainty", "laplace|nuts", "Default laplace."),
    Flag("--chains", "fit.chains", "N", "NUTS chains. Default 4.", int),
    Flag("--draws", "fit.draws", "N", "NUTS draws in each chain. Default 500.", int),
    Flag("--profile", "fit.profile", "NAME", "Profile this parameter. Repeats.", list[str]),
    Flag("--starts", "fit.starts", "N", "Starting points to try.", int),
    Flag("--forecast", "fit.forecast", "DAYS", "Forecast this far ahead.", int),
    Flag("--forecast-period", "fit.forecast_period", "day|week", "Default: that of the data."),
    Flag("--location", "fit.location", "NAME", "The location in forecast.csv."),
    Flag("--by", "fit.by", "COLUMN", "Fit each region in this column."),
    Flag("--population-column", "fit.population_column", "NAME", "The column to use in a file of populations."),
    Flag(
        "--alias",
        "fit.aliases",
        "REGION=NAME",
        "A region's name in the file of populations. Repeats.",
        parse=str,
    ),
    SCHEDULER,
]
BACKTEST = [
    Flag("--origins", "backtest.origins", "N", "How many weekly origins, counting back. Default 30.", int),
    Flag("--horizon", "backtest.horizon", "DAYS", "How far ahead. Default 21.", int),
    Flag("--window", "backtest.window", "DAYS", "How much history each fit sees.", int),
]
RUN = [
    Flag("--days", "days", "N", "How long to run. Default 180.", int),
    Flag(
        "--capacity",
        "capacities",
        "COMPARTMENT=LIMIT",
        "Report when this limit is passed. Repeats.",
        parse=_capacity,
    ),
]
SIMULATE = [
    Flag("--analyse", "analysis.numbers", "", "Add growth, generation time and the herd-immunity threshold.", bool),
    Flag("--equilibria", "analysis.equilibria", "", "Add the equilibria and their stability.", bool),
    Flag("--elasticities", "analysis.elasticities", "OUTCOME", "Of r0, peak, final_size and more. Repeats.", list[str]),
    Flag("--threshold", "analysis.thresholds", "NAME=LOW,HIGH", "Where R passes 1. Repeats.", parse=_numbers),
    Flag("--step", "step", "DAYS", "The step of euler or rk4.", float),
    Flag("--compare-solvers", "compare_solvers", "", "Check an explicit solver against a stiff one.", bool),
]
ENSEMBLE = [
    Flag("--members", "ensemble.members", "N", "How many runs. Default 1000.", int),
    Flag("--vary", "ensemble.vary", "NAME=DIST", "Such as r0=uniform(1.5,4). Repeats.", parse=str),
    Flag("--sampling", "ensemble.sampling", "random|sobol", "Default random."),
    Flag(
        "--grid",
        "ensemble.grid",
        "NAME=A,B,C",
        "Run every combination of these values. Repeats.",
        parse=_numbers,
    ),
    Flag("--table", "ensemble.table", "FILE", "A row of parameters for each member."),
    Flag("--sensitivity", "ensemble.sensitivity", "", "Compute Sobol indices.", bool),
    Flag("--keep", "ensemble.keep", "N", "Save this many whole trajectories.", int),
    Flag("--precision", "ensemble.precision", "float64|float32", "Default float64."),
    Flag("--tolerance", "ensemble.tolerance", "ERROR", "The relative error allowed. Default 1e-4.", float),
    SCHEDULER,
]


def _pairs(flag: Flag, texts: list[str]) -> dict[str, Any]:
    found = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        try:
            if not name or not equals or flag.parse is None:
                raise ValueError
            if name in found:
                raise InputError(f"{flag.spelling} gives {name} twice. Give it once.")
            found[name] = flag.parse(value)
        except InputError:
            raise
        except ValueError:
            numeric = "" if flag.parse is str else ", with a number"
            raise InputError(f"Cannot read {flag.spelling} '{text}'. Write it as {flag.metavar}{numeric}.") from None
    return found


def with_flags(*flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. It receives them as one argument, `flags`, in the shape of a study."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def parsed(**given: Any) -> None:
            nested: dict[str, Any] = {}
            for position, flag in enumerate(flags):
                if (value := given.pop(f"flag_{position}")) not in (None, []):
                    table, _, key = flag.key.rpartition(".")
                    (nested.setdefault(table, {}) if table else nested)[key] = (
                        _pairs(flag, value) if flag.parse else value
                    )
            command(**given, flags=nested)

        own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "flags"]
        own += [
            inspect.Parameter(
                f"flag_{position}",
                inspect.Parameter.KEYWORD_ONLY,
                annotation=(list[str] if flag.parse else flag.kind) | None,
                default=typer.Option(
                    None, flag.spelling, metavar=flag.metavar or None, help=flag.help, show_default=False
                ),
            )
            for position, flag in enumerate(flags)
        ]
        parsed.__dict__["__signature__"] = inspect.Signature(own)
        parsed.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        parsed.__name__, parsed.__doc__ = command.__name__, command.__doc__
        return parsed

    return decorate

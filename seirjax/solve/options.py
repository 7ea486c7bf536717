"""Which epidemic to solve, for how long, and by what solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seirjax.options import TOP, Between, OneOf, Options, WholeNumber, option, text

if TYPE_CHECKING:
    from seirjax.models.model import Model
    from seirjax.models.values import Given
    from seirjax.solve.outcomes import GivenCapacity

FIXED_STEP = ("euler", "rk4")
EXPLICIT = ("tsit5", "dopri5", "dopri8", "bosh3")
ROSENBROCK = "rodas4"
STIFF = ("kvaerno5", "kvaerno4", "kvaerno3", ROSENBROCK)
SOLVERS = ("auto", *FIXED_STEP, *EXPLICIT, *STIFF)

STOCHASTIC = "stochastic"
LEAP_TOLERANCE = 0.005  # a leap may then move a quarter of a compartment. Some 40,000 members would show that error.

_MAX_DAYS = 100_000  # 270 years: enough for any approach to an equilibrium


@dataclass(frozen=True)
class EpidemicOptions(Options):
    """A fit records its model, values and start whole, once they are resolved, so they are not saved one by one."""

    TABLE = TOP

    model: "str | Model" = option(
        "seir", "sir, seir, seirs, seird, mseir, or features joined as in seir+births.", "NAME", saved=False
    )
    population: "Given | None" = option(
        None, "The number of people. In a fit also a column, and with --by a file.", "N", saved=False
    )
    parameters: "Mapping[str, Given]" = option(
        {},
        "Fix a parameter: a number, or an expression such as 1/5 or '500 per year'.",
        "NAME=VALUE",
        flag="--set",
        pairs=text.value,
        saved=False,
    )
    initial: "Mapping[str, Given]" = option(
        {}, "People at the start; S is the remainder.", "COMPARTMENT=COUNT", pairs=text.number, saved=False
    )
    disease: str | None = option(None, "A preset for the periods; see `seirjax literature`.", "NAME")
    solver: str = option("auto", "euler, rk4, tsit5, dopri5, rodas4, kvaerno5 and more.", "NAME", limits=OneOf(SOLVERS))
    derived: Mapping[str, str] = option(
        {}, "Report this expression of the parameters.", "NAME=EXPR", pairs=str, written=dict[str, str], saved=False
    )
    start_at: str | None = option(
        None, "equilibrium starts at the endemic equilibrium.", limits=OneOf(("initial", "equilibrium")), saved=False
    )


@dataclass(frozen=True)
class RunOptions(Options):
    """What simulations and ensembles share."""

    TABLE = TOP

    days: int = option(180, "How many days to run.", "N", limits=WholeNumber(1, _MAX_DAYS))
    capacities: "Mapping[str, GivenCapacity]" = option(
        {},
        "Report when this capacity is exceeded, such as I=1000.",
        "COMPARTMENT=LIMIT",
        flag="--capacity",
        pairs=text.limit,
    )
    deaths: str | None = option(None, 'Deaths as an expression, such as "0.01 * R".', flag=False)


@dataclass(frozen=True)
class ProcessOptions(Options):
    TABLE = TOP

    process: str = option(
        "ode", "Differential equations, or a stochastic simulation of whole people.", limits=OneOf(("ode", STOCHASTIC))
    )
    max_hours: float = option(1.0, "Refuse a stochastic run that may take longer.", "HOURS", limits=Between(1e-3, 1e4))

    @property
    def stochastic(self) -> bool:
        return self.process == STOCHASTIC


@dataclass(frozen=True)
class SimulationOptions(Options):
    TABLE = TOP

    step: float | None = option(None, "The step of euler or rk4.", "DAYS")
    compare_solvers: bool = option(False, "Check an explicit solver against a stiff one.")
    # The check on a solve is 100 times tighter, and must stay above float64's rounding.
    rtol: float = option(1e-8, "An adaptive solver's tolerance.", limits=Between(1e-13, 1e-2), flag=False, table=False)

"""Where an ensemble's members come from, and how exactly they are solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seirjax.options import Between, OneOf, Options, WholeNumber, option, text
from seirjax.solve.options import LEAP_TOLERANCE

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from seirjax.surveillance.side_tables.members import ParameterTable

MAX_MEMBERS = 1_000_000_000
USUAL_MEMBERS = 1000
USUAL_TOLERANCE = {"float64": 1e-4, "float32": 1e-3}


@dataclass(frozen=True)
class EnsembleOptions(Options):
    TABLE = "ensemble"

    members: int | None = option(
        None,
        f"How many runs. Default {USUAL_MEMBERS}, or one for each row of a grid, table or fit.",
        "N",
        limits=WholeNumber(1, MAX_MEMBERS),
    )
    vary: Mapping[str, str] = option(
        {},
        "Draw a parameter from a distribution, such as r0=uniform(1.5,4).",
        "NAME=DIST",
        pairs=str,
        written=dict[str, str],
    )
    sampling: str = option("random", "How --vary is sampled.", limits=OneOf(("random", "sobol", "device")))
    grid: "Mapping[str, ArrayLike]" = option(
        {}, "Run every combination of these values.", "NAME=A,B,C", pairs=text.numbers, written=dict[str, list[float]]
    )
    table: "ParameterTable | None" = option(None, "A row of parameters for each member.", "FILE", written=str)
    sensitivity: bool = option(False, "Compute Sobol sensitivity indices.")
    gradients: Sequence[str] = option(
        (), "Add this outcome's derivative with respect to each varied parameter.", "OUTCOME", written=list[str]
    )
    major_cases: int | None = option(
        None,
        "A stochastic outbreak of so many cases is major. By default it depends on the susceptibles.",
        "N",
        limits=WholeNumber(1, 10**12),
    )
    keep: int = option(0, "Save this many whole trajectories.", "N", limits=WholeNumber(0, MAX_MEMBERS))
    precision: str = option("float64", "The precision of the arithmetic.", limits=OneOf(tuple(USUAL_TOLERANCE)))
    tolerance: float | None = option(
        None,
        "The relative error allowed. Default {float64:g}; {float32:g} in float32; {leap:g} if stochastic.".format(
            **USUAL_TOLERANCE, leap=LEAP_TOLERANCE
        ),
        "ERROR",
        limits=Between(1e-10, 0.1),
    )
    engine: str = option("auto", "auto is native code, on a CPU or GPU, if it can be.", limits=OneOf(("auto", "xla")))
    block: int | None = option(
        None, "Members that XLA or a GPU solves together.", limits=WholeNumber(1, 1 << 24), flag=False, table=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        wanted = (self.gradients,) if isinstance(self.gradients, str) else tuple(dict.fromkeys(self.gradients))
        object.__setattr__(self, "gradients", wanted)

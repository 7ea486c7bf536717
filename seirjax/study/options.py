"""The options that only a command or a study has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from seirjax.options import OneOf, Options, option, text


@dataclass(frozen=True)
class OutputOptions(Options):
    TABLE = None

    out: str | None = option(None, "Where results go. Default seirjax-out/COMMAND.", "DIR")
    figures: str = option("png", "The format of the figure file.", limits=OneOf(("png", "svg", "none")))

    def __post_init__(self) -> None:
        object.__setattr__(self, "figures", self.figures or "none")
        super().__post_init__()


@dataclass(frozen=True)
class AnalysisOptions(Options):
    """In Python each is a function: `analyse`, `equilibria`, `elasticities` and `threshold`."""

    TABLE = "analysis"

    numbers: bool = option(False, "Add growth, generation time and the herd-immunity threshold.", flag="--analyse")
    equilibria: bool = option(False, "Add the equilibria and their stability.")
    elasticities: Sequence[str] = option(
        (), "Add the elasticities of this outcome, such as r0, peak or final_size.", "OUTCOME", written=list[str]
    )
    thresholds: Mapping[str, tuple[float, float]] = option(
        {},
        "Find the value of this parameter, within these bounds, at which R passes 1.",
        "NAME=LOW,HIGH",
        flag="--threshold",
        pairs=text.numbers,
        written=dict[str, tuple[float, float]],
    )


@dataclass(frozen=True)
class ScenarioOptions(Options):
    TABLE = "optimise"

    scenario: str | None = option(None, "Which of a study's scenarios to plan for. Default: the first.", "NAME")

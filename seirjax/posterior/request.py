"""The arguments of a fit that define its posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from seirjax.observe.observation import Observation
from seirjax.options.definition import checked_names
from seirjax.posterior.options import PosteriorOptions
from seirjax.solve.options import EpidemicOptions
from seirjax.surveillance.reader import Cases

Data: TypeAlias = Cases | Observation | Sequence[Cases | Observation]
"""One series, or several of which at least one is an `Observation`."""


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that define the posterior."""

    GROUPS: ClassVar = (EpidemicOptions, PosteriorOptions)

    cases: Data
    epidemic: EpidemicOptions
    options: PosteriorOptions
    least_days: int = 0  # pad to this many, so that fits of several lengths share their programs
    shared: tuple[str, ...] = ()  # the parameters that have one value in all regions

    @classmethod
    def taken_from(cls, cases: Data, arguments: Mapping[str, object]) -> "Request":
        """From a call's arguments, among which there may be others."""
        return cls(cases, EpidemicOptions.taken_from(arguments), PosteriorOptions.taken_from(arguments))

    @classmethod
    def of(cls, cases: Data, /, **arguments: object) -> "Request":
        """From arguments that must all be its own."""
        return cls.taken_from(cases, checked_names("argument", arguments, cls.GROUPS))

"""How a posterior is searched and explored."""

from collections.abc import Sequence
from dataclasses import dataclass

from seirjax.options import OneOf, Options, WholeNumber, option


@dataclass(frozen=True)
class InferenceOptions(Options):
    TABLE = "fit"

    uncertainty: str = option("laplace", "How intervals are found.", limits=OneOf(("laplace", "nuts")))
    chains: int = option(4, "NUTS chains.", "N", limits=WholeNumber(1, 64))
    draws: int = option(500, "NUTS draws in each chain.", "N", limits=WholeNumber(20, 100_000))
    profile: Sequence[str] = option((), "Profile this parameter.", "NAME", written=list[str])
    starts: int | None = option(None, "Starting points to try.", "N", limits=WholeNumber(1, 256))
    checks: bool = option(False, "Add prior and posterior predictive checks.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "profile", (self.profile,) if isinstance(self.profile, str) else tuple(self.profile))

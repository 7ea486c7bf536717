"""How a posterior is searched and explored."""

from collections.abc import Sequence
from dataclasses import dataclass

from seirjax.options import OneOf, Options, WholeNumber, option


@dataclass(frozen=True)
class InferenceOptions(Options):
    TABLE = "fit"

    uncertainty: str = option(
        "auto",
        "How intervals are found. auto is laplace where that passes its check, and else mcmc.",
        limits=OneOf(("auto", "laplace", "mcmc", "nuts")),
    )
    chains: int | None = option(
        None, "Chains to sample: 16, or 256 on a GPU; 4 of NUTS.", "N", limits=WholeNumber(1, 4096)
    )
    draws: int | None = option(
        None, "Draws in each chain: 2,000 in all; 500 of NUTS.", "N", limits=WholeNumber(20, 100_000)
    )
    profile: Sequence[str] = option((), "Profile this parameter.", "NAME", written=list[str])
    starts: int | None = option(None, "Starting points to try.", "N", limits=WholeNumber(1, 256))
    checks: bool = option(False, "Add prior and posterior predictive checks.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "profile", (self.profile,) if isinstance(self.profile, str) else tuple(self.profile))

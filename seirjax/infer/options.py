"""How a posterior is searched and explored."""

from collections.abc import Sequence
from dataclasses import dataclass

from seirjax.options import OneOf, Options, WholeNumber, option


@dataclass(frozen=True)
class InferenceOptions(Options):
    TABLE = "fit"

    uncertainty: str = option(
        "auto",
        "How credible intervals are computed. auto uses the Laplace approximation if it passes its check, and "
        "otherwise MCMC.",
        limits=OneOf(("auto", "laplace", "mcmc", "nuts")),
    )
    chains: int | None = option(
        None, "The number of MCMC chains. Default: 16, or 256 on a GPU; 4 for NUTS.", "N", limits=WholeNumber(1, 4096)
    )
    draws: int | None = option(
        None,
        "The draws in each chain. Default: 2,000 over all chains; 500 each for NUTS.",
        "N",
        limits=WholeNumber(20, 100_000),
    )
    profile: Sequence[str] = option((), "Profile this parameter.", "NAME", written=list[str])
    starts: int | None = option(None, "Starting points to try.", "N", limits=WholeNumber(1, 256))
    checks: bool = option(False, "Add prior and posterior predictive checks.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "profile", (self.profile,) if isinstance(self.profile, str) else tuple(self.profile))

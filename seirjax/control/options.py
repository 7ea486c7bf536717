"""What a plan may do, what it aims at, and what it must keep to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from seirjax.errors import InputError
from seirjax.options import Between, Options, WholeNumber, option, text

AIMS = ("peak", "final_size", "deaths", "effort")
_ANY_AMOUNT = Between(0, 1e15, exclusive=True)


def _pair(what: str, given: object) -> tuple[float, float]:
    try:
        low, high = map(float, text.numbers(given) if isinstance(given, str) else given)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(f"{what} takes two numbers, the first and the last, not {given!r}.") from None
    if not -float("inf") < low < high < float("inf"):
        raise InputError(f"{what} runs from {low:g} to {high:g}. Give two finite numbers, the lower one first.")
    return low, high


@dataclass(frozen=True)
class OptimiseOptions(Options):
    TABLE = "optimise"

    minimise: str | None = option(
        None,
        "peak, final_size, deaths, effort, or a cost a day such as 'I + 500 * reduction^2'. Default: effort if there "
        "are capacities, or else final_size.",
        "AIM",
    )
    max_reduction: float | None = option(
        None,
        "The most by which transmission may be cut. Default 1, or none beside other controls.",
        "SHARE",
        limits=Between(0, 1),
    )
    effort: float | None = option(
        None, "The budget of effort: the most that the daily reductions may add up to.", "DAYS", limits=_ANY_AMOUNT
    )
    step_days: int = option(7, "The days between changes in the reduction.", "N", limits=WholeNumber(1, 100_000))
    window: Sequence[float] | None = option(
        None, "Cut transmission only between these days.", "FIRST,LAST", written=list[float] | str
    )
    window_days: float | None = option(
        None, "Cut it for one period of this many days, at the best time.", "DAYS", limits=_ANY_AMOUNT
    )
    supply: float | None = option(
        None,
        "The total supply of vaccine doses. Without --daily-supply they are given on day 0.",
        "N",
        limits=_ANY_AMOUNT,
    )
    daily_supply: float | None = option(None, "Doses that can be given in a day.", "N", limits=_ANY_AMOUNT)
    efficacy: float = option(
        1.0, "The proportion of people whom a dose protects fully.", "SHARE", limits=Between(1e-6, 1)
    )
    controls: Mapping[str, Sequence[float]] = option(
        {},
        "Optimise this parameter too, within these bounds.",
        "NAME=LOW,HIGH",
        flag="--control",
        pairs=text.numbers,
        written=dict[str, list[float]],
    )
    vary: Mapping[str, str] = option(
        {}, "Plan under this uncertainty, such as r0=uniform(2,3).", "NAME=DIST", pairs=str, written=dict[str, str]
    )
    probability: float = option(
        0.9,
        "Under uncertainty, the probability with which demand must stay within each capacity.",
        "SHARE",
        limits=Between(0.05, 0.995),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        controls = {name: _pair(f"The control {name}", bounds) for name, bounds in self.controls.items()}
        object.__setattr__(self, "controls", controls)
        object.__setattr__(self, "window", None if self.window is None else _pair("The window", self.window))

    @property
    def gives_doses(self) -> bool:
        return bool(self.supply or self.daily_supply)

    @property
    def most_reduction(self) -> float:
        """Zero if cutting transmission is not among the controls."""
        if self.max_reduction is not None:
            return self.max_reduction
        is_asked = self.window or self.window_days or (self.effort and not self.controls)
        return 1.0 if is_asked or not (self.controls or self.gives_doses) else 0.0

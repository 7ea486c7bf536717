"""Whether the Laplace intervals can be trusted, and profiles, which do without the approximation."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from jaxtyping import Float

from seirjax.defaults.hierarchies import unintegrated
from seirjax.defaults.joint import with_shared_free
from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, warning
from seirjax.infer import profiles
from seirjax.infer.laplace import Z95
from seirjax.models.parameters import partner
from seirjax.posterior.blocks import HELD
from seirjax.posterior.density import Mode
from seirjax.posterior.draws import probes
from seirjax.posterior.quantities import LATEST_RT, quantities
from seirjax.posterior.specification import Optimum
from seirjax.records.common import Interval
from seirjax.records.fits import Estimate, Profile
from seirjax.wording import number, profile_ends

_MOST_CHECKED = 6  # parameters besides R0, at two descents each
_KNOWN_TO_BE_NORMAL = ("latent_days", "infectious_days", "initial_infections", "r0")  # R0 is checked apart
# What is no sounder than R0, and than the latest Rt.
_FOLLOWING = {"r0": ("beta", "growth_rate", "doubling_days"), LATEST_RT: ("final_rt", "final_growth_rate")}
_DISAGREEMENT = 0.25  # of the interval's width: a profile's end that is further from the interval's


def poorly_normal(optimum: Optimum, latest_day: int) -> list[str]:
    """The quantities whose profile in the likeliest component is far from the normal's at the interval's ends."""
    mode = optimum.modes[0] if optimum.shared is None else with_shared_free(optimum.modes[0], optimum.shared)
    density, axes = mode.density, np.eye(len(mode.vector))
    sds = dict(zip(density.names, np.linalg.norm(mode.root[: len(density.names)], axis=1), strict=True))
    own = [
        name
        for name in density.names
        if name not in _KNOWN_TO_BE_NORMAL
        and sds[name] > 2 * HELD
        and not name.partition("[")[0].endswith("dispersion")
    ]
    # Of many values by stratum, the likeliest to fail are those that the data tell about as much of as the prior does.
    own.sort(key=lambda name: abs(sds[name] - 0.5) if "[" in name else -1)
    slopes = {"r0": axes[density.names.index("r0")] if density.by_growth else _linearised("r0", latest_day, mode)[1]}
    slopes |= {name: axes[density.names.index(name)] for name in own[:_MOST_CHECKED]}
    poor = [name for name, slope in slopes.items() if not profiles.is_near_normal(mode, slope)]
    poor += [name for name in unintegrated(density) if name not in poor]

    def rt(point: Mode) -> float:
        return float(point.linear.outputs["rt"][latest_day])

    return poor + [LATEST_RT] * (not profiles.is_near_normal(mode, mode.linear.output_jacobians["rt"][latest_day], rt))


def unreliable(poor: list[str]) -> set[str]:
    """Those quantities, and any whose intervals rest on theirs."""
    return {own for name in poor for own in (name, partner(name) or name, *_FOLLOWING.get(name, ()))}


def far_from_normal(poor: list[str]) -> str:
    return f"The posterior is far from normal for {listing(name.replace(LATEST_RT, 'the latest Rt') for name in poor)}"


def about_laplace(poor: list[str], remedy: str) -> Finding:
    return warning(
        Code.LAPLACE_POOR,
        f"{far_from_normal(poor)}, so the Laplace intervals that are marked unreliable may be too wide or too narrow. "
        f"{remedy}",
    )


def _linearised(name: str, latest_day: int, mode: Mode) -> tuple[float, Float[np.ndarray, " size"]]:
    """A quantity's value and its gradient."""
    draws, lengths = probes(mode)
    values = quantities(draws, latest_day)[name]
    return float(values[0]), (values[1:] - values[0]) / lengths


def profile(optimum: Optimum, name: str, estimates: Mapping[str, Estimate], latest_day: int) -> Profile:
    """The drop in log posterior across about three standard errors, and where it reaches the 95% level."""
    if name in estimates and estimates[name]["source"] == "fixed":
        raise InputError(f"{name} is fixed, so it has no profile. Give it a prior.")
    each = [profiles.profile(mode, partial(_linearised, name, latest_day)) for mode in optimum.modes]
    found = profiles.mixed(each, [component.probability for component in optimum.specification.components])
    return {
        "values": found.values.tolist(),
        "drop": (found.signed_roots**2 / 2).tolist(),
        "lower": found.value_at(-Z95),
        "upper": found.value_at(Z95),
    }


def about_profile(name: str, found: Profile, interval: Interval) -> Iterator[Finding]:
    """If the two differ widely, or on whether a reproduction number is above 1."""
    lower = found["values"][0] if found["lower"] is None else found["lower"]
    upper = found["values"][-1] if found["upper"] is None else found["upper"]
    ends = [(lower, interval["lower"]), (upper, interval["upper"])]
    is_number = name.partition("[")[0] in ("r0", "final_rt", LATEST_RT)
    allowed = _DISAGREEMENT * (interval["upper"] - interval["lower"])
    if any(abs(own - end) > allowed or (is_number and (own > 1) != (end > 1)) for own, end in ends):
        yield warning(
            Code.PROFILE_DISAGREES,
            f"The profile of {name} runs from {profile_ends(found)}, and its interval from "
            f"{number(interval['lower'])} to {number(interval['upper'])}. A profile follows the posterior's mode and "
            "not its bulk, and it omits the uncertainty in any parameter that is held at its prior. Conclude only "
            "what both allow, or rely on --uncertainty mcmc.",
        )

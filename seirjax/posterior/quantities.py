"""The named quantities of a posterior, at each draw."""

import numpy as np
from jaxtyping import Float

from seirjax.binding import names_in
from seirjax.models.parameters import partner
from seirjax.models.parts import rivals_of
from seirjax.posterior import growth
from seirjax.posterior.compiled import Drawn
from seirjax.posterior.draws import Draws

LATEST_RT = "latest_rt"

_FIRST = ("r0", "beta", "sigma", "gamma", "latent_days", "infectious_days", "generation_days")  # in any table
_ROUNDING = 1e-9  # relative: a quantity that differs by less between draws is fixed
_NOTHING = 1e-13  # as is one that differs by less than this, such as the growth rate at an equilibrium


def varies(values: Float[np.ndarray, " draws"]) -> bool:
    return bool(np.ptp(values) > _ROUNDING * np.abs(values).max() + _NOTHING)


def quantities(draws: Draws, latest_day: int) -> Drawn:
    """Those that every fit has, each parameter whether fitted or fixed, and each parameter's other spelling."""
    setup, exact, rates = draws.density.setup, draws.of_scalars, draws.output("growth")
    found = {
        "r0": exact["r0"],
        "generation_days": exact["generation_days"],
        "growth_rate": rates[:, 0],
        "final_rt": draws.rt(-1),
        "final_growth_rate": rates[:, 1],
    }
    if "beta" in setup.model.parameters:
        found["beta"] = exact["beta"]
    found |= {name: values for name, values in draws.parameters.items() if "[" not in name or name.endswith("[start]")}
    found |= _by_stratum(draws)
    for name, value in setup.values.items():
        is_idle = name == "infectious_visitors" and isinstance(value, np.ndarray) and not value.any()
        if isinstance(value, np.ndarray) and not value.ndim and name != "population" and not is_idle:
            found[name] = np.full(len(draws), value)
    for position, part in enumerate(rivals_of(setup.model)):
        found[f"r0[{part.name}]"] = exact["part_r0"][:, position]
        found[f"growth_rate[{part.name}]"] = draws.output("part_growth", position)
        found[f"final_rt[{part.name}]"] = draws.number("part_rt", position)
    found |= _derived(draws) | _derived_totals(draws) | {LATEST_RT: draws.rt(latest_day)}
    for name, rates in list(found.items()):
        if name.partition("[")[0] == "growth_rate":  # what does not grow never doubles
            found[name.replace("growth_rate", "doubling_days", 1)] = np.log(2) / np.maximum(rates, _NOTHING)
    for name, values in list(found.items()):
        if (other := partner(name)) and name not in ("r0", "beta") and (values > 0).all():
            found[other] = 1 / values
    return {name: found[name] for name in (*_FIRST, *found) if name in found}


def _by_stratum(draws: Draws) -> Drawn:
    """In the order of the strata, each list that has a fitted entry: those entries, and the numbers among them."""
    setup, found = draws.density.setup, Drawn()
    for name, entries in sorted(setup.values.items()):
        if isinstance(entries, tuple) and setup.model.strata and any("[" in own for own in names_in(entries)):
            is_by_band = not names_in(entries) & {f"{name}[{stratum}]" for stratum in setup.model.strata.names}
            for stratum, entry in zip(setup.model.strata.names, entries, strict=True):
                if isinstance(entry, str) and entry in draws.parameters:
                    found[entry if "[" in entry else f"{name}[{stratum}]"] = draws.parameters[entry]
                elif isinstance(entry, np.ndarray) and not is_by_band:
                    found[f"{name}[{stratum}]"] = np.full(len(draws), entry)
    return found | {name: values for name, values in draws.parameters.items() if name not in found}


def _derived(draws: Draws) -> Drawn:
    density = draws.density
    if not density.setup.derived_names:
        return {}
    typical = density.setup.changed({name: np.array(prior.median) for name, prior in density.priors.items()})
    names = typical.derived(0.0, np.array(1.0), np.array(1.0))
    each = zip(names, draws.of_scalars["derived"].T, strict=True)
    return {name: values for name, values in each if name not in ("r0", "beta")}


def _derived_totals(draws: Draws) -> Drawn:
    density, found = draws.density, Drawn()
    if not density.totals:
        return found
    model, end = density.setup.model, float(density.clock.end)
    people = dict(zip(model.compartments, np.moveaxis(draws.output("end_state"), 1, 0), strict=True))
    for own in density.totals:
        values = {name: draws.output(f"total {name}") for name in own.flows}
        found |= own.values(
            model, end, people, values, {name: draws.of_scalars[f"last {name}"] for name in own.parameters}
        )
    return found


def infected_at_knots(draws: Draws) -> Float[np.ndarray, "draws knots"]:
    """At the knots of `log_factors`; with no walk, at the start and the end."""
    clock = draws.density.clock
    days = np.array([clock.start, clock.end])
    if draws.density.knots:
        days = np.clip(clock.first_knot + clock.knot_days * np.arange(clock.knots_before_end + 1), *days)
    return draws.output("infected", (days - clock.start).astype(int))


def log_factors(draws: Draws) -> Float[np.ndarray, "draws knots"]:
    """The log factor on beta at each knot, with which a draw retraces its realised epidemic.

    The last knot is moved back to the data's end, and is the transmission behind the last Rt, so that whatever goes on
    from there has that Rt's doubt.
    """
    clock, last = draws.density.clock, draws.density.clock.knots_before_end
    rates = draws.coordinates("demographic")[:, : last + 1].copy()
    last_step = draws.output("terms", draws.density.blocks.place("walk").start + last - 1) * np.sqrt(clock.knot_days)
    rates[:, last] += draws.output("timing", -1) - (last - clock.knot_at(clock.end)) * last_step
    mean_days, shape = draws.of_scalars["generation"].T[..., None]
    opening = draws.of_scalars["opening_rate"][:, None]
    return growth.log_number(rates, mean_days, shape) - growth.log_number(opening, mean_days, shape)

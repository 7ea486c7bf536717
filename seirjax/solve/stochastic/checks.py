"""What a stochastic run cannot be, said before it starts."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seirjax.arrays import AnyArray, Flag, Scalar
from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note
from seirjax.machine import runtime
from seirjax.machine.programs import Program, exportable
from seirjax.models.model import Model
from seirjax.models.offspring import Offspring, too_even
from seirjax.models.parameters import OFFSPRING_DISPERSION
from seirjax.models.setup import Setup
from seirjax.models.system import total
from seirjax.solve import method
from seirjax.solve.stochastic.leaps import LEAST_LEAP
from seirjax.solve.stochastic.step_size import turnover

NO_GRADIENT = (
    "A stochastic run has no gradient: its outcomes are whole numbers, which a small change in a parameter leaves "
    "alone or moves by a jump. Take gradients of the differential equations, or compare two ensembles with one seed."
)

_MOST_PEOPLE = 1e12  # a double then still has four digits for the rounding of people
_WHOLE = 1e-6  # people; nearer to a whole number than this is arithmetic, not a fraction
_PACE_SAMPLES = 64  # days on which the rates are looked at
# The time of one event under XLA, which is slower than native code. Rates are worked out afresh for each.
_SECONDS_A_TURN, _SECONDS_AN_OPERATION, _OPERATIONS_A_CHANNEL = 1e-6, 2.5e-10, 10
_ONE_PATHS_SHARE = 1 / 12  # of the time allowed. A path shows no progress, and cannot be interrupted.


@exportable
class InitialRates(NamedTuple):
    """Of an epidemic as it starts."""

    paces: Float[AnyArray, " flows"]
    population: Scalar
    susceptible: Scalar
    has_fractions: Flag
    dispersion: Scalar  # NaN if none is given
    natural_dispersion: Scalar
    possible: Flag


class Effort(NamedTuple):
    """What one member may need, at the worst."""

    turns: float
    seconds_a_turn: float
    turns_allowed: float

    @property
    def seconds(self) -> float:
        return self.turns * self.seconds_a_turn


@Program
def _survey(setup: Setup, start: float, days: int) -> InitialRates:
    system = setup.system(start)
    state = setup.initial_state(system, start)
    people, dispersion = jnp.stack(list(state.values())), setup.resolved().get(OFFSPRING_DISPERSION)
    offspring = None if dispersion is None else Offspring.of(system, start, dispersion)
    return InitialRates(
        paces=method.paces(system, start + jnp.linspace(0, days, _PACE_SAMPLES)),
        population=jnp.sum(people),
        susceptible=total(state, setup.model.roles.susceptibles),
        has_fractions=jnp.any(jnp.abs(people - jnp.round(people)) > _WHOLE),
        dispersion=offspring.dispersion if offspring else jnp.nan,
        natural_dispersion=offspring.natural if offspring else jnp.nan,
        possible=offspring.possible if offspring else True,
    )


def surveyed(setup: Setup, start: float, days: int) -> InitialRates:
    survey = runtime.on_host(_survey(setup, start, days))
    if survey.population > _MOST_PEOPLE:
        raise InputError(f"A stochastic run counts {_MOST_PEOPLE:.0e} people at most. For more, use --process ode.")
    if not survey.possible:
        raise too_even(setup.model, survey.dispersion, survey.natural_dispersion)
    return survey


def refuse_solvers(**is_given: bool) -> None:
    if given := [name for name, chosen in is_given.items() if chosen]:
        raise InputError(
            f"A stochastic run chooses its own steps, and has no use for {listing(given)}. Leave that out, "
            "or use --process ode."
        )


def refuse_fractions(setup: Setup) -> None:
    """Of the numbers that the user wrote. Those that follow from shares are rounded."""
    for name, value in setup.values.items():
        is_people = name == "population" or name.startswith("initial_")
        if is_people and isinstance(value, np.ndarray) and (np.abs(value - np.round(value)) > _WHOLE).any():
            raise InputError(
                f"{name} is {value.tolist()}, but a stochastic run moves whole people. Give whole numbers, "
                "or use --process ode."
            )


def refuse_rate(model: Model, flow: int, t: float) -> None:
    found = model.flows[flow]
    raise found.error(
        f"on day {math.floor(t)} its rate '{found.rate}' is negative or no number, so it cannot be the rate of a "
        "random event. Check its parameters; write a net flow as two flows, one each way, or as max(0, ...)"
    )


def effort(model: Model, survey: InitialRates, days: int, tolerance: float, max_hours: float) -> Effort:
    """At the worst every channel is just too slow to leap, in every step, for as long as there are people to move."""
    paces = np.where(np.isfinite(survey.paces), survey.paces, 0)  # the run says whether it ever meets such a rate
    strata = math.prod(model.shape)
    channels, fastest = len(model.flows) * strata, model.flows[np.argmax(paces)]
    steps = days * max(1, paces.max() / turnover(tolerance, np))
    rounds = 1 + days * np.min(paces[paces > 0], initial=paces.max())  # that one person can make of the model
    turns = days + min(steps * LEAST_LEAP * channels, float(survey.population) * len(model.flows) * rounds)
    operations = _OPERATIONS_A_CHANNEL * channels + len(model.infectious) * strata**2
    each, allowed = _SECONDS_A_TURN + _SECONDS_AN_OPERATION * operations, 3600 * max_hours * _ONE_PATHS_SHARE
    if turns * each > allowed:
        raise InputError(
            f"One stochastic path may need {turns:.0e} events, or {duration(turns * each)}: there are {channels:,} "
            f"flows over all strata, for {days:,} days, and '{fastest.name}' runs at {paces.max():.3g} a day. Merge a "
            "very short stay into the next, ask for fewer days or strata, or use --process ode. To wait for it, give "
            f"--max-hours {math.ceil(max_hours * turns * each / allowed)}."
        )
    return Effort(float(turns), each, allowed / each)


def duration(seconds: float) -> str:
    units = [("hours", 3600), ("minutes", 60)]
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{seconds / length:,.0f} {name}"


def rounding() -> Finding:
    return note(
        Code.PEOPLE_ROUNDED,
        "The start holds fractions of people, from proportions or from values that vary. Each run rounds them up or "
        "down at random, keeping their means and the population.",
    )


def unused_dispersion(names: Collection[str]) -> Iterator[Finding]:
    if OFFSPRING_DISPERSION in names:
        yield note(
            Code.DISPERSION_UNUSED,
            f"{OFFSPRING_DISPERSION} does not change the differential equations. It counts in the probability of "
            "extinction, and with --process stochastic.",
        )

"""Equilibria and their stability, in shares of the living population, so that births may exceed deaths."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from seirjax.analysis.numbers import SimulateArgument, gathered
from seirjax.arrays import AnyArray, Scalar
from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime
from seirjax.machine.programs import Program, exportable
from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.setup import Given, Setup
from seirjax.models.system import State, System

if TYPE_CHECKING:
    import pandas as pd

_NEUTRAL = 1e-10  # a day: an eigenvalue this small is a direction in which nothing moves
_EXTINCT = 1e-9  # a share infected below this is rounding, not an endemic state
_BRANCH_POINTS = 21
_MOST_STEPS = 5000
_FIRST_STEP, _LAST_STEP = 0.1, 1e10  # days: from shorter than any epidemic to longer than any lifetime

Shares = Float[AnyArray, " shares"]
"""Of the living, in each compartment but S, and in each stratum."""


@exportable
class _Drift(NamedTuple):
    change: Shares
    jacobian: Float[AnyArray, "shares shares"]
    state: State
    rt: Scalar


class Equilibrium(NamedTuple):
    """`stability` is stable node, stable focus, saddle or unstable; `rt` is the reproduction number there."""

    state: dict[str, float | list[float]]
    stable: bool
    stability: str
    eigenvalues: Complex[np.ndarray, " shares"]
    rt: float


class Threshold(NamedTuple):
    """The `value` at which the disease can first invade, and both equilibria across the range."""

    value: float
    branches: "pd.DataFrame"


def _others(model: Model) -> list[str]:
    return [name for name in model.living if name != model.susceptible]


def _state(system: System, shares: Shares) -> State:
    model = system.model
    people = cast(Array, shares.reshape(-1, *model.shape) * system.population)
    state = dict(zip(_others(model), people, strict=True)) | dict.fromkeys(model.dead, 0 * system.population)
    return state | {model.susceptible: system.population - people.sum(0)}


@Program
def _start(setup: Setup) -> Shares:
    system = setup.system()
    state = setup.initial_state(system)
    return jnp.ravel(jnp.stack([state[name] / system.population for name in _others(setup.model)]))


@Program
def _drift(setup: Setup, shares: Shares) -> _Drift:
    system, model = setup.system(), setup.model

    def drift(shares: Shares) -> Shares:
        state = _state(system, shares)
        change = system.field()(0.0, (state, {}))[0]
        growth = sum(change[name] for name in model.living) / system.population
        return jnp.ravel(
            jnp.stack([(change[name] - state[name] * growth) / system.population for name in _others(model)])
        )

    state = _state(system, shares)
    return _Drift(drift(shares), jax.jacfwd(drift)(shares), state, reproduction.reproduction_number(system, 0.0, state))


def _settle(
    setup: Setup, shares: Float[np.ndarray, " shares"], moving: Bool[np.ndarray, " shares"]
) -> Float[np.ndarray, " shares"] | None:
    """Pseudo-transient continuation (Kelley and Keyes 1998): x += (I / h - J)^-1 f(x), with an ever longer step h.

    It starts as implicit Euler, which follows the epidemic and keeps every share positive, and ends as Newton's method.
    """
    shares, step = shares.copy(), _FIRST_STEP
    for _ in range(_MOST_STEPS):
        drift, jacobian = (np.asarray(part) for part in _drift(setup, shares)[:2])
        while step > 1e-12:
            trial = shares.copy()
            trial[moving] += np.linalg.solve(
                np.eye(moving.sum()) / step - jacobian[np.ix_(moving, moving)], drift[moving]
            )
            susceptible = 1 - trial.reshape(-1, *setup.model.shape).sum(0)
            # No share may fall more than tenfold in a step, or it could overshoot to zero and stay there.
            if (trial >= 0.1 * shares - 1e-15).all() and (susceptible >= -1e-12).all():
                break
            step /= 3
        if step > _LAST_STEP / 10 and np.allclose(trial, shares, rtol=1e-10, atol=1e-14):
            return trial
        shares, step = np.maximum(trial, 0), min(2 * step, _LAST_STEP)
    return None


def _described(setup: Setup, shares: Float[np.ndarray, " shares"]) -> Equilibrium:
    _, jacobian, state, number = jax.tree.map(np.asarray, _drift(setup, shares))
    eigenvalues = np.sort_complex(np.linalg.eigvals(jacobian))[::-1]
    active = eigenvalues[np.abs(eigenvalues) > _NEUTRAL]
    stable = bool((active.real < 0).all())
    if stable:
        stability = "stable focus" if len(active) and abs(active[0].imag) > _NEUTRAL else "stable node"
    else:
        stability = "saddle" if (active.real < 0).any() else "unstable"
    people = {name: np.maximum(state[name], 0).tolist() for name in setup.model.living}
    return Equilibrium(people, stable, stability, eigenvalues, float(number))


def _disease_free(setup: Setup) -> Float[np.ndarray, " shares"]:
    infected = _infected(setup.model)
    free = _settle(setup, np.where(infected, 0, np.asarray(_start(setup))), ~infected)
    if free is None:
        raise SolveError(
            "The population does not settle even without infection. Check the flows that involve no infection."
        )
    return free


def _infected(model: Model) -> Bool[np.ndarray, " shares"]:
    return np.repeat([name in model.infected for name in _others(model)], int(np.prod(model.shape)))


def _find(setup: Setup) -> tuple[Equilibrium, Equilibrium | None]:
    """The disease-free equilibrium, and the endemic one that a tenth of the people falling ill leads to."""
    infected = _infected(setup.model)
    with runtime.computing():
        free = _disease_free(setup)
        lasting = _settle(setup, 0.9 * free + 0.1 * infected / len(setup.model.infected), np.ones_like(infected))
        if lasting is None or not lasting[infected].sum() > _EXTINCT:
            return _described(setup, free), None
        return _described(setup, free), _described(setup, lasting)


def equilibria(
    model: str | Model = "seir", parameters: Mapping[str, Given] | None = None, **arguments: SimulateArgument
) -> dict[str, Equilibrium | None]:
    """Where a model comes to rest, with rates as on day 0.

    Args:
        model, parameters, **arguments: As for `simulate`.

    Returns:
        The `disease_free` equilibrium, and the `endemic` one or None.

    Raises:
        InputError: As `simulate` does.
        SolveError: If the population does not settle even without infection.

    >>> found = equilibria("sirs", r0=2, gamma=0.2, omega=0.01, population=1000)
    >>> round(found["endemic"].state["S"]), found["endemic"].stability, found["disease_free"].stability
    (500, 'stable focus', 'saddle')
    """
    disease_free, endemic = _find(gathered(model, parameters, arguments)[0])
    return {"disease_free": disease_free, "endemic": endemic}


def threshold(
    parameter: str,
    between: Sequence[float],
    model: str | Model = "seir",
    parameters: Mapping[str, Given] | None = None,
    **arguments: SimulateArgument,
) -> Threshold:
    """Where R at the disease-free equilibrium passes 1, so that the disease can first invade.

    Args:
        parameter: The one to move.
        between: Its lowest and highest value.
        model, parameters, **arguments: As for `simulate`.

    Returns:
        The `value`, and in `branches` both equilibria across the range.

    Raises:
        InputError: If R does not pass 1 in the range, or as `simulate` does.
        SolveError: As `equilibria` does.

    >>> round(threshold("beta", (0.05, 1), "sirs", gamma=0.2, omega=0.01, population=1000).value, 6)
    0.2
    """
    import pandas as pd
    from scipy.optimize import brentq

    low, high = between
    setup, _ = gathered(model, parameters, arguments | {parameter: low})

    def at(value: float) -> Setup:
        changed = setup.changed({parameter: np.array(float(value))})
        changed.check()
        return changed

    def invasion_number(value: float) -> float:
        with runtime.computing():
            return _described(changed := at(value), _disease_free(changed)).rt

    ends = [invasion_number(end) for end in (low, high)]
    if (ends[0] - 1) * (ends[1] - 1) > 0:
        raise InputError(
            f"R is {ends[0]:.3g} at {parameter} = {low:g} and {ends[1]:.3g} at {high:g}, so it does not pass 1. "
            "Widen the range, and give beta rather than r0 if R0 is to move."
        )
    rows = []
    for value in np.linspace(low, high, _BRANCH_POINTS):
        free, lasting = _find(at(value))
        infected = sum(np.sum(lasting.state[name]) for name in setup.model.infected) if lasting else 0.0
        rows.append((value, free.rt, free.stable, infected, lasting.stable if lasting else None))
    return Threshold(
        brentq(lambda value: invasion_number(value) - 1, low, high, xtol=1e-14),
        pd.DataFrame(rows, columns=[parameter, "r", "disease_free_stable", "endemic_infected", "endemic_stable"]),
    )

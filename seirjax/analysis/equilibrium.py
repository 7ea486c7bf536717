"""Equilibria and their stability, in shares of the living population, so that births may exceed deaths."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.analysis.numbers import gathered
from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime
from seirjax.machine.programs import Program
from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.setup import Setup
from seirjax.models.system import State, System

if TYPE_CHECKING:
    import pandas as pd

_NEUTRAL = 1e-10  # a day: an eigenvalue this small is a direction in which nothing moves


class Equilibrium(NamedTuple):
    """`stability` is stable node, stable focus, saddle or unstable; `rt` is the reproduction number there."""

    state: dict[str, Any]
    stable: bool
    stability: str
    eigenvalues: np.ndarray
    rt: float


class Threshold(NamedTuple):
    """The `value` at which the disease can first invade, and both equilibria across the range."""

    value: float
    branches: "pd.DataFrame"


def _others(model: Model) -> list[str]:
    return [name for name in model.living if name != model.susceptible]


def _state(system: System, shares: Any) -> State:
    model = system.model
    people = shares.reshape(-1, *model.shape) * system.population
    state = dict(zip(_others(model), people, strict=True)) | dict.fromkeys(model.dead, 0 * system.population)
    return state | {model.susceptible: system.population - people.sum(0)}


@Program
def _start(setup: Setup) -> Any:
    system = setup.system()
    state = setup.initial_state(system)
    return jnp.ravel(jnp.stack([state[name] / system.population for name in _others(setup.model)]))


@Program
def _drift(setup: Setup, shares: Any) -> tuple[Any, ...]:
    system, model = setup.system(), setup.model

    def drift(shares: Any) -> Any:
        state = _state(system, shares)
        change = system.field()(0.0, (state, {}))[0]
        growth = sum(change[name] for name in model.living) / system.population
        return jnp.ravel(
            jnp.stack([(change[name] - state[name] * growth) / system.population for name in _others(model)])
        )

    state = _state(system, shares)
    return (
        drift(shares),
        jax.jacfwd(drift)(shares),
        state,
        reproduction.reproduction_number(system, 0.0, state),
    )


def _settle(setup: Setup, shares: np.ndarray, moving: np.ndarray) -> np.ndarray | None:
    """Implicit Euler in ever longer steps, which ends as Newton's method and keeps every share positive."""
    shares, step = shares.copy(), 0.1
    for _ in range(5000):
        drift, jacobian = (np.asarray(part) for part in _drift(setup, shares)[:2])
        while step > 1e-12:
            trial = shares.copy()
            trial[moving] += np.linalg.solve(
                np.eye(moving.sum()) / step - jacobian[np.ix_(moving, moving)], drift[moving]
            )
            susceptible = 1 - trial.reshape(-1, *setup.model.shape).sum(0)
            if (trial >= 0.1 * shares - 1e-15).all() and (susceptible >= -1e-12).all():
                break
            step /= 3
        if step > 1e9 and np.allclose(trial, shares, rtol=1e-10, atol=1e-14):
            return trial
        shares, step = np.maximum(trial, 0), min(2 * step, 1e10)
    return None


def _described(setup: Setup, shares: np.ndarray) -> Equilibrium:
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


def _find(setup: Setup, *, endemic: bool = True) -> dict[str, Equilibrium | None]:
    model = setup.model
    infected = np.repeat([name in model.infected for name in _others(model)], int(np.prod(model.shape)))
    with runtime.computing():
        free = _settle(setup, np.where(infected, 0, np.asarray(_start(setup))), ~infected)
        if free is None:
            raise SolveError(
                "The population does not settle even without infection. Check the flows that involve no infection."
            )
        lasting = (
            _settle(setup, 0.9 * free + 0.1 * infected / len(model.infected), infected | True) if endemic else None
        )
        persists = lasting is not None and lasting[infected].sum() > 1e-9
        return {
            "disease_free": _described(setup, free),
            "endemic": _described(setup, lasting) if lasting is not None and persists else None,
        }


def equilibria(
    model: str | Model = "seir", parameters: Mapping[str, Any] | None = None, **arguments: Any
) -> dict[str, Equilibrium | None]:
    """The `disease_free` and `endemic` equilibria, with rates as on day 0. The endemic one may be None.

    >>> found = equilibria("sirs", r0=2, gamma=0.2, omega=0.01, population=1000)
    >>> round(found["endemic"].state["S"]), found["endemic"].stability, found["disease_free"].stability
    (500, 'stable focus', 'saddle')
    """
    return _find(gathered(model, parameters, arguments)[0])


def threshold(
    parameter: str,
    between: Sequence[float],
    model: str | Model = "seir",
    parameters: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Threshold:
    """Where, `between` two values of a parameter, R at the disease-free equilibrium passes 1.

    >>> round(threshold("beta", (0.05, 1), "sirs", gamma=0.2, omega=0.01, population=1000).value, 6)
    0.2
    """
    import pandas as pd
    from scipy.optimize import brentq

    low, high = between
    setup, _ = gathered(model, parameters, arguments | {parameter: low})

    def at(value: float, *, endemic: bool) -> dict[str, Any]:
        changed = setup.changed({parameter: np.array(float(value))})
        changed.check()
        return _find(changed, endemic=endemic)

    ends = [at(end, endemic=False)["disease_free"].rt for end in (low, high)]
    if (ends[0] - 1) * (ends[1] - 1) > 0:
        raise InputError(
            f"R is {ends[0]:.3g} at {parameter} = {low:g} and {ends[1]:.3g} at {high:g}, so it does not pass 1. "
            "Widen the range, and give beta rather than r0 if R0 is to move."
        )
    rows = []
    for value in np.linspace(low, high, 21):
        free, lasting = at(value, endemic=True).values()
        infected = sum(np.sum(lasting.state[name]) for name in setup.model.infected) if lasting else 0.0
        rows.append((value, free.rt, free.stable, infected, lasting.stable if lasting else None))
    return Threshold(
        brentq(lambda value: at(value, endemic=False)["disease_free"].rt - 1, low, high, xtol=1e-14),
        pd.DataFrame(rows, columns=[parameter, "r", "disease_free_stable", "endemic_infected", "endemic_stable"]),
    )

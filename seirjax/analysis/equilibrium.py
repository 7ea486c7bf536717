"""Equilibria and their stability. `models.steady` finds them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from seirjax.analysis.numbers import SimulateArgument, gathered
from seirjax.arrays import AnyArray, Scalar
from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime
from seirjax.machine.programs import Program, exportable
from seirjax.models import readiness, reproduction, start, steady
from seirjax.models.model import Model
from seirjax.models.setup import Setup
from seirjax.models.system import State
from seirjax.models.values import Given

if TYPE_CHECKING:
    import pandas as pd

_NEUTRAL = 1e-10  # a day: an eigenvalue this small is a direction in which nothing moves
_EXTINCT = 1e-9  # a share infected below this is rounding, not an endemic state
_BRANCH_POINTS = 21


@exportable
class _Rest(NamedTuple):
    state: State
    jacobian: Float[AnyArray, "shares shares"]
    held: Float[AnyArray, "sizes shares"]  # the slopes of the sizes that cannot change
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


@Program
def _at_rest(setup: Setup, with_disease: bool) -> _Rest:
    system = setup.system()
    state = steady.disease_free(system, 0.0, start.given_state(system, setup.resolved()))
    balance = steady.SteadyStateProblem(system, 0.0, state)
    state = steady.endemic(system, 0.0, state) if with_disease else state
    jacobian, held = jax.jacfwd(lambda shares: (balance.drift(shares), balance.sizes(shares)))(balance.shares(state))
    return _Rest(state, jacobian, held, reproduction.reproduction_number(system, 0.0, state))


def _equilibrium(setup: Setup, *, with_disease: bool) -> Equilibrium | None:
    from scipy.linalg import null_space

    with runtime.computing():
        state, jacobian, held, number = jax.tree.map(np.asarray, _at_rest(setup, with_disease))
    model = setup.model
    infected, living = (sum(state[name].sum() for name in names) for names in (model.infected, model.living))
    if not np.isfinite(jacobian).all() or (with_disease and infected <= _EXTINCT * living):
        return None
    free = null_space(held) if len(held) else np.eye(len(jacobian))
    eigenvalues = np.sort_complex(np.linalg.eigvals(free.T @ jacobian @ free))[::-1]
    active = eigenvalues[np.abs(eigenvalues) > _NEUTRAL]
    stable = bool((active.real < 0).all())
    if stable:
        stability = "stable focus" if len(active) and abs(active[0].imag) > _NEUTRAL else "stable node"
    else:
        stability = "saddle" if (active.real < 0).any() else "unstable"
    people = {name: state[name].tolist() for name in steady.changing(model)}
    return Equilibrium(people, stable, stability, eigenvalues, float(number))


def _disease_free(setup: Setup) -> Equilibrium:
    if (found := _equilibrium(setup, with_disease=False)) is None:
        raise SolveError(
            "The population does not settle even without infection. Check the flows that involve no infection."
        )
    return found


def _find(setup: Setup) -> tuple[Equilibrium, Equilibrium | None]:
    return _disease_free(setup), _equilibrium(setup, with_disease=True)


def equilibria(
    model: str | Model = "seir", parameters: Mapping[str, Given] | None = None, **arguments: SimulateArgument
) -> dict[str, Equilibrium | None]:
    """Find a model's disease-free and endemic equilibria and their stability, with the rates of day 0.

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
    """Find the value of a parameter at which R at the disease-free equilibrium passes 1.

    Args:
        parameter: The name of the parameter to vary.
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
        readiness.check(changed)
        return changed

    def invasion_number(value: float) -> float:
        return _disease_free(at(value)).rt

    ends = [invasion_number(end) for end in (low, high)]
    if (ends[0] - 1) * (ends[1] - 1) > 0:
        raise InputError(
            f"R is {ends[0]:.3g} at {parameter} = {low:g} and {ends[1]:.3g} at {high:g}, so it does not pass 1. "
            "Widen the range, and give beta rather than r0 if R0 is to move."
        )
    rows = []
    for value in np.linspace(low, high, _BRANCH_POINTS):
        free, lasting = _find(at(value))
        infected = sum(np.sum(lasting.state[name]) for name in setup.model.infected_hosts) if lasting else 0.0
        rows.append((value, free.rt, free.stable, infected, lasting.stable if lasting else None))
    return Threshold(
        brentq(lambda value: invasion_number(value) - 1, low, high, xtol=1e-14),
        pd.DataFrame(rows, columns=[parameter, "r", "disease_free_stable", "endemic_infected", "endemic_stable"]),
    )

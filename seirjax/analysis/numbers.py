"""Reproduction numbers, growth and outcomes, and their exact elasticities."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seirjax.errors import one_of
from seirjax.machine import runtime
from seirjax.machine.options import DeviceOptions
from seirjax.machine.programs import Program
from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.setup import Setup, describe, ready_to_run
from seirjax.solve.options import RunOptions, SimulationOptions
from seirjax.solve.simulate import simulate
from seirjax.solve.simulation import Simulation

_EARLY = ("r0", "rt", "growth_rate", "doubling_days", "generation_days", "herd_immunity_threshold")
_SIMULATED = ("peak", "peak_day", "final_size", "deaths")
_RUN_OPTIONS = ("solver", *RunOptions.names(), *SimulationOptions.names(), *DeviceOptions.names())


def gathered(
    model: str | Model, parameters: Mapping[str, Any] | None, arguments: dict[str, Any]
) -> tuple[Setup, dict[str, Any]]:
    """From the arguments of `simulate`: the epidemic, and the options for running it."""
    options = {name: arguments.pop(name) for name in _RUN_OPTIONS if name in arguments}
    population, initial, transmission, disease = (
        arguments.pop(name, None) for name in ("population", "initial", "transmission", "disease")
    )
    setup = describe(model, {**(parameters or {}), **arguments}, population, initial, transmission)
    return ready_to_run(setup, disease), options


def _simulated(setup: Setup, options: dict[str, Any]) -> Simulation:
    return simulate(setup.model, setup.values, transmission=[*setup.factors, *setup.triggers], **options)


@Program
def _early(setup: Setup) -> dict[str, Any]:
    system = setup.system()
    basic = reproduction.generations(reproduction.linearise(system, 0.0, reproduction.fully_susceptible(system)))
    now = reproduction.linearise(system, 0.0, setup.initial_state(system))
    rate = reproduction.growth(now)[0]
    values = (
        basic.number, reproduction.generations(now).number, rate, jnp.log(2) / rate, basic.mean_days,
        jnp.maximum(0, 1 - 1 / basic.number),
    )  # fmt: skip
    return dict(zip(_EARLY, values, strict=True))


def analyse(
    model: str | Model = "seir", parameters: Mapping[str, Any] | None = None, **arguments: Any
) -> dict[str, Any]:
    """A model's key numbers, from the arguments of `simulate`.

    `rt`, `growth_rate` (a day) and `doubling_days` (negative when halving) are those of day 0. Without `days`,
    the run is lengthened until the epidemic is over, or for ten years; `days` in the result says how long.

    >>> round(float(analyse("sir", r0=2, gamma=0.2, population=1e6)["herd_immunity_threshold"]), 3)
    0.5
    """
    setup, options = gathered(model, parameters, arguments)
    with runtime.computing_on(setup):
        found = _early(setup)
    run = _to_the_end(setup, options)
    found |= {name: getattr(run, name) for name in _SIMULATED if getattr(run, name) is not None}
    found = {name: found[name] for name in (*_EARLY, *_SIMULATED) if name in found}
    return (found if runtime.is_traced(found) else {name: float(value) for name, value in found.items()}) | {
        "days": len(run.day) - 1
    }


def _to_the_end(setup: Setup, options: dict[str, Any]) -> Simulation:
    run = _simulated(setup, {"days": 3650 if runtime.is_traced(setup) else 365} | options)
    if "days" in options or runtime.is_traced(run) or (run["infection"][-1] < 1e-9 * run.final_size and run.rt[-1] < 1):
        return run
    return _simulated(setup, options | {"days": 3650})


def elasticities(
    outcome: str | Callable[[Simulation], Any],
    model: str | Model = "seir",
    parameters: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> dict[str, Any]:
    """The percent change in an outcome for 1% more of each parameter given, the others held as given.

    `outcome` is a key of `analyse` or a function of a `Simulation`. The derivatives are by autodiff.

    >>> round(elasticities("r0", "sir", beta=0.5, gamma=0.2, population=1e6)["gamma"], 6)
    -1.0
    """
    setup, options = gathered(model, parameters, arguments)
    if isinstance(outcome, str):
        outcome = one_of(
            "outcome", outcome, (*_EARLY, *_SIMULATED[: 4 if setup.model.dead or "deaths" in options else 3])
        )
    if outcome not in _EARLY:  # a plain run first, which raises if the solve fails
        run = _to_the_end(setup, options)
        options |= {"days": len(run.day) - 1, "solver": run.solver}
    point = {name: value for name, value in setup.values.items() if eqx.is_array(value)}

    def value_at(point: dict[str, Any]) -> Any:
        changed = setup.changed(point)
        if callable(outcome):
            return outcome(_simulated(changed, options))
        return _early(changed)[outcome] if outcome in _EARLY else getattr(_simulated(changed, options), outcome)

    with runtime.computing():
        value, slopes = jax.value_and_grad(value_at)(point)
    return {name: (np.asarray(slopes[name]) * point[name] / float(value)).tolist() for name in point}

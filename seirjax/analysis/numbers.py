"""Reproduction numbers, growth and outcomes, and their exact elasticities."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seirjax.analysis import extinction
from seirjax.arrays import Numbers, Scalar
from seirjax.errors import InputError, one_of
from seirjax.machine import runtime
from seirjax.machine.options import DeviceOptions
from seirjax.machine.programs import Program, exportable
from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.offspring import Offspring, too_even
from seirjax.models.parameters import OFFSPRING_DISPERSION
from seirjax.models.readiness import ready_to_run
from seirjax.models.setup import Setup, describe
from seirjax.models.values import Given
from seirjax.solve.options import ProcessOptions, RunOptions, SimulationOptions
from seirjax.solve.simulate import simulate
from seirjax.solve.simulation import Simulation
from seirjax.solve.stochastic.checks import NO_GRADIENT

SimulateArgument: TypeAlias = Any
"""A keyword of `simulate`, which checks it: a parameter's value, or any of its options."""


@exportable
class Early(NamedTuple):
    """The numbers that day 0 implies, with no need to simulate."""

    r0: Scalar
    rt: Scalar
    growth_rate: Scalar
    doubling_days: Scalar
    generation_days: Scalar
    herd_immunity_threshold: Scalar
    extinction_probability: Scalar


_SIMULATED = ("peak", "peak_day", "final_size", "deaths")
_FIRST_TRY_DAYS, _LONGEST_DAYS = 365, 3650
_OVER = 1e-9  # an epidemic is over once a day adds this share to its final size
_RUN_OPTIONS = ("solver", *RunOptions.names(), *SimulationOptions.names(), *DeviceOptions.names())


def gathered(
    model: str | Model, parameters: Mapping[str, Given] | None, arguments: dict[str, SimulateArgument]
) -> tuple[Setup, dict[str, SimulateArgument]]:
    """From the arguments of `simulate`: the epidemic, and the options for running it."""
    options = {name: arguments.pop(name) for name in _RUN_OPTIONS if name in arguments}
    if ProcessOptions.taken_from(arguments).stochastic:
        arguments.pop("seed", None)
    for name in ProcessOptions.names():  # what a model implies is the same under either process
        arguments.pop(name, None)
    described = {
        name: arguments.pop(name, None) for name in ("population", "initial", "transmission", "derived", "start_at")
    }
    disease = arguments.pop("disease", None)
    setup = describe(model, {**(parameters or {}), **arguments}, **described)
    setup.model.require_finite_r0("it has no key numbers or equilibria")
    return ready_to_run(setup, disease), options


def _simulated(setup: Setup, options: dict[str, SimulateArgument]) -> Simulation:
    arguments: dict[str, SimulateArgument] = {"model": setup, **options}
    return simulate(**arguments)


@Program
def _early(setup: Setup) -> tuple[Early, Offspring | None]:
    system, dispersion = setup.system(), setup.resolved().get(OFFSPRING_DISPERSION)
    start, offspring = (
        setup.initial_state(system),
        None if dispersion is None else Offspring.of(system, 0.0, dispersion),
    )
    basic = reproduction.generations(reproduction.linearise(system, 0.0, reproduction.fully_susceptible(system)))
    now = reproduction.linearise(system, 0.0, start)
    rate = reproduction.growth(now)[0]
    early = Early(
        r0=basic.number,
        rt=reproduction.generations(now).number,
        growth_rate=rate,
        doubling_days=jnp.log(2) / rate,
        generation_days=basic.mean_days,
        herd_immunity_threshold=jnp.maximum(0, 1 - 1 / basic.number),
        extinction_probability=extinction.probability(system, start, offspring),
    )
    return early, offspring


def _checked_early(setup: Setup) -> Early:
    early, offspring = _early(setup)
    if offspring and not runtime.is_traced(offspring) and not offspring.possible:
        raise too_even(setup.model, float(offspring.dispersion), float(offspring.natural))
    return early


def analyse(
    model: str | Model = "seir", parameters: Mapping[str, Given] | None = None, **arguments: SimulateArgument
) -> dict[str, Scalar]:
    """Compute a model's R0, growth rate, generation time, herd-immunity threshold, peak and final size.

    Args:
        model, parameters, **arguments: As for `simulate`. Without `days`, the run is lengthened until the epidemic is
            over, or for ten years.

    Returns:
        `r0`, `generation_days` and `herd_immunity_threshold`; `rt`, `growth_rate` (a day) and `doubling_days`
        (negative when halving) on day 0; `extinction_probability`, the probability that the outbreak dies out by chance
        under the conditions of day 0; from the differential equations `peak`, `peak_day`, `final_size` and any
        `deaths`; and the `days` run. It also has any `derived` values, and the numbers of each strain or isolated
        group, such as `r0[I1]`.

    Raises:
        InputError, SolveError: As `simulate` does.

    >>> round(float(analyse("sir", r0=2, gamma=0.2, population=1e6)["herd_immunity_threshold"]), 3)
    0.5
    """
    setup, options = gathered(model, parameters, arguments)
    with runtime.computing_on(setup):
        found = _checked_early(setup)._asdict()
    run = _to_the_end(setup, options)
    found |= {name: getattr(run, name) for name in _SIMULATED if getattr(run, name) is not None}
    if not runtime.is_traced(found):
        found = {name: float(value) for name, value in found.items()}
    return run.derived | found | {"days": len(run.day) - 1}


def _to_the_end(setup: Setup, options: dict[str, SimulateArgument]) -> Simulation:
    run = _simulated(setup, {"days": _LONGEST_DAYS if runtime.is_traced(setup) else _FIRST_TRY_DAYS} | options)
    if "days" in options or runtime.is_traced(run):
        return run
    is_over = run["infection"][-1] < _OVER * run.final_size and run.rt[-1] < 1
    return run if is_over else _simulated(setup, options | {"days": _LONGEST_DAYS})


def elasticities(
    outcome: str | Callable[[Simulation], Scalar],
    model: str | Model = "seir",
    parameters: Mapping[str, Given] | None = None,
    **arguments: SimulateArgument,
) -> dict[str, float | list[float]]:
    """The percent change in an outcome y for 1% more of each parameter x: (x / y) dy/dx, by autodiff.

    Args:
        outcome: A key of `analyse`, or a function of a `Simulation`.
        model, parameters, **arguments: As for `analyse`.

    Returns:
        An elasticity for each number given, with the others held as they were given; a list where it has strata.

    Raises:
        InputError: If the outcome is unknown, or as `simulate` does.
        SolveError: As `simulate` does.

    >>> round(elasticities("r0", "sir", beta=0.5, gamma=0.2, population=1e6)["gamma"], 6)
    -1.0
    """
    if ProcessOptions.taken_from(arguments).stochastic and outcome not in Early._fields:
        raise InputError(NO_GRADIENT)
    setup, options = gathered(model, parameters, arguments)
    if isinstance(outcome, str):
        has_deaths = setup.model.dead or "deaths" in options
        outcome = one_of(
            "outcome", outcome, [*Early._fields, *(name for name in _SIMULATED if name != "deaths" or has_deaths)]
        )
    if outcome in Early._fields:  # a plain call first, which raises if anything is wrong
        with runtime.computing():
            _checked_early(setup)
    else:
        run = _to_the_end(setup, options)
        options |= {"days": len(run.day) - 1, "solver": run.solver}
    point = {name: cast(Numbers, value) for name, value in setup.values.items() if eqx.is_array(value)}

    def value_at(point: dict[str, Numbers]) -> Scalar:
        changed = setup.changed(point)
        if callable(outcome):
            return outcome(_simulated(changed, options))
        return getattr(_early(changed)[0] if outcome in Early._fields else _simulated(changed, options), outcome)

    with runtime.computing():
        value, slopes = jax.value_and_grad(value_at)(point)
    return {name: (np.asarray(slopes[name]) * point[name] / float(value)).tolist() for name in point}

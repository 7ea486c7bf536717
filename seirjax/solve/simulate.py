"""Running one epidemic, with an estimate of the solver's error."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.errors import InputError, SolveError
from seirjax.findings import Code, Finding, note, texts, warning
from seirjax.machine import runtime
from seirjax.machine.programs import Program
from seirjax.models import reproduction
from seirjax.models.model import Model
from seirjax.models.setup import Setup, describe, ready_to_run
from seirjax.models.system import total
from seirjax.solve import curves, method, outcomes
from seirjax.solve.march import march
from seirjax.solve.method import Method
from seirjax.solve.options import FIXED_STEP, STIFF, EpidemicOptions, RunOptions, SimulationOptions
from seirjax.solve.simulation import Simulation
from seirjax.solve.switching import NEVER

_TRUSTED = 1e-3  # relative error; and for the day of the peak, 50 times this in days
_MOST_CELLS = 2_000_000


def simulate(
    model: str | Model = "seir", parameters: Mapping[str, Any] | None = None, *, population: Any = None,
    initial: Mapping[str, Any] | None = None, days: int = 180, transmission: Any = None, disease: str | None = None,
    capacities: Mapping[str, Any] | None = None, deaths: str | None = None, solver: str = "auto",
    step: float | None = None, rtol: float = 1e-8, compare_solvers: bool = False, device: str | None = None,
    **values: Any,
) -> Simulation:  # fmt: skip
    """Run one epidemic. Parameters come in a dict or as keywords; it works under jit, grad and vmap.

    `initial` gives compartments their people; S is the remainder, and one case is assumed if none is given.
    `transmission` is a factor on beta, or a list of factors and triggers. `capacities` maps a name to
    (demand, limit), and `deaths` is an expression such as "0.04 * R" for models with no dead compartment.

    >>> run = simulate("seir", r0=3.5, sigma=0.2, gamma=0.5, population=10_000, days=100)
    >>> round(float(run.peak), 2), round(float(run.peak_day), 2)
    (995.66, 36.83)
    """
    arguments = dict(locals())
    setup = ready_to_run(describe(model, {**(parameters or {}), **values}, population, initial, transmission), disease)
    solver, days = EpidemicOptions.taken_from(arguments).solver, RunOptions.taken_from(arguments).days
    rtol = SimulationOptions.taken_from(arguments).rtol
    limits = outcomes.capacities_from(setup.model, capacities)
    measures = (
        {name: c.demand for name, c in limits.items()},
        outcomes.deaths_expression(setup.model, deaths),
    )
    with runtime.computing_on(setup, device):
        rates = _known_paces(setup, days)
        chosen, per_day = _plan(setup.model, rates, solver, step, rtol, days)

        def run(setup: Setup, chosen: Method) -> dict[str, Any]:
            return _run(setup, chosen, days, per_day, *measures)

        found = run(setup, chosen)
        traced = runtime.is_traced(found)
        if not traced and not found["ok"] and solver == "auto" and chosen.name not in STIFF:
            _refuse_chatter(setup, found)
            chosen = Method("kvaerno5", rtol=rtol)
            found = run(setup, chosen)
        frozen = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if runtime.is_traced(x) else x, setup)
        exact = run(frozen, method.reference(max(rates), chosen.name, min(rtol, 1e-8) / 100))
        if not traced:
            found, exact = jax.tree.map(lambda x: np.asarray(x)[()], (found, exact))
        error = _difference(found, exact, jnp if traced else np)
        switches, demands = found.pop("switches"), found.pop("demands")
        result = Simulation(
            day=np.arange(days + 1), **found, error=error, model=setup.model, solver=chosen.name, _switches=switches,
            _demands={name: curves.Curve(*parts) for name, parts in demands.items()}, capacities=tuple(limits.items()),
        )  # fmt: skip
        if traced:
            return result
        _refuse_chatter(setup, {"switches": switches})
        if not result.ok:
            raise SolveError(f"{chosen.name} could not reach day {days}. Check the rates, or try --solver kvaerno5.")
        findings, verdict = list(_doubts(result)), None
        if compare_solvers:
            other = "tsit5" if chosen.name in STIFF else "kvaerno5"
            findings.append(_compared(result, other, run(setup, Method(other, rtol=rtol))))
            verdict = findings[-1].text
    return dataclasses.replace(
        result, findings=tuple(findings), warnings=tuple(texts(findings, "warning")), verdict=verdict
    )


@Program
def _paces(setup: Setup, days: int) -> Any:
    return method.paces(setup.system(), jnp.arange(days + 1.0))


def _known_paces(setup: Setup, days: int) -> np.ndarray:
    """Under jit or vmap some values are unknown; an ordinary one stands in, so that the rest still count."""

    def known(leaf: Any) -> Any:
        if not runtime.is_traced(leaf):
            return leaf
        value = leaf.to_concrete_value()
        return np.full(leaf.shape, 0.5) if value is None else np.asarray(value)

    try:
        with jax.core.eval_context():
            return np.asarray(_paces(jax.tree.map(known, setup), days))
    except (
        jax.errors.UnexpectedTracerError,
        jax.errors.TracerArrayConversionError,
    ):  # a Function closes over a tracer
        return np.zeros(len(setup.model.flows))


def _plan(model: Model, rates: Any, name: str, step: float | None, rtol: float, days: int) -> tuple[Method, int]:
    """The method, and the cells in a day: enough for cubic pieces to follow the curve to its peak."""
    spreading = max(rate for flow, rate in zip(model.flows, rates, strict=True) if flow.infection)
    per_day = int(2 ** np.clip(np.ceil(np.log2(2 * np.nan_to_num(spreading) + 1e-9)), 2, 6))
    if step is not None:
        if name not in FIXED_STEP:
            raise InputError(f"A step is for euler and rk4; {name} chooses its own. Leave it out, or change --solver.")
        if not 1 / _MOST_CELLS * days <= step <= 1 or abs(1 / step - round(1 / step)) > 1e-6:
            raise InputError(
                f"The step must divide a day, as 1, 0.5 or 0.1 do, in at most {_MOST_CELLS:,} steps in all; not {step}."
            )
        per_day = round(1 / step)
    elif name in FIXED_STEP:
        per_day = int(np.clip(np.ceil(np.nan_to_num(max(rates))), 1, 100)) * (100 if name == "euler" else 10)
    per_day = min(per_day, _MOST_CELLS // days)
    method.check_pace(name, model, rates, 1 / per_day)
    return Method(method.reference(max(rates)).name if name == "auto" else name, rtol=rtol), per_day


@Program
def _run(
    setup: Setup, chosen: Method, days: int, per_day: int, demands: dict[str, str], deaths: str | None
) -> dict[str, Any]:
    model, system = setup.model, setup.system()
    start = setup.initial_state(system)
    counters = [name for name, flows in model.counters.items() if flows]
    path = march(system, start, counters, jnp.arange(days * per_day + 1) / per_day, chosen)
    system, day = path.sweep.system, jnp.arange(days + 1.0)
    # Rounding may leave an emptied compartment a hair below zero.
    states = {
        name: jnp.where((x[::per_day] < 0) & (x[::per_day] > -1e-6), 0, x[::per_day]) for name, x in path.states.items()
    }
    daily = {name: x.reshape(days, per_day, *model.shape).sum(1) for name, x in path.counted.items()}
    straight = chosen.name == "euler"
    peak, peak_day = curves.peak(curves.curve(path, lambda t, state: total(state, model.active), straight=straight))
    naive = reproduction.fully_susceptible(system)
    both = {name: jnp.concatenate([jnp.broadcast_to(naive[name], x.shape), x]) for name, x in states.items()}
    r0, rt = jax.vmap(lambda t, state: reproduction.reproduction_number(system, t, state))(
        jnp.tile(day, 2), both
    ).reshape(2, -1)
    found = {
        "states": states,
        "flows": {name: jnp.concatenate([jnp.zeros_like(x[:1]), x]) for name, x in daily.items()},
        "r0": r0,
        "rt": rt,
        "peak": peak,
        "peak_day": peak_day,
        "final_size": outcomes.final_size(model, start, daily["infection"]),
        "deaths": system.measure(deaths, day[-1], path.sweep.state) if deaths else None,
        "demands": {
            name: tuple(curves.curve(path, partial(system.measure, text), straight=straight))
            for name, text in demands.items()
        },
    }
    ok = path.sweep.ok & jnp.isfinite(total(path.sweep.state, model.compartments))
    found = jax.tree.map(lambda x: x * jnp.where(ok, 1, jnp.nan), found)  # a product, so that gradients are NaN too
    return found | {"ok": ok, "switches": path.sweep.switches, "population": jnp.sum(system.population)}


def _difference(found: dict[str, Any], exact: dict[str, Any], xp: Any) -> Any:
    """The largest difference in any compartment, relative to that compartment's largest size."""
    pairs = [(found["states"][name], people) for name, people in exact["states"].items()]
    pairs.append((found["peak"], exact["peak"]))
    error = xp.max(xp.stack([xp.max(xp.abs(a - b)) / xp.maximum(xp.max(xp.abs(b)), 1e-3) for a, b in pairs]))
    return jax.lax.stop_gradient(error) if xp is jnp else error


def _refuse_chatter(setup: Setup, found: dict[str, Any]) -> None:
    for trigger, times in zip(setup.triggers, found["switches"], strict=True):
        if (last := float(np.asarray(times)[-1])) < NEVER:
            raise SolveError(
                f"The measure on {trigger.compartment} chatters: it switched more than "
                f"{trigger.max_switches} times by day "
                f"{last:.1f}. Widen the gap between on and off, or raise max_switches."
            )


def _doubts(result: Simulation) -> Iterator[Finding]:
    if not result.error <= _TRUSTED:
        yield warning(
            Code.SOLVER_ERROR,
            f"{result.solver} differs from a tighter solve by {result.error:.2%}, "
            "so these numbers are not to be trusted beyond that. Use --solver auto, or a smaller --step.",
        )
    if negative := [name for name, people in result.states.items() if people.min() < 0]:
        yield warning(
            Code.NEGATIVE_COMPARTMENT,
            f"{negative[0]} goes below zero. Check the flows that leave it, or use a smaller step.",
        )


def _compared(result: Simulation, other: str, found: dict[str, Any]) -> Finding:
    pair = f"{result.solver} and {other}"
    if not found["ok"]:
        return note(
            Code.SOLVERS_NOT_COMPARED,
            f"{other} cannot solve this problem, so {pair} cannot be compared; rely on the error estimate.",
        )
    gaps = {name: abs(float(found[name]) - getattr(result, name)) for name in ("peak", "peak_day", "final_size")}
    gaps["peak"] /= max(result.peak, 1e-9)
    gaps["final_size"] /= max(result.final_size, 1e-9)
    trusted = max(gaps["peak"], gaps["final_size"], gaps["peak_day"] / 50) <= _TRUSTED
    text = (
        f"Peak, peak day and final size {'can' if trusted else 'cannot'} be trusted: {pair} differ by "
        f"{gaps['peak']:.1e} of the peak, {gaps['peak_day']:.1e} days and {gaps['final_size']:.1e} of the final size."
    )
    return note(Code.SOLVERS_AGREE, text) if trusted else warning(Code.SOLVERS_DISAGREE, text)

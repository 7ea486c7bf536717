"""Which solver to use, and how to choose one from a model's rates."""

from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from seirjax import expressions
from seirjax.arrays import AnyArray, Scalar
from seirjax.errors import SolveError
from seirjax.machine.programs import replaced
from seirjax.models.flow import Flow
from seirjax.models.model import Model
from seirjax.models.setup import Setup
from seirjax.models.system import State, System
from seirjax.models.values import Derived, Formula, is_users_own
from seirjax.solve.options import EXPLICIT, FIXED_STEP, STIFF
from seirjax.transmission import ChangePoints, Form, Product, Repeating

STIFF_RATE = 200.0  # a day; beyond it an explicit solver spends its steps on stability, not accuracy
_HOPELESS_RATE = 1e4  # a day; an explicit solver would run out of steps
_FEW_JUMPS = 8  # with more, a loop is used: written out, its work would grow as their square
_CLOSE_LOOK = 1 / 16  # days: a step's stages then fall within an hour of one another
_SLOWEST_LOSS = 1e-3  # a day: what lasts longer than this has not filled up within an epidemic
_STABLE_STEP = {"euler": 2.0, "rk4": 2.78}  # rate times step, at the edge of stability


class Method(eqx.Module):
    """A solver with its settings. The tolerances are arrays, so changing them compiles nothing.

    A fixed-step solver takes `substeps` steps in each cell; an adaptive one at least 1 / `longest`.
    The absolute tolerance is far below one person, or it would hide the seed of an epidemic.
    """

    name: str = eqx.field(static=True)
    substeps: int = eqx.field(static=True, default=1)
    forward: bool = eqx.field(static=True, default=False)  # differentiate in forward mode, not reverse
    rtol: Scalar = eqx.field(converter=np.asarray, default=1e-8)
    atol: Scalar = eqx.field(converter=np.asarray, default=1e-9)
    longest: Scalar = eqx.field(converter=np.asarray, default=1.0)
    # `substeps` as an array: one program for any number, but no reverse-mode gradient.
    pieces: Int[AnyArray, ""] | None = None
    # What adapts the step of a solver that estimates its error: diffrax's loop, a `MemberStepper`, or nothing.
    control: Literal["diffrax", "course", "none"] = eqx.field(static=True, default="diffrax")

    @property
    def adaptive(self) -> bool:
        return self.name not in FIXED_STEP and self.control != "none"

    def for_jacobians(self) -> "Method":
        return replaced(self, forward=True)


def reference(rate: float, name: str = "auto", rtol: float = 1e-8, longest: float = 1.0) -> Method:
    """An adaptive solve fit to judge another: tighter, and in shorter steps. `longest` is a share of a cell."""
    name = name if name in (*EXPLICIT, *STIFF) else "kvaerno5" if rate > STIFF_RATE else "tsit5"
    return Method(name, rtol=rtol, longest=min(0.5, longest))


def _forms(tree: object) -> list[Form]:
    leaves = jax.tree.leaves(tree, lambda node: isinstance(node, Form) and not isinstance(node, Product | Repeating))
    return [leaf for leaf in leaves if isinstance(leaf, Form)]


def has_function(tree: object) -> bool:
    """Whether any form in it is a user's own code or formula, of which nothing is known."""
    return any(is_users_own(form) or isinstance(form, Formula) for form in _forms(tree))


def longest_step(setup: Setup) -> float:
    """In days. An adaptive solver learns nothing of a pulse that falls between its stages, so it must not stride."""
    widths = [form.width for form in _forms(setup) if isinstance(form, ChangePoints)]
    is_gradual = all(isinstance(width, np.ndarray) and (width >= 1).all() for width in widths)
    texts = [value.text for value in setup.with_defaults().values() if isinstance(value, Derived)]
    has_time = uses_time(setup.model) or any("t" in expressions.names(text) for text in texts)
    return 1.0 if is_gradual and not (has_time or has_function(setup)) else _CLOSE_LOOK


def tighter(rtol: float) -> float:
    """A tolerance whose own error is negligible beside that of a solve at `rtol`."""
    return min(rtol, 1e-8) / 100


def ordinary_state(system: System, t: Scalar) -> State:
    """People spread evenly; vectors likewise, at their own number; and a reservoir as full as those people keep it."""
    model, roles = system.model, system.model.roles
    state = dict.fromkeys(model.compartments, system.population / len(model.living))
    for name in roles.network.in_order(roles.non_host):
        own = roles.network.population_of(name)
        if roles.origins[name] and system.disease_free:
            state[name] = jnp.maximum(1, sum(system.disease_free[other] for other in own)) / len(own)
            continue
        rates = list(zip(model.flows, system.rates()(t, state), strict=True))
        gain = sum(jnp.abs(rate) for flow, rate in rates if flow.target == name)
        if losses := [jnp.abs(rate) for flow, rate in rates if flow.source == name]:
            state[name] = jnp.maximum(1, state[name] * gain / (sum(losses) + _SLOWEST_LOSS * state[name]))
        elif name not in model.infected:  # a counter, which no step can make unstable
            state[name] += gain / _SLOWEST_LOSS
    return state


def paces(
    system: System, times: Float[Array, " times"], jumps: Float[AnyArray, " jumps"] | None = None
) -> Float[Array, " flows"]:
    """For each flow, the most that it moves of its source in a day, at any of the times."""
    model, rates = system.model, system.rates()
    state = ordinary_state(system, times[0])

    def at(t: Scalar) -> Float[Array, " flows"]:
        flows = zip(model.flows, rates(t, state), strict=True)
        # Everyone may be infectious, not one compartment's share.
        return jnp.stack(
            [
                jnp.max(jnp.abs(rate) / state[str(flow.source or flow.target)])
                * (len(model.living) if flow.infection else 1)
                for flow, rate in flows
            ]
        )

    return greatest(at, system, times, system.jumps() if jumps is None else jumps)


def uses_time(model: Model) -> bool:
    return any("t" in expressions.names(flow.rate) for flow in model.flows)


def greatest(
    at: Callable[[Scalar], Float[Array, "*shape"]],
    system: System,
    times: Float[Array, " times"],
    jumps: Float[AnyArray, " jumps"],
) -> Float[Array, "*shape"]:
    """The most that a function of the system's rates comes to, at the times and just after the jumps."""
    if not system.schedules and not uses_time(system.model):
        return at(times[0])
    after_jumps = jnp.clip(jumps + 1e-6, times[0], times[-1])
    times = jnp.concatenate([times, after_jumps])
    if len(after_jumps) <= _FEW_JUMPS:
        return jax.vmap(at)(times).max(0)
    return jax.lax.fori_loop(1, len(times), lambda i, most: jnp.maximum(most, at(times[i])), at(times[0]))


def check_pace(name: str, model: Model, rates: Float[np.ndarray, " flows"], step: float) -> None:
    """Refuse a solver that cannot follow the fastest flow."""
    fastest = int(np.argmax(rates))
    flow, rate = model.flows[fastest], rates[fastest]
    if not np.isfinite(rate):
        raise SolveError(f"{_described(flow)} is not a finite number with these parameters. Check their values.")
    if (name in (*EXPLICIT, *FIXED_STEP) and rate > _HOPELESS_RATE) or rate * step > _STABLE_STEP.get(name, np.inf):
        smaller = ", or a smaller --step" if name in FIXED_STEP else ""
        raise SolveError(
            f"{_described(flow)} runs at {rate:.3g} a day, too fast for the explicit solver {name}. "
            f"Use --solver auto or kvaerno5{smaller}."
        )


def _described(flow: Flow) -> str:
    return f"The flow '{flow.name}' ({flow.rate})"

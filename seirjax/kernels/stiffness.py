"""What a member's rates say before it is solved: how short its steps must be, and whether it can go below zero."""

import ast
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax import expressions
from seirjax.arrays import Scalar
from seirjax.kernels.jumps import Jumps
from seirjax.models.flow import Flow
from seirjax.models.model import Model
from seirjax.models.system import System
from seirjax.solve import method

STABLE_LOAD = 1.5  # hardness in one step: well inside the limits of Euler's method and RK4
_NEARLY_EMPTY = 1e-3  # people; at zero itself the slope of a power below one is infinite


@functools.lru_cache(maxsize=4096)
def is_linear(model: Model, flow: Flow) -> bool:
    """Whether the rate is its source times a sum of products of other compartments, with constant coefficients."""
    moving = {*model.state_names, "N", "t"}

    def is_constant(node: ast.expr) -> bool:
        return not any(isinstance(part, ast.Name) and part.id in moving for part in ast.walk(node))

    def degree(node: ast.expr) -> float:
        """In the source. It is NaN for any other shape."""
        match node:
            case _ if is_constant(node):
                return 0
            case ast.Name(name) if name == "N" or (name != "t" and flow.source not in model.members(name)):
                return 0
            case ast.Name(name) if name == flow.source:
                return 1
            case ast.Call(ast.Name("mix"), [met]) if degree(met) == 0:
                return 0
            case ast.BinOp(left, ast.Mult(), right):
                return degree(left) + degree(right)
            case ast.BinOp(left, ast.Div(), right) if is_constant(right) or ast.unparse(right) == "N":
                return degree(left)
            case ast.BinOp(left, ast.Add(), right) if (shared := degree(left)) == degree(right):
                return shared
        return np.nan

    return degree(expressions.parse(flow.rate)) == (flow.source is not None)


def is_sound(system: System) -> bool:
    """Whether every flow eases off in proportion as its source empties.

    If they also run forwards, only an unstable step can go below zero, and what it leaves grows until the last day.
    """
    linear = all(is_linear(system.model, flow) for flow in system.model.flows)
    return linear and not method.has_function(system.schedules)


def runs_forwards(system: System, times: Float[Array, " times"]) -> Bool[Array, ""]:
    """Whether no rate of a sound system is negative, nor any factor on one."""
    found = jnp.array(True)
    for value in (
        *system.rates()(times[0], method.ordinary_state(system, times[0])),
        *(trigger.factor for trigger in system.triggers),
    ):
        found &= jnp.all(value >= 0)

    def shortfalls(t: Scalar) -> Float[Array, " schedules"]:
        return jnp.array([-jnp.min(form(t)) for form in system.schedules.values()])

    if system.schedules:
        found &= jnp.all(method.greatest(shortfalls, system, times, Jumps.of(system).few) <= 0)
    return found


def _slopes(system: System, t: Scalar) -> Float[Array, " flows"]:
    """How steeply each flow that is not linear changes with the compartment at either end, as that empties.

    `300 * H / (H + 20)` moves next to nothing of a full H, but 15 times a day all of a nearly empty one.
    """
    model, rates, state = system.model, system.rates(), method.ordinary_state(system, t)
    curved = [i for i, flow in enumerate(model.flows) if not is_linear(model, flow)]
    found = [jnp.zeros(())] * len(model.flows)
    for name in model.compartments:
        if touching := [i for i in curved if name in (model.flows[i].source, model.flows[i].target)]:
            few = jnp.full(model.shape, _NEARLY_EMPTY, float)
            _, slopes = jax.jvp(lambda people, name=name: rates(t, state | {name: people}), [few], [jnp.ones_like(few)])
            for i in touching:
                found[i] = jnp.maximum(found[i], jnp.max(jnp.abs(slopes[i])))
    return jnp.stack(found)


def hardness(system: System, times: Float[Array, " times"]) -> Float[Array, ""]:
    """The size of the member's rates, which sets its step. RK4's error goes as the fourth power of each."""
    model, jumps = system.model, Jumps.of(system).few
    rates = method.paces(system, times, jumps)
    if not all(is_linear(model, flow) for flow in model.flows):
        rates = jnp.maximum(rates, method.greatest(lambda t: _slopes(system, t), system, times, jumps))
    for trigger in system.triggers:
        rates *= jnp.where(np.array([bool(flow.infection) for flow in model.flows]), jnp.maximum(1, trigger.factor), 1)
    return jnp.sqrt(jnp.sqrt(jnp.sum(rates**4)))

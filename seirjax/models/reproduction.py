"""Reproduction numbers, generation time and growth, from the next-generation matrix by autodiff.

Linearised at zero infections, the infected compartments x follow x' = (F - V) x, where F holds new
infections and V all other movement. R is the spectral radius of F V^-1 (van den Driessche and Watmough, 2002).
The linear algebra is plain arithmetic: it differentiates, vectorises over members, and lowers to any device.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.models.model import Model
from seirjax.models.system import State, System, net_change

# 2^36 steps of power iteration: enough to separate rates of 1e6 and 1e-2 a day.
_SQUARINGS = 36


class Linearised(NamedTuple):
    new: Any  # F
    moves: Any  # V
    model: Model


class Generations(NamedTuple):
    number: Any
    mean_days: Any
    shape: Any  # mean^2 / variance of the generation interval


def fully_susceptible(system: System) -> State:
    model = system.model
    return {name: system.population * (name == model.susceptible) for name in model.compartments}


def linearise(system: System, t: Any, state: State) -> Linearised:
    model, rates = system.model, system.rates()
    cleared = dict(state)
    if model.immune is not None:  # the infected are set aside, but still count in N
        cleared[model.immune] += sum(state[name] for name in model.infected)

    def split(x: Any) -> tuple[Any, Any]:
        near = cleared | dict(zip(model.infected, x.reshape(-1, *model.shape), strict=True))
        flows = list(zip(model.flows, rates(t, near), strict=True))
        new = net_change(model, [rate * bool(flow.infection) for flow, rate in flows], near)
        moves = net_change(model, [rate * (not flow.infection) for flow, rate in flows], near)
        return jnp.ravel(jnp.stack([new[n] for n in model.infected])), -jnp.ravel(
            jnp.stack([moves[n] for n in model.infected])
        )

    width = int(np.prod(model.shape))
    new, moves = jax.jacfwd(split)(jnp.zeros(len(model.infected) * width, jnp.result_type(system.population)))
    return Linearised(new, moves, model)


def _entries(model: Model) -> np.ndarray:
    """The positions in x at which infections arrive."""
    targets = {flow.target for flow in model.infections}
    return np.flatnonzero(np.repeat([name in targets for name in model.infected], int(np.prod(model.shape))))


def generations(linear: Linearised) -> Generations:
    """R, and the mean and shape of the time from one infection to those it causes."""
    entries, stay = _entries(linear.model), _stays(linear)
    rows = linear.new[entries]
    matrix = _times(rows, stay[:, entries])
    if len(entries) == 1:
        left = right = jnp.ones(1, matrix.dtype)
    else:
        power = _high_power(_shifted(matrix), 24)
        left, right = power.sum(0), power.sum(1)
    offspring = jnp.sum(left[:, None] * rows, 0)
    once = jnp.sum(stay[:, entries] * right, 1)
    twice = jnp.sum(stay * once, 1)
    thrice = jnp.sum(stay * twice, 1)
    weight = jnp.sum(offspring * once)
    mean = jnp.sum(offspring * twice) / weight
    variance = 2 * jnp.sum(offspring * thrice) / weight - mean**2
    return Generations(weight / jnp.sum(left * right), mean, mean**2 / variance)


def reproduction_number(system: System, t: Any, state: State) -> Any:
    return spectral_radius(linearise(system, t, state))


def spectral_radius(linear: Linearised) -> Any:
    """R alone, cheaply enough for every day. Its gradient needs the eigenvectors, but not theirs."""
    entries = _entries(linear.model)
    matrix = _times(linear.new[entries], _stays(linear)[:, entries])
    if len(entries) == 1:
        return matrix[0, 0]

    def square(carry: Any) -> Any:
        power, _, count = carry
        squared = _times(power, power)
        squared /= squared.sum()
        return squared, jnp.abs(squared - power).sum(), count + 1

    start = (_shifted(jax.lax.stop_gradient(matrix)), jnp.ones((), matrix.dtype), 0)
    power = jax.lax.while_loop(lambda carry: (carry[1] > 1e-9) & (carry[2] < _SQUARINGS), square, start)[0]
    left, right = power.sum(0), power.sum(1)
    return jnp.sum(left[:, None] * matrix * right) / jnp.sum(left * right)


def _shifted(matrix: Any) -> Any:
    """With the same eigenvectors, but not periodic, as that of a host and a vector would be."""
    shifted = matrix + (jnp.mean(matrix) + 1e-30) * jnp.eye(len(matrix), dtype=matrix.dtype)
    return shifted / shifted.sum()


def _stays(linear: Linearised) -> Any:
    """The inverse of V. Nobody moves between strata, so it is one small inverse for each."""
    if not linear.model.shape:
        return _inverse(linear.moves)
    (width,), kinds = linear.model.shape, len(linear.model.infected)
    blocks = jax.vmap(_inverse, 2, 1)(linear.moves.reshape(kinds, width, kinds, width).sum(1))
    return (blocks[..., None] * jnp.eye(width, dtype=blocks.dtype)[:, None]).reshape(linear.moves.shape)


def growth(linear: Linearised) -> tuple[Any, Any]:
    """The exponential growth rate a day, and the shares of the infected compartments while it lasts."""
    jacobian = linear.new - linear.moves
    if len(jacobian) == 1:
        return jacobian[0, 0], jnp.ones(1, jacobian.dtype)
    shift = 2 * jax.lax.stop_gradient(jnp.max(jnp.abs(jnp.diag(linear.moves)))) + 1e-3
    shares = _high_power(jacobian + shift * jnp.eye(len(jacobian)), _SQUARINGS).sum(1)
    shares /= shares.sum()
    return jnp.sum(jacobian * shares), shares


def _times(a: Any, b: Any) -> Any:
    # A tiny product fuses with its neighbours when written as a sum; a matrix call would not.
    return jnp.sum(a[:, :, None] * b, 1) if len(b) <= 4 else a @ b


def _high_power(matrix: Any, squarings: int) -> Any:
    def square(power: Any, _: None) -> tuple[Any, None]:
        power /= power.sum()
        return _times(power, power), None

    return jax.lax.scan(square, matrix, length=squarings)[0]


def _inverse(matrix: Any) -> Any:
    """Gauss-Jordan elimination. V is an M-matrix, so it needs no pivoting."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    if size == 2:
        a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
        return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)

    def eliminate(both: Any, pivot: Any) -> tuple[Any, None]:
        row = both[pivot] / both[pivot, pivot]
        return jnp.where(jnp.arange(size)[:, None] == pivot, row, both - both[:, pivot, None] * row), None

    return jax.lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]), jnp.arange(size))[0][
        :, size:
    ]

"""Chains of Hamiltonian Monte Carlo that move in step (Neal 2011), so that they fill the lanes of one program.

All chains of a group take the same number of leapfrog steps, drawn afresh for each transition. Each has its own
momentum, length of step and Metropolis test.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from seirjax.native.engines import Repeater
from seirjax.native.kernel import Columns

MOST_STEPS = 256  # in a trajectory, as for NUTS
_DIVERGENT = 1000  # an error in the energy, as Stan and blackjax have it
_SHORTEST_STEP = 0.75  # of the longest, as a rule: no one length then resonates
# Of half a period. About a quarter, a chain forgets how far out it was; a half would only take it to the other tail.
_LENGTHS = (0.2, 0.8)
_CREEPING, _CREEP = 0.04, 0.15  # so often a step is so much shorter, which frees a chain where the density is sharp
_GAIN, _MOST_FALL = 0.15, 0.5  # on the log of the step, at a transition of warm-up
_UNLIKELY = 5  # a start's fall in the log density, beyond twice what a normal's would be
_RETREAT, _RETREATS = 0.7, 40  # of such a start, towards the centre

_KEPT = ("position", "vector", "log_density", "slope")


class LeapfrogSettings(NamedTuple):
    step: float
    duration: float  # half a period of the widest direction


class ChainSegment(NamedTuple):
    """Of some chains."""

    positions: Float[np.ndarray, "chains transitions size"]
    slopes: Float[np.ndarray, "chains transitions size"]
    vectors: Float[np.ndarray, "chains transitions size"]
    divergent: Bool[np.ndarray, "chains transitions"]
    steps: Float[np.ndarray, "chains transitions"]  # the longest that each could have had


def at_rest(positions: Float[np.ndarray, "chains size"]) -> Columns:
    """What `programs.leapfrog` takes, for a step of no length."""
    numbers, vectors = np.zeros(len(positions)), np.zeros_like(positions)
    return {
        **dict.fromkeys(("vector", "slope", "momentum"), vectors),
        **dict.fromkeys(("log_density", "step"), numbers),
        "position": positions,
        "diverged": numbers > 0,
        "most_energy": numbers + np.inf,
    }


class ChainGroup:
    """Its random numbers are its own, so the draws do not depend on which thread runs it."""

    def __init__(self, leapfrog: Repeater, chains: int, size: int, generator: np.random.Generator) -> None:
        """Chains start as the normal would have them, but never up a wall, from which no step could bring them back."""
        self._leapfrog, self._generator = leapfrog, generator
        positions = generator.standard_normal((chains, size))
        least = self._at(0 * positions)["log_density"] - size - _UNLIKELY
        for _ in range(_RETREATS):
            self._state = self._at(positions)
            if (is_sound := self._state["log_density"] > least).all():
                break
            positions = np.where(is_sound[:, None], positions, _RETREAT * positions)

    def _at(self, positions: Float[np.ndarray, "chains size"]) -> Columns:
        found = self._leapfrog(at_rest(positions), 1)
        return at_rest(positions) | {name: found[name] for name in _KEPT}

    def take_up(self, leapfrog: Repeater, change: Float[np.ndarray, "size size"]) -> None:
        """The coordinates of that program, in which a position is `change` times the present one."""
        self._leapfrog = leapfrog
        self._state = self._at(self._state["position"] @ change.T)

    def stretch(self, pace: LeapfrogSettings, transitions: int, rejection: float | None = None) -> ChainSegment:
        """With a share of `rejection` to aim at, the step is tuned on the way (Robbins and Monro 1951)."""
        rows = []
        for _ in range(transitions):
            errors = self._transition(pace)
            state = self._state
            rows.append(
                (state["position"], state["slope"], state["vector"], np.isinf(errors), np.full(len(errors), pace.step))
            )
            if rejection:
                # The mean of tanh(|error| / 2) is the share rejected too, with less noise than a count of them has.
                excess = np.tanh(np.abs(errors) / 2).mean() / rejection - 1
                pace = pace._replace(step=pace.step * math.exp(-min(_GAIN * excess, _MOST_FALL)))
        return ChainSegment(*(np.stack(own, 1) for own in zip(*rows, strict=True)))

    def _transition(self, pace: LeapfrogSettings) -> Float[np.ndarray, " chains"]:
        """Each chain's error in the energy, which is infinite if it diverged."""
        state, generator = self._state, self._generator
        chains, momentum = len(state["position"]), generator.standard_normal(state["position"].shape)
        energy = np.einsum("ij,ij->i", momentum, momentum) / 2 - state["log_density"]
        steps = pace.step * generator.uniform(_SHORTEST_STEP, 1, chains)
        steps[generator.random(chains) < _CREEPING] *= _CREEP
        count = math.ceil(generator.uniform(*_LENGTHS) * longest(pace))
        ended = self._leapfrog(
            state | {"momentum": momentum, "step": steps, "most_energy": energy + _DIVERGENT}, max(count, 1)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            reached = np.einsum("ij,ij->i", ended["momentum"], ended["momentum"]) / 2 - ended["log_density"]
            errors = np.where(ended["diverged"], np.inf, reached - energy)
        accepted = errors < generator.exponential(size=chains)
        self._state = state | {name: np.where(accepted, ended[name].T, state[name].T).T for name in _KEPT}
        return errors


def longest(pace: LeapfrogSettings) -> float:
    """The steps in the `duration`, which no trajectory exceeds."""
    return min(pace.duration / (pace.step * (1 + _SHORTEST_STEP) / 2), MOST_STEPS)

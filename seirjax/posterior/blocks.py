"""The vector's blocks. Each has as many terms as coordinates, and gives their prior."""

from typing import Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.infer.density import Prior
from seirjax.machine.programs import Structure, replaced
from seirjax.observe.observation_model import REPORTED_AXES, TRUNCATION_AXES
from seirjax.posterior.clock import Clock

Name = Literal["scalars", "steps", "demographic", "walk", "weekdays", "truncation"]
"""In the vector's order. Only the first three move the epidemic, so only they are differentiated through the solver."""

HELD = 1e-3
"""The sd of a normal score that is held at 0, so that the data cannot update it. The draws give it back its spread."""

# Two kinds of step are no part of the walk. These are their sds, over its usual scale.
_LEVEL_STEP = 0.005  # among the days of R0
_TAKE_OFF_STEP = 10  # into them: any growth rate may follow a lead-in


class Blocks(Structure):
    sizes: tuple[tuple[Name, int], ...] = eqx.field(static=True)
    prior: Prior

    @classmethod
    def of(cls, priors: dict[Name, Prior]) -> "Blocks":
        sizes = tuple((name, len(prior.scale)) for name, prior in priors.items())
        return cls(sizes, jax.tree.map(lambda *parts: np.concatenate(parts), *priors.values()))

    def place(self, name: Name) -> slice:
        position = [own for own, _ in self.sizes].index(name)
        start = sum(size for _, size in self.sizes[:position])
        return slice(start, start + self.sizes[position][1])

    def __getitem__(self, name: Name) -> Prior:
        return self.prior.select(self.place(name))

    @property
    def held(self) -> Int[np.ndarray, " held"]:
        """Of all the terms."""
        terms = np.r_[self.place("scalars"), self.place("truncation")]
        return terms[self.prior.scale[terms] == HELD]

    def changed(self, name: Name, prior: Prior) -> "Blocks":
        return replaced(self, prior=self.prior.changed(self.place(name), prior))


def scalars(held: Bool[np.ndarray, " named"]) -> Prior:
    """Each term is a parameter's normal score under its own prior."""
    return Prior.normal(np.where(held, HELD, 1.0))


def random_walk(clock: Clock, knots: int, usual_scale: float, *, is_free: bool) -> Prior:
    """Each term is the step from a knot to the next, per root day. A walk that is not free is level throughout."""
    reaches, opens = np.arange(1, knots), clock.knot_at(clock.opens) if clock.has_lead_in else 0
    is_level = (not is_free) | ((opens < reaches) & (reaches <= clock.r0_knot))
    is_padding = reaches - 1 >= clock.knot_at(clock.end)  # of no effect, and normal so that it slows no sampler
    scales = usual_scale * np.select([is_level, reaches == opens, is_padding], [_LEVEL_STEP, _TAKE_OFF_STEP, 1], np.nan)
    return Prior(np.zeros(len(reaches)), np.nan_to_num(scales, nan=usual_scale), np.isnan(scales))


def truncation(is_told: Bool[np.ndarray, " series"]) -> Prior:
    """Each term is a normal score. Where reports or the user have told the shares, the walk is not to correct them.

    A smooth curve is a poorer guide to the last rows than their own reports are, and nowcasts that let it score worse.
    """
    held = np.zeros((len(is_told), TRUNCATION_AXES), bool)
    held[is_told, REPORTED_AXES] = True
    return scalars(held.ravel())


def effects(sds: Float[np.ndarray, " groups"], each: int = 1) -> Prior:
    """Each term is its coordinate."""
    return Prior.normal(np.repeat(sds, each))

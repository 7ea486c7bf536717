"""The two searches of a pooled region: first alone, then under the course of transmission that all share."""

from typing import NamedTuple

import numpy as np

from seirjax.defaults.common_trend import StepLikelihood, WalkPrior
from seirjax.defaults.search import DecidedFit, decided, finished
from seirjax.infer.density import Prior
from seirjax.posterior.specification import Optimum, Specification

_NEAR = 3.0  # standard errors: the loss is near quadratic that far, so a Newton step tells where the optimum is


class UnpooledFit(NamedTuple):
    decided: DecidedFit
    evidence: StepLikelihood | None  # None if it has nothing to tell the others


def search_alone(draft: Specification, seed: int, starts: int | None) -> UnpooledFit:
    found, pilot = decided(draft, seed, starts)
    tells = pilot.distance < _NEAR and len(pilot.density.free_steps)
    return UnpooledFit(found, StepLikelihood.of(pilot, draft.calendar.zero) if tells else None)


def search_again(alone: UnpooledFit, prior: WalkPrior | None) -> Optimum:
    """With the common trend at its mean. The uncertainty in that trend is left to the draws."""
    if prior is None:
        return finished(alone.decided)
    spec = alone.decided.specification
    steps = spec.density.free_steps
    own = Prior(prior.means, np.full(len(steps), prior.scale), np.ones(len(steps), bool))
    spec = spec.with_densities(lambda density: density.with_prior(density.prior.changed(steps, own)))
    doubt = np.zeros((spec.density.size, prior.doubt.shape[1]))
    doubt[steps] = prior.doubt
    return finished(alone.decided._replace(specification=spec))._replace(common_trend_root=doubt)

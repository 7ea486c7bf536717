"""The draws that a plan is found on, and the fresh ones that it is then tried on."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from seirjax.control.trajectories import EpidemicDraws
from seirjax.distributions import Distribution
from seirjax.ensembles import members as designs
from seirjax.errors import InputError
from seirjax.kernels.job import Member
from seirjax.models import parameters
from seirjax.models.model import Model
from seirjax.native.kernel import Columns

_DRAWS = 2000  # of each kind, so that a chance of 90% is known to about a point
_FEWEST_DRAWS = 50


class ParameterDraws(NamedTuple):
    """With nothing uncertain, each holds the one epidemic."""

    seen: EpidemicDraws
    fresh: EpidemicDraws

    @property
    def exists(self) -> bool:
        return bool(self.seen.values)


def drawn(
    fitted: Columns, final_rts: Float[np.ndarray, " draws"] | None, vary: Mapping[str, Distribution], seed: int
) -> tuple[Columns, Columns]:
    """Those to be seen, spread evenly, and as many fresh ones.

    A fit's draws are dealt between the two in the order of their last Rt, so that neither gets the worse epidemics.
    """
    count = min(_DRAWS, len(next(iter(fitted.values()))) // 2) if fitted else _DRAWS
    if count < _FEWEST_DRAWS:
        raise InputError(f"The fit has {2 * count} draws, and a plan needs {2 * _FEWEST_DRAWS}. Fit with more --draws.")
    generator = np.random.default_rng(seed)
    order = generator.permutation(2 * count)
    if fitted and final_rts is not None:
        pairs = np.argsort(final_rts[: 2 * count]).reshape(count, 2)
        order = generator.permuted(generator.permutation(pairs), axis=1).T.ravel()
    seen, fresh = (
        _possible(designs.taken(fitted, rows) | designs.sampled(vary, count, sampling, seed))
        for rows, sampling in ((order[:count], "sobol"), (order[count:], "random"))
    )
    return seen, fresh


def _possible(columns: Columns) -> Columns:
    """A distribution may have a negligible tail of impossible values. Other draws take their places."""
    if not columns:
        return columns
    good = np.all([parameters.possible(name, values) for name, values in columns.items()], 0)
    return {name: np.resize(values[good], len(good)) for name, values in columns.items()}


def members_of(model: Model, columns: Columns) -> EpidemicDraws:
    count = len(next(iter(columns.values()))) if columns else 1
    return EpidemicDraws(
        cast(Member, columns), dict.fromkeys(model.compartments, np.zeros((count, *model.shape))), np.zeros(count, bool)
    )

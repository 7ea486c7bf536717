"""Growth rates as coordinates for reproduction numbers.

A case curve fixes the growth rate r, so R and the periods lie on a curved ridge. In terms of r the ridge is flat.
For a gamma generation interval of mean T and shape n,

    R = (1 + r T / n)^n    (Wallinga and Lipsitch 2007).

It need only be close, since it is just a change of variables. A softplus keeps R positive however fast cases fall.
"""

from types import ModuleType
from typing import cast

import numpy as np

from seirjax.arrays import Numbers, Values

_SHARPNESS = 8.0  # softplus is then within 0.5% of the identity from 0.5 up, and still bends gently near 0
_LOWEST = -40  # below it softplus would round to 0, and its logarithm to minus infinity
LEAST_R = 1e-200  # stands for an R of zero


def _softplus(x: Values, xp: ModuleType) -> Values:
    sharp = _SHARPNESS * xp.maximum(x, _LOWEST)
    if xp is np:  # whose logaddexp is not vectorised, and here meets every day of every draw
        return cast(Values, (np.maximum(sharp, 0) + np.log1p(np.exp(-np.abs(sharp)))) / _SHARPNESS)
    return xp.logaddexp(0, sharp) / _SHARPNESS


def _inverse_softplus(y: Values, xp: ModuleType) -> Values:
    return y + xp.log(-xp.expm1(-_SHARPNESS * y)) / _SHARPNESS


def bounded(mean_days: Values, shape: Values, xp: ModuleType) -> tuple[Values, Values]:
    """The mean and shape to use. Where a few carriers give an interval a long tail, its shape is far below 1.

    The formula would then ask for absurd rates. Growth comes from the many short intervals, so an exponential of a
    shorter mean stands in.
    """
    return mean_days * xp.sqrt(xp.minimum(shape, 1)), xp.maximum(shape, 1)


def log_number(rate: Values, mean_days: Numbers, shape: Numbers, xp: ModuleType = np) -> Values:
    """log R at the growth rate r."""
    return shape * xp.log(_softplus(1 + rate * mean_days / shape, xp))


def log_slope(rate: Values, mean_days: Numbers, shape: Numbers, xp: ModuleType) -> Values:
    """log |d log R / d r|: the Jacobian that carries a prior on log R over to r."""
    x = 1 + rate * mean_days / shape
    return xp.log(mean_days) - xp.logaddexp(0, -_SHARPNESS * x) - xp.log(_softplus(x, xp))


def rate_of(number: Values, mean_days: Numbers, shape: Numbers, xp: ModuleType = np) -> Values:
    """The growth rate at R."""
    return cast(Values, (_inverse_softplus((number + LEAST_R) ** (1 / shape), xp) - 1) * shape / mean_days)

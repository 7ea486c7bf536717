"""Growth rates as coordinates for reproduction numbers.

A case curve fixes the growth rate r, so R and the periods lie on a curved ridge. In terms of r the ridge is
flat. R = (1 + r T / n)^n holds for a gamma generation interval of mean T and shape n; it need only be close,
since it is just a change of variables. A softplus keeps R positive however fast cases fall.
"""

from typing import Any

import numpy as np

_SHARPNESS = 8.0


def _soft(x: Any, xp: Any) -> Any:
    return xp.logaddexp(0, _SHARPNESS * xp.maximum(x, -40)) / _SHARPNESS


def _unsoft(y: Any, xp: Any) -> Any:
    return y + xp.log(-xp.expm1(-_SHARPNESS * y)) / _SHARPNESS


def log_number(rate: Any, mean_days: Any, shape: Any, xp: Any = np) -> Any:
    return shape * xp.log(_soft(1 + rate * mean_days / shape, xp))


def log_slope(rate: Any, mean_days: Any, shape: Any, xp: Any) -> Any:
    """log |d log R / d r|."""
    x = 1 + rate * mean_days / shape
    return xp.log(mean_days) - xp.logaddexp(0, -_SHARPNESS * x) - xp.log(_soft(x, xp))


def rate_of(number: Any, mean_days: Any, shape: Any, xp: Any = np) -> Any:
    return (_unsoft((number + 1e-200) ** (1 / shape), xp) - 1) * shape / mean_days


def link(number: Any) -> Any:
    """A scale on which R's uncertainty is near normal: logarithmic above 1, and like the growth rate below."""
    x = _unsoft(np.sqrt(np.maximum(number, 1e-200)), np)
    return np.where(x < 1, x - 1, np.log(np.maximum(x, 1)))


def unlink(value: Any) -> Any:
    return _soft(np.where(value < 0, value + 1, np.exp(np.minimum(value, 50))), np) ** 2

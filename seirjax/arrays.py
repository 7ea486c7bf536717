"""Types of arrays that are numpy on the host and traced inside a program. Shapes are in jaxtyping's notation."""

from typing import TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, Bool, Float

AnyArray: TypeAlias = Array | np.ndarray
Scalar: TypeAlias = float | Float[AnyArray, ""]
Numbers: TypeAlias = float | Float[AnyArray, "..."]  # one, or an array of any shape
Flag: TypeAlias = bool | Bool[AnyArray, ""]

Values = TypeVar("Values", bound=Numbers)
"""For a function that works element by element, and returns the kind of array that it was given."""

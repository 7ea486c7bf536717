"""An outcome over many members, in a few numbers."""

import math

import numpy as np
from jaxtyping import Float

from seirjax.ensembles.members import let_go
from seirjax.infer.laplace import Z95
from seirjax.records.ensembles import MemberSummary


def spread(values: Float[np.ndarray, " members"], *, whole: bool = False) -> MemberSummary:
    """It reorders the values, so that millions need not be copied again. If `whole`, each quantile is one of them."""
    let_go()
    mean = np.mean(values, dtype=float)
    lower, middle, upper = np.quantile(
        values, [0.025, 0.5, 0.975], overwrite_input=True, method="nearest" if whole else "linear"
    )
    return {"estimate": float(middle), "lower": float(lower), "upper": float(upper), "mean": float(mean)}


def mean_with_interval(values: Float[np.ndarray, " members"]) -> MemberSummary:
    """The interval is that of the mean, from having run only so many members."""
    mean, half = float(np.mean(values)), Z95 * float(np.std(values)) / math.sqrt(max(1, len(values) - 1))
    return {"estimate": mean, "lower": mean - half, "upper": mean + half, "mean": mean}

"""Sobol indices: the share of an outcome's variance that each parameter explains, alone and in all.

The estimators are Saltelli's (2010) for first-order indices and Jansen's (1999) for total ones. With f(A) and f(B)
at two independent samples, and f(AB) where one parameter of A is taken from B, they are

    first order = mean(f(B) (f(AB) - f(A))) / variance,  total = mean((f(AB) - f(A))^2) / 2 / variance.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from seirjax.distributions import Distribution
from seirjax.ensembles.members import sobol_levels
from seirjax.infer.laplace import Z95
from seirjax.native.kernel import Columns


def sobol_indices(
    function: Callable[[Columns], Columns], vary: Mapping[str, Distribution], count: int, seed: int
) -> pd.DataFrame:
    """Intervals are those of independent points, so with Sobol points they err on the wide side."""
    names = list(vary)
    a, b = sobol_levels(2 * len(names), seed)(count).reshape(2, len(names), count)
    # Two samples, then the first with each parameter in turn taken from the second.
    design = {
        name: vary[name].quantile(np.concatenate([a[i], b[i], *((b if j == i else a)[i] for j in range(len(names)))]))
        for i, name in enumerate(names)
    }
    rows = []
    for outcome, values in function(design).items():
        values = values.reshape(-1, count)
        values = values[:, np.isfinite(values).all(0)]
        if not values.size or np.ptp(values[:2]) <= 1e-9 * np.abs(values[:2]).max():
            continue
        at_a, at_b, *mixed = values - values[:2].mean()
        variance = (at_a**2 + at_b**2) / 2
        for name, at_mix in zip(names, mixed, strict=True):
            row: dict[str, object] = {"outcome": outcome, "parameter": name}
            for kind, terms in (("first_order", at_b * (at_mix - at_a)), ("total", (at_mix - at_a) ** 2 / 2)):
                index = terms.mean() / variance.mean()
                half = Z95 * np.std(terms - index * variance) / variance.mean() / np.sqrt(len(terms))
                row |= {kind: index, f"{kind}_lower": index - half, f"{kind}_upper": index + half}
            rows.append(row)
    return pd.DataFrame(
        rows,
        columns=[
            "outcome",
            "parameter",
            *(f"{kind}{end}" for kind in ("first_order", "total") for end in ("", "_lower", "_upper")),
        ],
    )

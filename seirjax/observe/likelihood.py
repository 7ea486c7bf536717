"""What a likelihood must give, and the scales on which a fit holds its means."""

from types import ModuleType
from typing import ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Float

from seirjax.arrays import AnyArray
from seirjax.machine.programs import Structure, replaced
from seirjax.machine.runtime import is_traced

Rows = Float[np.ndarray, "*rows"]
Traced = Float[AnyArray, "*rows"]
Noise = float | Float[np.ndarray, "..."]

Link = Literal["log", "logit", "identity"]
Takes = Literal["counts", "shares", "categories", "measurements"]

_MOST_LOG = 200  # keeps exp finite


def libraries(*values: object) -> tuple[ModuleType, ModuleType]:
    """numpy and scipy.special; or their JAX twins, if a value is being traced."""
    return (jnp, jax.scipy.special) if is_traced(values) else (np, scipy.special)


def linked(link: Link, mean: Traced) -> Traced:
    xp, special = libraries(mean)
    return mean if link == "identity" else xp.log(mean) if link == "log" else special.logit(mean)


def unlinked(link: Link, predictor: Traced) -> Traced:
    xp, special = libraries(predictor)
    if link == "identity":
        return predictor
    return xp.exp(xp.minimum(predictor, _MOST_LOG)) if link == "log" else special.expit(predictor)


class Likelihood(Structure):
    """How the rows of a series scatter around what the model expects. Subclass it for noise of your own.

    Give `log_prob` and `variance` in jax.numpy, and `sample` in numpy. Each takes arrays with a number for each row.
    `noise` is the value of the series' own `parameter`, which must be positive.

    Attributes:
        parameter: The name of that parameter, such as "sd"; None if there is none.
        prior: Its default prior.
        takes: "measurements"; "counts"; or "shares" for k positives out of n, where `mean` is the proportion and
            `out_of` holds n.
        link: The scale on which the mean is nearest to normal: "log", "logit", or "identity" if it can be negative.
    """

    parameter: ClassVar[str | None] = None
    prior: ClassVar[str] = "lognormal(1, 2)"
    takes: ClassVar[Takes] = "measurements"
    link: ClassVar[Link] = "log"
    title: ClassVar[str] = ""

    out_of: Traced = eqx.field(default=1.0, kw_only=True, converter=np.asarray)

    def log_prob(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        """The log of each row's probability or density."""
        raise NotImplementedError

    def variance(self, mean: Traced, noise: Traced) -> Traced:
        """The variance of one row's estimate of its mean: the inverse Fisher information, which Laplace uses."""
        raise NotImplementedError

    def sample(self, generator: np.random.Generator, mean: Rows, noise: Noise) -> Rows:
        """A random row for each mean."""
        raise NotImplementedError

    def default_prior(self, observed: Rows) -> str:
        """The default prior on `parameter`, for a series with those values."""
        return self.prior

    def curvature(self, observed: Traced, mean: Traced, noise: Traced) -> Traced:
        """Fisher's information, on the scale of the link."""
        slope = 1 if self.link == "identity" else mean if self.link == "log" else mean * (1 - mean)
        return slope**2 / self.variance(mean, noise)

    def of_rows(self, rows: slice | np.ndarray) -> Self:
        """For only those rows of its series."""
        return replaced(self, out_of=self.out_of[rows])

    def __str__(self) -> str:
        return self.title or type(self).__name__

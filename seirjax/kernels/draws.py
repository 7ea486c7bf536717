"""Members drawn where they are solved. Each one's values depend on the seed and its number alone."""

import zlib
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax.extend.random import threefry_2x32
from jaxtyping import Array, Float, UInt32

from seirjax.arrays import AnyArray
from seirjax.distributions import Distribution

NUMBER = "member number"  # the column that stands for the values. No parameter can have this name.


def drawn_column(parameter: str) -> str:
    """Among outcomes, any of which may have the parameter's own name."""
    return f"drawn {parameter}"


def stream_seed(seed: int, name: str) -> np.random.SeedSequence:
    """A stream for each name, so that varying one more parameter leaves the others' draws alone."""
    return np.random.SeedSequence([seed, zlib.crc32(name.encode())])


class DeviceSampler(eqx.Module):
    """By Threefry (Salmon et al. 2011), which gives random bits for any counter without a sequence to step along."""

    distributions: dict[str, Distribution]
    keys: dict[str, UInt32[AnyArray, "2"]]

    @classmethod
    def seeded(cls, vary: Mapping[str, Distribution], seed: int) -> "DeviceSampler":
        return cls(dict(vary), {name: stream_seed(seed, name).generate_state(2) for name in vary})

    def of(self, number: UInt32[AnyArray, ""]) -> dict[str, Float[Array, ""]]:
        values = {}
        for name, distribution in self.distributions.items():
            high, low = threefry_2x32(jnp.asarray(self.keys[name]), jnp.stack([number, jnp.zeros_like(number)]))
            # One bit picks the side, and the rest the share in that tail, which even a float32 holds exactly enough.
            tail = (jnp.asarray(high, float) + (jnp.asarray(low >> 1, float) + 0.5) * 2.0**-31) * 2.0**-33
            if distribution.family in ("uniform", "loguniform"):  # a detour by the normal would only cost time
                values[name] = jnp.asarray(distribution.quantile(jnp.where(low & 1, tail, 1 - tail), jnp))
            else:
                normal = jax.scipy.special.ndtri(tail)
                values[name] = jnp.asarray(distribution.from_normal(jnp.where(low & 1, normal, -normal), jnp))
        return values

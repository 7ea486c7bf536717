"""Random numbers that belong to one member, so that it is the same wherever it runs.

The generator is Doty-Humphrey's SFC64, which numpy has too. It needs no multiplication, and so runs as fast in a vector
as alone; JAX's Threefry would cost more than the event that it decides.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int64

from seirjax.arrays import AnyArray

Bits = Int64[Array, "*shape"]
Key = Int64[AnyArray, "3"]

_WARM_UP = 18  # rounds, after which states that began one bit apart have nothing in common
_KEY_BITS = 53  # of each word: native code receives it as a double
_ONE_AND_HALF_A_STEP = (1023 << 52) | (1 << 19)  # the bits of 1 + 2^-33


def key_of(seed: int) -> Key:
    return (np.random.SeedSequence(seed).generate_state(3, np.uint64) >> (64 - _KEY_BITS)).astype(np.int64)


def _right(bits: Bits, by: int) -> Bits:
    return jax.lax.shift_right_logical(bits, np.int64(by))


class RandomStream(NamedTuple):
    """A value: each draw also returns the stream that follows it."""

    a: Bits
    b: Bits
    c: Bits
    counter: Bits

    @classmethod
    def of_member(cls, key: Key, number: Int64[AnyArray, ""], which: Int64[np.ndarray, "*shape"]) -> "RandomStream":
        """One of that member's streams, or an array of them. Its number is below 2^32."""
        a, b, c = (jnp.asarray(key[word] ^ number ^ (which << 32)) for word in range(3))
        first = cls(a, b, c, jnp.int64(1))
        return jax.lax.scan(lambda stream, _: (stream.bits()[1], None), first, length=_WARM_UP)[0]

    def bits(self) -> tuple[Bits, "RandomStream"]:
        drawn = self.a + self.b + self.counter
        rotated = (self.c << 24) | _right(self.c, 40)
        return drawn, RandomStream(
            self.b ^ _right(self.b, 11), self.c + (self.c << 3), rotated + drawn, self.counter + 1
        )

    def child(self) -> tuple["RandomStream", "RandomStream"]:
        """A new stream, which starts from this one's next draws."""
        a, following = self.bits()
        b, following = following.bits()
        c, following = following.bits()
        return RandomStream(a, b, c, jnp.int64(1)), following

    def uniforms(self) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"], "RandomStream"]:
        """Two, of 32 bits each, strictly between 0 and 1."""
        drawn, following = self.bits()
        first, second = (
            jax.lax.bitcast_convert_type(mantissa | _ONE_AND_HALF_A_STEP, jnp.float64) - 1
            for mantissa in (_right(drawn, 32) << 20, _right(drawn << 32, 12))
        )
        return first, second, following

    def normals(self) -> tuple[Float[Array, " two *shape"], "RandomStream"]:
        """Two, by Box and Muller (1958)."""
        first, second, following = self.uniforms()
        radius, angle = jnp.sqrt(-2 * jnp.log(first)), 2 * jnp.pi * second
        return jnp.stack([radius * jnp.cos(angle), radius * jnp.sin(angle)]), following

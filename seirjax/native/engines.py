"""Functions that run as native code on a CPU, and under XLA wherever that cannot be. They are written once."""

import os
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Int, Shaped

from seirjax.arrays import AnyArray
from seirjax.errors import one_of
from seirjax.machine import gathering
from seirjax.machine.programs import Program
from seirjax.native.graph import Unsupported
from seirjax.native.kernel import Columns, Kernel
from seirjax.native.processor import this_processor
from seirjax.native.program import NativeProgram, OfMember, Variant

Named = dict[str, Shaped[np.ndarray, "..."]]

# Numbers in an array that is written out. Up to 16, as of strata, runs a tenth faster, and compiles in twice the time.
_WRITTEN_OUT = 8


def _variant(program: NativeProgram, members: Columns, *shared: object) -> tuple[Variant, list[AnyArray]]:
    if one_of("SEIRJAX_ENGINE", os.environ.get("SEIRJAX_ENGINE") or "auto", ("auto", "xla")) == "xla":
        raise Unsupported("that engine was asked for")
    if gathering.suits_device():
        raise Unsupported("the device is not a CPU")
    return program.variant(this_processor(), members, *shared)


def _kernel(program: NativeProgram, members: Columns, *shared: object) -> tuple[Kernel, list[AnyArray]] | None:
    try:
        variant, arrays = _variant(program, members, *shared)
        return variant.ready(), arrays
    except Unsupported:
        return None


def _is_warmed(program: NativeProgram, members: Columns, *shared: object) -> bool:
    """Trace now and compile in another thread. False if it cannot be native."""
    try:
        _variant(program, members, *shared)[0].warm()
    except Unsupported:
        return False
    return True


def _named_after(
    function: Callable[..., object], other: Callable[..., dict[str, Array]], how: str = ""
) -> Callable[..., dict[str, Array]]:
    """A program is known on disk by its name."""
    other.__name__, other.__qualname__ = function.__name__, f"{function.__qualname__}{how}"
    return other


class Once:
    """As a `Program`, which it is under XLA. It returns arrays by name."""

    def __init__(self, function: Callable[..., dict[str, Array]]) -> None:
        self.xla = Program(function)
        self._native = NativeProgram(_named_after(function, lambda _, *shared: function(*shared)), _WRITTEN_OUT)

    def __call__(self, *arguments: object) -> Named:
        if found := _kernel(self._native, {}, *arguments):
            return found[0].tape(found[1]).outputs
        return jax.device_get(self.xla(*arguments))

    def warm(self, *arguments: object) -> None:
        if not _is_warmed(self._native, {}, *arguments):
            self.xla.warm(*arguments)


Repeater = Callable[[Columns, int], Columns]
"""(members, turns) -> their outputs. On each further turn, an output takes the place of the input of its name."""


class ForEach:
    """A function of one member, run on many: in the lanes of a processor's vectors, or else by `vmap`.

    XLA compiles anew for each number of members, unless they go in batches of a size that is given.
    """

    def __init__(self, function: OfMember, batch: int | None = None) -> None:
        def each(members: dict[str, Array], *shared: object) -> dict[str, Array]:
            return jax.vmap(lambda own: function(own, *shared))(members)

        def repeated(members: dict[str, Array], turns: Int[Array, ""], *shared: object) -> dict[str, Array]:
            last = jax.lax.fori_loop(0, turns, lambda _, own: own | each(own, *shared), members)
            return {name: last[name] for name in jax.eval_shape(lambda own: each(own, *shared), members)}

        self.xla, self.xla_repeated = (
            Program(_named_after(function, each)),
            Program(_named_after(function, repeated, " repeated")),
        )
        self._native, self._batch = NativeProgram(function, _WRITTEN_OUT), batch

    def __call__(self, members: Columns, *shared: object) -> Columns:
        if found := _kernel(self._native, members, *shared):
            return found[0].run(members, found[0].tape(found[1]))
        count = len(next(iter(members.values())))
        parts = [self.xla(self._from(members, at), *shared) for at in range(0, count, self._batch or count)]
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in parts[0]}

    def _from(self, members: Columns, first: int) -> Columns:
        if not (size := self._batch):
            return members
        return {name: np.resize(own[first : first + size], (size, *own.shape[1:])) for name, own in members.items()}

    def warm(self, members: Columns, *shared: object) -> None:
        if not _is_warmed(self._native, members, *shared):
            self.xla.warm(self._from(members, 0), *shared)

    def repeater(self, like: Columns, *shared: object) -> Repeater:
        """For members `like` those, among whose inputs every output must be. What they share is worked out once."""
        if found := _kernel(self._native, like, *shared):
            kernel, tape = found[0], found[0].tape(found[1])
            return lambda members, turns: kernel.run(members, tape, turns)
        return lambda members, turns: jax.device_get(self.xla_repeated(members, np.array(turns), *shared))

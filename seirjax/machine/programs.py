"""Compiled programs, traced once a process and, after `configure`, once a machine.

A user waits for tracing and compilation, not arithmetic. JAX's own cache saves only the second, so the
traced program is kept on disk too, with `jax.export`.
"""

import contextlib
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax

from seirjax.arrays import AnyArray
from seirjax.lazy import cached_property
from seirjax.machine import activity, cache, gathering, runtime
from seirjax.machine.signature import Signature

traces: Counter[str] = Counter()
"""How often each program has been traced in this process."""

MOST_KEPT = 64  # variants of one program: a long-lived process must not grow without end

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Record = TypeVar("Record", bound=tuple)
Module = TypeVar("Module", bound=eqx.Module)


_chores: list[Callable[[], object]] = []


def meanwhile(chore: Callable[[], object]) -> None:
    """Something for the main thread to do if it would else wait for another to compile. It may never be done."""
    _chores.append(chore)


def exportable(record: type[Record]) -> type[Record]:
    """Let a program return this NamedTuple."""
    return jax.export.register_namedtuple_serialization(
        record, serialized_name=f"{record.__module__}.{record.__name__}"
    )


class Structure(eqx.Module):
    """A pytree whose methods the host calls often. Equinox would make each one a pytree too, at every call."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


def replaced(module: Module, **changes: object) -> Module:
    """A copy with other fields. Unlike `dataclasses.replace` it runs no converter or check, so it works on tracers."""
    copy = object.__new__(type(module))
    copy.__dict__.update(module.__dict__, **changes)
    return copy


class Program(Generic[Arguments, Result]):
    """A function of pytrees whose arrays are arguments and whose other leaves are structure.

    It takes no keywords, and returns arrays in tuples, dicts and `exportable` records: all that `jax.export` can write.
    """

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self.function = function
        self._transformable = eqx.filter_jit(function)
        self._variants: OrderedDict[Signature, _Variant[Result]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        if runtime.is_traced(arguments):  # an exported program would not differentiate or batch
            return self._transformable(*arguments, **_)
        variant, arrays = self._variant(arguments)
        if together := gathering.current():
            return together.call(variant, arrays, partial(self._on_stacks, variant.key))
        return variant(arrays)

    @cached_property
    def batched(self) -> "Program[Arguments, Result]":
        """The same, for arrays that all have one more axis before their own."""

        def each(*arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
            return eqx.filter_vmap(self.function)(*arguments, **_)

        each.__name__, each.__qualname__ = self.function.__name__, f"{self.function.__qualname__} batched"
        return Program(each)

    def _on_stacks(self, key: Signature, stacks: list[AnyArray]) -> Result:
        variant, arrays = self.batched._variant(key.arguments(stacks))
        return variant(arrays)

    def warm(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> None:
        """Trace now and compile in another thread, so that the next program can be traced meanwhile."""
        variant, arrays = self._variant(arguments)
        if not gathering.current() and variant.trace(arrays):
            device, float64 = runtime.default_device(), runtime.in_float64()

            def compile_it() -> None:
                # Any error recurs in the real call, which reports it.
                with contextlib.suppress(Exception), runtime.computing(device, float64=float64):
                    variant.compile(arrays)

            threading.Thread(target=compile_it).start()

    def export(self, platform: str, *arguments: object) -> jax.export.Exported:
        """The program lowered for a platform, such as "cuda", which need not be present."""
        variant, arrays = self._variant(arguments)
        return jax.export.export(jax.jit(variant.flat), platforms=[platform])(*arrays)

    def _variant(self, arguments: tuple[object, ...]) -> tuple["_Variant[Result]", list[AnyArray]]:
        key, arrays = Signature.of(arguments)
        with self._lock:
            if key not in self._variants:
                self._variants[key] = _Variant(self.function, key)
                if len(self._variants) > MOST_KEPT:
                    self._variants.popitem(last=False)
            self._variants.move_to_end(key)
            return self._variants[key], arrays


class _Variant(Generic[Result]):
    """A program for one structure and set of shapes."""

    def __init__(self, function: Callable[..., Result], key: Signature) -> None:
        self._function, self.key = function, key
        self._jitted: jax.stages.Wrapped
        self._traced = self._compiled = self._is_compiling_elsewhere = False
        self._lock = threading.RLock()

    def __call__(self, arrays: list[AnyArray]) -> Result:
        if not self._compiled:
            while self._is_compiling_elsewhere and _chores and threading.current_thread() is threading.main_thread():
                _chores.pop()()
            self.compile(arrays)
        return self._jitted(*arrays)

    def compile(self, arrays: list[AnyArray]) -> None:
        with self._lock:  # threads that arrive together wait for one compilation
            self.trace(arrays)
            if not self._compiled and not runtime.is_staging():
                self._is_compiling_elsewhere = True
                with activity.doing("Compiling"):
                    self._jitted.lower(*arrays).compile()
                self._compiled = True

    def flat(self, *arrays: AnyArray) -> Result:
        traces[self._function.__name__] += 1
        return self._function(*self.key.arguments(arrays))

    def trace(self, arrays: list[AnyArray]) -> bool:
        """Whether this call was the one to trace it."""
        if self._traced:
            return False
        with self._lock:
            if self._traced:
                return False
            with activity.doing("Compiling"):
                self._jitted, self._traced = self._traced_or_read(arrays), True
            return True

    def _traced_or_read(self, arrays: list[AnyArray]) -> jax.stages.Wrapped:
        path, jitted = self.key.cache_entry(self._function.__qualname__), jax.jit(self.flat)
        if path is None:
            jitted.trace(*arrays)
            return jitted
        if (serialised := cache.read(path)) is None:
            shapes = [jax.ShapeDtypeStruct(*shape) for shape in self.key.shapes]
            platforms = ["cpu"] if self.key.platform == "cpu" else None  # an accelerator is always JAX's default
            try:
                serialised = bytes(jax.export.export(jitted, platforms=platforms)(*shapes).serialize())
            except (NotImplementedError, ValueError):
                return jitted  # a library put in a host callback, which cannot be saved
            cache.write(path, serialised)
        # Even now, the copy that a later run would read, so that both have one key in JAX's cache.
        return jax.jit(jax.export.deserialize(bytearray(serialised)).call)

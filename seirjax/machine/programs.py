"""Compiled programs, traced once a process and, after `configure`, once a machine.

A user waits for tracing and compilation, not arithmetic. JAX's own cache saves only the second, so the
traced program is kept on disk too, with `jax.export`.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from seirjax.machine import runtime

traces: Counter[str] = Counter()
"""How often each program has been traced in this process."""

_MOST_KEPT = 64
_DIGEST_BYTES = 32


class Program:
    """A function of pytrees whose arrays are arguments and whose other leaves are structure.

    It must return plain tuples and dicts of arrays, which is all that `jax.export` can write.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._transformable = eqx.filter_jit(function)
        self._variants: OrderedDict[Any, _Variant] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if runtime.is_traced(arguments):  # an exported program would not differentiate or batch
            return self._transformable(*arguments)
        variant, arrays = self._variant(arguments)
        return variant(arrays)

    def warm(self, *arguments: Any) -> None:
        """Trace now and compile in another thread, so that the next program can be traced meanwhile."""
        variant, arrays = self._variant(arguments)
        if variant.trace(arrays):
            device, float64 = runtime.setting("default_device"), bool(runtime.setting("enable_x64"))

            def compile_it() -> None:
                # Any error recurs in the real call, which reports it.
                with contextlib.suppress(Exception), runtime.computing(device, float64=float64):
                    variant.compile(arrays)

            threading.Thread(target=compile_it).start()

    def export(self, platform: str, *arguments: Any) -> Any:
        """The program lowered for a platform, such as "cuda", which need not be present."""
        variant, arrays = self._variant(arguments)
        return jax.export.export(jax.jit(variant.flat), platforms=[platform])(*arrays)

    def _variant(self, arguments: tuple[Any, ...]) -> tuple["_Variant", list[Any]]:
        leaves, structure = jax.tree.flatten(arguments)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        device = runtime.setting("default_device")
        platform = jax.default_backend() if device is None else getattr(device, "platform", device)
        shapes = tuple((array.shape, array.dtype) for array in arrays)
        key = (structure, others, shapes, platform, runtime.setting("enable_x64"))
        with self._lock:
            if key not in self._variants:
                self._variants[key] = _Variant(self.function, key)
                if len(self._variants) > _MOST_KEPT:
                    self._variants.popitem(last=False)
            self._variants.move_to_end(key)
            return self._variants[key], arrays


class _Variant:
    """A program for one structure and set of shapes."""

    def __init__(self, function: Callable[..., Any], key: tuple[Any, ...]) -> None:
        self._function, self._key = function, key
        self._jitted: Any = None
        self._compiled = False
        self._lock = threading.RLock()

    def __call__(self, arrays: list[Any]) -> Any:
        if not self._compiled:
            self.compile(arrays)
        return self._jitted(*arrays)

    def compile(self, arrays: list[Any]) -> None:
        with self._lock:  # threads that arrive together wait for one compilation
            self.trace(arrays)
            if not self._compiled and not runtime.is_staging():
                self._jitted.lower(*arrays).compile()
                self._compiled = True

    def flat(self, *arrays: Any) -> Any:
        traces[self._function.__name__] += 1
        structure, others = self._key[:2]
        supply = iter(arrays)
        leaves = [next(supply) if other is None else other for other in others]
        return self._function(*jax.tree.unflatten(structure, leaves))

    def trace(self, arrays: list[Any]) -> bool:
        """Whether this call was the one to trace it."""
        if self._jitted is not None:
            return False
        with self._lock:
            if self._jitted is not None:
                return False
            path = self._path()
            if path is None:
                jitted = jax.jit(self.flat)
                jitted.trace(*arrays)
                self._jitted = jitted
                return True
            exported = _read(path)
            if exported is None:
                shapes = [jax.ShapeDtypeStruct(*shape) for shape in self._key[2]]
                jitted = jax.jit(self.flat)
                try:
                    serialised = bytes(jax.export.export(jitted)(*shapes).serialize())
                except (
                    NotImplementedError,
                    ValueError,
                ):  # a library put in a host callback, which cannot be saved
                    self._jitted = jitted
                    return True
                _write(path, serialised)
                # The copy that a later run would read, so that both have one key in JAX's cache.
                exported = jax.export.deserialize(bytearray(serialised))
            self._jitted = jax.jit(exported.call)
            return True

    def _path(self) -> Path | None:
        """None when a user's own code is part of the program: nothing would tell us that it has changed."""
        folder, (structure, others) = runtime.cache_folder(), self._key[:2]
        if folder is None or any(map(callable, others)) or not _all_ours(structure):
            return None
        name = f"{_code_version()}{self._function.__qualname__}{self._key!r}"
        return folder / "traced" / hashlib.sha256(name.encode()).hexdigest()


def _all_ours(structure: Any) -> bool:
    node = structure.node_data()
    ours = node is None or node[0].__module__.partition(".")[0] in ("builtins", "seirjax")
    return ours and all(map(_all_ours, structure.children()))


@functools.cache
def _code_version() -> str:
    digest = hashlib.sha256(str(runtime.versions()).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> Any:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(body).digest() == digest:
            return jax.export.deserialize(bytearray(body))
    return None


def _write(path: Path, body: bytes) -> None:
    with contextlib.suppress(OSError):  # a cache that cannot be written costs only time
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            os.replace(draft, path)

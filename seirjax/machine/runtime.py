"""Process-wide settings: devices, precision and the cache folder."""

import contextlib
import functools
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from seirjax import __version__
from seirjax.errors import InputError, SolveError, one_of
from seirjax.machine import xla_flags
from seirjax.machine.cache import tidy
from seirjax.machine.options import DEVICE_KINDS, DeviceChoice

if TYPE_CHECKING:
    from jax import Device

Tree = TypeVar("Tree")

_cache_folder: Path | None = None


def cores() -> int:
    """The cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def versions() -> dict[str, str]:
    """Of the packages on which results depend."""
    from importlib.metadata import version

    return {"seirjax": __version__} | {
        name: version(name)
        for name in ("jax", "jaxlib", "diffrax", "equinox", "optax", "blackjax", "llvmlite", "numpy")
    }


def default_device() -> DeviceChoice:
    """The device that this thread has chosen, if any."""
    import jax

    return jax.config.jax_default_device  # type: ignore[attr-defined]


def in_float64() -> bool:
    """Whether JAX computes in float64 in this thread."""
    import jax

    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]


def configure(*, host_devices: int | None = None, cache: bool = True, cpu_only: bool = False) -> None:
    """Give this process the command line's speed. Call it once, before JAX computes anything.

    It turns on float64 and adds XLA's CPU flags; those already in `XLA_FLAGS` win.

    Args:
        host_devices: How many devices to present the CPU as. By default one for each core.
        cache: Whether to keep compiled programs on disk, in `SEIRJAX_CACHE` or else `~/.cache/seirjax`.
        cpu_only: Keep JAX from opening any GPU in this process, as it otherwise does when it starts. Ensembles then
            use the CPU by default.

    Warns:
        UserWarning: If JAX has already started, so that the devices and flags come too late.
    """
    global _cache_folder
    import jax

    if cpu_only:
        jax.config.update("jax_platforms", "cpu")
    given = os.environ.get("XLA_FLAGS", "")
    try:
        if "xla_force_host_platform_device_count" not in given and jax.config.values["jax_num_cpu_devices"] < 0:
            jax.config.update("jax_num_cpu_devices", host_devices or cores())
    except RuntimeError:
        warnings.warn("JAX has already started: call seirjax.configure() first for full speed.", stacklevel=2)
    _cache_folder = _writable_cache_folder() if cache else None
    if _cache_folder is not None:
        tidy(_cache_folder)
    os.environ["XLA_FLAGS"] = xla_flags.extended(given, _cache_folder)
    jax.config.update("jax_enable_x64", True)
    if _cache_folder is not None and jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(_cache_folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        # JAX recompiles when an entry is damaged or the disk is full; nobody need act on that.
        warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")


def _writable_cache_folder() -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("SEIRJAX_CACHE") or home / "seirjax")
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    return None


def cache_folder() -> Path | None:
    """Where programs are kept between runs; None until `configure`, or where nothing can be written."""
    return _cache_folder


def devices(kind: DeviceChoice = None) -> list["Device"]:
    """The local devices of that kind, or the one given; by default, GPUs where there are any."""
    import jax

    if kind is None:
        return list(jax.local_devices())
    if not isinstance(kind, str):
        return [kind]
    kind = one_of("device", kind, DEVICE_KINDS)
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError:
        raise InputError(
            f"JAX found no {kind.upper()} on this machine, and this work runs through JAX. To let it use an NVIDIA "
            'GPU, install the cuda extra (pip install ".[cuda]"); otherwise use --device cpu.'
        ) from None


def host() -> DeviceChoice:
    """The CPU, unless JAX has been told to leave it out."""
    import jax

    with contextlib.suppress(RuntimeError):
        jax.local_devices(backend="cpu")
        return "cpu"
    return None


def is_traced(tree: object) -> bool:
    """Whether any leaf is under a JAX transformation."""
    if "jax" not in sys.modules:
        return False
    import jax

    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def on_host(tree: Tree) -> Tree:
    """With numpy arrays and scalars in place of JAX's, each of whose operations would compile."""
    import jax
    import numpy as np

    return jax.tree.map(lambda leaf: np.asarray(leaf)[()], tree)


def without_gradient(tree: Tree) -> Tree:
    """`jax.lax.stop_gradient` for a pytree that also holds names or functions. Plain arrays stay plain."""
    import jax

    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def is_staging() -> bool:
    """Whether this is inside someone's jit, where even a constant becomes a tracer."""
    import jax

    with jax.default_device(host()):  # the first array on a GPU would reserve most of its memory
        return is_traced(jax.device_put(0))


@contextlib.contextmanager
def computing(device: DeviceChoice = None, *, float64: bool = True) -> Iterator[None]:
    """Precision and device for this thread and block alone. `device` is a kind or a JAX device.

    By default it is the one that the caller has set in JAX, or else the CPU: one epidemic is too small for a GPU.
    """
    import jax

    device = device or default_device() or host()
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(float64))
        if device is not None:
            stack.enter_context(jax.default_device(devices(device)[0]))
        try:
            yield
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # XLA's status comes as either
            if not re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
                raise
            raise SolveError(
                f"The device ran out of memory ({str(error).splitlines()[0][:200]}). "
                "Ask for fewer days, strata or members."
            ) from None


@contextlib.contextmanager
def computing_on(inputs: object, device: DeviceChoice = None) -> Iterator[None]:
    """Float64 for plain inputs. A caller's transformation outlives this block, so its precision must stand."""
    transformed = is_traced(inputs) or is_staging()
    if transformed and not in_float64():
        warnings.warn(
            "Under a JAX transformation seirjax follows JAX's precision, which is float32 here. "
            "Call seirjax.configure() first for float64.",
            stacklevel=4,
        )
    if transformed and device is None:  # the caller's whole computation is on one device
        device = default_device() or devices()[0]
    with computing(device, float64=in_float64() or not transformed):
        yield

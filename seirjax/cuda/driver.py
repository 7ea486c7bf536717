"""Every call of NVIDIA's driver, through NVIDIA's own bindings. No CUDA toolkit is needed, nor JAX's plugin."""

import contextlib
import ctypes
import functools
import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import UInt8

from seirjax.cuda.faults import UPDATE, CardError, Cause, DriverError
from seirjax.cuda.lowering import OLDEST_CARD

OLDEST_DRIVER = 12_000  # CUDA 12.0, as in driver 525. The bindings find each call by a function that is no older.
_LIBRARY = "libcuda.so.1"
_NO_CARD = ("CUDA_ERROR_NO_DEVICE", "CUDA_ERROR_STUB_LIBRARY")
_STREAMS = 3  # for each card: while one computes, one copies, and one is with the host
_NAME_BYTES, _LOG_BYTES = 256, 2048

Handle = Any  # the bindings have a class for each kind, and no types to check them by
Bytes = UInt8[np.ndarray, " bytes"]


@functools.cache
def _bindings() -> ModuleType:
    try:
        from cuda.bindings import driver
    except ImportError as error:
        raise CardError(f"the package cuda-bindings could not be imported ({error})", "Install it again.") from None
    return driver


def _call(name: str, *arguments: object) -> Handle:
    """Its result, if it has one. The bindings release Python's lock meanwhile."""
    try:
        status, *results = getattr(_bindings(), name)(*arguments)
    except (RuntimeError, ValueError) as error:  # the driver lacks the call, or has a status that is new to them
        raise CardError(f"the driver's {name} could not be used ({error})") from None
    if status:
        raise DriverError(name, status.name)
    return results[0] if results else None


def _limited() -> str:
    """The driver numbers only the cards that this names."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return "" if visible is None else f" under CUDA_VISIBLE_DEVICES={visible!r}"


class Card:
    """It is opened on first use. That is its primary context, which JAX and others in the process share."""

    def __init__(self, number: int) -> None:
        self.number, self._device = number, _call("cuDeviceGet", number)
        self.name = _call("cuDeviceGetName", _NAME_BYTES, self._device).partition(b"\0")[0].decode(errors="replace")
        self.multiprocessors = self._attribute("MULTIPROCESSOR_COUNT")
        self.has_watchdog = bool(self._attribute("KERNEL_EXEC_TIMEOUT"))
        self.fault: Cause | None = None  # why it is no longer used
        self.has_served = False  # whether any of its results has been used
        self.streams = [CudaStream(self) for _ in range(_STREAMS)]
        self._context: Handle = None
        self._opening = threading.RLock()
        capability = self._attribute("COMPUTE_CAPABILITY_MAJOR"), self._attribute("COMPUTE_CAPABILITY_MINOR")
        if capability < OLDEST_CARD:
            text = "the GPU's compute capability is {}.{}, and {}.{} is needed".format(*capability, *OLDEST_CARD)
            self.fault = Cause(text, "Use a newer GPU.")

    def __str__(self) -> str:
        return f"GPU {self.number} ({self.name}){_limited()}"

    def _attribute(self, name: str) -> int:
        attribute = getattr(_bindings().CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return int(_call("cuDeviceGetAttribute", attribute, self._device))

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """Each thread has a context of its own, and gets back whichever it had."""
        with self._opening:
            if self._context is None:
                self._context = _call("cuDevicePrimaryCtxRetain", self._device)
        _call("cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            with contextlib.suppress(CardError):  # after a failed launch any call may fail, which would hide the cause
                _call("cuCtxPopCurrent")

    @contextlib.contextmanager
    def emptied(self) -> Iterator[None]:
        """With none of our memory in use, and no other thread able to take any. Hold no stream's lock on entering."""
        with contextlib.ExitStack() as held:
            for stream in self.streams:
                held.enter_context(stream.lock)
                stream.free_memory()
            yield

    def owned_by(self, owner: object, release: str, handle: Handle) -> Handle:
        """The handle, which is released when its owner goes. At exit the driver releases all by itself."""
        weakref.finalize(owner, self._release, release, handle).atexit = False
        return handle

    def _release(self, release: str, handle: Handle) -> None:
        with contextlib.suppress(CardError), self.current():
            _call(release, handle)


class CudaFunction:
    """A kernel, compiled by the driver for one card."""

    def __init__(self, card: Card, ptx: str, entry: str) -> None:
        log, option = bytearray(_LOG_BYTES), _bindings().CUjit_option
        options = [option.CU_JIT_ERROR_LOG_BUFFER, option.CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES]
        with card.current():
            try:
                module = _call("cuModuleLoadDataEx", ptx.encode() + b"\0", len(options), options, [log, len(log)])
            except DriverError as error:
                first_line = log.partition(b"\0")[0].partition(b"\n")[0].decode(errors="replace")
                raise CardError(f"{error} ({first_line})") if first_line else error from None
            card.owned_by(self, "cuModuleUnload", module)
            self.handle = _call("cuModuleGetFunction", module, entry.encode())


class _Mirror:
    """Memory on a card, and as much on the host. That is page-locked, or a copy could not overlap with a kernel."""

    def __init__(self, card: Card, size: int) -> None:
        self.on_card = int(card.owned_by(self, "cuMemFree", _call("cuMemAlloc", size)))
        self.on_host = int(card.owned_by(self, "cuMemFreeHost", _call("cuMemAllocHost", size)))
        self.size = size

    def bytes(self) -> Bytes:
        """They keep this alive."""
        view = (ctypes.c_uint8 * self.size).from_address(self.on_host)
        view.owner = self  # type: ignore[attr-defined]
        return np.frombuffer(memoryview(view), np.uint8)


class Launch(NamedTuple):
    """Of a kernel as `emit` describes it. The inputs follow what is shared, and the outputs them."""

    function: CudaFunction
    members: int
    threads: int  # in a thread block, and a factor of the members
    inputs_at: int
    outputs_at: int
    size: int


class CudaStream:
    """A queue of a card's work, and its memory. Whoever uses it holds its lock."""

    def __init__(self, card: Card) -> None:
        self.card, self.lock = card, threading.RLock()
        self._handle: Handle = None
        self._finished: Handle = None
        self._mirror: _Mirror | None = None

    def run(self, launch: Launch, pack: Callable[[Bytes], None]) -> Bytes:
        """One copy in, of what `pack` writes; one launch; one copy out. What is returned holds until the next."""
        with self.card.current():
            mirror = self._ready_for(launch.size)
            pack(mirror.bytes())
            there, outputs = mirror.on_card, launch.outputs_at
            values = np.array([there, there + launch.inputs_at, there + outputs, launch.members], np.uint64)
            addresses = values.ctypes.data + values.itemsize * np.arange(len(values), dtype=np.uint64)
            grid, block, queue = (launch.members // launch.threads, 1, 1), (launch.threads, 1, 1), self._handle
            try:
                _call("cuMemcpyHtoDAsync", there, mirror.on_host, outputs, queue)
                _call("cuLaunchKernel", launch.function.handle, *grid, *block, 0, queue, addresses.ctypes.data, 0)
                _call("cuMemcpyDtoHAsync", mirror.on_host + outputs, there + outputs, launch.size - outputs, queue)
            finally:  # whatever was queued must be done with the memory before that is touched, or freed
                _call("cuEventRecord", self._finished, queue)
                _call("cuEventSynchronize", self._finished)
            return mirror.bytes()

    def free_memory(self) -> None:
        self._mirror = None

    def _ready_for(self, size: int) -> _Mirror:
        bindings = _bindings()
        if self._handle is None:  # one that does not wait for the work of others in the process
            self._handle = _call("cuStreamCreate", bindings.CUstream_flags.CU_STREAM_NON_BLOCKING)
        if self._finished is None:  # waiting for such an event sleeps, where waiting for the stream would spin a core
            flags = bindings.CUevent_flags
            self._finished = _call("cuEventCreate", flags.CU_EVENT_BLOCKING_SYNC | flags.CU_EVENT_DISABLE_TIMING)
        if self._mirror is None or self._mirror.size < size:
            self._mirror = None  # first, to make room
            self._mirror = _Mirror(self.card, size)
        return self._mirror


class CardInventory(NamedTuple):
    cards: list[Card]
    absence: str | None = None  # if there seems to be none. It completes "because ...".
    fault: Cause | None = None  # if there may be some, out of reach


_surveying = threading.Lock()


def survey() -> CardInventory:
    """The cards that the driver shows to this process, which `CUDA_VISIBLE_DEVICES` can limit."""
    with _surveying:
        return _survey()


@functools.cache
def _survey() -> CardInventory:
    if sys.platform != "linux":
        return CardInventory([], absence="seirjax's own GPU kernels run only on Linux")
    try:  # by ctypes, which spares most machines the bindings' import, and can ask a driver that is too old for them
        ctypes.CDLL(_LIBRARY).cuDriverGetVersion(ctypes.byref(version := ctypes.c_int()))
    except (OSError, AttributeError):
        return CardInventory([], absence=f"NVIDIA's driver ({_LIBRARY}) is not installed")
    if 0 < version.value < OLDEST_DRIVER:
        found = f"{version.value // 1000}.{version.value % 1000 // 10}"
        text = f"NVIDIA's driver is for CUDA {found}, and one for 12.0 (525) or later is needed"
        return CardInventory([], fault=Cause(text, UPDATE))
    try:
        _call("cuInit", 0)
        cards = [Card(number) for number in range(_call("cuDeviceGetCount"))]
    except CardError as error:
        if not (isinstance(error, DriverError) and error.status in _NO_CARD):
            return CardInventory([], fault=error.cause)
        cards = []
    return CardInventory(cards, absence=None if cards else f"NVIDIA's driver shows no GPU{_limited()}")

"""A function of one member as machine code: built once, kept on disk, and given the width that runs fastest."""

import contextlib
import json
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import partial_eval
from jaxtyping import Array, Float

from seirjax.arrays import AnyArray
from seirjax.lazy import cached_property
from seirjax.machine import activity, cache
from seirjax.machine.programs import MOST_KEPT, traces
from seirjax.machine.signature import Signature
from seirjax.native import emit, tensors
from seirjax.native.flatten import Flattener
from seirjax.native.graph import MEMORY, TOO_LARGE, Graph, Unsupported
from seirjax.native.kernel import Build, Columns, Kernel, OutputArray, Tape
from seirjax.native.memory import Buffer
from seirjax.native.plan import ExecutionPlan
from seirjax.native.processor import Processor, machine_code, this_processor
from seirjax.native.tensors import Contents, Given, Tensor

OfMember = Callable[..., dict[str, Array]]
"""(a member's own numbers by name, *what all members share) -> its outputs by name."""

_WIDTHS = (1, 2, 3, 4)  # vectors side by side: more hide each operation's latency, until the registers run out
WHOLE_GROUPS = 192  # members: a multiple of the lanes at every width
_FEW_CARRIES = 24  # numbers that a loop carries; with more, there is enough to do at once in a single vector
_MOST_NUMBERS = 25_000  # as for some 45 strata. Beyond, LLVM is slow, and XLA's matrix products run as fast.
_MOST_WITH_LOOPS = 100_000  # as for 100 series. LLVM then takes half a minute, but XLA would run far slower.
_TRIALS, _TRIAL_SECONDS = 5, 0.004  # for each width; the best counts, since noise only adds
# Numbers in an array that is written out, and so may stay in registers. A member has no large array but its contacts.
_WRITTEN_OUT = 4096


class Traced(NamedTuple):
    plan: ExecutionPlan
    outputs: list[OutputArray]
    constants: Float[np.ndarray, " numbers"]
    seconds: float


class NativeProgram:
    """As with a `Program`, shared arrays are arguments and other leaves are structure. Calls may overlap.

    A function that is mostly arithmetic on long arrays should have few numbers `written_out`. It is then not `tuned`.
    """

    def __init__(self, function: OfMember, written_out: int = _WRITTEN_OUT) -> None:
        self._function, self._written_out = function, written_out
        self._variants: OrderedDict[tuple[Signature, Processor], Variant] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, members: Columns, *shared: object) -> Columns:
        """Raises `Unsupported` if the function has an operation, or a size, that cannot be compiled."""
        variant, arrays = self.variant(this_processor(), members, *shared)
        return {name: np.require(values, requirements="W") for name, values in variant(members, arrays).items()}

    def variant(self, processor: Processor, members: Columns, *shared: object) -> tuple["Variant", list[AnyArray]]:
        signature, arrays = Signature.of(({name: column[0] for name, column in members.items()}, *shared))
        key = (signature, processor)
        with self._lock:
            if key not in self._variants:
                self._variants[key] = Variant(self._function, signature, len(members), processor, self._written_out)
                if len(self._variants) > MOST_KEPT:
                    self._variants.popitem(last=False)
            self._variants.move_to_end(key)
            return self._variants[key], arrays[len(members) :]


class Variant:
    """A program for one structure and processor.

    It starts at a likely width. Once it has run for as long as it would take to build and time the others, it does.
    """

    def __init__(
        self, function: OfMember, signature: Signature, inputs: int, processor: Processor, written_out: int
    ) -> None:
        self._function, self._signature, self._inputs, self._processor = function, signature, inputs, processor
        self._written_out = written_out
        self._kernel: Kernel | None = None
        self._refusal: str | None = None
        self._seconds_run = 0.0
        self._building, self._tuning = threading.Lock(), threading.Lock()

    def __call__(self, members: Columns, shared: Sequence[AnyArray]) -> Columns:
        kernel = self.ready()
        tape, began = kernel.tape(shared), time.perf_counter()
        found = kernel.run(members, tape)
        seconds, build = time.perf_counter() - began, kernel.build
        self._seconds_run += seconds
        a_group = seconds / len(next(iter(members.values()))) * WHOLE_GROUPS
        building = build.tracing_seconds + (len(_WIDTHS) - 1) * build.compiling_seconds
        worth_tuning = self._seconds_run > building + len(_WIDTHS) * _TRIALS * a_group
        if worth_tuning and not build.tuned and self._tuning.acquire(blocking=False):  # never released: once is enough
            groups = math.ceil(_TRIAL_SECONDS / a_group)
            self._tune(kernel, {name: np.resize(own, groups * WHOLE_GROUPS) for name, own in members.items()}, shared)
        return found

    def warm(self) -> None:
        """Trace now, and compile in another thread, so that the next program can be traced meanwhile."""
        if self._kernel or self._building.locked():
            return
        if not (self._entry and self._entry.exists()) and self._refusal is None:
            with self._building, activity.doing("Compiling"), self._noting_refusal():
                self._likely_width()
            threading.Thread(target=self._built_if_possible).start()
        if self._refusal or (self._entry and self._entry.exists()):
            self.ready()

    def _built_if_possible(self) -> None:
        with contextlib.suppress(Exception):  # any error recurs in the real call, which reports it
            self.ready()

    @contextlib.contextmanager
    def _noting_refusal(self) -> Iterator[None]:
        try:
            yield
        except Unsupported as reason:
            self._refusal = str(reason)

    def ready(self) -> Kernel:
        if self._kernel:
            return self._kernel
        with self._building, activity.doing("Compiling"), self._noting_refusal():
            if self._kernel is None and self._refusal is None:
                self._kernel = self._from_disk() or self._kept(self._built(self._likely_width()))
        if self._kernel is None:
            raise Unsupported(self._refusal)
        return self._kernel

    @cached_property
    def traced(self) -> Traced:
        try:
            return self._trace()
        except Unsupported as reason:  # finding that out may have taken seconds
            if self._entry:
                cache.write(self._entry, json.dumps(str(reason)).encode())
            raise

    def _trace(self) -> Traced:
        began, graph = time.perf_counter(), Graph(self._written_out)
        shapes, given = self._signature.shapes, Given(graph)
        traces[self._function.__name__] += 1
        jaxpr, results = jax.make_jaxpr(
            lambda *arrays: self._function(*self._signature.arguments(arrays)), return_shape=True
        )(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        types = [(own.shape, own.dtype) for own in jaxpr.in_avals]
        own = [Buffer(graph, math.prod(shape), dtype, graph.top) for shape, dtype in types[: self._inputs]]
        inputs = [
            tensors.in_buffer(graph, shape, Contents(x, x.first))._replace(contents=None)
            for x, (shape, _) in zip(own, types, strict=False)
        ]
        inputs += [given.argument(*kind) for kind in types[self._inputs :]]
        try:
            found = _in_their_own_buffers(graph, Flattener(graph, given)(_without_dead_code(jaxpr), inputs))
        except (LookupError, AttributeError, TypeError, ValueError) as error:  # a jaxpr's form is no promise of JAX's
            raise Unsupported(f"jax {jax.__version__} describes it in a way that is new to us ({error!r})") from error
        plan = ExecutionPlan(graph, given.buffer, own, found)
        most = _MOST_NUMBERS if self._written_out == _WRITTEN_OUT else _MOST_WITH_LOOPS
        if len(plan.in_lanes) + len(plan.shared) > most:
            raise Unsupported(TOO_LARGE)
        outputs = [
            OutputArray(name, results[name].dtype.name, results[name].shape, plan.varies(contents.buffer))
            for name, contents in zip(sorted(results), found, strict=True)
        ]
        return Traced(plan, outputs, np.concatenate([np.zeros(0), *given.constants]), time.perf_counter() - began)

    def _likely_width(self) -> int:
        carries = sum(node.op == "carry" and node.dtype != MEMORY for node in self.traced.plan.in_lanes)
        return 2 if carries <= _FEW_CARRIES and self._written_out == _WRITTEN_OUT else 1

    def _lanes(self, width: int) -> int:
        return width * self._processor.vector_bits // (64 if self._signature.float64 else 32)

    def object_file(self, width: int) -> tuple[bytes, tuple[int, int]]:
        """With the room that each pass needs."""
        text, rooms = emit.module(self.traced.plan, self._lanes(1), width, self._processor.vector_bits)
        return machine_code(text, self._processor), rooms

    def _built(self, width: int) -> Kernel:
        traced, began = self.traced, time.perf_counter()
        code, rooms = self.object_file(width)
        build = Build(
            traced.outputs, self._inputs, self._lanes(width), rooms, traced.seconds, time.perf_counter() - began
        )
        return Kernel(build, traced.constants, code)

    def _tune(self, first: Kernel, members: Columns, shared: Sequence[AnyArray]) -> None:
        def seconds(kernel: Kernel, tape: Tape) -> float:
            began = time.thread_time()
            kernel.run(members, tape)
            return time.thread_time() - began

        kernels = [first if self._lanes(width) == first.build.lanes else self._built(width) for width in _WIDTHS]
        tapes = [kernel.tape(shared) for kernel in kernels]
        best = kernels[np.min([list(map(seconds, kernels, tapes)) for _ in range(_TRIALS)], 0).argmin()]
        best.build = best.build._replace(tuned=True)
        self._kernel = self._kept(best)

    def cache_entry(self, target: str) -> Path | None:
        return self._signature.cache_entry(f"{self._function.__qualname__}{target}")

    @cached_property
    def _entry(self) -> Path | None:
        return self.cache_entry(repr(self._processor))

    def _kept(self, kernel: Kernel) -> Kernel:
        if self._entry:
            cache.write(self._entry, kernel.to_bytes())
        return kernel

    def _from_disk(self) -> Kernel | None:
        if not self._entry or (content := cache.read(self._entry)) is None:
            return None
        if b"\n" not in content:
            raise Unsupported(json.loads(content))
        return Kernel.from_bytes(content)


def _without_dead_code(closed: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """What is never used need not be supported."""
    jaxpr = closed.jaxpr
    return core.ClosedJaxpr(
        partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0], closed.consts
    )


def _in_their_own_buffers(graph: Graph, outputs: Sequence[Tensor]) -> list[Contents]:
    found: list[Contents] = []
    for output in outputs:
        contents = output.contents
        if (
            contents is None
            or contents.buffer.size != output.size
            or any(contents.buffer is other.buffer for other in found)
        ):
            contents = tensors.copied(graph, output, in_memory=True).contents
        found.append(contents or Contents(empty := Buffer(graph, 0, output.dtype, graph.top), empty.first))
    return found

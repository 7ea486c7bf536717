"""The processor to generate code for, and LLVM's part: machine code from text, and calling it."""

import ctypes
import functools
import itertools
import os
import platform
import threading
from typing import TYPE_CHECKING, NamedTuple

from seirjax.errors import one_of
from seirjax.native.graph import Unsupported

if TYPE_CHECKING:
    from llvmlite.binding import LLJIT, TargetMachine

# What SEIRJAX_VECTOR_BITS limits an x86 processor to: these levels are AVX2, and SSE4 with no fused multiply-add.
_NARROWER = {"256": "x86-64-v3", "128": "x86-64-v2"}
_LLVM = threading.Lock()  # it keeps state for the whole process
_LOADED = itertools.count()


class Processor(NamedTuple):
    triple: str
    name: str
    features: str
    vector_bits: int

    def __str__(self) -> str:
        return f"{self.name} with {self.vector_bits}-bit vectors"


@functools.cache
def _host() -> Processor:
    if os.name != "posix":
        raise Unsupported("native code is generated only on Linux and macOS")
    try:
        from llvmlite import binding as llvm

        features = llvm.get_host_cpu_features()
    except (ImportError, OSError, RuntimeError) as error:
        raise Unsupported(f"llvmlite does not work here ({error})") from None
    bits = 512 if features.get("avx512f") else 256 if features.get("avx") else 128
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features.flatten(), bits)


def this_processor() -> Processor:
    host, limit = _host(), os.environ.get("SEIRJAX_VECTOR_BITS")
    limit = one_of("SEIRJAX_VECTOR_BITS", limit, ("512", *_NARROWER)) if limit else None
    if limit and int(limit) < host.vector_bits and platform.machine() == "x86_64":
        return Processor(host.triple, _NARROWER[limit], "", int(limit))
    return host


@functools.cache
def _start_llvm() -> None:
    from llvmlite import binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def _machine(processor: Processor) -> "TargetMachine":
    from llvmlite import binding as llvm

    _start_llvm()
    target = llvm.Target.from_triple(processor.triple)
    return target.create_target_machine(processor.name, processor.features, opt=2, reloc="pic", codemodel="small")


def machine_code(text: str, processor: Processor) -> bytes:
    """An object file. The graph is already simplified, so LLVM has only to move each loop's test to its end."""
    from llvmlite import binding as llvm

    with _LLVM:
        module = llvm.parse_assembly(text)
        module.triple = processor.triple
        module.verify()
        machine = _machine(processor)
        passes = llvm.create_new_function_pass_manager()
        passes.add_loop_rotate_pass()
        passes.add_simplify_cfg_pass()
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)
        return bytes(machine.emit_object(module))


class LoadedObject:
    """An object file's two functions, as `emit` describes them. They release Python's lock while they run."""

    def __init__(self, code: bytes) -> None:
        from llvmlite import binding as llvm

        library = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
        with _LLVM:
            try:
                llvm.check_jit_execution()
                self._library = (
                    library.export_symbol("prepare").export_symbol("run").link(_linker(), f"kernel{next(_LOADED)}")
                )
            except (OSError, RuntimeError) as error:
                raise Unsupported(f"this system would not load it ({error})") from None
        arguments = (ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
        self.prepare = ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(self._library["prepare"])
        self.run = ctypes.CFUNCTYPE(None, *arguments)(self._library["run"])


@functools.cache
def _linker() -> "LLJIT":
    """JITLink keeps code beside its constants. LLVM's older linker may put them out of reach, and then aborts."""
    from llvmlite import binding as llvm

    _start_llvm()
    return llvm.create_lljit_compiler(use_jit_link=True, suppress_errors=True)

"""The kernel by itself: every operation that may reach LLVM, and every way of using memory, against the CPU's bits."""

import itertools

import jax
import numpy as np
import pytest
from jax import lax

from seirjax.cuda import driver, emit, kernel
from seirjax.cuda.faults import CardError
from seirjax.cuda.lowering import LoweringError, ptx_of
from seirjax.machine import runtime
from seirjax.native.graph import Unsupported
from seirjax.native.processor import this_processor
from seirjax.native.program import NativeProgram
from tests.native.test_native import FUNCTIONS, SHARED, X, logistic_map

TYPES = ("bool", "int32", "int64", "uint32", "uint64", "float32", "float64")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "_cache_folder", tmp_path)


def assert_same_bits(program, members, *shared):
    """Of one launch, with no check between. Returns the plan."""
    variant, arrays = program.variant(this_processor(), members, *shared)
    stream, expected = driver.survey().cards[0].streams[0], program(members, *shared)
    found = kernel.kernel_of(variant).run(stream, members, variant.ready().tape(arrays))
    assert found
    for name, values in found.items():
        np.testing.assert_array_equal(values, expected[name], name)
    return variant.traced.plan


@pytest.mark.gpu
@pytest.mark.parametrize("written_out", [1, 4096])
def test_loops_tables_and_indices(card, written_out):
    def everything(own, shared):
        found = {name: function(own["x"], shared) for name, function in FUNCTIONS.items()}
        sums = jax.numpy.cumsum(shared)  # an output that all share, and that members read
        return found | {"sums": sums, "own sum": sums[(own["x"] / 2).astype("int32")], "rows": own["rows"][::-1] * 2}

    assert_same_bits(NativeProgram(everything, written_out), {"x": X, "rows": np.outer(X, SHARED)}, SHARED)


def operations(own):
    a, b = own["a"], own["b"]
    functions = [lax.lt, lax.le, lax.eq, lax.ne, lax.max, lax.min, lambda a, b: lax.select(a < b, b, a)]
    if a.dtype.kind != "b":
        functions += [lax.add, lax.sub, lax.mul, lambda a, _: -a, lambda a, b: a * b - a]
        functions += [lambda a, _: lax.bitcast_convert_type(a, f"{'if'[a.dtype.kind != 'f']}{a.dtype.itemsize}")]
    if a.dtype.kind != "f":
        functions += [lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor, lambda a, _: ~a]
    if a.dtype.kind in "iu":
        by = (lax.div, lax.rem, lax.shift_left, lax.shift_right_logical)
        functions += [lambda a, _, f=f, n=n: f(a, a.dtype.type(n)) for f in by for n in (4, 7)]
    if a.dtype.kind == "f":
        alone = [lax.abs, lax.sqrt, lax.floor, jax.numpy.round, lax.exp, lax.log, lax.erf, lax.erfc, lax.lgamma]
        functions += [lax.div, lax.rem, lax.pow, *(lambda a, _, f=f: f(a) for f in alone)]
    return {str(i): function(a, b) for i, function in enumerate(functions)} | {kind: a.astype(kind) for kind in TYPES}


@pytest.mark.gpu
@pytest.mark.parametrize("dtype", [*map(np.dtype, TYPES)], ids=str)
def test_every_operation_that_is_let_through(card, dtype):
    if dtype.kind == "f":
        values = [0, -0.0, 0.5, 1, 1.5, 2.5, -3, -7.25, 3e9, -3e9, 1e19, 1e-40, 1e-310, np.inf, -np.inf, np.nan]
    else:
        values = [0, 1, 2, 7, 100, -1, -9, 2**31 - 1, 2**31, 2**63 - 1, -(2**63)]
    a, b = np.array(list(itertools.product(values, values))).T.astype(dtype)
    plan = assert_same_bits(NativeProgram(operations), {"a": a, "b": b})
    allowed = {"f": emit.ON_FLOATS, "b": emit.ON_FLAGS}.get(dtype.kind, emit.ON_WHOLE_NUMBERS)
    assert {node.op for node in plan.in_lanes if node.operands and node.operands[0].dtype == dtype} >= set(allowed)


def test_an_operation_that_is_not_known_to_lower_never_reaches_llvm(monkeypatch):
    monkeypatch.setattr(emit, "ON_FLOATS", ())
    monkeypatch.setattr(kernel, "ptx_of", None)
    variant, _ = NativeProgram(lambda own: {"y": lax.sqrt(own["x"])}).variant(this_processor(), {"x": X})
    with pytest.raises(Unsupported, match="a GPU has no 'sqrt' for float64"):
        kernel.kernel_of(variant)


def test_this_process_outlives_an_abort_of_llvm():
    text = """
    declare double @llvm.sin.f64(double)
    define ptx_kernel void @run(ptr %at) {
      %x = load double, ptr %at
      %y = call double @llvm.sin.f64(double %x)
      store double %y, ptr %at
      ret void
    }"""
    with pytest.raises(LoweringError, match="LLVM could not compile it for a GPU"):
        ptx_of(text)


def test_a_kernel_comes_back_from_the_disk(stand_in, monkeypatch):
    assert_same_bits(NativeProgram(logistic_map), {"x": X}, SHARED)
    monkeypatch.setattr(emit, "module", None)
    assert_same_bits(NativeProgram(logistic_map), {"x": X}, SHARED)


BAD_KERNEL = """.version 7.0
.target sm_50
.address_size 64
.visible .entry run(.param .u64 run_param_0, .param .u64 run_param_1, .param .u64 run_param_2, .param .u64 run_param_3)
{{
  ld.param.b64 %rd1, [run_param_2];
  {}
  ret;
}}"""


@pytest.mark.parametrize(
    ("instruction", "complaint"),
    [
        ("st.global.b64 [%rd1+512], %rd1;", "CUDA_ERROR_ILLEGAL_ADDRESS"),
        ("st.global.b64 [%rd1+4], %rd1;", "CUDA_ERROR_MISALIGNED_ADDRESS"),
        ("st.local.b64 [%rd1], %rd1;", "CUDA_ERROR_ILLEGAL_ADDRESS"),
        ("mul.f64 %rd2, %rd1, %rd1;", r"CUDA_ERROR_INVALID_PTX \(the stand-in has no instruction mul.f64\)"),
    ],
)
def test_the_stand_in_catches_a_bad_kernel(stand_in, instruction, complaint):
    (card,) = driver.survey().cards
    with pytest.raises(CardError, match=complaint):
        function = driver.CudaFunction(card, BAD_KERNEL.format(instruction), "run")
        card.streams[0].run(driver.Launch(function, 64, 64, 256, 256, 768), lambda memory: None)

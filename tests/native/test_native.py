"""The compiler by itself, against numpy and XLA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

from seirjax import InputError
from seirjax.kernels.chunks import native_outcomes
from seirjax.kernels.job import EnsembleJob
from seirjax.machine import runtime
from seirjax.models.setup import describe
from seirjax.native import program
from seirjax.native.graph import Unsupported
from seirjax.native.processor import Processor, this_processor
from seirjax.native.program import NativeProgram
from seirjax.solve.method import Method
from seirjax.transmission import Seasonal, Trigger, Walk

X = np.random.default_rng(0).uniform(0.1, 9, 101)
SHARED = np.array([0.5, 2.0, 1.25, 3.0, 0.75])
STACK = np.arange(20.0).reshape(2, 2, 5)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    """The cache knows the package's source, but not these tests' functions."""
    monkeypatch.setattr(runtime, "_cache_folder", tmp_path)


def logistic_map(own, rates):
    def turn(y, _):
        return y + own["x"] / 10 * y * (1 - y) * jnp.cos(rates[0]), None

    return {"y": jax.lax.scan(turn, 0.01, length=50)[0]}


def halvings(x, shared):
    """Lanes leave the outer loop on different turns, and the inner one is the same for all."""

    def halve(carry):
        return carry[0] / 2, jax.lax.fori_loop(0, 3, lambda i, total: total + shared[i], carry[1])

    return sum(jax.lax.while_loop(lambda carry: carry[0] > shared[0], halve, (x, 0.0)))


def stirred(x, shared):
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    mixed = (bits << 17) ^ jax.lax.shift_right_logical(-bits, 5) ^ jax.lax.shift_right_logical(jnp.int64(-3), 60)
    return jax.lax.bitcast_convert_type(jax.lax.shift_right_logical(mixed, 12) | (1023 << 52), jnp.float64)


FUNCTIONS = {
    "bits": stirred,
    "running sums": lambda x, s: jnp.cumsum(jnp.outer(s, x + s), 1).ravel() @ np.arange(25.0),
    "own index": lambda x, s: (x * s)[(x / 2).astype("int32")],
    "index out of range": lambda x, s: jax.lax.dynamic_slice(s, [(40 * x - 90).astype("int32")], [2]).prod(),
    "shared table": lambda x, s: s[(x / 2).astype("int32")] + s[::-1][s[3].astype("int32")],
    "shared index": lambda x, s: (x * s)[s[3].astype("int32")],
    "rows": lambda x, s: jnp.outer(s, x + s)[np.array([4, 0, 2])][::-1, 1::2].T.ravel() @ np.arange(6.0),
    "batched product": lambda x, s: jnp.einsum("bij,bj->bi", x + STACK, jnp.stack([s, -s]))[1, 0],
    "reductions": lambda x, s: jnp.max(s - x) * jnp.prod(s) + jnp.any(s > x) - jnp.all(s < x) + jnp.sum(s >= x),
    "branches": lambda x, s: jax.lax.switch((x / 3).astype(int), [jnp.sqrt, jnp.log, lambda x: x**-3], x),
    "not a number, first": lambda x, s: jnp.maximum(jnp.sqrt(x - 2), 0.2) + jnp.minimum(jnp.sqrt(7 - x), s[0]),
    "not a number, second": lambda x, s: jnp.minimum(x, jnp.sqrt(x - 2)) + jnp.max(jnp.sqrt(8 - x - s)),
    "rounding": lambda x, s: jnp.floor(x) + jnp.ceil(-x) * jnp.sign(x - 4) + x % s[1] + jnp.clip(x, 2, 3) ** s[0],
    "signs": lambda x, s: -(-x * s[0] - (-s[1] + -x) * -x) - (0 - x) / -s[2],
    "gradient": lambda x, s: jax.jacfwd(lambda x: jax.nn.sigmoid(jnp.maximum(x, 3) - 4) * jnp.tanh(x))(x),
    "scan of rows": lambda x, s: jax.lax.scan(lambda y, row: (y * row + x, y), x, s)[1].sum(),
    "interpolation": lambda x, s: jnp.interp(x - 4, np.linspace(-3, 3, 5), s) + jnp.searchsorted(-np.sort(X)[::-1], -x),
    "uneven loops": halvings,
    "long tape": lambda x, s: jax.lax.fori_loop(0, 30_000, lambda i, y: y + x * jnp.sin(i * s[0]), 0.0),
}


@pytest.mark.parametrize("written_out", [1, 4096])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_computes_what_xla_does(name, written_out):
    found = NativeProgram(lambda own, shared: {"y": FUNCTIONS[name](own["x"], shared)}, written_out)({"x": X}, SHARED)
    np.testing.assert_allclose(found["y"], jax.jit(jax.vmap(FUNCTIONS[name], (0, None)))(X, SHARED), rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_elementary_functions_are_right_to_rounding(dtype):
    def elementary(own):
        return {name: getattr(jnp, name)(own["x"]) for name in ("exp", "tanh", "sin", "cos")}

    x = np.concatenate([np.linspace(-80, 80, 20_001), 10.0 ** np.arange(-30, 0)]).astype(dtype)
    rounding, compiled = np.finfo(dtype).eps, NativeProgram(elementary)
    with runtime.computing(float64=dtype == np.float64):
        found, ends = compiled({"x": x}), compiled({"x": np.array([-np.inf, -1e4, 1e4, np.inf, np.nan], dtype)})
    for name, values in found.items():
        # The error that rounding the argument itself would make is allowed.
        exact, slack = getattr(np, name)(x.astype(float)), (4 + np.abs(x)) * rounding
        assert (np.abs(values - exact) <= slack * (1 if name in ("sin", "cos") else np.abs(exact))).all(), name
    np.testing.assert_array_equal(ends["exp"], [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_array_equal(ends["tanh"], [-1, -1, 1, 1, np.nan])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_logarithm_is_right_to_rounding(dtype):
    x = np.concatenate([np.linspace(0.5, 2, 20_001), np.geomspace(1e-37, 1e38, 999), [0, -1, np.inf, np.nan]])
    with runtime.computing(float64=dtype == np.float64), np.errstate(all="ignore"):
        found = NativeProgram(lambda own: {"y": jnp.log(own["x"])})({"x": x.astype(dtype)})
        np.testing.assert_allclose(found["y"], np.log(x.astype(dtype).astype(float)), rtol=3 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_error_function_is_right_to_rounding(dtype):
    x = np.concatenate([np.linspace(-9, 9, 20_001), 10.0 ** np.arange(-30, 0), [26, np.inf, -np.inf, np.nan]])
    x, form = x.astype(dtype), np.finfo(dtype)
    with runtime.computing(float64=dtype == np.float64):
        found = NativeProgram(lambda own: {"erf": jax.lax.erf(own["x"]), "erfc": jax.lax.erfc(own["x"])})({"x": x})
    np.testing.assert_allclose(found["erf"], scipy.special.erf(x.astype(float)), rtol=12 * form.eps)
    slack = (16 + np.fmin(x**2, 1e3)) * form.eps
    assert np.isclose(found["erfc"], scipy.special.erfc(x.astype(float)), slack, form.tiny, equal_nan=True).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_powers_and_remainders_are_those_of_c(dtype):
    sizes = [0, 1e-9, 0.1, 0.3, 0.5, 1, 2, 2.5, 3, 7, 14, 365.25, 730.5, np.nan, *X[:30]]
    x, y = (own.ravel().astype(dtype) for own in np.meshgrid(*[[*sizes, *np.negative(sizes[1:])]] * 2))

    def both(own):
        return {"power": own["x"] ** own["y"], "rest": jnp.fmod(own["x"], own["y"])}

    with runtime.computing(float64=dtype == np.float64), np.errstate(all="ignore"):
        found, form = NativeProgram(both)({"x": x, "y": y}), np.finfo(dtype)
        slack = (4 + 3 * np.fmin(np.abs(y * np.log(np.abs(x))), 1e3)) * form.eps
        assert np.isclose(found["power"], x**y, slack, 2 * form.tiny, equal_nan=True).all()
        is_countable = ~(np.abs(x / y) > 1 / form.eps) | (y == 0)
        np.testing.assert_array_equal(found["rest"][is_countable], np.fmod(x, y)[is_countable])


def test_every_width_gives_the_same_bits_and_the_fastest_is_kept(monkeypatch):
    compiled = NativeProgram(logistic_map)
    expected = compiled({"x": X}, SHARED)["y"]
    variant, shared = compiled.variant(this_processor(), {"x": X}, SHARED)
    for kernel in map(variant._built, program._WIDTHS):
        np.testing.assert_array_equal(kernel.run({"x": X}, kernel.tape(shared))["y"], expected)
    variant._seconds_run = 1e3
    compiled({"x": X}, SHARED)

    monkeypatch.setattr(program, "Flattener", None)  # so that only the disk can serve
    later = NativeProgram(logistic_map)
    np.testing.assert_array_equal(later({"x": X}, SHARED)["y"], expected)
    assert later.variant(this_processor(), {"x": X}, SHARED)[0]._kernel.build.tuned


def test_code_loads_where_free_pages_lie_far_apart(python):
    """As in a process that has run for long. Code and constants that ended over 2 GB apart would abort it."""
    script = """
import mmap, numpy as np, jax.numpy as jnp
from seirjax.native.program import NativeProgram
walls = []
for turn in range(12):
    holes = []
    for _ in range(40):
        holes.append(mmap.mmap(-1, mmap.PAGESIZE))
    walls.append(mmap.mmap(-1, 3 << 30, mmap.MAP_PRIVATE, 0))
    holes.pop(20).close()
    walls += holes
    found = NativeProgram(lambda own: {"y": jnp.exp(own["x"]) * jnp.log(turn + own["x"])})({"x": np.float32([2])})
    assert np.allclose(found["y"], np.exp(2) * np.log(turn + 2))
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


def test_damaged_code_is_never_run(tmp_path):
    expected = NativeProgram(logistic_map)({"x": X}, SHARED)["y"]
    (entry,) = (tmp_path / "traced").iterdir()
    entry.write_bytes(entry.read_bytes()[:-300])
    np.testing.assert_array_equal(NativeProgram(logistic_map)({"x": X}, SHARED)["y"], expected)


@pytest.mark.parametrize("bits", ["256", "128"])
def test_narrower_vectors_agree(monkeypatch, bits):
    expected = NativeProgram(logistic_map)({"x": X}, SHARED)["y"]
    monkeypatch.setenv("SEIRJAX_VECTOR_BITS", bits)
    assert this_processor().vector_bits <= int(bits)
    np.testing.assert_allclose(NativeProgram(logistic_map)({"x": X}, SHARED)["y"], expected, rtol=1e-13)
    monkeypatch.setenv("SEIRJAX_VECTOR_BITS", "many")
    with pytest.raises(InputError, match="SEIRJAX_VECTOR_BITS"):
        this_processor()


@pytest.mark.parametrize(
    ("triple", "name", "magic"),
    [
        ("aarch64-unknown-linux-gnu", "neoverse-n1", b"\x7fELF"),
        ("arm64-apple-macosx13.0", "apple-m1", b"\xcf\xfa\xed\xfe"),
    ],
)
def test_a_whole_member_compiles_to_arm64_vectors(triple, name, magic):
    forms = [Trigger("I", 1e4, 1e3, 0.2), Seasonal(0.2), Walk(0, 7, [0, 0.1, 0.2, 0.1, 0])]
    job = EnsembleJob(describe("seir", {"sigma": 0.2, "gamma": 0.2}, 1e6, {"I": 1}, forms), {}, (), None, 180)
    variant, _ = native_outcomes.variant(Processor(triple, name, "", 128), {"r0": X}, job, Method("rk4"))
    code, _ = variant.object_file(2)
    assert code.startswith(magic)
    words = np.frombuffer(code, "<u4", len(code) // 4)
    assert ((words & 0xFF60FC00) == 0x4E60CC00).sum() > 50  # FMLA or FMLS, on two doubles


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.arctan(x), "it uses JAX's 'atan'"),
        (lambda x: jnp.sum(jnp.sin(x * jnp.arange(4000.0))), "too large"),
        (lambda x: jnp.real(x * 1j), "complex|real"),
        (lambda x: 7 // x.astype(int), "may not be positive"),
    ],
)
def test_refusals_give_the_reason(function, reason):
    for _ in ("traced", "from the disk"):
        with pytest.raises(Unsupported, match=reason):
            NativeProgram(lambda own: {"y": function(own["x"])})({"x": X})

"""Arrays in memory: every rule against XLA, with its slopes in both directions, written out and in loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from seirjax.machine import runtime
from seirjax.native.engines import ForEach, Once
from seirjax.native.processor import this_processor
from seirjax.native.program import NativeProgram

RANDOM = np.random.default_rng(0)
OWN, SHARED = RANDOM.uniform(0.1, 9, (11, 3, 10)), RANDOM.uniform(0.1, 9, (3, 10))
PLACES = np.array([3, 0, 12, 3, -1, 7, 9, 9, 2, 10])


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    """The cache knows the package's source, but not these tests' functions."""
    monkeypatch.setattr(runtime, "_cache_folder", None)


def whole(x):
    return lax.stop_gradient(x).astype(int)


def swapping(x, s):
    """Each carry is made from the other, and what is stacked from both."""

    def turn(carry, row):
        a, b = carry
        return (b[::-1], a + row * b), (a * b, row.sum())

    (a, b), (products, sums) = lax.scan(turn, (x[0], s[0]), x / 9, reverse=True)
    return jnp.concatenate([a, b, products.ravel(), sums])


def nested(x, s):
    def outer(total, row):
        inner = lax.scan(lambda y, _: (jnp.tanh(y * row), y), total, length=3)
        return inner[0] + jnp.cumsum(inner[1], 1).sum(0) / 50, inner[1][whole(row[0]) % 3]

    return lax.scan(outer, s[0], x)[1]


def until_small(x, s):
    """Lanes leave on different turns, with an array in memory and a loop inside."""
    scale = lax.while_loop(
        lambda y: y.max() > 1, lambda y: y / (1 + jnp.cumsum(s[0]) / 9), lax.stop_gradient(x[0] ** 3)
    )
    return scale * x


FUNCTIONS = {
    "views": lambda x, s: jnp.tile(x.T[::-1, 1:], (2, 3)).reshape(-1, 5)[1::3] * s[0, ::2],
    "joining": lambda x, s: jnp.concatenate(
        [*jnp.split(jnp.stack([x, s, x * s], 1), [3], 2)[::-1], x[:, :, None][:, :3]], 2
    ),
    "unstacking": lambda x, s: sum(a * b for a, b in zip(jnp.unstack(x, axis=1), s.T, strict=True)),
    "padding": lambda x, s: lax.pad(x, s[0, 0], [(1, -1, 1), (-3, 2, 2)]),
    "windows": lambda x, s: lax.dynamic_update_slice(
        x, lax.dynamic_slice(x * s, (0, whole(x[0, 0])), (2, 4)), (whole(s[0, 0]), whole(x[1, 1]))
    ),
    "shared gather": lambda x, s: x[:, whole(s[0])] + x.at[:, PLACES].get(mode="fill", fill_value=2.0),
    "own gather": lambda x, s: (
        jnp.take_along_axis(s * x, whole(x) + 3, 1, mode="clip") + s[1][whole(x)] + jnp.exp(s)[0][whole(x)]
    ),
    "sums by segment": lambda x, s: (
        jax.ops.segment_sum(x.T, PLACES, 10) + jax.ops.segment_sum(s.T * x[0, 0], whole(x[1]), 10)[::-1]
    ),
    "dropping": lambda x, s: (
        jax.ops.segment_sum(x[0], whole(x[1]) - 2, 4) + s[0, :4].at[np.array([1, 7])].set(x[0, :2])
    ),
    "reductions": lambda x, s: jnp.stack([x.sum(), (x * s).max(1).prod(), x.min(0) @ s.sum(0), jnp.sum(x[:, :0])]),
    "places": lambda x, s: x[jnp.argmax(x, 0), jnp.argmin(jnp.round(x[0] / 4))] * jnp.any(x > s, 0),
    "running": lambda x, s: jnp.cumsum(x, 1) + lax.cumsum(x * s, 0, reverse=True) + lax.cummax(lax.stop_gradient(x), 1),
    "products": lambda x, s: jnp.einsum("ij,kj->ik", x, s) @ jnp.einsum("bi,bj->bij", x, x[:, :7]).reshape(3, -1),
    "sorting": lambda x, s: jnp.sort(x, 1) + jnp.argsort(jnp.round(x / 3), 1) + jnp.argsort(jnp.sqrt(s - 3), 0),
    "whole numbers": lambda x, s: x * ((whole(x) - 5) // 3 + (whole(s) - 5) % 4),
    "special": lambda x, s: sum(
        f(x[0]) for f in (lax.lgamma, lax.digamma, jnp.log1p, jnp.expm1, jax.scipy.special.ndtr)
    ),
    "unsigned": lambda x, s: x * (whole(x).astype("uint32") - 4 < 3) + (whole(x).astype("uint32") - 4) // 3 / 1e9,
    "choice": lambda x, s: lax.cond(x[0, 0] > s[0, 0], lambda: x * s, lambda: jnp.log(x)),
    "swapping": swapping,
    "nested": nested,
    "until small": until_small,
}


@pytest.mark.parametrize("written_out", [1, 8, 4096])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_slopes_are_xlas(name, written_out):
    def function(own, shared):
        x, of_own = own["x"], lambda x: FUNCTIONS[name](x, shared)
        value, pull = jax.vjp(of_own, x)
        return {
            "value": value,
            "pulled": pull(jnp.arange(value.size, dtype=float).reshape(value.shape))[0],
            "pushed": jax.jvp(of_own, (shared,), (x,))[1],  # only the tangent differs among members
            "common": of_own(shared),
        }

    found = NativeProgram(function, written_out)({"x": OWN}, SHARED)
    for key, expected in xla(name, function).items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-10, atol=1e-11, err_msg=key)


def xla(name, function, known={}):  # noqa: B006
    if name not in known:
        known[name] = jax.jit(jax.vmap(function, (0, None)))({"x": OWN}, SHARED)
    return known[name]


def test_the_gamma_functions_and_their_kin_are_right_to_rounding():
    def functions(own):
        x, of_jax = own["x"], jax.scipy.special
        named = {"gammaln": of_jax.gammaln(x), "digamma": of_jax.digamma(x), "trigamma": of_jax.polygamma(1, x)}
        return named | {"log1p": jnp.log1p(x), "expm1": jnp.expm1(-x), "tetragamma": of_jax.polygamma(2, x)}

    x = np.concatenate([np.geomspace(1e-30, 1e30, 2001), np.linspace(0.01, 30, 3000)])
    found = NativeProgram(functions)({"x": x})
    for name, exact in {"gammaln": special.gammaln(x), "digamma": special.digamma(x)}.items():
        np.testing.assert_allclose(found[name], exact, rtol=1e-14, atol=2e-14, err_msg=name)
    others = {"trigamma": special.polygamma(1, x), "tetragamma": special.polygamma(2, x)}
    for name, exact in (others | {"log1p": np.log1p(x), "expm1": np.expm1(-x)}).items():
        np.testing.assert_allclose(found[name], exact, rtol=1e-13, err_msg=name)
    ends = NativeProgram(functions)({"x": np.array([0, np.inf, -1, np.nan])})
    np.testing.assert_array_equal(ends["gammaln"], [np.inf, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(ends["log1p"], [0, np.inf, -np.inf, np.nan])


def test_buffers_that_are_done_with_leave_their_room():
    def many_stages(own):
        x = own["x"]
        for _ in range(50):
            x = jnp.cumsum(x)[::-1] / 100
        return {"y": x}

    variant, _ = NativeProgram(many_stages, 8).variant(this_processor(), {"x": np.ones((1, 100))})
    build = variant.ready().build
    assert build.rooms[1] <= 4 * 100 * 8 * build.lanes


@pytest.mark.parametrize("engine", ["auto", "xla"])
def test_either_engine_repeats_a_function_on_its_own_outputs(monkeypatch, engine):
    monkeypatch.setenv("SEIRJAX_ENGINE", engine)
    stepped, members = ForEach(lambda own, s: {"x": own["x"][::-1] * own["by"] + s}), {"x": OWN, "by": OWN[:, 0, 0]}
    repeater, expected = stepped.repeater(members, SHARED), OWN
    for turns in (1, 2, 3):
        expected = expected[:, ::-1] * members["by"][:, None, None] + SHARED
        np.testing.assert_allclose(repeater(members, turns)["x"], expected)
    np.testing.assert_allclose(stepped(members, SHARED)["x"], repeater(members, 1)["x"])
    assert bool(stepped.xla_repeated._variants) == (engine == "xla")


def test_what_cannot_be_native_falls_back_to_xla():
    found = ForEach(lambda own, s: {"y": jnp.arctan(own["x"] * s)}, batch=4)({"x": OWN}, SHARED)
    np.testing.assert_allclose(found["y"], np.arctan(OWN * SHARED))
    np.testing.assert_allclose(Once(lambda s: {"y": jnp.arctan(s)})(SHARED)["y"], np.arctan(SHARED))

import jax
import numpy as np

from seirjax.machine import runtime
from seirjax.models.inversion import inverse

MATRICES = np.random.default_rng(0).normal(size=(3, 15, 15)) * (1 - np.eye(15))  # no pivot is on the diagonal


def test_a_batch_is_inverted_without_lapack():
    with runtime.computing():
        batched = jax.jit(jax.vmap(inverse))
        np.testing.assert_allclose(batched(MATRICES), np.linalg.inv(MATRICES), atol=1e-10)
        assert "custom_call" not in batched.lower(MATRICES).as_text()


def test_the_gradient_matches_finite_differences():
    matrix, change = MATRICES[0], 1e-7 * MATRICES[1]
    with runtime.computing():
        slope = jax.grad(lambda matrix: inverse(matrix)[0].sum())(matrix)
    expected = (np.linalg.inv(matrix + change) - np.linalg.inv(matrix - change))[0].sum() / 2
    np.testing.assert_allclose(np.sum(np.asarray(slope) * change), expected, rtol=1e-5)

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from seirjax import SolveError, solve_ode


def test_euler_on_the_teaching_example():
    solution = solve_ode(lambda t, u: t * u - t**3 / 3, 0.5, [0, 1, 2, 2.25], solver="euler", step=0.25)
    assert solution.u[1:] == pytest.approx([0.660451, 0.752906, 0.462692], abs=5e-7)
    assert solution.error == pytest.approx((0.462692 - 0.259299) / ((12 - np.e**2) / 6), rel=1e-4)


def test_classic_rk4_to_the_last_digit():
    solution = solve_ode(lambda t, u: jnp.array([-1, -3]) * u, [1, 2], [0, 5], solver="rk4", step=0.05)
    np.testing.assert_allclose(solution.u[-1], [0.006737948828460598, 6.11848522980361e-07], rtol=1e-12)


def test_closed_forms():
    t = np.linspace(0, 3, 7)
    np.testing.assert_allclose(
        solve_ode(lambda t, y: 2 * y - 2, 2.0, t, solver="dopri5").u, np.exp(2 * t) + 1, rtol=1e-6
    )
    decay, frequency, t = 0.025, np.sqrt(0.1 - 0.025**2), 10 * t
    exact = np.exp(-decay * t) * (5 * np.cos(frequency * t) + (2 + 5 * decay) / frequency * np.sin(frequency * t))
    spring = solve_ode(lambda t, u: jnp.array([u[1], -(0.5 * u[1] + u[0]) / 10]), [5, 2], t)
    np.testing.assert_allclose(spring.u[:, 0], exact, atol=1e-6)


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("rk4", 4), ("tsit5", 5), ("dopri5", 5), ("kvaerno5", 5)])
def test_each_solver_shows_its_order(solver, order):
    import jax

    from seirjax.solve.method import Method
    from seirjax.solve.steppers import cross

    # Under so loose a tolerance an adaptive solver takes each cell in one step.
    step = jax.jit(lambda t0, t1, u: cross(Method(solver, rtol=1.0), lambda t, u: t * u - t**3 / 3, t0, t1, u)[0])

    def error(steps):
        u, times = jnp.array(0.5), np.linspace(0, 2, steps + 1)
        for t0, t1 in itertools.pairwise(times):
            u = step(t0, t1, u)
        return abs(u - (12 - np.e**2) / 6)

    assert order - 0.35 < np.log2(error(32) / error(64)) < order + 1.2


def test_auto_turns_stiff_and_a_blow_up_is_an_error():
    assert solve_ode(lambda t, u: -1e7 * (u - jnp.cos(t)), 1.0, [0, 1]).u[-1] == pytest.approx(np.cos(1), rel=1e-5)
    with pytest.raises(SolveError, match="blows up"):
        solve_ode(lambda t, u: u**2, 1.0, [0, 2], solver="tsit5")

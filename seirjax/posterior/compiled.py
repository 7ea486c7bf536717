"""The compiled programs of a density. Those that search and sample it are in `infer.programs`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax.arrays import AnyArray
from seirjax.infer.density import Evaluation, Linearisation, Vector
from seirjax.machine.programs import Program, exportable, replaced
from seirjax.posterior import outputs
from seirjax.posterior.density import Course, JointDensity
from seirjax.posterior.outputs import History, Outputs
from seirjax.solve import method

_MOST_SHORT_DAYS = 384
_BATCH = 250  # draws at a time, so that one program serves any number

Drawn = dict[str, Float[np.ndarray, "draws ..."]]


@exportable
class Verification(NamedTuple):
    predictors: Float[AnyArray, "series rows"]
    ok: Bool[AnyArray, ""]
    paces: Float[AnyArray, " flows"]


def is_short(days: int) -> bool:
    """Whether the Jacobians of the daily outputs cost less, over a whole search, than a program without them."""
    return days <= _MOST_SHORT_DAYS


def has_cheap_outputs(density: JointDensity) -> bool:
    """With strata, each day's Rt is an eigenvalue, whose Jacobian costs several times the solve's."""
    return is_short(density.days) and not density.setup.model.shape


def _solved(density: JointDensity, vector: Vector) -> tuple[Course, History]:
    solution = density.solve(vector)
    return density.course(solution), outputs.history(density, solution)


def _finished(density: JointDensity, vector: Vector, solved: tuple[Course, History]) -> tuple[Evaluation, Outputs]:
    found = density.evaluate_along(vector, solved[0])
    return found, outputs.outputs(density, vector, *solved)


@Program
def linearise(density: JointDensity, vector: Vector, complete: bool) -> Linearisation:
    """In forward mode, and in two stages, so that the solver carries only the coordinates that move it."""
    density = replaced(density, method=density.method.for_jacobians())
    moving = density.blocks.place("demographic").stop
    slopes, solved = jax.jacfwd(lambda first: (_solved(density, first),) * 2, has_aux=True)(vector[:moving])
    # The underlying walk reaches only its own terms and the outputs. So a search can skip half of the tangents.
    walk = density.blocks.place("walk")
    reach = np.delete(np.arange(len(vector)), walk)
    axes = np.arange(len(vector)) if complete else reach
    slopes = jax.tree.map(lambda own: jnp.pad(own, [(0, 0)] * (own.ndim - 1) + [(0, len(axes) - moving)]), slopes)
    along = jax.vmap(partial(jax.jvp, partial(_finished, density), (vector, solved)), -1, (None, -1))
    (values, reported), (jacobians, reported_jacobians) = along((jnp.eye(len(vector))[:, axes], slopes))
    if complete:
        jacobians = jacobians._replace(predictors=jnp.delete(jacobians.predictors, walk, -1))
    else:
        of_terms = jax.jacfwd(lambda own: _finished(density, own, solved)[0].terms)(vector)[:, walk]
        jacobians = jacobians._replace(
            misfit=jnp.zeros(len(vector)).at[reach].set(jacobians.misfit),
            terms=jnp.hstack([jacobians.terms[:, : walk.start], of_terms, jacobians.terms[:, walk.start :]]),
            noise=jnp.zeros((len(values.noise), len(vector))).at[:, reach].set(jacobians.noise),
        )
    used = jnp.stack([observed.used for observed in density.observations])
    information, information_slopes = jax.jvp(
        lambda noise: used * density.by_row("curvature", values.predictors, noise),
        (values.noise,),
        (jnp.ones_like(values.noise),),
    )
    log_likelihoods = cast(np.ndarray, density.by_row("log_prob", values.predictors, values.noise))
    return Linearisation(
        values,
        jacobians,
        reach,
        information,
        information_slopes,
        cast(
            np.ndarray,
            jnp.stack([density.noise_place(i).start + own.noise_of for i, own in enumerate(density.observations)]),
        ),
        log_likelihoods,
        reported,
        reported_jacobians if complete else {},
    )


@Program
def verify(density: JointDensity, vector: Vector) -> Verification:
    """The means by this density's own solver, whether it got there, and the pace of each flow."""
    solution = density.solve(vector)
    predictors = density.predictors(vector, density.course(solution))
    paces = method.paces(solution.system, solution.times)
    return Verification(predictors, solution.path.sweep.ok & jnp.isfinite(predictors).all(), paces)


def by_name(found: Evaluation, reported: Drawn) -> Drawn:
    """Or their Jacobians."""
    return reported | {"terms": found.terms, "predictors": found.predictors, "log_noise": found.noise}


@Program
def solve_each(density: JointDensity, vectors: Float[AnyArray, "draws size"]) -> Drawn:
    def one(vector: Vector) -> Drawn:
        found, reported = _finished(density, vector, _solved(density, vector))
        return by_name(found, cast(Drawn, reported))

    return jax.vmap(one)(vectors)


@Program
def understand_each(density: JointDensity, scalars: Float[AnyArray, "draws named"]) -> dict[str, Array]:
    return jax.vmap(partial(outputs.of_scalars, density))(scalars)


@Program
def follow_each(
    density: JointDensity,
    names: tuple[str, ...],
    times: Float[AnyArray, " days"],
    scalars: Float[AnyArray, "draws named"],
) -> dict[str, Array]:
    return jax.vmap(partial(outputs.paths, density, names, times))(scalars)


def _in_batches(program: Callable[[np.ndarray], object], rows: Float[np.ndarray, "draws columns"]) -> Drawn:
    parts = [program(np.resize(rows[at : at + _BATCH], (_BATCH, rows.shape[1]))) for at in range(0, len(rows), _BATCH)]
    return jax.tree.map(lambda *batches: np.concatenate(batches)[: len(rows)], *parts)


def _without_data(density: JointDensity) -> JointDensity:
    """So that one program serves series of every length."""
    return replaced(density, observations=(), blocks=None, method=None, hierarchies=())


def solved_at(density: JointDensity, vectors: Float[np.ndarray, "draws size"]) -> Drawn:
    return _in_batches(partial(solve_each, density), vectors)


def scalars_at(density: JointDensity, vectors: Float[np.ndarray, "draws size"]) -> Drawn:
    return _in_batches(partial(understand_each, _without_data(density)), vectors[:, density.named])


def paths_at(
    density: JointDensity,
    names: tuple[str, ...],
    times: Float[np.ndarray, " days"],
    vectors: Float[np.ndarray, "draws size"],
) -> Drawn:
    return _in_batches(partial(follow_each, _without_data(density), names, times), vectors[:, density.named])


def warm_for_draws(density: JointDensity, *, solved: bool = False) -> None:
    understand_each.warm(_without_data(density), np.zeros((_BATCH, density.named.stop)))
    if solved:
        solve_each.warm(density, np.zeros((_BATCH, density.size)))

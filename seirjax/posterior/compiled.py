"""The compiled programs of a density. Those that search and sample it are in `infer.programs`."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seirjax.arrays import AnyArray
from seirjax.infer.density import Evaluation, Linearisation, Vector
from seirjax.machine.programs import Program, exportable, replaced
from seirjax.native.engines import ForEach
from seirjax.native.kernel import Columns
from seirjax.posterior import outputs
from seirjax.posterior.log_posterior import ExpectedEvents, LogPosterior
from seirjax.posterior.outputs import History, Outputs
from seirjax.solve import method

_MOST_SHORT_DAYS = 384
_in_batches = partial(ForEach, batch=250)  # draws at a time under XLA, so that one program serves any number

Drawn = dict[str, Float[np.ndarray, "draws ..."]]


@exportable
class Verification(NamedTuple):
    predictors: Float[AnyArray, "series rows"]
    ok: Bool[AnyArray, ""]
    paces: Float[AnyArray, " flows"]


def is_short(days: int) -> bool:
    """Whether the Jacobians of the daily outputs cost less, over a whole search, than a program without them."""
    return days <= _MOST_SHORT_DAYS


def has_cheap_outputs(density: LogPosterior) -> bool:
    """With strata, each day's Rt is an eigenvalue, whose Jacobian costs several times the solve's."""
    return is_short(density.days) and not density.setup.model.shape


def _solved(density: LogPosterior, vector: Vector) -> tuple[ExpectedEvents, History]:
    solution = density.solve(vector)
    return density.expected(solution), outputs.history(density, solution)


def _finished(
    density: LogPosterior, vector: Vector, solved: tuple[ExpectedEvents, History]
) -> tuple[Evaluation, Outputs]:
    found = density.evaluate_along(vector, solved[0])
    return found, outputs.outputs(density, vector, *solved)


@ForEach
def _slopes(own: dict[str, Array], density: LogPosterior, vector: Vector, complete: bool) -> dict[str, Array]:
    """In forward mode, along one coordinate that reaches the predictors, and along one of the underlying walk.

    That walk reaches only its own terms and the outputs, so the solver need carry only half of the tangents.
    """
    density = replaced(density, method=density.method.for_jacobians())
    reaching, of_walk = ((jnp.arange(len(vector)) == own[name]).astype(vector.dtype) for name in ("reaching", "walk"))
    solved, solved_slopes = jax.jvp(partial(_solved, density), (vector,), (reaching,))
    (values, reported), slopes = jax.jvp(partial(_finished, density), (vector, solved), (reaching, solved_slopes))
    used = jnp.stack([observed.used for observed in density.observations])
    information, information_slopes = jax.jvp(
        lambda noise: used * density.by_row("curvature", values.predictors, noise),
        (values.noise,),
        (jnp.ones_like(values.noise),),
    )
    groups = {
        "values": values._asdict(),
        "outputs": reported,
        "slopes": slopes[0]._asdict() | (slopes[1] if complete else {}),
        "rows": {
            "information": information,
            "information_slopes": information_slopes,
            "log_likelihoods": density.by_row("log_prob", values.predictors, values.noise),
        },
    }
    if density.knots:
        walked = jax.jvp(lambda vector: _finished(density, vector, solved), (vector,), (of_walk,))[1]
        groups["walk"] = {"terms": walked[0].terms} | {
            name: walked[1][name] for name in outputs.UNDERLYING if complete and name in reported
        }
    return {f"{group}/{name}": array for group, arrays in groups.items() for name, array in arrays.items()}


def _axes(density: LogPosterior) -> Columns:
    reaching = np.delete(np.arange(density.size), walk := density.blocks.place("walk"))
    return {"reaching": reaching, "walk": walk.start + np.arange(len(reaching))}


def linearise(density: LogPosterior, vector: Vector, complete: bool) -> Linearisation:
    axes, walk, groups = _axes(density), density.blocks.place("walk"), defaultdict[str, Drawn](dict)
    for key, each in _slopes(axes, density, vector, complete).items():
        group, name = key.split("/", 1)
        groups[group][name] = np.moveaxis(each, 0, -1) if group in ("slopes", "walk") else np.array(each[0])

    def jacobian(name: str) -> Float[np.ndarray, "... size"]:
        slopes, steps = groups["slopes"][name], walk.stop - walk.start
        of_walk = groups["walk"][name][..., :steps] if name in groups["walk"] else np.zeros((*slopes.shape[:-1], steps))
        return np.concatenate([slopes[..., : walk.start], of_walk, slopes[..., walk.start :]], -1)

    return Linearisation(
        Evaluation(**groups["values"]),
        Evaluation(jacobian("misfit"), jacobian("terms"), groups["slopes"]["predictors"], jacobian("noise")),
        axes["reaching"],
        noise_of=np.stack([density.noise_place(i).start + own.noise_of for i, own in enumerate(density.observations)]),
        outputs=groups["outputs"],
        output_jacobians={name: jacobian(name) for name in groups["outputs"] if complete},
        **groups["rows"],
    )


def warm_for_search(density: LogPosterior) -> None:
    for complete in sorted({has_cheap_outputs(density), True}):
        _slopes.warm(_axes(density), density, np.zeros(density.size), complete)


@Program
def verify(density: LogPosterior, vector: Vector) -> Verification:
    """The means by this density's own solver, whether it got there, and the pace of each flow."""
    solution = density.solve(vector)
    predictors = density.predictors(vector, density.expected(solution))
    paces = method.paces(solution.system, solution.times)
    return Verification(predictors, solution.path.sweep.ok & jnp.isfinite(predictors).all(), paces)


def by_name(found: Evaluation, reported: Drawn) -> Drawn:
    """Or their Jacobians."""
    return reported | {"terms": found.terms, "predictors": found.predictors, "log_noise": found.noise}


@_in_batches
def _solve_each(own: dict[str, Array], density: LogPosterior) -> dict[str, Array]:
    found, reported = _finished(density, own["vector"], _solved(density, own["vector"]))
    return cast(dict[str, Array], by_name(found, cast(Drawn, reported)))


@_in_batches
def _understand_each(own: dict[str, Array], density: LogPosterior) -> dict[str, Array]:
    return outputs.of_scalars(density, own["scalars"])


@_in_batches
def _follow_each(
    own: dict[str, Array], density: LogPosterior, names: tuple[str, ...], times: Float[AnyArray, " days"]
) -> dict[str, Array]:
    return outputs.paths(density, names, times, own["scalars"])


def _without_data(density: LogPosterior) -> LogPosterior:
    """So that one program serves series of every length."""
    return replaced(density, observations=(), blocks=None, method=None, hierarchies=())


def solved_at(density: LogPosterior, vectors: Float[np.ndarray, "draws size"]) -> Drawn:
    return _solve_each({"vector": vectors}, density)


def scalars_at(density: LogPosterior, vectors: Float[np.ndarray, "draws size"]) -> Drawn:
    return _understand_each({"scalars": vectors[:, density.named]}, _without_data(density))


def paths_at(
    density: LogPosterior,
    names: tuple[str, ...],
    times: Float[np.ndarray, " days"],
    vectors: Float[np.ndarray, "draws size"],
) -> Drawn:
    return _follow_each({"scalars": vectors[:, density.named]}, _without_data(density), names, times)


def warm_for_draws(density: LogPosterior, *, solved: bool = False) -> None:
    _understand_each.warm({"scalars": np.zeros((1, density.named.stop))}, _without_data(density))
    if solved:
        _solve_each.warm({"vector": np.zeros((1, density.size))}, density)

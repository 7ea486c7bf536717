"""The posterior as joint draws. Every interval, forecast, ensemble and plan is a summary of these.

They come from the Laplace approximation or a sampler, and from each mixture component by its probability.
Under Laplace an output follows the vector by its Jacobian: solving each draw from the start would let small errors of
the approximation compound over the whole series.

Two things are no terms of the density, and are applied here, once. One is the `granularity` of Rt. The other is doubt
about the prior's means that these data are not to settle: each draw takes its own means, and follows the optimum. That
is a cut posterior (Plummer 2015). It serves whatever is held, and a course that other regions have told.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seirjax.infer import hierarchy
from seirjax.infer.chains import diagnose
from seirjax.infer.hmc import by_hmc
from seirjax.infer.sampling import Sampler, by_nuts, coordinates_about
from seirjax.lazy import cached_property
from seirjax.posterior import compiled, granularity, growth, outputs
from seirjax.posterior.blocks import Name
from seirjax.posterior.compiled import Drawn
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.specification import Optimum

LAPLACE_DRAWS = 2000  # 50 lie beyond each end of an interval, which is then right to about 2% of its half-width

_SAMPLERS: dict[str, Sampler] = {"mcmc": by_hmc, "nuts": by_nuts}
_OF_PEOPLE = ("end_state", "unreported", "total", "infected")  # these follow their Jacobians on the log scale
_MOST_LOG_CHANGE = 20  # keeps a draw finite where such an output is next to zero and its Jacobian is not
_NUDGE = 1e-4  # of a predictor, for a slope
_PROBE = 1e-5  # standard errors: short enough for any quantity to be straight, and long enough to keep its digits
_NO_SPREAD = 1e-3  # an Rt below it is zero: there a growth rate has passed the fastest fall that the periods allow
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so that the first draws of any number are a fair mixture

Part = int | slice | Int[np.ndarray, " chosen"]
Index = tuple[Part, ...]
Each = Float[np.ndarray, " draws *shape"]


class _Error(NamedTuple):
    """One that the days of a draw share."""

    scores: Float[np.ndarray, " own"]
    sds: Float[np.ndarray, " days+1"]

    def on(self, days: Index) -> Each:
        return np.multiply.outer(self.scores, self.sds[days])


class _ComponentDraws(NamedTuple):
    """The draws of one component: each is a point, and then a linear step from it."""

    mode: Mode
    rows: Int[np.ndarray, " own"]  # among all the draws
    steps: Float[np.ndarray, "size own"]
    points: Drawn  # by name, with a first axis of 1 if all start from the mode
    timing: _Error
    susceptibles: _Error
    true_steps: Float[np.ndarray, "size own"] | None = None  # in a hierarchy `steps` act as these do, at a held spread

    def output(self, name: str, index: Index) -> Each:
        if name == "whole_susceptibles":  # over the model's
            return np.maximum(1 + self.susceptibles.on(index), 0)
        if name == "timing":
            return self.timing.on(index)
        at_points = self.points[name][(slice(None), *index)]
        if name == "vector":
            return at_points + (self.steps if self.true_steps is None else self.true_steps)[index].T
        linear = self.mode.linear
        jacobian = compiled.by_name(linear.jacobians, linear.output_jacobians)[name][index]
        steps = self.steps[linear.reach] if name == "predictors" else self.steps
        change = np.moveaxis(jacobian @ steps, -1, 0)
        if name == "rt":
            change += self.output("timing", index)
        if not name.startswith(_OF_PEOPLE):
            return at_points + change
        at_mode = linear.outputs[name][index]
        relative = change / np.copysign(np.maximum(np.abs(at_mode), np.finfo(float).tiny ** 0.5), at_mode)
        return at_points * np.exp(np.clip(relative, -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE))


def _from_mode(mode: Mode, rows: Int[np.ndarray, " own"], steps: Float[np.ndarray, "size own"]) -> _ComponentDraws:
    values = compiled.by_name(mode.linear.values, mode.linear.outputs) | {"vector": mode.vector}
    none = _Error(np.zeros(len(rows)), np.zeros(len(values["rt"])))
    return _ComponentDraws(mode, rows, steps, {name: value[None] for name, value in values.items()}, none, none)


class Chains(NamedTuple):
    """Of a sampler, at the worst of all coordinates and components."""

    sampler: str
    number: int
    rhat: float
    effective_draws: float
    divergent: Bool[np.ndarray, " draws"]


@dataclass(frozen=True, eq=False)
class Draws:
    by_component: Sequence[_ComponentDraws]  # the likeliest component first
    is_centred: bool  # whether the first draw is the mode of the only component
    chains: Chains | None = None

    def __len__(self) -> int:
        return sum(len(own.rows) for own in self.by_component)

    @property
    def density(self) -> JointDensity:
        return self.by_component[0].mode.density

    @cached_property
    def component(self) -> Int[np.ndarray, " draws"]:
        found = np.zeros(len(self), int)
        for number, own in enumerate(self.by_component):
            found[own.rows] = number
        return found

    def output(self, name: str, *index: Part) -> Each:
        """A part of one of `outputs.outputs`, of `compiled.by_name`, or of the "vector"."""
        first, *others = (own.output(name, index) for own in self.by_component)
        if not others:
            return first
        return np.concatenate([first, *others])[np.argsort(np.concatenate([own.rows for own in self.by_component]))]

    def coordinates(self, block: Name) -> Float[np.ndarray, "draws coordinates"]:
        return self.output("vector", self.density.blocks.place(block))

    @cached_property
    def of_scalars(self) -> Drawn:
        """See `outputs.of_scalars`."""
        return compiled.scalars_at(self.density, self.output("vector", self.density.named))

    @cached_property
    def parameters(self) -> Drawn:
        """The value of each that has a prior."""
        return dict(zip(self.density.names, self.of_scalars["values"].T, strict=True))

    def number(self, name: str, part: Part) -> Each:
        """A reproduction number, from an output that holds it as a growth rate."""
        mean_days, shape = outputs.rt_scale(self.density, self.of_scalars["generation"].T)
        return np.exp(growth.log_number(self.output(name, part).T, mean_days, shape)).T

    def rt(self, days: Part) -> Each:
        """Days are counted from the model's start."""
        rt = self.number("rt", days) * self.output("whole_susceptibles", days)
        return np.where(rt < _NO_SPREAD, 0, rt)

    def evenly(self, count: int) -> Int[np.ndarray, " count"]:
        """So many of the draws, spread along the chains."""
        return np.linspace(0, len(self) - 1, count).round().astype(int)

    def noise(self, series: int) -> Float[np.ndarray, "draws noises"]:
        """One, or one for each lane; 0 if its likelihood has none."""
        has_noise = self.density.observations[series].likelihood.parameter is not None
        return np.exp(self.output("log_noise", self.density.noise_place(series))) * has_noise

    def band(self, values: Each) -> Float[np.ndarray, " 3 *shape"]:
        """The estimate, which is at the mode if there is one and else the median; and the 2.5% and 97.5% quantiles."""
        ordered, places = np.sort(values.T).T, (len(values) - 1) * np.array([0.5, 0.025, 0.975])
        below, share = places.astype(int), (places % 1).reshape(-1, *[1] * (values.ndim - 1))
        median, lower, upper = ordered[below] + share * (ordered[below + 1] - ordered[below])  # as np.quantile, faster
        return np.stack([np.clip(values[0], lower, upper) if self.is_centred else median, lower, upper])


@functools.lru_cache(4)
def normal_scores(size: int, count: int, seed: int, stream: int = 0) -> Float[np.ndarray, "size count"]:
    """In opposite pairs, the first at zero, and with exactly unit covariance, which halves the quantiles' variance."""
    half: Float[np.ndarray, "size half"] = np.random.default_rng([seed, 0, *[stream] * bool(stream)]).standard_normal(
        (size, count // 2)
    )
    half[:, 0] = 0
    if 2 * size < half.shape[1]:
        half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.stack([half, -half], -1).reshape(size, -1)


def _cut_axes(optimum: Optimum, mode: Mode) -> Float[np.ndarray, "size axes"]:
    density = mode.density
    held = np.eye(density.size)[:, density.blocks.held]
    return mode.following(held if optimum.common_trend_root is None else np.hstack([held, optimum.common_trend_root]))


def _past_zeros(
    mode: Mode,
    axes: Float[np.ndarray, "size axes"],
    scores: Float[np.ndarray, "axes draws"],
    generator: np.random.Generator,
) -> Int[np.ndarray, " draws"]:
    """The draws to use, by rejection: those that the zeros rule out give their places to others.

    Zeros say nothing against a lower mean and much against a higher one, which no normal can follow. Unchecked, it
    would bring back an outbreak that has been over for weeks.
    """
    values, weights = mode.linear.values, mode.linear.information
    excess = np.zeros(scores.shape[1])
    for i, observed in enumerate(mode.density.observations):
        rows = (observed.count == 0) & (observed.used > 0) & (observed.kind != "measurements")
        if not rows.any():
            continue
        moves, centres = (mode.linear.predictor_moves(i, rows, axes) @ scores).T, values.predictors[i, rows]
        log_prob = partial(observed.of_rows(rows).log_prob, noise=np.exp(values.noise[mode.linear.noise_of[i, rows]]))
        slopes = (log_prob(centres + _NUDGE) - log_prob(centres - _NUDGE)) / (2 * _NUDGE)
        normal = log_prob(centres) + slopes * moves - weights[i, rows] * moves**2 / 2
        with np.errstate(divide="ignore", invalid="ignore"):  # a mean may round to zero
            excess += np.nansum(normal - log_prob(centres + moves), 1)
    chosen, is_kept = np.arange(len(excess)), excess <= generator.exponential(size=len(excess))
    chosen[~is_kept] = generator.choice(chosen[is_kept], (~is_kept).sum())
    return chosen


def _coupled(
    optimum: Optimum,
    mode: Mode,
    rows: Int[np.ndarray, " own"],
    steps: Float[np.ndarray, "size own"],
    generator: np.random.Generator,
) -> tuple[Float[np.ndarray, "size own"], Float[np.ndarray, "size own"]]:
    """The steps as they act on the data, and as they are: with what regions share, and each hierarchy's spread."""
    if (shared := optimum.shared) is not None:
        own, centre = shared.coordinates, mode.vector[shared.coordinates, None]
        steps = steps + hierarchy.following(mode.root, own, shared.acting[:, rows] - centre - steps[own])
    steps, true = hierarchy.with_spreads_drawn(mode.density.spreads, mode.vector, mode.root, steps, generator)
    if shared is not None:
        true = true.copy()
        true[own] = shared.values[:, rows] - centre
    return steps, true


def _component_draws(optimum: Optimum, count: int, seed: int, *, from_modes: bool) -> Iterator[_ComponentDraws]:
    """Each component's draws, as steps from its mode. Unless they are to start `from_modes`, the normal is left out."""
    probabilities = [component.probability for component in optimum.specification.components]
    dealt = np.searchsorted(np.cumsum(probabilities)[:-1], np.arange(count) * _GOLDEN % 1, "right")
    stream = optimum.shared.stream if optimum.shared else 0
    for number, mode in enumerate(optimum.modes):
        rows, axes = np.flatnonzero(dealt == number), _cut_axes(optimum, mode)
        axes = np.hstack([mode.root, axes]) if from_modes else axes
        scores = normal_scores(axes.shape[1] + 2, count + count % 2, seed, stream)[:, : len(rows)]
        generator = np.random.default_rng([seed, number, *[stream] * bool(stream)])
        if from_modes:
            scores = scores[:, _past_zeros(mode, axes, scores[2:], generator)]
        steps = true_steps = axes @ scores[2:]
        if from_modes and len(rows) > 1:
            steps, true_steps = _coupled(optimum, mode, rows, steps, generator)
        yield _from_mode(mode, rows, steps)._replace(
            true_steps=true_steps,
            timing=_Error(scores[0], granularity.timing_sds(mode)),
            susceptibles=_Error(
                scores[1] * optimum.specification.has_demographic_noise, granularity.susceptible_sds(mode)
            ),
        )


def by_laplace(optimum: Optimum, seed: int) -> Draws:
    return Draws(
        list(_component_draws(optimum, LAPLACE_DRAWS, seed, from_modes=True)), is_centred=len(optimum.modes) == 1
    )


def by_sampling(optimum: Optimum, seed: int, sampler: str, chains: int, draws: int) -> Draws:
    """No chain could cross from one component to another, so each has chains of its own."""
    compiled.warm_for_draws(optimum.modes[0].density, solved=True)
    by_component, diagnoses, divergent = [], [], np.zeros(chains * draws, bool)
    for number, own in enumerate(_component_draws(optimum, chains * draws, seed, from_modes=False)):
        if len(own.rows):
            density, generator = own.mode.density, np.random.default_rng([seed, number, chains])
            coordinates = coordinates_about(own.mode, len(density.names), generator)
            found = _SAMPLERS[sampler](density, coordinates, [seed, number], chains, draws)
            vectors, divergent[own.rows] = (np.concatenate(list(part))[own.rows] for part in found)
            by_component.append(own._replace(points=compiled.solved_at(density, vectors) | {"vector": vectors}))
            diagnoses.append(diagnose(found.vectors))
        else:
            by_component.append(own._replace(points={name: value[:0] for name, value in own.points.items()}))
    rhat, effective, _ = np.hstack(diagnoses)
    return Draws(by_component, False, Chains(sampler, chains, float(rhat.max()), float(effective.min()), divergent))


def probes(mode: Mode) -> tuple[Draws, Float[np.ndarray, " size"]]:
    """The point, and then a tiny step in each coordinate, whose lengths are given too: for any quantity's gradient."""
    lengths = _PROBE * np.linalg.norm(mode.root, axis=1)
    steps = np.hstack([np.zeros((len(lengths), 1)), np.diag(lengths)])
    return Draws([_from_mode(mode, np.arange(len(lengths) + 1), steps)], is_centred=True), lengths

"""The best of several starts, with no guess from the user, and any others that end as well elsewhere."""

import numpy as np
from jaxtyping import Float
from scipy import special

from seirjax.binding import names_in
from seirjax.defaults.priors import rough_generation, typical_values
from seirjax.errors import SolveError
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import WarmStart
from seirjax.infer.optima import distinct
from seirjax.machine.gathering import side_by_side
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.specification import Specification
from seirjax.posterior.walks import WalkPath
from seirjax.surveillance.series import Series

# A walk can follow any curve from a level start, so one is enough. Without it the first growth rate matters, and with
# unknown days or shapes of transmission, or a user's own parameters, there can be several optima.
_STARTS_WITH_SHAPES = 8
_GROWTH_GUESSES = (1, 0.5, 1.7, 0.15)  # times the early growth of the counts: a start each
_MANY_STARTS = 32  # an optimum that draws a tenth of the starts is then missed once in thirty times
_FREED_SHARE, _WIDENING = 0.25, 10  # so many of the starts first go where the data lead, under priors so much wider
_STAY_AT_MEDIAN = ("_days", "dispersion", "]", "initial_infections")  # any one start finds these; the last, from counts
_USUAL = ("r0", "reporting_fraction")  # no user's own, even if a prior is given: a saved study gives every prior
_UNSEEN_GROWTH = 0.7  # a generation, where no counts show it: an R of about 2
_EARLY_SHARE = 0.7  # of the rows up to the peak, over which growth is near exponential

_MOST_FROM_AFAR = 400  # evaluations, from a start whose whitener may be far off

_WORTH_FINISHING = 10  # of the loss above the best: beyond it no breadth would give an optimum any real chance


def best_start(
    density: JointDensity,
    draft: Specification,
    seed: int,
    count: int | None,
    first: WarmStart | None = None,
    *,
    thorough: bool = True,
) -> tuple[Mode, list[WarmStart]]:
    """The best point found from `count` starts, and other ends that may rival it. The `first` may be given.

    In a `thorough` search with no count given, starts that end apart call for many more.
    """
    series, setup = draft.curve.series if draft.curve else None, density.setup
    shaping = [value for value in setup.values.values() if not isinstance(value, tuple | WalkPath)]
    in_shapes = {*names_in((shaping, setup.factors, setup.triggers)), "start_day"}
    has_shapes = bool(density.priors.keys() & in_shapes) or series is None
    varied = _varied(density, series)
    has_own = any(not density.names[place].endswith(_USUAL) for place in varied)
    usual = 1 if draft.is_smooth and density.by_growth else len(_GROWTH_GUESSES)
    usual = _STARTS_WITH_SHAPES if has_shapes or has_own else usual
    generator = np.random.default_rng(seed)

    def ends_from(numbers: range) -> list[Mode]:
        vectors, drawn = np.zeros((len(numbers), density.size)), np.flatnonzero(numbers)
        vectors[drawn[:, None], varied] = _latin_square(len(drawn), len(varied), generator)
        starts = [WarmStart(_with_growth(density, series, *each)) for each in zip(numbers, vectors, strict=True)]
        starts[0] = first if first and not numbers.start else starts[0]
        freed = min(_FREED_SHARE * len(numbers), len(numbers) - 1) * has_shapes
        each = [(start, place >= len(starts) - freed) for place, start in enumerate(starts)]
        near = side_by_side(
            lambda pair: _led_by_the_data(pair[0], density) if pair[1] else approach(pair[0].of(density)), each
        )
        found = [local for local in near if local.finite]
        return found if numbers.stop == 1 else [local for local in side_by_side(_descended, found) if local.finite]

    if not (ends := ends_from(range(count or usual))):
        raise SolveError(
            "The model could not be solved from any start. Check the parameters that are set, or try --solver kvaerno5."
        )
    best, *others = distinct(sorted(ends, key=lambda local: local.loss))
    if others and thorough and not count:
        best, *others = distinct(
            sorted([best, *others, *ends_from(range(usual, _MANY_STARTS))], key=lambda local: local.loss)
        )
    return best, [local.start for local in others if local.loss < best.loss + _WORTH_FINISHING]


def _descended(near: Mode) -> Mode:
    return near.at(near.descend(near.vector, near.root, most_evaluations=_MOST_FROM_AFAR).vector)


def _led_by_the_data(start: WarmStart, density: JointDensity) -> Mode:
    """Under much wider priors, as the best optimum may lie far out in one of them, where no draw starts."""
    scalars = slice(len(density.names))
    prior = density.prior.rescaled(scalars, np.where((own := density.prior.scale[scalars]) == 1, _WIDENING, own))
    near = approach(start.of(density.with_prior(prior)))
    return WarmStart(near.descend(near.vector, near.root)[0] if near.finite else near.vector).of(density)


def _varied(density: JointDensity, series: Series | None) -> list[int]:
    """The coordinates in which starts differ. The first start has the priors' medians."""
    staying = _STAY_AT_MEDIAN if series else _STAY_AT_MEDIAN[:-1]
    spreads = [spread.coordinate for spread in density.hierarchies]
    return [i for i, name in enumerate(density.names) if not name.endswith(staying) and i not in spreads]


def _latin_square(count: int, size: int, generator: np.random.Generator) -> Float[np.ndarray, "count size"]:
    """Each coordinate has one start in each part of its prior, so that no seed leaves a tail untried."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return generator.permuted(np.tile(scores[:, None], size), axis=0)


def _with_growth(
    density: JointDensity, series: Series | None, number: int, vector: Float[np.ndarray, " size"]
) -> Float[np.ndarray, " size"]:
    """A walk starts level; without one, near the early growth."""
    if density.by_growth:
        guess = _GROWTH_GUESSES[number % len(_GROWTH_GUESSES)]
        if series is None:
            rate = (
                _UNSEEN_GROWTH
                * guess
                / rough_generation(density.setup.model, typical_values(density.setup, density.priors))
            )
        else:
            rate = 0.0 if len(density.free_steps) else _early_growth(series) * guess
        vector[density.names.index("r0")] = vector[density.blocks.place("demographic")] = rate
        vector[density.blocks.place("walk")] = rate
    return vector


def _early_growth(series: Series) -> float:
    """The slope of log counts on the way up; over the whole series if it opens at its peak."""
    log_rate = np.log(series.count / series.days + 0.5)
    peak = log_rate.argmax()
    rows = max(3, int(_EARLY_SHARE * peak)) if peak > 2 else len(log_rate)
    return np.polyfit(series.end[:rows] - series.end[0], log_rate[:rows], 1)[0]

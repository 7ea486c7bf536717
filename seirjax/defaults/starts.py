"""The best of several starts, with no guess from the user, and whether any other ends as well elsewhere."""

import numpy as np
from jaxtyping import Float

from seirjax.binding import names_in
from seirjax.defaults.priors import rough_generation, typical_values
from seirjax.errors import SolveError
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import Start
from seirjax.machine.gathering import gathered
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.specification import Specification
from seirjax.posterior.walks import Path
from seirjax.surveillance.series import Series

# A walk can follow any curve from a level start, so one is enough. Without it the first growth rate matters, and with
# unknown days or shapes of transmission there can be several optima.
_STARTS_WITH_SHAPES = 8
_GROWTH_GUESSES = (1, 0.5, 1.7, 0.15)  # times the early growth of the counts: a start each
_FREED_STARTS, _WIDENING = 2, 10  # of those, so many first go where the data lead, under priors so many times as wide
_START_SPREAD = 0.8  # prior sds: well apart, yet seldom where the model cannot be solved
_STAY_AT_MEDIAN = ("_days", "dispersion", "]", "initial_infections")  # any one start finds these; the last, from counts
_UNSEEN_GROWTH = 0.7  # a generation, where no counts show it: an R of about 2
_EARLY_SHARE = 0.7  # of the rows up to the peak, over which growth is near exponential

_MOST_FROM_AFAR = 400  # evaluations, from a start whose whitener may be far off

_RIVAL_DISTANCE = 2.5  # standard errors: well outside the best optimum's own intervals
_RIVAL_LOSS = 2  # yet about as likely as a point at the end of those intervals


def best_start(
    density: JointDensity, draft: Specification, seed: int, count: int | None, first: Start | None = None
) -> tuple[Mode, int]:
    """The best point found from `count` starts, and how many ended at a rival optimum. The `first` may be given."""
    series, setup = draft.curve.series if draft.curve else None, density.setup
    shaping = [value for value in setup.values.values() if not isinstance(value, tuple | Path)]
    in_shapes = {*names_in((shaping, setup.factors, setup.triggers)), "start_day"}
    has_shapes = bool(density.priors.keys() & in_shapes) or series is None
    if not count:
        count = (
            _STARTS_WITH_SHAPES if has_shapes else 1 if draft.is_smooth and density.by_growth else len(_GROWTH_GUESSES)
        )
    generator = np.random.default_rng(seed)
    usual, *others = (Start(_start(density, series, number, generator)) for number in range(count))
    ordinary = max(len(others) - _FREED_STARTS * has_shapes, 0)
    approached = [approach(start.of(density)) for start in (first or usual, *others[:ordinary])]
    approached += [_led_by_the_data(start, density) for start in others[ordinary:]]
    found = [local for local in approached if local.finite]
    if not found:
        raise SolveError(
            "The model could not be solved from any start. Check the parameters that are set, or try --solver kvaerno5."
        )
    if not has_shapes or count == 1:
        return min(found, key=lambda local: local.loss), 0
    ends = gathered(lambda local: found[0].descend(local.vector, local.root, most_evaluations=_MOST_FROM_AFAR), found)
    reached, losses = map(np.array, zip(*ends, strict=True))
    best = found[0].at(reached[np.argmin(losses)])
    distances = np.linalg.norm(np.linalg.solve(best.root, (reached - best.vector).T), axis=0)
    return best, int(np.sum((distances > _RIVAL_DISTANCE) & (losses < losses.min() + _RIVAL_LOSS)))


def _led_by_the_data(start: Start, density: JointDensity) -> Mode:
    """Under much wider priors, as the best optimum may lie far out in one of them, where no draw starts."""
    scalars = slice(len(density.names))
    prior = density.prior.rescaled(scalars, np.where((own := density.prior.scale[scalars]) == 1, _WIDENING, own))
    near = approach(start.of(density.with_prior(prior)))
    return Start(near.descend(near.vector, near.root)[0] if near.finite else near.vector).of(density)


def _start(
    density: JointDensity, series: Series | None, number: int, generator: np.random.Generator
) -> Float[np.ndarray, " size"]:
    """The priors' medians first, then draws from them. A walk starts level; without one, near the early growth."""
    vector, names = np.zeros(density.size), density.names
    staying = _STAY_AT_MEDIAN if series else _STAY_AT_MEDIAN[:-1]
    spreads = [spread.coordinate for spread in density.hierarchies]
    varied = [i for i, name in enumerate(names) if not name.endswith(staying) and i not in spreads]
    vector[varied] = _START_SPREAD * generator.standard_normal(len(varied)) * (number > 0)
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
        vector[names.index("r0")] = vector[density.blocks.place("demographic")] = rate
        vector[density.blocks.place("walk")] = rate
    return vector


def _early_growth(series: Series) -> float:
    """The slope of log counts on the way up; over the whole series if it opens at its peak."""
    log_rate = np.log(series.count / series.days + 0.5)
    peak = log_rate.argmax()
    rows = max(3, int(_EARLY_SHARE * peak)) if peak > 2 else len(log_rate)
    return np.polyfit(series.end[:rows] - series.end[0], log_rate[:rows], 1)[0]

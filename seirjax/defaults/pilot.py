"""The decisions that need a rough fit: scales, outliers, held periods, demographic noise and how the file ends.

The pilot heeds none of a user's own decisions but those on the rows and the days. The others take the place of its
results, so one edit changes one thing. That holds for a given smoothness too: a walk that is too stiff for the data
would leave the pilot far from them, and every decision wrong.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax.defaults import demographic, outliers, overrides, specifying, timing, truncation_probabilities
from seirjax.defaults.draft import WEEKDAY_SD
from seirjax.defaults.starts import best_start
from seirjax.infer.approximation import Scale, approximated
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import WarmStart
from seirjax.machine.programs import replaced
from seirjax.posterior import blocks
from seirjax.posterior.decisions import DecidedComponent, DecidedSeries, Decisions, Truncation, rounded
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.specification import Specification
from seirjax.records.fits import PERIOD_NAMES

_LONG_WALK = 20  # knots; a shorter walk is too weak to drag a period, and its last steps can move its scale
_DRAGGED = 1  # prior sds
_PRIOR_SMOOTHNESS = 2  # the prior's mean, over the usual: a few dozen cases cannot rule out a sharp measure
_LEAST_SMOOTHNESS = 0.25  # of the usual: a calm past is no promise for the last weeks, which the data hardly inform
_NOISE_FACTOR = 3.0  # the prior's mean: above the limit of 1, so that only evidence lowers demographic noise
_MOST_COMPONENTS = 5  # each is another fit


class Pilot(NamedTuple):
    draft: Specification
    decisions: Decisions
    modes: list[Mode]  # roughly, of each component
    rivals: list[WarmStart]


def piloted(draft: Specification, seed: int, starts: int | None) -> Pilot:
    before_tails, components = None, [DecidedComponent()]
    if tested := [i for i in range(len(draft.observations)) if truncation_probabilities.is_tested(draft, i)]:
        observations = list(draft.density.observations)
        for i in tested:
            rows = truncation_probabilities.tail_of(draft.observations[i].series).start
            observations[i] = observations[i].using(observations[i].used[:rows] > 0)
        without_tails = replaced(draft.density, observations=tuple(observations))
        start, _ = best_start(without_tails, draft, seed, starts, thorough=False)
        before_tails = _explored(draft, start)
        components = _components(
            {draft.observations[i].name: truncation_probabilities.weigh_causes(draft, before_tails, i) for i in tested}
        )

    density = specifying.read_as(draft, draft.density, components[0]).density
    if before_tails:  # weekday effects that too few rows could not show get another chance
        sds = np.where(before_tails.density.has_weekdays, before_tails.density.weekday_sds, density.weekday_sds)
        density = density.with_prior(before_tails.density.prior).with_block("weekdays", blocks.effects(sds, 7))
    start, rivals = best_start(density, draft, seed, starts, before_tails.start if before_tails else None)
    modes = [_explored(draft, start)]
    if later := timing.later_take_off(draft, modes[0]):
        moved = piloted(later, seed, starts)
        if timing.shows_take_off(moved.modes[0]):
            return moved

    modes += [
        _under_other_component(draft, component, modes[0], (before_tails or modes[0]).start)
        for component in components[1:]
    ]
    return Pilot(draft, _written_down(draft, components, modes), modes, rivals)


def _under_other_component(
    draft: Specification, component: DecidedComponent, likeliest: Mode, start: WarmStart
) -> Mode:
    """With its own smoothness, as a real fall shows a rougher walk; unless the walk is too long to feel its end."""
    common = likeliest.density
    if _is_long(common) or not len(common.free_steps):
        return likeliest
    used = [
        own.using(found.used > 0) for own, found in zip(draft.density.observations, common.observations, strict=True)
    ]
    density = specifying.read_as(draft, replaced(common, observations=tuple(used)), component).density
    return approximated(approach(start.of(density)), _walk_scale(draft), roughly=True)


def _components(by_series: dict[str, list[tuple[float, Truncation | None]]]) -> list[DecidedComponent]:
    """Series end independently. The likeliest comes first."""
    found = [
        DecidedComponent(
            chance=math.prod(probability for probability, _ in chosen),
            endings={name: truncation for name, (_, truncation) in zip(by_series, chosen, strict=True) if truncation},
        )
        for chosen in itertools.product(*by_series.values())
    ]
    found = sorted(found, key=lambda component: -component.chance)[:_MOST_COMPONENTS]
    return [
        replace(component, chance=rounded(component.chance / sum(own.chance for own in found))) for component in found
    ]


def _walk_scale(draft: Specification) -> list[Scale]:
    steps = draft.density.free_steps
    return [Scale(steps, _PRIOR_SMOOTHNESS * draft.usual_smoothness)] if len(steps) else []


def _explored(draft: Specification, start: Mode) -> Mode:
    """Near the optimum, under the scales that it prefers itself, and without its outliers."""
    density, place, sds = start.density, start.density.blocks.place, demographic.sds(start)
    noise, scales = demographic.prior(density, sds), _walk_scale(draft)
    if len(sds):
        scales.append(Scale(np.r_[place("demographic")][: len(sds)], _NOISE_FACTOR, noise.scale[: len(sds)]))
    scales += [Scale(week, WEEKDAY_SD) for week in np.r_[place("weekdays")].reshape(-1, 7)[density.has_weekdays]]
    mode = start.under(density.with_block("demographic", noise).prior)
    mode = approximated(mode, scales, roughly=True, until=_drags_periods)
    if _drags_periods(mode):
        mode = approximated(_holding_periods(draft, mode), scales, roughly=True)
    if draft.request.options.screen and (screened := outliers.without_outliers(draft, mode)):
        mode = approximated(mode.start.of(screened), scales, roughly=True)
    if not len(sds):
        return mode
    # The first curve knew nothing of demographic noise, so its size is taken again from this one.
    factor = mode.density.blocks["demographic"].scale[0] / noise.scale[0]
    noise = demographic.prior(density, factor * demographic.sds(mode))
    return mode.under(mode.density.with_block("demographic", noise).prior)


def _is_long(density: JointDensity) -> bool:
    return bool(density.knots) and density.clock.knots_before_end > _LONG_WALK


def _drags_periods(mode: Mode) -> bool:
    """Free transmission can match one case curve under any periods, so what pulls on them is only the walk's own prior.

    It pulls once for each knot, and on years of data any flaw in it can stretch a generation to months.
    """
    density = mode.density
    is_free = len(density.observations) == 1 and {"r0", "beta"} & density.priors.keys()
    scores = [z for name, z in zip(density.names, mode.linear.values.terms, strict=False) if name in PERIOD_NAMES]
    return bool(is_free and _is_long(density) and (np.abs(scores) > _DRAGGED).any())


def _holding_periods(draft: Specification, dragged: Mode) -> Mode:
    """From their medians and the first smoothness, since that chosen so far suited dragged periods."""
    density, vector = dragged.density, dragged.vector.copy()
    held = np.isin(density.names, [*density.held, *PERIOD_NAMES])
    vector[np.flatnonzero(held)] = 0
    density = density.with_block("scalars", blocks.scalars(held)).with_block("walk", draft.density.blocks["walk"])
    return approach(WarmStart(vector).of(density))


def _of_series(draft: Specification, density: JointDensity, position: int) -> DecidedSeries:
    series = draft.observations[position].series
    unused = np.unique(series.end[density.observations[position].used[: len(series)] == 0])
    given = draft.given[position]
    return replace(
        overrides.rows_of(given.series.over_all_strata(), series) if given.is_screened else DecidedSeries(),
        set_aside=series.label(unused).tolist(),
        weekday_sd=rounded(density.weekday_sds[position]) if density.has_weekdays[position] else 0.0,
    )


def _written_down(draft: Specification, components: Sequence[DecidedComponent], modes: Sequence[Mode]) -> Decisions:
    density, least = modes[0].density, _LEAST_SMOOTHNESS * draft.usual_smoothness
    is_chosen = draft.request.options.smoothness is None and len(density.free_steps)
    scales = [rounded(max(mode.density.smoothness or 0, least)) if is_chosen else None for mode in modes]
    demographic_sds = density.blocks["demographic"].scale[: density.clock.knots_before_end]
    return Decisions(
        r0_days=timing.r0_days(draft) if draft.is_smooth else None,
        smoothness=scales[0],
        held=density.held,
        demographic_sd=[rounded(sd, 2) for sd in demographic_sds] or None,
        series={own.name: _of_series(draft, density, i) for i, own in enumerate(draft.observations)},
        readings=[
            replace(own, smoothness=None if x == scales[0] else x) for own, x in zip(components, scales, strict=True)
        ],
    )

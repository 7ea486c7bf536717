"""From a draft and its decisions to the specification. This looks at no count."""

from dataclasses import replace

import numpy as np

from seirjax.defaults import demographic, overrides, truncation_findings
from seirjax.errors import InputError, one_of
from seirjax.infer.approximation import ABSENT
from seirjax.machine.programs import replaced
from seirjax.observe.completeness import LEAST_SHARE, Completeness
from seirjax.observe.observation_model import ENDING_AXES
from seirjax.posterior import blocks
from seirjax.posterior.decisions import LASTING, DecidedComponent, Decisions, Truncation
from seirjax.posterior.density import JointDensity
from seirjax.posterior.specification import MixtureComponent, Specification
from seirjax.surveillance.series import Series


def _completeness(truncation: Truncation, series: Series) -> Completeness:
    rows, shares = len(series), np.array(truncation.shares)
    errors = np.zeros(len(shares)) if truncation.errors is None else np.array(truncation.errors)
    if not 0 < len(shares) == len(errors) <= rows or min(*shares, *errors) < 0:
        raise InputError(
            f"Under [decisions], an ending needs from 1 to {rows} shares, one for each of the last rows, and as many "
            "errors or none. No number may be negative."
        )
    if (truncation.cause != "backlog" and shares.max() > 1) or series.count[-len(shares) :][shares == 0].any():
        raise InputError(
            "Under [decisions], an ending's shares give the completeness of each row, such as 0.8. Only a backlog's "
            "may be above 1, and only that of a row with no case may be 0."
        )
    log_share, errors = (np.pad(x, (rows - len(x), 0)) for x in (np.log(np.maximum(shares, LEAST_SHARE)), errors))
    return Completeness(log_share, errors[:, None], fills_up=truncation.cause not in LASTING)


def read_as(draft: Specification, density: JointDensity, component: DecidedComponent) -> MixtureComponent:
    truncations = tuple(
        _completeness(component.endings[own.name], own.series) if own.name in component.endings else None
        for own in draft.observations
    )
    observations = tuple(
        observed.truncated(truncation, ENDING_AXES) if truncation else observed
        for observed, truncation in zip(density.observations, truncations, strict=True)
    )
    return MixtureComponent(component.chance, replaced(density, observations=observations), truncations)


def specified(draft: Specification, decisions: Decisions) -> Specification:
    """The decisions must be complete."""
    density, decided = draft.density, [decisions.series[own.name] for own in draft.observations]
    held = [one_of("parameter to hold", name, density.names) for name in decisions.held or ()]
    if "r0" in held:
        raise InputError(
            "R0 is what a fit finds, so it cannot be among decisions.held. To fix it, give --set r0=VALUE."
        )
    observations = tuple(
        observed.using(~overrides.rows_ending(observation.series, own.set_aside or [], "set_aside"))
        for observed, observation, own in zip(density.observations, draft.observations, decided, strict=True)
    )
    noise = np.array(decisions.demographic_sd or 0.0)
    noise = np.broadcast_to(noise, density.clock.knots_before_end * bool(density.knots))
    density = (
        replaced(density, observations=observations)
        .with_block("scalars", blocks.scalars(np.isin(density.names, held)))
        .with_block("demographic", demographic.prior(density, noise))
        .with_block("weekdays", blocks.effects(np.maximum([own.weekday_sd or 0 for own in decided], ABSENT), 7))
    )
    components, each = [], decisions.readings or [DecidedComponent()]
    for component in each:
        scale = draft.request.options.smoothness or component.smoothness or decisions.smoothness
        own = density.with_prior(density.prior.rescaled(density.free_steps, scale)) if scale else density
        components.append(
            read_as(draft, own, component)._replace(probability=component.chance / sum(x.chance for x in each))
        )
    found = replace(draft, density=components[0].density, components=tuple(components), decisions=decisions)
    return replace(found, findings=(*draft.findings, *truncation_findings.about_truncations(found)))

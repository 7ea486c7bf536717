"""Scenarios of a study. A measure keeps the study's beta, so that it changes R0 and is not cancelled by it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, TypedDict

import equinox as eqx

from seirjax.binding import names_in
from seirjax.errors import InputError, listing, one_of, unknown
from seirjax.findings import Code, Finding, note, warning
from seirjax.models import ordinary, parameters
from seirjax.models.model import Model
from seirjax.models.parameters import PERIODS, overridden, partner
from seirjax.models.readiness import with_preset
from seirjax.models.setup import EQUILIBRIUM, ReferenceScenario, Setup, Transmission, describe
from seirjax.models.values import Given, Value

HOLDS = ("beta", "r0")
_PERIOD_NAMES = frozenset({*PERIODS, *PERIODS.values()})


class Changes(TypedDict, total=False):
    """What a scenario may change, and which of beta and R0 it holds at the study's."""

    model: str | Model
    parameters: Mapping[str, Given] | None
    derived: Mapping[str, str] | None
    population: Given
    initial: Mapping[str, Given] | None
    start_at: str | None
    transmission: Transmission
    hold: str | None


class Scenario(NamedTuple):
    setup: Setup
    findings: list[Finding]


def _own(base: Setup, changes: Changes) -> Setup:
    for key in changes.keys() - Changes.__annotations__.keys():
        raise unknown("key of a scenario:", key, Changes.__annotations__)
    return describe(
        changes.get("model") or base.model,
        changes.get("parameters"),
        changes.get("population"),
        changes.get("initial"),
        changes.get("transmission"),
        changes.get("derived"),
        changes.get("start_at") or base.start_at,
    )


def varied_by(base: Setup, changes: Changes) -> Setup:
    """Its model, parameters, population and initial replace the base's, and its transmission multiplies."""
    own = _own(base, changes)
    whole = replace(
        own,
        values=overridden(base.values, own.values),
        factors=base.factors + own.factors,
        triggers=base.triggers + own.triggers,
        users_code=base.users_code + own.users_code,
    )
    # Values that only the base has a use for are left behind, and then those that only they had a use for.
    while unused := (base.uses & whole.values.keys()) - whole.uses - own.values.keys():
        whole = replace(whole, values={name: value for name, value in whole.values.items() if name not in unused})
    return whole


def scenarios_of(
    base: Setup, each: Mapping[str, Changes], disease: str | None, varied: Collection[str] = ()
) -> dict[str, Scenario]:
    """`varied` names the parameters that members will supply."""
    setups = {name: varied_by(base, changes) for name, changes in each.items()}
    found = {}
    for name, changes in each.items():
        try:
            found[name] = _scenario(base, setups[name], changes, list(setups.values()), disease, varied)
        except InputError as error:
            raise InputError(f"Scenario '{name}': {error}") from None
    return found


def _scenario(
    base: Setup, setup: Setup, changes: Changes, every: list[Setup], disease: str | None, varied: Collection[str]
) -> Scenario:
    own, asked = _own(base, changes), changes.get("hold") and one_of("hold", str(changes.get("hold")), HOLDS)
    given = next((name for name in HOLDS if name in {*base.values, *varied}), None)
    if own_level := own.values.keys() & set(HOLDS):
        if asked:
            raise InputError(
                f"it gives its own {min(own_level)}, so it cannot hold the study's {asked}. Leave one out."
            )
        is_repeated = "r0" in own_level and eqx.tree_equal(own.values["r0"], base.values.get("r0"))
        remedy = "Leave r0 out of the scenario, so that it keeps the study's beta."
        return Scenario(setup, list(cancelled(setup, own.values, "changed", remedy)) if is_repeated else [])
    if given is None or "beta" not in setup.model.parameters or (own.model == base.model and not own.values):
        return Scenario(setup, [])
    is_only_periods = own.model == base.model and own.values.keys() <= _PERIOD_NAMES
    is_only_periods &= not (own.factors or own.triggers) and own.start_at == base.start_at
    hold: Literal["beta", "r0"] = "r0" if asked == "r0" or (not asked and is_only_periods and given == "r0") else "beta"
    study, setup = _study(base, setup, every, disease, varied), with_preset(setup, disease, varied)
    if hold == "r0" and not (setup.model.scales_with_beta and study.model.scales_with_beta):
        raise InputError(f"R0 cannot be held, since in {setup.model.name} it is not in proportion to beta. Hold beta.")
    if "r0" in base.values:
        setup = setup.changed({"r0": base.values["r0"]})  # even if only the study's model can take it
    theirs = {name: value for name, value in study.values.items() if not _same(value, setup.values.get(name))}
    ours = sorted(name for name, value in setup.values.items() if not _same(value, study.values.get(name)))
    lends_start = setup.start_at == EQUILIBRIUM and hold == "beta" and _can_start_as(setup, study, ours)
    moved = [name for name in ours if moves_r0(setup, name)]
    differs = bool(moved) or setup.model != study.model
    if lends_start or hold != given:
        setup = replace(setup, baseline=ReferenceScenario(study.model, theirs, tuple(ours), hold, lends_start))
    findings = [_what_is_held(hold, moved, is_asked=bool(asked))] if differs and "r0" in (hold, given) else []
    if setup.start_at == EQUILIBRIUM:
        whose = "the study's equilibrium, and its changes act from day 0" if lends_start else "its own equilibrium"
        findings.append(note(Code.SCENARIO_HOLDS, f"This scenario starts at {whose}."))
    return Scenario(setup, findings)


def _same(first: Value, second: Value) -> bool:
    return first is second or bool(eqx.tree_equal(first, second))


def _study(base: Setup, setup: Setup, every: list[Setup], disease: str | None, varied: Collection[str]) -> Setup:
    """What beta is worked out for. Where the study leaves something to its scenarios, the first one stands in."""
    strata = setup.model.strata and (base.model.strata or next(one.model.strata for one in every if one.model.strata))
    for candidate in (base, *every):
        model = candidate.model if candidate.model.strata == strata else replace(candidate.model, strata=strata)
        study = with_preset(replace(candidate, model=model, factors=(), triggers=()), disease, varied)
        for other in every:
            lacking = parameters.missing(model, {*study.values, *varied}, study.references)
            study = study.changed({name: x for name, x in other.values.items() if {name, partner(name)} & set(lacking)})
        is_whole = not parameters.missing(model, {*study.values, *varied}, study.references)
        if is_whole and (model.scales_with_beta or "r0" not in {*base.values, *varied}):
            return study
    return with_preset(setup, disease, varied)  # whose own check will say what it lacks


def _can_start_as(setup: Setup, study: Setup, ours: Collection[str]) -> bool:
    same_people = not any(name == "population" or name.startswith("initial_") for name in ours)
    has_room = set(study.model.compartments) <= set(setup.model.state_names) and setup.model.shape == study.model.shape
    return same_people and has_room


def _what_is_held(hold: str, moved: list[str], *, is_asked: bool) -> Finding:
    what = listing(moved) or "the model"
    if hold == "beta":
        text = f'beta is the study\'s, so the change in {what} may change R0. To keep R0 instead, give hold = "r0".'
    else:
        text = f"R0 is the study's, so beta makes up for the change in {what}."
        text += "" if is_asked else ' If that is an intervention, give hold = "beta".'
    return note(Code.SCENARIO_HOLDS, text)


def moves_r0(setup: Setup, name: str) -> bool:
    """Whether R0 would move with this value if beta stayed."""
    model, values = setup.model, setup.with_defaults()
    if name in HOLDS:
        return False
    if name in model.settings or any(ordinary.changes_r0(model, str(own)) for own in (name, partner(name))):
        return True
    if len(model.roles.standing) > 1 and name.removeprefix("initial_") in model.roles.standing:
        return True
    return any(moves_r0(setup, other) for other, value in values.items() if other != name and name in names_in(value))


def cancelled(setup: Setup, names: Collection[str], how: str, remedy: str) -> Iterator[Finding]:
    """Of the `names` that the user has changed or varied where `r0` is given, those that beta then makes up for."""
    study = setup.study()
    moved = [name for name in names if name in study.uses and moves_r0(study, name)]
    if measures := [name for name in moved if name not in _PERIOD_NAMES]:
        yield warning(
            Code.R0_CANCELS,
            f"{listing(measures)} would change R0, but r0 is given, so beta makes up for whatever is {how} there, and "
            f"the final size may hardly move. {remedy}",
        )
    elif moved:
        yield note(
            Code.R0_CANCELS,
            f"r0 is given, so beta makes up for {listing(moved)}. That changes the epidemic's speed, not its size.",
        )

"""Filling in what a preset supplies, and refusing a setup that is incomplete or impossible."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import jax
import numpy as np

from seirjax.arrays import Numbers
from seirjax.binding import is_date
from seirjax.errors import InputError, listing
from seirjax.literature import preset
from seirjax.machine.runtime import is_traced
from seirjax.models import parameters, start, steady
from seirjax.models.model import Model
from seirjax.models.parameters import OFFSPRING_DISPERSION, accepted, partner
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.models.values import Derived, Value, numbers_in
from seirjax.transmission import Form, Steps, Trigger


def period_priors(model: Model, disease: str) -> dict[str, tuple[float, float]]:
    """A preset's median and log sd for each period that the model has."""
    chosen = preset(disease)
    if chosen.indirect and set(model.infected) - set(model.hosts):  # so the periods in people stand for nothing else
        return {name: prior for name, prior in chosen.indirect if name in accepted(model)}
    if "sigma" not in model.parameters:  # with no latent stage, the one period is the generation time
        return {"infectious_days": chosen.generation_days} if "gamma" in model.parameters else {}
    periods = {"latent_days": chosen.latent_days, "infectious_days": chosen.infectious_days}
    return periods if "gamma" in model.parameters else {"latent_days": chosen.latent_days}


def with_preset(setup: Setup, disease: str | None, varied: Collection[str] = ()) -> Setup:
    """With a preset's median for each period that is neither given nor varied."""
    if disease is None:
        return setup
    taken = {*setup.values, *varied}
    periods = period_priors(setup.model, disease).items()
    missing: dict[str, Value] = {
        name: np.float64(median) for name, (median, _) in periods if not {name, partner(name)} & taken
    }
    return replace(setup, values=missing | setup.values)


def ready_to_run(
    setup: Setup, disease: str | None, varied: Mapping[str, float] | None = None, extra: Collection[str] = ()
) -> Setup:
    """Fill in a preset's periods and one first case where none is given, and check the whole."""
    varied, model = varied or {}, setup.model
    setup = with_preset(setup, disease, varied)
    if not (setup.changed(varied) if varied else setup).seeded:
        first = next(name for name in (*model.active, *model.infectious) if name in model.infected)
        setup = setup.changed({f"initial_{first}": np.array(1.0)})
    if OFFSPRING_DISPERSION in (*setup.values, *varied):
        model.require_finite_r0(f"{OFFSPRING_DISPERSION} has no meaning")
        if model.roles.indirect:
            raise model.roles.indirect[0].error(
                f"it transmits the disease indirectly, and {OFFSPRING_DISPERSION} describes spread straight from "
                "person to person. Leave that out"
            )
        extra = [*extra, OFFSPRING_DISPERSION]
    check(setup, varied, extra)
    return setup


def check(setup: Setup, supplied: Mapping[str, float] | None = None, extra: Collection[str] = ()) -> None:
    """Refuse what is impossible. `supplied` has a typical value for each name that is fitted or varied."""
    typical: dict[str, Value] = {
        name: np.asarray(value, float) for name, value in (supplied or {}).items() if not setup.only_study_takes(name)
    }
    if both := sorted(typical.keys() & setup.values.keys()):
        raise InputError(f"{both[0]} is both set to a value and given a distribution. Choose one.")
    whole = replace(setup, values=setup.values | typical) if typical else setup
    _check_names(whole, extra)
    scope = whole.scope()
    _check_values(whole, scope)
    _check_start(whole, numbers_in(scope))


def _check_names(setup: Setup, extra: Collection[str]) -> None:
    model, referenced = setup.model, setup.references
    if isinstance(population := setup.values.get("population"), str):
        raise InputError(f"The population must be a number, not '{population}'.")
    if dates := sorted(filter(is_date, referenced)):
        raise InputError(f"The date {dates[0]} has no meaning here, where time is day numbers. Give a day number.")
    for name, value in setup.with_defaults().items():
        if isinstance(value, Derived) and (
            people := (value.arguments.keys() - setup.values.keys()) & {*model.state_names, "N"}
        ):
            raise InputError(
                f"{name} = '{value.text}' uses {listing(sorted(people))}, and a derived value may use only parameters, "
                "population and t. Write that term in the rate of the flow."
            )
    given = list(setup.values)
    if setup.holds("beta") and "r0" in given and "beta" not in given:  # it is the study's r0, and sets beta there
        given[given.index("r0")] = "beta"
    if "r0" in given:
        model.require_finite_r0("r0 cannot be given")
    parameters.check_names(model, given, {*referenced, *extra, *setup.reported})
    if any(setup.needs(name) for name in referenced & {"beta", "r0"} - setup.values.keys()):
        raise InputError(
            "A rate or a form is derived from beta or r0, but it is the other of the two that is given or fitted. "
            "Give the one that the expression uses; or write the term in the flow's rate, as in 0.5 * beta * S * W / N."
        )
    if (setup.factors or setup.triggers) and "beta" not in model.parameters:
        raise InputError("Transmission factors multiply beta, and no flow of this model uses beta.")
    for trigger in setup.triggers:
        model.members(trigger.compartment)


def _check_values(setup: Setup, values: Mapping[str, Value]) -> None:
    model, acting = setup.model, set(accepted(setup.model))
    for name, value in values.items():
        if isinstance(value, Form):
            if name in acting and name not in {"r0", *model.parameters, *parameters.PERIODS.values()}:
                raise InputError(f"{name} cannot change with time. Give a number, or let a rate such as gamma change.")
        elif not (is_traced(value) or isinstance(value, Derived) or (name in setup.reported and name not in acting)):
            parameters.check_value(model, name, np.asarray(value))
    for form in (*values.values(), *setup.bound((*setup.factors, *setup.triggers))):
        if isinstance(form, Form | Trigger):
            form.check()
    for name, form in (*values.items(), *(("transmission", factor) for factor in setup.factors)):
        for part in jax.tree.leaves(form, lambda node: isinstance(node, Steps)):
            shape = getattr(part.values, "shape", ())[1:] if isinstance(part, Steps) else ()
            if shape and (name == "r0" or shape != model.shape):
                each = f", or one for each of the {model.shape[0]} strata" if model.shape else ""
                raise InputError(f"Each step of {name} takes one number{each * (name != 'r0')}, not {shape[0]}.")


def _check_start(setup: Setup, values: Mapping[str, Numbers]) -> None:
    model = setup.model
    start.check_clear(model, values)
    start.check_room(model, values)
    if setup.start_at != EQUILIBRIUM:
        return
    if not steady.can_be_endemic(setup.study().model if setup.baseline and setup.baseline.lends_start else model):
        raise InputError(
            f"In the model {model.name} nobody ever becomes susceptible, so it has no endemic equilibrium to start at. "
            "Add births or waning immunity, as in --model seir+births."
        )
    settled = [
        name
        for name in model.state_names
        if model.members(name)[0] in set(steady.changing(model)) - set(model.roles.standing)
    ]
    if idle := [
        name
        for name in setup.values
        if name in {"immune_fraction", "initial_infections", *(f"initial_{x}" for x in settled)}
    ]:
        raise InputError(
            f"A start at equilibrium decides who is infected and immune, so {idle[0]} has no use. Leave one out."
        )

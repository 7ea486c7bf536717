"""The named models, made with the tools that any user has."""

import functools
from dataclasses import replace

from seirjax.errors import InputError, one_of
from seirjax.models.compose import FEATURES
from seirjax.models.flow import PLAIN_INFECTION, Flow
from seirjax.models.model import Model
from seirjax.models.routes import ROUTES

_RECIPES = {
    "sir": "sir",
    "seir": "seir",
    "sirs": "sir+waning",
    "sird": "sir+deaths",
    "seirs": "seir+waning",
    "seird": "seir+deaths",
    "mseir": "seir+maternal_immunity",
    "seirv": "seir+vaccination",
    "seihrd": "seir+hospital",
    "seiur": "seir+undetected",
    "seiqr": "seir+quarantine",
    "siwr": "sir+water",
    "seiwr": "seir+water",
    "host-vector": "seir+vectors",
}


def sir() -> Model:
    """Susceptible, infectious, recovered.

    Returns:
        The model, with the parameters `beta` and `gamma`.
    """
    flows = [Flow("S", "I", PLAIN_INFECTION, "infection"), Flow("I", "R", "gamma * I", "recovery")]
    return Model(["S", "I", "R"], flows, "sir")


def seir() -> Model:
    """Susceptible, exposed but not yet infectious, infectious, recovered.

    Returns:
        The model, with the parameters `beta`, `sigma` and `gamma`.
    """
    flows = [
        Flow("S", "E", PLAIN_INFECTION, "infection"),
        Flow("E", "I", "sigma * E", "onset"),
        Flow("I", "R", "gamma * I", "recovery"),
    ]
    return Model(["S", "E", "I", "R"], flows, "seir")


def seirs() -> Model:
    """SEIR with waning immunity.

    Returns:
        The model, with SEIR's parameters and `omega`.
    """
    return named("seirs")


def seird() -> Model:
    """SEIR in which a proportion of cases die.

    Returns:
        The model, with SEIR's parameters and `fatality`.
    """
    return named("seird")


def mseir() -> Model:
    """SEIR with births, deaths and maternal immunity.

    Returns:
        The model, with SEIR's parameters, `mu` and `delta`.
    """
    return named("mseir")


def named(name: str | Model) -> Model:
    """A built-in model, by its name.

    Args:
        name: Such as "seihrd", or with features, "seirs+births+vaccination". A `Model` stays as it is.

    Returns:
        The model.

    Raises:
        InputError: If the name or a feature is unknown, or a feature occurs twice.
    """
    if isinstance(name, Model):
        return name
    if not isinstance(name, str):
        raise InputError(f'A model is a name such as "seir" or a seirjax.Model, not {name!r}.')
    return _build(name)


def is_member(model: Model) -> bool:
    """Whether this is just the model that its name stands for."""
    try:
        return _build(model.name) == model
    except InputError:
        return False


@functools.lru_cache(maxsize=64)
def _build(name: str) -> Model:
    first, *extras = name.split("+")
    first = one_of("model", first, _RECIPES)
    extras = [one_of("model feature", extra, FEATURES | ROUTES) for extra in extras]
    base, *features = _RECIPES[first].split("+") + extras
    if len(set(features)) < len(features):
        raise InputError(f"The model '{name}' has a feature twice. Name each once.")
    model = sir() if base == "sir" else seir()
    # A route changes what the other features build on, and mass vaccination splits a compartment that they name.
    for feature in sorted(features, key=lambda feature: (feature == "mass_vaccination") - (feature in ROUTES)):
        model = (FEATURES | ROUTES)[feature](model)
    return replace(model, name="+".join([first, *extras]))

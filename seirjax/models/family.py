"""The named models, made with the tools that any user has."""

import functools
from dataclasses import replace

from seirjax.errors import InputError, one_of
from seirjax.models.compose import FEATURES
from seirjax.models.model import Flow, Model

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
}


def sir() -> Model:
    """Susceptible, infectious, recovered."""
    flows = [Flow("S", "I", "beta * S * I / N", "infection"), Flow("I", "R", "gamma * I", "recovery")]
    return Model(["S", "I", "R"], flows, "sir")


def seir() -> Model:
    """Susceptible, exposed but not yet infectious, infectious, recovered."""
    flows = [
        Flow("S", "E", "beta * S * I / N", "infection"),
        Flow("E", "I", "sigma * E", "onset"),
        Flow("I", "R", "gamma * I", "recovery"),
    ]
    return Model(["S", "E", "I", "R"], flows, "seir")


def seirs() -> Model:
    """SEIR with waning immunity."""
    return named("seirs")


def seird() -> Model:
    """SEIR in which a share of cases die."""
    return named("seird")


def mseir() -> Model:
    """SEIR with births, deaths and maternal immunity."""
    return named("mseir")


def named(name: str | Model) -> Model:
    """The model of that name. Features join with +, as in "seirs+births+vaccination"."""
    if isinstance(name, Model):
        return name
    if not isinstance(name, str):
        raise InputError(f'A model is a name such as "seir" or a seirjax.Model, not {name!r}.')
    return _build(name)


@functools.lru_cache(maxsize=64)
def _build(name: str) -> Model:
    first, *extras = name.split("+")
    first = one_of("model", first, _RECIPES)
    extras = [one_of("model feature", extra, FEATURES) for extra in extras]
    base, *features = _RECIPES[first].split("+") + extras
    if len(set(features)) < len(features):
        raise InputError(f"The model '{name}' has a feature twice. Name each once.")
    model = sir() if base == "sir" else seir()
    for feature in features:
        model = FEATURES[feature](model)
    return replace(model, name="+".join([first, *extras]))

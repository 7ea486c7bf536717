"""Models and forms as the plain tables of a study file, and back."""

import inspect
from collections.abc import Mapping
from typing import cast

import numpy as np

from seirjax.errors import InputError, listing, one_of, unknown
from seirjax.machine.storage import Json
from seirjax.models.family import is_member, named
from seirjax.models.flow import Flow
from seirjax.models.model import Model
from seirjax.models.setup import INITIAL, Setup
from seirjax.models.strata import Strata
from seirjax.models.values import Derived, is_users_own
from seirjax.surveillance.series import MeasuredCurve
from seirjax.transmission import FORMS, Form, Product, Repeating, Table, Trigger, arguments_of, as_read

_KINDS = {kind: name for name, kind in FORMS.items()}


def to_plain(value: object) -> Json:
    if isinstance(value, Derived):
        return value.text
    if isinstance(value, Repeating):
        return to_plain(value.form) | {"repeat": to_plain(value.period), "repeat_from": to_plain(value.start)}
    if isinstance(value, Product):
        return {"kind": "product", "factors": [to_plain(factor) for factor in value.factors]}
    if isinstance(value, Form | Trigger):
        kind = next((_KINDS[own] for own in type(value).__mro__ if own in _KINDS), None)
        if kind is None or is_users_own(value):
            return {"kind": "function"}
        fields = {name: getattr(value, name) for name in arguments_of(type(value))}
        return {"kind": kind} | {name: to_plain(item) for name, item in fields.items() if item is not None}
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value if isinstance(value, str) else np.asarray(value).tolist()


def from_plain(value: Json) -> Json | Form | Trigger:
    """A table is a form, named by its `kind`; anything else stands as it is."""
    if not isinstance(value, Mapping):
        return value
    arguments = dict(value)
    if "repeat" in arguments:
        period, start = arguments.pop("repeat"), arguments.pop("repeat_from", 0.0)
        return Repeating(cast(Form, from_plain(arguments)), period, start)
    if isinstance(curve := arguments.get("source"), MeasuredCurve):
        del arguments["source"]
        return as_read(
            cast(Table, from_plain(arguments | {"days": curve.days, "values": curve.values})), curve.findings
        )
    kind = str(arguments.pop("kind", ""))
    if kind == "function":
        raise InputError("This study used a Python function of time, which a file cannot hold. Rerun it from Python.")
    if kind == "product":
        factors = arguments.pop("factors", [])
        forms = [from_plain(factor) for factor in factors] if isinstance(factors, list | tuple) else [factors]
        if arguments or not all(isinstance(form, Form) for form in forms):
            raise InputError(
                'A product takes only factors, a list of forms such as [{kind = "seasonal", ...}]. Correct it.'
            )
        return Product(tuple(cast(list[Form], forms)))
    form = FORMS[one_of("kind of form", kind.replace("-", "_"), FORMS)]
    for name in arguments.keys() - set(arguments_of(form)):
        raise unknown(f"key of a {kind} form:", name, [*arguments_of(form), "repeat"])
    needed = [name for name, item in inspect.signature(form).parameters.items() if item.default is item.empty]
    if missing := [name for name in needed if name not in arguments]:
        raise InputError(f"A {kind} form needs {listing(missing)}. Add them.")
    return form(**arguments)


def model_to_plain(model: Model) -> str | dict[str, object]:
    if is_member(model):
        return model.name
    described = model.description()
    flows = [{key: item for key, item in flow.items() if item is not None} for flow in described["flows"]]
    table: dict[str, object] = {**described, "flows": flows}
    if strata := model.strata:
        table["strata"] = [_strata_to_plain(strata)]
    return table


def _strata_to_plain(strata: Strata) -> dict[str, object]:
    contacts = {name: list(map(list, rows)) for name, rows in strata.settings} or list(map(list, strata.contacts))
    ageing = {"ageing_years": list(strata.ageing_years), "ageing_step": strata.ageing_step}
    return {"names": list(strata.names), "sizes": list(strata.shares), "contacts": contacts} | (
        ageing if strata.ageing_years else {}
    )


def model_from_plain(table: Json) -> Model:
    """The inverse of `model_to_plain`."""
    if isinstance(table, str):
        return named(table)
    flows = [
        Flow(flow.get("from"), flow.get("to"), flow["rate"], flow.get("name", ""), flow.get("infection"))
        for flow in table["flows"]
    ]
    strata = Strata(**table["strata"][0]) if table.get("strata") else None
    described = {key: table[key] for key in table.keys() - {"flows", "strata"}}
    return Model(flows=flows, strata=strata, **described)


def setup_to_plain(setup: Setup) -> dict[str, object]:
    values = {name: to_plain(value) for name, value in setup.values.items()}
    derived = {name: values.pop(name) for name in setup.reported}
    return {
        "model": model_to_plain(setup.model),
        **({"start_at": setup.start_at} if setup.start_at != INITIAL else {}),
        "parameters": values,
        **({"derived": derived} if derived else {}),
        "transmission": [to_plain(part) for part in (*setup.factors, *setup.triggers)],
    }

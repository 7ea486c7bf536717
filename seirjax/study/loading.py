"""Reading a study file, and laying flags over it."""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, ValidationError

from seirjax.ensembles.options import EnsembleOptions
from seirjax.errors import InputError, listing, unknown
from seirjax.fitting.options import LiteratureOptions
from seirjax.forecasting.options import BacktestOptions
from seirjax.hub.options import HubOptions
from seirjax.machine.storage import Json
from seirjax.models.parameters import partner
from seirjax.observe.options import ObservationOptions
from seirjax.study import schema, side_tables
from seirjax.study.schema import Study
from seirjax.surveillance import sources
from seirjax.surveillance.side_tables.location import Location

_REAL_DATA = "SEIRJAX_REAL_DATA"
_MAX_BYTES = 20_000_000
_WHOLE_CHANGES = {"model", "population", "start_at"}  # a scenario's keys that are not tables

Unchecked = dict[str, Json]
"""A study, or one of its tables, before the schema has seen it."""


def load_study(path: str | None, flags: Unchecked, say: Callable[[str], None], *, varying: bool = False) -> Study:
    """`flags` has the shape of a study; its `data` is one table, which applies to the first series."""
    content = _read(Path(path)) if path else {}
    if isinstance(content.get("data"), str):  # a file that needs no other key
        content["data"] = {"source": content["data"]}
    for key in ("data", "transmission"):  # one table may stand for a list of one
        if isinstance(content.get(key), dict):
            content[key] = [content[key]]
    study = _validated(content, path or "The options")
    if path:
        _anchor(study, Path(path).parent)
    if varying:  # a study may also hold the single values that `simulate` uses
        ensemble = study.given(EnsembleOptions)
        varied = {*ensemble.get("vary", ()), *ensemble.get("grid", ())}
        study.parameters = {
            name: value for name, value in study.parameters.items() if not {name, partner(name)} & varied
        }
    overlaid = _validated(_overlaid(study.model_dump(by_alias=True, exclude_none=True), flags), "The options")
    for before, after in zip(study.scenarios, overlaid.scenarios, strict=True):
        if lost := sorted(_own_changes(before) - _own_changes(after)):
            say(
                f"Warning: a flag replaces {listing(lost)} in the scenario '{before.name}' too, so it no longer "
                "differs from the study in that. To keep the scenario's own, write the flag's value in the study."
            )
    for finding in side_tables.read_all(overlaid):
        say(finding.text)
    return side_tables.settled(overlaid)


def _own_changes(scenario: schema.ScenarioTable) -> set[str]:
    whole = [key for key in _WHOLE_CHANGES if getattr(scenario, key) is not None]
    return {*scenario.parameters, *scenario.derived, *(f"initial {name}" for name in scenario.initial), *whole}


def _read(path: Path) -> Unchecked:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(
                f"{path} is over {_MAX_BYTES:,} bytes, too large for a study. Keep data in files of their own."
            )
        content = tomllib.loads(sources.decode(path.read_bytes(), None, [], table=False))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a study file.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it.") from None
    if content.get("format", 1) != 1:
        raise InputError(f"{path} has format {content['format']}, and this seirjax reads format 1. Upgrade seirjax.")
    return content


def _validated(content: Unchecked, origin: str) -> Study:
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        # Where a key may be text or a table, the deepest complaint is the one about what was written.
        problem = max(error.errors(), key=lambda found: (found["type"] == "extra_forbidden", len(found["loc"])))
        place = [
            part + 1 if isinstance(part, int) else part
            for part in problem["loc"]
            if str(part).isidentifier() or isinstance(part, int)
        ]
        where = ".".join(str(part) for part in place if part not in ("ModelTable", "str", "float", "int", "date"))
        if problem["type"] == "extra_forbidden":
            raise InputError(f"{origin}, at {where}: {unknown('key', place[-1], _keys_beside(place))}") from None
        raise InputError(
            f"{origin}, at {where}: {problem['msg']}. Correct it; docs/studies.md lists the keys."
        ) from None


def _keys_beside(place: list[str | int]) -> list[str]:
    tables: dict[str, type[BaseModel]] = {
        "flows": schema.FlowTable,
        "strata": schema.StrataTable,
        "model": schema.ModelTable,
        "data": schema.DataTable,
        "origin": schema.OriginTable,
        "fit": schema.FitTable,
        "backtest": schema.BacktestTable,
        "ensemble": schema.EnsembleTable,
        "optimise": schema.OptimiseTable,
        "capacities": schema.CapacityTable,
        "analysis": schema.AnalysisTable,
        "scenarios": schema.ScenarioTable,
    }
    table = next((tables[part] for part in place[-2::-1] if part in tables), Study)
    return [field.alias or name for name, field in table.model_fields.items()]


def _anchor(study: Study, folder: Path) -> None:
    """Paths in a study are relative to it. One variable, and no other, may name a folder of data."""

    def anchored(text: str, hint: str | None = None) -> str:
        text, suffix = Location.of(text, folder)
        if text.startswith(f"${_REAL_DATA}/"):
            path = Path(os.environ.get(_REAL_DATA, folder), text.partition("/")[2])
            if not path.exists():
                where = f" It can be had from {hint}." if hint else ""
                raise InputError(
                    f"This study needs {path.name}. Put it beside the study, or set {_REAL_DATA} to its folder.{where}"
                )
            return f"{path}{suffix}"
        local = sources.is_address(text) or text == "-" or (text in sources.bundled() and not (folder / text).exists())
        return f"{text if local else folder / Path(text).expanduser()}{suffix}"

    for data in study.data:
        data.source = anchored(data.source, data.available_from)
    if table := study.given(EnsembleOptions).get("table"):
        study.ensemble = study.ensemble.model_copy(update={"table": anchored(table)})
    if beside := study.given(BacktestOptions).get("beside"):
        study.backtest = study.backtest.model_copy(update={"beside": [anchored(path) for path in beside]})
    if tables := LiteratureOptions(**study.given(LiteratureOptions)).tables:
        study.fit = study.fit.model_copy(update={"literature": [anchored(str(table)) for table in tables]})
    if files := {name: own for name, own in study.given(HubOptions).items() if name in ("tasks", "proportions")}:
        study.fit = study.fit.model_copy(update={name: anchored(path) for name, path in files.items()})
    if isinstance(study.population, str) and (
        study.population.startswith("$") or (folder / Location.of(study.population, folder).path).is_file()
    ):
        study.population = anchored(study.population)
    for epidemic in (study, *study.scenarios):
        for _, form in side_tables.with_sources(epidemic):
            form["source"] = anchored(str(form["source"]))
        for strata in side_tables.strata_of(epidemic):
            if isinstance(strata.sizes, str):
                strata.sizes = anchored(strata.sizes)
            if isinstance(strata.contacts, str):
                strata.contacts = anchored(strata.contacts)
            elif isinstance(strata.contacts, dict):
                strata.contacts = {
                    name: anchored(x) if isinstance(x, str) else x for name, x in strata.contacts.items()
                }


def _overlaid(content: Unchecked, flags: Unchecked) -> Unchecked:
    def given(table: Unchecked) -> Unchecked:
        return {key: value for key, value in table.items() if value not in (None, {}, [])}

    flags = given({key: given(value) if isinstance(value, dict) else value for key, value in flags.items()})
    # A flag that speaks of a parameter displaces whatever the file says of it, or of its partner.
    spoken = {
        *flags.get("parameters", ()),
        *flags.get("derived", ()),
        *flags.get("priors", ()),
        *flags.get("ensemble", {}).get("vary", ()),
        *flags.get("ensemble", {}).get("grid", ()),
        *flags.get("optimise", {}).get("vary", ()),
    }
    spoken |= (
        {partner(name) for name in spoken}
        | ({"population"} & flags.keys())
        | {f"initial_{name}" for name in flags.get("initial", ())}
    )
    epidemics = [content, *content["scenarios"]]
    for table in (
        *(epidemic["parameters"] for epidemic in epidemics),
        *(epidemic["derived"] for epidemic in epidemics),
        content["priors"],
        *(content["ensemble"].get(key, {}) for key in ("vary", "grid")),
        content["optimise"].get("vary", {}),
    ):
        for name in spoken & table.keys():
            del table[name]
    for scenario in content["scenarios"]:
        scenario["initial"] = {
            name: value for name, value in scenario["initial"].items() if name not in flags.get("initial", ())
        }
        for key in _WHOLE_CHANGES & flags.keys() & scenario.keys():
            del scenario[key]
    for_every_series = {key: value for key, value in flags.get("fit", {}).items() if key in ObservationOptions.names()}
    content["data"] = [data | for_every_series for data in content["data"]]
    if for_every_series.get("likelihood", "").lower() == "poisson":
        content["priors"] = {
            name: prior for name, prior in content["priors"].items() if not name.endswith("dispersion")
        }
    if "disease" in flags and "disease" in content:  # a saved study has its preset's priors written out
        content["priors"] = {
            name: prior for name, prior in content["priors"].items() if name not in ("latent_days", "infectious_days")
        }
    if data := flags.pop("data", None):
        content["data"] = [_merged(content["data"][0] if content["data"] else {}, data), *content["data"][1:]]
    return _merged(content, flags)


def _merged(under: Unchecked, over: Unchecked) -> Unchecked:
    both = {key for key in over.keys() & under.keys() if isinstance(over[key], dict) and isinstance(under[key], dict)}
    return under | {key: _merged(under[key], value) if key in both else value for key, value in over.items()}

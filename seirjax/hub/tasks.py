"""Reading a hub's tasks.json, in the hubverse's schemas 2 to 6."""

import datetime
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from seirjax.errors import InputError, listing
from seirjax.machine.storage import Json

Kind = Literal["counts", "proportions", "change", "peak_size", "peak_week"]

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
END_DATES = ("target_end_date", "target_date")
"""What hubs call the last day of the week that is forecast."""

_COUNT_UNITS = ("count", "counts")
_USUAL_SAMPLES = 100  # where a hub sets no number


class HubOutput(NamedTuple):
    """One type of output of one target."""

    target: str
    kind: Kind | None  # None if seirjax forecasts nothing like it
    type: str
    is_required: bool
    ids: list[Json]  # the levels or the categories
    samples: int
    sampled_apart: list[str]  # the columns whose every combination has samples of its own
    is_whole: bool
    allowed: Mapping[str, list[Json]]  # by column; empty where this target has none
    keys: Mapping[str, str]  # the values of the columns that name the target
    usual: Mapping[str, str]  # the one value that a column requires
    units: str

    def __str__(self) -> str:
        return f"{self.target} ({self.type})"


class Round(NamedTuple):
    date_column: str | None
    dates: list[str]
    outputs: list[HubOutput]

    @property
    def columns(self) -> list[str]:
        named = dict.fromkeys(name for output in self.outputs for name in output.allowed)
        return [*named, "output_type", "output_type_id", "value"]

    def targets(self, kind: Kind) -> list[str]:
        return list(dict.fromkeys(output.target for output in self.outputs if output.kind == kind))


def read_rounds(source: str | Path) -> list[Round]:
    name = os.path.basename(source)
    remedy = "Give --tasks the hub's own hub-config/tasks.json."
    try:
        content = json.loads(Path(source).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{source} cannot be opened ({error.strerror}). {remedy}") from None
    except ValueError as error:
        raise InputError(f"{name} is not JSON ({error}). {remedy}") from None
    try:
        rounds = [_round(own) for own in content["rounds"]]
    except KeyError as error:
        raise InputError(f"{name} has no {error}, so it is no hubverse tasks file. {remedy}") from None
    except (TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{name} is not laid out as a hubverse tasks file ({error}). {remedy}") from None
    if not any(own.targets("counts") for own in rounds):
        targets = dict.fromkeys(f"{output.target} in {output.units}" for own in rounds for output in own.outputs)
        raise InputError(
            f"{name} asks for no new counts by the week, only for {listing(targets) or 'nothing'}. Leave out --tasks, "
            "and write quantiles with --target and --reference-date."
        )
    return rounds


def _values(entry: Json) -> list[Json]:
    return [value for need in ("required", "optional") for value in (entry or {}).get(need) or () if value != "NA"]


def _round(written: Json) -> Round:
    outputs = [output for task in written["model_tasks"] for output in _outputs(task)]
    column = written["round_id"] if written["round_id_from_variable"] else None
    dates = [date for output in outputs for date in output.allowed.get(column, ())] if column else [written["round_id"]]
    return Round(column, sorted({datetime.date.fromisoformat(date).isoformat() for date in dates}), outputs)


def _outputs(task: Json) -> Iterator[HubOutput]:
    allowed = {name: _values(entry) for name, entry in task["task_ids"].items()}
    # Such as the age group of all ages, beside optional ones.
    required = {name: entry["required"] for name, entry in task["task_ids"].items() if (entry or {}).get("required")}
    for about in task["target_metadata"]:
        keys = {
            name: own[0] if isinstance(own, list) else own for name, own in (about.get("target_keys") or {}).items()
        }
        for name, asked in task["output_type"].items():
            ids, sampling = asked.get("output_type_id") or {}, asked.get("output_type_id_params") or {}
            least, most = sampling.get("min_samples_per_task", 1), sampling.get("max_samples_per_task", _USUAL_SAMPLES)
            yield HubOutput(
                target=keys.get("target", about["target_id"]),
                kind=_kind(about, _values(ids)),
                type=name,
                is_required=bool(asked.get("is_required", sampling.get("is_required", ids.get("required")))),
                ids=_values(ids),
                samples=max(int(least), min(int(most), _USUAL_SAMPLES)),
                sampled_apart=list(sampling.get("compound_taskid_set") or allowed),
                is_whole=asked["value"].get("type") == "integer",
                allowed=allowed,
                keys=keys,
                usual={name: str(own[0]) for name, own in required.items() if len(own) == 1},
                units=about["target_units"],
            )


def _kind(about: Json, ids: list[Json]) -> Kind | None:
    """By what the file says of a target. Only its name tells a peak from a total, or new counts from cumulative."""
    units, words = about["target_units"].lower(), f"{about['target_id']} {about['target_name']}".lower()
    if not about["is_step_ahead"]:
        if "peak" not in words:
            return None
        return "peak_week" if about["target_type"] == "date" else "peak_size" if units in _COUNT_UNITS else None
    if about.get("time_unit") != "week" or "cum" in words:
        return None
    if set(ids) == set(CATEGORIES):
        return "change"
    if about["target_type"] not in ("continuous", "discrete"):
        return None
    return "counts" if units in _COUNT_UNITS else "proportions" if units == "proportion" else None

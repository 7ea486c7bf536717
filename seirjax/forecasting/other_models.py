"""Other models' quantile forecasts, read from the files of a hub."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from seirjax.errors import InputError, listing
from seirjax.findings import Code, Finding, note
from seirjax.forecasting.hubverse import LEVELS
from seirjax.surveillance import counts, dates
from seirjax.surveillance.side_tables.location import Location
from seirjax.surveillance.side_tables.opening import SideTable, read_table

KEYS = ["location", "origin", "horizon"]
_NEEDED = ("horizon", "target_end_date", "location", "output_type", "output_type_id", "value")
_KINDS = (".csv", ".parquet")


class OtherModel(NamedTuple):
    name: str
    quantiles: pd.DataFrame  # a column for each level, by `KEYS`: horizon 1 is the week after the day `origin`
    findings: list[Finding]


def read(paths: Sequence[str | Path], target: str | None) -> list[OtherModel]:
    """A model is named by its `model_id`, or by its file as hubs name them: DATE-TEAM-MODEL."""
    files = [f"{file}{suffix}" for path, suffix in map(Location.of, map(str, paths)) for file in _files(Path(path))]
    found: list[Finding] = []
    tables = [
        read_table(file, partial(_quantiles, path=Path(Location.of(file).path)), found, ["date_order"])
        for file in files
    ]
    if not tables:
        return []
    rows = pd.concat(tables, ignore_index=True)
    targets = sorted(rows["target"].unique())
    if target not in targets and (target is not None or len(targets) != 1):
        held = f"the targets {listing(targets)}. Choose one with --beside-target" if targets else "no dated quantiles"
        raise InputError(f"The files given to --beside hold {held}.")
    chosen = targets[0] if target is None else target
    if others := [name for name in targets if name != chosen]:
        found.append(note(Code.LEFT_OUT, f"Left out the other models' forecasts of {listing(others)}."))
    # A model has a file for each week, and all are alike.
    kinds = {re.sub(r"^[^:]*|[\d,]", "", own.text): own for own in found[::-1]}
    rivals = [_rival(str(name), own) for name, own in rows[rows["target"] == chosen].groupby("model_id", sort=False)]
    return [rivals[0]._replace(findings=[*[*kinds.values()][::-1], *rivals[0].findings]), *rivals[1:]]


def _files(path: Path) -> Iterator[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give --beside a model's hubverse files on this computer.")
    found = sorted(file for file in path.rglob("*") if file.suffix.lower() in _KINDS) if path.is_dir() else [path]
    if not found:
        raise InputError(f"{path} holds no CSV or Parquet file. Give --beside a model's hubverse files.")
    yield from found


def _quantiles(side: SideTable, path: Path) -> pd.DataFrame:
    if missing := [name for name in _NEEDED if name not in side.cells]:
        raise InputError(f"lacks the column(s) {listing(missing)}. Give --beside a file in the hubverse layout.")
    side.leave_out(side.cells["output_type"] != "quantile", "that are not quantiles", "output_type")
    is_undated = side.cells[["horizon", "target_end_date"]].map(counts.is_missing).any(axis=1)
    side.leave_out(is_undated, "with no horizon or date", "target" if "target" in side.cells else None)
    side.use([*_NEEDED, "model_id", "target", "reference_date"])
    named = {"model_id": re.sub(r"^\d{4}-\d\d-\d\d-", "", path.stem), "target": ""}
    ends = side.cells["target_end_date"]
    return side.cells.assign(
        **{name: value for name, value in named.items() if name not in side.cells},
        **{name: side.numbers(name) for name in ("horizon", "output_type_id", "value")},
        end=dates.parse_times(ends, side.options, side.findings).start if len(ends) else 0,
    )


def _rival(name: str, rows: pd.DataFrame) -> OtherModel:
    """Hubs that count from horizon 0, or -1 for a week already seen, forecast horizon 0 from the week before it."""
    first = 0 if rows["horizon"].min() <= 0 else 1
    horizon = rows["horizon"].astype(int) + 1 - first
    rows = rows.assign(
        horizon=horizon, origin=rows["end"].astype(int) - 7 * horizon, level=rows["output_type_id"].round(3)
    )
    if rows.duplicated([*KEYS, "level"]).any():
        raise InputError(
            f"{name} has several forecasts of one week and location, as for ages. Give files with one each."
        )
    pivoted = rows.pivot(index=KEYS, columns="level", values="value")
    quantiles = pivoted.reindex(columns=np.round(LEVELS, 3)).dropna()
    if quantiles.empty:
        raise InputError(f"No forecast of {name} has all {len(LEVELS)} of the hubs' quantiles, which the score needs.")
    text = f"Horizon {first} of {name} is taken as the first week after the data that it saw."
    if short := len(pivoted) - len(quantiles):
        text += f" Its {short:,} forecast(s) without all of the hubs' quantiles are left out."
    return OtherModel(name, quantiles.clip(lower=0), [note(Code.OTHER_FORECASTS, text)])

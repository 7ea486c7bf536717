"""What was decided from the data: the table [decisions] of a study. None leaves a decision to the defaults."""

import dataclasses
import json
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, cast

from seirjax.errors import InputError, unknown
from seirjax.machine.storage import Json

Day = str | int
Cause = Literal["lag", "cut_short", "not_updated", "dip", "backlog"]
LASTING: tuple[Cause, ...] = ("dip", "backlog")  # later reports will not put these right, so no delay accounts for them


def rounded(value: float, digits: int = 3) -> float:
    """As a study shows it, which is then the very number that is used."""
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class _DecisionTable:
    __pydantic_config__: ClassVar = {"extra": "forbid", "allow_inf_nan": False}


@dataclass(frozen=True)
class Truncation(_DecisionTable):
    """How reporting has changed a series' last rows."""

    cause: Cause
    shares: list[float]  # the completeness of each, ending with the last row
    errors: list[float] | None = None  # the sd of each one's logarithm


@dataclass(frozen=True)
class DecidedComponent(_DecisionTable):
    chance: float = 1.0
    smoothness: float | None = None  # if it is not the first component's
    endings: dict[str, Truncation] = field(default_factory=dict)  # by series; the others are final


@dataclass(frozen=True)
class DecidedSeries(_DecisionTable):
    first: Day | None = None  # rows that end before it are not fitted
    merged: list[Day] | None = None  # rows, by their last days, that join the next
    set_aside: list[Day] | None = None  # rows that are left out of the likelihood
    weekday_sd: float | None = None  # 0 for no weekday effects


@dataclass(frozen=True)
class Decisions(_DecisionTable):
    r0_days: list[Day] | None = None  # the first and the last
    smoothness: float | None = None
    held: list[str] | None = None
    demographic_sd: float | list[float] | None = None  # of the growth rate at each knot
    series: dict[str, DecidedSeries] = field(default_factory=dict)
    readings: list[DecidedComponent] | None = None
    checksums: str | None = None  # of those that were made automatically, by which an edit is known

    @classmethod
    def of(cls, table: Mapping[str, object]) -> "Decisions":
        if not table:
            return cls()
        import pydantic

        try:
            return pydantic.TypeAdapter(cls).validate_python(_dates_as_text(table))
        except pydantic.ValidationError as errors:
            error = errors.errors()[0]
            place = [str(key) for key in error["loc"] if not isinstance(key, int)]
            if error["type"] == "unexpected_keyword_argument":
                tables = (cls, DecidedSeries, DecidedComponent, Truncation)
                known = [own.name for kind in tables for own in dataclasses.fields(kind) if own.name != place[-1]]
                raise unknown("key under [decisions]", place[-1], known) from None
            raise InputError(
                f"decisions.{'.'.join(place)}: {error['msg']}. Correct it, or delete it to have it decided from the "
                "data."
            ) from None

    def by_key(self) -> dict[str, object]:
        """Those that are made, each by its dotted key."""
        own = {key: value for key, value in vars(self).items() if key not in ("series", "checksums")}
        own |= {f"series.{name}.{key}": x for name, table in self.series.items() for key, x in vars(table).items()}
        return {key: value for key, value in own.items() if value is not None}

    @classmethod
    def from_keys(cls, values: Mapping[str, Json]) -> "Decisions":
        series: dict[str, dict[str, Json]] = {}
        for key, value in values.items():
            if "." in key:
                name, _, own = key.removeprefix("series.").rpartition(".")
                series.setdefault(name, {})[own] = value
        tables = {name: DecidedSeries(**own) for name, own in series.items()}
        return cls(**{key: value for key, value in values.items() if "." not in key}, series=tables)

    def edited(self) -> dict[str, object]:
        """Those that are a user's own. The rest only show what an earlier run chose, and are decided afresh."""
        automatic = (self.checksums or "").split()
        return {key: value for key, value in self.by_key().items() if _checksum(key, value) not in automatic}

    def signed(self, edited: Collection[str]) -> "Decisions":
        checksums = (_checksum(key, value) for key, value in self.by_key().items() if key not in edited)
        return dataclasses.replace(self, checksums=" ".join(checksums))

    def to_table(self) -> dict[str, Json]:
        return dataclasses.asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if v not in (None, {})})


def _checksum(key: str, value: object) -> str:
    """Alike for 1 and 1.0."""
    numbers = json.loads(json.dumps(value, default=vars), parse_int=float)
    return f"{zlib.crc32(f'{key}={numbers}'.encode()):08x}"


def _dates_as_text(value: object) -> object:
    """TOML reads a date without quotes as a date."""
    if isinstance(value, Mapping):
        return {key: _dates_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_dates_as_text, value))
    return cast(str, value.isoformat())[:10] if hasattr(value, "isoformat") else value

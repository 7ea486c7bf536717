"""An option is a field of a group: its type, default, limits and help. Its flag and its study key follow from that."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar, cast

from seirjax.errors import unknown
from seirjax.options.limits import Limits

Value = TypeVar("Value")

TOP = "top"
"""Stands for a study's top level, where the name of one of its tables would."""


@dataclass(frozen=True, eq=False)
class Option:
    """An option with everything filled in. `option` explains the fields."""

    name: str
    default: object
    help: str
    metavar: str
    limits: Limits | None
    flag: str | None
    table: str | None
    key: str
    written: object
    pairs: Callable[[str], object] | None
    saved: bool


def option(
    default: Value,
    help: str,
    metavar: str = "",
    *,
    limits: Limits | None = None,
    flag: str | bool = True,
    table: str | bool = True,
    key: str = "",
    written: object = None,
    pairs: Callable[[str], object] | None = None,
    saved: bool = True,
) -> Value:
    """Define a field of an `Options` group. Its name is that of the Python argument.

    Args:
        default: The value when none is given. `--help` states it, unless it is None or empty.
        help: What `--help` says.
        metavar: What stands for the value in `--help`. Choices need none.
        limits: The values allowed, which are checked whenever the group is made.
        flag: True for the name with `-` for `_`; another spelling; or False for no flag.
        table: True for the group's `TABLE`; another table of a study; or False for no study key.
        key: The study key, if it is not the name.
        written: The type in a study file, if it is not the field's: Python may take more than TOML can hold.
        pairs: For a flag that repeats as NAME=VALUE, what reads the VALUE.
        saved: Whether a fit's study.toml records it. False if it changes no result, or is recorded in another way.
    """

    def completed(field: dataclasses.Field[Value], group_table: str | None) -> Option:
        return Option(
            name=field.name,
            default=default,
            help=help,
            metavar=metavar,
            limits=limits,
            flag=f"--{field.name.replace('_', '-')}" if flag is True else flag or None,
            table=group_table if table is True else table or None,
            key=key or field.name,
            written=written or field.type,
            pairs=pairs,
            saved=saved,
        )

    metadata = {"completed": completed}
    if isinstance(default, dict):
        return cast(Value, dataclasses.field(default_factory=dict, metadata=metadata))
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """The options of one concern. A subclass is a frozen dataclass whose fields are made by `option`."""

    TABLE: ClassVar[str | None]  # where a study keeps them; None if it does not

    def __post_init__(self) -> None:
        for item in self.options():
            value = getattr(self, item.name)
            if value is None and not item.default:  # None also stands for zero, false and empty
                value = {} if isinstance(item.default, dict) else item.default
            elif item.limits:
                value = item.limits.checked(item.name, value)
            object.__setattr__(self, item.name, value)

    @classmethod
    @functools.cache
    def options(cls) -> tuple[Option, ...]:
        return tuple(field.metadata["completed"](field, cls.TABLE) for field in dataclasses.fields(cls))

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in cls.options()]

    @classmethod
    def taken_from(cls, arguments: Mapping[str, object]) -> Self:
        """This group's share of a call's arguments, checked. The rest are left for other groups."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})

    def to_study(self) -> dict[str, dict[str, object]]:
        """For each table of a study, the keys and values that would give these options again."""
        tables: dict[str, dict[str, object]] = {}
        for item in self.options():
            if item.table and item.saved and (value := getattr(self, item.name)) is not None:
                tables.setdefault(item.table, {})[item.key] = value
        return tables


def checked_names(what: str, given: Mapping[str, Value], groups: Iterable[type[Options]]) -> dict[str, Value]:
    """The `**arguments` of a call, which must all be options of those groups. None leaves one at its default."""
    known = [name for group in groups for name in group.names()]
    for name in given.keys() - set(known):
        raise unknown(what, name, known)
    return {name: value for name, value in given.items() if value is not None}

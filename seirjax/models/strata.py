"""Groups of people, such as ages or places, how they mix, and how they age."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from seirjax.errors import InputError
from seirjax.findings import Finding

MAX_STRATA = 256
_DAYS_A_YEAR = 365.25

Matrix: TypeAlias = Float[np.ndarray, "strata strata"]
GivenMatrix: TypeAlias = ArrayLike | str | os.PathLike[str]
Rows: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, init=False)
class Strata:
    """Named groups with relative `sizes`. `contacts[i][j]` is how much one person in i meets group j.

    Without `contacts`, people mix in proportion to the sizes, which is the unstratified model. A dict of matrices, such
    as {"home": ..., "school": ...}, gives contacts by setting. They add up, each times a parameter such as
    `school_contacts`, which is 1 unless it is given.

    A matrix may be a file or a DataFrame, whose labels are then matched with `names`. `findings` say how it was read.

    `ageing_years` are the mean years spent in each group before moving to the next. The last group has none, and nor
    has any other whose entry is 0. The newborn then enter the youngest group.

    Names that repeat, sizes that are not positive and a matrix of the wrong shape raise `InputError`.
    """

    names: tuple[str, ...]
    shares: tuple[float, ...]
    contacts: Rows
    settings: tuple[tuple[str, Rows], ...]
    ageing_years: tuple[float, ...]  # for every group, or for none
    ageing_step: int  # how far along the next group stands: 1, unless ages were crossed with later strata
    findings: tuple[Finding, ...] = field(compare=False, repr=False)

    def __init__(
        self,
        names: Sequence[str],
        sizes: ArrayLike,
        contacts: GivenMatrix | Mapping[str, GivenMatrix] | None = None,
        ageing_years: ArrayLike = (),
        ageing_step: int = 1,
    ) -> None:
        count = len(names)
        if not 0 < count <= MAX_STRATA or len(set(names)) != count:
            raise InputError(f"Strata need from 1 to {MAX_STRATA} names, all different.")
        sizes = _numbers(sizes)
        if sizes.shape != (count,) or not (np.isfinite(sizes) & (sizes > 0)).all():
            raise InputError(f"Strata need {count} sizes above zero, one for each name.")
        # Shares that already sum to one stay as they are, so a saved model reads back equal.
        shares = sizes if abs(sizes.sum() - 1) < 1e-12 else sizes / sizes.sum()
        settings, names = {}, [str(name) for name in names]
        findings: list[Finding] = []
        if isinstance(contacts, Mapping):
            settings = {
                _setting(name): _matrix(rows, names, f" for {name}", findings) for name, rows in contacts.items()
            }
            matrix = sum(settings.values(), np.zeros((count, count)))
        else:
            matrix = np.tile(shares, (count, 1)) if contacts is None else _matrix(contacts, names, "", findings)
        if not matrix.any():
            raise InputError("Contacts must be finite, not negative, and not all zero.")
        self.__dict__.update(
            names=tuple(names),
            shares=tuple(shares.tolist()),
            contacts=_rows(matrix),
            settings=tuple((name, _rows(own)) for name, own in settings.items()),
            ageing_years=_ageing(_numbers(ageing_years), count, ageing_step),
            ageing_step=ageing_step,
            findings=tuple(dict.fromkeys(findings)),
        )

    @classmethod
    def patches(cls, names: Sequence[str], sizes: ArrayLike, coupling: float) -> "Strata":
        """Places whose people make the proportion `coupling` of their contacts in the population at large."""
        if not 0 <= coupling <= 1:
            raise InputError(f"coupling is a proportion of contacts, from 0 to 1, not {coupling}.")
        at_large = cls(names, sizes).matrix
        return cls(names, sizes, (1 - coupling) * np.eye(len(names)) + coupling * at_large)

    @property
    def matrix(self) -> Matrix:
        """The contacts, in all settings together."""
        return np.array(self.contacts)

    @property
    def mixing(self) -> Matrix:
        """While the groups keep their shares: how many people of its own size a group meets for each one in another."""
        shares = np.array(self.shares)
        return shares[:, None] * self.matrix / shares

    @property
    def spectral_radius(self) -> float:
        """Of the contacts. Where the groups differ in nothing else, they multiply R0 by it."""
        return float(np.abs(np.linalg.eigvals(self.contacts)).max())

    @property
    def by_setting(self) -> dict[str, Matrix]:
        """Each setting's matrix, under the name of the parameter that multiplies it."""
        return {f"{name}_contacts": np.array(rows) for name, rows in self.settings}

    @property
    def ageing_rates(self) -> Float[np.ndarray, " strata"]:
        """The share of each group that moves on in a day."""
        return np.array([years and 1 / (_DAYS_A_YEAR * years) for years in self.ageing_years])

    @property
    def next_group(self) -> Matrix:
        """1 where the people of the row's group age into the column's."""
        return np.eye(len(self.names), k=self.ageing_step) * (self.ageing_rates > 0)[:, None]

    @property
    def youngest_group(self) -> Matrix:
        """1 where the children of the row's group are born into the column's."""
        origin = np.arange(len(self.names))
        for younger, older in np.argwhere(self.next_group):
            origin[older] = origin[younger]
        return np.eye(len(origin))[origin]

    def crossed(self, other: "Strata") -> "Strata":
        """Every pairing of these groups with another set, such as ages within places."""
        names = [f"{first}/{second}" for first in self.names for second in other.names]
        if len(names) > MAX_STRATA:
            raise InputError(f"Crossing these strata gives {len(names)} groups; the limit is {MAX_STRATA}.")
        if (self.settings and other.settings) or (self.ageing_years and other.ageing_years):
            raise InputError("Only one set of strata can have settings, and only one can have ageing. Leave one out.")
        settings = {name: np.kron(rows, other.contacts) for name, rows in self.settings}
        settings |= {name: np.kron(self.contacts, rows) for name, rows in other.settings}
        if self.ageing_years:
            years, step = np.repeat(self.ageing_years, len(other.names)), self.ageing_step * len(other.names)
        else:
            years, step = np.tile(other.ageing_years, len(self.names)), other.ageing_step
        contacts = settings or np.kron(self.contacts, other.contacts)
        both = Strata(names, np.kron(self.shares, other.shares), contacts, years, step)
        both.__dict__.update(findings=self.findings + other.findings)
        return both


def _numbers(given: ArrayLike) -> Float[np.ndarray, "..."]:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError("Strata sizes, contacts and ageing_years must be numbers, in rows of equal length.") from None


def _rows(matrix: Matrix) -> Rows:
    return tuple(map(tuple, matrix.tolist()))


def _setting(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII):
        raise InputError(f"'{name}' cannot name a setting of contacts: use letters, digits and _, as in school.")
    return name


def _matrix(rows: GivenMatrix, names: list[str], whose: str, findings: list[Finding]) -> Matrix:
    if isinstance(rows, str | os.PathLike) or hasattr(rows, "columns"):
        from seirjax.surveillance.side_tables.contacts import read_contacts

        rows = read_contacts(rows, names, findings)
    matrix, count = _numbers(rows), len(names)
    if matrix.shape != (count, count):
        raise InputError(f"The contact matrix{whose} has shape {matrix.shape}; {count} strata need {count} by {count}.")
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError("Contacts must be finite, not negative, and not all zero.")
    return matrix


def _ageing(years: Float[np.ndarray, "..."], count: int, step: int) -> tuple[float, ...]:
    if not years.any():
        return ()
    years = np.append(years, 0) if years.shape == (count - 1,) else years
    if years.shape != (count,) or not (np.isfinite(years) & (years >= 0)).all() or step < 1 or years[-step:].any():
        raise InputError(
            f"ageing_years needs {count - 1} numbers of years, one for each group but the last, which people leave "
            "only by dying."
        )
    return tuple(years.tolist())
